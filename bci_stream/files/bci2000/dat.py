"""BCI2000 recordings of format 1.0 and 1.1: scaled samples, and states as markers."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from bci_stream.errors import BciStreamError, listing
from bci_stream.files.bci2000.parameters import Parameters
from bci_stream.files.sampled import Runs, SampledFile, check_channel_count, damaged
from bci_stream.limits import MAX_HEADER_BYTES
from bci_stream.messages import Floats, SourceInfo
from bci_stream.storage.text import open_binary

SIGNATURES: Final = (b"BCI2000V=", b"HeaderLen=")
_NAME: Final = "BCI2000"
_VALUE_TYPES: Final = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_MICROVOLTS: Final = {"": 1.0, "muV": 1.0, "uV": 1.0, "µV": 1.0, "mV": 1e3, "V": 1e6, "nV": 1e-3}
_MAX_STATE_BYTES: Final = 2**16
_STATE: Final = re.compile(r"\s*(\S+)\s+(\d{1,2})\s+\d+\s+(\d{1,9})\s+(\d)\s*", re.ASCII)
_NOT_EVENTS: Final = re.compile(r"Time|Clock|Counter|Pos[XYZ]?$|[XYZ]pos$|Gaze|^[XY]adapt$|^Running$|^Recording$|^__")


@dataclass(frozen=True)
class State:
    name: str
    bits: int
    first_bit: int

    def values(self, vectors: NDArray[np.uint8]) -> NDArray[np.int64]:
        """The state in each row of state bytes."""
        first, shift = divmod(self.first_bit, 8)
        value = np.zeros(len(vectors), np.int64)
        for byte in range((shift + self.bits + 7) // 8):
            value |= vectors[:, first + byte].astype(np.int64) << 8 * byte
        value >>= shift
        value &= 2**self.bits - 1
        return value


@dataclass(frozen=True)
class Header:
    version: str
    size: int
    channel_count: int
    sample_type: np.dtype[Any]
    states: tuple[State, ...]
    parameters: Parameters


def read_header(path: Path) -> Header:
    with open_binary(path) as stream:
        fields = dict(re.findall(r"(\w+)=\s*(\S+)", stream.readline(1024).decode("latin-1")))
        fields.setdefault("StatevectorLen", fields.get("StateVectorLength", ""))
        for key in ("HeaderLen", "SourceCh", "StatevectorLen"):
            if not re.fullmatch(r"[0-9]+", fields.get(key, "")):
                raise damaged(path, _NAME, f"its first line has no number for {key}")
        size, count, state_bytes = (int(fields[key]) for key in ("HeaderLen", "SourceCh", "StatevectorLen"))
        version, value_type = fields.get("BCI2000V", "1.0"), fields.get("DataFormat", "int16")
        if version not in ("1.0", "1.1") or value_type not in _VALUE_TYPES:
            raise BciStreamError(
                f"{path} is BCI2000 format {version} with {value_type} samples, expected 1.0 or 1.1 with "
                f"{listing(_VALUE_TYPES)}. Convert it with BCI2000's own tools."
            )
        check_channel_count(path, count)
        for name, value, limit in (("header", size, MAX_HEADER_BYTES), ("state vector", state_bytes, _MAX_STATE_BYTES)):
            if value > limit:
                raise damaged(path, _NAME, f"it claims a {name} of {value} bytes, past the limit of {limit}")
        stream.seek(0)
        text = stream.read(size)
        data_bytes = stream.seek(0, 2) - size
    if len(text) < size:
        raise damaged(path, _NAME, f"it ends inside its header, after {len(text)} of {size} bytes")
    state_text, found, parameter_text = text.decode("latin-1").partition("[ Parameter Definition ]")
    sample_type = np.dtype([("values", _VALUE_TYPES[value_type], (count,)), ("states", np.uint8, (state_bytes,))])
    # Other programs leave out the closing empty line. Their files pass if the samples then come out even.
    is_even = text.endswith((b"\n", b"\0")) and data_bytes % sample_type.itemsize == 0
    if not found or not (text.endswith((b"\r\n\r\n", b"\n\n")) or is_even):
        raise damaged(path, _NAME, "its header does not end where HeaderLen says, as after a change in a text editor")
    lines = filter(None, map(_STATE.fullmatch, state_text.split("\n")))
    states = tuple(State(line[1], int(line[2]), 8 * int(line[3]) + int(line[4])) for line in lines)
    for state in states:
        if state.first_bit + state.bits > 8 * state_bytes:
            raise damaged(path, _NAME, f"its state {state.name} lies outside the {state_bytes} bytes of states")
    return Header(version, size, count, sample_type, states, Parameters(path, parameter_text.split("\n")))


class DatFile(SampledFile):
    def __init__(self, path: Path, rate_hz: float | None = None) -> None:
        self.header = read_header(path)
        parameters, count = self.header.parameters, self.header.channel_count
        rate_hz = rate_hz if parameters.rate_hz() is None else parameters.rate_hz()
        if rate_hz is None:
            raise BciStreamError(f"{path} has no SamplingRate parameter. Give the rate with --rate.")
        labels = (parameters.values("ChannelNames") + ("",) * count)[:count]
        units = self._read_scale()
        sample_count, spare = divmod(path.stat().st_size - self.header.size, self.header.sample_type.itemsize)
        info = SourceInfo(path.name, rate_hz, labels, units, ("",) * count)
        super().__init__(path, f"{_NAME} {self.header.version}", info, sample_count)
        if spare:
            self.note(f"It was cut short: it ends in part of a sample, after {sample_count / rate_hz:g} s.")
        self._read_states()

    def read(self, start: int, stop: int) -> Floats:
        with np.errstate(all="ignore"):
            samples: Floats = (self.records(start, stop)["values"] - self._offsets) * self._gains
        return samples

    def records(self, start: int, stop: int) -> NDArray[Any]:
        """The samples as stored, with the fields `values` and `states`."""
        sample_type = self.header.sample_type
        with open_binary(self.path) as stream:
            stream.seek(self.header.size + start * sample_type.itemsize)
            data = stream.read((stop - start) * sample_type.itemsize)
        if len(data) < (stop - start) * sample_type.itemsize:
            raise damaged(self.path, _NAME, "it became shorter while it was being read")
        return np.frombuffer(data, sample_type)

    def _read_scale(self) -> tuple[str, ...]:
        parameters, count = self.header.parameters, self.header.channel_count
        gains, offsets = (parameters.values(name)[:count] for name in ("SourceChGain", "SourceChOffset"))
        self._offsets, self._gains = np.zeros(count), np.ones(count)
        if len(offsets) == count and "auto" not in offsets:
            self._offsets[:] = [parameters.number("SourceChOffset", offset) for offset in offsets]
        if len(gains) < count or "auto" in gains:
            self.note("It lacks a SourceChGain for each channel, so its samples are counts of an unknown size.")
            return ("",) * count
        quantities = [parameters.quantity("SourceChGain", gain) for gain in gains]
        self._gains[:] = [value * _MICROVOLTS.get(unit, 1.0) for value, unit in quantities]
        return tuple("uV" if unit in _MICROVOLTS else unit for _, unit in quantities)

    def _read_states(self) -> None:
        states = [state for state in self.header.states if state.bits <= 32 and not _NOT_EVENTS.search(state.name)]
        runs = {state: Runs() for state in states}
        step = max(2**21 // self.header.sample_type.itemsize, 1)
        for start in range(0, self.sample_count if states else 0, step):
            vectors = self.records(start, min(start + step, self.sample_count))["states"]
            for state, finder in runs.items():
                finder.feed(state.values(vectors))
        self.add_markers(
            marker
            for state, finder in runs.items()
            for marker in finder.markers(f"{state.name}=", with_zero=state.name.endswith("Code"))
        )
