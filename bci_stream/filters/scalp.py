"""Spatial filters that need no head model."""

from typing import Final

import numpy as np

from bci_stream.messages import Floats

SMALL_STEP: Final = 0.25  # on the flat map: 10% of the way from nasion to inion, about 3 cm
LARGE_STEP: Final = 0.5
_REACH: Final = 0.72  # a sparse cap lends its nearest neighbours, up to a little beyond the 10-20 spacing
_DIRECTIONS: Final = np.array([[1.0, 0.0], [-1.0, 0.0], [0.0, 1.0], [0.0, -1.0]])


def common_average(count: int) -> Floats:
    return np.eye(count) - 1 / count


def laplacian(flat: Floats, step: float) -> Floats:
    """Each electrode less the mean of the neighbours nearest to one step ahead, behind, left and right of it.

    At the cap's edge there are fewer than four. An electrode with none in reach takes its nearest.
    """
    matrix = np.eye(len(flat))
    for row, position in enumerate(flat):
        offsets = flat - position
        lengths = np.linalg.norm(offsets, axis=1)
        neighbours = set()
        for direction in _DIRECTIONS:
            along = offsets @ direction
            candidates = np.flatnonzero((along > 0.8 * lengths) & (along > 0.6 * step) & (lengths < _REACH))
            if len(candidates):
                neighbours.add(candidates[np.linalg.norm(offsets[candidates] - step * direction, axis=1).argmin()])
        lengths[row] = np.inf
        chosen = sorted(neighbours) or [lengths.argmin()]
        matrix[row, chosen] = -1 / len(chosen)
    return matrix
