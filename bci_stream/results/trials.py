"""What happened in each trial of a recording, from the messages that were published at the time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Final

import numpy as np

from bci_stream.files.recording.layout import COMMAND_COLUMNS, PHASES
from bci_stream.files.recording.reader import Recording
from bci_stream.files.shown import PursuitTrial, ShownTrial, pursuit_trials, shown_trials
from bci_stream.messages import Event, Floats, PhaseChange
from bci_stream.profile.task import REST
from bci_stream.tasks.catalogue import make_task
from bci_stream.tasks.tracking import Tracking

UNSCORED: Final = "unscored"  # an outside display ended the trial, and gave no outcome
_PATH_POINTS: Final = 40
_PURSUIT_POINTS: Final = 120
_RUNNING: Final = ("rest", "cue", "feedback", "result")

Points = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Pursued:
    """Over the valid frames. The paths have the axes that the target moved on, and equally many points in any trial."""

    error: float
    shuffled_error: float
    correlation: float
    cursor: Points
    target: Points


@dataclass(frozen=True)
class Trial:
    """None stands for what does not apply, or was lost with a damaged stretch."""

    run: int
    number: int
    target: str
    outcome: str
    onset_s: float | None  # of the feedback, from the recording's first sample
    duration_s: float | None  # of the feedback
    cycle_s: float  # since the last trial ended, less pauses
    invalid_s: float  # of the feedback, for any cause
    held_s: float | None  # the part of that which was artifacts, if they were looked for
    held: bool  # by artifacts, for most of the feedback
    frozen: bool
    updates: int  # of the decoder, in this recording so far
    path_length: float | None
    path_efficiency: float | None
    path: Points  # thinned, for drawing
    pursued: Pursued | None
    shown: ShownTrial | None

    @property
    def scored(self) -> bool:
        return self.outcome in ("hit", "miss", "timeout")

    @property
    def reached(self) -> bool:
        """A hit that took a movement."""
        return self.outcome == "hit" and self.target != REST


@dataclass(frozen=True)
class _Span:
    """A trial's first message that is left, the one that began its feedback, and the one that ended it."""

    first: PhaseChange
    feedback: PhaseChange | None
    end: PhaseChange


def read_trials(recording: Recording) -> tuple[list[Trial], int]:
    """The trials that ended, and how many others began: those cut off by the file's end or by damage."""
    changes, reader = list(recording.phase_changes()), _TrialReader(recording)
    run_starts = {change.run: change.sample for change in reversed(changes)}
    trials, last_end = [], 0
    for span in _spans(changes):
        trials.append(reader.trial(span, since=max(last_end, run_starts[span.first.run])))
        last_end = span.end.sample
    begun = {change.run: change.trial for change in changes}
    return trials, max(0, sum(begun.values()) - len(trials))


def _spans(changes: Sequence[PhaseChange]) -> Iterator[_Span]:
    groups = [list(group) for _, group in groupby(changes, lambda change: (change.run, change.trial))]
    for group, following in zip(groups, [*groups[1:], []], strict=False):
        feedback = next((change for change in group if change.phase == "feedback" and change.target), None)
        end = next((change for change in group if change.outcome), None)
        if feedback and not end:  # an outside display need give no outcome
            later = group[group.index(feedback) + 1 :] + following
            end = later[0] if later and later[0].score == feedback.score else None  # else an outcome was lost
        if end and group[0].trial:
            yield _Span(next((change for change in group if change.target), end), feedback, end)


