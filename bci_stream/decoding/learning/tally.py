"""How well the decoder has done on trials that it had not yet seen, and what it listens to."""

import math
from collections import deque
from typing import Final, Literal

import numpy as np

from bci_stream.decoding.learning.learner import LearntDecoder
from bci_stream.protocol import Pair, Pattern

_LATEST, _LEAST = 60, 20
_ENDS: Final[tuple[tuple[Literal["left", "down"], Literal["right", "up"]], ...]] = (("left", "right"), ("down", "up"))


class Tally:
    def __init__(self) -> None:
        self._trials: deque[tuple[bool, float]] = deque(maxlen=_LATEST)
        self.predicted = self.correct = 0
        self.chance_band: Pair | None = None
        self.verdict: Literal["too_few", "chance", "control"] = "too_few"

    def add(self, signs: Pair, movement: Pair) -> None:
        """A diagonal has to be right on both axes, and a cursor that never moved is wrong."""
        asked = [sign * moved > 0 for sign, moved in zip(signs, movement, strict=True) if abs(sign) > 0]
        if not asked:
            return
        self._trials.append((all(asked), 0.5 ** len(asked)))
        self.predicted, self.correct = len(self._trials), sum(is_correct for is_correct, _ in self._trials)
        fewest, most = _binomial_band(self.predicted, sum(chance for _, chance in self._trials) / self.predicted)
        self.chance_band = fewest / self.predicted, most / self.predicted
        self.verdict = "too_few" if self.predicted < _LEAST else "control" if self.correct > most else "chance"

    def sentence(self) -> str:
        assert self.chance_band
        count = f"The decoder predicted {self.correct} of the last {self.predicted} trials before it saw their labels"
        if self.verdict == "too_few":
            return f"{count}. A verdict takes {_LEAST} trials."
        verdict = "better than chance" if self.verdict == "control" else "no better than chance"
        return f"{count}: {verdict}, which gives {self.chance_band[0]:.0%} to {self.chance_band[1]:.0%}."


def _binomial_band(trials: int, chance: float) -> tuple[int, int]:
    masses = [math.comb(trials, hits) * chance**hits * (1 - chance) ** (trials - hits) for hits in range(trials + 1)]
    fewest, most = np.searchsorted(np.cumsum(masses), (0.025, 0.975))
    return int(fewest), int(most)


def patterns_of(decoder: LearntDecoder) -> list[Pattern]:
    """For each direction, the feature that weighs most, as it lies on the scalp (Haufe et al. 2014)."""
    spatial, patterns = decoder.filter, list[Pattern]()
    for weights, ends in zip(decoder.axes, _ENDS, strict=True):
        ranked = sorted(weights.features, key=lambda feature: -feature[2]) if weights else []
        for direction, (row, band_hz, _) in zip(ends, (*ranked[:1], *ranked[-1:]), strict=False):
            field = spatial.covariance @ spatial.matrix[spatial.rows.index(row)]
            field = field - np.median(field) * (len(field) > 5)  # the reference is no part of it
            values = (field / (field[np.abs(field).argmax()] or 1.0)).round(2).tolist()
            by_electrode = dict(zip(spatial.columns, values, strict=True))
            patterns.append({"direction": direction, "band_hz": band_hz, "values": by_electrode})
    return patterns
