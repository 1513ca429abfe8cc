"""The streams of another recorder's XDF file: what they are, their samples piece by piece, and their clocks."""

import io
import logging
import struct
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, Final

import numpy as np
from defusedxml import ElementTree
from numpy.typing import NDArray

from bci_stream.files import xdf_chunks
from bci_stream.files.sampled import TRIGGER_NAMES, damaged
from bci_stream.limits import MAX_HEADER_BYTES, MAX_MESSAGE_BYTES
from bci_stream.messages import Floats

_STAMP_BYTES: Final = 8


@dataclass
class Stream:
    id: int
    name: str
    kind: str
    source_id: str
    rate_hz: float
    value_format: str
    channel_count: int
    channels: list[tuple[str, ...]]  # label, unit and type
    sample_count: int = 0
    clock_chunks: list[bytes] = field(default_factory=list)

    @property
    def holds_markers(self) -> bool:
        if self.value_format == "string":
            return True
        is_named_so = "marker" in self.kind.lower() or bool(TRIGGER_NAMES.fullmatch(self.kind))
        return self.channel_count == 1 and (self.rate_hz == 0 or is_named_so)

    def __str__(self) -> str:
        return f"{self.name!r} (number {self.id}, {self.kind}, {self.channel_count} channels, {self.rate_hz:g} Hz)"


def survey(source: BinaryIO, path: Path) -> tuple[list[Stream], list[str]]:
    """The streams, and what is lost."""
    streams: dict[int, Stream] = {}
    notes: list[str] = []
    unusable, closed = 0, False
    for chunk in whole_chunks(source, notes):
        stream = streams.get(chunk.stream)
        if chunk.tag == xdf_chunks.STREAM_HEADER and stream is None:
            streams[chunk.stream] = _describe(source, path, chunk)
        elif chunk.tag == xdf_chunks.CLOCK_OFFSET and stream and chunk.size == 16:
            stream.clock_chunks.append(
                xdf_chunks.clock_chunk(0, *struct.unpack("<dd", xdf_chunks.content(source, chunk)))
            )
        elif chunk.tag == xdf_chunks.SAMPLES and stream and (count := samples_in(source, stream, chunk)) is not None:
            stream.sample_count += count
        elif chunk.tag in (xdf_chunks.SAMPLES, xdf_chunks.CLOCK_OFFSET):
            unusable += 1
        closed |= chunk.tag == xdf_chunks.STREAM_FOOTER
    if not closed and not notes:
        notes.append("Its recorder never closed it, so its last moments may be missing.")
    if unusable:
        notes.append(f"Left out {unusable} of its chunks, which are damaged.")
    return list(streams.values()), notes


def whole_chunks(source: BinaryIO, notes: list[str]) -> Iterator[xdf_chunks.Chunk]:
    position, size = len(xdf_chunks.MAGIC), source.seek(0, 2)
    first_loss, lost = size, 0
    while position < size:
        for chunk in xdf_chunks.walk(source, MAX_MESSAGE_BYTES, position):
            position = chunk.start + chunk.size
            yield chunk
        resumed = xdf_chunks.after_boundary(source, position, size)
        first_loss, lost, position = min(first_loss, position), lost + resumed - position, resumed
    if lost:
        notes.append(
            f"It is cut short or damaged at byte {first_loss} of {size}. Its whole chunks were read, and {lost} bytes "
            "are lost."
        )


def _describe(source: BinaryIO, path: Path, chunk: xdf_chunks.Chunk) -> Stream:
    if chunk.size > MAX_HEADER_BYTES:
        raise damaged(path, "XDF", f"a stream's header of {chunk.size} bytes is past the limit of {MAX_HEADER_BYTES}")
    try:
        root = ElementTree.fromstring(xdf_chunks.content(source, chunk).decode(errors="replace"))

        def texts(element: Any, *names: str) -> tuple[str, ...]:
            return tuple(element.findtext(name, "").strip() for name in names)

        name, kind, source_id, rate, value_format, count = texts(
            root, "name", "type", "source_id", "nominal_srate", "channel_format", "channel_count"
        )
        channels = [texts(channel, "label", "unit", "type") for channel in root.findall("desc/channels/channel")]
        stream = Stream(chunk.stream, name, kind, source_id, float(rate), value_format, int(count), channels)
    except (ElementTree.ParseError, ValueError) as error:
        raise damaged(path, "XDF", f"the header of stream {chunk.stream} is invalid ({error})") from error
    if value_format not in ("string", *xdf_chunks.FORMATS) or stream.channel_count < 0 or not stream.rate_hz >= 0:
        raise damaged(path, "XDF", f"the stream {stream} has an invalid size, rate or format ({value_format!r})")
    return stream


