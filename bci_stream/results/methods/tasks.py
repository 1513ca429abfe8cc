"""The paragraph on the tasks, the plan and the trials that did not count."""

from collections import Counter
from collections.abc import Iterator, Sequence
from statistics import median
from typing import Final

from bci_stream.errors import counted
from bci_stream.files.study_folder import SessionRecord
from bci_stream.profile.task import TaskSettings
from bci_stream.results.collection import Run, grouped
from bci_stream.results.digest import Digest
from bci_stream.results.scores import Scores
from bci_stream.results.wording import as_run, joined, span, times

_ARTIFACTS: Final = {
    "pop": "electrode pop",
    "loose": "loose electrode",
    "not_eeg": "not EEG",
    "emg": "EMG",
    "eog": "EOG",
}
_RULES: Final = {
    "up-down": "the cursor crossed the screen in {feedback} s, and the half of the edge that it reached was scored",
    "left-right": "the cursor rose to the top in {feedback} s, and the half of the edge that it reached was scored",
    "center-out": "the first target that the cursor touched was scored, with a time limit of {feedback} s",
    "pursuit": "the subject followed it with the cursor for {feedback} s as it wandered",
    "screening": "the cue stayed for {feedback} s more, with no feedback",
}


def describe_tasks(runs: Sequence[Run], records: Sequence[SessionRecord]) -> Iterator[str]:
    for of_condition in grouped(runs, lambda run: run.condition).values():
        yield from _task(of_condition)
    timed = [run for run in runs if run.trials and run.digest.geometry["trials"]]
    yield as_run([run for run in timed if len(run.digest.targets) > 1], _order)
    yield as_run(timed, _jitter)
    yield as_run(timed, _screen)
    yield from _drawing(runs)
    yield from _plans(runs)
    if skipped := sum(step.state == "skipped" for record in records for step in record.steps):
        yield f"The operator skipped {counted(skipped, 'step')}."
    if unfinished := sum(not record.finished for record in records):
        yield f"Of the sessions, {unfinished} did not reach the end of the plan."
    yield from _exclusions(runs)


def _task(runs: Sequence[Run]) -> Iterator[str]:
    tasks, condition = [run.digest.profile.task for run in runs], runs[0].condition
    done = [sum(trial.outcome != "void" for trial in run.trials) for run in runs]
    if not any(done):
        lengths = span(round(run.digest.length_s) for run in runs)
        names = dict.fromkeys(f"“{run.digest.step.name}”" if run.digest.step else condition for run in runs)
        recorded = f"{counted(len(runs), 'run')} of {lengths} s ({joined(names)})"
        had_trials = any(run.digest.geometry["trials"] for run in runs)
        yield (
            f"No trial was completed in {recorded}."
            if had_trials
            else f"EEG was recorded in {recorded}, with no trials."
        )
        return
    yield f"The {condition} task was run {times(len(runs))}, with {span(done)} completed trials a run."
    if tasks[0].kind == "free":
        yield "Its trials were timed and scored by another program."
        return
    rule = _RULES[tasks[0].kind].format(feedback=span(task.feedback_s for task in tasks))
    if all(task.cues for task in tasks):
        yield f"Markers from another program cued the trials, and {rule}."
    else:
        target = "the target" if len(runs[0].digest.targets) == 1 else f"one of {len(runs[0].digest.targets)} targets"
        rest_s, cue_s = span(task.rest_s for task in tasks), span(task.cue_s for task in tasks)
        yield f"After {rest_s} s of rest, {target} was shown for {cue_s} s. Then {rule}."
    if tasks[0].has_rest_target and runs[0].digest.geometry["show_cursor"]:
        yield (
            f"Velocities below {span(task.dead_zone for task in tasks)} standard deviations did not move the cursor. "
            "The rest target asked for no movement, and leaving it was a miss and a false activation."
        )


def _settled(digest: Digest) -> TaskSettings:
    return digest.profile.task.settled(digest.profile.control.bci2000_compatible)


def _order(digest: Digest) -> str:
    if _settled(digest).order == "blocks":
        return "targets came in shuffled blocks that held each once"
    return "targets came in a balanced order, shuffled over the run"


def _jitter(digest: Digest) -> str:
    jitter = _settled(digest).jitter
    return f"each rest was varied at random by up to {jitter:.0%}" if jitter else ""


def _screen(digest: Digest) -> str:
    task = digest.profile.task
    parts = {
        "a fixation cross": task.fixation,
        "a central cue": task.central_cue,
        "a photodiode's patch": task.photodiode,
    }
    shown = [name for name, is_on in parts.items() if is_on]
    return f"the display was set to show {joined(shown)}" if shown else ""


def _drawing(runs: Sequence[Run]) -> Iterator[str]:
    trials = Scores(runs).trials
    if not (shown := [trial.shown for trial in trials if trial.shown]):
        return
    delays_ms = [trial.cue.delay_ms for trial in shown if trial.cue.delay_ms is not None]
    delay = f", at a median delay of {median(delays_ms):.0f} ms (at most {max(delays_ms):.0f} ms)" if delays_ms else ""
    yield f"The display reported on {len(shown)} of {len(trials)} cues{delay}."
    if not all(trial.cue.same_clock for trial in shown if trial.cue.delay_ms is not None):
        yield "Some of those delays lack the message's journey to the display."
    yield (
        f"Of those trials, {sum(trial.cue.late for trial in shown)} had a late or undrawn cue, "
        f"{sum(trial.late_frames > 0 for trial in shown)} had late frames and "
        f"{sum(trial.hidden for trial in shown)} a hidden display; none was removed for this."
    )


def _plans(runs: Sequence[Run]) -> Iterator[str]:
    steps = [(run, run.digest.step) for run in runs if run.digest.step]
    sessions: dict[str, set[tuple[str, int]]] = {}
    for run, step in steps:
        sessions.setdefault(step.plan, set()).add((run.subject, run.session))
    if len(sessions) > 1:
        uses = (f"{plan} in {counted(len(using), 'session')}" for plan, using in sessions.items())
        yield f"The study's plan was changed, and {len(sessions)} versions were used: {joined(uses)}."
    elif sessions:
        which = counted(len(steps), "run") if len(steps) < len(runs) else "All runs"
        yield f"{which} followed one plan ({steps[0][1].plan})."
    if repeats := sum(step.attempt > 1 for _, step in steps):
        yield f"A step was repeated or restarted {times(repeats)}, and every attempt is counted."


def _exclusions(runs: Sequence[Run]) -> Iterator[str]:
    scores = Scores(runs)
    if not scores.trials:
        return
    limits = span(run.digest.profile.task.void_after_s for run in runs if run.trials)
    yield (
        f"A trial that was interrupted, or had more than {limits} s of faulty or missing signal, was void and is not "
        f"scored ({scores.outcomes['void']} of {len(scores.trials)} trials)."
    )
    if (share := scores.artifact_share) is None:
        return
    kinds = sum(
        (Counter(digest.artifacts) for digest in {run.file: run.digest for run in runs}.values()), Counter[str]()
    )
    yield f"Artifacts held the cursor and voided no trial. They took {share:.1%} of the trials' time after the cue."
    if scores.mostly_held:
        yield f"They covered most of {counted(scores.mostly_held, 'trial')}, and such trials are counted."
    if kinds:
        episodes = (f"{_ARTIFACTS.get(kind, kind)} {number}" for kind, number in kinds.most_common())
        yield f"Their episodes in the recordings, by kind, were: {', '.join(episodes)}."
