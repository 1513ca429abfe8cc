"""Finding the sound chunks of one of our recordings, and how many samples any damage between them has cost."""

import json
from collections.abc import Callable, Container, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, BinaryIO, Final

from pydantic import TypeAdapter

from bci_stream.files import xdf_chunks as xdf
from bci_stream.files.recording.layout import COMMAND_COLUMNS, COMMANDS, JOURNAL, TRIALS
from bci_stream.limits import MAX_MESSAGE_BYTES
from bci_stream.messages import PhaseChange

_DAMAGE: Final = (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError)
_PHASE_CHANGE: Final = TypeAdapter(PhaseChange)


def read_commands(content: bytes) -> list[list[float]]:
    rows: list[list[float]] = xdf.read_numbers(content, "<f8", len(COMMAND_COLUMNS))[0].tolist()
    return rows


def read_phase_change(content: bytes) -> PhaseChange:
    return _PHASE_CHANGE.validate_json(xdf.read_text(content))


@dataclass
class Stretch:
    """Bytes that hold sound chunks, and the samples that were lost just before them."""

    start: int
    end: int
    lost: range | None = None

    def contents(self, file: BinaryIO, streams: Container[int]) -> Iterator[tuple[int, bytes]]:
        """Each chunk of these streams' samples, with its stream."""
        for chunk in xdf.walk(file, MAX_MESSAGE_BYTES, self.start):
            if chunk.start + chunk.size > self.end:
                return
            if chunk.tag == xdf.SAMPLES and chunk.stream in streams:
                yield chunk.stream, xdf.content(file, chunk)


class RecordingIndex:
    """The file may still be growing, so its end is fixed here. `on_entry` gets the journal, and may find damage too."""

    def __init__(self, file: BinaryIO, on_entry: Callable[[dict[str, Any]], None]) -> None:
        self._on_entry, self._size = on_entry, file.seek(0, 2)
        self.stretches: list[Stretch] = []
        self.eeg_streams: dict[int, tuple[str, int]] = {}  # each one's number format and channel count
        self.sample_count = 0
        self.finished = False
        self._described_channels: int | None = None  # by the newest source entry, unless damage came after it
        position = len(xdf.MAGIC)
        while position < self._size:
            stretch, search_from = Stretch(position, position), position
            with suppress(*_DAMAGE):
                for chunk in xdf.walk(file, MAX_MESSAGE_BYTES, position):
                    if self.stretches and stretch.lost is None:
                        stretch.lost = self._resume(xdf.content(file, chunk))
                    else:
                        self._check(file, chunk)
                    stretch.end = chunk.start + chunk.size
                    # It may be this boundary's entry that shows the damage, and then reading resumes at it.
                    search_from = chunk.start if chunk.tag == xdf.BOUNDARY else stretch.end
            if stretch.end > stretch.start or not self.stretches:
                self.stretches.append(stretch)
            position = xdf.after_boundary(file, search_from, self._size)
        self.unread_bytes = max(0, self._size - self.stretches[-1].end)

    @property
    def lost_spans(self) -> list[range]:
        """The lost samples, with spans that touch joined. An empty span has lost only events."""
        spans: list[range] = []
        for lost in (stretch.lost for stretch in self.stretches if stretch.lost is not None):
            start = spans.pop().start if spans and spans[-1].stop == lost.start else lost.start
            spans.append(range(start, lost.stop))
        return spans

    def _resume(self, content: bytes) -> range:
        entry = json.loads(xdf.read_text(content))
        lost = range(self.sample_count, entry["sample"])
        if entry["entry"] != "boundary" or not lost.start <= lost.stop <= self._size:
            raise ValueError("no boundary entry says where this is")
        self.sample_count, self._described_channels = lost.stop, None
        return lost

    def _check(self, file: BinaryIO, chunk: xdf.Chunk) -> None:
        self.finished |= chunk.tag == xdf.STREAM_FOOTER
        if chunk.tag != xdf.SAMPLES:
            return
        content = xdf.content(file, chunk)
        if chunk.stream in self.eeg_streams:
            self.sample_count += len(xdf.read_numbers(content, *self.eeg_streams[chunk.stream])[1])
        elif chunk.stream == COMMANDS:
            read_commands(content)
        elif chunk.stream == TRIALS:
            read_phase_change(content)
        elif chunk.stream == JOURNAL:
            self._take_entry(json.loads(xdf.read_text(content)))

    def _take_entry(self, entry: dict[str, Any]) -> None:
        kind = entry["entry"]
        if kind == "boundary" and entry["sample"] != self.sample_count:
            raise ValueError("samples are missing")
        if kind == "eeg_stream" and entry["channels"] != self._described_channels:
            raise ValueError("a stream has lost its description")
        self._on_entry(entry)
        if kind == "source":
            self._described_channels = len(entry["info"]["labels"])
        elif kind == "eeg_stream":
            self.eeg_streams[entry["stream"]] = xdf.FORMATS[entry["format"]], entry["channels"]
