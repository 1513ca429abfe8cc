"""One command a sitting: from the folder and the subject's ID to a finished session."""

import logging
import threading
import tomllib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from bci_stream.errors import BciStreamError
from bci_stream.files.study_folder import PLAN_NAME
from bci_stream.messages import Output
from bci_stream.profile.settings import Profile
from bci_stream.protocol import StatusMessage
from bci_stream.service.sources.base import Source
from bci_stream.study.plan import Plan, default_plan_text, read_plan, validate_plan
from bci_stream.study.profiles import Profiles
from bci_stream.study.quiet import without_repeats
from bci_stream.study.session import Session
from bci_stream.study.subjects import locked, subject_in

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Booking:
    """What the command line says of a sitting. `task` is for a new study's plan."""

    study: Path
    subject: str
    task: str | None = None
    profile: str | None = None
    overrides: Mapping[str, object] | None = None
    new_session: bool = False
    simulated: bool = False
    confirm: Callable[[str], bool] | None = None


class Sitting:
    def __init__(self, profiles: Profiles, open_next: Callable[[bool], Session], anew: bool) -> None:
        self.profiles, self._open_next = profiles, open_next
        self.session = open_next(anew)

    def run(
        self,
        source: Source,
        stop: threading.Event,
        *,
        display: bool,
        sockets: bool = True,
        duration_s: float | None = None,
        on_status: Callable[[StatusMessage], None] | None = None,
        on_outputs: Callable[[Profile, Sequence[Output]], None] | None = None,
    ) -> None:
        # These are heavy, and the search for the stream has begun by now.
        from bci_stream.service.assembly import open_station
        from bci_stream.study.conductor import Conductor, Rig

        with (
            without_repeats("service.sinks.reporter"),
            open_station(self.profiles.general, source, stop, sockets=sockets, display=display) as station,
        ):
            rig = Rig(source, station, stop, display, duration_s, on_status, on_outputs)
            self._greet(display)
            while Conductor(rig, self.session, self.profiles).conduct():
                self.session.close()
                self.session = self._open_next(True)
                self._greet(display)
        session = self.session
        if session.current:
            logger.info("Session %d is not finished. The same command resumes it.", session.number)
        else:
            logger.info(
                "Session %d is finished. For the results, give %s to `bci-stream report`.",
                session.number,
                session.study,
            )

    def _greet(self, attended: bool) -> None:
        session = self.session
        logger.info("Subject %s, session %d, in %s.", session.subject, session.number, session.folder)
        if session.resumed and session.current:
            offer = "Resume it in the console" if attended else "Resuming it"
            logger.info(
                "This session was interrupted at %s. %s; --new-session would begin the next in its place.",
                session.current.name, offer,
            )  # fmt: skip


@contextmanager
def open_sitting(booking: Booking) -> Iterator[Sitting]:
    """Nothing is written until the ID, the plan and every step's settings have been found sound."""
    study = booking.study
    if study.exists() and not study.is_dir():
        raise BciStreamError(f"{study} is a file, expected a study's folder. Give the folder that holds {PLAN_NAME}.")
    subject = subject_in(study, booking.subject, booking.confirm)
    plan, plan_file = _plan_of(study, booking.task)
    profiles = Profiles(study, plan, booking.profile, booking.overrides or {})
    folder = study / f"sub-{subject}"
    try:
        study.mkdir(parents=True, exist_ok=True)
        with suppress(FileExistsError), (study / PLAN_NAME).open("xb") as file:
            file.write(plan_file)
            logger.info("A new study. Its plan is %s, which you can edit.", study / PLAN_NAME)
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise BciStreamError(f"Cannot write in {study}: {error.strerror}. Choose another place.") from error

    def open_next(anew: bool) -> Session:
        return Session(study.resolve(), subject, plan, plan_file, simulated=booking.simulated, anew=anew)

    with locked(folder):
        sitting = Sitting(profiles, open_next, booking.new_session)
        try:
            yield sitting
        finally:
            sitting.session.close()


def _plan_of(study: Path, task: str | None) -> tuple[Plan, bytes]:
    path = study / PLAN_NAME
    if path.exists():
        plan = read_plan(path)
        if task and all(step.task != task for step in plan.step):
            raise BciStreamError(f"{path} decides the tasks, and has no {task}. Edit it, and leave out --task.")
        return plan, path.read_bytes()
    if any(study.glob("sub-*/ses-*/plan-*.toml")):
        raise BciStreamError(f"{study} has sessions but no {PLAN_NAME}. Copy a session's plan-….toml to {path}.")
    if any((parent / PLAN_NAME).exists() for parent in study.parents[:2]) and study.name[:4] in ("sub-", "ses-"):
        raise BciStreamError(f"{study} is part of a study. Give the study's own folder, which holds {PLAN_NAME}.")
    text = default_plan_text(task or "up-down")
    return validate_plan(tomllib.loads(text), "The default plan"), text.encode()