def samples_in(source: BinaryIO, stream: Stream, chunk: xdf_chunks.Chunk) -> int | None:
    """The number that the chunk announces, or None if so many cannot be in it."""
    try:
        count = xdf_chunks.sample_count(source, chunk)
    except ValueError:
        return None
    is_text = stream.value_format == "string"
    value_bytes = 2 if is_text else np.dtype(xdf_chunks.FORMATS[stream.value_format]).itemsize
    least = count * (1 + value_bytes * stream.channel_count)
    return count if least < chunk.size and (is_text or chunk.size <= least + _STAMP_BYTES * count + 9) else None


class NumberDecoder:
    """Takes a stream's chunks in order. pyxdf would hold all their samples at once."""

    def __init__(self, stream: Stream) -> None:
        self.value_type = np.dtype(xdf_chunks.FORMATS[stream.value_format])
        self._channels = stream.channel_count
        self._period_s = 1 / stream.rate_hz if stream.rate_hz else 0.0
        self._values: list[bytes] = []
        self._stamps: list[float] = []
        self._last_stamp = 0.0

    @property
    def waiting(self) -> int:
        return len(self._stamps)

    def feed(self, content: bytes, count: int) -> None:
        """A sample without a stamp comes one period after the last. A chunk that does not add up is left out."""
        size, place = self.value_type.itemsize * self._channels, 1 + content[0]
        values, stamps, stamp = [], [], self._last_stamp
        for _ in range(count):
            has_stamp = content[place : place + 1] != b"\0"
            start = place + 1 + _STAMP_BYTES * has_stamp
            if start + size > len(content):
                return
            stamp = struct.unpack_from("<d", content, place + 1)[0] if has_stamp else stamp + self._period_s
            place = start + size
            values.append(content[start:place])
            stamps.append(stamp)
        if place == len(content):
            self._values += values
            self._stamps += stamps
            self._last_stamp = stamp

    def take(self) -> tuple[NDArray[Any], Floats]:
        """The waiting samples, with their stamps on the source's clock."""
        values = np.frombuffer(b"".join(self._values), self.value_type).reshape(self.waiting, self._channels)
        stamps = np.array(self._stamps)
        self._values, self._stamps = [], []
        return values, stamps


def on_recorders_clock(path: Path, stream: Stream, stamps: Floats) -> Floats:
    """Some of a stream's stamps, in order, as pyxdf aligns them."""
    if not stream.clock_chunks or not len(stamps):
        return stamps
    chunk = xdf_chunks.numbers_chunk(0, np.zeros((len(stamps), 1), np.int8), stamps)
    return _load(path, stream, {"channel_count": 1, "channel_format": "int8"}, [chunk])[1]


def decode_texts(path: Path, stream: Stream, contents: Iterable[bytes]) -> tuple[list[list[str]], Floats]:
    """A string stream's samples, with their stamps on the recorder's clock."""
    chunks = (
        struct.pack("<BIHI", 4, len(content) + 6, xdf_chunks.SAMPLES, 0) + content + xdf_chunks.boundary_chunk()
        for content in contents  # pyxdf resumes at a boundary after a fault
    )
    return _load(path, stream, {"channel_count": stream.channel_count, "channel_format": "string"}, chunks)


def _load(path: Path, stream: Stream, fields: dict[str, object], chunks: Iterable[bytes]) -> tuple[Any, Floats]:
    import pyxdf

    header = xdf_chunks.xml_chunk(xdf_chunks.STREAM_HEADER, 0, fields | {"name": 0, "nominal_srate": stream.rate_hz})
    copy = io.BytesIO(b"".join([xdf_chunks.MAGIC, header, *stream.clock_chunks, *chunks]))
    chatter = logging.getLogger("pyxdf.pyxdf")
    was_disabled, chatter.disabled = chatter.disabled, True
    try:
        with warnings.catch_warnings(action="ignore"):
            (loaded,), _ = pyxdf.load_xdf(copy, dejitter_timestamps=False)
    except Exception as error:  # pyxdf raises whatever its parsing ran into
        raise damaged(path, "XDF", f"the stream {stream.name!r} is damaged ({error})") from error
    finally:
        chatter.disabled = was_disabled
    return loaded["time_series"], loaded["time_stamps"]
