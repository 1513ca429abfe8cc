"""Which stretches of a signal are analysed, and which are the baseline that they are compared with."""

import heapq
import logging
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Final

import numpy as np

from bci_stream.errors import BciStreamError, listing, suggest
from bci_stream.mapping.eeg import Eeg
from bci_stream.messages import Block, Floats
from bci_stream.protocol import Pair

logger = logging.getLogger(__name__)

RESULT_VERSION: Final = 1
MAX_WINDOW_S: Final = 120.0
_DEFAULT_WINDOW_S: Final = 1.0


@dataclass(frozen=True)
class Contrast:
    """Without `events` the whole file is analysed. A baseline window without markers of its own follows the events."""

    events: tuple[str, ...] = ()
    window_s: Pair | None = None
    baseline: tuple[str, ...] = ()
    baseline_window_s: Pair | None = None


@dataclass(frozen=True)
class Epoch:
    """Average-referenced samples. `offset` is where they lie in the selection's span: 0 for an event's epoch."""

    samples: Floats
    offset: int
    is_baseline: bool


@dataclass(frozen=True)
class _Cuts:
    starts: Sequence[int]
    length: int
    window_s: Pair

    def spans(self, eeg: Eeg, is_baseline: bool) -> Iterator[tuple[int, int, bool]]:
        inside = range(eeg.sample_count - self.length + 1)
        return ((start, self.length, is_baseline) for start in self.starts if start in inside)


class Selection:
    """One pass over the signal yields its epochs. Time runs over `span` samples from `start_s`."""

    def __init__(self, eeg: Eeg, contrast: Contrast, piece_s: float, rest: Eeg | None = None) -> None:
        """A file without events, like the resting file `rest`, is cut into pieces of `piece_s`."""
        self.eeg, self.contrast, self._rest, self._piece_s = eeg, contrast, rest, piece_s
        self._baseline = None
        if contrast.events:
            self._events = _around_markers(eeg, contrast.events, contrast.window_s)
            self.span = self._events.length
        else:
            self._events = _in_pieces(eeg, piece_s)
            self.span = self._events.length * len(self._events.starts)
        if contrast.baseline or contrast.baseline_window_s:
            window_s = contrast.baseline_window_s or contrast.window_s
            self._baseline = _around_markers(eeg, contrast.baseline or contrast.events, window_s)
        if rest is not None and (rest.labels, rest.rate_hz) != (eeg.labels, eeg.rate_hz):
            differing = ", ".join(sorted({*rest.labels} ^ {*eeg.labels})) or "none"
            raise BciStreamError(
                f"The baseline {rest.name} ({rest.rate_hz:g} Hz) must have the rate and electrodes of {eeg.name} "
                f"({eeg.rate_hz:g} Hz). Electrodes in only one of them: {differing}. Leave those out with "
                "--set input.exclude=A,B."
            )
        self.start_s = self._events.window_s[0]
        self.epoch_length = self._events.length
        self.has_baseline = self._baseline is not None or rest is not None
        self.used = self.baseline_used = self.rejected = 0

    def epochs(self, only_baseline: bool = False) -> Iterator[Epoch]:
        """Those that lie inside the file and have no bad sample, in no particular order."""
        self.used = self.baseline_used = 0
        wanted = {False: None if only_baseline else self._events, True: self._baseline}
        passes = [(self.eeg, {is_baseline: cuts for is_baseline, cuts in wanted.items() if cuts})]
        if self._rest:
            passes.append((self._rest, {True: _in_pieces(self._rest, self._piece_s)}))
        for eeg, kinds in passes:
            spans = heapq.merge(*(cuts.spans(eeg, is_baseline) for is_baseline, cuts in kinds.items()))
            for start, is_baseline, samples in _cut(eeg, spans):
                self.used += not is_baseline
                self.baseline_used += is_baseline
                centred = samples - samples.mean(axis=1, keepdims=True)
                yield Epoch(centred, 0 if self.contrast.events else start, is_baseline)
        planned = sum(len(cuts.starts) for _, kinds in passes for cuts in kinds.values())
        self.rejected = planned - self.used - self.baseline_used
        suspects = dict.fromkeys(label for eeg, _ in passes for label in eeg.suspects())
        advice = f" Bad samples are mostly on {listing(suspects)}: see input.exclude and input.limit_uv." * bool(
            suspects
        )
        has_events = self.used or only_baseline
        if not has_events or (self.has_baseline and not self.baseline_used):
            lacking = "baseline " if has_events else ""
            raise BciStreamError(
                f"No {lacking}epoch of {self.eeg.name} is usable: each has flat, missing or railed samples, or "
                f"reaches beyond the file.{advice or ' Check the window and the file.'}"
            )
        if self.rejected > 0.2 * planned:
            logger.warning("Left out %d of %d epochs, as bad or beyond the file.%s", self.rejected, planned, advice)

    def average(self) -> Floats:
        """The mean of the events' epochs, less each electrode's mean over the baseline."""
        total = np.zeros((self.span, len(self.eeg.labels)))
        level = np.zeros(len(self.eeg.labels))
        for epoch in self.epochs():
            if epoch.is_baseline:
                level += epoch.samples.mean(axis=0)
            else:
                total += epoch.samples
        return total / self.used - level / max(1, self.baseline_used)

    def baseline_level(self) -> Floats:
        """Each electrode's mean over the baseline, and zeros if there is none."""
        level = np.zeros(len(self.eeg.labels))
        for epoch in self.epochs(only_baseline=True) if self.has_baseline else ():
            level += epoch.samples.mean(axis=0)
        return level / max(1, self.baseline_used)

    def describe(self) -> str:
        """A sentence on what was analysed."""
        contrast = self.contrast
        text = f"The whole file, {self.eeg.sample_count / self.eeg.rate_hz:.1f} s"
        if contrast.events:
            text = f"{self.used} epochs of {' and '.join(contrast.events)} ({_seconds(self._events.window_s)})"
        if self._rest:
            text += f", against the whole of {self._rest.name}"
        elif self._baseline:
            markers = " and ".join(contrast.baseline or contrast.events)
            text += f", against {self.baseline_used} baseline epochs of {markers} ({_seconds(self._baseline.window_s)})"
        return f"{text}; {len(self.eeg.labels)} electrodes."

    def notes(self) -> list[str]:
        unit = "epochs" if self.contrast.events else "pieces"
        rejected = f"Left out {self.rejected} of the {unit}, for bad samples or for reaching beyond the file."
        return [*self.eeg.notes, *([rejected] if self.rejected else [])]

    def document(self, kind: str) -> dict[str, Any]:
        """The fields with which every JSON result starts."""
        baseline = {
            "file": self._rest.name if self._rest else None,
            "events": list(self.contrast.baseline or self.contrast.events) if self._baseline else [],
            "window_s": self._baseline.window_s if self._baseline else None,
            "epochs": self.baseline_used,
        }
        return {
            "kind": kind,
            "version": RESULT_VERSION,
            "file": self.eeg.name,
            "electrodes": list(self.eeg.labels),
            "events": list(self.contrast.events),
            "window_s": self._events.window_s if self.contrast.events else None,
            "epochs": self.used if self.contrast.events else None,
            "baseline": baseline if self.has_baseline else None,
            "notes": self.notes(),
        }


