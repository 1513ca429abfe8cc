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
    "invalid_s": lambda run, trial: trial.invalid_s,
    "held_s": lambda run, trial: trial.held_s,
    "held": lambda run, trial: trial.held,
    "frozen": lambda run, trial: trial.frozen,
    "decoder_updates": lambda run, trial: trial.updates,
    "path_length": lambda run, trial: trial.path_length,
    "path_efficiency": lambda run, trial: trial.path_efficiency,
    "tracking_error": lambda run, trial: trial.pursued and trial.pursued.error,
    "shuffled_error": lambda run, trial: trial.pursued and trial.pursued.shuffled_error,
    "correlation": lambda run, trial: trial.pursued and trial.pursued.correlation,
    "cue_drawn_time": lambda run, trial: trial.shown and trial.shown.cue.time,
    "cue_delay_ms": lambda run, trial: trial.shown and trial.shown.cue.delay_ms,
    "cue_late": lambda run, trial: trial.shown and trial.shown.cue.late,
    "late_frames": lambda run, trial: trial.shown and trial.shown.late_frames,
    "hidden": lambda run, trial: trial.shown and trial.shown.hidden,
    "plan": lambda run, trial: run.digest.step and run.digest.step.plan,
    "attempt": lambda run, trial: run.digest.step and run.digest.step.attempt,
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
