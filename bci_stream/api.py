"""The chain and G_ROI, for scripts and notebooks."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_stream.errors import BciStreamError, listing
from bci_stream.files.base import EegFile, ReadOptions
from bci_stream.files.reading import from_raw, open_file
from bci_stream.files.recording.reader import Recording
from bci_stream.filters.design import FilterDesign
from bci_stream.messages import Command, Floats, RawBlock, SourceInfo, SpatialFilter
from bci_stream.offline.cleaning import resolve_profile
from bci_stream.offline.recorded import in_file_time
from bci_stream.offline.replay import plan_file, replay_outputs
from bci_stream.profile.settings import Profile
from bci_stream.profile.toml import load_profile, override

ProfileSource = Profile | str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class Commands:
    """One row a frame. The fields are those of the `cursor` message, with `time` in seconds from the start."""

    sample: NDArray[np.int64]
    time: Floats
    velocity: Floats
    position: Floats
    valid: NDArray[np.bool_]
    phase: tuple[str, ...]
    target: tuple[str | None, ...]


def replay(
    eeg: Any,
    profile: ProfileSource | None = None,
    *,
    rate_hz: float | None = None,
    labels: Sequence[str] | None = None,
    unit: str | None = None,
) -> Commands:
    """Run the live service's nodes over a file's path, an MNE Raw, or an array shaped (samples, channels).

    An array needs `rate_hz` and `labels`. The profile defaults to a recording's own, and otherwise to `free`.
    """
    names = None if labels is None else tuple(labels)
    file: EegFile
    if isinstance(eeg, str | os.PathLike):
        file = open_file(Path(eeg), ReadOptions(rate_hz, labels=names))
    elif hasattr(eeg, "info") and hasattr(eeg, "get_data"):
        file = from_raw(eeg)
    else:
        file = _ArrayFile(eeg, rate_hz, names)
    settings = _profile(profile or (file.profile if isinstance(file, Recording) else "free"))
    settings = override(
        settings, {key: value for key, value in (("input.labels", names), ("input.unit", unit)) if value}
    )
    outputs = replay_outputs(plan_file(file, settings), checks_usable=not isinstance(file, Recording))
    commands = [output for output in outputs if isinstance(output, Command)]
    if isinstance(file, Recording):
        commands = [in_file_time(command, file.info.rate_hz) for command in commands]
    return Commands(
        np.array([command.sample for command in commands], np.int64),
        np.array([command.time for command in commands]),
        np.array([command.velocity for command in commands]).reshape(-1, 2),
        np.array([command.position for command in commands]).reshape(-1, 2),
        np.array([command.valid for command in commands], np.bool_),
        tuple(command.phase for command in commands),
        tuple(command.target for command in commands),
    )


def build_g_roi(labels: Sequence[str], profile: ProfileSource = "free") -> SpatialFilter:
    """G_ROI for these electrodes, in this order, from the head model and regularization in the profile's [filter]."""
    settings = override(_profile(profile), {"filter.kind": "g_roi", "filter.matrix": None})
    design = FilterDesign(resolve_profile(settings).filter)
    names = [design.channel_name(label) for label in labels]
    if unknown := [label for label, name in zip(labels, names, strict=True) if name is None]:
        raise BciStreamError(
            f"No position is known for {listing(unknown)}. Leave them out, or set filter.electrodes in the profile."
        )
    if len(set(names)) < len(names):
        raise BciStreamError(f"These labels name one electrode twice: {listing(_repeated(labels, names))}.")
    return design.build([name for name in names if name])


def _repeated(labels: Sequence[str], names: list[str | None]) -> list[str]:
    return [label for label, name in zip(labels, names, strict=True) if names.count(name) > 1]


def _profile(source: ProfileSource) -> Profile:
    return source if isinstance(source, Profile) else load_profile(source)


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