class _TrialReader:
    def __init__(self, recording: Recording) -> None:
        self._settings, self._step_s = recording.profile.task, recording.profile.features.step_s
        self._task, self._rate_hz = make_task(self._settings, self._step_s), recording.info.rate_hz
        self._commands = np.fromiter(recording.commands(), np.dtype((np.float64, len(COMMAND_COLUMNS))))
        self._samples = self._commands[:, COMMAND_COLUMNS.index("sample")].copy()
        self._detects_artifacts = recording.profile.detects_artifacts
        self._pursuits = pursuit_trials(recording) if self._settings.kind == "pursuit" else {}
        self._shown = shown_trials(recording.path) if any(e["entry"] == "drawn" for e in recording.journal) else {}
        self._updates = [entry["sample"] for entry in recording.journal if entry["entry"] == "decoder"]
        self._freezes = [(-1, _starts_frozen(recording))] + [
            (sample, event.kind == "freeze")
            for sample, event in recording.script
            if isinstance(event, Event) and event.kind in ("freeze", "unfreeze")
        ]

    def trial(self, span: _Span, since: int) -> Trial:
        first, end, key = span.first, span.end, (span.first.run, span.first.trial)
        start = span.feedback.sample if span.feedback else end.sample
        frames = self._between(start, end.sample, ("feedback",))
        path = self._path(frames)
        length = float(np.linalg.norm(np.diff(path, axis=0), axis=1).sum()) if len(path) else None
        is_reach = end.outcome == "hit" and first.target != REST
        is_timed = (span.feedback or end.outcome == "void") and start <= end.sample
        return Trial(
            run=first.run,
            number=first.trial,
            target=first.target or "",
            outcome=end.outcome or UNSCORED,
            onset_s=start / self._rate_hz if span.feedback else None,
            duration_s=(end.sample - start) / self._rate_hz if is_timed else None,
            cycle_s=len(self._between(since, end.sample, _RUNNING)["seq"]) * self._step_s,
            invalid_s=int((frames["valid"] == 0).sum()) * self._step_s,
            held_s=end.held_s if self._detects_artifacts else None,
            held=end.held,
            frozen=[is_frozen for sample, is_frozen in self._freezes if sample <= start][-1],
            updates=sum(sample <= start for sample in self._updates),
            path_length=length,
            path_efficiency=math.dist(path[0], path[-1]) / length if length and is_reach else None,
            path=() if length is None else _thinned(path, min(_PATH_POINTS, len(path))),
            pursued=self._pursued(self._pursuits[key]) if len(path) and key in self._pursuits else None,
            shown=self._shown.get(key),
        )

    def _path(self, frames: dict[str, Floats]) -> Floats:
        """From the cursor's home. Empty if there is no cursor, or damage has taken or spoilt a frame."""
        path = np.vstack([self._task.home(), np.column_stack([frames["x"], frames["y"]])])
        is_whole = len(path) > 1 and (frames["seq"][1:] == frames["seq"][:-1] + 1).all() and (np.abs(path) <= 1).all()
        return path if is_whole and self._task.shows_cursor else path[:0]

    def _between(self, start: int, stop: int, phases: Sequence[str]) -> dict[str, Floats]:
        """Columns of the commands after one message and up to another, in these phases."""
        rows = self._commands[slice(*np.searchsorted(self._samples, (start, stop), side="right"))]
        rows = rows[np.isin(rows[:, COMMAND_COLUMNS.index("phase")], [PHASES.index(phase) for phase in phases])]
        return dict(zip(COMMAND_COLUMNS, rows.T, strict=True))

    def _pursued(self, trial: PursuitTrial) -> Pursued | None:
        axes, cursor, target = self._settings.pursuit_axes, trial.cursor[trial.valid], trial.target[trial.valid]
        tracking = Tracking(axes)
        for ours, its in zip(cursor.tolist(), target.tolist(), strict=True):
            tracking.add(ours, its)
        if tracking.error is None or tracking.shuffled_error is None or tracking.correlation is None:
            return None
        paths = (_thinned(path[:, axes], _PURSUIT_POINTS) for path in (cursor, target))
        return Pursued(tracking.error, tracking.shuffled_error, tracking.correlation, *paths)


def _starts_frozen(recording: Recording) -> bool:
    entries = {entry["entry"]: entry for entry in recording.journal}
    return bool(
        entries["session"]["profile"].get("learner", {}).get("frozen") or entries.get("study", {}).get("frozen")
    )


def _thinned(path: Floats, points: int) -> Points:
    kept = np.linspace(0, len(path) - 1, points).round().astype(int)
    return tuple(map(tuple, path[kept].round(3).tolist()))
