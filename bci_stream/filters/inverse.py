"""The depth-weighted minimum-norm inverse, and the choice of its regularization.

    W = diag(1 / |A[:, i]|^2)      G = W A' (A W A' + lambda I)^-1      G_ROI = T G

A is the lead field against the average reference, and each row of T is the plain mean over a region's dipoles.

Each row of G_ROI is then scaled so that activity spread evenly over the cortex is as large in every region as at the
electrodes. Unscaled, a flat region outweighs a folded one, whose dipoles cancel, even for the folded one's sources.
"""

from collections.abc import Iterable
from typing import Final

import numpy as np

from bci_stream.messages import Floats, Indices

DEFAULT_REGULARIZATION: Final = 0.1
_CANDIDATES: Final = np.logspace(-5, 2, 141)
_LEAST_CURVATURE: Final = 0.5  # of the log-log curve; a slighter bend is no corner


class Inverse:
    """`lead_field` is shaped (electrodes, sources). Regularization is lambda over the mean of diag(A W A')."""

    def __init__(self, lead_field: Floats) -> None:
        self._field = lead_field - lead_field.mean(axis=0)
        power = np.einsum("es,es->s", self._field, self._field)
        self._weighted = self._field / np.where(power > 0, power, np.inf)
        gram = self._weighted @ self._field.T
        self._gram = gram / gram.diagonal().mean()

    def region_matrix(self, regions: Iterable[Indices], regularization: float) -> Floats:
        """G_ROI, shaped (regions, electrodes), for microvolts against any reference."""
        means = np.stack([self._weighted[:, members].mean(axis=1) for members in regions], axis=1)
        count = len(self._gram)
        # The constant term only fills the null space that the reference leaves, which keeps a tiny lambda stable.
        matrix = np.linalg.solve(self._gram + regularization * np.eye(count) + 1 / count, means).T
        matrix -= matrix.mean(axis=1, keepdims=True)
        background: Floats = np.sqrt((matrix @ self._gram * matrix).sum(axis=1, keepdims=True))
        return matrix / np.where(background > 0, background, 1.0)

    def l_curve(self, covariance: Floats) -> float | None:
        """The corner of log solution norm against log residual norm, or None if the curve has none."""
        gains, power = self._spectrum(covariance)
        shrink = _CANDIDATES[:, None] / (gains + _CANDIDATES[:, None])
        residual = np.log(shrink**2 @ power) / 2
        solution = np.log((shrink / _CANDIDATES[:, None]) ** 2 @ (gains * power)) / 2
        dx, dy = np.gradient(residual), np.gradient(solution)
        curvature = (dx * np.gradient(dy) - dy * np.gradient(dx)) / np.maximum(np.hypot(dx, dy), 1e-12) ** 3
        # Below the least eigenvalue the curve stands still, and beyond the largest it only falls.
        inside = np.flatnonzero((gains.min() <= _CANDIDATES) & (gains.max() >= _CANDIDATES))
        peaks = [i for i in inside[1:-1] if curvature[i - 1] < curvature[i] >= curvature[i + 1]]
        corner = max(peaks, key=lambda i: curvature[i], default=None)
        return None if corner is None or curvature[corner] < _LEAST_CURVATURE else float(_CANDIDATES[corner])

    def cross_validated(self, covariance: Floats) -> float | None:
        """The minimum of generalised cross-validation, or None if it lies at the edge of the search."""
        gains, power = self._spectrum(covariance)
        shrink = _CANDIDATES[:, None] / (gains + _CANDIDATES[:, None])
        best = int(np.argmin(shrink**2 @ power / shrink.sum(axis=1) ** 2))
        return float(_CANDIDATES[best]) if 0 < best < len(_CANDIDATES) - 1 else None

    def _spectrum(self, covariance: Floats) -> tuple[Floats, Floats]:
        """Eigenvalues of A W A' without the reference's zero, and the data's power along each eigenvector."""
        gains, vectors = np.linalg.eigh(self._gram - 1 / len(self._gram))
        power = ((covariance @ vectors) * vectors).sum(axis=0)[1:]
        return np.maximum(gains[1:], 1e-15), np.maximum(power / np.trace(covariance), 1e-30)
