"""Denoised spectra and covariance of a selection's epochs, gathered in one pass."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np
import pywt
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.signal import periodogram

from bci_stream.errors import BciStreamError
from bci_stream.mapping.group import Group
from bci_stream.mapping.selection import Selection
from bci_stream.messages import Floats
from bci_stream.protocol import Pair

BANDS_HZ: Final = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta1": (13, 20), "beta2": (20, 30)}
MEASURES: Final = ("relative_power", "amplitude_uv")
FREQUENCIES_HZ: Final = np.arange(1.0, 41.0)
PIECE_S: Final = 2.0

_WAVELET: Final = "db4"
_SEGMENT_S: Final = 1.0
_SHORTEST_S: Final = 0.25
_MOST_ROWS: Final = 30


def denoise(samples: Floats) -> Floats:
    """Remove each channel's mean, and shrink its Daubechies wavelet details.

    Each level's soft threshold is the noise's variance over the signal's standard deviation there (BayesShrink), so
    a level that holds a rhythm is hardly touched. The noise is the median of the spectrum's upper half: the usual
    estimate, from the finest details, takes mains hum and strong beta for noise and then shrinks every band.
    """
    centred = samples - samples.mean(axis=0)
    levels = min(5, pywt.dwt_max_level(len(samples), _WAVELET))
    if levels < 1:
        return np.asarray(centred)
    coarse, *details = pywt.wavedec(centred, _WAVELET, level=levels, axis=0)
    spectrum = periodogram(centred, 2, "hann", axis=0)[1]  # at this rate, white noise has its variance as density
    noise = np.median(spectrum[len(spectrum) // 2 :], axis=0) / np.log(2)
    shrunk = []
    for detail in details:
        threshold = noise / np.sqrt(np.maximum((detail**2).mean(axis=0) - noise, 1e-100))
        shrunk.append(np.sign(detail) * np.maximum(np.abs(detail) - threshold, 0))
    return np.asarray(pywt.waverec([coarse, *shrunk], _WAVELET, axis=0)[: len(samples)])


@dataclass(frozen=True)
class Condition:
    """Means over epochs: the density in µV²/Hz, shaped (electrodes, FREQUENCIES_HZ), and the covariance."""

    density: Floats
    covariance: Floats

    def measures(self) -> dict[str, Floats]:
        """Each shaped (bands, electrodes). A band includes its lower edge, and its amplitude is an RMS."""
        inside = np.array([(low <= FREQUENCIES_HZ) & (high > FREQUENCIES_HZ) for low, high in BANDS_HZ.values()])
        power = inside @ self.density.T
        return {"relative_power": power / np.maximum(power.sum(axis=0), 1e-100), "amplitude_uv": np.sqrt(power)}


@dataclass(frozen=True)
class BandPower:
    """`array` is the density over time, shaped (times, electrodes, frequencies)."""

    active: Condition
    baseline: Condition | None
    times_s: Floats
    array: Floats

    @property
    def covariance(self) -> Floats:
        return self.active.covariance - (self.baseline.covariance if self.baseline else 0)

    def measures(self) -> dict[str, Floats]:
        resting = self.baseline.measures() if self.baseline else dict.fromkeys(MEASURES, np.zeros(1))
        return {name: values - resting[name] for name, values in self.active.measures().items()}


def measure_group(group: Group, score_band_hz: Pair | None = None) -> BandPower:
    """The mean over people, each first scaled to the group's typical power so that all count alike."""
    rows = 1 if group.is_several and not group.first.contrast.events else _MOST_ROWS
    people = list(
        group.each(lambda _, selection: measure_bands(selection, score_band_hz, rows), group.first.has_baseline)
    )
    if not group.is_several:
        return people[0]
    totals = np.array([(person.baseline or person.active).density.sum() for person in people]).clip(1e-100)
    weights = np.exp(np.log(totals).mean()) / totals / len(people)

    def mean_of(conditions: Sequence[Condition]) -> Condition:
        return Condition(
            np.tensordot(weights, [condition.density for condition in conditions], 1),
            np.tensordot(weights, [condition.covariance for condition in conditions], 1),
        )

    resting = [person.baseline for person in people if person.baseline]
    array = np.tensordot(weights, [person.array for person in people], 1)
    active = mean_of([person.active for person in people])
    return BandPower(active, mean_of(resting) if resting else None, people[0].times_s, array)


def measure_bands(selection: Selection, score_band_hz: Pair | None = None, most_rows: int = _MOST_ROWS) -> BandPower:
    """`score_band_hz` limits the covariance to a band. The spectra are whole."""
    rate_hz, electrodes = selection.rate_hz, len(selection.labels)
    density, covariance = np.zeros((2, electrodes, len(FREQUENCIES_HZ))), np.zeros((2, electrodes, electrodes))
    array = np.zeros((most_rows, electrodes, len(FREQUENCIES_HZ)))
    counts, centres = np.zeros(most_rows), np.zeros(most_rows)
    for epoch in selection.epochs():
        if len(epoch.samples) < round(_SHORTEST_S * rate_hz):
            raise BciStreamError(
                f"An epoch lasts {len(epoch.samples) / rate_hz:.3g} s, and a spectrum needs at least {_SHORTEST_S} s. "
                "Give a longer window, or a longer file."
            )
        clean = denoise(epoch.samples)
        middles, spectra = _segment_spectra(clean, rate_hz)
        density[int(epoch.is_baseline)] += spectra.mean(axis=0)
        covariance[int(epoch.is_baseline)] += _covariance(clean, rate_hz, score_band_hz)
        if not epoch.is_baseline:
            rows = (epoch.offset + middles) * most_rows // selection.span
            np.add.at(array, rows, spectra)
            np.add.at(counts, rows, 1)
            np.add.at(centres, rows, epoch.offset + middles)
    resting, seen = selection.baseline_used, counts > 0
    return BandPower(
        Condition(density[0] / selection.used, covariance[0] / selection.used),
        Condition(density[1] / resting, covariance[1] / resting) if resting else None,
        selection.start_s + centres[seen] / counts[seen] / rate_hz,
        array[seen] / counts[seen, None, None],
    )


def _segment_spectra(samples: Floats, rate_hz: float) -> tuple[NDArray[np.intp], Floats]:
    """The middle sample and the density of each 1 s segment. They overlap by three quarters."""
    length = min(round(_SEGMENT_S * rate_hz), len(samples))
    segments = sliding_window_view(samples, length, axis=0)[:: length // 4]
    spectra = periodogram(segments, rate_hz, "hann", nfft=round(_SEGMENT_S * rate_hz))[1]
    middles = np.arange(len(segments), dtype=np.intp) * (length // 4) + length // 2
    return np.asarray(middles), spectra[:, :, 1 : len(FREQUENCIES_HZ) + 1]


def _covariance(samples: Floats, rate_hz: float, band_hz: Pair | None) -> Floats:
    if band_hz is not None:
        frequencies = np.fft.rfftfreq(len(samples), 1 / rate_hz)
        inside = (band_hz[0] <= frequencies) & (frequencies <= band_hz[1])
        if not inside.any():
            raise BciStreamError(
                f"Epochs of {len(samples) / rate_hz:.3g} s resolve no frequency from {band_hz[0]:g} to "
                f"{band_hz[1]:g} Hz. Widen the band or the window."
            )
        samples = np.fft.irfft(np.fft.rfft(samples, axis=0) * inside[:, None], len(samples), axis=0)
    return np.cov(samples, rowvar=False)
