"""Where a study keeps its recordings: STUDY/sub-ID/ses-01/eeg/sub-ID_ses-01_task-NAME_run-01_eeg.xdf."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Final, Literal

from pydantic import BaseModel, Field, ValidationError

from bci_stream.errors import BciStreamError
from bci_stream.protocol import StepKind, StepState

PLAN_NAME: Final = "plan.toml"
SESSION_NAME: Final = "session.json"
SESSION_VERSION: Final = 1
_RUN_NAME: Final = re.compile(r"sub-([^_]+)_ses-(\d{1,6})_task-([^_]+)_run-(\d{1,6})_eeg\.xdf")


@dataclass(frozen=True, order=True)
class RunFile:
    """Runs are numbered through the session, whatever their task."""

    subject: str
    session: int
    run: int
    task: str
    path: Path


class RunRecord(BaseModel):
    """`whole` is false for a run that was stopped or interrupted. A crash leaves `trials` at 0."""

    run: int
    file: str  # from the session's folder
    plan: str
    trials: int = 0
    whole: bool = False


class StepRecord(BaseModel):
    name: str
    kind: StepKind
    state: StepState = "waiting"
    result: str = ""
    runs: list[RunRecord] = Field(default_factory=list)


class NoteRecord(BaseModel):
    time: str
    step: str | None
    text: str


class SessionRecord(BaseModel):
    """A session's session.json. `plans` has the digests of the plans that it used, each kept as plan-DIGEST.toml."""

    version: Literal[1] = SESSION_VERSION
    subject: str
    session: int
    is_first: bool  # it has the plan's steps for a first session
    simulated: bool = False
    started: list[str] = Field(default_factory=list)  # and each time that it was resumed
    plans: list[str] = Field(default_factory=list)
    steps: list[StepRecord] = Field(default_factory=list)
    notes: list[NoteRecord] = Field(default_factory=list)

    @property
    def finished(self) -> bool:
        return all(step.state in ("done", "skipped") for step in self.steps)


class DamagedSessionError(BciStreamError):
    pass


def read_session(folder: Path) -> SessionRecord:
    path = folder / SESSION_NAME
    try:
        document = json.loads(path.read_bytes())
        version = document.get("version") if isinstance(document, dict) else None
        if isinstance(version, int) and version > SESSION_VERSION:
            raise BciStreamError(
                f"{path} is of format {version}, and this release reads up to {SESSION_VERSION}. Upgrade bci-stream."
            )
        return SessionRecord.model_validate(document)
    except (FileNotFoundError, ValidationError, ValueError, RecursionError) as error:
        raise DamagedSessionError(
            f"{path} is missing or damaged, so that session's steps and notes are unknown. Its recordings still count."
        ) from error


def session_folder(study: Path, subject: str, session: int) -> Path:
    return study / f"sub-{subject}" / f"ses-{session:02d}"


def run_path(study: Path, subject: str, session: int, task: str, run: int) -> Path:
    folder = session_folder(study, subject, session)
    return folder / "eeg" / f"{folder.parent.name}_{folder.name}_task-{task}_run-{run:02d}_eeg.xdf"


def run_file(path: Path) -> RunFile | None:
    """None if the name is not that of a study's run."""
    match = _RUN_NAME.fullmatch(path.name)
    return RunFile(match[1], int(match[2]), int(match[4]), match[3], path) if match else None


def runs_in(folder: Path) -> list[RunFile]:
    """Every run in the folder of a study, a subject or a session, in order."""
    return sorted(filter(None, map(run_file, folder.rglob("sub-*_eeg.xdf"))))
