from collections import Counter
from itertools import groupby, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_stream import load_profile
from bci_stream.messages import Event
from bci_stream.profile.switching import unsteered_axis, with_task
from bci_stream.profile.task import DIRECTIONS, TaskSettings
from bci_stream.tasks.catalogue import make_task
from bci_stream.tasks.score import bits_per_trial


def started(name, **settings):
    task = make_task(load_profile(name, {f"task.{key}": value for key, value in settings.items()}).task, 0.04)
    task.handle(Event("start"))
    return task


def play(task, frames=10**6, sign=1, valid=True):
    """Steer toward the target, or away from it. Return the phase of each frame."""
    phases = []
    while len(phases) < frames and task.phase != "idle":
        phases.append(task.phase)
        if valid and task.phase == "feedback":
            task.move(tuple(sign * part for part in DIRECTIONS.get(task.target, (1, 0))))
        task.advance(valid)
    return phases


def targets(task):
    return [change.target for change in task.changes if change.phase == "cue"]


def test_the_up_down_trial_has_the_timing_of_the_paper():
    task = started("up-down", trials=2, jitter=0)
    lengths = [(phase, len(list(frames))) for phase, frames in groupby(play(task))]
    assert lengths == [("rest", 50), ("cue", 25), ("feedback", 75), ("result", 25)] * 2
    assert task.position[0] == pytest.approx(0.85)
    assert task.changes[-1].finished
    assert task.changes[-1].score == {
        "trials": 2, "hits": 2, "misses": 0, "timeouts": 0, "void": 0, "accuracy": 1, "chance": 0.5,
        "time_to_target_s": pytest.approx(3), "bits_per_minute": pytest.approx(2 * 60 / 13),
    }  # fmt: skip


@pytest.mark.parametrize("name", ["up-down", "left-right", "center-out"])
@pytest.mark.parametrize(("sign", "hits"), [(1, 8), (-1, 0), (0, 0)])
def test_only_the_cued_target_is_a_hit(name, sign, hits):
    task = started(name, trials=8)
    play(task, sign=sign)
    score = task.scoreboard.summary()
    assert (score["hits"], score["misses"]) == (hits, 8 - hits)
    assert score["timeouts"] == (8 if (name, sign) == ("center-out", 0) else 0)


def test_screening_has_no_cursor_and_no_accuracy():
    task = started("screening", trials=4)
    play(task)
    assert (task.position, task.geometry()["show_cursor"]) == ((0, 0), False)
    assert (task.scoreboard.summary()["trials"], task.scoreboard.summary()["accuracy"]) == (4, None)


@given(st.integers(0, 10**6))
def test_every_block_has_each_target_once_and_the_seed_decides(seed):
    first, again, other = (
        started("center-out", trials=16, seed=s, rest_s=0, feedback_s=0.1, order="blocks")
        for s in (seed, seed, seed + 1)
    )
    for task in (first, again, other):
        play(task)
    assert Counter(targets(first)[:8]) == Counter(targets(first)[8:]) == Counter(list(DIRECTIONS))
    assert targets(first) == targets(again) != targets(other)


@pytest.mark.parametrize("cause", ["gap", "pause", "invalid"])
def test_a_void_trial_is_not_scored_and_its_target_comes_again(cause):
    task = started("up-down", trials=2, order="blocks")
    play(task, 90)
    if cause == "invalid":
        play(task, 500, valid=False)
        assert task.phase == "rest"
    else:
        task.handle(Event(cause))
        task.handle(Event("start"))
    play(task)
    score = task.scoreboard.summary()
    assert (score["trials"], score["hits"], score["void"]) == (2, 2, 1)
    assert targets(task)[0] == targets(task)[2] != targets(task)[1]


@pytest.mark.parametrize(("targets_in_run", "trials"), [(("up", "down"), 30), (("up", "down", "rest"), 31)])
def test_a_run_is_balanced_and_no_target_can_be_guessed_from_those_before(targets_in_run, trials):
    runs = []
    for seed in range(150):
        quick = {"rest_s": 0, "cue_s": 0.04, "feedback_s": 0.04, "result_s": 0}
        task = started("up-down", trials=trials, targets=targets_in_run, seed=seed, **quick)
        play(task)
        runs.append(targets(task))
        assert np.ptp(list(Counter(runs[-1]).values())) == trials % len(targets_in_run)
    repeats = np.array([[a == b for a, b in pairwise(run)] for run in runs])
    # In shuffled pairs, every other target never repeats the last.
    for every_other in (repeats[:, ::2], repeats[:, 1::2]):
        assert every_other.mean() == pytest.approx(1 / len(targets_in_run), abs=0.05)


