"""The causal artifact detector. It needs no calibration, and its marks do not depend on chunking."""

import math
from collections.abc import Sequence
from typing import Final

import numpy as np

from bci_stream.artifacts import state as s
from bci_stream.artifacts.filter_bank import filter_bank, white_ratio
from bci_stream.artifacts.watching import watch
from bci_stream.messages import Block, Floats
from bci_stream.protocol import Pair

# For the fast, wide and slow bands.
_ENVELOPE_S: Final = (0.04, 0.015, 0.05)
_FACTORS: Final = (3.6, 6.5, 6.0)  # the limit of an envelope's amplitude, in baselines
_FLOORS_UV: Final = (4.0, 35.0, 30.0)
_RIM_LENIENCE: Final = 1.5  # the rim always has some muscle, and is far from the motor cortex
_SPREAD: Final = 0.3
_LEAST_FOR_REFERENCE: Final = 8


class Detector:
    """`sensitivity` divides every limit. `positions` are on the flat head, and None where unknown."""

    def __init__(self, rate_hz: float, positions: Sequence[Pair | None], sensitivity: float) -> None:
        width = len(positions)
        self._sections = filter_bank(rate_hz)
        self._memory = np.zeros((len(self._sections), 2, width))
        self._sums = np.zeros((s.HOPS, s.SUM_ROWS, width))
        self.bands = np.zeros((s.BAND_ROWS, s.BANDS, width))
        self.channels = np.zeros((s.CHANNEL_ROWS, width))
        self.numbers = np.zeros(s.NUMBERS)

        flat = np.array([position or (math.nan, math.nan) for position in positions])
        lenience = np.interp(np.nan_to_num(np.hypot(*flat.T)), (0.6, 0.95), (1.0, _RIM_LENIENCE)) / sensitivity
        self.bands[s.FACTOR] = np.outer(_FACTORS, lenience)
        self.bands[s.FLOOR] = np.outer(_FLOORS_UV, lenience)
        self.bands[s.LIMIT] = math.inf
        self.channels[[s.USED, s.WATCHED]] = 1.0
        self.channels[s.IS_EYE], self.channels[s.BLINK_SHARE] = _blink_field(flat)
        self.channels[s.OVER_AT] = -math.inf
        self.channels[s.NEIGHBOURS :] = _neighbours(flat)
        self.numbers[s.HOP_LENGTH] = round(s.HOP_S * rate_hz)
        self.numbers[s.HAS_REFERENCE] = width >= _LEAST_FOR_REFERENCE
        self.numbers[s.IS_EEG] = True
        self.numbers[s.WHITE_RATIO] = white_ratio(self._sections)
        self.numbers[s.SPREAD] = _SPREAD**2
        self.numbers[s.RELEVANCE] = sensitivity**-2
        self.numbers[s.SMOOTHING : s.SMOOTHING + s.BANDS] = 1 - np.exp(-1 / rate_hz / np.array(_ENVELOPE_S))

    def mark(self, block: Block) -> None:
        samples, faults = block.samples, block.faults
        while len(samples):
            taken = watch(
                samples, faults, self._sections, self._memory, self.bands, self.channels, self._sums, self.numbers
            )
            samples, faults = samples[abs(taken) :], faults[abs(taken) :]


def _blink_field(flat: Floats) -> tuple[Floats, Floats]:
    """Which electrodes are beside the eyes, and the share of their power that a blink or a glance gives each one."""
    forward, radius = np.nan_to_num(flat[:, 1]), np.nan_to_num(np.hypot(*flat.T))
    is_eye = (forward > 0.5) & (radius > 0.7)
    share = np.interp(forward + 0.3 * (radius > 0.85), (0.0, 0.3, 0.55), (0.45, 0.6, 0.9))
    return is_eye.astype(np.float64), np.where(is_eye, 1.1, share) ** 2


def _neighbours(flat: Floats) -> Floats:
    """The indices of each channel's nearest ones. Without positions, those next to it in the list stand in."""
    order = np.arange(len(flat))
    distances = np.linalg.norm(flat[:, None] - flat, axis=-1)
    distances = np.where(np.isnan(distances), 10.0 + np.abs(order[:, None] - order), distances)
    np.fill_diagonal(distances, math.inf)
    nearest = np.argsort(distances.round(6), axis=1, kind="stable")
    return nearest[:, np.minimum(np.arange(s.NEIGHBOUR_COUNT), len(flat) - 1)].T.astype(np.float64)
