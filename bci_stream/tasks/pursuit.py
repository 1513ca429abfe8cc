"""Continuous pursuit of a wandering target, after Edelman et al. 2019."""

import math
import random
from collections.abc import Sequence
from typing import Final

from bci_stream.messages import Command, Output
from bci_stream.profile.task import PURSUED, TaskSettings
from bci_stream.protocol import Outcome, Pair, TargetShape
from bci_stream.tasks.score import Scoreboard
from bci_stream.tasks.timed import TimedTask
from bci_stream.tasks.tracking import Tracking

FRAMES_A_POINT: Final = 5  # between the points of a path, the target moves in a straight line
_REACH: Final = 0.8
_MEMORY_S: Final = 3.0  # of the target's velocity
_PACE: Final = 0.45  # the target's typical speed, as a share of the cursor's at one standard deviation


def wander(chance: random.Random, points: int, step_s: float, speed_per_s: float) -> list[float]:
    """One coordinate of a path from the centre: random pushes against friction, bouncing at the edges."""
    kept = _MEMORY_S / (_MEMORY_S + step_s)
    push = speed_per_s * math.sqrt(12 * (1 - kept * kept))  # a uniform push has a variance of a twelfth
    place, velocity, places = 0.0, 0.0, [0.0]
    while len(places) < points:
        velocity = kept * velocity + push * (chance.random() - 0.5)
        if abs(place + velocity * step_s) > _REACH:
            velocity = -velocity
        place = min(_REACH, max(-_REACH, place + velocity * step_s))
        places.append(round(place, 4))
    return places


def place_on(path: Sequence[Pair], frame: int) -> Pair:
    """Where the target is at a frame of the feedback, counted from 0."""
    point, part = divmod(min(frame, FRAMES_A_POINT * (len(path) - 1)), FRAMES_A_POINT)
    (x, y), (next_x, next_y) = path[point], path[point + bool(part)]
    share = part / FRAMES_A_POINT
    return x + share * (next_x - x), y + share * (next_y - y)


class TargetFollower:
    """Knows the wandering target's position from the outputs alone. It is None in any other task."""

    def __init__(self) -> None:
        self._path: Sequence[Pair] | None = None
        self._frame = 0
        self.position: Pair | None = None

    def take(self, output: Output) -> None:
        if isinstance(output, Command):
            if self._path and output.phase == "feedback":
                self.position = place_on(self._path, self._frame)
                self._frame += 1
        elif output.phase != "result":
            self._path, self._frame = output.path, 0
            self.position = output.path[0] if output.path else None


class Pursuit(TimedTask):
    """Nothing is hit or missed. Only valid frames are scored."""

    def __init__(self, settings: TaskSettings, step_s: float) -> None:
        super().__init__(settings, step_s)
        self._tracking = Tracking(settings.pursuit_axes)

    def shapes(self) -> list[TargetShape]:
        return [{"name": PURSUED, "centre": (0.0, 0.0), "size": (self.settings.target_size,) * 2}]

    def move(self, velocity: Pair) -> None:
        axes = self.settings.pursuit_axes
        super().move((velocity[0] if 0 in axes else 0.0, velocity[1] if 1 in axes else 0.0))
        if self._path:
            self._tracking.add(self.position, place_on(self._path, self._phase_frames))

    def _new_scoreboard(self) -> Scoreboard:
        return Scoreboard(0, tracking=Tracking(self.settings.pursuit_axes))

    def _cue(self, target: str | None) -> None:
        super()._cue(None)
        if target is None:
            return
        settings = self.settings
        chance = random.Random(f"{settings.seed or 0} {self.run} {self.trial + 1}")
        points = math.ceil(self._frames["feedback"] / FRAMES_A_POINT) + 1
        x, y = (
            wander(chance, points, FRAMES_A_POINT * self._step_s, _PACE * settings.speed_per_s)
            if axis in settings.pursuit_axes
            else [0.0] * points
            for axis in (0, 1)
        )
        self._path, self._tracking = tuple(zip(x, y, strict=True)), Tracking(settings.pursuit_axes)
        super()._cue(target)

    def _time_up(self) -> Outcome:
        assert self.scoreboard.tracking
        self.scoreboard.tracking.pool(self._tracking)
        return "shown"
