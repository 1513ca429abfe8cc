"""What the cluster test is run on: log power at each source, for each trial of a person or each person of a group."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Final, Literal

import numpy as np

from bci_stream.mapping.selection import Selection
from bci_stream.mapping.sources.sloreta import epoch_power
from bci_stream.messages import Floats

_FLOOR: Final = 1e-30
_PIECES: Final = "Pieces of one stretch of EEG stand in for trials. They are not independent, so p is too small."
_FILES: Final = (
    "The conditions come from different files, so this shows only that the files differ, for whatever reason. A "
    "baseline within the runs is far better evidence."
)


@dataclass(frozen=True)
class Observations:
    """Shaped (observations, sources). Without `baseline`, `values` are already differences from one."""

    over: Literal["trials", "people"]
    values: Floats
    baseline: Floats | None = None
    notes: tuple[str, ...] = ()
    caveat: str | None = None  # why a small p means less than it seems to

    @property
    def groups(self) -> list[Floats]:
        return [self.values] if self.baseline is None else [self.values, self.baseline]

    @property
    def counts(self) -> list[int]:
        return [len(group) for group in self.groups]

    def difference(self) -> Floats:
        """The mean log ratio of power to the baseline's."""
        return np.asarray(self.values.mean(axis=0) - (0 if self.baseline is None else self.baseline.mean(axis=0)))

    def effect_size(self, sources: Iterable[int]) -> float | None:
        """Cohen's d of the mean over these sources."""
        means = [group[:, list(sources)].mean(axis=1) for group in self.groups]
        squares = sum(((group - group.mean()) ** 2).sum() for group in means)
        spread = np.sqrt(squares / (sum(self.counts) - len(means)))
        return float(self.difference()[list(sources)].mean() / spread) if spread > 0 else None


def observe_trials(selection: Selection, operator: Floats) -> Observations:
    found: dict[bool, dict[tuple[int, int], Floats]] = {False: {}, True: {}}
    for epoch in selection.trials():
        found[epoch.is_baseline][epoch.run, epoch.onset] = log_power(operator, epoch.samples, selection.shortest_trial)
    active, resting = found[False], found[True]

    def stacked(rows: Iterable[Floats]) -> Floats:
        return np.array(list(rows)).reshape(-1, len(operator))

    if selection.contrast.is_paired:
        return Observations("trials", stacked(active[trial] - resting[trial] for trial in active if trial in resting))
    notes, caveat = [], None if selection.contrast.events else _PIECES
    active_runs, resting_runs = {run for run, _ in active}, {run for run, _ in resting}
    if both := active_runs & resting_runs:
        if lone := sorted((active_runs | resting_runs) - both):
            names = ", ".join(selection.runs[run].name for run in lone)
            notes.append(f"The test leaves out runs with usable epochs of only one condition: {names}.")
        # A run's own level is taken away, or a cap that fits worse on one day would pass for an effect or hide one.
        trials = [*active.items(), *resting.items()]
        levels = {run: stacked(row for (own, _), row in trials if own == run).mean(axis=0) for run in both}
        active, resting = (
            {trial: row - levels[trial[0]] for trial, row in rows.items() if trial[0] in both}
            for rows in (active, resting)
        )
    else:
        caveat = _FILES
    return Observations("trials", stacked(active.values()), stacked(resting.values()), tuple(notes), caveat)


def log_power(operator: Floats, samples: Floats, length: int) -> Floats:
    """The mean over stretches of `length` samples.

    The logarithm of power is lower on average for a short stretch than for a long one. So both conditions are
    measured in stretches of one length, or a short baseline would make power seem to rise everywhere.
    """
    count = max(1, round(len(samples) / length))
    starts = np.linspace(0, len(samples) - length, count).astype(int) if count > 1 else [(len(samples) - length) // 2]
    powers = [epoch_power(operator, samples[start : start + length]) for start in starts]
    return np.asarray(np.log(np.maximum(powers, _FLOOR)).mean(axis=0))
