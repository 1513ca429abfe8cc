"""Telling lost samples from jitter by their time stamps.

A late stamp alone proves nothing. After jitter the next ones are back on their line, and after a loss they stay late.
"""

import math
from enum import Enum, auto
from typing import Final

import numpy as np

from bci_stream.messages import Floats

LEAP_S: Final = 1.0  # a larger step with no silence to match is the clock's doing
DELIVERIES_TO_TELL: Final = 5
_LEAST_LOSS_S: Final = 0.03
_BURST_S: Final = 0.005  # blocks that arrive this close together are one delivery
_LASTING_S: Final = 0.12
_DELIVERIES: Final = 150  # that the line is fitted to
_LEAST_DELIVERIES: Final = 8
_RECENT_DELIVERIES: Final = 30


class Verdict(Enum):
    ON_TIME = auto()
    IN_DOUBT = auto()
    LOST = auto()


class StampLine:
    """The line that the recent stamps follow, in whatever unit they have, and their scatter around it."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._seen: list[tuple[float, int, float]] = []  # each delivery's arrival, sample count and last stamp
        self._doubted: list[tuple[float, float]] = []  # each delivery's arrival and lateness
        self._origin, self._period = math.nan, 1 / rate_hz
        self._scatter_s = self._tolerance_s = 0.0
        self.spacing_s = 0.0  # the longer of the usual waits between deliveries
        self.lost_s = 0.0  # at the latest verdict of LOST

    def forget(self) -> None:
        self._seen.clear()
        self._doubted.clear()
        self._origin = math.nan

    def judge(self, count: int, stamp: float, now: float) -> Verdict:
        """`stamp` is that of sample number `count`, which arrived `now`."""
        late_s = self._lateness_s(count, stamp)
        if self._doubted or abs(late_s) > self._tolerance_s:
            verdict = self._weigh(late_s, now)
            if verdict is not Verdict.ON_TIME:
                return verdict
        if self._seen and now - self._seen[-1][0] < _BURST_S:
            now = self._seen.pop()[0]
        if math.isfinite(stamp):
            self._seen.append((now, count, stamp))
        return Verdict.ON_TIME

    def refit(self) -> None:
        """Too slow for the way to a command, and needed only a few times a second."""
        del self._seen[:-_DELIVERIES]
        if len(self._seen) < _LEAST_DELIVERIES or self._doubted:
            return
        arrivals, counts, stamps = np.array(self._seen).T
        half = len(counts) // 2
        period = _median((stamps[half:] - stamps[:-half]) / (counts[half:] - counts[:-half]))
        if not 1e-12 < period < 1e12:  # the stamps stand still, or are no times
            self.forget()
            return
        scatter, nominal_scatter = _scatter(stamps - period * counts), _scatter(stamps - counts / self._rate_hz)
        # A slope from a few jittered stamps is worse than the declared one.
        if nominal_scatter < (1.2 + 60 / len(counts)) * scatter:
            period, scatter = 1 / self._rate_hz, nominal_scatter
        self._period = period
        self._origin = _median((stamps - period * counts)[-_RECENT_DELIVERIES:])
        self._scatter_s = scatter / period / self._rate_hz * (1 + 20 / len(counts))  # few stamps understate it
        self._tolerance_s = max(_LEAST_LOSS_S, 2.5 * self._scatter_s)
        self.spacing_s = float(np.sort(np.diff(arrivals))[int(0.8 * (len(arrivals) - 1))])

    def _lateness_s(self, count: int, stamp: float) -> float:
        """NaN until there is a line."""
        return ((stamp - self._origin) / self._period - count) / self._rate_hz

    def _weigh(self, late_s: float, now: float) -> Verdict:
        doubted = self._doubted
        is_leap = late_s > LEAP_S and late_s > 2 * (now - self._seen[-1][0])
        if is_leap or late_s < -2 * self._tolerance_s:
            self.forget()
        if is_leap or not late_s > 0.8 * self._tolerance_s:
            doubted.clear()
            return Verdict.ON_TIME
        if doubted and now - doubted[-1][0] < _BURST_S:
            now = doubted.pop()[0]
        doubted.append((now, late_s))
        earlier = [late for arrival, late in doubted if now - arrival >= _LASTING_S]
        if len(doubted) < DELIVERIES_TO_TELL or not earlier or earlier[-1] - late_s > 0.01 + 3 * self._scatter_s:
            return Verdict.IN_DOUBT  # too early to tell, or a backlog is being sent
        return self._settle()

    def _settle(self) -> Verdict:
        before_s = _median(np.array([self._lateness_s(count, stamp) for _, count, stamp in self._seen[-5:]]))
        self.lost_s = _median(np.array([late for _, late in self._doubted[-4:]])) - before_s
        self._doubted.clear()
        if self.lost_s < 0.8 * self._tolerance_s:  # they crept away, so it is the line that was wrong
            self.forget()
            return Verdict.ON_TIME
        shift = self.lost_s * self._rate_hz * self._period
        self._seen = [(arrival, count, stamp + shift) for arrival, count, stamp in self._seen]
        self._origin += shift
        return Verdict.LOST


def _median(values: Floats) -> float:
    return float(np.sort(values)[len(values) // 2])


def _scatter(values: Floats) -> float:
    """A standard deviation that a few outliers do not raise, and that heeds a late tail."""
    ordered = np.sort(values)
    low, middle, high, tail = (float(ordered[round(share * (len(ordered) - 1))]) for share in (0.25, 0.5, 0.75, 0.9))
    return max((high - low) / 1.35, (tail - middle) / 1.28)
