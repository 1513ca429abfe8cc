"""What happened in each trial of a recording, from the messages that were published at the time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Final

import numpy as np

from bci_stream.files.recording.layout import COMMAND_COLUMNS, PHASES
from bci_stream.files.recording.reader import Recording
from bci_stream.messages import Floats, PhaseChange
from bci_stream.protocol import Pair
from bci_stream.tasks.catalogue import make_task

UNSCORED: Final = "unscored"  # an outside display ended the trial, and gave no outcome
_MOST_PATH_POINTS: Final = 40
_IN_TRIAL: Final = ("cue", "feedback")


@dataclass(frozen=True)
class Trial:
    """None stands for what does not apply, or was lost with a damaged stretch."""

    run: int
    number: int
    target: str
    outcome: str
    onset_s: float | None  # of the feedback, in the recording's samples
    duration_s: float | None  # of the feedback
    cycle_s: float  # since the last trial ended, less pauses
    held_s: float
    path_length: float | None
    path_efficiency: float | None
    path: tuple[Pair, ...]  # thinned, for drawing

    @property
    def scored(self) -> bool:
        return self.outcome in ("hit", "miss", "timeout")


@dataclass(frozen=True)
class _Span:
    """A trial's messages: those of its cue and feedback, and the one that ended it."""

    cue: PhaseChange | None
    feedback: PhaseChange | None
    end: PhaseChange


class _Commands:
    def __init__(self, recording: Recording) -> None:
        self._table = np.fromiter(recording.commands(), np.dtype((np.float64, len(COMMAND_COLUMNS))))
        self._samples = self._table[:, COMMAND_COLUMNS.index("sample")].copy()

    def between(self, start: int, stop: int, phases: Sequence[str]) -> dict[str, Floats]:
        """Columns of the commands after one message and up to another, in these phases."""
        rows = self._table[slice(*np.searchsorted(self._samples, (start, stop), side="right"))]
        rows = rows[np.isin(rows[:, COMMAND_COLUMNS.index("phase")], [PHASES.index(phase) for phase in phases])]
        return dict(zip(COMMAND_COLUMNS, rows.T, strict=True))


def read_trials(recording: Recording) -> tuple[list[Trial], int]:
    """The trials that ended, and how many others began: those cut off by the file's end or by damage."""
    changes, commands = list(recording.phase_changes()), _Commands(recording)
    step_s, rate_hz = recording.profile.features.step_s, recording.info.rate_hz
    task = make_task(recording.profile.task, step_s)
    trials, last_end = [], -1
    for span in _spans(changes):
        first, end = span.cue or span.feedback or span.end, span.end
        last_end = max(last_end, next(change.sample for change in changes if change.run == first.run))
        running = commands.between(last_end, end.sample, ("rest", "cue", "feedback", "result"))
        last_end = end.sample
        start = span.feedback.sample if span.feedback else end.sample
        feedback = commands.between(start, end.sample, ("feedback",))
        is_whole = len(feedback["seq"]) > 0 and np.ptp(feedback["seq"]) == len(feedback["seq"]) - 1
        path = np.vstack([task.home(), np.column_stack([feedback["x"], feedback["y"]])])
        length = float(np.linalg.norm(np.diff(path, axis=0), axis=1).sum()) if is_whole and task.shows_cursor else None
        straight = float(np.linalg.norm(path[-1] - path[0]))
        trials.append(
            Trial(
                run=first.run,
                number=first.trial,
                target=first.target or "",
                outcome=end.outcome or UNSCORED,
                onset_s=start / rate_hz if span.feedback else None,
                duration_s=(end.sample - start) / rate_hz if span.feedback or end.outcome == "void" else None,
                cycle_s=len(running["seq"]) * step_s,
                held_s=float((feedback["valid"] == 0).sum()) * step_s,
                path_length=length,
                path_efficiency=straight / length if length and end.outcome == "hit" else None,
                path=() if length is None else _thinned(path),
            )
        )
    begun = {change.run: change.trial for change in changes}
    return trials, sum(begun.values()) - len(trials)


def _spans(changes: Sequence[PhaseChange]) -> Iterator[_Span]:
    groups = [list(group) for _, group in groupby(changes, lambda change: (change.run, change.trial))]
    for group, following in zip(groups, [*groups[1:], []], strict=False):
        cue, feedback = (next((c for c in group if c.phase == phase and c.target), None) for phase in _IN_TRIAL)
        end = next((change for change in group if change.outcome), None)
        if end is None and feedback and not any(change.outcome for change in following[:1]):
            later = [*group[group.index(feedback) + 1 :], *(c for c in following[:1] if c.trial == feedback.trial + 1)]
            end = later[0] if later else None
        if end and end.trial:
            yield _Span(cue, feedback, end)


def _thinned(path: Floats) -> tuple[Pair, ...]:
    kept = np.unique(np.linspace(0, len(path) - 1, _MOST_PATH_POINTS).round().astype(int))
    return tuple((x, y) for x, y in path[kept].round(3).tolist())
