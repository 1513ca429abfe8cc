"""How a session is laid out in XDF. docs/recordings.md describes the result."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Final, get_args

from bci_stream.messages import Command, Event, Layout, PhaseChange, RawBlock, SourceInfo
from bci_stream.protocol import Phase

FORMAT_VERSION: Final = 2
VERSION_TAG: Final = "bci_stream_format"
JOURNAL, COMMANDS, TRIALS = 1, 2, 3  # stream ids; inputs take the later ones
COMMAND_COLUMNS: Final = ("seq", "sample", "time", "vx", "vy", "x", "y", "valid", "phase")
PHASES: Final = get_args(Phase)


@dataclass(frozen=True)
class Note:
    """An entry for the journal. It is given the sample index at which it is recorded."""

    entry: str
    fields: dict[str, Any]


@dataclass(frozen=True)
class SourceConnected:
    """A source has connected. `names` and `required` let a replay choose its channels with no other file."""

    info: SourceInfo
    names: dict[str, str | None]
    required: tuple[str, ...]


@dataclass(frozen=True)
class MarkerSample:
    stream: str  # a key that is unique to the outlet
    info: SourceInfo
    texts: Sequence[str]
    time: float


@dataclass(frozen=True)
class ClockOffset:
    stream: str | None  # a marker stream's key, or None for the EEG
    time: float  # on the stream's clock
    offset: float


Item = RawBlock | SourceConnected | Event | Layout | Command | PhaseChange | Note | MarkerSample | ClockOffset


def stream_note(name: str, description: str, marker_uid: str | None = None) -> Note:
    """A stream's XML description of itself, for the journal and for its header."""
    return Note("stream", {"name": name, "description": description, "marker_uid": marker_uid})


def command_row(command: Command) -> tuple[float, ...]:
    return (
        command.seq, command.sample, command.time, *command.velocity, *command.position, command.valid,
        PHASES.index(command.phase),
    )  # fmt: skip
