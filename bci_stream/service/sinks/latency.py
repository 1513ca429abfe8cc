"""Latency percentiles, of the last half minute and of the whole session, in constant memory."""

import math
from collections import Counter, deque
from typing import Final

import numpy as np

from bci_stream.protocol import Latency

_RECENT: Final = 750
_BINS_PER_E: Final = 100  # 1% wide
_BELIEVABLE_S: Final = (-0.002, 60.0)  # beyond this, the stamps are not on LSL's clock


class LatencyMeter:
    def __init__(self, step_s: float) -> None:
        self._step_s = step_s
        self._recent: deque[float] = deque(maxlen=_RECENT)
        self._histogram: Counter[int] = Counter()
        self._believable = False
        self.late_frames = 0

    def add(self, latency_s: float) -> None:
        self._believable = _BELIEVABLE_S[0] < latency_s < _BELIEVABLE_S[1]
        if self._believable:
            latency_s = max(latency_s, 1e-6)
            self._recent.append(latency_s)
            self._histogram[round(math.log(latency_s) * _BINS_PER_E)] += 1
            self.late_frames += latency_s > self._step_s

    def recent(self) -> Latency | None:
        if not self._believable:
            return None
        ordered = sorted(self._recent)
        return _latency([ordered[int(share * (len(ordered) - 1))] for share in (0.5, 0.95, 0.99)])

    def overall(self) -> Latency | None:
        if not self._histogram:
            return None
        bins = sorted(self._histogram)
        counts = np.cumsum([self._histogram[key] for key in bins])
        places = np.searchsorted(counts, np.array([0.5, 0.95, 0.99]) * counts[-1])
        return _latency([math.exp(bins[place] / _BINS_PER_E) for place in places])


def _latency(seconds: list[float]) -> Latency:
    median, p95, p99 = (round(1000 * value, 3) for value in seconds)
    return {"median_ms": median, "p95_ms": p95, "p99_ms": p99}
