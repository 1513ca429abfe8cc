"""Tasks that run their own trials: rest, cue, feedback, result."""

import random
from abc import abstractmethod

from bci_stream.profile.task import TaskSettings
from bci_stream.protocol import Outcome
from bci_stream.tasks.task import Task


class TimedTask(Task):
    """Targets come in shuffled blocks, or from markers when the profile has cues. A void trial's target comes again."""

    def __init__(self, settings: TaskSettings, step_s: float) -> None:
        super().__init__(settings, step_s)
        seconds = {
            "rest": settings.rest_s,
            "cue": settings.cue_s,
            "feedback": settings.feedback_s,
            "result": settings.result_s,
        }
        self._frames = {phase: round(length_s / step_s) for phase, length_s in seconds.items()}
        self._random = random.Random(settings.seed or 0)
        self._block: list[str] = []

    def _touched(self) -> Outcome | None:
        """The outcome, if the cursor's position ends the trial early."""
        return None

    @abstractmethod
    def _time_up(self) -> Outcome: ...

    def _new_run(self) -> None:
        super()._new_run()
        self._block = []

    def _resume(self) -> None:
        if not self.settings.cues and self.scoreboard.trials >= self.settings.trials:
            self._enter("idle")
        else:
            self.position = self.home()
            self._enter("rest")

    def _tick(self, valid: bool) -> None:
        if self.phase == "feedback" and (outcome := self._touched()):
            self._end_trial(outcome)
        elif self._phase_frames < self._frames[self.phase]:
            return
        elif self.phase == "feedback":
            self._end_trial(self._time_up())
        elif self.phase == "cue":
            self._enter("feedback", self.target)
        elif self.phase == "result":
            self._resume()
        elif valid and not self.settings.cues:
            if not self._block:
                # Python promises the sequence of random() across versions, but not that of shuffle().
                self._block = sorted(self.settings.target_names, key=lambda _: self._random.random())
            self._cue(self._block.pop())

    def _cue(self, target: str | None) -> None:
        if self.in_trial:
            self._end_trial(self._time_up() if self.phase == "feedback" else "void")
        if target is not None:
            self._begin_trial("cue" if self._frames["cue"] else "feedback", target)

    def _end_trial(self, outcome: Outcome) -> None:
        if outcome == "void" and self.target is not None and not self.settings.cues:
            self._block.insert(0, self.target)
        super()._end_trial(outcome)
