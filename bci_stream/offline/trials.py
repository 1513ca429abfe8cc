"""The trials of a file: where each is measured, and its class."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Final

from bci_stream.decoding.classes import CLASS_NAMES, match_markers
from bci_stream.errors import BciStreamError, listing
from bci_stream.files.base import RUN_START, EegFile
from bci_stream.files.recording.reader import Recording
from bci_stream.profile.task import DIRECTIONS

WINDOW_S: Final = (0.5, 4.0)
_SHORTEST_SPAN_S: Final = 2.0  # a shorter marker is the cue itself, and says nothing of when the trial ends

Window = tuple[float, float]


@dataclass(frozen=True)
class Trial:
    """Sample indices of the cue, and of the stretch that is measured."""

    name: str
    cue: int
    start: int
    stop: int


def known_classes(files: Sequence[EegFile]) -> dict[str, str]:
    """The classes that need no telling: markers named after a direction, and a recording's own cues."""
    labels = {marker.label for file in files for marker in file.markers}
    classes = {label: label.lower() for label in sorted(labels) if label.lower() in DIRECTIONS}
    if len(set(classes.values())) == 1:
        classes |= {label: label.lower() for label in labels if label.lower() in CLASS_NAMES}
    return classes


def find_classes(files: Sequence[EegFile], classes: Mapping[str, str] | None) -> dict[str, str]:
    """The class of each marker label that cues a trial."""
    labels = {marker.label for file in files for marker in file.markers} - {RUN_START}
    names = listing((file.path.name for file in files), most=3)
    if not labels:
        raise BciStreamError(
            f"Found no trials or markers in {names}. Record cued runs with `bci-stream run --profile screening`, "
            "or calibrate without labels by --decoder population."
        )
    found = match_markers(classes, labels) if classes else known_classes(files)
    if not found:
        first, second = ["MARKER", "MARKER", *sorted(labels)][-2:]
        raise BciStreamError(
            f"The markers of {names} do not say which class each trial is: {listing(sorted(labels), most=30)}. "
            f"Pass --classes with a direction for each cue, as in --classes {first}=left,{second}=right."
        )
    return found


def find_trials(file: EegFile, classes: Mapping[str, str], window_s: Window | None = None) -> list[Trial]:
    """A cue during a trial ends it, or prolongs it if the class is the same: a repeated cue is no new trial."""
    rate_hz = file.info.rate_hz
    trials: list[Trial] = []
    for marker in (marker for marker in file.markers if marker.label in classes):
        start, stop = (round(time_s * rate_hz) for time_s in window_s or WINDOW_S)
        if window_s is None and isinstance(file, Recording) and marker.length:
            start, stop = 0, marker.length  # the feedback phase, which the cue has preceded
        elif window_s is None and marker.length >= _SHORTEST_SPAN_S * rate_hz:
            stop = min(stop, marker.length)
        trial = Trial(classes[marker.label], marker.sample, marker.sample + start, marker.sample + stop)
        if trials and trial.cue < trials[-1].stop:
            if trials[-1].name == trial.name:
                trial = replace(trials.pop(), stop=trial.stop)
            else:
                trials[-1] = replace(trials[-1], stop=trial.cue)
        trials.append(trial)
    return [
        replace(trial, stop=min(trial.stop, file.sample_count))
        for trial in trials
        if trial.start < trial.stop and (trial.start + trial.stop) / 2 <= file.sample_count  # at least half is there
    ]


def cued_trials(file: EegFile, classes: Mapping[str, str]) -> list[Trial]:
    trials = find_trials(file, find_classes([file], classes))
    if not trials:
        raise BciStreamError(f"No trial of these classes in {file.path.name} is long enough. Check --classes.")
    return trials
