"""Linear discriminants on features that are centred on the normalizer's running mean."""

from dataclasses import dataclass

import numpy as np

from bci_stream.decoding.epochs import Epochs
from bci_stream.messages import Floats


@dataclass(frozen=True, eq=False)
class ClassStatistics:
    """The two class means are midpoint +- difference."""

    difference: Floats
    midpoint: Floats
    covariance: Floats  # of a trial about its class's mean
    variance: float  # of `difference`, as a multiple of `covariance`
    residuals: Floats  # each trial less its class's mean

    def weights(self, covariance: Floats, difference: Floats) -> Floats:
        """Fisher's discriminant, for better estimates of the covariance and the difference than the plain ones.

        The cursor turns at the running mean, not at the midpoint. Whatever the classes share against that mean would
        push it to one side, so the midpoint counts as noise.
        """
        return np.asarray(np.linalg.solve(covariance + np.outer(self.midpoint, self.midpoint), difference), np.float64)


class Evidence:
    """A subject's epochs, ready to be labelled many times over."""

    def __init__(self, epochs: Epochs) -> None:
        self._trials = epochs.trial_means()
        self._counts = np.unique(epochs.trials, return_counts=True)[1]
        self._products = epochs.values.T @ epochs.values

    def labelled(self, all_signs: Floats) -> ClassStatistics | None:
        """None unless both ends of the axis have trials. Trials whose sign is 0 show what the axis must ignore."""
        signs, values = all_signs[self._trials.trials], self._trials.values
        if not (signs > 0).any() or not (signs < 0).any() or len(signs) < 3:
            return None
        high, low = values[signs > 0].mean(axis=0), values[signs < 0].mean(axis=0)
        residuals = values - np.outer(signs > 0, high) - np.outer(signs < 0, low)
        # Epochs are more, and give the better shape of the covariance. The trials give its size.
        shape = self._products.copy()
        for members in (signs > 0, signs < 0):
            total = self._counts[members] @ values[members]
            shape -= np.outer(total, total) / self._counts[members].sum()
        covariance = shape * (residuals**2).sum() / (len(signs) - 2) / np.trace(shape)
        variance = float(1 / (signs > 0).sum() + 1 / (signs < 0).sum()) / 4
        return ClassStatistics((high - low) / 2, (high + low) / 2, covariance, variance, residuals)


def shrunk(covariance: Floats, share: float) -> Floats:
    """Moved towards the multiple of the identity that has the same trace."""
    identity = np.eye(len(covariance)) * np.trace(covariance) / len(covariance)
    return np.asarray((1 - share) * covariance + share * identity)


class ShrinkageLda:
    """Ledoit and Wolf's shrinkage comes from the trials, since epochs are not independent."""

    def __init__(self, epochs: Epochs) -> None:
        self._evidence = Evidence(epochs)
        self._features = epochs.values.shape[1]

    def __call__(self, signs: Floats, axis: int) -> Floats:
        from sklearn.covariance import ledoit_wolf_shrinkage

        own = self._evidence.labelled(signs)
        if own is None:
            return np.zeros(self._features)
        share = max(1e-6, float(ledoit_wolf_shrinkage(own.residuals, assume_centered=True)))
        return own.weights(shrunk(own.covariance, share), own.difference)
