"""The samples of EDF, BDF and GDF: records of one size, each with a run of whole or real numbers for each channel.

MNE's public readers will not do here. They load all annotations at once, rescale by units that they do not expose,
resample channels of differing rates, and fail on a GDF file's third header.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, Final

import numpy as np
from numpy.typing import NDArray

from bci_stream.files.sampled import SampledFile, damaged
from bci_stream.messages import Floats, SourceInfo
from bci_stream.storage.text import open_binary

INT24: Final = "int24"


@dataclass(frozen=True)
class Scale:
    """A channel's physical value is its stored number times the step, plus the offset."""

    step: float = 1.0
    offset: float = 0.0

    @classmethod
    def between(cls, low: float, high: float, digital_low: float, digital_high: float) -> "Scale":
        """A range of zero counts as 1, as in MNE."""
        step = ((high - low) or 1.0) / ((digital_high - digital_low) or 1.0)
        return cls(step, low - digital_low * step)


@dataclass(frozen=True)
class Records:
    header_bytes: int
    count: int
    value_type: str  # NumPy's name for it, or INT24
    values: int  # in a record, with those of channels that are not read
    samples: int  # of one channel, in a record
    starts: Sequence[int]  # of each channel's run, among a record's values
    scales: Sequence[Scale]


class RecordFile(SampledFile):
    def __init__(self, path: Path, format_name: str, info: SourceInfo, records: Records) -> None:
        super().__init__(path, format_name, info, records.count * records.samples)
        self._records = records
        self._value_bytes = 3 if records.value_type == INT24 else np.dtype(records.value_type).itemsize
        self._steps = np.array([scale.step for scale in records.scales])
        self._offsets = np.array([scale.offset for scale in records.scales])

    def read(self, start: int, stop: int) -> Floats:
        records = self._records
        parts = []
        with open_binary(self.path) as stream:
            if records.samples > stop - start:  # a record may be the whole file
                for record in range(start // records.samples, math.ceil(stop / records.samples)):
                    first = record * records.samples
                    begin, end = max(start - first, 0), min(stop - first, records.samples)
                    places = [record * records.values + run + begin for run in records.starts]
                    parts.append(np.array([self._numbers(stream, place, end - begin) for place in places]).T)
                numbers = np.concatenate(parts)
            else:
                first, end = start // records.samples, math.ceil(stop / records.samples)
                values = self._numbers(stream, first * records.values, (end - first) * records.values)
                columns = np.add.outer(np.arange(records.samples), records.starts)
                numbers = values.reshape(end - first, -1)[:, columns].reshape(-1, len(records.starts))
                numbers = numbers[start - first * records.samples :][: stop - start]
        with np.errstate(all="ignore"):
            return np.ascontiguousarray(numbers * self._steps + self._offsets)

    def _numbers(self, stream: BinaryIO, place: int, count: int) -> NDArray[Any]:
        stream.seek(self._records.header_bytes + place * self._value_bytes)
        stored = stream.read(count * self._value_bytes)
        if len(stored) < count * self._value_bytes:
            raise damaged(self.path, self.format_name, "it became shorter while it was read")
        if self._records.value_type != INT24:
            return np.frombuffer(stored, self._records.value_type)
        low, middle, high = np.frombuffer(stored, np.uint8).reshape(-1, 3).T
        return np.asarray(high.view(np.int8) * 65536.0 + middle * 256.0 + low)
