"""Judging a live stream by when its samples arrive. Nothing here trusts the stream's own time stamps."""

from collections import deque
from typing import Final

_BURST_S: Final = 0.1  # arrivals this close together are one chunk
_LONGEST_CHUNK_S: Final = 4.0
_RATE_WINDOW_S: Final = 10.0
_RATE_AFTER_S: Final = 2.0
_RATE_TOLERANCE: Final = 0.05


class Watchdog:
    def __init__(self, rate_hz: float, stall_s: float) -> None:
        self._rate_hz, self._stall_s = rate_hz, stall_s
        self._count = 0
        self._bursts: deque[tuple[float, int]] = deque()  # when each began, and the count before it
        self._previous_burst = 0
        self.last_arrival: float | None = None

    def arrived(self, samples: int, now: float) -> None:
        bursts = self._bursts
        if not bursts or now - bursts[-1][0] > _BURST_S:
            self._previous_burst = self._count - bursts[-1][1] if bursts else 0
            bursts.append((now, self._count))
            while len(bursts) > 4 and now - bursts[0][0] > _RATE_WINDOW_S:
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
        # The first burst is left out, as it may hold whatever the source had waiting.
        if len(self._bursts) < 3 or self._bursts[-1][0] - self._bursts[1][0] < _RATE_AFTER_S:
            return None
        (start, before), (end, after) = self._bursts[1], self._bursts[-1]
        return (after - before) / (end - start)

    def is_off_rate(self) -> bool:
        measured = self.measured_rate_hz()
        if measured is None:
            return False
        jitter = 0.2 / (self._bursts[-1][0] - self._bursts[1][0])
        return abs(measured / self._rate_hz - 1) > _RATE_TOLERANCE + jitter
