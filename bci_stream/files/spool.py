"""Samples that had to be decoded in order, kept in a temporary file so that memory does not grow with their number."""

import logging
import math
import tempfile
import threading
import time
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Final

import numpy as np
from numpy.typing import DTypeLike, NDArray

from bci_stream.errors import BciStreamError
from bci_stream.files.sampled import SampledFile
from bci_stream.messages import SourceInfo

logger = logging.getLogger(__name__)

_IN_MEMORY_BYTES: Final = 2**20
_PIECE_ROWS: Final = 2**16
_REPORT_S: Final = 3.0


class Spool:
    """An array that grows by rows, and is read by slices."""

    def __init__(self, row_shape: tuple[int, ...] = (), value_type: DTypeLike = np.float64) -> None:
        self._row_shape, self._type = row_shape, np.dtype(value_type)
        self._row_bytes = math.prod(row_shape) * self._type.itemsize
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._lock = threading.Lock()
        self._count = 0
        weakref.finalize(self, self._file.close)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, rows: slice) -> NDArray[Any]:
        start, stop, _ = rows.indices(self._count)
        values = np.empty((max(stop - start, 0), *self._row_shape), self._type)
        with self._lock:
            self._file.seek(start * self._row_bytes)
            self._file.readinto(values.reshape(-1).view(np.uint8).data)
        return values

    def append(self, rows: NDArray[Any]) -> None:
        try:
            self._file.seek(0, 2)
            self._file.write(np.asarray(rows, self._type).tobytes())
            self._file.flush()
        except OSError as error:
            raise BciStreamError(
                f"Cannot keep the decoded samples in {tempfile.gettempdir()}: {error.strerror}. Make room there, or "
                "name another folder in the environment variable TMPDIR."
            ) from error
        self._count += len(rows)

    def pieces(self, overlap: int = 0) -> Iterator[tuple[int, NDArray[Any]]]:
        """Each piece with the index of its first row."""
        for start in range(0, self._count - overlap, _PIECE_ROWS):
            yield start, self[start : start + _PIECE_ROWS + overlap]


class SpooledFile(SampledFile):
    def __init__(self, path: Path, format_name: str, info: SourceInfo, samples: Spool) -> None:
        super().__init__(path, format_name, info, len(samples))
        self._samples = samples

    def read(self, start: int, stop: int) -> NDArray[Any]:
        return self._samples[start:stop]


class ReadingProgress:
    """Logs how far the decoding is, every few seconds. A short file logs nothing."""

    def __init__(self, path: Path) -> None:
        self._name, self._due = path.name, time.monotonic() + _REPORT_S

    def reach(self, share: float) -> None:
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + _REPORT_S
            logger.info("Reading %s: %d%%", self._name, min(100 * share, 99))
