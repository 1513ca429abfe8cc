"""A methods paragraph, from the settings and events in the recordings. It says nothing that they do not show."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from statistics import median
from typing import Final

from bci_stream.results import curves
from bci_stream.results.collection import Run, grouped
from bci_stream.results.digest import Digest
from bci_stream.results.page.wording import count, joined, span
from bci_stream.results.scores import SHUFFLES, Scores

_FILTERS: Final = {
    "matrix": "a stored spatial filter",
    "common_average": "a common average reference",
    "large_laplacian": "a large Laplacian",
    "small_laplacian": "a small Laplacian",
    "none": "no spatial filter",
}
_ADAPTED: Final = {"offset_and_gain": "offset and gain", "offset": "offset"}
_RULES: Final = {
    "up-down": "the cursor crossed the screen in {feedback} s, and the half of the edge that it reached was scored",
    "left-right": "the cursor rose to the top in {feedback} s, and the half of the edge that it reached was scored",
    "center-out": "the first target that the cursor touched was scored, with a time limit of {feedback} s",
    "pursuit": "the subject followed it with the cursor for {feedback} s as it wandered",
    "screening": "the cue stayed for {feedback} s more, with no feedback",
}


def methods(runs: Sequence[Run]) -> list[str]:
    """Paragraphs on the recording and decoding, on the tasks, and on this report's analysis."""
    steered = [run for run in runs if run.is_steered]
    recording = [*_sample(runs), _as_run(runs, _cleaning)]
    recording += [_as_run(steered, describe) for describe in (_filter, _spectra, _control)]
    tasks = [text for group in grouped(runs, lambda run: run.condition).values() for text in _task(group)]
    timed = [run for run in runs if run.trials and run.digest.geometry["trials"]]
    tasks += [_as_run(timed, _order), _as_run(timed, _screen), *_drawing(runs)]
    paragraphs = ([*recording, *_learning(steered)], [*tasks, *_plans(runs), *_exclusions(runs)], _analysis(runs))
    return [text for sentences in paragraphs if (text := " ".join(filter(None, sentences)))]


def _as_run(runs: Sequence[Run], describe: Callable[[Digest], str]) -> str:
    """One sentence if it is true of every run, or else each version with its number of runs."""
    versions = Counter(describe(run.digest) for run in runs)
    if len(versions) == 1:
        return " ".join(f"{text[0].upper()}{text[1:]}." for text in versions if text)
    return " ".join(f"In {count(number, 'run')}, {text}." for text, number in versions.most_common() if text)


def _sample(runs: Sequence[Run]) -> Iterator[str]:
    subjects, digests = curves.by_subject(runs), [run.digest for run in runs]
    sessions = span(len({run.session for run in own}) for own in subjects.values())
    simulated = sum(digest.simulated for digest in digests)
    who = count(len(subjects), "simulated subject" if simulated == len(runs) else "subject")
    yield (
        f"We report {count(len(runs), 'run')} from {who}, with {sessions} session{'s' * (sessions != '1')}"
        f"{' each' * (len(subjects) > 1)}."
    )
    if 0 < simulated < len(runs):
        yield f"The EEG of {count(simulated, 'run')} was simulated."
    yield (
        f"EEG from {span(len(digest.channels) for digest in digests)} electrodes, sampled at "
        f"{span(digest.rate_hz for digest in digests)} Hz, was processed online by bci-stream "
        f"{joined(sorted({digest.software for digest in digests}))}."
    )
    if dropped := [len(digest.dropped) for digest in digests if digest.dropped]:
        yield f"In {count(len(dropped), 'run')}, {span(dropped)} of the electrodes had to be dropped midway."


def _cleaning(digest: Digest) -> str:
    source = digest.profile.input
    filters = [f"high-pass filtered at {source.highpass_hz:g} Hz"] if source.highpass_hz else []
    filters += [f"notch filtered at {source.notch_hz:g} Hz"] if source.notch_hz else []
    return f"the signal was {joined(filters)}" if filters else ""


def _filter(digest: Digest) -> str:
    settings = digest.profile.filter
    if settings.kind != "g_roi":
        return f"the decoder used {_FILTERS[settings.kind]}"
    head = {"template": "a template head", "sphere": "a spherical head"}.get(str(settings.head), "a head model")
    return (
        f"the activity of {digest.outputs} cortical regions was estimated by a linear inverse (G_ROI; Cincotti et "
        f"al., doi:10.1016/j.jneumeth.2007.06.031) on {head} with {'measured' if settings.electrodes else 'standard'} "
        f"electrode positions and a regularization of {settings.regularization}"
    )


def _spectra(digest: Digest) -> str:
    features = digest.profile.features
    return (
        f"amplitude spectra were computed every {1000 * features.step_s:g} ms from the last "
        f"{1000 * features.window_s:g} ms, by Burg's method (order {features.order}, {features.bin_width_hz:g} Hz bins)"
    )


