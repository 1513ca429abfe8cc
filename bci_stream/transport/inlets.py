"""Reading one LSL stream."""

import ctypes
import socket
import time
from types import FunctionType
from typing import Any, Final

import numpy as np

from bci_stream.errors import BciStreamError
from bci_stream.limits import MAX_INPUT_CHANNELS
from bci_stream.messages import RawBlock
from bci_stream.transport.lsl import Stream, describe, library, text_of

_TIMEOUT_S: Final = 2.0
_MOST_SAMPLES: Final = 2048  # in one pull
_LINE_POLL_S: Final = 0.02
_RESTING: Final = frozenset({"0", "", "nan"})
_LOST: Final = -2  # liblsl's lsl_lost_error


class StreamGoneError(BciStreamError):
    """The stream answered a search, and then did not answer its inlet."""


class Inlet:
    def __init__(self, stream: Stream, recover: bool) -> None:
        if not 1 <= stream.channels <= MAX_INPUT_CHANNELS:
            raise BciStreamError(f"{stream} must have 1 to {MAX_INPUT_CHANNELS} channels. Choose another stream.")
        self.stream = stream
        self.lost = False
        self.is_on_this_host = stream.host == socket.gethostname()
        self._inlet = library().StreamInlet(stream.handle, max_buflen=120, recover=recover)
        if isinstance(self._inlet.do_pull_chunk, FunctionType):  # pylsl's stand-in for a call that it leaves out
            raise BciStreamError(
                f"{stream} sends {stream.format} numbers, which pylsl cannot read on Windows or in 32-bit Python. "
                "Have its program send int32 or double64."
            )
        full_info = self._patiently(self._inlet.info)
        self.info = describe(stream, full_info)
        self.description = text_of(full_info.as_xml)
        self.clock_offset()  # this starts the measurement

    def open(self) -> None:
        self._patiently(self._inlet.open_stream)

    def close(self) -> None:
        self.lost = True
        self._inlet.close_stream()

    def clock_offset(self) -> float | None:
        """What turns this stream's time stamps into local time, once liblsl has measured it. It never waits."""
        try:
            offset = float(self._inlet.time_correction(0.0))
        except (RuntimeError, TimeoutError):
            return None
        # On one clock, the measurement would only add noise.
        return 0.0 if self.is_on_this_host and abs(offset) < 1e-3 else offset

    def _patiently(self, call: Any) -> Any:
        try:
            return call(_TIMEOUT_S)
        except (RuntimeError, TimeoutError) as error:
            raise StreamGoneError(
                f"{self.stream} was found, but does not answer. Check its program, and the firewall for TCP."
            ) from error


class EegInlet(Inlet):
    """liblsl's recovery is off, since it would rejoin a restarted source without a look at its new channel order."""

    def __init__(self, stream: Stream) -> None:
        if stream.format in ("string", "undefined"):
            raise BciStreamError(f"{stream} carries text, expected numbers. Choose the EEG with --stream.")
        super().__init__(stream, recover=False)
        self._samples = np.empty((_MOST_SAMPLES, stream.channels), np.dtype(self._inlet.value_type))
        self._times = np.zeros(_MOST_SAMPLES)
        self._error = ctypes.c_int()
        self._buffers = ctypes.c_void_p(self._samples.ctypes.data), ctypes.c_void_p(self._times.ctypes.data)
        self._filled = 0

    def available(self) -> int:
        return int(self._inlet.samples_available())

    def pull(self, wanted: int, timeout_s: float) -> RawBlock | None:
        """Wait for `wanted` samples, or take all that are there if they are more.

        The wait happens inside liblsl, so a source that sends single samples wakes Python only once a frame.
        pylsl's pull_chunk would drop the samples already taken when the stream is lost in mid-wait.
        """
        count = min(_MOST_SAMPLES, max(wanted, self.available()))
        channels = self.stream.channels
        self._times[: self._filled] = 0.0
        filled = self._inlet.do_pull_chunk(
            self._inlet.obj, *self._buffers, ctypes.c_size_t(count * channels), ctypes.c_size_t(count),
            ctypes.c_double(timeout_s), ctypes.byref(self._error),
        ) // channels  # fmt: skip
        if self._error.value == _LOST:
            self.lost = True
            filled = int(np.count_nonzero(self._times[:count]))
        self._filled = filled
        return RawBlock(self._samples[:filled].copy(), self._times[:filled].copy()) if filled else None


class MarkerInlet(Inlet):
    """liblsl's recovery is on here, since without it the markers that wait are discarded when their outlet closes."""

    def __init__(self, stream: Stream) -> None:
        super().__init__(stream, recover=True)
        self._level: list[str] | None = None

    def pull(self) -> list[tuple[list[str], float]]:
        """Wait a moment for markers, each as its channels' texts and its time stamp.

        A stream with a regular rate is a trigger line: only a change to a value other than 0 is a marker.
        """
        is_line = self.stream.rate_hz > 0
        try:
            if is_line:
                time.sleep(_LINE_POLL_S)  # waking at every sample would compete with the EEG
            values, times = self._inlet.pull_chunk(*((0.0, _MOST_SAMPLES) if is_line else (0.2, 1)), as_numpy=True)
        except RuntimeError:
            self.lost = True
            return []
        if not len(times):
            return []
        markers = []
        for index in np.flatnonzero(np.r_[True, (values[1:] != values[:-1]).any(axis=1)]):
            texts = [_as_text(value) for value in values[index].tolist()]
            if not is_line or (texts != self._level and not _RESTING.issuperset(texts)):
                markers.append((texts, float(times[index])))
            self._level = texts
        return markers


def _as_text(value: bytes | float) -> str:
    if isinstance(value, bytes):
        return text_of(value.decode)
    return str(int(value)) if float(value).is_integer() else repr(value)
