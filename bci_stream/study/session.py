"""One session's folder: what has been done, and names that nothing has had before."""

import logging
import re
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path

from bci_stream.errors import BciStreamError
from bci_stream.files.study_folder import (
    SESSION_NAME,
    DamagedSessionError,
    NoteRecord,
    SessionRecord,
    StepRecord,
    read_session,
    run_path,
    runs_in,
    session_folder,
)
from bci_stream.storage.saving import write_whole
from bci_stream.study.plan import Plan, Step

logger = logging.getLogger(__name__)


def _now() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


def _numbered(paths: Iterable[Path], pattern: str) -> list[tuple[int, Path]]:
    return sorted((int(match[1]), path) for path in paths if (match := re.fullmatch(pattern, path.name)))


def _next_number(folder: Path, pattern: str) -> int:
    return 1 + max((number for number, _ in _numbered(folder.glob("*"), pattern)), default=0)


def _sessions_of(study: Path, subject: str) -> list[tuple[int, Path]]:
    return _numbered((study / f"sub-{subject}").glob("ses-*"), r"ses-([0-9]{1,6})")


def learnt_profiles(study: Path, subject: str) -> list[Path]:
    """What this subject's calibrations and runs have left, the newest first."""
    return [
        path
        for _, folder in reversed(_sessions_of(study, subject))
        for _, path in reversed(_numbered(folder.glob("profiles/*"), r"([0-9]{1,6})-.*\.toml"))
    ]


def last_session(study: Path, subject: str) -> tuple[int, SessionRecord | None]:
    """Its number, or 0, and its record if that can be read."""
    for number, folder in reversed(_sessions_of(study, subject)):
        if any(folder.glob("*")):
            try:
                return number, read_session(folder)
            except DamagedSessionError as error:
                logger.warning("%s", error)
                return number, None
    return 0, None


class Session:
    """The subject's unfinished session, or else the next one. Use it under the subject's lock."""

    def __init__(self, study: Path, subject: str, plan: Plan, plan_file: bytes, *, simulated: bool, anew: bool) -> None:
        self.study, self.subject, self.plan = study, subject, plan
        self.problem: str | None = None
        number, last = last_session(study, subject)
        has_begun = last is not None and any(step.state != "waiting" or step.runs for step in last.steps)
        self.resumed = last is not None and has_begun and not last.finished and not anew
        if last and (self.resumed or not has_begun):
            self.record = last.model_copy(update={"subject": subject, "session": number})
        else:
            calibrates = any(step.kind == "calibrate" and step.sessions == "first" for step in plan.step)
            is_first = number == 0 or (calibrates and not learnt_profiles(study, subject))
            self.record = SessionRecord(subject=subject, session=number + 1, is_first=is_first)
        self.number = self.record.session
        self.folder = session_folder(study, subject, self.number)
        self._steps = {step.name: step for step in plan.steps_of(self.number, self.record.is_first)}
        if not self._steps:
            raise BciStreamError(f"The plan has no step for session {self.number}. Add some, if there is to be one.")
        self._warn_of_changes(last if has_begun else None, simulated)
        self._adopt_plan(plan_file)
        self.record.simulated |= simulated
        self.record.started.append(_now())
        write_whole(self.folder / SESSION_NAME, self._as_json())
        self._writer = ThreadPoolExecutor(1, "session")

    @property
    def current(self) -> StepRecord | None:
        return next((step for step in self.record.steps if step.state in ("waiting", "running")), None)

    def planned(self, step: StepRecord) -> Step | None:
        """None for a step that was done under an earlier plan, and is in this one no more."""
        return self._steps.get(step.name)

    def place_of(self, step: StepRecord) -> int:
        return 1 + self.record.steps.index(step)

    def new_run(self, task: str) -> tuple[int, Path]:
        recorded = [run.run for step in self.record.steps for run in step.runs]
        run = 1 + max([*recorded, *(file.run for file in runs_in(self.folder))], default=0)
        return run, run_path(self.study, self.subject, self.number, task.replace("-", ""), run)

    def new_interval(self) -> Path:
        """For the EEG that comes between runs."""
        number = _next_number(self.folder / "between", r".*_between-([0-9]{1,6})\.xdf")
        return self.folder / "between" / f"sub-{self.subject}_{self.folder.name}_between-{number:02d}.xdf"

    def new_profile(self, origin: str) -> Path:
        folder = self.folder / "profiles"
        folder.mkdir(exist_ok=True)
        return folder / f"{_next_number(folder, r'([0-9]{1,6})-.*'):02d}-{origin}.toml"

    def add_note(self, text: str) -> None:
        self.record.notes.append(NoteRecord(time=_now(), step=self.current.name if self.current else None, text=text))

    def save(self) -> None:
        """On another thread, so that a slow disk delays no command."""
        self._writer.submit(self._write, self._as_json())

    def close(self) -> None:
        self.save()
        self._writer.shutdown()

    def _as_json(self) -> bytes:
        return self.record.model_dump_json(indent=2).encode() + b"\n"

    def _write(self, content: bytes) -> None:
        try:
            write_whole(self.folder / SESSION_NAME, content)
            self.problem = None
        except BciStreamError as error:
            self.problem = f"The session's progress and notes are not being saved. {error}"
            logger.warning("%s", self.problem)

    def _warn_of_changes(self, last: SessionRecord | None, simulated: bool) -> None:
        if last and last.plans[-1:] != [self.plan.digest]:
            logger.warning(
                "The plan has changed since session %d last ran. Each keeps a copy of its own.", last.session
            )
        if last and last.simulated != simulated:
            logger.warning("Subject %s now has both simulated and real sessions, which share a decoder.", self.subject)

    def _adopt_plan(self, plan_file: bytes) -> None:
        """What was done stays done. What was still to come is now as this plan has it."""
        copy = self.folder / f"plan-{self.plan.digest}.toml"
        if not copy.exists():
            write_whole(copy, plan_file)
        if self.record.plans[-1:] != [self.plan.digest]:
            self.record.plans.append(self.plan.digest)
        before = {step.name: step for step in self.record.steps}
        gone = [step for name, step in before.items() if name not in self._steps and (step.runs or step.result)]
        for step in before.values():
            if step.state == "running":
                step.state, step.result = "waiting", "Interrupted."
        for step in gone:
            step.state = "done" if step.state == "done" else "skipped"
        self.record.steps = gone + [
            before.get(name, StepRecord(name=name, kind=step.kind)).model_copy(update={"kind": step.kind})
            for name, step in self._steps.items()
        ]