def _seconds(window_s: Pair) -> str:
    return f"{window_s[0]:.3g} to {window_s[1]:.3g} s"


def _in_pieces(eeg: Eeg, piece_s: float) -> _Cuts:
    length = max(1, min(round(piece_s * eeg.rate_hz), eeg.sample_count))
    return _Cuts(range(0, eeg.sample_count - length + 1, length), length, (0.0, length / eeg.rate_hz))


def _around_markers(eeg: Eeg, labels: Sequence[str], window_s: Pair | None) -> _Cuts:
    known = sorted({marker.label for marker in eeg.markers})
    for label in labels:
        if label not in known:
            advice = suggest(label, known) if known else "It has no events: analyse the whole of it."
            raise BciStreamError(f"{eeg.name} has no event {label!r}. {advice}")
    markers = [marker for marker in eeg.markers if marker.label in labels]
    if window_s is None:
        length = float(np.median([marker.length for marker in markers]))
        window_s = (0.0, min(length / eeg.rate_hz, MAX_WINDOW_S) if length > 1 else _DEFAULT_WINDOW_S)
    first, last = (round(edge * eeg.rate_hz) for edge in window_s)
    if last <= first:
        raise BciStreamError(f"The window {_seconds(window_s)} holds no sample at {eeg.rate_hz:g} Hz. Make it longer.")
    starts = sorted(int(marker.sample) + first for marker in markers)
    return _Cuts(starts, last - first, (first / eeg.rate_hz, last / eeg.rate_hz))


def _cut(eeg: Eeg, spans: Iterator[tuple[int, int, bool]]) -> Iterator[tuple[int, bool, Floats]]:
    """Spans come in order of their start. Only the blocks that the next one can touch are held."""
    held: deque[Block] = deque()
    blocks, read = eeg.blocks(), 0
    for start, length, is_baseline in spans:
        while read < start + length:
            if (block := next(blocks, None)) is None:
                return
            held.append(block)
            read = block.first + len(block.samples)
            while held and held[0].first + len(held[0].samples) <= start:
                held.popleft()
        parts = [(part, slice(max(0, start - part.first), max(0, start + length - part.first))) for part in held]
        if not any(part.faults[inside].any() for part, inside in parts):
            yield start, is_baseline, np.concatenate([part.samples[inside] for part, inside in parts])
    deque(blocks, maxlen=0)  # a wrong unit in a short file is reported at its end
