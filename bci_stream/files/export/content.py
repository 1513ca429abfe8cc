"""What is exported from a file: microvolts, distinct labels, and breaks as markers."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Final

import numpy as np

from bci_stream.errors import BciStreamError, listing
from bci_stream.files.base import EegFile, Marker
from bci_stream.files.sampled import GAP_LABEL, TRIGGER, TRIGGER_NAMES
from bci_stream.messages import Floats, SourceInfo

logger = logging.getLogger(__name__)

MICROVOLTS: Final = "µV"
_VOLTAGE_TYPES: Final = {"": "eeg", "eeg": "eeg", "eog": "eog", "ecg": "ecg", "ekg": "ecg", "emg": "emg"}


@dataclass(frozen=True)
class Content:
    """Each call of `blocks` reads the samples again, a few seconds at a time, shaped (samples, channels)."""

    info: SourceInfo
    sample_count: int
    blocks: Callable[[], Iterator[Floats]]
    markers: tuple[Marker, ...] = ()

    @property
    def types(self) -> list[str]:
        """As MNE names them. A channel of unknown unit is not called EEG."""

        def kind_of(unit: str, kind: str) -> str:
            if TRIGGER_NAMES.fullmatch(kind):
                return TRIGGER
            return _VOLTAGE_TYPES.get(kind.lower(), "misc") if unit == MICROVOLTS else "misc"

        return list(map(kind_of, self.info.units, self.info.types))

    def reporting(self, on_progress: Callable[[float], None], passes: int = 1) -> "Content":
        """The same, telling what share of so many passes over the samples is done."""
        done = 0

        def blocks() -> Iterator[Floats]:
            nonlocal done
            for block in self.blocks():
                yield block
                done += len(block)
                on_progress(done / (passes * self.sample_count))

        return replace(self, blocks=blocks)


def content_of(file: EegFile, microvolts: Sequence[float | None]) -> Content:
    """`microvolts` is the size of each channel's unit, or None if it is not a known voltage."""
    info, count = file.info, file.sample_count
    if not count:
        raise BciStreamError(f"{file.path} holds no samples, so there is nothing to export.")
    scale = np.array([factor or 1.0 for factor in microvolts])

    def blocks() -> Iterator[Floats]:
        done = 0
        for block in file.blocks():
            with np.errstate(all="ignore"):
                values = block.samples * scale
            values[~(np.abs(values) < 1e30)] = np.nan
            done += len(values)
            if len(values):
                yield values
        if done != count:
            raise BciStreamError(f"{file.path} gave {done} of its {count} samples. It is damaged, or being changed.")

    labels = _distinct(info.labels)
    unknown = [
        label
        for label, factor, unit, kind in zip(labels, microvolts, info.units, info.types, strict=True)
        if not factor and not unit and kind.lower() in ("", "eeg")
    ]
    if unknown:
        logger.warning(
            "No unit is known for %s, so they are not written as EEG. Give it with --unit.", listing(unknown)
        )
    units = tuple(MICROVOLTS if factor else one_line(unit) for factor, unit in zip(microvolts, info.units, strict=True))
    markers = [Marker(sample, GAP_LABEL) for sample in file.gaps] + [
        Marker(min(marker.sample, count - 1), one_line(marker.label), min(marker.length, count - marker.sample))
        for marker in file.markers
        if marker.sample <= count and one_line(marker.label)
    ]
    markers.sort(key=lambda marker: marker.sample)
    return Content(SourceInfo(info.name, info.rate_hz, labels, units, info.types), count, blocks, tuple(markers))


def one_line(text: str) -> str:
    return "".join(char if char.isprintable() else " " for char in text).strip()


def _distinct(labels: Sequence[str]) -> tuple[str, ...]:
    """Other programs need every channel to have a name of its own."""
    names: dict[str, None] = {}
    for number, label in enumerate(labels, 1):
        name = one_line(label) or f"Ch{number}"
        while name in names:
            name += f"-{number}"
        names[name] = None
    if renamed := [name for name, label in zip(names, labels, strict=True) if name != label]:
        logger.warning("Some labels were missing, repeated or unprintable, and are written as %s.", listing(renamed))
    return tuple(names)
