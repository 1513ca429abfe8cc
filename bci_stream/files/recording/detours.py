"""The journal's `detour` entries: the control node's inputs, where a lost process made them differ from the chain's."""

import math
from dataclasses import dataclass
from typing import Any, Final

from pydantic import TypeAdapter

from bci_stream.messages import Event, Layout

_EVENT: Final = TypeAdapter(Event)


@dataclass(frozen=True)
class Leave:
    frame: int  # the last that came in order, by its sample


@dataclass(frozen=True)
class Restart:
    after_outputs: int  # the commands and trial events that were recorded from earlier control processes


@dataclass(frozen=True)
class Held:
    """A frame whose window reached back to the break."""

    frame: int
    time: float


@dataclass(frozen=True)
class Rejoin:
    frame: int


Step = Leave | Restart | Held | Rejoin | Event | Layout


def read_step(entry: dict[str, Any]) -> Step:
    match entry["step"]:
        case "leave":
            return Leave(int(entry["frame"]))
        case "restart":
            return Restart(int(entry["after_outputs"]))
        case "held":
            return Held(int(entry["frame"]), math.nan if entry["time"] is None else float(entry["time"]))
        case "rejoin":
            return Rejoin(int(entry["frame"]))
        case "layout":
            return Layout.from_plain(entry["layout"])
    return _EVENT.validate_python(entry["event"])
