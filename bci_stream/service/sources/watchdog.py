"""Judging a live stream by when its samples arrive. Nothing here trusts the stream's own time stamps."""

from collections import deque
from itertools import pairwise
from typing import Final

_BURST_S: Final = 0.1  # arrivals this close together are one chunk
_LONGEST_CHUNK_S: Final = 4.0
_RATE_WINDOW_S: Final = 10.0
_RATE_AFTER_S: Final = 2.0
_RATE_TOLERANCE: Final = 0.05
_PARTS: Final = 4
_USUAL_RATES_HZ: Final = (100, 125, 128, 160, 200, 250, 256, 300, 500, 512, 1000, 1024, 2000, 2048, 4000, 4096, 5000)


def likely_rate_hz(measured_hz: float) -> int:
    usual = min(_USUAL_RATES_HZ, key=lambda rate: abs(rate - measured_hz))
    return usual if abs(usual / measured_hz - 1) < 0.02 else round(measured_hz)


class Watchdog:
    def __init__(self, rate_hz: float, stall_s: float) -> None:
        self._rate_hz, self._stall_s = rate_hz, stall_s
        self._count = 0
        self._bursts: deque[tuple[float, int, int]] = deque()  # when each began, and the samples and losses before it
        self._previous_burst = 0
        self.last_arrival: float | None = None

    def arrived(self, samples: int, now: float, lost_so_far: int = 0) -> None:
        bursts = self._bursts
        if not bursts or now - bursts[-1][0] > _BURST_S:
            self._previous_burst = self._count - bursts[-1][1] if bursts else 0
            bursts.append((now, self._count, lost_so_far))
            while len(bursts) > 2 * _PARTS and now - bursts[0][0] > _RATE_WINDOW_S:
                bursts.popleft()
        self._count += samples
        self.last_arrival = now

    def forget(self) -> None:
        """After a stall or a catch-up, the arrivals so far say nothing of the rate or the chunk size."""
        self._bursts.clear()

    def is_stalled(self, now: float) -> bool:
        """A source that sends long chunks is allowed the silence between them."""
        if self.last_arrival is None:
            return False
        burst = max(self._previous_burst, self._count - self._bursts[-1][1]) if self._bursts else 0
        return now - self.last_arrival > max(self._stall_s, min(_LONGEST_CHUNK_S, burst / self._rate_hz) * 1.25 + 0.15)

    def measured_rate_hz(self) -> float | None:
        """Samples that are known to be lost count too, as the amplifier took them."""
        points = self._points(with_losses=True)
        if not points:
            return None
        half = len(points) // 2
        rates = sorted(_rate_hz(early, late) for early, late in zip(points, points[half:], strict=False))
        return rates[len(rates) // 2]

    def is_off_rate(self) -> bool | None:
        """None while it cannot be told. A wrong rate shows throughout, and a delay or a loss only in a part."""
        measured = self.measured_rate_hz()
        if measured is None:
            return None
        error = measured / self._rate_hz - 1
        if abs(error) < 0.8 * _RATE_TOLERANCE:
            return False
        jitter = 0.2 / (self._bursts[-1][0] - self._bursts[1][0])
        if abs(error) < _RATE_TOLERANCE + (jitter if jitter > 0.025 else 0.0):
            return None
        for points in (self._points(with_losses=True), self._points(with_losses=False)):
            edges = [points[round(part * (len(points) - 1) / _PARTS)] for part in range(_PARTS + 1)]
            if any((_rate_hz(*ends) / self._rate_hz - 1) / error < 0.4 for ends in pairwise(edges)):
                return None
        return True

    def _points(self, with_losses: bool) -> list[tuple[float, int]]:
        # The first burst is left out, as it may hold whatever the source had waiting.
        points = [(time, count + with_losses * lost) for time, count, lost in self._bursts][1:]
        return points if len(points) > _PARTS and points[-1][0] - points[0][0] >= _RATE_AFTER_S else []


def _rate_hz(early: tuple[float, int], late: tuple[float, int]) -> float:
    return (late[1] - early[1]) / (late[0] - early[0])
