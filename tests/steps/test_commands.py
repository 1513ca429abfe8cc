"""What the other commands make of a profile with steps."""

import pytest

from bci_stream import BciStreamError, load_profile
from bci_stream.files.recording.detours import Restart
from bci_stream.files.recording.reader import Recording
from bci_stream.messages import Command
from bci_stream.offline.replay import plan_file, replay_outputs
from bci_stream.profile.switching import unsteered_axis
from tests.files.makers import invoke

FAILING = 'steps.control={use="mine:Moody", settings={like="Counting", mood="raise", first=30, last=200}}'


def test_a_failing_step_is_named_in_the_recording_which_verifies_and_reports(folder):
    invoke("demo", "--speed", "max", "--trials", 2, "--record", "made", "--set", FAILING, "--allow", "mine")
    (path,) = folder.glob("made/*.xdf")
    assert b"The control step mine:Moody raised ZeroDivisionError" in path.read_bytes()
    assert "Verified" in invoke("replay", path, "--verify", "--allow", "mine").stdout
    invoke("report", path, "--out", "report.html")
    assert "a custom method (mine:Moody)" in (folder / "report.html").read_text(encoding="utf-8")

    recording = Recording(path)
    recording.detours = [Restart(10**6)]  # as after a lost process, replay must still use the step
    outputs = replay_outputs(plan_file(recording, recording.profile))
    assert next(output for output in outputs if isinstance(output, Command) and output.valid).velocity[0] == 1

    with pytest.raises(BciStreamError, match="Calibrate with --set steps="):
        invoke("calibrate", path, "--out", "new.toml", "--set", FAILING)


def test_a_study_that_calibrates_refuses_steps_before_anything_is_written(folder):
    study = ["demo", "--speed", "max", "--study", "study", "--subject", "S01", "--set", FAILING]
    with pytest.raises(BciStreamError, match="--allow mine"):
        invoke(*study)
    with pytest.raises(BciStreamError, match="it calibrates"):
        invoke(*study, "--allow", "mine")
    assert not (folder / "study").exists()


def test_a_control_step_steers_both_axes():
    featureless = {"control.y.features": ()}
    assert unsteered_axis(load_profile("up-down", featureless)) == "y"
    assert unsteered_axis(load_profile("up-down", featureless | {"steps.control.use": "mine:Counting"})) is None
