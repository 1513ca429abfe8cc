"""The public wire protocol: what the service publishes, and what it answers. The JSON Schemas come from these types."""

import json
from collections.abc import Mapping
from typing import Any, Final, Literal, NotRequired

from typing_extensions import TypedDict

VERSION: Final = 1
DEFAULT_ADDRESS: Final = "tcp://127.0.0.1:5556"
SECRET_VARIABLE: Final = "BCI_STREAM_SECRET"

Phase = Literal["idle", "paused", "rest", "cue", "feedback", "result"]
Outcome = Literal["hit", "miss", "timeout", "void", "shown"]
Connection = Literal["waiting", "connected", "stalled", "ended"]
Quality = Literal["good", "flat", "railed", "noisy", "mains", "missing", "dropped", "bridged"]
ArtifactKind = Literal["muscle", "pop", "loose", "movement", "not_eeg", "emg", "eog"]
Pair = tuple[float, float]


class Envelope(TypedDict):
    v: int
    session: str
    sample: int


class CursorMessage(Envelope):
    """One command a frame. `sample` counts the input samples consumed, and `time` is the newest one's stamp."""

    seq: int
    time: float
    velocity: Pair
    position: Pair
    valid: bool
    phase: Phase
    target: str | None
    target_position: NotRequired[Pair]


class Score(TypedDict):
    """A run so far. `misses` includes `timeouts`; void trials are repeated and are not among `trials`.

    The false activations come with a rest target, and the last three in pursuit.
    """

    trials: int
    hits: int
    misses: int
    timeouts: int
    void: int
    accuracy: float | None
    chance: float | None
    time_to_target_s: float | None
    bits_per_minute: float | None
    held: NotRequired[int]
    false_activations: NotRequired[int]
    false_activations_per_minute: NotRequired[float | None]
    tracking_error: NotRequired[float | None]
    shuffled_error: NotRequired[float | None]
    correlation: NotRequired[float | None]


class TrialMessage(Envelope):
    """A change of phase. `outcome` is set as a trial ends, and `finished` as a run does. Both counts start at 1."""

    time: float
    run: int
    trial: int
    phase: Phase
    target: str | None
    outcome: Outcome | None
    finished: bool
    score: Score
    path: NotRequired[list[Pair] | None]
    held_s: NotRequired[float]
    held: NotRequired[bool]


class TargetShape(TypedDict):
    """A rectangle in the workspace, which runs from -1 to 1 with x right and y up."""

    name: str
    centre: Pair
    size: Pair


class Geometry(TypedDict):
    """What a display needs to draw the task."""

    kind: str
    trials: int | None
    show_cursor: bool
    cursor_radius: float
    targets: list[TargetShape]
    fixation: NotRequired[bool]
    central_cue: NotRequired[bool]
    photodiode: NotRequired[bool]
    instructions: NotRequired[str]
    words: NotRequired[dict[str, str]]


class ChannelStatus(TypedDict):
    """`position` is on a flat head seen from above: nose at +y, right ear at +x, and radius 1 at the level of T7."""

    label: str
    quality: Quality
    amplitude_uv: float
    position: Pair | None


class Latency(TypedDict):
    """From a frame's newest sample to its command being sent."""

    median_ms: float
    p95_ms: float
    p99_ms: float


class NormalizerStatus(TypedDict):
    """velocity = (weighted sum - offset) * gain, for x and y."""

    mode: Literal["warming_up", "rolling", "per_target", "fixed"]
    frozen: bool
    offset: Pair
    gain: Pair


class Artifact(TypedDict):
    """What holds the cursor, or did a moment ago. The strongest channel comes first."""

    kind: ArtifactKind
    channels: list[str]


class Pattern(TypedDict):
    """A rhythm that moves the cursor towards `direction` as it falls, and its size at each electrode, up to 1."""

    direction: Literal["left", "right", "up", "down"]
    band_hz: Pair
    values: dict[str, float]


class LearnerStatus(TypedDict):
    """`correct` of the latest `predicted` trials went their target's way. Chance is in `chance_band` at 95%."""

    frozen: bool
    trials: int
    predicted: int
    correct: int
    chance_band: Pair | None
    verdict: Literal["too_few", "chance", "control"]
    patterns: list[Pattern]


