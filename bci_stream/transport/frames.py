"""The binary form of the messages between node processes. Arrays are little-endian and nothing is pickled."""

import json
import struct
from dataclasses import asdict, dataclass
from typing import Any, Final

import numpy as np

from bci_stream.messages import Block, Event, Floats, Frame, Layout
from bci_stream.protocol import to_json

LINK_VERSION: Final = 2
_BLOCK: Final = struct.Struct("<qII")  # first, samples, channels
_FRAME: Final = struct.Struct("<qdII")  # sample, time, fault, channels


@dataclass(frozen=True)
class Report:
    """What the acquisition end knows of the signal, on its way to the node that publishes."""

    topic: str
    body: dict[str, Any]


Linked = Layout | Block | Frame | Event | Report


def _bytes(array: Floats) -> bytes:
    return array.astype("<f8", copy=False).tobytes()


def pack(message: Linked) -> bytes:
    """One letter for the kind, and then the content."""
    if isinstance(message, Block):
        header = _BLOCK.pack(message.first, *message.samples.shape)
        return b"".join((b"B", header, _bytes(message.times), _bytes(message.samples), message.faults.tobytes()))
    if isinstance(message, Frame):
        header = _FRAME.pack(message.sample, message.time, message.fault, len(message.amplitude))
        return b"".join((b"F", header, _bytes(message.amplitude)))
    if isinstance(message, Layout):
        return b"L" + to_json(message.to_plain()).encode()
    if isinstance(message, Event):
        return b"E" + to_json(asdict(message)).encode()
    return b"R" + to_json([message.topic, message.body]).encode()


def unpack(data: bytes, start: int = 0) -> Linked:
    """Raises ValueError for anything that `pack` could not have made."""
    kind, start = data[start : start + 1], start + 1
    try:
        if kind == b"B":
            first, count, channels = _BLOCK.unpack_from(data, start)
            start += _BLOCK.size
            # Copied, because the kernels are compiled for arrays that are aligned and writable.
            values = np.frombuffer(data, "<f8", count * (1 + channels), start).astype(np.float64)
            faults = np.frombuffer(data, np.uint8, count, start + values.nbytes)
            return Block(first, values[count:].reshape(count, channels), values[:count], faults)
        if kind == b"F":
            sample, time, fault, channels = _FRAME.unpack_from(data, start)
            amplitude = np.frombuffer(data, "<f8", offset=start + _FRAME.size).astype(np.float64)
            return Frame(sample, time, amplitude.reshape(channels, -1), fault)
        if kind == b"L":
            return Layout.from_plain(json.loads(data[start:]))
        if kind == b"E":
            return Event(**json.loads(data[start:]))
        if kind == b"R":
            return Report(*json.loads(data[start:]))
    except (struct.error, TypeError, KeyError, OverflowError, RecursionError) as error:
        raise ValueError(str(error)) from error
    raise ValueError(f"unknown kind {kind!r}")
