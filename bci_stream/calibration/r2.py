"""The paper's offline analysis: spectra of 1 s epochs, and their signed squared correlation with the class."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Final

import numpy as np

from bci_stream.calibration.runs import Dataset
from bci_stream.decoding.epochs import Epochs, signed_r2
from bci_stream.dsp.spectra import ArSpectra
from bci_stream.errors import BciStreamError
from bci_stream.filters.design import FilterDesign
from bci_stream.messages import Floats, Indices, SpatialFilter
from bci_stream.profile.filter import FilterSettings

SEARCH_HZ: Final = (8.0, 32.0)
_LEAST_FOR_G_ROI: Final = 19  # with fewer it is no fair rival
_COMPARED: Final = {"Raw": "none", "Common average": "common_average", "Laplacian": "large_laplacian", "G_ROI": "g_roi"}


@dataclass(frozen=True)
class Peak:
    channel: str
    frequency_hz: float
    r2: float


@dataclass(frozen=True, eq=False)
class EpochSpectra:
    """Amplitudes shaped (epochs, rows, bins), and the number of the trial that each epoch is from."""

    rows: tuple[str, ...]
    frequencies_hz: Floats
    amplitudes: Floats
    trials: Indices

    @property
    def searched(self) -> Indices:
        return np.flatnonzero((self.frequencies_hz >= SEARCH_HZ[0]) & (self.frequencies_hz <= SEARCH_HZ[1]))

    def r2(self, signs: Floats) -> Floats:
        """Shaped (rows, bins), for a sign a trial."""
        flat = self.amplitudes.reshape(len(self.trials), -1)
        return signed_r2(flat, signs[self.trials]).reshape(self.amplitudes.shape[1:])

    def peaks(self, signs: Floats, count: int) -> list[Peak]:
        """The strongest rows, each at its own best bin in the mu and beta bands."""
        r2 = self.r2(signs)[:, self.searched]
        columns = np.abs(r2).argmax(axis=1)
        return [
            Peak(self.rows[row], float(self.frequencies_hz[self.searched[columns[row]]]), float(r2[row, columns[row]]))
            for row in np.argsort(-np.abs(r2).max(axis=1))[:count]
        ]

    def peak(self, signs: Floats) -> Peak:
        return self.peaks(signs, 1)[0]

    def as_epochs(self) -> Epochs:
        return Epochs(self.amplitudes[:, :, self.searched].reshape(len(self.trials), -1), self.trials)


def epoch_spectra(dataset: Dataset, spatial: SpatialFilter) -> EpochSpectra:
    spectra = ArSpectra(dataset.profile.features, dataset.layout.rate_hz)
    spans = [(run, starts) for run in dataset.runs for starts in run.clean_epochs]
    amplitudes = [
        spectra(run.samples[start : start + run.epoch_length] @ spatial.matrix.T)
        for run, starts in spans
        for start in starts
    ]
    trials = np.repeat(np.arange(len(spans)), [len(starts) for _, starts in spans])
    return EpochSpectra(spatial.rows, spectra.frequencies_hz, np.array(amplitudes), trials)


def compared_filters(settings: FilterSettings, labels: Sequence[str]) -> dict[str, SpatialFilter]:
    """The filters that the report sets side by side, but for those that these electrodes do not allow."""
    filters = {}
    for name, kind in _COMPARED.items():
        if kind == "g_roi" and len(labels) < _LEAST_FOR_G_ROI:
            continue
        with suppress(BciStreamError):
            filters[name] = FilterDesign(settings.model_copy(update={"kind": kind, "matrix": None})).build(labels)
    return filters
