"""The trials as a CSV file."""

import csv
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Final

from bci_stream.results.collection import Run
from bci_stream.results.trials import Trial
from bci_stream.storage.saving import whole_file
from bci_stream.storage.tables import csv_cell

COLUMNS: Final[dict[str, Callable[[Run, Trial], object]]] = {
    "subject": lambda run, trial: run.subject,
    "session": lambda run, trial: run.session,
    "run": lambda run, trial: run.number,
    "trial": lambda run, trial: trial.number,
    "target": lambda run, trial: trial.target,
    "outcome": lambda run, trial: trial.outcome,
    "duration_s": lambda run, trial: trial.duration_s,
    "task": lambda run, trial: run.digest.profile.task.kind,
    "targets": lambda run, trial: len(run.digest.targets),
    "onset_s": lambda run, trial: trial.onset_s,
    "cycle_s": lambda run, trial: trial.cycle_s,
    "held_s": lambda run, trial: trial.held_s,
    "path_length": lambda run, trial: trial.path_length,
    "path_efficiency": lambda run, trial: trial.path_efficiency,
    "file": lambda run, trial: run.file,
}


def write_trials(runs: Sequence[Run], path: Path) -> None:
    with whole_file(path) as place, place.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(COLUMNS)
        writer.writerows([_cell(of(run, trial)) for of in COLUMNS.values()] for run in runs for trial in run.trials)


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return int(value)
    if isinstance(value, float):
        return round(value, 6)
    return csv_cell(value) if isinstance(value, str) else value
