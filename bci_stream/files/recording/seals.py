"""The checksums of format 2. Each batch of chunks ends in a seal: a boundary chunk, and a journal entry after it."""

import json
import re
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO, Final

from bci_stream.files import xdf_chunks as xdf
from bci_stream.files.recording.layout import VERSION_TAG
from bci_stream.protocol import to_json

_ENDING_BYTES: Final = len('01234567"}')
_SEALED: Final = re.compile(rf'<{VERSION_TAG}>2<|"entry":"boundary","sample":0,"batch":0,'.encode())
_MOST_BYTES: Final = 512


def seal(stream: int, time: float, batch: int, sample: int, parts: Sequence[bytes], footers: bytes = b"") -> bytes:
    """It vouches for the `parts` before it, for itself, and for the `footers` that end the file after it."""
    entry = {"entry": "boundary", "sample": sample, "batch": batch, "parts": [_sums(part) for part in parts]}
    entry |= {"footers": _sums(footers)} if footers else {}
    chunks = xdf.boundary_chunk() + xdf.texts_chunk(stream, [to_json({**entry, "crc32": "0" * 8})], time)
    return chunks[:-_ENDING_BYTES] + _ending(chunks[:-_ENDING_BYTES])


def _sums(data: bytes) -> tuple[int, int]:
    return len(data), zlib.crc32(data)


def _ending(start: bytes) -> bytes:
    return b'%08x"}' % zlib.crc32(start)


@dataclass(frozen=True)
class Part:
    start: int
    end: int
    crc32: int

    def is_sound(self, file: BinaryIO) -> bool:
        crc32 = 0
        file.seek(self.start)
        for start in range(self.start, self.end, xdf.READ_BYTES):
            crc32 = zlib.crc32(file.read(min(xdf.READ_BYTES, self.end - start)), crc32)
        return crc32 == self.crc32


@dataclass(frozen=True)
class Seal:
    """`sample` counts the samples up to it. Where bytes are missing from the file, a part may begin before 0."""

    batch: int
    sample: int
    parts: list[Part]
    end: int
    footers: Part | None


def is_sealed(file: BinaryIO) -> bool:
    """By the file's header or by its first seal, as either may be damaged."""
    file.seek(0)
    return bool(_SEALED.search(file.read(4096)))


def sound_seals(file: BinaryIO, size: int) -> Iterator[Seal]:
    """They are found by their marks, so no damage before one can hide it."""
    boundary_bytes = len(xdf.boundary_chunk())
    for after_mark in xdf.boundaries(file, 0, size):
        start = after_mark - boundary_bytes
        chunk = next(xdf.walk(file, _MOST_BYTES, after_mark), None)
        if chunk is None or start < 0 or chunk.start + chunk.size > size:
            continue
        file.seek(start)
        data = file.read(chunk.start + chunk.size - start)
        if data[-_ENDING_BYTES:] == _ending(data[:-_ENDING_BYTES]):
            try:
                found = _parse(xdf.read_text(data[chunk.start - start :]), start, start + len(data))
            except (ValueError, KeyError, TypeError, OverflowError):
                continue
            yield found


def _parse(text: str, start: int, end: int) -> Seal:
    entry = json.loads(text)
    parts: list[Part] = []
    for length, crc32 in reversed(entry["parts"]):
        parts.insert(0, Part(start - int(length), start, crc32))
        start -= int(length)
    if len(parts) != 3:
        raise ValueError("a batch has a journal, inputs and outputs")
    footers = Part(end, end + int(entry["footers"][0]), entry["footers"][1]) if "footers" in entry else None
    return Seal(int(entry["batch"]), int(entry["sample"]), parts, end, footers)
