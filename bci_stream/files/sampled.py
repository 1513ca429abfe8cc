"""What the readers of other programs' files share: random access to samples, limits, and runs of trigger values."""

import math
import re
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from bci_stream.errors import BciStreamError
from bci_stream.files.base import EegFile, Marker
from bci_stream.limits import MAX_INPUT_CHANNELS
from bci_stream.messages import RawBlock, SourceInfo

TRIGGER: Final = "stim"  # the type of a channel that holds event codes
MAX_MARKERS: Final = 1_000_000
TRIGGER_NAMES: Final = re.compile(r"status|trig(ger)?s?|trg|sti ?\d+|stim|markers?|events?|MarkerValueInt", re.I)
_TYPE_PREFIX: Final = re.compile(r"(EEG|EOG|ECG|EKG|EMG|MEG|ERG|Resp|Temp|SaO2)(?![a-z])", re.I)
_BLOCK_VALUES: Final = 2**17
_BLOCK_S: Final = 10
_MAX_CODES: Final = 1024
GAP_LABEL: Final = "BAD boundary"  # MNE's name for a break, which exports use
_BREAKS: Final = frozenset({GAP_LABEL, "EDGE boundary", "boundary", "BAD_ACQ_SKIP", "BAD_disconnection"})
_SUMMED_TRIGGERS: Final = ("STI 014", "STI101")  # Neuromag's other trigger channels are the bits of these
_BIOSEMI_CODES: Final = 2**16  # the higher bits report the amplifier's state


