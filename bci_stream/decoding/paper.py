"""The decoder of Cincotti et al.: two lateral features and one mesial, chosen by r2 and weighted +1 or -1."""

from typing import Final

import numpy as np

from bci_stream.decoding.epochs import Epochs, signed_r2
from bci_stream.electrodes.standard import scalp_positions
from bci_stream.messages import Floats, Indices, SpatialFilter

_LATERAL: Final = ("hand_motor", "hand_sensory")
_MESIAL: Final = ("foot", "sma", "cma")
_STRIP_HALF_DEPTH, _MIDLINE_HALF_WIDTH, _TEMPORAL = 0.4, 0.15, 0.9  # on the flat head, whose radius is 1


def _zone(row: str) -> str | None:
    region, _, side = row.rpartition("_")
    if region in (*_LATERAL, *_MESIAL):
        return side if region in _LATERAL else "mesial"
    position = scalp_positions([row])[0]
    if position is None or abs(position[1]) > _STRIP_HALF_DEPTH or abs(position[0]) > _TEMPORAL:
        return None
    return "mesial" if abs(position[0]) < _MIDLINE_HALF_WIDTH else "left" if position[0] < 0 else "right"


class PaperDecoder:
    """Where the outputs have no anatomical names, it takes the best three of them."""

    def __init__(self, epochs: Epochs, spatial: SpatialFilter) -> None:
        self._epochs = epochs
        zones = np.array([_zone(row) or "" for row in spatial.rows])
        groups: list[Indices] = [np.flatnonzero(zones == zone) for zone in ("left", "right", "mesial") if zone in zones]
        self._groups = groups or [np.arange(len(zones))] * min(3, len(zones))
        self._rows = len(zones)

    def __call__(self, signs: Floats, axis: int) -> Floats:
        r2 = signed_r2(self._epochs.values, signs[self._epochs.trials]).reshape(self._rows, -1)
        weights = np.zeros_like(r2)
        for rows in self._groups:
            free = rows[~weights[rows].any(axis=1)]
            place, column = np.unravel_index(np.abs(r2[free]).argmax(), r2[free].shape)
            weights[free[place], column] = np.sign(r2[free[place], column])
        return weights.ravel()
