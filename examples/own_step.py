"""A step of one's own: a tapered Fourier transform, in place of Burg's method.

bci-stream demo --profile examples/own_step.toml --allow own_step
"""

import numpy as np

from bci_stream.steps import FeatureStep, StepInfo


class Periodogram(FeatureStep):
    def __init__(self, kaiser_beta: float = 2.0) -> None:
        if kaiser_beta < 0:
            raise ValueError("kaiser_beta must not be negative")
        self.kaiser_beta = kaiser_beta

    def start(self, info: StepInfo) -> None:
        self.cycles_per_sample = info.frequencies_hz / info.rate_hz

    def process(self, window: np.ndarray) -> np.ndarray:
        """From microvolts shaped (samples, rows) to amplitudes shaped (rows, frequencies)."""
        taper = np.kaiser(len(window), self.kaiser_beta)
        waves = np.exp(-2j * np.pi * np.outer(np.arange(len(window)), self.cycles_per_sample))
        return 2 * np.abs((window - window.mean(axis=0)).T * taper @ waves) / taper.sum()
