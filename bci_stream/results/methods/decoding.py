"""The paragraph on the EEG and its decoding."""

from collections.abc import Iterator, Sequence
from typing import Final

from bci_stream.errors import counted
from bci_stream.files.study_folder import SessionRecord
from bci_stream.results import curves
from bci_stream.results.collection import Run
from bci_stream.results.digest import Digest
from bci_stream.results.scores import Scores
from bci_stream.results.wording import as_run, joined, span, times

_FILTERS: Final = {
    "matrix": "a stored spatial filter",
    "common_average": "a common average reference",
    "large_laplacian": "a large Laplacian",
    "small_laplacian": "a small Laplacian",
    "none": "no spatial filter",
}
_STEERED_AXES: Final = {"left-right": (0,), "up-down": (1,)}
_ADAPTED: Final = {"offset_and_gain": "offset and gain", "offset": "offset"}


def describe_decoding(runs: Sequence[Run], records: Sequence[SessionRecord]) -> Iterator[str]:
    steered = [run for run in runs if run.is_steered]
    yield from _sample(runs)
    yield as_run(runs, _cleaning)
    yield as_run(runs, _detection)
    yield from (as_run(steered, describe) for describe in (_filter, _spectra, _control))
    if fits := sum(step.kind == "calibrate" and step.state == "done" for record in records for step in record.steps):
        yield f"The study had {counted(fits, 'calibration')}, in which the decoder was fitted to a subject's own runs."
    yield from _learning(steered)


def _sample(runs: Sequence[Run]) -> Iterator[str]:
    subjects, digests = curves.by_subject(runs), [run.digest for run in runs]
    sessions = span(len({run.session for run in own}) for own in subjects.values())
    simulated = sum(digest.simulated for digest in digests)
    who = counted(len(subjects), "simulated subject" if simulated == len(runs) else "subject")
    yield (
        f"We report {counted(len(runs), 'run')} from {who}, with {sessions} session{'s' * (sessions != '1')}"
        f"{' each' * (len(subjects) > 1)}."
    )
    if 0 < simulated < len(runs):
        yield f"The EEG of {counted(simulated, 'run')} was simulated."
    yield (
        f"EEG from {span(len(digest.channels) for digest in digests)} electrodes, sampled at "
        f"{span(digest.rate_hz for digest in digests)} Hz, was processed online by bci-stream "
        f"{joined(sorted({digest.software for digest in digests}))}."
    )
    if dropped := [len(digest.dropped) for digest in digests if digest.dropped]:
        yield f"In {counted(len(dropped), 'run')}, {span(dropped)} of the electrodes had to be dropped midway."


def _cleaning(digest: Digest) -> str:
    source = digest.profile.input
    filters = [f"high-pass filtered at {source.highpass_hz:g} Hz"] if source.highpass_hz else []
    filters += [f"notch filtered at {source.notch_hz:g} Hz"] if source.notch_hz else []
    return f"the signal was {joined(filters)}" if filters else ""


def _detection(digest: Digest) -> str:
    settings = digest.profile.artifacts
    if not digest.profile.detects_artifacts:
        return "artifacts were not detected online"
    extra = [f"{kind} ({', '.join(names)})" for kind, names in (("EMG", settings.emg), ("EOG", settings.eog)) if names]
    return (
        f"muscle, movement and bad contacts were detected online (sensitivity {settings.sensitivity:g}), "
        f"from {joined(['the EEG', *extra])}"
    )


def _filter(digest: Digest) -> str:
    settings = digest.profile.filter
    if own := digest.profile.steps.filter.use:
        return f"the decoder used a custom spatial filter ({own})"
    if settings.kind != "g_roi":
        outputs = f" with {counted(digest.outputs, 'output')}" * (settings.kind == "matrix")
        return f"the decoder used {_FILTERS[settings.kind]}{outputs}"
    head = {"template": "a template head", "sphere": "a spherical head"}.get(str(settings.head), "a head model")
    return (
        f"the activity of {digest.outputs} cortical regions was estimated by a linear inverse (G_ROI; Cincotti et "
        f"al., doi:10.1016/j.jneumeth.2007.06.031) on {head} with {'measured' if settings.electrodes else 'standard'} "
        f"electrode positions and a regularization of {settings.regularization}"
    )


def _spectra(digest: Digest) -> str:
    features, own = digest.profile.features, digest.profile.steps.features.use
    burg = f"Burg's method (order {features.order}, {features.bin_width_hz:g} Hz bins)"
    method = f"a custom method ({own})" if own else burg
    return (
        f"amplitude spectra were computed every {1000 * features.step_s:g} ms from the last "
        f"{1000 * features.window_s:g} ms, by {method}"
    )


def _control(digest: Digest) -> str:
    if own := digest.profile.steps.control.use:
        return f"the cursor's velocity was computed by a custom method ({own})"
    control, task = digest.profile.control, digest.profile.task
    steered = task.pursuit_axes if task.kind == "pursuit" else _STEERED_AXES.get(task.kind, (0, 1))
    axes = [axis for index, axis in enumerate((control.x, control.y)) if index in steered and axis.features]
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
            f"In {counted(len(updates), 'recording')} the decoder went on to learn from completed trials, and was "
            f"updated {times(sum(updates))} in all, never during feedback. Each update was a Bayesian linear "
            "regression on region beamformers and on band covariances in their tangent space, whose weights were "
            "turned into spatial filters (Xu, Grosse-Wentrup and Jayaram 2020)."
        )
    elif runs:
        yield "The decoder's weights were not updated during a run."
    if frozen := curves.with_trials(runs, lambda trial: trial.frozen):
        yield f"It was frozen for {counted(len(Scores(frozen).trials), 'trial')} in {counted(len(frozen), 'run')}."
