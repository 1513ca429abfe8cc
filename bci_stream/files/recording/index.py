"""Finding the sound chunks of one of our recordings, and how many samples any damage between them has cost."""

import json
from collections.abc import Callable, Container, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, BinaryIO, Final

from pydantic import TypeAdapter

from bci_stream.files import xdf_chunks as xdf
from bci_stream.files.recording.layout import COMMAND_COLUMNS, COMMANDS, JOURNAL, TRIALS
from bci_stream.files.recording.seals import Part, Seal, is_sealed, sound_seals
from bci_stream.limits import MAX_MESSAGE_BYTES
from bci_stream.messages import PhaseChange

_DAMAGE: Final = (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError)
_MOST_SAMPLES_A_BYTE: Final = 4  # so that a false count cannot make a small file endless
_PHASE_CHANGE: Final = TypeAdapter(PhaseChange)


def read_commands(content: bytes) -> list[list[float]]:
    rows: list[list[float]] = xdf.read_numbers(content, "<f8", len(COMMAND_COLUMNS))[0].tolist()
    return rows


def read_phase_change(content: bytes) -> PhaseChange:
    return _PHASE_CHANGE.validate_json(xdf.read_text(content))


@dataclass
class Stretch:
    """Bytes that hold whole chunks, and the samples that were lost just before them."""

    start: int
    end: int
    lost: range | None = None
    is_sound: bool = True

    def contents(self, file: BinaryIO, streams: Container[int]) -> Iterator[tuple[int, bytes]]:
        """Each chunk of these streams' samples, with its stream."""
        for chunk in self.chunks(file):
            if chunk.tag == xdf.SAMPLES and chunk.stream in streams:
                yield chunk.stream, xdf.content(file, chunk)

    def chunks(self, file: BinaryIO) -> Iterator[xdf.Chunk]:
        for chunk in xdf.walk(file, MAX_MESSAGE_BYTES, max(self.start, len(xdf.MAGIC))):
            if chunk.start + chunk.size > self.end:
                return
            yield chunk


class Index:
    """The file may still be growing, so its end is fixed here. `on_entry` gets the journal, and may find damage too."""

    def __init__(self, file: BinaryIO, on_entry: Callable[[dict[str, Any]], None]) -> None:
        self._on_entry, self._size = on_entry, file.seek(0, 2)
        self.stretches: list[Stretch] = []
        self.eeg_streams: dict[int, tuple[str, int]] = {}  # each one's number format and channel count
        self.damage: list[range] = []  # of samples. An empty span lies between two
        self.sample_count = self.unread_bytes = 0
        self.unchecked_bytes = 0  # that were read after the last seal
        self.finished = False

    def _add_damage(self, span: range) -> None:
        touches_last = self.damage and self.damage[-1].stop >= span.start
        self.damage.append(range(self.damage.pop().start, span.stop) if touches_last else span)

    def _check(self, file: BinaryIO, chunk: xdf.Chunk) -> None:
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
        self._on_entry(entry)
        if entry["entry"] == "eeg_stream":
            self.eeg_streams[entry["stream"]] = xdf.FORMATS[entry["format"]], entry["channels"]


class UnsealedIndex(Index):
    """Format 1 has no checksums, so only damage to its structure shows."""

    def __init__(self, file: BinaryIO, on_entry: Callable[[dict[str, Any]], None]) -> None:
        super().__init__(file, on_entry)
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

    def _resume(self, content: bytes) -> range:
        entry = json.loads(xdf.read_text(content))
        lost = range(self.sample_count, entry["sample"])
        if entry["entry"] != "boundary" or not lost.start <= lost.stop <= self._size:
            raise ValueError("no boundary entry says where this is")
        self.sample_count, self._described_channels = lost.stop, None
        self._add_damage(lost)
        return lost

    def _check(self, file: BinaryIO, chunk: xdf.Chunk) -> None:
        self.finished |= chunk.tag == xdf.STREAM_FOOTER
        super()._check(file, chunk)

    def _take_entry(self, entry: dict[str, Any]) -> None:
        kind = entry["entry"]
        if kind == "boundary" and entry["sample"] != self.sample_count:
            raise ValueError("samples are missing")
        if kind == "eeg_stream" and entry["channels"] != self._described_channels:
            raise ValueError("a stream has lost its description")
        super()._take_entry(entry)
        if kind == "source":
            self._described_channels = len(entry["info"]["labels"])


