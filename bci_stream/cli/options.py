"""Options that several commands share."""

import logging
import sys
from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bci_stream.errors import BciStreamError

if TYPE_CHECKING:
    import threading

    from bci_stream.files.base import EegFile
    from bci_stream.profile.settings import Profile
    from bci_stream.study.sitting import Booking

logger = logging.getLogger(__name__)

DEFAULT_SKILL = 0.7


class Task(StrEnum):
    UP_DOWN = "up-down"
    LEFT_RIGHT = "left-right"
    CENTER_OUT = "center-out"
    PURSUIT = "pursuit"
    SCREENING = "screening"
    FREE = "free"


Study = Annotated[
    Path | None, typer.Option("--study", metavar="DIR", help="Run a session of this study. A new one gets a plan.")
]
Subject = Annotated[str | None, typer.Option("--subject", metavar="ID", help="The subject, in a study.")]
NewSession = Annotated[bool, typer.Option("--new-session", help="Leave the subject's interrupted session as it is.")]
Trials = Annotated[int | None, typer.Option("--trials", min=1, help="Trials in a run.")]


class Artifact(StrEnum):
    MUSCLE = "muscle"
    LOOSE = "loose"
    POP = "pop"
    MOVEMENT = "movement"
    CAP_OFF = "cap-off"
    BRIDGE = "bridge"


ProfileName = Annotated[
    str | None, typer.Option("--profile", metavar="PROFILE", help="A profile's path, or a shipped profile's name.")
]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Override a setting. May be repeated.")
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON document.")]
Report = Annotated[Path | None, typer.Option("--report", metavar="FILE.html", help="Write an HTML report.")]

File = Annotated[Path, typer.Argument(metavar="FILE", help="An EEG file or a recording.")]
Rate = Annotated[float | None, typer.Option("--rate", metavar="HZ", help="Sampling rate, if the file lacks it.")]
Unit = Annotated[str | None, typer.Option("--unit", metavar="UNIT", help="V, mV, uV or nV, in place of the file's.")]
Labels = Annotated[
    str | None,
    typer.Option("--labels", metavar="A,B,..|FILE", help="Channel labels in order, or an electrode file with them."),
]
FileStream = Annotated[str | None, typer.Option("--stream", metavar="NAME", help="The stream to read in an XDF file.")]
Encoding = Annotated[str | None, typer.Option("--encoding", metavar="NAME", help="Code page of a text file.")]

StreamName = Annotated[
    str | None, typer.Option("--stream", metavar="NAME", help="Name or source id of the LSL stream.")
]
Publish = Annotated[
    str | None,
    typer.Option("--publish", metavar="ADDR", help="ZeroMQ address to publish on. Requests use the next port."),
]
Headless = Annotated[bool, typer.Option("--headless", help="No web server, and no waiting for an operator.")]
Record = Annotated[Path | None, typer.Option("--record", metavar="DIR", help="The folder to record into.")]
NoRecord = Annotated[bool, typer.Option("--no-record", help="Do not record. The default folder is ./recordings.")]
Duration = Annotated[float | None, typer.Option("--duration", metavar="S", min=0.001, help="End after this long.")]
Speed = Annotated[str | None, typer.Option("--speed", metavar="X|max", help="A multiple of real time, or max.")]
Skill = Annotated[float, typer.Option("--skill", min=0, max=1, help="How well the simulated subject controls it.")]
Seed = Annotated[int, typer.Option("--seed", min=0, help="Seed of the simulation.")]
Artifacts = Annotated[
    list[Artifact] | None, typer.Option("--artifact", help="Simulate this every few seconds. May be repeated.")
]
Classes = Annotated[
    str | None,
    typer.Option(
        "--classes",
        metavar="MARKER=CLASS,..",
        help="The class that each marker cues: left, right, up, down or rest. Our own recordings need none.",
    ),
]
SaveProfile = Annotated[
    Path | None,
    typer.Option("--save-profile", metavar="NEXT.toml", help="Keep the profile as it stands, with all that is learnt."),
]
Supervised = Annotated[bool, typer.Option("--supervised", hidden=True)]


def speed_from(text: str | None, default: float) -> float:
    try:
        speed = default if text is None else float("inf" if text == "max" else text)
    except ValueError:
        speed = 0.0
    if not speed > 0:
        raise typer.BadParameter(f"found {text!r}, expected a positive number or max", param_hint="--speed")
    return speed


def classes_from(text: str | None) -> dict[str, str] | None:
    from bci_stream.decoding.classes import parse_classes

    try:
        return None if text is None else parse_classes(text)
    except BciStreamError as error:
        raise typer.BadParameter(str(error), param_hint="--classes") from error


