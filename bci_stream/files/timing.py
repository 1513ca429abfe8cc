"""Breaks in a signal and the places of its events, found from time stamps that jitter."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Final, Protocol

import numpy as np
from numpy.typing import NDArray

from bci_stream.messages import Floats

_WINDOW_S: Final = 2.0  # longer than any chunk that shares one stamp
_LEAST_GAP_S: Final = 0.005
_SURE_GAP_S: Final = 0.5
_LEAST_PERIOD: Final = 1e-9
_JITTER_MARGIN: Final = 12
_NEAR_S: Final = 0.1
_PIECE: Final = 2**16  # stamps that are worked on at once


class Stamps(Protocol):
    """An array, or one that is kept on disk."""

    def __len__(self) -> int: ...

    def __getitem__(self, rows: slice, /) -> Floats: ...


@dataclass(frozen=True)
class Timeline:
    """Straight lines through the stamps of each unbroken part. `period` is in the stamps' own unit."""

    period: float
    firsts: NDArray[np.intp]
    counts: NDArray[np.intp]
    starts: Floats
    periods: Floats

    @property
    def jumps(self) -> dict[int, float]:
        """The samples that are missing before each part. It is negative where the clock went back."""
        ends = self.starts + self.counts * self.periods
        return dict(zip(self.firsts[1:].tolist(), ((self.starts[1:] - ends[:-1]) / self.period).tolist(), strict=True))

    def sample_at(self, stamp: float) -> int:
        """The nearest sample; within a break, the first after it; before the first sample, a negative number."""
        places = np.rint((stamp - self.starts) / self.periods)
        not_past = np.flatnonzero(places < self.counts)
        inside = not_past[places[not_past] >= 0]
        if inside.size:
            return int(self.firsts[inside[0]] + places[inside[0]])
        if not_past.size:
            return int(self.firsts[not_past[0]]) if not_past[0] else -1
        return int(self.firsts[-1] + self.counts[-1]) if places[-1] == self.counts[-1] else -1


def nearest_samples(stamps: Iterable[Floats], arrivals: Sequence[int], times: Sequence[float], reach: int) -> list[int]:
    """For events that arrived at these samples, in order, the samples whose stamps are nearest to their times.

    An event with no stamp near its time, within `reach` samples, is on another clock and stays where it arrived.
    """
    places, errors, first = list(arrivals), [_NEAR_S] * len(arrivals), 0
    for block in stamps:
        end = first + len(block)
        earliest, latest = float(np.fmin.reduce(block, initial=np.inf)), float(np.fmax.reduce(block, initial=-np.inf))
        for event in range(bisect_left(arrivals, first - reach), bisect_left(arrivals, end + reach)):
            if earliest - _NEAR_S < times[event] < latest + _NEAR_S:
                with np.errstate(all="ignore"):
                    distances = np.fmin(np.abs(block - times[event]), np.inf)  # NaN becomes infinity
                if distances.min() < errors[event]:
                    places[event], errors[event] = first + int(distances.argmin()), float(distances.min())
        first = end
    return places


def typical_period(stamps: Stamps, lag: int) -> float:
    """The step from one sample to the next, measured across `lag` samples so that jitter and breaks drop out."""
    periods = []
    for first, stop in _pieces(0, len(stamps)) if len(stamps) > 1 else ():
        piece, apart = stamps[first:stop], max(min(lag, (stop - first) // 4), 1)
        periods.append(np.median(piece[apart:] - piece[:-apart]) / apart)
    return float(np.median(periods or 0.0))


def fit_timeline(stamps: Stamps, rate_hz: float) -> Timeline:
    """Stamps must be finite. A break is a step that lasts: after mere jitter, later stamps are back on the line."""
    count = len(stamps)
    window = max(min(round(_WINDOW_S * rate_hz), count, _PIECE), 8)
    period = typical_period(stamps, window // 4)
    if period < _LEAST_PERIOD:
        period = typical_period(stamps, count)
    if period < _LEAST_PERIOD:  # the clock stands still
        return Timeline(1 / rate_hz, np.array([0]), np.array([count]), stamps[:1], np.array([1 / rate_hz]))
    for _ in range(2):  # the second pass has the period of whole parts, which chunked stamps cannot mislead
        edges = [0]
        for first, stop in _pieces(0, count):
            start = max(first - 3 * window, 0)  # a step is judged by the stamps on both sides of it
            found = _steps(stamps[start : stop + 3 * window], period, window, rate_hz)
            edges += [start + index for index in found if first <= start + index < stop]
        edges.append(count)
        lines = [_line(stamps, first, stop, period, 2 * window) for first, stop in pairwise(edges)]
        period = lines[int(np.argmax(np.diff(edges)))][1]
    starts, periods = np.array(lines).T
    return Timeline(period, np.array(edges[:-1]), np.diff(edges), starts, periods)


def _pieces(first: int, stop: int) -> Iterator[tuple[int, int]]:
    """Of equal length, so that none is too short to judge."""
    edges = np.linspace(first, stop, math.ceil((stop - first) / _PIECE) + 1).round().astype(int).tolist()
    return pairwise(edges)


def _steps(stamps: Floats, period: float, window: int, rate_hz: float) -> list[int]:
    from scipy.ndimage import minimum_filter1d

    if len(stamps) < 2:
        return []
    # How late each stamp is, in samples. Transport only delays, so the least lateness nearby is the true one.
    late = (stamps - stamps[0]) / period - np.arange(len(stamps))
    before = minimum_filter1d(late, window, mode="nearest", origin=(window - 1) // 2)[:-1]
    after = minimum_filter1d(late, window, mode="nearest", origin=-(window // 2))[1:]
    lasting, sudden = after - before, np.diff(late)
    jitter = min(float(np.median(np.abs(lasting))), float(np.quantile(np.abs(sudden), 0.999)))
    least = max(0.6 + _LEAST_GAP_S * rate_hz * (jitter > 0.01), min(_JITTER_MARGIN * jitter, _SURE_GAP_S * rate_hz))
    forward = (lasting > least) & (sudden > np.maximum(least, lasting / 2))
    # Just before a break or the end, too few stamps follow to show that a step lasts, so its size must tell.
    found = np.flatnonzero(forward)
    crowded = found[np.diff(found, append=len(stamps)) < window]
    forward[crowded] = sudden[crowded] > min(_JITTER_MARGIN * np.quantile(np.abs(sudden), 0.99), 2 * window)
    back = (sudden < -max(least, _SURE_GAP_S * rate_hz)) & (lasting < -least)
    firsts = [0]
    for index in np.flatnonzero(forward | back).tolist():
        # Just after a break, the stamps from before it would make any delay look lasting.
        if back[index] or after[index] - late[max(firsts[-1], index + 1 - window) : index + 1].min() > least:
            firsts.append(index + 1)
    return firsts[1:]


def _line(stamps: Stamps, first: int, stop: int, period: float, least_count: int) -> tuple[float, float]:
    """The first sample's time and the period. A short part keeps the given period."""
    count, origin = stop - first, float(stamps[first : first + 1][0])
    middle = (count - 1) / 2
    total = moment = 0.0
    for start, end in _pieces(first, stop):
        since = stamps[start:end] - origin
        total += float(since.sum())
        moment += float((np.arange(start, end) - first - middle) @ since)
    if count >= least_count and (slope := moment / (count * (count**2 - 1) / 12)) > period / 10:
        period = slope
    return origin + total / count - middle * period, period
