"""What every task shares: runs, pauses, phases and the cursor."""

from abc import ABC, abstractmethod
from dataclasses import replace

from bci_stream.messages import Event, PhaseChange
from bci_stream.profile.task import REST, TaskSettings
from bci_stream.protocol import Geometry, Outcome, Pair, Phase, TargetShape
from bci_stream.tasks.score import Scoreboard


class Task(ABC):
    """For each frame the control node calls `move` (in valid feedback) and then `advance`, and collects `changes`."""

    shows_cursor = True

    def __init__(self, settings: TaskSettings, step_s: float) -> None:
        self.settings = settings
        self._step_s = step_s
        self._stride = settings.speed_per_s * step_s
        self._edge = 1 - settings.cursor_radius
        self._phase_frames = self._run_frames = self._invalid_frames = self._held_frames = 0
        self._no_trial = None if settings.has_rest_target else REST  # what a marker cues to end a trial
        self.expected_targets = tuple(sorted(set(settings.cues.values()) - {self._no_trial})) or settings.target_names
        self._path: tuple[Pair, ...] | None = None
        self.scoreboard = self._new_scoreboard()
        self.run = self.trial = 0
        self.phase: Phase = "idle"
        self.target: str | None = None
        self.outcome: Outcome | None = None
        self.position = self.home()
        self.changes: list[PhaseChange] = []  # the control node fills in their sample and time
        self.ended_feedback = False

    @property
    def in_trial(self) -> bool:
        return self.target is not None and (self.phase == "cue" or self.phase == "feedback")

    def home(self) -> Pair:
        return 0.0, 0.0

    def shapes(self) -> list[TargetShape]:
        return []

    def geometry(self) -> Geometry:
        return {
            "kind": self.settings.kind,
            "trials": None if self.settings.cues or self.settings.kind == "free" else self.settings.trials,
            "show_cursor": self.shows_cursor,
            "cursor_radius": self.settings.cursor_radius,
            "targets": self.shapes(),
            "fixation": self.settings.fixation,
            "central_cue": self.settings.central_cue,
            "photodiode": self.settings.photodiode,
            "instructions": self.settings.instructions,
            "words": self.settings.words,
        }

    def move(self, velocity: Pair) -> None:
        edge, (x, y) = self._edge, self.position
        self.position = (
            min(edge, max(-edge, x + velocity[0] * self._stride)),
            min(edge, max(-edge, y + velocity[1] * self._stride)),
        )

    def advance(self, valid: bool, is_artifact: bool = False) -> None:
        """An artifact voids no trial. Repeating those would let a subject clench the jaw to escape a miss."""
        if self.phase == "idle" or self.phase == "paused":
            return
        self._phase_frames += 1
        self._run_frames += 1
        self._held_frames += is_artifact and self.phase == "feedback"
        if not valid and not is_artifact and self.in_trial:
            self._invalid_frames += 1
            if self._invalid_frames * self._step_s > self.settings.void_after_s:
                self._end_trial("void")
                return
        self._tick(valid)

    def handle(self, event: Event) -> None:
        running = self.phase not in ("idle", "paused")
        if event.kind == "start" and not running:
            if self.phase == "idle":
                self._new_run()
            self._resume()
        elif event.kind in ("gap", "pause", "stop"):
            if self.in_trial:
                self._end_trial("void")
            if event.kind == "pause" and running:
                self._enter("paused")
            elif event.kind == "stop" and self.phase != "idle":
                self._enter("idle")
        elif event.kind == "marker" and running and event.label in self.settings.cues:
            target = self.settings.cues[event.label]
            self._cue(None if target == self._no_trial else target)

    @abstractmethod
    def _resume(self) -> None: ...

    @abstractmethod
    def _tick(self, valid: bool) -> None: ...

    @abstractmethod
    def _cue(self, target: str | None) -> None:
        """A marker has named the next target, or rest."""

    def _new_scoreboard(self) -> Scoreboard:
        if not self.shows_cursor:
            return Scoreboard(0)
        return Scoreboard(len(self.expected_targets), self.settings.has_rest_target)

    def _new_run(self) -> None:
        self.run, self.trial, self._run_frames = self.run + 1, 0, 0
        self.scoreboard = self._new_scoreboard()
        self.position = self.home()

    def _begin_trial(self, phase: Phase, target: str) -> None:
        self.trial += 1
        self._invalid_frames = self._held_frames = 0
        self.position = self.home()
        self._enter(phase, target)

    def _end_trial(self, outcome: Outcome) -> None:
        is_rest = self.settings.has_rest_target and self.target == REST  # it takes no time to reach
        self.scoreboard.add(
            outcome, 0.0 if is_rest else self._phase_frames * self._step_s, self._run_frames * self._step_s
        )
        is_held = outcome != "void" and 2 * self._held_frames > self._phase_frames
        self.scoreboard.held += is_held
        self._enter("result", self.target, outcome)
        self.changes[-1] = replace(self.changes[-1], held_s=round(self._held_frames * self._step_s, 6), held=is_held)

    def _enter(self, phase: Phase, target: str | None = None, outcome: Outcome | None = None) -> None:
        self.ended_feedback |= self.phase == "feedback" and self.target is not None
        self.phase, self.target, self.outcome, self._phase_frames = phase, target, outcome, 0
        score = self.scoreboard.summary()
        path = self._path if self.in_trial else None
        self.changes.append(
            PhaseChange(0, 0.0, self.run, self.trial, phase, target, outcome, phase == "idle", score, path=path)
        )