class SignalStatus(TypedDict):
    """`bad_electrodes` have held the cursor for seconds, and are worth dropping."""

    connection: Connection
    stream: str | None
    declared_rate_hz: float | None
    measured_rate_hz: float | None
    data_age_s: float | None
    channels: list[ChannelStatus]
    recording: str | None
    problems: list[str]
    artifact: Artifact | None
    bad_electrodes: list[str]
    bridged: list[tuple[str, str]]
    learner: LearnerStatus | None


StepKind = Literal["check", "rest", "run", "break", "calibrate"]
StepState = Literal["waiting", "running", "done", "skipped"]


class StepStatus(TypedDict):
    name: str
    kind: StepKind
    state: StepState
    description: str
    result: str


class StudyStatus(TypedDict):
    """`step` counts from 1, and is null when none is left. `interrupted` lasts until the operator has chosen."""

    subject: str
    session: int
    step: int | None
    steps: list[StepStatus]
    remaining_s: int | None
    interrupted: bool
    message: str
    notes: list[str]


class StatusMessage(Envelope, SignalStatus):
    """Everything that a late joiner needs, at least once a second and on every change. Null means unknown."""

    valid: bool
    latency: Latency | None
    late_frames: int
    run: int
    trial: int
    phase: Phase
    target: str | None
    outcome: Outcome | None
    position: Pair
    task: Geometry
    score: Score
    normalizer: NormalizerStatus
    study: NotRequired[StudyStatus]


class EegMessage(Envelope):
    """The newest cleaned EEG, thinned for drawing: one list of samples a channel."""

    rate_hz: float
    labels: list[str]
    samples_uv: list[list[float]]


class FeatureStatus(TypedDict):
    axis: Literal["x", "y"]
    channel: str
    band_hz: Pair
    weight: float


class ActivityMessage(Envelope):
    """The newest frame: one spectrum for each region (or other output of the filter), and the features read from it.

    `centres_m` has each region's centre in the head model's MRI frame, and is null for scalp filters.
    """

    labels: list[str]
    centres_m: list[tuple[float, float, float]] | None
    frequencies_hz: list[float]
    amplitude_uv: list[list[float]]
    features: list[FeatureStatus]


class Drawing(TypedDict):
    """A display has drawn a phase, `delay_ms` after hearing of it. `late_frames` and `hidden` cover the one before."""

    run: int
    trial: int
    phase: Literal["cue", "feedback", "result"]
    delay_ms: NotRequired[float]
    unix_time_s: NotRequired[float]
    late_frames: NotRequired[int]
    hidden: NotRequired[bool]


StudyAction = Literal["start", "skip", "repeat", "note", "finish", "new_session"]


class Request(TypedDict):
    """`target` and `phase` go with set_target, `label` with marker, `channel` with drop_channel,
    `drawing` with drawn, and `action`, `step` and a note's `label` with study.
    """

    request: Literal[
        "start", "pause", "stop", "freeze", "unfreeze", "set_target", "marker", "drop_channel", "drawn", "study",
        "revert",
    ]  # fmt: skip
    v: NotRequired[int]
    target: NotRequired[str | None]
    phase: NotRequired[Literal["rest", "cue", "feedback", "result"]]
    outcome: NotRequired[Literal["hit", "miss", "timeout", "void"]]
    label: NotRequired[str]
    channel: NotRequired[str]
    drawing: NotRequired[Drawing]
    action: NotRequired[StudyAction]
    step: NotRequired[int]
    secret: NotRequired[str]


class Reply(TypedDict):
    """`sample` is the number of samples consumed when an accepted request took effect."""

    v: int
    ok: bool
    sample: NotRequired[int]
    error: NotRequired[str]


TOPICS: Final[dict[str, Any]] = {
    "cursor": CursorMessage,
    "trial": TrialMessage,
    "status": StatusMessage,
    "eeg": EegMessage,
    "activity": ActivityMessage,
}

to_json: Final = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


def encode(topic: str, body: Mapping[str, object]) -> bytes:
    return f"{topic} {to_json(body)}".encode()


def decode(frame: bytes) -> tuple[str, Any]:
    topic, _, body = frame.partition(b" ")
    return topic.decode(), json.loads(body)
