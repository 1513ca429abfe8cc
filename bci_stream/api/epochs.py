"""Epochs and their classes, as scikit-learn and MNE users have them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Final

import numpy as np
from scipy.signal import resample_poly

from bci_stream.decoding.classes import CLASS_NAMES
from bci_stream.decoding.learning.covariances import SHORTEST_S
from bci_stream.dsp.conditioner import decimation_for
from bci_stream.electrodes.labels import plain_label
from bci_stream.errors import BciStreamError, listing
from bci_stream.limits import MAX_EEG_CHANNELS, MAX_RATE_HZ
from bci_stream.messages import Floats

_LEAST_RATE_HZ: Final = 64.0  # for the bands up to 30 Hz
_WORDS: Final = {
    **{name: name for name in ("left", "right", "up", "down", "rest")},
    "hands": "up", "fists": "up", "tongue": "up", "feet": "down", "foot": "down",
}  # fmt: skip
_IN_TURN: Final = tuple(dict.fromkeys(("left", "right", "down", "up", *CLASS_NAMES)))


class EpochsError(BciStreamError, ValueError):
    """scikit-learn's callers expect a ValueError."""


@dataclass(frozen=True)
class Montage:
    labels: tuple[str, ...]
    rate_hz: float

    @property
    def working_rate_hz(self) -> float:
        return self.rate_hz / decimation_for(self.rate_hz)


def montage_of(epochs: Any, labels: Sequence[str] | None, rate_hz: float | None) -> Montage:
    """MNE Epochs supply what is not given, with their good EEG channels. An array's channels are else numbered."""
    if parts := _mne_parts(epochs):
        info, kinds = parts[0].info, parts[0].get_channel_types()
        eeg = [name for name, kind in zip(info["ch_names"], kinds, strict=True) if kind == "eeg"]
        labels = [name for name in eeg if name not in info["bads"]] if labels is None else labels
        rate_hz = info["sfreq"] if rate_hz is None else rate_hz
    if rate_hz is None:
        raise EpochsError("An array does not say how it was sampled. Pass rate_hz= and labels= to Decoder.")
    if not isinstance(rate_hz, int | float | np.number) or not _LEAST_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise EpochsError(f"Found a rate of {rate_hz!r} Hz, expected {_LEAST_RATE_HZ:g} to {MAX_RATE_HZ:g}.")
    if labels is None:
        labels = [f"channel {number + 1}" for number in range(_as_array(epochs).shape[1])]
    names = tuple(plain_label(str(label)) for label in labels)
    if isinstance(labels, str) or "" in names or not 0 < len(names) <= MAX_EEG_CHANNELS:
        raise EpochsError(f"Found the labels {labels!r:.80}, expected a list of 1 to {MAX_EEG_CHANNELS} names.")
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise EpochsError(f"More than one channel is {listing(repeated)}. Give each electrode once.")
    return Montage(names, float(rate_hz))


def microvolts(epochs: Any, montage: Montage) -> Floats:
    """At the rate at which the chain would work, shaped (trials, samples, channels)."""
    parts = _mne_parts(epochs)
    volts = _as_array(np.concatenate([_picked(part, montage) for part in parts]) if parts else epochs)
    if volts.shape[1] != len(montage.labels):
        raise EpochsError(
            f"Found epochs shaped {volts.shape}, expected (trials, {len(montage.labels)}, samples) for the channels "
            f"{listing(montage.labels, 4)}."
        )
    if volts.shape[2] < SHORTEST_S * montage.rate_hz:
        raise EpochsError(
            f"Found epochs of {volts.shape[2] / montage.rate_hz:.2g} s, expected {SHORTEST_S:g} s or more and better 3."
        )
    is_usable = np.isfinite(volts).all(axis=(1, 2)) & (volts != volts[:, :, :1]).any(axis=(1, 2))
    if not is_usable.all():
        indices = listing(map(str, np.flatnonzero(~is_usable)))
        raise EpochsError(f"These epochs are flat or not finite: {indices}, counting from 0. Drop them.")
    samples: Floats = 1e6 * (volts - volts.mean(axis=2, keepdims=True)).swapaxes(1, 2)
    if (decimation := decimation_for(montage.rate_hz)) > 1:
        samples = resample_poly(samples, 1, decimation, axis=1, padtype="line")
    return samples


def event_names(epochs: Any) -> list[str]:
    if not (parts := _mne_parts(epochs)):
        raise EpochsError("An array does not say which class each epoch is. Pass y with it.")
    return [
        next(name for name, code in part.event_id.items() if code == event)
        for part in parts
        for event in part.events[:, 2]
    ]


def directions_of(classes: Sequence[Any], given: Mapping[Any, str] | None) -> list[str] | None:
    """Each class's direction, as given or as its name tells. None unless each has one, and no two the same."""
    if given is None:
        named = [_named_direction(str(name)) for name in classes]
        return named if len(set(named) - {""}) == len(classes) else None
    found = [str(given.get(name)) for name in classes] if isinstance(given, Mapping) else []
    if len(set(found) & set(CLASS_NAMES)) < len(classes):
        raise EpochsError(
            f"Found the directions {given!r}, expected a different one for each of {listing(map(repr, classes))}, "
            f"from {listing(CLASS_NAMES)}."
        )
    return found


def directions_in_turn(count: int) -> list[str]:
    """They repeat after nine."""
    return [_IN_TURN[number % len(_IN_TURN)] for number in range(count)]


def _named_direction(name: str) -> str:
    if name.lower() in CLASS_NAMES:
        return name.lower()
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+", name)
    return next((direction for word, direction in _WORDS.items() if word in map(str.lower, words)), "")


def _mne_parts(epochs: Any) -> list[Any]:
    """scikit-learn splits MNE Epochs into a list of single ones."""
    parts = list(epochs) if isinstance(epochs, list | tuple) else [epochs]
    return parts if all(hasattr(part, "event_id") and hasattr(part, "get_data") for part in parts) else []


def _picked(epochs: Any, montage: Montage) -> Floats:
    if abs(epochs.info["sfreq"] / montage.rate_hz - 1) > 1e-3:
        raise EpochsError(f"Found epochs at {epochs.info['sfreq']:g} Hz, expected {montage.rate_hz:g}. Resample them.")
    names = [plain_label(name) for name in epochs.ch_names]
    if absent := [name for name in montage.labels if name not in names]:
        raise EpochsError(f"The epochs lack {listing(absent)}. Their channels are {listing(names)}.")
    return np.asarray(epochs.get_data(picks=[names.index(name) for name in montage.labels], verbose="error"))


def _as_array(epochs: Any) -> Floats:
    try:
        array = np.asarray(epochs, np.float64)
    except (TypeError, ValueError) as error:
        raise EpochsError(f"Found a {type(epochs).__name__}, expected MNE Epochs or an array of numbers.") from error
    if array.ndim != 3 or not array.size:
        raise EpochsError(f"Found an array shaped {array.shape}, expected (trials, channels, samples).")
    return array
