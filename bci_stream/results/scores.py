"""The measures of a set of runs, and their spread over subjects."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import fmean, stdev
from typing import Final

from scipy.special import bdtrc, betaincinv, stdtrit

from bci_stream.results.collection import Run
from bci_stream.tasks.score import bits_per_trial

Bounds = tuple[float, float]

SHARE: Final = (0.0, 1.0)
POSITIVE: Final = (0.0, math.inf)
SIGNED_SHARE: Final = (-1.0, 1.0)


@dataclass(frozen=True)
class Estimate:
    """A value with its 95% interval, if it has one."""

    value: float
    interval: tuple[float, float] | None = None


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
        self._trials = [trial for run in runs for trial in run.trials]
        self._targets = len(runs[0].digest.targets)
        self.outcomes = Counter(trial.outcome for trial in self._trials)
        self.hits, self.scored = self.outcomes["hit"], sum(trial.scored for trial in self._trials)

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
        """Of at least this many hits by chance."""
        return float(bdtrc(self.hits - 1, self.scored, self.chance)) if self.scored and self.chance else None

    @property
    def time_to_hit_s(self) -> float | None:
        return mean_of(trial.duration_s for trial in self._trials if trial.outcome == "hit" and trial.target != "rest")

    @property
    def path_efficiency(self) -> float | None:
        return mean_of(trial.path_efficiency for trial in self._trials)

    @property
    def bits_per_minute(self) -> float | None:
        minutes = sum(trial.cycle_s for trial in self._trials) / 60
        if not (self.scored and self.chance and minutes):
            return None
        return bits_per_trial(self.hits / self.scored, self._targets) * self.scored / minutes

    @property
    def held_s(self) -> float:
        return sum(trial.held_s for trial in self._trials)

    @property
    def held_share(self) -> float | None:
        feedback_s = sum(trial.duration_s or 0 for trial in self._trials)
        return self.held_s / feedback_s if feedback_s else None
