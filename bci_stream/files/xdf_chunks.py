"""The chunks of an XDF 1.0 file: writing them, and walking them without loading the file."""

import os
import re
import struct
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, BinaryIO, Final, NamedTuple
from xml.sax.saxutils import escape

import numpy as np
from numpy.typing import DTypeLike, NDArray

from bci_stream.messages import Floats

MAGIC: Final = b"XDF:"
FILE_HEADER, STREAM_HEADER, SAMPLES, CLOCK_OFFSET, BOUNDARY, STREAM_FOOTER = range(1, 7)
FORMATS: Final = {
    "float32": "<f4", "double64": "<f8", "int8": "|i1", "int16": "<i2", "int32": "<i4", "int64": "<i8",
}  # fmt: skip
READ_BYTES: Final = 2**20
_BOUNDARY_MARK: Final = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_NOT_XML: Final = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


class Chunk(NamedTuple):
    """Where a chunk's content is, after its tag and stream id."""

    tag: int
    stream: int
    start: int
    size: int


def _number(value: int) -> bytes:
    return struct.pack("<BB", 1, value) if value < 256 else struct.pack("<BI", 4, value)


def _chunk(tag: int, stream: int | None, content: bytes) -> bytes:
    head = struct.pack("<H", tag) if stream is None else struct.pack("<HI", tag, stream)
    return _number(len(head) + len(content)) + head + content


def as_xml_text(text: str) -> str:
    """Without the characters that XML cannot hold, even escaped."""
    return _NOT_XML.sub("\ufffd", text)


def _xml(name: str, value: Any) -> str:
    if isinstance(value, list):
        return "".join(_xml(name, item) for item in value)
    if isinstance(value, Mapping):
        return f"<{name}>{''.join(_xml(key, item) for key, item in value.items())}</{name}>"
    return f"<{name}>{escape(as_xml_text(str(value)))}</{name}>"


def xml_chunk(tag: int, stream: int | None, fields: Mapping[str, Any]) -> bytes:
    return xml_text_chunk(tag, stream, _xml("info", fields))


def xml_text_chunk(tag: int, stream: int | None, xml: str) -> bytes:
    return _chunk(tag, stream, ('<?xml version="1.0"?>' + xml).encode())


def clock_chunk(stream: int, time: float, offset: float) -> bytes:
    return _chunk(CLOCK_OFFSET, stream, struct.pack("<dd", time, offset))


def boundary_chunk() -> bytes:
    return _chunk(BOUNDARY, None, _BOUNDARY_MARK)


def _row_type(value_type: DTypeLike, channels: int) -> np.dtype[Any]:
    return np.dtype([("stamp_bytes", "u1"), ("time", "<f8"), ("values", value_type, (channels,))])


def numbers_chunk(stream: int, samples: NDArray[Any], times: Floats) -> bytes:
    rows = np.empty(len(samples), _row_type(samples.dtype.newbyteorder("<"), samples.shape[1]))
    rows["stamp_bytes"], rows["time"], rows["values"] = 8, times, samples
    return _chunk(SAMPLES, stream, _number(len(rows)) + rows.tobytes())


def texts_chunk(stream: int, texts: Sequence[str], time: float) -> bytes:
    """One sample of a string stream."""
    encoded = [text.encode(errors="replace") for text in texts]
    values = b"".join(_number(len(text)) + text for text in encoded)
    return _chunk(SAMPLES, stream, _number(1) + struct.pack("<Bd", 8, time) + values)


def _read_number(data: bytes, start: int) -> tuple[int, int]:
    if start >= len(data) or data[start] not in (1, 4, 8) or start + 1 + data[start] > len(data):
        raise ValueError("a length is damaged")
    end = start + 1 + data[start]
    return int.from_bytes(data[start + 1 : end], "little"), end


def read_numbers(content: bytes, value_type: DTypeLike, channels: int) -> tuple[NDArray[Any], Floats]:
    """The inverse of `numbers_chunk`."""
    count, start = _read_number(content, 0)
    rows = np.frombuffer(content, _row_type(value_type, channels), offset=start)
    if len(rows) != count or (rows["stamp_bytes"] != 8).any():
        raise ValueError("a chunk of samples is damaged")
    return np.array(rows["values"]), np.array(rows["time"])


def read_text(content: bytes) -> str:
    """The first channel of a chunk made by `texts_chunk`."""
    length, start = _read_number(content, _read_number(content, 0)[1] + 9)
    return content[start : start + length].decode()


def sample_count(file: BinaryIO, chunk: Chunk) -> int:
    file.seek(chunk.start)
    return _read_number(file.read(min(9, chunk.size)), 0)[0]


def content(file: BinaryIO, chunk: Chunk) -> bytes:
    file.seek(chunk.start)
    return file.read(chunk.size)


def after_boundary(file: BinaryIO, position: int, end: int) -> int:
    """Where a walk can resume after damage: past the next of the marks written for this purpose, or else at `end`."""
    return next(boundaries(file, position, end), max(end, position))


def boundaries(file: BinaryIO, position: int, end: int) -> Iterator[int]:
    """The place after each boundary's mark, found without trusting any length."""
    for start in range(position, end, READ_BYTES):
        file.seek(start)
        data = file.read(min(READ_BYTES + len(_BOUNDARY_MARK) - 1, end - start))
        for mark in re.finditer(re.escape(_BOUNDARY_MARK), data):
            yield start + mark.end()


def walk(file: BinaryIO, most_bytes: int, position: int = len(MAGIC)) -> Iterator[Chunk]:
    """The whole chunks, up to the first that is cut short, damaged or larger than `most_bytes`."""
    file_size = os.fstat(file.fileno()).st_size
    while True:
        file.seek(position)
        head = file.read(15)
        try:
            length, start = _read_number(head, 0)
        except ValueError:
            return
        tag = int.from_bytes(head[start : start + 2], "little")
        fields = 2 if tag in (FILE_HEADER, BOUNDARY) else 6
        if not fields <= length <= min(most_bytes, file_size - position - start) or not 1 <= tag <= STREAM_FOOTER:
            return
        stream = int.from_bytes(head[start + 2 : start + fields], "little")
        yield Chunk(tag, stream, position + start + fields, length - fields)
        position += start + length
