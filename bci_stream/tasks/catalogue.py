"""The shape and rules of each kind of task."""

from typing import Final

from bci_stream.profile.task import DIRECTIONS, REST, TaskKind, TaskSettings
from bci_stream.protocol import Outcome, Pair, TargetShape
from bci_stream.tasks.free import FreeTask
from bci_stream.tasks.pursuit import Pursuit
from bci_stream.tasks.task import Task
from bci_stream.tasks.timed import TimedTask

_BAR: Final = 0.1  # thickness of a target that lies along an edge


def _on_edge(name: str, size: Pair) -> TargetShape:
    x, y = DIRECTIONS.get(name, (0, 0))  # the rest target lies in the centre
    return {"name": name, "centre": (x * (1 - size[0] / 2), y * (1 - size[1] / 2)), "size": size}


class UpDown(TimedTask):
    """The cursor crosses to the right at a constant speed. The half of the edge that it reaches decides.

    A rest target is a lane between the halves. To leave it in a rest trial is a false activation, and a miss.
    """

    steered_axis = 1

    def _oriented(self, across: float, steered: float) -> Pair:
        return (across, steered) if self.steered_axis else (steered, across)

    def home(self) -> Pair:
        return self._oriented(-self._edge, 0.0)

    def shapes(self) -> list[TargetShape]:
        return [self._shape(name) for name in self.settings.target_names]

    @property
    def _half_lane(self) -> float:
        return self.settings.target_size / 2 if self.settings.has_rest_target else 0.0

    def _shape(self, name: str) -> TargetShape:
        if name == REST:
            return {"name": name, "centre": (0.0, 0.0), "size": self._oriented(2.0, 2 * self._half_lane)}
        middle = DIRECTIONS[name][self.steered_axis] * (1 + self._half_lane) / 2
        size = self._oriented(_BAR, 1 - self._half_lane)
        return {"name": name, "centre": self._oriented(1 - _BAR / 2, middle), "size": size}

    def move(self, velocity: Pair) -> None:
        super().move(velocity)
        share = (self._phase_frames + 1) / max(1, self._frames["feedback"])
        self.position = self._oriented(share * (2 * self._edge - _BAR) - self._edge, self.position[self.steered_axis])

    def _touched(self) -> Outcome | None:
        return "miss" if self.target == REST and abs(self.position[self.steered_axis]) > self._half_lane else None

    def _time_up(self) -> Outcome:
        assert self.target
        if self.target == REST:
            return "hit"
        reach = self.position[self.steered_axis] * DIRECTIONS[self.target][self.steered_axis]
        return "hit" if reach > self._half_lane else "miss"


class LeftRight(UpDown):
    """The same, turned: the cursor rises."""

    steered_axis = 0


class CenterOut(TimedTask):
    """The first target that the cursor touches decides, whether it is the cued one or not.

    A rest target lies in the centre. To leave it in a rest trial is a false activation, and a miss.
    """

    def __init__(self, settings: TaskSettings, step_s: float) -> None:
        super().__init__(settings, step_s)
        self._centres = [(shape["name"], *shape["centre"]) for shape in self.shapes() if shape["name"] != REST]

    def shapes(self) -> list[TargetShape]:
        return [_on_edge(name, (self.settings.target_size,) * 2) for name in self.settings.target_names]

    def _touched(self) -> Outcome | None:
        half, radius = self.settings.target_size / 2, self.settings.cursor_radius
        if self.target == REST:
            return "miss" if max(map(abs, self.position)) > half else None
        for name, x, y in self._centres:
            gap_x, gap_y = max(0.0, abs(self.position[0] - x) - half), max(0.0, abs(self.position[1] - y) - half)
            if gap_x * gap_x + gap_y * gap_y <= radius * radius:
                return "hit" if name == self.target else "miss"
        return None

    def _time_up(self) -> Outcome:
        return "hit" if self.target == REST else "timeout"


class Screening(TimedTask):
    """Cues alone. Up and down look as they do in the up-down task; with other targets, each lies on its own side."""

    shows_cursor = False

    def shapes(self) -> list[TargetShape]:
        if set(self.settings.target_names) <= {"up", "down"}:
            return UpDown(self.settings, self._step_s).shapes()
        sizes = {(1, 0): (_BAR, 1.0), (0, 1): (1.0, _BAR), (1, 1): (0.3, 0.3), (0, 0): (0.3, 0.3)}
        ways = {name: DIRECTIONS.get(name, (0, 0)) for name in self.settings.target_names}
        return [_on_edge(name, sizes[abs(x), abs(y)]) for name, (x, y) in ways.items()]

    def move(self, velocity: Pair) -> None:
        """There is no cursor."""

    def _time_up(self) -> Outcome:
        return "shown"


_TASKS: Final[dict[TaskKind, type[Task]]] = {
    "free": FreeTask,
    "screening": Screening,
    "up-down": UpDown,
    "left-right": LeftRight,
    "center-out": CenterOut,
    "pursuit": Pursuit,
}


def make_task(settings: TaskSettings, step_s: float, like_bci2000: bool = False) -> Task:
    return _TASKS[settings.kind](settings.settled(like_bci2000), step_s)
