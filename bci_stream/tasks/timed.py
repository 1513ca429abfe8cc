"""Tasks that run their own trials: rest, cue, feedback, result."""

import math
import random
from abc import abstractmethod

from bci_stream.profile.task import REST, TaskSettings
from bci_stream.protocol import Outcome, Pair
from bci_stream.tasks.order import Blocks, Deck
from bci_stream.tasks.task import Task


class TimedTask(Task):
    """Targets come in a random order, or from markers when the profile has cues. A void trial's target comes again."""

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
        self._jitter = random.Random(f"jitter {settings.seed or 0}")  # apart, so that it leaves the order alone
        self._order = self._new_order()
        self._dead_zone = settings.dead_zone if settings.has_rest_target else 0.0
        self._steered_frames = 0

    def move(self, velocity: Pair) -> None:
        self._steered_frames += 1
        if self._dead_zone:
            x, y = (math.copysign(max(0.0, abs(part) - self._dead_zone), part) for part in velocity)
            velocity = x, y
        super().move(velocity)

    def _new_order(self) -> Blocks:
        return (Blocks if self.settings.order == "blocks" else Deck)(self.settings.target_names, self._random)

    def _touched(self) -> Outcome | None:
        """The outcome, if the cursor's position ends the trial early."""
        return None

    @abstractmethod
    def _time_up(self) -> Outcome: ...

    def _new_run(self) -> None:
        super()._new_run()
        self._order = self._new_order()

    def _resume(self) -> None:
        if not self.settings.cues and self.scoreboard.trials >= self.settings.trials:
            self._enter("idle")
        else:
            self.position = self.home()
            stretch = 1 + (self.settings.jitter or 0.0) * (2 * self._jitter.random() - 1)
            self._frames["rest"] = round(stretch * self.settings.rest_s / self._step_s)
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
            self._cue(self._order.draw(self.settings.trials - self.scoreboard.trials))

    def _cue(self, target: str | None) -> None:
        if self.in_trial:
            self._end_trial(self._time_up() if self.phase == "feedback" else "void")
        if target is not None:
            self._steered_frames = 0
            self._begin_trial("cue" if self._frames["cue"] else "feedback", target)

    def _end_trial(self, outcome: Outcome) -> None:
        if outcome == "void" and self.target is not None and not self.settings.cues:
            self._order.put_back(self.target)
        if outcome != "void" and self.target == REST:
            self.scoreboard.add_rest(outcome, self._steered_frames * self._step_s)
        super()._end_trial(outcome)