@given(st.integers(0, 10**6), st.lists(st.integers(1, 200), max_size=4))
def test_void_trials_leave_a_run_balanced(seed, frames_to_gaps):
    task = started("left-right", trials=6, seed=seed)
    for frames in frames_to_gaps:
        play(task, frames)
        task.handle(Event("gap"))
    play(task)
    assert Counter(change.target for change in task.changes if change.outcome == "hit") == {"left": 3, "right": 3}


def test_rests_vary_about_their_length_but_not_as_in_bci2000():
    def rests_s(like_bci2000):
        task = make_task(TaskSettings(kind="up-down", trials=200, feedback_s=0.1), 0.04, like_bci2000)
        task.handle(Event("start"))
        return task, np.array([0.04 * len(list(frames)) for phase, frames in groupby(play(task)) if phase == "rest"])

    ours = rests_s(False)[1]
    assert (ours.min(), ours.mean(), ours.max()) == pytest.approx((1.5, 2, 2.5), abs=0.07)
    task, theirs = rests_s(True)
    assert set(theirs) == {2.0}
    assert all(a != b for a, b in zip(targets(task)[::2], targets(task)[1::2], strict=True))


@pytest.mark.parametrize("name", ["up-down", "center-out"])
@pytest.mark.parametrize(("drift", "activations"), [(0.45, 0), (1.5, 2)])
def test_leaving_the_rest_target_is_a_false_activation(name, drift, activations):
    task = started(name, trials=6, targets=["up", "down", "rest"])
    rest_frames = 0
    while task.phase != "idle":
        if task.phase == "feedback":
            task.move((0, {"up": 2, "down": -2, "rest": drift}[task.target]))
            rest_frames += task.target == "rest"
        task.advance(True)
    score = task.scoreboard.summary()
    assert (score["hits"], score["false_activations"], score["chance"]) == (6 - activations, activations, 1 / 3)
    assert score["false_activations_per_minute"] == pytest.approx(activations / (rest_frames * 0.04 / 60))


def test_with_a_rest_target_a_nudge_is_no_hit():
    task = started("up-down", trials=3, targets=["up", "down", "rest"])
    play(task, sign=0.6)
    assert [change.target for change in task.changes if change.outcome == "hit"] == ["rest"]


def test_another_task_keeps_what_the_profile_had_changed():
    profile = load_profile("up-down", {"task.rest_s": 0.7, "task.targets": ["up", "down", "rest"]})
    other = with_task(profile, "left-right")
    assert (other.task.rest_s, other.task.target_names, unsteered_axis(other)) == (0.7, ("left", "right"), "x")
    assert with_task(profile, "center-out").task.feedback_s == 8
    assert with_task(profile, "pursuit").task.pursuit_axes == (1,)


def test_a_second_run_starts_a_new_score():
    task = started("up-down", trials=2)
    play(task)
    task.handle(Event("start"))
    play(task, sign=-1)
    assert (task.run, task.scoreboard.summary()["hits"], task.scoreboard.summary()["trials"]) == (2, 0, 2)


@pytest.mark.parametrize("name", ["left-right", "free"])
def test_markers_drive_the_trials(name):
    task = started(name, cues={"T1": "left", "T2": "right", "T0": "rest"})
    for label in ("T2", "T0", "other", "T2", "T1", "T0"):
        task.handle(Event("marker", label))
        play(task, 103)
    assert [c.target for c in task.changes if c.phase == "feedback" and c.target] == ["right", "right", "left"]


def test_a_display_can_own_the_task_and_its_score():
    task = started("free")
    for target, outcome in (("a", "hit"), ("b", "timeout")):
        task.handle(Event("set_target", target, "cue"))
        assert task.position == (0, 0)
        task.handle(Event("set_target", target))
        play(task, 10)
        assert task.position[0] > 0
        task.handle(Event("set_target", "", "result", outcome))
    assert (task.trial, task.scoreboard.summary()["accuracy"]) == (2, 0.5)


@given(st.lists(st.tuples(st.floats(-1e9, 1e9), st.floats(-1e9, 1e9)), max_size=20))
def test_the_cursor_stays_in_the_workspace(steps):
    task = started("free")
    for step in steps:
        task.move(step)
        assert np.abs(task.position).max() <= 0.95


def test_the_bit_rate_is_that_of_wolpaw():
    assert bits_per_trial(0.9, 2) == pytest.approx(0.531, abs=1e-3)
    assert bits_per_trial(1, 8) == 3
    assert bits_per_trial(0.1, 2) == 0
