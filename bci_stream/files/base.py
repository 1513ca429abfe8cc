"""What every reader of EEG files offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from bci_stream.messages import RawBlock, SourceInfo

RUN_START = "run start"  # the marker that divides one of our recordings into runs


@dataclass(frozen=True)
class Marker:
    """An event in a file, at a sample index. `length` is in samples, and 0 when the file gives none."""

    sample: int
    label: str
    length: int = 0


@dataclass(frozen=True)
class ReadOptions:
    """What the user supplies where a file lacks it, or where it is ambiguous."""

    rate_hz: float | None = None
    unit: str | None = None
    labels: tuple[str, ...] | Path | None = None
    stream: str | None = None
    encoding: str | None = None


class EegFile(ABC):
    """An open file. Samples are in the units that `info` gives, and stay on disk until they are asked for."""

    path: Path
    format_name: str
    info: SourceInfo
    sample_count: int
    markers: tuple[Marker, ...] = ()  # in order of sample
    gaps: tuple[int, ...] = ()  # the index of the first sample after each break in the signal
    notes: tuple[str, ...] = ()  # what was repaired, assumed or lost while reading
    column_channels: tuple[int | None, ...] = ()  # in a text file, the channel that each column of values became

    @abstractmethod
    def blocks(self) -> Iterator[RawBlock]:
        """All the samples in order, a few seconds at a time, with times in seconds from the file's start."""
