import json
import shutil
from itertools import islice

import numpy as np
import pytest

from bci_stream.errors import BciStreamError
from bci_stream.files.reading import open_file
from bci_stream.filters.matrix_file import load_matrix
from bci_stream.head.region_file import Region, save_regions
from bci_stream.messages import Command
from bci_stream.profile.toml import load_profile
from tests.files.makers import invoke
from tests.head.caps import PAPER, SAMPLES, TEN_TWENTY, design
from tests.signals import replay_file


def head(*arguments, expect=0):
    return invoke("head", *arguments, expect=expect)


def test_an_exported_matrix_replays_as_g_roi_does(data, tmp_path):
    recording = data / "eegmmidb" / "S001R01.edf"
    head("export", recording, "--out", tmp_path / "g.csv")
    fixed = {"filter.kind": "matrix", "filter.matrix": tmp_path / "g.csv"}
    built, replayed = (
        list(islice(replay_file(open_file(recording), load_profile("free", change)), 200)) for change in ({}, fixed)
    )
    assert len({output.velocity for output in built if isinstance(output, Command)}) > 100
    assert replayed == built


def test_labels_keep_their_order_and_strangers_are_named(tmp_path, caplog):
    labels = TEN_TWENTY[::-1]
    head("export", "--labels", ",".join(["EMG", *labels]).upper(), "--out", tmp_path / "g.npz")
    saved = load_matrix(tmp_path / "g.npz")
    assert saved.columns == labels
    np.testing.assert_allclose(saved.matrix, design().build(labels).matrix, atol=1e-9)
    assert "Left out (not a known electrode): EMG" in caplog.text


def test_channels_from_a_profile():
    shown = json.loads(head("show", "--profile", "paper", "--regularization", "0.5", "--json").stdout)
    assert (shown["channels"], shown["regularization"], len(shown["outputs"])) == (list(PAPER), 0.5, 22)
    assert "C3" in shown["outputs"][0]["strongest_channels"]
    assert shown["outputs"][0]["cross_talk_from"] == "hand_sensory_left"
    assert (
        "Filter large_laplacian: 59"
        in head("show", "--profile", "paper", "--set", "filter.kind=large_laplacian").stdout
    )


def test_regularization_from_real_eeg(data, caplog):
    def chosen(method):
        result = head(
            "show", data / "eegmmidb" / "S001R04.edf", "--profile", "paper", "--regularization", method, "--json"
        )
        return json.loads(result.stdout)["regularization"]

    assert 0.03 < chosen("gcv") < 0.5
    assert "no minimum" not in caplog.text
    assert chosen("l-curve") == 0.1
    assert "no corner" in caplog.text


def test_the_report_in_a_browser(data, tmp_path, browser):
    name = "<b>$x$</b>"
    save_regions([Region(name, np.array([-0.038, -0.022, 0.056]), 0.015)], tmp_path / "regions.json")
    electrodes = data / "electrodes" / "captrak_coords.bvct"
    result = head(
        "show",
        "--electrodes",
        electrodes,
        "--regions",
        tmp_path / "regions.json",
        "--report",
        tmp_path / "r.html",
        "--json",
    )
    fit = json.loads(result.stdout)["registration"]
    page = browser.new_page()
    page.goto((tmp_path / "r.html").as_uri())
    assert f"mean {fit['mean_scalp_distance_mm']} mm" in page.inner_text(".verdict")
    assert page.inner_text("tbody td") == name
    assert page.evaluate("[...document.images].filter(image => image.naturalWidth > 400).length") == 4
    page.close()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["show"], "No channels are given"),
        (["show", "--profile", "paper", "--regularization", "much"], "l-curve or gcv"),
        (["export", "--profile", "paper", "--out", "g.prm"], ".npz or .csv"),
        (["build", "subject", "--out", "head.fif"], "end in .npz"),
    ],
)
def test_wrong_calls(arguments, message):
    assert message in head(*arguments, expect=2).output


def test_an_input_is_never_overwritten(tmp_path):
    path = shutil.copy(SAMPLES / "head-v1.npz", tmp_path)
    with pytest.raises(BciStreamError, match="already an input"):
        head("export", "--profile", "paper", "--head", path, "--out", path)
    assert (tmp_path / "head-v1.npz").read_bytes() == (SAMPLES / "head-v1.npz").read_bytes()


def test_a_text_file_takes_the_reading_options(tmp_path):
    samples = np.random.default_rng(0).normal(0, 10, (600, len(TEN_TWENTY)))
    np.savetxt(tmp_path / "eeg.csv", samples, delimiter=",", fmt="%.4f")
    flags = ["--rate", 200, "--unit", "uV", "--labels", ",".join(TEN_TWENTY), "--json"]
    assert json.loads(head("show", tmp_path / "eeg.csv", *flags).stdout)["channels"] == list(TEN_TWENTY)
