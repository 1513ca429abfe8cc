"""Whether two classes of epochs are told apart by muscle or by the eyes, however weakly.

Muscle shows as a difference above 35 Hz that rivals the one in the brain's rhythms (Goncharova et al. 2003). The eyes
show as a slow difference at the forehead. Each test is a permutation test on the strongest of its features.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray
from scipy.signal import welch
from scipy.stats import rankdata

from bci_stream.artifacts.places import neighbours
from bci_stream.messages import Floats, Indices, Mask
from bci_stream.protocol import Pair

MUSCLE_HZ: Final = (35.0, 75.0)
_RHYTHMS_HZ: Final = ((8.0, 13.0), (14.0, 21.0), (22.0, 29.0))
_BLINKS_HZ: Final = (1.0, 5.0)
_SIGNIFICANCE: Final = 0.01
_SHUFFLES: Final = 999
_RIVAL_SHARE: Final = 0.9  # of the rhythms' correlation with the class
_CLEARLY_LARGER: Final = 1.5
_CUT_OFF_RATIO: Final = 0.02  # of the power density in beta: less above 35 Hz means that a filter took it
_GLANCE_BINS, _GLANCE_BIN_S = 6, 0.25
_LEAST_FOR_REFERENCE: Final = 6


@dataclass(frozen=True)
class Difference:
    """The feature that differs most between the classes: its channel, |rank correlation| and corrected p.

    `size` is the largest difference of the means among the features that correlate about as well.
    """

    channel: str
    correlation: float
    p: float
    size: float

    @property
    def is_significant(self) -> bool:
        return self.p <= _SIGNIFICANCE


@dataclass(frozen=True, eq=False)
class Confounds:
    """A difference is None where it could not be checked. `decibels` is shaped (channels, frequencies)."""

    rhythm: Difference
    muscle: Difference | None
    eyes: Difference | None
    forehead_rhythm: Difference | None
    labels: tuple[str, ...]
    frequencies_hz: Floats
    decibels: Floats

    @property
    def is_muscle(self) -> bool:
        return self._rivals_the_rhythms(self.muscle)

    @property
    def eyes_differ(self) -> bool:
        """Many people glance at the target. That alone does not reach a decoder that reads 8 to 30 Hz."""
        return self.eyes is not None and self.eyes.is_significant

    @property
    def is_eyes(self) -> bool:
        """The eyes differ, and the rhythms do so no more over the motor cortex than at the forehead."""
        forehead, rhythm = self.forehead_rhythm, self.rhythm
        if forehead is None or not (self.eyes_differ and self._rivals_the_rhythms(forehead)):
            return False
        # A strong rhythm parts the classes perfectly all over the head. Then only its size tells where it is from.
        is_tied = rhythm.correlation >= _RIVAL_SHARE * forehead.correlation
        return not (is_tied and rhythm.size > _CLEARLY_LARGER * forehead.size)

    @property
    def muscle_warning(self) -> str:
        assert self.muscle
        return (
            f"The classes differ above {MUSCLE_HZ[0]:g} Hz, most at {self.muscle.channel} (r = "
            f"{self.muscle.correlation:.2f}, against {self.rhythm.correlation:.2f} for mu and beta), as muscle does. "
            "Ask the subject to relax the jaw, face and neck, and record again."
        )

    @property
    def eyes_warning(self) -> str:
        assert self.eyes
        return (
            f"The classes differ in slow waves at {self.eyes.channel} (r = {self.eyes.correlation:.2f}), as blinks "
            "and glances do. Ask the subject to keep the eyes on the centre, and record again."
        )

    def _rivals_the_rhythms(self, other: Difference | None) -> bool:
        return (
            other is not None and other.is_significant and other.correlation >= _RIVAL_SHARE * self.rhythm.correlation
        )


def find_confounds(
    epochs: Sequence[NDArray[Any]], is_first: Mask, runs: Indices, labels: Sequence[str],
    positions: Sequence[Pair | None], rate_hz: float,
) -> Confounds:  # fmt: skip
    """Epochs are clean EEG from a cue on, shaped (samples, channels), of any lengths. `runs` numbers each one's run."""
    flat = np.array([position or (np.nan, np.nan) for position in positions])
    forehead, outer = flat[:, 1] > 0.45, (np.abs(flat[:, 1]) > 0.55) | (np.hypot(*flat.T) > 0.8)
    central = ~(forehead | outer) if not (forehead | outer).all() else np.ones(len(labels), np.bool_)
    referenced, local = _derivations(flat, ~forehead)
    frequencies_hz, power = _spectra(epochs, referenced, rate_hz)
    _, local_power = _spectra(epochs, local, rate_hz)
    test = _Test(is_first, runs, np.array(labels))

    def in_bands(spectra: Floats, *bands_hz: tuple[float, float]) -> Floats:
        far_from_mains = np.abs(np.abs(frequencies_hz - 55) - 5) > 3
        chosen = [(frequencies_hz >= low) & (frequencies_hz <= high) & far_from_mains for low, high in bands_hz]
        return np.stack([spectra[..., bins].mean(axis=-1) for bins in chosen], axis=-1)

    rhythms, fast = in_bands(power, *_RHYTHMS_HZ), in_bands(power, (MUSCLE_HZ[0], min(MUSCLE_HZ[1], 0.45 * rate_hz)))
    lowest_muscle = in_bands(power, (MUSCLE_HZ[0], 45.0))
    has_muscle_band = np.median(lowest_muscle[..., 0] - rhythms[..., -1]) > np.log(_CUT_OFF_RATIO)
    slow = np.concatenate([in_bands(power, _BLINKS_HZ), _glances(epochs, referenced, rate_hz)], axis=-1)
    return Confounds(
        rhythm=test(np.concatenate([rhythms, in_bands(local_power, *_RHYTHMS_HZ)], axis=-1), central),
        muscle=test(fast, np.ones_like(central)) if has_muscle_band else None,
        eyes=test(slow, forehead) if forehead.any() else None,
        forehead_rhythm=test(rhythms[..., :2], forehead) if forehead.any() else None,
        labels=tuple(labels),
        frequencies_hz=frequencies_hz,
        decibels=10 / np.log(10) * (power[is_first].mean(axis=0) - power[~is_first].mean(axis=0)),
    )


