"""A trial as one covariance matrix a band, and the functions of such matrices."""

from collections.abc import Callable
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from bci_stream.messages import Floats, Mask

# Mu is split, since its lower and upper parts have other sources.
BANDS_HZ: Final = ((8.0, 11.0), (11.0, 14.0), (14.0, 22.0), (22.0, 30.0))
SHORTEST_S: Final = 0.5
_FADE_S: Final = 0.1
_LOADING: Final = 0.01


def band_covariances(samples: NDArray[Any], rate_hz: float, valid: Mask | None = None) -> Floats | None:
    """Shaped (bands, channels, channels), from the valid samples. None if they are too few."""
    kept = np.ones(len(samples)) if valid is None else valid.astype(np.float64)
    if kept.sum() < SHORTEST_S * rate_hz:
        return None
    fade = np.hanning(round(2 * _FADE_S * rate_hz))
    taper = kept * (2 * np.convolve(kept, fade / fade.sum(), "same") - 1).clip(0)
    centred = samples - taper @ samples / taper.sum()
    spectrum = np.fft.rfft(centred * taper[:, None], axis=0) / np.sqrt(len(taper) * (taper**2).sum())
    frequencies_hz = np.fft.rfftfreq(len(samples), 1 / rate_hz)
    covariances = []
    for low_hz, high_hz in BANDS_HZ:
        # Soft edges, as the AR spectrum of a short window has.
        distance = (frequencies_hz - (low_hz + high_hz) / 2) / ((high_hz - low_hz) / 2)
        near = np.abs(distance) < 2
        parts = spectrum[near] / np.sqrt(1 + distance[near, None] ** 8)
        covariances.append(2 * (parts.real.T @ parts.real + parts.imag.T @ parts.imag))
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
