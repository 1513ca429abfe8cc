"""Electrodes that gel has joined. They carry one signal, and differ only by the amplifier's noise."""

from collections.abc import Sequence
from typing import Final

import numpy as np

from bci_stream.messages import Floats

_OF_NEAREST: Final = 0.07  # of the usual squared distance between a channel and the one most like it
_OF_VARIANCE: Final = 0.02
_OF_VARIANCE_ALONE: Final = 0.002  # on a cap too small to know what is usual
_LEAST_TO_COMPARE: Final = 6
_DRIFT_TERMS: Final = 5  # an amplifier that is settling makes all its channels alike
_SMOOTHING_S: Final = 0.03


class BridgeFinder:
    """A pair counts for as long as it has been alike in every second that could be judged, or in the last five."""

    def __init__(self, labels: Sequence[str], rate_hz: float) -> None:
        self._labels, self._smoothing = labels, round(_SMOOTHING_S * rate_hz)
        self._streaks: dict[tuple[str, str], int] = {}
        self._judged = 0

    @property
    def pairs(self) -> list[tuple[str, str]]:
        if self._judged < 2 and 5 * len(self._streaks) > max(5, len(self._labels)):  # more likely a start-up transient
            return []
        return [pair for pair, streak in self._streaks.items() if streak >= min(5, self._judged)]

    def judge(self, samples: Floats, working: Sequence[int]) -> None:
        """Take about a second of clean EEG, and the channels that are neither dead nor dropped."""
        if len(working) < 2:
            return
        whole = len(samples) // self._smoothing * self._smoothing
        # Short means keep the brain's rhythms, and lose most of the mains and the amplifier's noise.
        means = samples[:whole, working].reshape(-1, self._smoothing, len(working)).mean(axis=1)
        drifts = np.linalg.qr(np.vander(np.linspace(-1, 1, len(means)), _DRIFT_TERMS))[0]
        means -= drifts @ (drifts.T @ means)
        products = means.T @ means
        variances = np.diag(products)
        distances = variances[:, None] + variances - 2 * products
        np.fill_diagonal(distances, np.inf)
        lesser_variance = np.minimum(variances[:, None], variances)
        if len(working) < _LEAST_TO_COMPARE:
            limits = _OF_VARIANCE_ALONE * lesser_variance
        else:
            usual = np.quantile(distances.min(axis=1), 0.6)
            limits = np.minimum(_OF_VARIANCE * lesser_variance, _OF_NEAREST * usual)
        alike = [(working[first], working[second]) for first, second in np.argwhere(np.triu(distances < limits))]
        pairs = [(self._labels[first], self._labels[second]) for first, second in alike]
        self._streaks = {pair: self._streaks.get(pair, 0) + 1 for pair in pairs}
        self._judged += 1
