import json
import shutil

import pytest

from bci_stream.errors import BciStreamError
from bci_stream.filters.matrix_file import load_matrix
from bci_stream.profile.toml import load_profile
from tests.files.makers import invoke
from tests.support import bci_stream


@pytest.fixture(scope="module")
def screening(tmp_path_factory):
    folder = tmp_path_factory.mktemp("screening")
    invoke(
        "demo", "--task", "screening", "--trials", 14, "--skill", 1, "--speed", "max", "--headless", "--record", folder,
        "--set", "input.exclude=Fp1", "--set", "display.port=9911", "--set", "task.rest_s=0.5",
    )  # fmt: skip
    return shutil.move(next(folder.rglob("*.xdf")), folder / "$a_$ & b.xdf")


def test_from_screening_to_a_profile_a_report_and_a_score(screening, tmp_path, browser):
    out, report = tmp_path / "new" / "subject.toml", tmp_path / "report.html"
    result = json.loads(invoke("calibrate", screening, "--out", out, "--report", report, "--json").stdout)
    assert (result["axes"], result["trials"], result["task"]) == (["y"], {"up": 7, "down": 7}, "up-down")
    assert result["cross_validation"]["reliable"]

    profile = load_profile(out)
    assert profile.task == load_profile("up-down").task
    assert (profile.input.exclude, profile.display.port) == (("Fp1",), 8765)
    scoring = bci_stream("score", screening, "--profile", out, "--json")
    assert "was calibrated on $a_$ & b.xdf" in scoring.stderr
    other = shutil.copy(screening, tmp_path / "b.xdf")
    assert "was calibrated on" not in bci_stream("score", other, "--profile", out).stderr
    scored = json.loads(scoring.stdout)
    assert scored["trials"] == 14
    assert 0.5 < scored["interval"][0] < scored["accuracy"]

    page, requests = browser.new_page(), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(report.as_uri())
    assert page.inner_text(".verdict").startswith("Reliable control found")
    assert page.evaluate("[...document.images].filter(image => image.naturalWidth > 500).length") == 9
    for text in ("$a_$ & b.xdf", "Raw", "Common average", "Laplacian", "G_ROI"):
        assert text in page.locator("td").all_inner_texts()
    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]
    page.close()


def test_the_task_can_be_named_and_adjusted(screening, tmp_path):
    out = tmp_path / "subject.toml"
    arguments = "--decoder", "population", "--task", "center-out", "--set", "task.trials=8"
    assert "Next: bci-stream run" in invoke("calibrate", screening, "--out", out, *arguments).stdout
    assert load_profile(out).task == load_profile("center-out", {"task.trials": 8}).task


def test_calibrating_again_keeps_the_earlier_profile_with_its_own_matrix(screening, tmp_path, caplog):
    out = tmp_path / "subject.toml"
    invoke("calibrate", screening, "--out", out, "--decoder", "population")
    earlier = load_profile(out)
    invoke("calibrate", screening, "--out", out, "--decoder", "population", "--set", "input.exclude=Fp1,Oz,Ozz")
    assert "kept as subject.toml.bak" in caplog.text
    assert "input.exclude lists 'Ozz'" in caplog.text
    assert load_profile(tmp_path / "subject.toml.bak") == earlier
    assert ["Oz" in load_matrix(p.filter.matrix).columns for p in (earlier, load_profile(out))] == [True, False]
    earlier.filter.matrix.unlink()
    stderr = bci_stream("run", "--headless", "--profile", "subject.toml.bak", cwd=tmp_path, expect=1).stderr
    assert "move the two together" in stderr


def test_wrong_calls_overwrite_nothing(screening, tmp_path):
    base, before = tmp_path / "base.toml", screening.read_bytes()
    base.write_text("version = 1", encoding="utf-8")
    for arguments, message in (
        (("--out", screening), "is not replaced"),
        (("--out", tmp_path / "a.toml", "--report", screening), "is not replaced"),
        (("--out", base, screening), "given twice"),
        (("--out", base, "--classes", "T1"), "MARKER=CLASS"),
        (("--out", base, "--window", "4,nan"), "such as 0.5,4"),
    ):
        assert message in invoke("calibrate", screening, *arguments, expect=2).output
    for arguments, message in (((base, "--profile", base), "already an input"), ((tmp_path,), "is a folder")):
        with pytest.raises(BciStreamError, match=message):
            invoke("calibrate", screening, "--out", *arguments)
    assert (screening.read_bytes(), base.read_text(encoding="utf-8")) == (before, "version = 1")
