"""The measures of a set of runs, and their spread over subjects."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean, stdev
from typing import Final

import numpy as np
from scipy.special import bdtrc, betaincinv, stdtrit

from bci_stream.messages import Floats
from bci_stream.profile.task import REST
from bci_stream.results.collection import Run
from bci_stream.results.trials import Points
from bci_stream.tasks.score import bits_per_trial
from bci_stream.tasks.tracking import ShuffledBaseline, shuffled_baseline

Bounds = tuple[float, float]

SHARE: Final = (0.0, 1.0)
POSITIVE: Final = (0.0, math.inf)
SIGNED_SHARE: Final = (-1.0, 1.0)
SHUFFLES: Final = 999


@dataclass(frozen=True)
class Estimate:
    """A value with its 95% interval, if it has one."""

    value: float
    interval: Bounds | None = None


def mean_of(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


def over_subjects(values: Iterable[float | None], bounds: Bounds = (-math.inf, math.inf)) -> Estimate | None:
    """The mean with Student's interval, cut to what is possible. Each person counts once, whatever their trials."""
    known = [value for value in values if value is not None]
    if len(known) < 2:
        return Estimate(known[0]) if known else None
    mean, margin = fmean(known), float(stdtrit(len(known) - 1, 0.975)) * stdev(known) / len(known) ** 0.5
    return Estimate(mean, (max(bounds[0], mean - margin), min(bounds[1], mean + margin)))


class Scores:
    """Of runs in one condition. Time-outs count against the hit rate; void trials were repeated, and do not."""

    def __init__(self, runs: Sequence[Run]) -> None:
        self.trials = [trial for run in runs for trial in run.trials]
        self._targets = len(runs[0].digest.targets)
        self._pursued = [trial.pursued for trial in self.trials if trial.pursued]
        self.outcomes = Counter(trial.outcome for trial in self.trials)
        self.hits, self.scored = self.outcomes["hit"], sum(trial.scored for trial in self.trials)
        self.pursuits = len(self._pursued)
        self.mostly_held = sum(trial.held for trial in self.trials)

    @property
    def hit_rate(self) -> float | None:
        return self.hits / self.scored if self.scored else None

    @property
    def hit_estimate(self) -> Estimate | None:
        """With the exact interval of Clopper and Pearson."""
        hits, others = self.hits, self.scored - self.hits
        low = float(betaincinv(hits, others + 1, 0.025)) if hits else 0.0
        high = float(betaincinv(hits + 1, others, 0.975)) if others else 1.0
        return Estimate(hits / self.scored, (low, high)) if self.scored else None

    @property
    def chance(self) -> float | None:
        return 1 / self._targets if self._targets > 1 else None

    @property
    def p(self) -> float | None:
        """Of at least this many hits by chance, or in pursuit of at least this correlation."""
        if self.baseline:
            return self.baseline.p
        return float(bdtrc(self.hits - 1, self.scored, self.chance)) if self.scored and self.chance else None

    @property
    def time_to_hit_s(self) -> float | None:
        return mean_of(trial.duration_s for trial in self.trials if trial.reached)

    @property
    def path_efficiency(self) -> float | None:
        return mean_of(trial.path_efficiency for trial in self.trials)

    @property
    def bits_per_minute(self) -> float | None:
        minutes = sum(trial.cycle_s for trial in self.trials) / 60
        if not (self.scored and self.chance and minutes):
            return None
        return bits_per_trial(self.hits / self.scored, self._targets) * self.scored / minutes

    @property
    def false_activations_per_minute(self) -> float | None:
        """Of the time in rest trials in which the cursor was free to move."""
        rests = [trial for trial in self.trials if trial.target == REST and trial.scored and trial.duration_s]
        minutes = sum((trial.duration_s or 0) - trial.invalid_s for trial in rests) / 60
        return sum(trial.outcome == "miss" for trial in rests) / minutes if minutes > 1e-9 else None

    @property
    def invalid_share(self) -> float | None:
        return _share_of_feedback([(trial.invalid_s, trial.duration_s) for trial in self.trials])

    @property
    def artifact_share(self) -> float | None:
        return _share_of_feedback([(trial.held_s, trial.duration_s) for trial in self.trials])

    @property
    def tracking_error(self) -> float | None:
        return mean_of(pursued.error for pursued in self._pursued)

    @property
    def shuffled_error(self) -> float | None:
        return mean_of(pursued.shuffled_error for pursued in self._pursued)

    @property
    def correlation(self) -> float | None:
        return mean_of(pursued.correlation for pursued in self._pursued)

    @cached_property
    def baseline(self) -> ShuffledBaseline | None:
        """With every path scaled alike, the correlation that is shuffled is the mean of the trials' own."""
        paths = [(_standardized(pursued.cursor), _standardized(pursued.target)) for pursued in self._pursued]
        return shuffled_baseline(paths, SHUFFLES) if paths else None


def _share_of_feedback(times_s: Sequence[tuple[float | None, float | None]]) -> float | None:
    known = [(part, whole) for part, whole in times_s if part is not None and whole]
    return min(1.0, sum(part for part, _ in known) / sum(whole for _, whole in known)) if known else None


def _standardized(points: Points) -> Floats:
    path = np.array(points)
    scaled: Floats = (path - path.mean(axis=0)) / np.where(np.ptp(path, axis=0) > 0, path.std(axis=0), np.inf)
    return scaled
