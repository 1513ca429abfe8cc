"""What a recording says about the subject's screen: when each cue was drawn, and where a wandering target was."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final

import numpy as np
from pydantic import TypeAdapter

from bci_stream.files.recording.index import read_index
from bci_stream.files.recording.layout import COMMAND_COLUMNS, PHASES
from bci_stream.files.recording.reader import Recording
from bci_stream.messages import Floats, Mask
from bci_stream.tasks.pursuit import place_on

DRAWN_ENTRY: Final = "drawn"


@dataclass(frozen=True)
class Drawn:
    """A journal entry for one phase of one trial. `time` and `delay_ms` are None if it never reached the screen."""

    run: int
    trial: int
    phase: str
    time: float | None  # on the clock of the recording's own streams
    delay_ms: float | None  # from publishing to drawing
    same_clock: bool  # if not, the delay lacks the message's journey to the display
    late: bool
    late_frames: int  # in the phase before
    hidden: bool  # now, or in the phase before


@dataclass(frozen=True)
class ShownTrial:
    cue: Drawn  # the trial's first drawing
    late_frames: int
    hidden: bool


@dataclass(frozen=True, eq=False)
class PursuitTrial:
    """A row for each frame of the feedback."""

    cursor: Floats
    target: Floats
    valid: Mask


_DRAWN: Final = TypeAdapter(Drawn)


def shown_trials(path: Path) -> dict[tuple[int, int], ShownTrial]:
    """By run and trial. A trial that no display reported is absent."""
    drawings: dict[tuple[int, int], list[Drawn]] = defaultdict(list)

    def read_entry(entry: dict[str, Any]) -> None:
        if entry["entry"] == DRAWN_ENTRY:
            drawn = _DRAWN.validate_python(entry)
            drawings[drawn.run, drawn.trial].append(drawn)

    with path.open("rb") as file:
        read_index(file, read_entry)
    return {
        key: ShownTrial(
            min(phases, key=lambda drawn: (PHASES.index(drawn.phase), drawn.time is None)),
            sum(drawn.late_frames for drawn in phases),
            any(drawn.hidden for drawn in phases),
        )
        for key, phases in drawings.items()
        if any(drawn.phase != "result" for drawn in phases)
    }


def pursuit_trials(recording: Recording) -> dict[tuple[int, int], PursuitTrial]:
    """The trials that ran to their end, by run and trial."""
    rows = np.array(list(recording.commands())).reshape(-1, len(COMMAND_COLUMNS))
    column = dict(zip(COMMAND_COLUMNS, rows.T, strict=True))
    trials, start = {}, None
    for change in recording.phase_changes():
        if start and start.path and change.outcome == "shown" and change.trial == start.trial:
            inside = (column["sample"] > start.sample) & (column["sample"] <= change.sample)
            cursor = np.column_stack([column["x"][inside], column["y"][inside]])
            target = np.array([place_on(start.path, frame) for frame in range(len(cursor))]).reshape(-1, 2)
            trials[change.run, change.trial] = PursuitTrial(cursor, target, column["valid"][inside] > 0)
        start = change if change.phase == "feedback" else None
    return trials