class SampledFile(EegFile):
    """A file in which any span of samples can be read."""

    _lost: tuple[float, ...] = ()  # the length of each gap in samples, or 0 where the file does not tell
    least_block = 1  # spans start at multiples of this

    def __init__(self, path: Path, format_name: str, info: SourceInfo, sample_count: int) -> None:
        check_channel_count(path, len(info.labels))
        check_rate(path, info.rate_hz)
        if sample_count < 1:
            raise BciStreamError(f"{path} has a header but no samples. Check that it was recorded and copied in full.")
        self.path, self.format_name, self.info, self.sample_count = path, format_name, info, sample_count

    @abstractmethod
    def read(self, start: int, stop: int) -> NDArray[Any]:
        """Samples shaped (stop - start, channels)."""

    def spans(self) -> Iterator[tuple[int, int]]:
        step = min(_BLOCK_VALUES // len(self.info.labels), math.ceil(_BLOCK_S * self.info.rate_hz))
        step = math.ceil(step / self.least_block) * self.least_block
        return ((start, min(start + step, self.sample_count)) for start in range(0, self.sample_count, step))

    def blocks(self) -> Iterator[RawBlock]:
        gaps, lost_before = np.array(self.gaps), np.cumsum([0.0, *self._lost])
        for start, stop in self.spans():
            indices = np.arange(start, stop)
            places = indices + lost_before[np.searchsorted(gaps, indices, "right")]
            yield RawBlock(self.read(start, stop), places / self.info.rate_hz)

    def note(self, text: str) -> None:
        self.notes += (text,)

    def add_markers(self, markers: Iterable[Marker]) -> None:
        found = list(markers)
        inside = [marker for marker in found if 0 <= marker.sample <= self.sample_count]
        if len(inside) < len(found):
            self.note(f"Left out {len(found) - len(inside)} of its events, which lie outside its samples.")
        self.markers = tuple(sorted((*self.markers, *inside), key=lambda marker: marker.sample))

    def add_events(self, markers: Sequence[Marker], takes_triggers: bool = True) -> None:
        """Take the annotations, of which some mark breaks, and the trigger channels."""
        self.add_gaps({marker.sample: 0 for marker in markers if marker.label in _BREAKS})
        self.add_markers(marker for marker in markers if marker.label not in _BREAKS)
        channels = [index for index, kind in enumerate(self.info.types) if kind == TRIGGER and takes_triggers]
        channels = [index for index in channels if self.info.labels[index] in _SUMMED_TRIGGERS] or channels
        masked = [index for index in channels if self.info.labels[index] == "Status" or self.format_name == "BDF"]
        self.add_trigger_channels(channels, masked)

    def add_trigger_channels(self, channels: Sequence[int], with_status_bits: Sequence[int] = ()) -> None:
        runs = {index: Runs() for index in channels}
        for start, stop in self.spans() if channels else ():
            values = self.read(start, stop)
            for index, finder in runs.items():
                column = values[:, index]
                finder.feed(np.nan_to_num(column) % _BIOSEMI_CODES if index in with_status_bits else column)
        add_triggers(self, {self.info.labels[index]: finder for index, finder in runs.items()})

    def add_gaps(self, lost_by_sample: Mapping[int, float]) -> None:
        merged = {**lost_by_sample, **dict(zip(self.gaps, self._lost, strict=True))}
        self.gaps = tuple(sorted(sample for sample in merged if 0 < sample < self.sample_count))
        self._lost = tuple(merged[sample] for sample in self.gaps)


class Runs:
    """Finds the runs of equal values in a channel that is fed piece by piece.

    A channel with fractions, or with very many values, is a measurement and not a series of events.
    """

    def __init__(self) -> None:
        self.holds_events = True
        self._starts: list[int] = []
        self._values: list[int] = []
        self._codes: set[int] = set()
        self._count = 0

    def feed(self, values: NDArray[Any]) -> None:
        if not self.holds_events:
            return
        values = np.where(np.isfinite(values), values, 0)
        codes = np.rint(values)
        changes = np.flatnonzero(np.diff(codes, prepend=self._values[-1] if self._values else math.nan))
        found = [int(code) for code in codes[changes].tolist()]
        self._starts += (changes + self._count).tolist()
        self._values += found
        self._codes.update(found)
        self._count += len(values)
        if len(self._codes) > _MAX_CODES or len(self._starts) > MAX_MARKERS or np.abs(values - codes).max() > 0.1:
            self.holds_events, self._starts, self._values = False, [], []

    def markers(self, prefix: str = "", with_zero: bool = False) -> list[Marker]:
        labels = {code: f"{prefix}{code}" for code in self._codes if code or (with_zero and len(self._codes) > 1)}
        stops = [*self._starts[1:], self._count]
        return [
            Marker(start, labels[value], stop - start)
            for start, stop, value in zip(self._starts, stops, self._values, strict=False)
            if value in labels
        ]


def add_triggers(file: SampledFile, runs_by_label: Mapping[str, Runs]) -> None:
    """Markers for the non-zero runs, named by their code, with the channel's name too if several have any."""
    active = {label: runs for label, runs in runs_by_label.items() if runs.markers()}
    annotated = {(marker.sample, marker.label) for marker in file.markers}  # exports hold each event both ways
    for label, runs in runs_by_label.items():
        if label in active:
            markers = runs.markers(f"{label}=" if len(active) > 1 else "")
            file.add_markers(marker for marker in markers if (marker.sample, marker.label) not in annotated)
        elif not runs.holds_events:
            file.note(f"The trigger channel {label!r} varies like a signal, so no events were taken from it.")


def type_from_label(label: str) -> str:
    """For formats with no field for a channel's type."""
    if TRIGGER_NAMES.fullmatch(label):
        return TRIGGER
    prefix = _TYPE_PREFIX.match(label)
    return prefix[1].lower() if prefix else ""


def check_channel_count(path: Path, count: int) -> None:
    if not 1 <= count <= MAX_INPUT_CHANNELS:
        raise BciStreamError(
            f"{path} claims {count} channels, expected from 1 to the limit of {MAX_INPUT_CHANNELS}. "
            "Check that the file is undamaged, or save it with fewer channels."
        )


def check_rate(path: Path, rate_hz: float) -> None:
    """Far wider than what can be replayed, so that such a file can still be described and exported."""
    if not 1e-3 <= rate_hz <= 1e7:
        raise BciStreamError(
            f"{path} gives a sampling rate of {rate_hz:g} Hz, which cannot be right. Check its header."
        )


def damaged(path: Path, format_name: str, finding: str) -> BciStreamError:
    return BciStreamError(
        f"{path} cannot be read as {format_name}: {finding}. Check that it was copied in full, or export it again."
    )
