"""The detector's filters, as second-order sections. Importing SciPy's designs would delay the start."""

import math
from typing import Final, Literal

import numpy as np

from bci_stream.artifacts import state as s
from bci_stream.messages import Floats

_SECOND_ORDER: Final = math.sqrt(0.5)  # Butterworth's quality factors
_FOURTH_ORDER: Final = (0.5412, 1.3066)


def section(kind: Literal["low", "high", "notch"], frequency_hz: float, quality: float, rate_hz: float) -> Floats:
    """b0, b1, b2, 1, a1, a2 of the analogue prototype under the bilinear transform."""
    angle = 2 * math.pi * frequency_hz / rate_hz
    cosine, damping = math.cos(angle), math.sin(angle) / (2 * quality)
    numerator = {
        "low": np.array([1, 2, 1]) * (1 - cosine) / 2,
        "high": np.array([1, -2, 1]) * (1 + cosine) / 2,
        "notch": np.array([1, -2 * cosine, 1]),
    }[kind]
    coefficients: Floats = np.array([*numerator, 1 + damping, -2 * cosine, 1 - damping])
    return coefficients / (1 + damping)


def band_pass(low_hz: float, high_hz: float, rate_hz: float) -> list[Floats]:
    """Fourth order on either side."""
    high_pass = [section("high", low_hz, quality, rate_hz) for quality in _FOURTH_ORDER]
    return high_pass + [section("low", high_hz, quality, rate_hz) for quality in _FOURTH_ORDER]


def mains_notches(rate_hz: float) -> list[Floats]:
    """For 50 and 60 Hz, or for what they fold down to, each about 6 Hz wide."""
    notches = []
    for mains_hz in (50.0, 60.0):
        seen_hz = min(mains_hz, rate_hz - mains_hz, 0.499 * rate_hz)
        quality = math.sin(2 * math.pi * seen_hz / rate_hz) / (2 * math.tan(math.pi * 6 / rate_hz))
        notches.append(section("notch", seen_hz, quality, rate_hz))
    return notches


def filter_bank(rate_hz: float) -> Floats:
    fast = band_pass(30.0, min(75.0, 0.45 * rate_hz), rate_hz)
    without_alpha = [section("notch", frequency_hz, 1.5, rate_hz) for frequency_hz in (9.0, 11.5)]
    wide = [section("high", 1.0, _SECOND_ORDER, rate_hz), *without_alpha]
    slow = [section("low", 6.0, _SECOND_ORDER, rate_hz)]
    rhythm = [section("high", 5.0, _SECOND_ORDER, rate_hz), section("low", 18.0, _SECOND_ORDER, rate_hz)]
    return np.array([*mains_notches(rate_hz), *fast, *wide, *slow, *rhythm])


def white_ratio(sections: Floats) -> float:
    """The power of white noise in the rhythm band, over that in the fast band."""
    delays = np.exp(-1j * np.outer(np.arange(3), np.linspace(0, np.pi, 512)))
    gains = np.abs(sections[:, :3] @ delays / (sections[:, 3:] @ delays)) ** 2
    notched = gains[slice(*s.NOTCHES)].prod(axis=0)
    rhythm, fast = (gains[slice(*span)].prod(axis=0) @ notched for span in (s.RHYTHM_SECTIONS, s.FAST_SECTIONS))
    return round(float(rhythm / fast), 6)
