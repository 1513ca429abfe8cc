"""Samples that never reached a text recording, from its packet counter and its times."""

from typing import Final

import numpy as np

from bci_stream.files.readers.text.body import Body
from bci_stream.files.spool import Spool
from bci_stream.files.timing import Timeline

_SAME_LOSS_S: Final = 1.0  # a packet can arrive this long after it was sampled


def lost_samples(body: Body, timeline: Timeline | None, rate_hz: float) -> dict[int, float]:
    """The length of each break, by the first sample after it."""
    counted, cycle = _lost_by_counter(body.counter)
    if timeline is None:
        return dict.fromkeys(body.restarts, 0.0) | counted
    timed = {sample: max(lost, 0) for sample, lost in timeline.jumps.items()}
    if not body.layout.stamps_arrivals:
        counts_packets = any("count" in body.columns[index].label.lower() for index in body.places("counter")[:1])
        return (counted if counts_packets else {}) | timed  # an index may start again with each trial
    # The counter is exact, but blind to a loss of whole cycles.
    for sample, lost in timed.items():
        near = [place for place in counted if abs(place - sample) <= _SAME_LOSS_S * rate_hz]
        cycles = round((lost - sum(counted[place] for place in near)) / cycle) if cycle else 0
        if not cycle and not near and lost > _SAME_LOSS_S * rate_hz / 10:
            counted[sample] = lost
        elif cycles > 0:
            place = min(near, key=lambda place: abs(place - sample), default=sample)
            counted[place] = counted.get(place, 0) + cycles * cycle
    return counted


def _lost_by_counter(counter: Spool) -> tuple[dict[int, float], float]:
    """The losses, and the samples in one cycle of a counter that starts again from its lowest value, or else 0."""
    if len(counter) < 2 or not all((np.abs(piece) < 1e15).all() for _, piece in counter.pieces()):
        return {}, 0
    opening = next(counter.pieces())[1]
    rises = np.diff(opening)
    if 2 * (rises > 0).sum() <= (rises != 0).sum():
        return {}, 0
    step = float(np.median(rises[rises > 0]))
    per_step = round(len(rises) / (rises != 0).sum())  # the samples of one packet may share a count
    lowest = min(float(piece.min()) for _, piece in counter.pieces())
    span = max(float(piece.max()) for _, piece in counter.pieces()) - lowest + step
    # OpenBCI's Ganglion goes from 0 to 101 in every cycle.
    after_lowest = rises[(opening[:-1] == lowest) & (rises != 0)]
    first_rise = float(np.median(after_lowest)) if len(after_lowest) > 2 else step
    losses: dict[int, float] = {}
    wraps = False
    for first, piece in counter.pieces(overlap=1):
        rises = np.diff(piece)
        wraps |= bool((rises < 0).any())
        lost = (rises % span - np.where(piece[:-1] == lowest, first_rise, step)) / step
        losses |= {first + int(index) + 1: float(lost[index] * per_step) for index in np.flatnonzero(lost >= 0.5)}
    return losses, (span - first_rise + step) / step * per_step * wraps
