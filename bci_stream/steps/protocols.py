"""What a step must have. A class need not inherit from these, and may leave out `start`."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Protocol

from bci_stream.messages import Floats


@dataclass(frozen=True, eq=False)
class StepInfo:
    """`matrix` is the profile's own spatial filter, shaped (rows, channels). A dropped channel reads zero."""

    rate_hz: float
    step_s: float
    channels: tuple[str, ...]
    dropped: tuple[str, ...]
    rows: tuple[str, ...]
    matrix: Floats
    frequencies_hz: Floats


class _Step(Protocol):
    def start(self, info: StepInfo) -> None:
        """Called before the first samples, and again when the matrix changes."""
        return


class FilterStep(_Step, Protocol):
    @abstractmethod
    def process(self, samples: Floats, /) -> Floats:
        """From one frame's new microvolts, shaped (samples, channels), to (samples, rows)."""


class FeatureStep(_Step, Protocol):
    @abstractmethod
    def process(self, window: Floats, /) -> Floats:
        """From the filtered window, shaped (samples, rows), to amplitudes shaped (rows, frequencies)."""


class ControlStep(_Step, Protocol):
    @abstractmethod
    def process(self, amplitudes: Floats, /) -> tuple[float, float]:
        """From amplitudes shaped (rows, frequencies) to the velocity (x, y)."""
