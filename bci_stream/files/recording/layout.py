"""How a session is laid out in XDF. docs/recordings.md describes the result."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any, Final, get_args

import numpy as np

from bci_stream.files import xdf_chunks as xdf
from bci_stream.messages import Command, Event, Layout, PhaseChange, RawBlock, SourceInfo
from bci_stream.protocol import Phase, to_json

FORMAT_VERSION: Final = 1
VERSION_TAG: Final = "bci_stream_format"
JOURNAL, COMMANDS, TRIALS = 1, 2, 3  # stream ids; inputs take the later ones
COMMAND_COLUMNS: Final = ("seq", "sample", "time", "vx", "vy", "x", "y", "valid", "phase")
PHASES: Final = get_args(Phase)
_FORMAT_NAMES: Final = {np.dtype(code): name for name, code in xdf.FORMATS.items()}
_CHUNK_BYTES: Final = 2**22


@dataclass(frozen=True)
class Note:
    """An entry for the journal. It is given the sample index at which it is recorded."""

    entry: str
    fields: dict[str, Any]


@dataclass(frozen=True)
class SourceConnected:
    """A source has connected. `names` and `required` let a replay choose its channels with no other file."""

    info: SourceInfo
    names: dict[str, str | None]
    required: tuple[str, ...]


@dataclass(frozen=True)
class MarkerSample:
    stream: str  # a key that is unique to the outlet
    info: SourceInfo
    texts: Sequence[str]
    time: float


@dataclass(frozen=True)
class ClockOffset:
    stream: str | None  # a marker stream's key, or None for the EEG
    time: float  # on the stream's clock
    offset: float


Item = RawBlock | SourceConnected | Event | Layout | Command | PhaseChange | Note | MarkerSample | ClockOffset


def command_row(command: Command) -> tuple[float, ...]:
    return (
        command.seq, command.sample, command.time, *command.velocity, *command.position, command.valid,
        PHASES.index(command.phase),
    )  # fmt: skip


class Encoder:
    """Turns batches of items into chunks. The journal precedes the samples that it explains, and commands follow."""

    def __init__(self) -> None:
        self._sample = 0
        self._streams = TRIALS
        self._source: SourceInfo | None = None
        self._eeg: tuple[int, np.dtype[Any]] | None = None
        self._marker_ids: dict[str, int] = {}
        self._offsets: dict[str | None, ClockOffset] = {}  # the newest, also for streams that have no header yet
        self._with_offset: set[int] = set()
        self._counts: Counter[int] = Counter()
        self._spans: dict[int, tuple[float, float]] = {}
        self._boundary_due = -np.inf

    def begin(self) -> bytes:
        header = {"version": "1.0", "datetime": datetime.now().astimezone().isoformat(), VERSION_TAG: FORMAT_VERSION}
        return b"".join([
            xdf.MAGIC,
            xdf.xml_chunk(xdf.FILE_HEADER, None, header),
            _header(JOURNAL, _own("journal", ("entry",)), "Journal", "string"),
            _header(COMMANDS, _own("commands", COMMAND_COLUMNS), "Control", "double64"),
            _header(TRIALS, _own("trials", ("trial",)), "Markers", "string"),
        ])  # fmt: skip

    def encode(self, batch: Sequence[tuple[float, Item]]) -> bytes:
        """Each item comes with the local time at which it was recorded."""
        journal: list[bytes] = []
        inputs: list[bytes] = []
        outputs: list[bytes] = []
        blocks: list[RawBlock] = []
        commands: list[tuple[float, Command]] = []
        for now, item in batch:
            if isinstance(item, RawBlock):
                if self._eeg is None or self._eeg[1] != item.samples.dtype:
                    inputs += self._samples(blocks)
                    journal += self._open_eeg(item, now)
                blocks.append(item)
                self._sample += len(item.samples)
            elif isinstance(item, Command):
                commands.append((now, item))
            elif isinstance(item, PhaseChange):
                outputs.append(self._text(TRIALS, [to_json(asdict(item))], now))
            elif isinstance(item, MarkerSample):
                inputs += self._marker(item)
                if math.isfinite(time := self._on_eeg_clock(item)):
                    journal.append(self._entry(Note("marker_time", {"time": time}), now))
            elif isinstance(item, ClockOffset):
                self._offsets[item.stream] = item
                inputs += self._clock(item.stream)
            else:
                if isinstance(item, SourceConnected) and item.info != self._source:
                    inputs += self._samples(blocks)
                    self._source, self._eeg = item.info, None
                journal.append(self._entry(_as_note(item), now))
        inputs += self._samples(blocks)
        if commands:
            times = np.array([now for now, _ in commands])
            self._count(COMMANDS, len(times), times[0], times[-1])
            rows = np.array([command_row(command) for _, command in commands], np.float64)
            outputs.append(xdf.numbers_chunk(COMMANDS, rows, times))
        if batch and (now := batch[-1][0]) >= self._boundary_due:
            self._boundary_due = now + 10
            # Our own streams are stamped with the local clock.
            journal[:0] = [xdf.clock_chunk(stream, now, 0.0) for stream in (JOURNAL, COMMANDS, TRIALS)]
            self._with_offset |= {JOURNAL, COMMANDS, TRIALS}
            outputs.append(self._boundary(now))
        return b"".join(journal + inputs + outputs)

    def end(self) -> bytes:
        chunks = [self._boundary(self._spans[JOURNAL][1])] if JOURNAL in self._spans else []
        for stream in range(1, self._streams + 1):
            first, last = self._spans.get(stream, (0.0, 0.0))
            if stream not in self._with_offset:  # none was ever measured, and readers expect one
                chunks.append(xdf.clock_chunk(stream, first, 0.0))
            footer = {"first_timestamp": first, "last_timestamp": last, "sample_count": self._counts[stream]}
            chunks.append(xdf.xml_chunk(xdf.STREAM_FOOTER, stream, footer))
        return b"".join(chunks)

    def _boundary(self, now: float) -> bytes:
        """A reader that resumes here after damage learns from the entry how many samples it has missed."""
        return xdf.boundary_chunk() + self._entry(Note("boundary", {}), now)

    def _open_eeg(self, block: RawBlock, now: float) -> list[bytes]:
        assert self._source
        self._streams += 1
        self._eeg = self._streams, block.samples.dtype
        sample_format = _FORMAT_NAMES[block.samples.dtype]
        fields = {"stream": self._streams, "format": sample_format, "channels": len(self._source.labels)}
        header = _header(self._streams, self._source, "EEG", sample_format)
        return [header, self._entry(Note("eeg_stream", fields), now), *self._clock(None)]

    def _samples(self, blocks: list[RawBlock]) -> list[bytes]:
        if not blocks:
            return []
        assert self._eeg
        samples = np.concatenate([block.samples for block in blocks])
        times = np.concatenate([block.times for block in blocks])
        blocks.clear()
        if not len(times):
            return []
        self._count(self._eeg[0], len(times), times[0], times[-1])
        step = max(1, _CHUNK_BYTES // samples[0].nbytes)
        return [
            xdf.numbers_chunk(self._eeg[0], samples[start : start + step], times[start : start + step])
            for start in range(0, len(times), step)
        ]

    def _marker(self, marker: MarkerSample) -> list[bytes]:
        chunks = []
        if marker.stream not in self._marker_ids:
            self._streams += 1
            self._marker_ids[marker.stream] = self._streams
            chunks += [_header(self._streams, marker.info, "Markers", "string"), *self._clock(marker.stream)]
        return [*chunks, self._text(self._marker_ids[marker.stream], marker.texts, marker.time)]

    def _on_eeg_clock(self, marker: MarkerSample) -> float:
        own, eeg = self._offsets.get(marker.stream), self._offsets.get(None)
        return marker.time + (own.offset - eeg.offset if own and eeg else 0.0)

    def _clock(self, key: str | None) -> list[bytes]:
        stream = (self._eeg[0] if self._eeg else None) if key is None else self._marker_ids.get(key)
        if stream is None or key not in self._offsets:
            return []
        self._with_offset.add(stream)
        return [xdf.clock_chunk(stream, self._offsets[key].time, self._offsets[key].offset)]

    def _entry(self, note: Note, now: float) -> bytes:
        return self._text(JOURNAL, [to_json({"entry": note.entry, "sample": self._sample, **note.fields})], now)

    def _text(self, stream: int, texts: Sequence[str], time: float) -> bytes:
        self._count(stream, 1, time, time)
        return xdf.texts_chunk(stream, texts, time)

    def _count(self, stream: int, samples: int, first: float, last: float) -> None:
        self._counts[stream] += samples
        self._spans[stream] = self._spans.get(stream, (float(first),))[0], float(last)


def _as_note(item: SourceConnected | Event | Layout | Note) -> Note:
    if isinstance(item, Layout):
        return Note("filter", item.to_plain())
    return (
        item
        if isinstance(item, Note)
        else Note("source" if isinstance(item, SourceConnected) else "event", asdict(item))
    )


def _own(name: str, labels: tuple[str, ...]) -> SourceInfo:
    return SourceInfo(f"bci-stream {name}", 0.0, labels, ("",) * len(labels), ("",) * len(labels))


def _header(stream: int, info: SourceInfo, kind: str, sample_format: str) -> bytes:
    channels = [
        {"label": label, "unit": unit, "type": channel_type}
        for label, unit, channel_type in zip(info.labels, info.units, info.types, strict=True)
    ]
    fields = {
        "name": info.name,
        "type": kind,
        "channel_count": len(channels),
        "nominal_srate": info.rate_hz,
        "channel_format": sample_format,
        # A source may stall, so readers must keep its time stamps rather than fit one line through them.
        "desc": {"channels": {"channel": channels}, "synchronization": {"can_drop_samples": "true"}},
    }
    return xdf.xml_chunk(xdf.STREAM_HEADER, stream, fields)
