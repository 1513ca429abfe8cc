"""The simulated subject does the tasks, and what the recording holds of them is checked against NumPy."""

import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest

from bci_stream import BciStreamError, Client, load_profile
from bci_stream.files.recording.reader import Recording
from bci_stream.files.shown import pursuit_trials, shown_trials
from bci_stream.filters.design import FilterDesign
from bci_stream.service.assembly import open_session
from bci_stream.service.sources.base import PacedSource
from bci_stream.simulation.loops import SteppedSubject
from bci_stream.simulation.subject import Subject
from bci_stream.tasks.tracking import shuffled_baseline
from tests.files.makers import invoke
from tests.support import free_port


@contextmanager
def simulated(folder, name, settings, speed=np.inf, sockets=False):
    profile = load_profile(name, settings)
    subject = SteppedSubject(Subject(0.7, 0), name, None)
    source = PacedSource(subject.inputs(), speed)
    design = FilterDesign(profile.filter)
    with open_session(profile, design, source, threading.Event(), sockets=sockets, record=folder) as loop:
        loop.on_outputs = subject.watch
        yield loop


def recorded_run(folder, name, settings):
    with simulated(folder, name, settings) as loop:
        loop.run(threading.Event(), until_completed=True)
    (path,) = folder.glob("*.xdf")
    assert "Verified: all" in invoke("replay", path, "--verify").output
    recording = Recording(path)
    return recording, list(recording.phase_changes())[-1].score


def test_pursuit_is_scored_as_numpy_scores_its_recorded_paths(tmp_path):
    recording, score = recorded_run(tmp_path, "pursuit", {"task.trials": 4, "task.feedback_s": 20})
    trials = [(trial.cursor[trial.valid], trial.target[trial.valid]) for trial in pursuit_trials(recording).values()]
    assert len(trials) == 4
    assert 0.3 < max(np.abs(target).max() for _, target in trials) <= 0.8

    def pooled_rms(squares):
        return np.sqrt(np.concatenate(squares).mean())

    assert score["tracking_error"] == pytest.approx(pooled_rms([((a - b) ** 2).sum(1) for a, b in trials]))
    every_pairing = [((a[:, None] - b[None]) ** 2).sum(2).mean(1) for a, b in trials]
    assert score["shuffled_error"] == pytest.approx(pooled_rms(every_pairing))
    cursor, target = (np.concatenate([pair[side] - pair[side].mean(0) for pair in trials]) for side in (0, 1))
    by_axis = [np.corrcoef(cursor[:, axis], target[:, axis])[0, 1] for axis in (0, 1)]
    assert score["correlation"] == pytest.approx(np.mean(by_axis))
    assert score["tracking_error"] < score["shuffled_error"] and score["accuracy"] is None
    assert shuffled_baseline(trials).p < 0.01


def test_unrelated_smooth_paths_beat_their_shuffled_baseline_no_more_than_by_chance():
    walks = np.random.default_rng(1).normal(size=(200, 5, 2, 100, 2)).cumsum(axis=3)
    assert 0.01 <= np.mean([shuffled_baseline(list(map(tuple, run)), 39).p <= 0.05 for run in walks]) <= 0.1


def test_the_simulated_subject_can_rest(tmp_path):
    recording, score = recorded_run(
        tmp_path, "left-right", {"task.trials": 18, "task.targets": ["left", "right", "rest"]}
    )
    rests = [change.outcome for change in recording.phase_changes() if change.target == "rest" and change.outcome]
    assert (len(rests), rests.count("miss")) == (6, score["false_activations"])
    assert rests.count("hit") >= 4 and score["hits"] >= 14


def test_what_a_display_drew_is_recorded_and_a_hidden_one_is_flagged(tmp_path):
    address, stop = f"tcp://127.0.0.1:{free_port()}", threading.Event()
    settings = {"output.publish": address, "task.feedback_s": 600, "task.cue_s": 0.1}

    def report(**drawing):
        client.request("drawn", timeout_s=30, drawing={"run": 1, "trial": 1, **drawing})

    with Client(address) as client, simulated(tmp_path, "up-down", settings, 5, sockets=True) as loop:
        running = threading.Thread(target=loop.run, args=(stop,))
        running.start()
        try:
            while client.latest("status", timeout_s=30)["phase"] != "feedback":
                pass
            report(phase="cue", delay_ms=12.5, unix_time_s=time.time() + 3600)  # on another computer
            report(phase="feedback", hidden=True, late_frames=2)
            for bad in ({"phase": "result"}, {"phase": "cue", "delay_ms": -1}, {"phase": "rest"}):
                with pytest.raises(BciStreamError):
                    report(**bad)
            while not any("hidden" in problem for problem in client.latest("status", timeout_s=30)["problems"]):
                pass
        finally:
            stop.set()
            running.join()
    (path,) = tmp_path.glob("*.xdf")
    shown = shown_trials(path)[1, 1]
    assert (shown.cue.delay_ms, shown.cue.same_clock, shown.cue.late) == (12.5, False, False)
    assert (shown.hidden, shown.late_frames) == (True, 2)
    cue = next(change for change in Recording(path).phase_changes() if change.phase == "cue")
    assert shown.cue.time == pytest.approx(cue.sample / 200 + 0.0125)
