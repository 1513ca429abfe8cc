"""Control features of calibration runs, computed by the chain's own nodes and centred as the normalizer would."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Final

import numpy as np

from bci_stream.calibration.runs import Dataset, Run
from bci_stream.decoding.epochs import BANDS_HZ, Epochs
from bci_stream.dsp.spectra import bin_centres, bins_of
from bci_stream.messages import Block, Floats, Frame, Indices, SpatialFilter
from bci_stream.nodes.chain import Spectra
from bci_stream.profile.settings import Feature

Band = float | tuple[float, float]

_BLOCK_SAMPLES: Final = 4096


@dataclass(frozen=True, eq=False)
class FeatureSpace:
    """Every output of a filter in every band, with the band changing fastest."""

    filter: SpatialFilter
    bands: tuple[Band, ...] = BANDS_HZ
    log: bool = True

    def weighted(self, weights: Floats) -> tuple[Feature, ...]:
        """Weights as a profile lists them."""
        table = weights.reshape(len(self.filter.rows), len(self.bands))
        return tuple(
            Feature(channel=row, frequency_hz=band, weight=float(weight))
            for row, row_weights in zip(self.filter.rows, table, strict=True)
            for band, weight in zip(self.bands, row_weights, strict=True)
            if weight
        )


@dataclass(frozen=True, eq=False)
class Frames:
    """A run's valid frames: how many samples had come at each, and its features, shaped (frames, features)."""

    ends: Indices
    values: Floats

    def mean(self, start: int, stop: int) -> Floats | None:
        first, end = np.searchsorted(self.ends, (start, stop), side="right")
        return self.values[first:end].mean(axis=0) if end > first else None

    def centred(self, prior: Floats, length: int) -> "Frames":
        """Less the mean of the last `length` frames, with `prior` in place of those that came before the run."""
        deviations = self.values - prior
        sums = np.cumsum(deviations, axis=0)
        sums[length:] = sums[length:] - sums[:-length]
        return Frames(self.ends, deviations - sums / length)


def measure(dataset: Dataset, run: Run, space: FeatureSpace) -> Frames:
    settings, layout = dataset.profile.features, replace(dataset.layout, filter=space.filter)
    bins = [bins_of(band, settings, layout.rate_hz) for band in space.bands]
    needed = range(min(band.start for band in bins), max(band.stop for band in bins))  # the others would only cost time
    averaging = np.array([[(index in band) / len(band) for band in bins] for index in needed])
    first_bin_hz = bin_centres(settings, layout.rate_hz)[needed.start]
    spectra = Spectra(settings.model_copy(update={"first_bin_hz": first_bin_hz, "bins": len(needed)}))
    spectra.process([layout])
    ends, amplitudes = [], []
    for first in range(0, len(run.samples), _BLOCK_SAMPLES):
        samples = run.samples[first : first + _BLOCK_SAMPLES].astype(np.float64)
        faults = (~run.valid[first : first + _BLOCK_SAMPLES]).astype(np.uint8)
        for frame in spectra.process([Block(first, samples, np.zeros(len(samples)), faults)]):
            if isinstance(frame, Frame) and not frame.fault:
                ends.append(frame.sample // layout.decimation)
                amplitudes.append(frame.amplitude @ averaging)
    values = np.reshape(amplitudes, (len(ends), len(space.filter.rows) * len(space.bands)))
    usable = (np.isfinite(values) & (values > 0)).all(axis=1)
    return Frames(np.array(ends, np.intp)[usable], np.log(values[usable]) if space.log else values[usable])


def centre(dataset: Dataset, frames: Sequence[Frames], prior: Floats) -> list[Frames]:
    profile = dataset.profile
    length = max(2, round(profile.control.rolling_buffer_s / profile.features.step_s))
    return [run_frames.centred(prior, length) for run_frames in frames]


def epoch_means(dataset: Dataset, frames: Sequence[Frames]) -> Epochs:
    spans = [
        (run, of_run, starts) for run, of_run in zip(dataset.runs, frames, strict=True) for starts in run.clean_epochs
    ]
    means = [
        (number, mean)
        for number, (run, of_run, starts) in enumerate(spans)
        for start in starts
        if (mean := of_run.mean(start, start + run.epoch_length)) is not None
    ]
    values = np.reshape([mean for _, mean in means], (len(means), frames[0].values.shape[1]))
    return Epochs(values, np.array([number for number, _ in means], np.intp))


def trial_means(dataset: Dataset, frames: Sequence[Frames]) -> Floats:
    """What moves the cursor in each trial, artifacts and all. A trial with no valid frame gives zeros."""
    means = [of_run.mean(t.start, t.stop) for run, of_run in zip(dataset.runs, frames, strict=True) for t in run.trials]
    return np.array([np.zeros(frames[0].values.shape[1]) if mean is None else mean for mean in means])
