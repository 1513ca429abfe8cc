"""How far the EEG itself tells the targets apart, through filters that are the same in every session.

A recording leaves sums for each target. They add up over runs, so a session's r2 needs no second reading.
"""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Final, Literal

import numpy as np

from bci_stream.decoding.classes import CLASS_NAMES
from bci_stream.decoding.epochs import BANDS_HZ
from bci_stream.electrodes.labels import canonical_label
from bci_stream.files.base import RUN_START
from bci_stream.files.recording.reader import Recording
from bci_stream.filters.design import MIN_INVERSE_ELECTRODES, FilterDesign
from bci_stream.messages import Floats
from bci_stream.profile.filter import FilterSettings
from bci_stream.profile.settings import ArtifactSettings, Profile

if TYPE_CHECKING:
    from bci_stream.calibration.r2 import EpochSpectra

Place = Literal["scalp", "cortex"]
_LEAST_FOR_AVERAGE: Final = 3  # the average of two would mirror each in the other
_LEAST_TRIALS: Final = 2  # at each end of an axis
_G_ROI: Final = FilterDesign(FilterSettings())  # keeps its lead fields from one recording to the next


@dataclass(frozen=True)
class TargetSums:
    """Over the clean epochs of one target: for each electrode or region, a sum for each of BANDS_HZ."""

    place: Place
    target: str
    trials: int
    epochs: int
    amplitudes: dict[str, tuple[float, ...]]
    squares: dict[str, tuple[float, ...]]


def measure_rhythms(recording: Recording) -> list[TargetSums]:
    # A report from the cache is spared these, which take longer than all the rest of it.
    from bci_stream.calibration.r2 import epoch_spectra
    from bci_stream.calibration.runs import load_dataset

    recording = copy.copy(recording)  # with its trials alone: another program's "left" need not be one
    recording.markers = tuple(marker for marker in recording.markers if marker.length or marker.label == RUN_START)
    classes = {marker.label: marker.label for marker in recording.markers if marker.label in CLASS_NAMES}
    if len(classes) < 2:
        return []
    dataset = load_dataset([recording], _plain_profile(recording), classes)
    if not any(starts for run in dataset.runs for starts in run.clean_epochs):
        return []
    labels = dataset.labels
    reference = FilterSettings(kind="common_average" if len(labels) >= _LEAST_FOR_AVERAGE else "none")
    sums = _sums("scalp", epoch_spectra(dataset, FilterDesign(reference).build(labels)), dataset.names)
    if len(labels) >= MIN_INVERSE_ELECTRODES:
        sums += _sums("cortex", epoch_spectra(dataset, _G_ROI.build(labels)), dataset.names)
    return sums


def _plain_profile(recording: Recording) -> Profile:
    """The source as it was read, and nothing of the day's decoder."""
    source = recording.profile.input
    unplaced = [name for name in source.channels if not canonical_label(name)]
    excluded = (*source.exclude, *unplaced, *recording.design.layouts[-1].dropped)
    source = source.model_copy(update={"exclude": excluded, "drop_dead_after_s": None})
    artifacts = ArtifactSettings(emg=recording.profile.artifacts.emg, eog=recording.profile.artifacts.eog)
    return Profile(input=source, artifacts=artifacts, filter=FilterSettings(kind="none"))


def _sums(place: Place, spectra: "EpochSpectra", names: Sequence[str]) -> list[TargetSums]:
    bins = [(spectra.frequencies_hz >= low) & (spectra.frequencies_hz < high) for low, high in BANDS_HZ]
    bands = np.stack([spectra.amplitudes[:, :, inside].mean(axis=2) for inside in bins], axis=2)
    usable = np.isfinite(bands).all(axis=(1, 2))
    targets = np.array(names)[spectra.trials]

    def by_row(table: Floats) -> dict[str, tuple[float, ...]]:
        return dict(zip(spectra.rows, map(tuple, table.sum(axis=0).tolist()), strict=True))

    sums = []
    for target in sorted(set(targets[usable].tolist())):
        chosen = usable & (targets == target)
        trials = len(set(spectra.trials[chosen]))
        sums.append(
            TargetSums(place, target, trials, int(chosen.sum()), by_row(bands[chosen]), by_row(bands[chosen] ** 2))
        )
    return sums


def pooled_r2(sums: Iterable[TargetSums], signs: Mapping[str, float]) -> dict[str, Floats]:
    """Each row's r |r| in each band, between an epoch's amplitude and its target's sign, over all the runs given."""
    parts = [part for part in sums if signs.get(part.target)]
    r2 = {}
    for row in dict.fromkeys(row for part in parts for row in part.amplitudes):
        ends = [[part for part in parts if row in part.amplitudes and signs[part.target] == sign] for sign in (1, -1)]
        if any(sum(part.trials for part in end) < _LEAST_TRIALS for end in ends):
            continue
        counts = [sum(part.epochs for part in end) for end in ends]
        totals = [np.sum([part.amplitudes[row] for part in end], axis=0) for end in ends]
        squares = np.sum([part.squares[row] for end in ends for part in end], axis=0)
        difference = totals[0] / counts[0] - totals[1] / counts[1]
        between = difference * np.abs(difference) * counts[0] * counts[1] / sum(counts)
        overall = squares - (totals[0] + totals[1]) ** 2 / sum(counts)
        r2[row] = np.divide(between, overall, out=np.zeros_like(between), where=overall > 0)
    return r2
