"""Where samples come from: what the loop asks of any source, and a source that paces prepared inputs."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

from bci_stream.files.recording.layout import ClockOffset, MarkerSample, Note
from bci_stream.messages import Input, RawBlock, SourceInfo
from bci_stream.protocol import Connection

Extra = MarkerSample | ClockOffset | Note


class Source(ABC):
    is_live = False
    connection: Connection = "waiting"
    measured_rate_hz: float | None = None
    clock_shift_s: float | None = None  # added to a time stamp, it gives time.perf_counter()
    last_arrival: float | None = None

    @abstractmethod
    def read(self, wanted: int, timeout_s: float) -> Sequence[Input]:
        """What has come, waiting up to `timeout_s` for the `wanted` samples that complete the next frame."""

    @abstractmethod
    def clock(self) -> float:
        """The time with which a recording stamps its own streams."""

    def extras(self) -> Sequence[Extra]:
        """What has come beside the samples."""
        return ()

    def problems(self) -> dict[str, str]:
        """What the operator should know, by a key that stays the same while the text's numbers change."""
        return {}


class PacedSource(Source):
    """Gives out inputs at a multiple of real time, or as fast as they are taken."""

    def __init__(self, inputs: Iterable[Input], speed: float) -> None:
        self._inputs = iter(inputs)
        self.speed = speed
        self._block: RawBlock | None = None
        self._rate_hz = 1.0
        self._due: float | None = None
        self._signal_s = 0.0
        self.samples = 0
        self._extras: Sequence[Extra] = [ClockOffset(None, 0.0, 0.0)]  # the signal's time is this source's clock

    def clock(self) -> float:
        return self._signal_s

    def extras(self) -> Sequence[Extra]:
        extras, self._extras = self._extras, ()
        return extras

    def read(self, wanted: int, timeout_s: float) -> Sequence[Input]:
        if self._block is None:
            message = next(self._inputs, None)
            if message is None:
                self.connection = "ended"
                return ()
            if isinstance(message, SourceInfo):
                self.connection, self._rate_hz, self._due = "connected", message.rate_hz or self._rate_hz, None
            if not isinstance(message, RawBlock):
                return (message,)
            self._block = message
        block = self._block
        count = len(block.samples) if math.isinf(self.speed) else min(wanted, len(block.samples))
        if not math.isinf(self.speed):
            now = time.perf_counter()
            due = (self._due or now) + count / self._rate_hz / self.speed
            if due - now > timeout_s:
                self._due = self._due or now
                time.sleep(timeout_s)
                return ()
            time.sleep(max(0.0, due - now))
            self._due, self.measured_rate_hz = due, self._rate_hz * self.speed
        self._block = RawBlock(block.samples[count:], block.times[count:]) if count < len(block.samples) else None
        self.samples += count
        self._signal_s += count / self._rate_hz
        self.last_arrival = time.perf_counter()
        return (RawBlock(block.samples[:count], block.times[:count]),)
