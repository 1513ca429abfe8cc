"""Whole sittings with the simulated subject at full speed, and one on a real LSL stream."""

import json
import math
import os
import shutil
import threading

import numpy as np
import pytest
from typer.testing import CliRunner

from bci_stream import BciStreamError, Client, load_profile
from bci_stream.cli import build_app
from bci_stream.decoding.learning.keeping import stored_knowledge
from bci_stream.files.recording.reader import Recording
from bci_stream.files.study_folder import read_session, runs_in
from bci_stream.simulation.cast import Cast
from bci_stream.study.rehearsal import rehearse
from bci_stream.study.sitting import Booking, open_sitting
from tests.lab import recorded_eeg
from tests.support import SAMPLES


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)  # commands run in this process
    monkeypatch.setenv("LSLAPICFG", os.environ["LSLAPICFG"])  # so that it is put back after the demo has set it
    (tmp_path / "study").mkdir()
    return shutil.copy(SAMPLES / "plan-v1.toml", tmp_path / "study/plan.toml").parent


def sit(study, duration_s=None, **booking):
    return rehearse(
        Booking(study, "Zoë", **booking), threading.Event(), Cast(0.7, 0), math.inf, False, False, duration_s, None
    )


def command(*arguments):
    return CliRunner().invoke(build_app(), list(map(str, arguments)))


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_sessions_follow_each_other_in_a_folder_that_has_moved(study):
    assert sit(study).finished
    first = contents(study)
    moved = study.rename(study.with_name("moved"))
    second = json.loads(command("demo", "--study", moved, "--subject", "Zoë", "--speed", "max", "--json").stdout)
    assert second["session"] == 2
    assert first.items() <= contents(moved).items()
    runs = runs_in(moved)
    assert [(run.session, run.run, run.task) for run in runs] == [
        (1, 1, "rest"), (1, 2, "leftright"), (1, 3, "leftright"), (2, 1, "leftright"), (2, 2, "leftright"),
        (2, 3, "pursuit"),
    ]  # fmt: skip
    assert len({Recording(run.path).profile.task.seed for run in runs}) == len(runs)
    checks = [recorded_eeg(path)[0]["time_series"][:200] for path in moved.rglob("*between-01.xdf")]
    assert abs(np.corrcoef(*(check[:, 25] for check in checks))[0, 1]) < 0.9, "each sitting has its own activity"
    rest = Recording(runs[0].path)
    assert not np.array(list(rest.commands()))[:, 5:7].any()
    for path in moved.rglob("*.xdf"):
        assert "Verified: all" in command("replay", path, "--verify").output, path


def test_what_is_learnt_adds_up_over_sessions_but_not_in_frozen_runs_or_across_axes(study, caplog):
    head = (SAMPLES / "plan-v1.toml").read_text("utf-8").partition("[[step]]")[0].replace('profile = "center-out"', "")
    runs = ["task = 'left-right'", "task = 'left-right'\nfrozen = true", "task = 'up-down'\nsessions = 'first'"]
    steps = "".join(f"[[step]]\ntrials = 6\n{run}\n" for run in runs)
    (study / "plan.toml").write_text(
        f"{head}artifacts.enabled = false\ntask.feedback_s = 2\n".replace("task.feedback_s = 1.2\n", "") + steps,
        "utf-8",
    )
    sit(study)
    assert "Nothing learnt so far can steer up-down" in caplog.text
    moved = study.rename(study.with_name("moved"))
    sit(moved)
    saved = sorted(moved.rglob("profiles/*.toml"))
    assert [path.name for path in saved] == ["01-run-01.toml", "02-run-03.toml", "01-run-01.toml"]
    assert [stored_knowledge(load_profile(path)).trials for path in saved] == [6, 6, 12]
    _, frozen, _, next_day, _ = (Recording(run.path) for run in runs_in(moved))
    assert frozen.profile.control == next_day.profile.control == load_profile(saved[0]).control
    assert (frozen.profile.learner.frozen, next_day.profile.learner.frozen) == (True, False)
    assert next_day.decoder_updates and not frozen.decoder_updates