def _control(digest: Digest) -> str:
    control = digest.profile.control
    axes = [axis for axis in (control.x, control.y) if axis.features]
    if not axes:
        return "no feature steered the cursor"
    bands = [feature.frequency_hz for axis in axes for feature in axis.features]
    edges_hz = [edge for band in bands for edge in (band if isinstance(band, tuple) else (band,))]
    text = (
        f"the cursor's velocity on {'each of two axes' if len(axes) > 1 else 'one axis'} was a weighted sum of "
        f"{span(len(axis.features) for axis in axes)} {'log ' * control.log}amplitudes at {span(edges_hz)} Hz"
    )
    if control.smoothing_s:
        text += f", smoothed with a time constant of {control.smoothing_s:g} s"
    adapted = sorted({_ADAPTED[axis.adapt] for axis in axes if axis.adapt != "none"})
    if adapted:
        return f"{text}, and normalized by an adaptive {' or '.join(adapted)}"
    return f"{text}, with a fixed offset and gain"


def _learning(runs: Sequence[Run]) -> Iterator[str]:
    if updates := [number for number in {run.file: run.digest.updates for run in runs}.values() if number]:
        yield (
            f"In {count(len(updates), 'recording')} the decoder learnt from completed trials, and was updated "
            f"{count(sum(updates), 'time')} in all, never during feedback."
        )
    elif runs:
        yield "The decoder's weights were not updated during a run."
    if frozen := curves.with_trials(runs, lambda trial: trial.frozen):
        yield f"It was frozen for {count(len(Scores(frozen).trials), 'trial')} in {count(len(frozen), 'run')}."


def _task(runs: Sequence[Run]) -> Iterator[str]:
    tasks, condition = [run.digest.profile.task for run in runs], runs[0].condition
    done = [sum(trial.outcome != "void" for trial in run.trials) for run in runs]
    if not any(done):
        lengths = span(round(run.digest.length_s) for run in runs)
        yield f"{count(len(runs), 'run')} of {lengths} s had no completed trial ({condition})."
        return
    yield f"The {condition} task was run {count(len(runs), 'time')}, with {span(done)} completed trials a run."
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


def _order(digest: Digest) -> str:
    task = digest.profile.task.settled(digest.profile.control.bci2000_compatible)
    order = (
        "shuffled blocks that held each once" if task.order == "blocks" else "a balanced order, shuffled over the run"
    )
    clauses = [f"targets came in {order}"] * (len(digest.targets) > 1)
    clauses += [f"each rest was varied at random by up to {task.jitter:.0%}"] if task.jitter else []
    return ", and ".join(clauses)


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
        uses = (f"{plan} in {count(len(using), 'session')}" for plan, using in sessions.items())
        yield f"The study's plan was changed, and {len(sessions)} versions were used: {joined(uses)}."
    elif sessions:
        which = count(len(steps), "run") if len(steps) < len(runs) else "All runs"
        yield f"{which} followed one plan ({steps[0][1].plan})."
    if repeats := sum(step.attempt > 1 for _, step in steps):
        yield f"A step was repeated or restarted {count(repeats, 'time')}, and every attempt is counted."


def _exclusions(runs: Sequence[Run]) -> Iterator[str]:
    scores = Scores(runs)
    if not scores.outcomes:
        return
    limits = span(run.digest.profile.task.void_after_s for run in runs if run.trials)
    yield (
        f"The cursor was held while the signal was invalid, for {scores.held_s:.1f} s in all. A trial that was "
        f"interrupted, or had more than {limits} s of invalid signal, was void and is not scored "
        f"({scores.outcomes['void']} of {scores.outcomes.total()} trials)."
    )


def _analysis(runs: Sequence[Run]) -> Iterator[str]:
    scores = Scores(runs)
    if scores.scored:
        yield (
            "Hit rate is the share of scored trials that were hits, with time-outs counted as failures. It has an "
            "exact (Clopper–Pearson) 95% interval, and is tested one-sided against a chance level of one over the "
            "number of targets, with no correction for multiple tests. Time to hit is the mean duration of feedback "
            "in hits, and path efficiency the mean ratio of the straight distance to the length of their paths. The "
            "information transfer rate is Wolpaw's, over the whole time of the runs but for pauses."
        )
    if scores.false_activations_per_minute is not None:
        yield "False activations are per minute of valid feedback in rest trials, whose hits are not timed."
    if scores.pursuits:
        yield (
            "In pursuit, tracking error is the root mean square distance from cursor to target, and correlation is "
            "Pearson's, averaged over the axes; both are means over trials, of valid frames. The shuffled error pairs "
            "every position of a trial's cursor with every one of its target. The correlation is tested against "
            f"{SHUFFLES} shuffles, which deal the target's paths out among the trials and mirror them at random."
        )
    if len(curves.by_subject(runs)) > 1:
        yield "Group values are means over subjects, with Student's 95% interval."
    if places := {part.place for run in runs for part in run.digest.rhythms}:
        cortex = ", and for cortical regions by G_ROI on a template head" * ("cortex" in places)
        yield (
            "For each session, r² was computed between the target's direction and the band amplitude of half-"
            "overlapping 1 s epochs without artifacts, from screening and feedback trials alike: for electrodes "
            f"against their common average (as recorded, if fewer than three){cortex}. These filters did not depend "
            "on the decoder."
        )
