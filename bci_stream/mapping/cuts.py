"""Stretches of one run, cut out in a single pass."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Final, Literal, NamedTuple

import numpy as np
from scipy.signal import resample_poly

from bci_stream.errors import BciStreamError, suggest
from bci_stream.mapping.eeg import Eeg, is_artifact, is_measured
from bci_stream.messages import Block, Floats
from bci_stream.protocol import Pair

MAX_WINDOW_S: Final = 120.0
_DEFAULT_WINDOW_S: Final = 1.0

Cause = Literal["artifacts", "bad_samples", "beyond_file"]


class Span(NamedTuple):
    """In the run's own samples, apart from `wanted`, the length at the common rate."""

    start: int
    length: int
    is_baseline: bool
    onset: int
    wanted: int


@dataclass(frozen=True)
class Window:
    """Samples from a marker, at the rate that all runs are brought to."""

    first: int
    length: int
    rate_hz: float

    @classmethod
    def of(cls, window_s: Pair, rate_hz: float) -> "Window":
        first, last = (round(edge * rate_hz) for edge in window_s)
        if last <= first:
            raise BciStreamError(f"The window {seconds(window_s)} holds no sample at {rate_hz:g} Hz. Make it longer.")
        return cls(first, last - first, rate_hz)

    @property
    def edges_s(self) -> Pair:
        return self.first / self.rate_hz, (self.first + self.length) / self.rate_hz

    def around_markers(self, eeg: Eeg, labels: Sequence[str], is_baseline: bool) -> list[Span]:
        onsets = sorted(int(marker.sample) for marker in eeg.markers if marker.label in labels)
        return self._spans(eeg, onsets, is_baseline)

    def in_pieces(self, eeg: Eeg, is_baseline: bool, most: int | None = None) -> list[Span]:
        """End to end through the run, or `most` of those pieces, evenly spread."""
        length = self._own_length(eeg)
        starts = range(0, eeg.sample_count - length + 1, length)
        return self._spans(eeg, starts[:: 1 + (len(starts) - 1) // most if most and starts else 1], is_baseline)

    def _own_length(self, eeg: Eeg) -> int:
        return int(self.length * eeg.rate_hz / self.rate_hz + 1e-6)

    def _spans(self, eeg: Eeg, onsets: Iterable[int], is_baseline: bool) -> list[Span]:
        first, length = round(self.first * eeg.rate_hz / self.rate_hz), self._own_length(eeg)
        return [Span(onset + first, length, is_baseline, onset, self.length) for onset in onsets]


def seconds(window_s: Pair) -> str:
    return f"{window_s[0]:.3g} to {window_s[1]:.3g} s"


def usual_window_s(runs: Sequence[Eeg], labels: Sequence[str]) -> Pair:
    """The markers' median duration, or a second if they have none."""
    found = [(marker.length, run.rate_hz) for run in runs for marker in run.markers if marker.label in labels]
    if np.median([length for length, _ in found]) <= 1:
        return 0.0, _DEFAULT_WINDOW_S
    return 0.0, min(float(np.median([length / rate_hz for length, rate_hz in found])), MAX_WINDOW_S)


def check_events(runs: Sequence[Eeg], labels: Sequence[str], name: str) -> None:
    known = sorted({marker.label for run in runs for marker in run.markers})
    for label in labels:
        if label not in known:
            advice = suggest(label, known) if known else "It has no events: analyse the whole of it."
            raise BciStreamError(f"{name} has no event {label!r}. {advice}")


def cut(eeg: Eeg, spans: Iterable[Span], rate_hz: float) -> Iterator[tuple[Span, Floats | Cause, float]]:
    """Each span's samples at `rate_hz` or why it has none, and the share of it that is marked as an artifact.

    Only the blocks that the next span can touch are held.
    """
    held: deque[Block] = deque()
    blocks, read = eeg.blocks(), 0
    for span in sorted(spans):
        start, stop = span.start, span.start + span.length
        while read < stop <= eeg.sample_count and (block := next(blocks, None)):
            held.append(block)
            read = block.first + len(block.samples)
            while held and held[0].first + len(held[0].samples) <= start:
                held.popleft()
        if start < 0 or read < stop:
            yield span, "beyond_file", 0.0
            continue
        parts = [(part, slice(max(0, start - part.first), max(0, stop - part.first))) for part in held]
        faults = np.concatenate([part.faults[inside] for part, inside in parts])
        if not is_measured(faults).all():
            yield span, "bad_samples", 0.0
            continue
        samples = np.concatenate([part.samples[inside] for part, inside in parts])
        if eeg.rate_hz != rate_hz:
            samples = _resampled(samples, rate_hz / eeg.rate_hz, span.wanted)
        yield span, samples, float(is_artifact(faults).mean())
    deque(blocks, maxlen=0)  # a wrong unit in a short file is reported at its end


def _resampled(samples: Floats, ratio: float, length: int) -> Floats:
    step = Fraction(ratio).limit_denominator(1000)
    mean = samples.mean(axis=0)
    fewer = resample_poly(samples - mean, step.numerator, step.denominator, axis=0, padtype="edge")[:length] + mean
    return np.pad(fewer, ((0, length - len(fewer)), (0, 0)), "edge")
