"""Reasons to doubt that it is the brain that tells the classes apart."""

from collections import Counter
from dataclasses import dataclass
from typing import Final, Literal

import numpy as np
from scipy.stats import mannwhitneyu

from bci_stream.artifacts.confounds import MUSCLE_HZ, Confounds, find_confounds
from bci_stream.calibration.runs import Dataset
from bci_stream.calibration.validation import SIGNIFICANCE, run_numbers
from bci_stream.messages import Floats

Cause = Literal["muscle", "eyes", "artifacts"]
_CAUSES: Final[dict[str, Cause]] = {"muscle": "muscle", "emg": "muscle", "eog": "eyes"}
_LEAST_HELD_GAP: Final = 0.1  # between the classes' shares of marked time


@dataclass(frozen=True, eq=False)
class Contrast:
    """The two ends of an axis, and each trial's sign."""

    axis: int
    positive: str
    negative: str
    signs: Floats

    def __str__(self) -> str:
        return f"{self.positive} against {self.negative}"


@dataclass(frozen=True, eq=False)
class Doubts:
    """`causes` forbid the verdict of control, each with its explanation. `notes` do not."""

    confounds: Confounds
    causes: dict[Cause, str]
    notes: list[str]


def find_doubts(dataset: Dataset, contrast: Contrast, beats_chance: bool) -> Doubts:
    confounds, notes = _confounds(dataset, contrast), []
    causes = _one_sided_rejection(dataset, contrast)
    if confounds.is_muscle:
        causes["muscle"] = f"{causes.get('muscle', '')} {confounds.muscle_warning}".strip()
    elif confounds.muscle is None:
        notes.append(
            f"Muscle could not be checked: the EEG has been filtered, and has nothing above {MUSCLE_HZ[0]:g} Hz."
        )
    if confounds.is_eyes or (confounds.eyes_differ and not beats_chance and not causes):
        causes["eyes"] = confounds.eyes_warning
    elif confounds.eyes_differ and not causes:
        notes.append(
            f"Gaze or blinking also differs for {contrast}, but the decoder's bands differ more over the motor cortex."
        )
    elif confounds.eyes is None:
        notes.append("Gaze and blinking could not be checked: no electrode is on the forehead.")
    return Doubts(confounds, causes, notes)


def _confounds(dataset: Dataset, contrast: Contrast) -> Confounds:
    """Marked EEG counts here too: what is strong enough to be marked has weaker edges that are not."""
    spans = [(run, slice(trial.cue, trial.stop)) for run in dataset.with_artifacts().runs for trial in run.trials]
    tested = (contrast.signs != 0) & np.array([run.valid[span].mean() > 0.5 for run, span in spans])
    epochs = [run.samples[span] for (run, span), is_tested in zip(spans, tested, strict=True) if is_tested]
    layout, is_first = dataset.layout, contrast.signs[tested] > 0
    return find_confounds(
        epochs, is_first, run_numbers(dataset)[tested], dataset.labels, layout.positions, layout.rate_hz
    )


def _one_sided_rejection(dataset: Dataset, contrast: Contrast) -> dict[Cause, str]:
    trials = [(run, trial) for run in dataset.runs for trial in run.trials]
    held = np.array([run.is_artifact[trial.start : trial.stop].mean() for run, trial in trials])
    sign = 1 if held[contrast.signs > 0].mean() > held[contrast.signs < 0].mean() else -1
    more, less = held[contrast.signs == sign], held[contrast.signs == -sign]
    if more.mean() - less.mean() < _LEAST_HELD_GAP or mannwhitneyu(more, less).pvalue > SIGNIFICANCE:
        if any(run.keeps_artifacts for run in dataset.runs):
            return {"artifacts": "Too few trials are free of artifacts, so the fit had to use those with them too."}
        return {}
    kinds: Counter[Cause] = Counter({"artifacts": 0})
    for run, trial in (pair for pair, own in zip(trials, contrast.signs, strict=True) if own == sign):
        for episode in run.episodes:
            overlap = min(episode.end, trial.stop) - max(episode.start, trial.start)
            kinds[_CAUSES.get(episode.kind, "artifacts")] += max(0, overlap)
    cause = kinds.most_common(1)[0][0]
    name, other = (contrast.positive, contrast.negative)[::sign]
    return {
        cause: f"Rejection falls mostly on one class: {cause} spoilt {more.mean():.0%} of the time in the trials of "
        f"{name}, and {less.mean():.0%} in those of {other}."
    }
