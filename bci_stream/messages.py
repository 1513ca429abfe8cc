"""What passes between nodes. Time is the count of input samples, so nothing here depends on a clock."""

from dataclasses import asdict, dataclass, field
from enum import IntEnum
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from bci_stream.protocol import Outcome, Pair, Phase, Score

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class SourceInfo:
    """A stream or file as it describes itself. A label, unit or type that it does not give is an empty string."""

    name: str
    rate_hz: float
    labels: tuple[str, ...]
    units: tuple[str, ...]
    types: tuple[str, ...]


def is_simulator(source_name: str) -> bool:
    return source_name.startswith(("bci-stream simulator", "bci-stream demo"))


@dataclass(slots=True)
class RawBlock:
    """Samples as they arrived, shaped (samples, channels), in any numeric type, with one time stamp each."""

    samples: NDArray[Any]
    times: Floats


@dataclass(frozen=True, eq=False)
class SpatialFilter:
    """outputs = matrix @ inputs, with a name for each row and column. Regions also have a centre, shaped (rows, 3)."""

    matrix: Floats
    rows: tuple[str, ...]
    columns: tuple[str, ...]
    centres_m: Floats | None = None


class Fault(IntEnum):
    """Why a sample or frame must not move the cursor."""

    NONE = 0
    FILLING = 1
    UNIT = 2
    FLAT = 3
    RAILED = 4
    MISSING = 5
    STALE = 6
    NO_SIGNAL = 7
    WARMING_UP = 8
    NO_POWER = 9
    LOST = 10
    WRONG_RATE = 11
    ARTIFACT = 12
    NOT_EEG = 13
    STEP_FAILED = 14


@dataclass(slots=True)
class Block:
    """Microvolts at the working rate, shaped (samples, channels). `first` counts at that rate too."""

    first: int
    samples: Floats
    times: Floats
    faults: NDArray[np.uint8]
    is_repeat: bool = False  # the last window once more, for a new matrix


@dataclass(slots=True)
class Frame:
    """Amplitude spectra, shaped (channels, bins), of the window that ends once `sample` input samples have come."""

    sample: int
    time: float
    amplitude: Floats
    fault: int


EventKind = Literal[
    "start", "pause", "stop", "freeze", "unfreeze", "set_target", "marker", "drop_channel",
    "gap", "loss", "stale", "fresh", "wrong_rate", "right_rate", "revert",
]  # fmt: skip


@dataclass(frozen=True, slots=True)
class Event:
    """Anything but samples that can change the commands. It acts between the samples before and after it.

    `label` is a marker's text, a target's name, the channel to drop, or the cause of a gap.
    """

    kind: EventKind
    label: str = ""
    phase: Phase | None = None
    outcome: Outcome | None = None
    sample: int = 0


@dataclass(frozen=True)
class AxisWeights:
    """Learnt weights on log amplitudes, each with its row and band, and where the normalizer starts with them."""

    features: tuple[tuple[str, tuple[float, float], float], ...]
    offset: float
    gain: float


@dataclass(frozen=True)
class Learnt:
    """The learner's weights for x and y, in place of the profile's. With no `axes`, the profile's are back."""

    number: int  # counts the updates, so that the control node can tell a new one
    trials: int
    axes: tuple[AxisWeights | None, AxisWeights | None] | None

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Learnt":
        def axis(of: dict[str, Any] | None) -> AxisWeights | None:
            if of is None:
                return None
            features = tuple((str(row), (float(a), float(b)), float(weight)) for row, (a, b), weight in of["features"])
            return AxisWeights(features, float(of["offset"]), float(of["gain"]))

        axes = plain["axes"] and (axis(plain["axes"][0]), axis(plain["axes"][1]))
        return cls(int(plain["number"]), int(plain["trials"]), axes)


@dataclass(frozen=True, eq=False)
class DecoderUpdate:
    """A new matrix, over the layout's columns, and its weights. Like an event, it acts between two samples."""

    filter: SpatialFilter
    learnt: Learnt


@dataclass(frozen=True, eq=False)
class Layout:
    """What the later nodes need to know of the signal. It comes first, and again when the matrix changes."""

    input_rate_hz: float
    decimation: int
    filter: SpatialFilter
    dropped: tuple[str, ...] = ()  # these keep their columns, with weights of zero
    sample: int = 0  # from which it applies
    positions: tuple[Pair | None, ...] = ()  # of the columns, on the flat head
    learnt: Learnt | None = None

    @property
    def rate_hz(self) -> float:
        return self.input_rate_hz / self.decimation

    def to_plain(self) -> dict[str, Any]:
        """As JSON types. Python prints a float with the digits that bring it back exactly."""
        centres_m = self.filter.centres_m
        return {
            "sample": self.sample,
            "input_rate_hz": self.input_rate_hz,
            "decimation": self.decimation,
            "rows": self.filter.rows,
            "columns": self.filter.columns,
            "dropped": self.dropped,
            "positions": self.positions,
            "learnt": self.learnt and asdict(self.learnt),
            "centres_m": None if centres_m is None else centres_m.tolist(),
            "matrix": self.filter.matrix.tolist(),
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Layout":
        rows, columns = tuple(plain["rows"]), tuple(plain["columns"])
        matrix = np.array(plain["matrix"], np.float64).reshape(len(rows), len(columns))
        centres_m = None if plain["centres_m"] is None else np.array(plain["centres_m"], np.float64)
        spatial = SpatialFilter(matrix, rows, columns, centres_m)
        rate_hz, decimation = float(plain["input_rate_hz"]), int(plain["decimation"])
        positions = tuple(place and (float(place[0]), float(place[1])) for place in plain.get("positions", ()))
        learnt = Learnt.from_plain(plain["learnt"]) if plain.get("learnt") else None
        return cls(rate_hz, decimation, spatial, tuple(plain["dropped"]), int(plain["sample"]), positions, learnt)


@dataclass(slots=True)
class Command:
    seq: int
    sample: int
    time: float
    velocity: Pair
    position: Pair
    valid: bool
    phase: Phase
    target: str | None
    fault: int = field(default=0, kw_only=True, compare=False)  # not published


@dataclass(frozen=True, slots=True)
class PhaseChange:
    sample: int
    time: float
    run: int
    trial: int
    phase: Phase
    target: str | None
    outcome: Outcome | None
    finished: bool
    score: Score
    path: tuple[Pair, ...] | None = None  # of a wandering target, in its cue and feedback
    held_s: float = 0.0  # of the trial that has just ended, by artifacts
    held: bool = False  # for most of its feedback


Scripted = SourceInfo | Event | DecoderUpdate
Input = RawBlock | Scripted
Acquired = Layout | Block | Event
Featured = Layout | Frame | Event
Output = Command | PhaseChange
