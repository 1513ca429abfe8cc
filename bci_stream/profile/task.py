"""The settings of the task."""

from typing import Annotated, Final, Literal, Self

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
REST: Final = "rest"  # the target that asks for no movement
PURSUED: Final = "pursuit"  # the target that wanders
SIGNS: Final = (
    "ready",
    "paused",
    "break",
    "getting_ready",
    "waiting",
    "signal_lost",
    "relax",
    "end_of_run",
    "session_ended",
)
TaskKind = Literal["free", "screening", "up-down", "left-right", "center-out", "pursuit"]
_TASK_TARGETS: Final[dict[TaskKind, tuple[str, ...]]] = {
    "free": (),
    "screening": ("up", "down"),
    "up-down": ("up", "down"),
    "left-right": ("left", "right"),
    "center-out": tuple(DIRECTIONS),
    "pursuit": (PURSUED,),
}


class TaskSettings(Section):
    kind: TaskKind = "free"
    """The task. With `free` there are no trials, unless an outside display supplies them."""
    targets: tuple[str, ...] = ()
    """Targets in place of the kind's usual ones, such as ["left", "right", "rest"]. In `pursuit`, the ways it goes."""
    trials: int = Field(default=30, ge=1, le=1_000_000)
    """Trials in a run."""
    seed: int | None = Field(default=None, ge=0)
    """Seed of the order, jitter and paths. Without it, a live session draws one and records it; a replay uses 0."""
    order: Literal["shuffled", "blocks"] | None = None
    """`shuffled` mixes the run. `blocks` (the default only under `bci2000_compatible`) has each target once a block."""
    jitter: float | None = Field(default=None, ge=0, le=1)
    """Each rest differs from `rest_s` by up to this share. Without it 0.25, or 0 under `bci2000_compatible`."""
    cues: dict[str, str] = Field(default_factory=dict)
    """Markers that drive the trials in place of the task's own clock, each with its target or `rest`."""
    rest_s: Seconds = 2.0
    """The mean pause before a trial."""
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
    """Side of a `center-out` or `pursuit` target, and of the rest target."""
    dead_zone: float = Field(default=0.5, ge=0, le=10)
    """With a rest target, the velocity in standard deviations below which the cursor stays still."""
    fixation: bool = True
    """Show a cross between trials, and throughout screening."""
    central_cue: bool = False
    """Cue with an arrow in the centre. In screening it replaces the target, so that the eyes are not drawn aside."""
    photodiode: bool = False
    """Show a patch in the lower left corner, which is white from the cue to the end of feedback."""
    instructions: str = Field(default="", max_length=2000)
    """Text that the subject reads before the run."""
    words: dict[str, Annotated[str, Field(max_length=200)]] = Field(default_factory=dict)
    """The display's signs in the subject's language, and a caption for any target, such as { ready = "Bereit" }."""

    @property
    def target_names(self) -> tuple[str, ...]:
        return (self.kind != "pursuit" and self.targets) or _TASK_TARGETS[self.kind]

    @property
    def has_rest_target(self) -> bool:
        return self.kind != "free" and REST in self.targets

    @property
    def pursuit_axes(self) -> tuple[int, ...]:
        return tuple(axis for axis in (0, 1) if any(DIRECTIONS[name][axis] for name in self.targets or DIRECTIONS))

    def settled(self, like_bci2000: bool) -> Self:
        """With the order and the jitter that apply."""
        order, jitter = ("blocks", 0.0) if like_bci2000 else ("shuffled", 0.25)
        return self.model_copy(
            update={"order": self.order or order, "jitter": jitter if self.jitter is None else self.jitter}
        )

    @model_validator(mode="after")
    def _targets_fit_the_kind(self) -> Self:
        if len(set(self.targets)) != len(self.targets):
            raise ValueError("targets names a target twice. List each once")
        worded = (*SIGNS, *DIRECTIONS, REST, PURSUED)
        for name in self.words.keys() - set(worded):
            raise ValueError(f"words has {name!r}, which is neither a sign nor a target. {suggest(name, worded)}")
        if self.kind == "free":
            return self
        possible = tuple(DIRECTIONS) if self.kind in ("screening", "pursuit") else _TASK_TARGETS[self.kind]
        possible += () if self.kind == "pursuit" else (REST,)
        for names, known in ((self.targets, possible), (self.cues.values(), (*self.target_names, "rest"))):
            for name in names:
                if name not in known:
                    raise ValueError(f"the task {self.kind} has no target {name!r}. {suggest(name, known)}")
        return self