def test_an_interrupted_session_resumes_under_a_changed_plan_and_keeps_both(study, caplog):
    stopped = sit(study, duration_s=9)
    assert [step.state for step in stopped.steps] == ["done", "done", "waiting", "waiting", "waiting"]
    before = contents(study / "sub-Zoë/ses-01/eeg")
    plan = study / "plan.toml"
    plan.write_text(plan.read_text("utf-8").replace("trials = 2", "trials = 1").replace("Repos", "Calme"), "utf-8")
    record = sit(study)
    assert "The plan has changed" in caplog.text
    assert (record.session, record.finished, len(record.started)) == (1, True, 2)
    assert {step.name: [(run.run, run.whole) for run in step.runs] for step in record.steps if step.runs} == {
        "Repos": [(1, True)],
        "Left-right": [(2, False), (4, True)],
        "Calme": [(3, True)],
        "Left-right (2)": [(5, True)],
    }
    folder = study / "sub-Zoë/ses-01"
    assert read_session(folder) == record
    assert before.items() <= contents(folder / "eeg").items()
    copies = [(folder / f"plan-{digest}.toml").read_bytes() for digest in record.plans]
    assert copies == [(SAMPLES / "plan-v1.toml").read_bytes(), plan.read_bytes()]


def test_a_new_session_can_replace_an_interrupted_or_damaged_one(study, caplog):
    sit(study, duration_s=2)
    assert sit(study, duration_s=2, new_session=True).session == 2
    (study / "sub-Zoë/ses-02/session.json").write_bytes(b'{"version": 1, "sub')
    assert sit(study, duration_s=2).session == 3
    assert "damaged" in caplog.text
    (study / "sub-Zoë/ses-03/session.json").write_bytes(b'{"version": 2}')
    with pytest.raises(BciStreamError, match="Upgrade"):
        sit(study)


def test_two_programs_cannot_run_one_subject(study):
    refused = pytest.raises(BciStreamError, match="Another bci-stream")
    with open_sitting(Booking(study, "Zoë")), open_sitting(Booking(study, "other")), refused:
        sit(study)
    assert sit(study, duration_s=0.5).session == 1  # one in which nothing was done is used again


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--subject", "a"], "goes with --study"),
        (["--study", "STUDY"], "needs the subject"),
        (["--study", "STUDY", "--subject", "a", "--no-record"], "Leave it out"),
        (["--study", "STUDY", "--subject", "a", "--task", "up-down"], "decides the tasks"),
    ],
)
def test_flags_that_do_not_fit_are_refused(study, flags, message):
    result = command("run", *(study if flag == "STUDY" else flag for flag in flags))
    assert result.exit_code and message in result.output + str(result.exception)


def test_every_sample_of_a_live_stream_is_in_one_recording_and_a_dropped_channel_stays_out(lab, study):
    amplifier, subscriber = lab.amplifier(), lab.subscriber()
    service = lab.run("--study", study, "--subject", "01", "--trials", 1)
    subscriber.next("status", lambda status: status["channels"], 0)
    with Client(lab.address) as client:
        client.request("drop_channel", channel="Oz", timeout_s=60)
        client.request("study", action="note", label="Oz is loose", timeout_s=60)
    assert "Session 1 is finished" in service.wait()
    assert [status["connection"] == "ended" for status in subscriber.all("status")].count(True) <= 1
    streams = sorted(
        (s for path in study.rglob("*.xdf") for s in recorded_eeg(path)), key=lambda s: s["time_stamps"][0]
    )
    samples = np.concatenate([stream["time_series"] for stream in streams])
    assert len(streams) == 5
    np.testing.assert_array_equal(samples, np.concatenate(amplifier.sent)[: len(samples)].astype(np.float32))
    last = runs_in(study)[-1].path
    for run in runs_in(study)[1:]:
        layout = Recording(run.path).design.layouts[-1]
        assert "Oz" not in set(layout.filter.columns) - set(layout.dropped)
    assert "Verified: all" in command("replay", last, "--verify").output
    assert read_session(study / "sub-01/ses-01").notes[0].text == "Oz is loose"
