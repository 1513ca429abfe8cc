"""What a script gives, in the forms that the commands work on."""

import logging
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bci_stream.decoding.classes import parse_classes
from bci_stream.errors import BciStreamError
from bci_stream.files.base import EegFile, ReadOptions
from bci_stream.files.reading import from_raw, open_file
from bci_stream.messages import RawBlock, SourceInfo
from bci_stream.profile.settings import Profile

logger = logging.getLogger(__name__)

ProfileSource = Profile | str | os.PathLike[str]
Classes = Mapping[Any, str] | str


def is_run(given: object) -> bool:
    """A path or an MNE Raw, told without importing MNE."""
    return isinstance(given, str | os.PathLike) or (hasattr(given, "get_data") and hasattr(given, "n_times"))


def listed_runs(runs: Any) -> list[Any]:
    """Paths and Raws, from one or several."""
    is_several = isinstance(runs, Iterable) and not is_run(runs) and not hasattr(runs, "get_data")
    listed = list(runs) if is_several else [runs]
    if not listed:
        raise BciStreamError("Found no runs, expected at least one path or MNE Raw.")
    if not all(map(is_run, listed)):
        found = next(run for run in listed if not is_run(run))
        raise BciStreamError(
            f"Found a {type(found).__name__}, expected a path or an MNE Raw, whose markers give the trials. "
            "For epochs, use bci_stream.Decoder."
        )
    return [Path(run) if isinstance(run, str | os.PathLike) else run for run in listed]


def open_eeg(eeg: Any, rate_hz: float | None = None, labels: Sequence[str] | None = None, number: int = 1) -> EegFile:
    """`number` names a Raw that came from no file."""
    names = None if labels is None else tuple(labels)
    if isinstance(eeg, str | os.PathLike):
        return open_file(Path(eeg), ReadOptions(rate_hz, labels=names))
    if not is_run(eeg):
        if hasattr(eeg, "get_data"):
            raise BciStreamError(f"Found {type(eeg).__name__}, expected a Raw. For epochs, use bci_stream.Decoder.")
        return _ArrayFile(eeg, rate_hz, names)
    file = from_raw(eeg)
    if not any(eeg.filenames):
        file.path = Path(f"Raw {number}")
    for note in file.notes:
        logger.warning("%s: %s", file.path.name, note)
    return file


def classes_from(classes: Classes | None) -> dict[str, str] | None:
    """A mapping from markers, or the text that --classes takes."""
    if isinstance(classes, str):
        return parse_classes(classes)
    if classes is None:
        return None
    if not isinstance(classes, Mapping):
        raise BciStreamError(f'Found {classes!r}, expected a class for each marker: {{"T1": "left", "T2": "right"}}.')
    pairs = (parse_classes(f"{marker}={name}") for marker, name in classes.items())
    return {marker: name for pair in pairs for marker, name in pair.items()} or None


class _ArrayFile(EegFile):
    format_name = "array"
    path = Path("array")

    def __init__(self, array: Any, rate_hz: float | None, labels: tuple[str, ...] | None) -> None:
        if rate_hz is None or labels is None:
            raise BciStreamError("An array does not say what it holds. Pass rate_hz= and labels= with it.")
        self._samples = np.asarray(array)
        if self._samples.dtype.kind not in "iuf" or self._samples.ndim != 2 or self._samples.shape[1] != len(labels):
            raise BciStreamError(
                f"Found an array of {self._samples.dtype} shaped {self._samples.shape}, expected numbers shaped "
                f"(samples, {len(labels)}) for {len(labels)} labels. If channels come first, pass array.T."
            )
        self.info = SourceInfo("the array", float(rate_hz), labels, ("",) * len(labels), ("",) * len(labels))
        self.sample_count = len(self._samples)

    def blocks(self) -> Iterator[RawBlock]:
        for start in range(0, self.sample_count, 1000):
            samples = self._samples[start : start + 1000]
            yield RawBlock(samples, np.arange(start, start + len(samples)) / self.info.rate_hz)
