"""How well a cursor follows a target."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bci_stream.messages import Floats
from bci_stream.protocol import Pair


@dataclass(slots=True)
class _Moments:
    """Of one axis. The last three are sums of products about the means, kept by Welford's method."""

    cursor_mean: float = 0.0
    target_mean: float = 0.0
    cursor_spread: float = 0.0
    target_spread: float = 0.0
    shared: float = 0.0


class Tracking:
    """Running sums. `add` the frames of a trial to one, and `pool` the trials of a run in another."""

    def __init__(self, axes: Sequence[int]) -> None:
        self._moments = {axis: _Moments() for axis in axes}
        self._frames = 0
        self._squared_distance = 0.0

    def add(self, cursor: Pair, target: Pair) -> None:
        self._frames += 1
        for axis, moments in self._moments.items():
            ours, its = cursor[axis], target[axis]
            cursor_step, target_step = ours - moments.cursor_mean, its - moments.target_mean
            moments.cursor_mean += cursor_step / self._frames
            moments.target_mean += target_step / self._frames
            moments.cursor_spread += cursor_step * (ours - moments.cursor_mean)
            moments.target_spread += target_step * (its - moments.target_mean)
            moments.shared += cursor_step * (its - moments.target_mean)
            self._squared_distance += (ours - its) * (ours - its)

    def pool(self, trial: "Tracking") -> None:
        """Each trial stays centred on its own means."""
        self._frames += trial._frames
        self._squared_distance += trial._squared_distance
        for moments, other in zip(self._moments.values(), trial._moments.values(), strict=True):
            moments.cursor_spread += other.cursor_spread
            moments.target_spread += other.target_spread
            moments.shared += other.shared

    @property
    def error(self) -> float | None:
        """The root mean square distance."""
        return math.sqrt(self._squared_distance / self._frames) if self._frames else None

    @property
    def shuffled_error(self) -> float | None:
        """The same over every pairing of a trial's cursor and target positions, which removes their covariance."""
        shared = sum(moments.shared for moments in self._moments.values())
        return math.sqrt(max(0.0, self._squared_distance + 2 * shared) / self._frames) if self._frames else None

    @property
    def correlation(self) -> float | None:
        """Pearson's, averaged over the axes. A cursor that never moved has 0."""
        total = 0.0
        for moments in self._moments.values():
            scale = math.sqrt(moments.cursor_spread * moments.target_spread)
            total += moments.shared / scale if scale else 0.0
        return total / len(self._moments) if self._frames else None


@dataclass(frozen=True)
class ShuffledBaseline:
    """The run's correlation, the value that 5% of the shuffles exceed, and the share that do as well as the run."""

    correlation: float
    correlation_95: float
    p: float


def shuffled_baseline(trials: Sequence[tuple[Floats, Floats]], shuffles: int = 999) -> ShuffledBaseline:
    """`trials` holds each trial's cursor and target, shaped (frames, axes).

    A shuffle gives each trial the path of a trial drawn without replacement, and mirrors each axis or not. Paths are
    independent of each other and symmetric about the centre, so without control every shuffle is as likely as the run.
    """
    frames = min(len(cursor) for cursor, _ in trials)
    cursors, targets = (np.array([pair[side][:frames] for pair in trials]) for side in (0, 1))
    cursors, targets = (paths - paths.mean(axis=1, keepdims=True) for paths in (cursors, targets))
    scale = np.sqrt((cursors**2).sum(axis=(0, 1)) * (targets**2).sum(axis=(0, 1)))
    shares = np.einsum("ifa,jfa->ija", cursors, targets) / np.where(scale > 0, scale, np.inf) / len(scale)
    own, chance = np.arange(len(trials)), np.random.default_rng(0)
    observed = float(shares[own, own].sum())
    shuffled = np.array([
        (shares[own, chance.permutation(own)] * chance.choice((-1, 1), shares.shape[1:])).sum() for _ in range(shuffles)
    ])  # fmt: skip
    p = (1 + int((shuffled >= observed - 1e-12).sum())) / (1 + shuffles)
    return ShuffledBaseline(observed, float(np.quantile(shuffled, 0.95)), p)
