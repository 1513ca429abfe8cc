"""What an electrode's place on the flat head says about its artifacts."""

import math

import numpy as np

from bci_stream.artifacts import state as s
from bci_stream.messages import Floats, Indices


def blink_field(flat: Floats) -> Floats:
    """Which electrodes are by the left eye and the right, and the most of their power that a blink gives each."""
    sideways, forward = np.nan_to_num(flat).T
    radius = np.hypot(sideways, forward)
    is_eye = (forward > 0.5) & (radius > 0.7)
    share = np.interp(forward + 0.3 * (radius > 0.85), (0.0, 0.3, 0.55), (0.25, 0.45, 0.9))
    return np.array([is_eye & (sideways < 0.05), is_eye & (sideways > -0.05), np.where(is_eye, 2.5, share) ** 2])


def neighbours(flat: Floats) -> Indices:
    """The indices of each channel's nearest ones. Without positions, those next to it in the list stand in."""
    order = np.arange(len(flat))
    distances = np.linalg.norm(flat[:, None] - flat, axis=-1)
    distances = np.where(np.isnan(distances), 10.0 + np.abs(order[:, None] - order), distances)
    np.fill_diagonal(distances, math.inf)
    nearest = np.argsort(distances.round(6), axis=1, kind="stable")
    return nearest[:, np.minimum(np.arange(s.NEIGHBOUR_COUNT), len(flat) - 1)].T
