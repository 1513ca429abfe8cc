"""A trial as one covariance matrix a band, and the functions of such matrices."""

from collections.abc import Callable
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from bci_stream.messages import Floats, Mask

# Mu is split, since its lower and upper parts have other sources. The edges are those of the default AR bins.
BANDS_HZ: Final = ((8.0, 10.0), (10.0, 14.0), (14.0, 22.0), (22.0, 30.0))
SHORTEST_S: Final = 0.5
_SEGMENT_S: Final = 0.5
_LOADING: Final = 0.01


def band_covariances(samples: NDArray[Any], rate_hz: float, valid: Mask | None = None) -> Floats | None:
    """Shaped (bands, channels, channels), by Welch's method over the valid segments. None if there is none."""
    length = round(_SEGMENT_S * rate_hz)
    starts = [
        start
        for start in range(0, len(samples) - length + 1, length // 4)
        if valid is None or valid[start : start + length].all()
    ]
    if not starts:
        return None
    segments = samples[np.add.outer(starts, np.arange(length))].astype(np.float64)
    segments -= segments.mean(axis=1, keepdims=True)
    covariances = []
    for low_hz, high_hz in BANDS_HZ:
        centres_hz = np.arange(low_hz + 1, high_hz, 2)
        angles = 2 * np.pi / rate_hz * np.outer(centres_hz, np.arange(length))
        waves = np.concatenate([np.cos(angles), np.sin(angles)]) * np.hanning(length) / length
        parts = (waves @ segments).reshape(-1, samples.shape[1])
        covariances.append(parts.T @ parts / len(starts))
    return np.array(covariances)


def of_eigenvalues(function: Callable[[Floats], Floats], matrices: Floats) -> Floats:
    """A function of symmetric matrices, such as their logarithm. Leading axes are kept."""
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray((vectors * function(values)[..., None, :]) @ vectors.swapaxes(-1, -2))


def loaded(covariances: Floats) -> Floats:
    """With a little of the identity added, so that a reference or a bridge leaves no direction empty."""
    size = covariances.shape[-1]
    mean_variance = np.trace(covariances, axis1=-2, axis2=-1)[..., None, None] / size
    return np.asarray(covariances + (_LOADING * mean_variance + 1e-30) * np.eye(size))


def flattened(matrices: Floats) -> Floats:
    """The upper triangles of symmetric matrices, scaled to keep their inner products."""
    rows, columns = np.triu_indices(matrices.shape[-1])
    return np.asarray(matrices[..., rows, columns] * np.where(rows == columns, 1, np.sqrt(2)))


def folded(vectors: Floats, size: int) -> Floats:
    """The inverse of `flattened`."""
    rows, columns = np.triu_indices(size)
    matrices = np.zeros((*vectors.shape[:-1], size, size))
    matrices[..., rows, columns] = matrices[..., columns, rows] = vectors / np.where(rows == columns, 1, np.sqrt(2))
    return matrices
