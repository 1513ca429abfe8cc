"""Where a study keeps its recordings: STUDY/sub-ID/ses-01/eeg/sub-ID_ses-01_task-NAME_run-01_eeg.xdf."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Final

PLAN_NAME: Final = "plan.toml"
_RUN_NAME: Final = re.compile(r"sub-([^_]+)_ses-(\d{1,6})_task-([^_]+)_run-(\d{1,6})_eeg\.xdf")


@dataclass(frozen=True, order=True)
class RunFile:
    """Runs are numbered through the session, whatever their task."""

    subject: str
    session: int
    run: int
    task: str
    path: Path


def run_path(study: Path, subject: str, session: int, task: str, run: int) -> Path:
    subject_name, session_name = f"sub-{subject}", f"ses-{session:02d}"
    name = f"{subject_name}_{session_name}_task-{task}_run-{run:02d}_eeg.xdf"
    return study / subject_name / session_name / "eeg" / name


def run_file(path: Path) -> RunFile | None:
    """None if the name is not that of a study's run."""
    match = _RUN_NAME.fullmatch(path.name)
    return RunFile(match[1], int(match[2]), int(match[4]), match[3], path) if match else None


def runs_in(folder: Path) -> list[RunFile]:
    """Every run in the folder of a study, a subject or a session, in order."""
    return sorted(filter(None, map(run_file, folder.rglob("sub-*_eeg.xdf"))))