def _derivations(flat: Floats, far_from_eyes: Mask) -> tuple[Floats, Floats]:
    """Each channel against the back of the head, and against its neighbours. A small cap stays as it was measured."""
    identity = np.eye(len(flat))
    if far_from_eyes.sum() < _LEAST_FOR_REFERENCE:
        return identity, identity
    return identity - far_from_eyes / far_from_eyes.sum(), identity - identity[neighbours(flat)].mean(axis=0)


def _spectra(epochs: Sequence[NDArray[Any]], derivation: Floats, rate_hz: float) -> tuple[Floats, Floats]:
    """Log power, shaped (epochs, channels, frequencies). Equal segments keep an epoch's length out of it."""
    segment = min(round(rate_hz / 2), *map(len, epochs))
    found = [welch(derivation @ epoch.T, rate_hz, nperseg=segment, nfft=round(rate_hz)) for epoch in epochs]
    return found[0][0], np.log(np.array([power for _, power in found]) + 1e-12)


def _glances(epochs: Sequence[NDArray[Any]], derivation: Floats, rate_hz: float) -> Floats:
    """Mean potentials in the first moments after the cue, shaped (epochs, channels, moments)."""
    size = min(round(_GLANCE_BIN_S * rate_hz), *map(len, epochs))
    count = min(_GLANCE_BINS, min(map(len, epochs)) // size)
    means = np.array([epoch[: count * size].reshape(count, size, -1).mean(axis=1) for epoch in epochs])
    return np.asarray(derivation @ means.swapaxes(1, 2))


class _Test:
    """Ranks keep a few wild epochs from deciding. Runs are centred, and labels are shuffled within them."""

    def __init__(self, is_first: Mask, runs: Indices, labels: NDArray[np.str_]) -> None:
        mixed = all(0 < is_first[runs == run].mean() < 1 for run in np.unique(runs))
        self._runs, self._labels = runs if mixed else np.zeros_like(runs), labels
        self._is_first = is_first
        self._order = np.argsort(self._runs, kind="stable")
        random, signs = np.random.default_rng(0), self._standardized(is_first[:, None].astype(np.float64))[:, 0]
        shuffles = [np.lexsort((random.random(len(runs)), self._runs)) for _ in range(_SHUFFLES)]
        self._signs = signs[np.array([self._order, *shuffles])]

    def __call__(self, features: Floats, channels: Mask) -> Difference:
        chosen = features[:, channels]
        ranks = rankdata(self._standardized(chosen.reshape(len(chosen), -1)), axis=0)
        correlations = np.abs(self._signs @ self._standardized(ranks)[self._order])
        strongest = correlations.max(axis=1)
        channel = self._labels[channels][correlations[0].argmax() // chosen.shape[2]]
        sizes = np.abs(chosen[self._is_first].mean(axis=0) - chosen[~self._is_first].mean(axis=0)).ravel()
        size = sizes[correlations[0] >= _RIVAL_SHARE * strongest[0]].max(initial=0.0)
        return Difference(str(channel), float(strongest[0]), float(np.mean(strongest >= strongest[0])), float(size))

    def _standardized(self, values: Floats) -> Floats:
        centred = values.astype(np.float64)
        for run in np.unique(self._runs):
            centred[self._runs == run] -= centred[self._runs == run].mean(axis=0)
        return np.asarray(centred / (np.linalg.norm(centred, axis=0) + 1e-300))
