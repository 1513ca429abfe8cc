import json
import runpy
import subprocess
import sys

import mne
import numpy as np
import pytest

import bci_stream
from tests.calibration.synthetic import CAP, make_run
from tests.files.makers import invoke
from tests.signals import LABELS, commands, eeg, velocities
from tests.support import ROOT

CLASSES = {"T1": "left", "T2": "right"}


def as_raw(run, markers=None):
    rate_hz = run.info.rate_hz
    raw = mne.io.RawArray(run.samples.T * 1e-6, mne.create_info(list(CAP), rate_hz, "eeg"), verbose="error")
    names = [(markers or {}).get(marker.label, marker.label) for marker in run.markers]
    return raw.set_annotations(mne.Annotations([marker.sample / rate_hz for marker in run.markers], 4, names))


@pytest.fixture(scope="module")
def raws():
    return [as_raw(make_run(seed), {"left": "T1", "right": "T2"}) for seed in range(3)]


@pytest.fixture(scope="module")
def calibration(raws):
    return bci_stream.calibrate(raws[:2], classes=CLASSES)


def test_calibrate_and_score_give_what_the_commands_give(raws, calibration, tmp_path):
    def command(*words):
        return json.loads(invoke(*words, "--classes", "T1=left,T2=right", "--json").stdout)

    paths = [tmp_path / f"{number}_raw.fif" for number in range(3)]
    for raw, path in zip(raws, paths, strict=True):
        raw.save(path, fmt="double", verbose="error")
    printed = command("calibrate", *paths[:2], "--out", tmp_path / "p.toml")
    assert calibration.reliable and printed["cross_validation"] == calibration.details["cross_validation"]
    scored = bci_stream.score(raws[2], calibration.profile, classes=CLASSES)
    assert scored.accuracy > 0.9 and scored.details == command("score", paths[2], "--profile", tmp_path / "p.toml")
    assert bci_stream.load_profile(tmp_path / "p.toml").control == calibration.profile.control


def test_a_profile_in_memory_writes_nothing_and_learns_on_as_its_file_does(raws, calibration, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    changed = bci_stream.load_profile(calibration.profile, {"display.port": 1234}).model_copy(deep=True)
    learning = bci_stream.replay(raws[2], changed, classes=CLASSES)
    assert bci_stream.calibrate(raws[2], CLASSES, profile=changed).profile.display.port == 1234
    assert not list(tmp_path.iterdir())
    bci_stream.save_profile(changed, "p.toml")
    np.testing.assert_array_equal(bci_stream.replay(raws[2], "p.toml", classes=CLASSES).velocity, learning.velocity)
    frozen = bci_stream.load_profile(changed, {"learner.frozen": True})
    assert {"left", "right"} <= set(learning.target)
    assert not np.allclose(bci_stream.replay(raws[2], frozen, classes=CLASSES).velocity, learning.velocity)


def test_features_show_a_rhythm_where_it_is(raws, calibration):
    samples = np.random.default_rng(0).normal(0, 3, (1000, 3))
    samples[:, 2] += 20 * np.sin(2 * np.pi * 11 * np.arange(1000) / 200)
    scalp = bci_stream.load_profile("free", {"filter.kind": "none"})
    found = bci_stream.features(samples, scalp, rate_hz=200, labels=["C4", "Cz", "C3"])
    row, column = np.unravel_index(found.amplitude[found.valid].mean(axis=0).argmax(), (3, 30))
    assert (found.rows[row], found.frequencies_hz[column]) == ("C3", 11)
    both = bci_stream.features(raws[1:], calibration.profile)
    assert both.amplitude.shape == (len(both.run), len(both.rows), 30) and "learnt_x1" in both.rows
    np.testing.assert_array_equal(both.sample[both.run == 1], bci_stream.replay(raws[2]).sample)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda raw: bci_stream.calibrate([raw, raw], CLASSES), "given twice"),
        (lambda raw: bci_stream.calibrate([], CLASSES), "no runs"),
        (lambda raw: bci_stream.calibrate(raw, {"left": "T1"}), "marker comes first"),
        (lambda raw: bci_stream.calibrate(raw, CLASSES, decoder="bled"), "'blend'"),
        (lambda raw: bci_stream.score(raw.get_data(), "free"), "path or an MNE Raw"),
        (lambda raw: bci_stream.score(raw, "free", CLASSES, window_s=(3, 1)), "1 s later"),
        (lambda raw: bci_stream.score(raw, CLASSES), "expected a Profile"),
    ],
)
def test_a_mistaken_call_is_explained(raws, call, message):
    with pytest.raises(bci_stream.BciStreamError, match=message):
        call(raws[0])


def test_only_what_is_used_is_imported():
    script = (
        "import sys, bci_stream; bci_stream.Client; assert not {'numba', 'scipy'} & set(sys.modules);"
        "bci_stream.replay; import bci_stream.service.run; assert not {'sklearn', 'mne'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)


def test_the_notebook_example(data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["", *map(str, sorted(data.glob("eegmmidb/S007R*.edf")))])
    with mne.use_log_level("error"):
        runpy.run_path(str(ROOT / "examples/notebook.py"))
    printed = dict(line.partition(": ")[::2] for line in capsys.readouterr().out.splitlines())
    assert min(int(printed[name].rstrip("%")) for name in ("Held-out run", "bci-stream")) >= 80
    assert bci_stream.load_profile("subject.toml").filter.matrix.is_file()


def test_an_array_a_raw_and_a_file_give_the_commands_of_the_nodes(tmp_path):
    samples = eeg(4)
    expected = velocities(commands(samples))
    raw = mne.io.RawArray(samples.T * 1e-6, mne.create_info(list(LABELS), 200, "eeg"), verbose="error")
    raw.save(tmp_path / "eeg_raw.fif", fmt="double", verbose="error")
    assert expected.any()
    np.testing.assert_array_equal(bci_stream.replay(samples, rate_hz=200, labels=LABELS).velocity, expected)
    for source in (raw, tmp_path / "eeg_raw.fif"):
        np.testing.assert_allclose(bci_stream.replay(source).velocity, expected, atol=1e-7)


@pytest.mark.parametrize(("options", "message"), [({}, "rate_hz="), ({"rate_hz": 200, "labels": LABELS}, r"array\.T")])
def test_an_array_that_does_not_fit_is_explained(options, message):
    with pytest.raises(bci_stream.BciStreamError, match=message):
        bci_stream.replay(eeg(1).T, **options)


def test_g_roi_keeps_the_order_of_the_labels_and_refuses_strangers():
    forward, backward = (
        bci_stream.build_g_roi(LABELS),
        bci_stream.build_g_roi([label.lower() for label in LABELS[::-1]]),
    )
    assert backward.columns == LABELS[::-1]
    np.testing.assert_allclose(backward.matrix[:, ::-1], forward.matrix, atol=1e-6)
    with pytest.raises(bci_stream.BciStreamError, match="EOG"):
        bci_stream.build_g_roi([*LABELS, "EOG"])
    with pytest.raises(bci_stream.BciStreamError, match="T7, T3"):
        bci_stream.build_g_roi([*LABELS, "T3"])


def test_a_replay_with_no_valid_command_says_why(caplog):
    noise = np.random.default_rng(0).normal(0, 10, (2500, 3))
    commands = bci_stream.replay(noise, "free-scalp", rate_hz=250, labels=["C3", "Cz", "C4"], unit="uV")
    assert not commands.valid.any() and "because the signal is not EEG" in caplog.text
