"""Turning what happens in a session into XDF chunks."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from datetime import datetime
from typing import Any, Final

import numpy as np

from bci_stream.files import xdf_chunks as xdf
from bci_stream.files.recording.headers import stream_header
from bci_stream.files.recording.layout import (
    COMMAND_COLUMNS,
    COMMANDS,
    FORMAT_VERSION,
    JOURNAL,
    TRIALS,
    VERSION_TAG,
    ClockOffset,
    Item,
    MarkerSample,
    Note,
    SourceConnected,
    command_row,
)
from bci_stream.files.recording.seals import seal
from bci_stream.messages import Command, Event, Layout, PhaseChange, RawBlock, SourceInfo
from bci_stream.protocol import to_json

_FORMAT_NAMES: Final = {np.dtype(code): name for name, code in xdf.FORMATS.items()}
_CHUNK_BYTES: Final = 2**22
_BATCH_S: Final = 1.0  # of signal, which is the most that one damaged byte should cost
_STALL_S: Final = 0.3
# pyxdf and the MATLAB loader fit one line through any step in the time stamps that is shorter than either of these.
_SMOOTHED_S: Final = 1.0
_SMOOTHED_SAMPLES: Final = 500

_Batch = Sequence[tuple[float, Item]]


class Encoder:
    """A batch has the journal, then the samples that it explains, then the commands, and a seal."""

    def __init__(self) -> None:
        self._sample = self._batches = 0
        self._streams = TRIALS
        self._source: SourceConnected | None = None
        self._eeg: tuple[int, np.dtype[Any]] | None = None
        self._last_stamp = math.nan
        self._after_break = False
        self._marker_ids: dict[str, int] = {}
        self._descriptions: dict[str | None, str] = {}
        self._offsets: dict[str | None, ClockOffset] = {}  # the newest, also for streams that have no header yet
        self._with_offset: set[int] = set()
        self._counts: Counter[int] = Counter()
        self._spans: dict[int, tuple[float, float]] = {}
        self._entries: list[dict[str, Any]] = []  # of the newest batch
        self._clocks_due = -math.inf

    def begin(self, now: float = 0.0) -> bytes:
        header = {"version": "1.0", "datetime": datetime.now().astimezone().isoformat(), VERSION_TAG: FORMAT_VERSION}
        chunks = [
            xdf.xml_chunk(xdf.FILE_HEADER, None, header),
            stream_header(JOURNAL, _own("journal", ("entry",)), "Journal", "string"),
            stream_header(COMMANDS, _own("commands", COMMAND_COLUMNS), "Control", "double64"),
            stream_header(TRIALS, _own("trials", ("trial",)), "Markers", "string"),
        ]
        return self._sealed([xdf.MAGIC, *chunks], [], [], now)

    def encode(self, items: _Batch) -> bytes:
        """Each item comes with the local time at which it was recorded."""
        return b"".join(self._encode_batch(batch) for batch in self._in_batches(items))

    def end(self) -> bytes:
        now = self._spans.get(JOURNAL, (0.0, 0.0))[1]
        journal = self._copy(now) + self._own_clocks(now)
        self._count(JOURNAL, 1, now, now)
        footers = []
        for stream in range(1, self._streams + 1):
            first, last = self._spans.get(stream, (0.0, 0.0))
            footer = {"first_timestamp": first, "last_timestamp": last, "sample_count": self._counts[stream]}
            unknown = {} if stream in self._with_offset else {"clock_offset": "unknown"}
            footers.append(xdf.xml_chunk(xdf.STREAM_FOOTER, stream, footer | unknown))
        before, after = b"".join(journal), b"".join(footers)
        return before + seal(JOURNAL, now, self._batches, self._sample, (before, b"", b""), after) + after

    def _in_batches(self, items: _Batch) -> Iterator[_Batch]:
        """A simulation at full speed brings minutes of signal at once."""
        start = samples = 0
        most = _BATCH_S * self._source.info.rate_hz if self._source else math.inf
        for index, (_, item) in enumerate(items):
            if isinstance(item, SourceConnected):
                most = _BATCH_S * item.info.rate_hz
            elif isinstance(item, RawBlock):
                if samples >= max(1, most):
                    yield items[start:index]
                    start, samples = index, 0
                samples += len(item.samples)
        if items:
            yield items[start:]

    def _encode_batch(self, batch: _Batch) -> bytes:
        journal = self._copy(batch[0][0])
        inputs: list[bytes] = []
        outputs: list[bytes] = []
        blocks: list[RawBlock] = []
        commands: list[tuple[float, Command]] = []
        for now, item in batch:
            if isinstance(item, RawBlock):
                if self._needs_new_stream(item):
                    inputs += self._samples(blocks)
                    journal += self._open_eeg(item, now)
                blocks.append(item)
                self._sample += len(item.samples)
                if len(item.times):
                    self._last_stamp, self._after_break = item.times.item(-1), False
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
                if isinstance(item, SourceConnected) and (self._source is None or item.info != self._source.info):
                    inputs += self._samples(blocks)
                    self._source, self._eeg = item, None
                self._heed(item)
                journal.append(self._entry(_as_note(item), now))
        inputs += self._samples(blocks)
        outputs += self._commands(commands)
        return self._sealed(journal + self._own_clocks(now), inputs, outputs, now)

    def _heed(self, item: Item) -> None:
        if isinstance(item, Event):
            self._after_break |= item.kind in ("gap", "loss")
        elif isinstance(item, Note) and item.entry == "stream":
            self._descriptions[item.fields.get("marker_uid")] = item.fields["description"]

    def _sealed(self, journal: list[bytes], inputs: list[bytes], outputs: list[bytes], now: float) -> bytes:
        parts = [b"".join(chunks) for chunks in (journal, inputs, outputs)]
        self._count(JOURNAL, 1, now, now)
        self._batches += 1
        return b"".join([*parts, seal(JOURNAL, now, self._batches - 1, self._sample, parts)])

    def _copy(self, now: float) -> list[bytes]:
        """No later sample can be read without the entries that open a stream, so the next batch repeats them."""
        entries, self._entries = self._entries, []
        if not any(entry["entry"] in ("session", "source", "eeg_stream") for entry in entries):
            return []
        kept = [entry for entry in entries if entry["entry"] != "stream"]
        copy = {"entry": "copy", "sample": self._sample, "entries": kept}
        return [self._text(JOURNAL, [to_json(copy)], now)]

    def _own_clocks(self, now: float) -> list[bytes]:
        """Our own streams are stamped with the local clock."""
        if now < self._clocks_due:
            return []
        self._clocks_due = now + 10
        self._with_offset |= {JOURNAL, COMMANDS, TRIALS}
        return [xdf.clock_chunk(stream, now, 0.0) for stream in (JOURNAL, COMMANDS, TRIALS)]

    def _needs_new_stream(self, block: RawBlock) -> bool:
        """Also after a stall so short that other readers would smooth it over, and so find a wrong rate."""
        if self._eeg is None or self._eeg[1] != block.samples.dtype:
            return True
        assert self._source
        if not (self._after_break and len(block.times) and self._source.info.rate_hz):
            return False
        smoothed_s = max(_SMOOTHED_S, _SMOOTHED_SAMPLES / self._source.info.rate_hz)
        return _STALL_S < abs(block.times.item(0) - self._last_stamp) < 1.01 * smoothed_s

    def _open_eeg(self, block: RawBlock, now: float) -> list[bytes]:
        assert self._source
        info = self._source.info
        self._streams += 1
        self._eeg = self._streams, block.samples.dtype
        sample_format = _FORMAT_NAMES[block.samples.dtype]
        fields = {"stream": self._streams, "format": sample_format, "channels": len(info.labels), "info": asdict(info)}
        header = stream_header(self._streams, info, "EEG", sample_format, self._descriptions.get(None, ""))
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

    def _commands(self, commands: list[tuple[float, Command]]) -> list[bytes]:
        if not commands:
            return []
        times = np.array([now for now, _ in commands])
        self._count(COMMANDS, len(times), times[0], times[-1])
        rows = np.array([command_row(command) for _, command in commands], np.float64)
        return [xdf.numbers_chunk(COMMANDS, rows, times)]

    def _marker(self, marker: MarkerSample) -> list[bytes]:
        chunks = []
        if marker.stream not in self._marker_ids:
            self._streams += 1
            self._marker_ids[marker.stream] = self._streams
            irregular, description = replace(marker.info, rate_hz=0.0), self._descriptions.get(marker.stream, "")
            chunks.append(stream_header(self._streams, irregular, "Markers", "string", description))
            chunks += self._clock(marker.stream)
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
        self._entries.append({"entry": note.entry, "sample": self._sample, **note.fields})
        return self._text(JOURNAL, [to_json(self._entries[-1])], now)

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
