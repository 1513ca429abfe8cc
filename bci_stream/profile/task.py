"""The settings of the task."""

from typing import Final, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from bci_stream.errors import suggest
from bci_stream.profile.section import Seconds, Section

DIRECTIONS: Final = {
    "right": (1, 0),
    "up-right": (1, 1),
    "up": (0, 1),
    "up-left": (-1, 1),
    "left": (-1, 0),
    "down-left": (-1, -1),
    "down": (0, -1),
    "down-right": (1, -1),
}
TaskKind = Literal["free", "screening", "up-down", "left-right", "center-out"]
_TASK_TARGETS: Final[dict[TaskKind, tuple[str, ...]]] = {
    "free": (),
    "screening": ("up", "down"),
    "up-down": ("up", "down"),
    "left-right": ("left", "right"),
    "center-out": tuple(DIRECTIONS),
}


class TaskSettings(Section):
    kind: TaskKind = "free"
    """The task. With `free` there are no trials, unless an outside display supplies them."""
    targets: tuple[str, ...] = ()
    """Targets in place of the kind's usual ones, such as ["left", "right"] for screening."""
    trials: int = Field(default=30, ge=1, le=1_000_000)
    """Trials in a run."""
    seed: int | None = Field(default=None, ge=0)
    """Seed of the target order. Without it, a live session draws one and records it, and a replay uses 0."""
    cues: dict[str, str] = Field(default_factory=dict)
    """Markers that drive the trials in place of the task's own clock, each with its target or `rest`."""
    rest_s: Seconds = 2.0
    """Blank screen before a trial."""
    cue_s: Seconds = 1.0
    """The target is shown and the cursor is still."""
    feedback_s: float = Field(default=3.0, gt=0, le=3600)
    """The cursor moves. In `center-out` this is the time limit."""
    result_s: Seconds = 1.0
    """The outcome is shown."""
    void_after_s: Seconds = 0.5
    """A trial with more invalid signal than this is void, and is repeated."""
    speed_per_s: PositiveFloat = 0.33
    """Distance a second at a velocity of one standard deviation. The workspace is 2 wide."""
    cursor_radius: float = Field(default=0.05, ge=0, le=0.5)
    """Radius of the cursor."""
    target_size: float = Field(default=0.4, gt=0, le=0.6)
    """Side of a `center-out` target."""

    @property
    def target_names(self) -> tuple[str, ...]:
        return self.targets or _TASK_TARGETS[self.kind]

    @model_validator(mode="after")
    def _targets_fit_the_kind(self) -> Self:
        if len(set(self.targets)) != len(self.targets):
            raise ValueError("targets names a target twice. List each once")
        if self.kind == "free":
            return self
        possible = tuple(DIRECTIONS) if self.kind == "screening" else _TASK_TARGETS[self.kind]
        for names, known in ((self.targets, possible), (self.cues.values(), (*self.target_names, "rest"))):
            for name in names:
                if name not in known:
                    raise ValueError(f"the task {self.kind} has no target {name!r}. {suggest(name, known)}")
        return self
