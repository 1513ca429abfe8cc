"""Recognising the channel in which an amplifier numbers its samples or packets, and reading losses from it."""

import math
from typing import Any, Final, Self

import numpy as np
from numpy.typing import NDArray

_STEPS: Final = (1, 2)  # an OpenBCI Cyton with a Daisy counts in twos
_LEAST_STEPS: Final = 12
_LONGEST_PACKET: Final = 64  # samples; a channel that counts more slowly is a clock or a trial number
_REGULAR_SHARE: Final = 0.85


class SampleCounter:
    """The value rises by `step` once in `packet` samples, and may wrap around."""

    def __init__(self, column: int, step: int, packet: int, seen: NDArray[Any]) -> None:
        self.column, self._step, self._packet = column, step, packet
        self._highest = float(seen.max())
        self._lowest = float(seen.min()) if (np.diff(seen) < 0).any() else None  # known once it has wrapped
        self._last: float | None = float(seen[-1])

    @classmethod
    def find(cls, samples: NDArray[Any], columns: list[int]) -> Self | None:
        """The first of these columns that behaves as a counter, whatever it is called."""
        values = samples[:, columns].astype(np.float64)
        with np.errstate(invalid="ignore"):
            steps = np.diff(values, axis=0)
        changes = np.count_nonzero(steps, axis=0)
        for step in _STEPS:
            regular = np.count_nonzero(steps == step, axis=0)
            for index in np.flatnonzero((regular >= _LEAST_STEPS) & (regular >= _REGULAR_SHARE * changes)).tolist():
                runs = np.diff(np.flatnonzero(steps[:, index]))
                packet = int(np.median(runs))
                is_even = packet <= _LONGEST_PACKET and np.mean(runs == packet) >= _REGULAR_SHARE
                if is_even and np.isfinite(values[:, index]).all():
                    return cls(columns[index], step, packet, values[:, index])
        return None

    def forget(self) -> None:
        """After a stall, the counter may go on from anywhere."""
        self._last = None

    def is_exhausted(self, number_type: np.dtype[Any]) -> bool:
        """Past this, the type cannot hold every whole number."""
        return number_type == np.float32 and self._highest >= 2**24 - 2**14

    def skips(self, samples: NDArray[Any]) -> list[tuple[int, int]]:
        """The index of each sample before which some are missing, and how many."""
        last, newest = self._last, samples.item(-1, self.column)
        if last is not None and self._packet == 1 and newest == last + self._step * len(samples):
            self._last, self._highest = newest, max(self._highest, newest)
            return []
        skips = []
        for index, value in enumerate(samples[:, self.column].tolist()):
            if value == last or not abs(value) < 2**53:
                continue
            if last is not None and (missing := self._missing_between(last, value)) > 0:
                skips.append((index, missing * self._packet))
            last, self._highest = value, max(self._highest, value)
        self._last = last
        return skips

    def _missing_between(self, last: float, value: float) -> int:
        if value > last:
            return round((value - last) / self._step) - 1
        if self._lowest is None:  # counters begin at 0 or 1, or at their type's least value
            self._lowest = min(value, 1.0) if value >= 0 else -(2.0 ** math.ceil(math.log2(-value)))
        missing = (self._highest - last + max(0.0, value - self._lowest)) / self._step
        self._lowest = min(self._lowest, value)
        return round(missing)
