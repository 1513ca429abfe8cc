"""Cross-validation, and the same again on shuffled labels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np

from bci_stream.calibration.runs import Dataset
from bci_stream.calibration.scoring import Accuracy
from bci_stream.calibration.training import Trainer
from bci_stream.decoding.classes import judged_signs, poles, spanned_axes
from bci_stream.messages import Floats, Indices, Mask

SHUFFLES: Final = 299
SIGNIFICANCE: Final = 0.01
_MOST_FOLDS: Final = 5


@dataclass(frozen=True, eq=False)
class Validation:
    accuracy: Accuracy
    shuffled: Floats  # the accuracy of each shuffle
    by_runs: bool
    folds: int

    @property
    def p(self) -> float:
        return (1 + int((self.shuffled >= self.accuracy.share).sum())) / (1 + len(self.shuffled))

    @property
    def beats_chance(self) -> bool:
        return self.p <= SIGNIFICANCE and self.accuracy.share > self.accuracy.chance

    @property
    def headline(self) -> str:
        if self.beats_chance:
            return f"Reliable control found: {self.accuracy.share:.0%} of held-out trials"
        return "Verdict: no reliable control found"

    @property
    def detail(self) -> str:
        return (
            f"Cross-validated by whole {'runs' if self.by_runs else 'trials'}: {self.accuracy.describe()}. "
            f"Shuffled labels give {self.shuffled.mean():.0%} on average (p = {self.p:.3f}; "
            f"control counts as reliable at {SIGNIFICANCE:g} or less)."
        )


def run_numbers(dataset: Dataset) -> Indices:
    return np.repeat(np.arange(len(dataset.runs)), [len(run.trials) for run in dataset.runs])


def held_out_sets(dataset: Dataset) -> list[Mask]:
    """Whole runs, with neighbours grouped when there are many. A single run is cut into stretches of whole trials."""
    runs = run_numbers(dataset)
    units = runs if len(set(runs)) > 1 else np.arange(len(runs))
    distinct = np.unique(units)
    return [np.isin(units, group) for group in np.array_split(distinct, min(_MOST_FOLDS, len(distinct)))]


def _shuffles(names: Sequence[str], runs: Indices) -> list[Indices]:
    """Orders of the trials within runs. With few trials, repeats of one labelling would blur the p value."""
    random = np.random.default_rng(0)
    orders = (np.lexsort((random.random(len(runs)), runs)) for _ in range(3 * SHUFFLES))
    distinct = {tuple(names[index] for index in order): order for order in orders}
    distinct.pop(tuple(names), None)
    return list(distinct.values())[:SHUFFLES] or [np.arange(len(runs))]  # runs of one class each allow no shuffle


def cross_validate(trainer: Trainer) -> Validation:
    """Everything is fitted again in each fold, the filter included. Labels are shuffled within runs."""
    dataset = trainer.dataset
    names, runs = dataset.names, run_numbers(dataset)
    signs, judged = poles(names), judged_signs(names)
    axes = spanned_axes(signs)
    folds = [(held, trainer.fold(held)) for held in held_out_sets(dataset)]

    def tested(order: Indices) -> Accuracy:
        velocities = np.zeros_like(signs)
        for held, predict in folds:
            for axis in axes:
                velocities[held, axis] = predict(signs[order, axis], axis)
        return Accuracy([names[index] for index in order], judged[order], velocities)

    shuffled = [tested(order).share for order in _shuffles(names, runs)]
    return Validation(tested(np.arange(len(runs))), np.array(shuffled), len(set(runs)) > 1, len(folds))
