"""One dipole in the three-sphere head for each pattern of potentials.

For a given position the best moment is a linear fit, so only the position is searched for. With RV the share of the
potentials' power that the dipole leaves unexplained, dipolarity is sqrt(1 - RV).
"""

from functools import cached_property
from typing import Final

import numpy as np

from bci_stream.head.sphere import BRAIN_RADIUS_M, sphere_lead_field
from bci_stream.messages import Floats

FEWEST_ELECTRODES: Final = 8  # a dipole has six unknowns, and the reference takes one more

_MOST_STEPS: Final = 40
_SETTLED_M: Final = 1e-5
_SETTLED_GAIN: Final = 1e-5  # as a share of the residual variance
_LONGEST_STEP_M: Final = 0.02
_NUDGE_M: Final = 1e-6
_LATTICE_M: Final = 0.014
_EXACT: Final = 1e-9  # a residual variance that no other start is worth trying against


def unit_patterns(potentials: Floats) -> Floats:
    """Average-referenced rows of length 1, whatever their size was. A row with no pattern becomes zeros."""
    largest = np.abs(potentials).max(axis=1, keepdims=True)
    scaled = potentials / np.where(largest > 0, largest, 1)
    centred = scaled - scaled.mean(axis=1, keepdims=True)
    length = np.linalg.norm(centred, axis=1, keepdims=True)
    return np.asarray(centred / np.where(length > 1e-12, length, np.inf))


def inside_brain(positions_m: Floats) -> Floats:
    radius = np.linalg.norm(positions_m, axis=1, keepdims=True)
    return np.asarray(positions_m * (BRAIN_RADIUS_M / np.maximum(radius, BRAIN_RADIUS_M)))


class SphereFit:
    """Least squares for one set of electrodes. Patterns are rows from `unit_patterns`."""

    def __init__(self, electrodes: Floats) -> None:
        self.electrodes = electrodes

    def random_dipoles(self, count: int, rng: np.random.Generator, snr_db: float = np.inf) -> tuple[Floats, Floats]:
        """Positions spread evenly through the brain, and the patterns of dipoles there that point anywhere."""
        directions = rng.standard_normal((count, 3))
        radii = BRAIN_RADIUS_M * rng.random((count, 1)) ** (1 / 3)
        positions = directions / np.linalg.norm(directions, axis=1, keepdims=True) * radii
        moments = rng.standard_normal((count, 3, 1))
        patterns = unit_patterns((sphere_lead_field(positions, self.electrodes) @ moments)[:, :, 0])
        noise = unit_patterns(rng.standard_normal(patterns.shape)) * 10 ** (-snr_db / 20)
        return positions, unit_patterns(patterns + noise)

    def dipolarity(self, positions_m: Floats, patterns: Floats) -> Floats:
        return np.sqrt(np.clip(1 - _power(self._residuals(positions_m, patterns)), 0, 1))

    def refine(self, positions_m: Floats, patterns: Floats) -> Floats:
        """Descend from the given positions, and again from a coarse lattice wherever that fits better still."""
        positions, variance = self._descend(positions_m, patterns)
        inexact = np.flatnonzero(variance > _EXACT)
        if inexact.size:
            points, bases = self._lattice
            explained = ((patterns[inexact] @ bases).reshape(len(inexact), 3, -1) ** 2).sum(axis=1)
            better = 1 - explained.max(axis=1) < variance[inexact]
            stuck = inexact[better]
            positions[stuck] = self._descend(points[explained[better].argmax(axis=1)], patterns[stuck])[0]
        return positions

    @cached_property
    def _lattice(self) -> tuple[Floats, Floats]:
        ticks = np.arange(-6, 7) * _LATTICE_M
        points = np.stack(np.meshgrid(ticks, ticks, ticks), axis=-1).reshape(-1, 3)
        points = inside_brain(points[np.linalg.norm(points, axis=1) < BRAIN_RADIUS_M + _LATTICE_M / 2])
        bases = np.linalg.qr(self._field(points)).Q
        return points, bases.transpose(1, 2, 0).reshape(len(self.electrodes), -1)

    def _field(self, positions_m: Floats) -> Floats:
        field = sphere_lead_field(positions_m, self.electrodes)
        count = len(self.electrodes)
        return np.asarray(field - np.full((1, count), 1 / count) @ field)

    def _residuals(self, positions_m: Floats, patterns: Floats) -> Floats:
        field = self._field(positions_m)
        return np.asarray(patterns - (field @ _least_squares(field, patterns, 1e-12))[:, :, 0])

    def _descend(self, start_m: Floats, patterns: Floats) -> tuple[Floats, Floats]:
        """Levenberg-Marquardt on all the patterns at once. Returns the positions and their residual variance."""
        positions = start_m.copy()
        residuals = self._residuals(positions, patterns)
        damping = np.full(len(positions), 1e-4)
        moving = np.arange(len(positions))
        for _ in range(_MOST_STEPS):
            if not moving.size:
                break
            here, targets, left = positions[moving], patterns[moving], residuals[moving]
            nudged = (here[:, None] + _NUDGE_M * np.eye(3)).reshape(-1, 3)
            beside = self._residuals(nudged, targets.repeat(3, axis=0)).reshape(len(here), 3, -1)
            slopes = (left[:, None] - beside).transpose(0, 2, 1) / _NUDGE_M
            tried = inside_brain(here + _step(here, slopes, left, damping[moving]))
            now_left = self._residuals(tried, targets)
            gain = _power(left) - _power(now_left)
            better = gain > 0
            positions[moving[better]], residuals[moving[better]] = tried[better], now_left[better]
            damping[moving] = np.where(better, damping[moving] / 5, np.maximum(damping[moving] * 10, 0.01))
            settled = (np.linalg.norm(tried - here, axis=1) < _SETTLED_M) | (
                better & (gain < _SETTLED_GAIN * _power(left))
            )
            moving = moving[~settled]
        return positions, _power(residuals)


def _step(positions_m: Floats, slopes: Floats, residuals: Floats, damping: Floats) -> Floats:
    step = _least_squares(slopes, residuals, damping)[:, :, 0]
    # A dipole that presses against the skull can only slide along it.
    outward = positions_m / BRAIN_RADIUS_M
    pressing = np.flatnonzero((_power(outward) > 1 - 1e-9) & ((step * outward).sum(axis=1) > 0))
    sideways = np.eye(3) - outward[pressing, :, None] * outward[pressing, None, :]
    step[pressing] = _least_squares(slopes[pressing] @ sideways, residuals[pressing], damping[pressing] + 1e-9)[:, :, 0]
    length = np.linalg.norm(step, axis=1, keepdims=True)
    return np.asarray(step * (_LONGEST_STEP_M / np.maximum(length, _LONGEST_STEP_M)))


def _least_squares(columns: Floats, targets: Floats, damping: Floats | float) -> Floats:
    """For stacks shaped (n, electrodes, 3) and (n, electrodes). Damping is relative to the columns' power."""
    across = columns.transpose(0, 2, 1)
    gram = across @ columns
    loading = np.einsum("nii->n", gram) * np.maximum(damping, 1e-12) + 1e-100
    return np.asarray(np.linalg.solve(gram + loading[:, None, None] * np.eye(3), across @ targets[:, :, None]))


def _power(rows: Floats) -> Floats:
    return np.asarray(np.einsum("nc,nc->n", rows, rows))
