"""EMG and EOG channels, which are no part of the filter and still hold the cursor."""

import math
from collections.abc import Sequence
from typing import Final

import numpy as np
from numpy.typing import NDArray

from bci_stream.artifacts import state as s
from bci_stream.artifacts.detector import Detector
from bci_stream.dsp.conditioner import Conditioner, decimation_for
from bci_stream.messages import Floats
from bci_stream.profile.input import InputSettings
from bci_stream.protocol import ArtifactKind

_FACTORS: Final = {"emg": (s.FAST, 3.0), "eog": (s.SLOW, 5.0)}


class Gates(Detector):
    """Each channel is judged against its own quiet level, so its unit does not matter."""

    def __init__(self, input_rate_hz: float, emg: Sequence[str], eog: Sequence[str], sensitivity: float) -> None:
        labels = (*emg, *eog)
        super().__init__(input_rate_hz / decimation_for(input_rate_hz), labels, [None] * len(labels), sensitivity)
        self._emg_count = len(emg)
        self.conditioner = Conditioner(InputSettings(limit_uv=1e30), input_rate_hz, len(labels))
        self.conditioner.scale[:] = 1.0
        self.numbers[s.IS_EEG] = self.channels[s.REFERENCE_SHARE] = 0.0
        self.bands[s.FLOOR], self.bands[s.FACTOR] = 0.0, math.inf
        for index in range(len(labels)):
            band, factor = _FACTORS["emg" if index < len(emg) else "eog"]
            self.bands[s.FACTOR, band, index] = factor / sensitivity

    def mark_raw(self, samples: Floats, times: Floats, faults: NDArray[np.uint8]) -> None:
        self.mark(self.conditioner.process(samples, times)[0].samples, faults)

    def restart(self) -> None:
        super().restart()
        self.conditioner.restart()

    def _diagnose(self) -> tuple[ArtifactKind, list[str]]:
        order = np.argsort(-self.channels[s.TROUBLE], kind="stable")
        is_emg = order[0] < self._emg_count
        same_kind = [
            index for index in order if self.channels[s.TROUBLE, index] and (index < self._emg_count) == is_emg
        ]
        return "emg" if is_emg else "eog", [self.labels[index] for index in same_kind]