def check_profile_name(path: Path | None, option: str) -> None:
    if path is not None and path.is_file() and path.suffix.lower() != ".toml":
        message = f"{path} exists and is no .toml file, so it is not replaced. Choose another name."
        raise typer.BadParameter(message, param_hint=option)


def check_saved_profile(path: Path | None) -> None:
    """It may be the profile that the run starts from, which is then kept as a .bak file."""
    from bci_stream.storage.saving import check_outputs

    check_profile_name(path, "--save-profile")
    check_outputs([path], [])


def record_folder(record: Path | None, no_record: bool) -> Path | None:
    if record and no_record:
        raise typer.BadParameter("it contradicts --record. Give only one of them", param_hint="--no-record")
    return None if no_record else record or Path("recordings")


def given(settings: dict[str, object]) -> dict[str, object]:
    """The overrides among flags that stand for settings."""
    return {key: value for key, value in settings.items() if value is not None}


def overrides_from(assignments: list[str] | None) -> dict[str, object]:
    from bci_stream.profile.toml import parse_overrides

    try:
        return parse_overrides(assignments or ())
    except BciStreamError as error:
        raise typer.BadParameter(str(error), param_hint="--set") from error


def profile_from(name: str | None, assignments: list[str] | None, flags: dict[str, object] | None = None) -> "Profile":
    from bci_stream.profile.toml import load_profile

    return load_profile(name or "free", overrides_from(assignments) | given(flags or {}))


def profile_for_task(
    name: str | None, task: Task | None, assignments: list[str] | None, flags: dict[str, object]
) -> "Profile":
    """A task alone means its shipped profile. With a profile, it replaces that profile's task."""
    from bci_stream.profile.switching import unsteered_axis, with_task
    from bci_stream.profile.toml import load_profile, override, shipped_profiles

    profile = load_profile(name or shipped_profiles()[task or Task.FREE])
    if task:
        profile = with_task(profile, task.value)
    profile = override(profile, overrides_from(assignments) | given(flags))
    if task and (axis := unsteered_axis(profile)):
        logger.warning("The task %s needs the %s axis, and the profile has no features for it.", task.value, axis)
    return profile


def check_study_flags(study: Path | None, subject: str | None, new_session: bool, others: dict[str, object]) -> None:
    """`others` are the flags that have no meaning in a study."""
    if study is None and (subject is not None or new_session):
        raise typer.BadParameter("it goes with --study DIR", param_hint="--new-session" if new_session else "--subject")
    if study is not None and subject is None:
        raise typer.BadParameter("it needs the subject, such as --subject S01", param_hint="--study")
    for flag in filter(others.get, others if study else ()):
        message = "a study runs in one process, and keeps its recordings and profiles itself. Leave it out"
        raise typer.BadParameter(message, param_hint=flag)


def booking_from(
    study: Path, subject: str, new_session: bool, profile: str | None, task: Task | None,
    assignments: list[str] | None, flags: dict[str, object], simulated: bool = False,
) -> "Booking":  # fmt: skip
    from bci_stream.study.sitting import Booking

    def confirm(question: str) -> bool:
        return sys.stdin is not None and sys.stdin.isatty() and typer.confirm(question, err=True)

    overrides = overrides_from(assignments) | given(flags)
    kind = task.value if task else None
    return Booking(study, subject, kind, profile, overrides, new_session, simulated, confirm)


def check_outputs_of(profile: "Profile", outputs: Iterable[Path | None], inputs: Iterable[Path | str | None]) -> None:
    """The files that the profile names are inputs too."""
    from bci_stream.profile.toml import files_of
    from bci_stream.storage.saving import check_outputs

    check_outputs(outputs, [*inputs, *files_of(profile)])


def profile_from_parent(stop: "threading.Event") -> "Profile":
    from bci_stream.profile.settings import Profile
    from bci_stream.service.processes.stopping import follow_parent

    return Profile.model_validate_json(follow_parent(stop))


def labels_from(text: str) -> tuple[str, ...] | Path:
    is_file = "," not in text and Path(text).suffix
    return Path(text) if is_file else tuple(label.strip() for label in text.split(","))


def label_names(text: str) -> tuple[str, ...]:
    from bci_stream.electrodes.position_file import read_labels

    labels = labels_from(text)
    return read_labels(labels) if isinstance(labels, Path) else labels


def open_from(
    path: Path, rate_hz: float | None, unit: str | None, labels: str | None, stream: str | None, encoding: str | None
) -> "EegFile":
    from bci_stream.files.base import ReadOptions
    from bci_stream.files.reading import open_file

    return open_file(
        path, ReadOptions(rate_hz, unit, None if labels is None else labels_from(labels), stream, encoding)
    )