class SealedIndex(Index):
    """Format 2. Each part of a batch is used only if it has the checksum that its seal gives."""

    def __init__(self, file: BinaryIO, on_entry: Callable[[dict[str, Any]], None]) -> None:
        super().__init__(file, on_entry)
        self._position = self._batch = 0  # where the next batch should begin, and its number
        self._wants_copy = self._may_extend = False
        for seal in sound_seals(file, self._size):
            if seal.batch >= self._batch and self.sample_count <= seal.sample <= _MOST_SAMPLES_A_BYTE * self._size:
                self._read_batch(file, seal)
                if seal.footers:
                    self.finished = True
                    if seal.footers.end != self._size or not seal.footers.is_sound(file):
                        self._add_damage(range(self.sample_count, self.sample_count))
                    return
        self._read_tail(file)

    def _read_batch(self, file: BinaryIO, seal: Seal) -> None:
        before = self.sample_count
        journal, inputs, outputs = seal.parts
        follows = (seal.batch, journal.start) == (self._batch, self._position)
        self._wants_copy |= seal.batch != self._batch
        has_journal = self._read_part(file, journal)
        has_inputs = self._read_part(file, inputs)
        first = seal.sample - (self.sample_count - before) if has_inputs else seal.sample
        # Samples that no missing batch accounts for are of a stream whose description was lost.
        if first < before or (first > before and (seal.batch == self._batch or not has_journal)):
            has_inputs, first = False, seal.sample
        self.sample_count = seal.sample
        has_outputs = self._read_part(file, outputs)
        start, end = (inputs.start, inputs.end) if has_inputs else (outputs.start, outputs.start)
        if follows and has_journal and has_inputs and self._may_extend:
            self.stretches[-1].end = end
        else:
            self.stretches.append(Stretch(start, end, range(before, first)))
        if has_outputs:
            self.stretches[-1].end = outputs.end
        elif outputs.start >= self._position:
            self.stretches.append(Stretch(outputs.start, outputs.end, is_sound=False))
        if not (has_journal and has_inputs and has_outputs):
            self._add_damage(range(before, seal.sample))
        elif not follows:
            self._add_damage(range(before, first))
        self._position, self._batch = seal.end, seal.batch + 1
        self._wants_copy, self._may_extend = not has_journal, has_outputs

    def _read_part(self, file: BinaryIO, part: Part) -> bool:
        if part.start == part.end:
            return True
        if not self._position <= part.start <= part.end or not part.is_sound(file):
            return False
        try:
            for chunk in Stretch(part.start, part.end).chunks(file):
                self._check(file, chunk)
        except _DAMAGE:
            return False
        return True

    def _read_tail(self, file: BinaryIO) -> None:
        """A file that was cut short ends in whole chunks with no seal, and those are used."""
        tail = Stretch(self._position, self._size)
        has_failed_seal = any(
            next(xdf.walk(file, MAX_MESSAGE_BYTES, place), None) for place in xdf.boundaries(file, tail.start, tail.end)
        )
        self.finished = any(chunk.tag == xdf.STREAM_FOOTER for chunk in tail.chunks(file))
        if has_failed_seal or self.finished:
            self._add_damage(range(self.sample_count, self.sample_count))
            self.unread_bytes = self._size - tail.start
            return
        end = tail.start
        with suppress(*_DAMAGE):
            for chunk in tail.chunks(file):
                self._check(file, chunk)
                end = chunk.start + chunk.size
        self.stretches.append(Stretch(tail.start, end))
        self.unread_bytes, self.unchecked_bytes = self._size - end, end - tail.start

    def _take_entry(self, entry: dict[str, Any]) -> None:
        if entry["entry"] != "copy":
            super()._take_entry(entry)
        elif self._wants_copy:
            for copied in entry["entries"]:
                super()._take_entry(copied)


def read_index(file: BinaryIO, on_entry: Callable[[dict[str, Any]], None]) -> Index:
    return (SealedIndex if is_sealed(file) else UnsealedIndex)(file, on_entry)
