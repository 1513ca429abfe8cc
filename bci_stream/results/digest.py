"""All that a report needs of one recording, as plain data."""

import hashlib
import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bci_stream.errors import BciStreamError, counted
from bci_stream.files.recording.reader import Recording
from bci_stream.messages import is_simulator
from bci_stream.profile.settings import Profile
from bci_stream.protocol import Geometry
from bci_stream.results.rhythms import TargetSums, measure_rhythms
from bci_stream.results.trials import Trial, read_trials
from bci_stream.tasks.catalogue import make_task


@dataclass(frozen=True)
class PlanStep:
    """The step of a study's plan that a run was."""

    name: str
    plan: str  # a fingerprint
    attempt: int


@dataclass(frozen=True)
class Digest:
    """It depends on the file's content alone, and not on its name or place."""

    started: str
    software: str
    source: str
    rate_hz: float
    length_s: float
    channels: tuple[str, ...]
    dropped: tuple[str, ...]
    outputs: int
    profile: Profile
    geometry: Geometry
    targets: tuple[str, ...]
    decoder: str  # a fingerprint of the matrix and the weights at the start
    updates: int  # by the learner
    artifacts: dict[str, int]  # episodes of each kind
    step: PlanStep | None
    trials: list[Trial]
    rhythms: list[TargetSums]
    problems: list[str]

    @property
    def simulated(self) -> bool:
        return is_simulator(self.source)


def digest_of(path: Path) -> Digest:
    recording = Recording(path)
    profile, layouts = recording.profile, recording.design.layouts
    if not layouts:
        raise BciStreamError(f"{path} ends or is damaged before its first sample. Try another copy of it.")
    task = make_task(profile.task, profile.features.step_s)
    trials, without_end = read_trials(recording)
    problems = [*recording.notes, *_trial_problems(recording, trials, without_end, task.geometry()["trials"])]
    try:
        with _without_logs():
            rhythms = measure_rhythms(recording)
    except BciStreamError as error:
        rhythms = []
        problems.append(f"Its trials are counted, but its EEG gives no r². {error}".replace(path.name, "the file"))
    entries = {entry["entry"]: entry for entry in recording.journal}
    step = entries.get("study")
    return Digest(
        started=recording.started,
        software=str(entries["session"].get("software", {}).get("bci-stream", "")),
        source=recording.info.name,
        rate_hz=recording.info.rate_hz,
        length_s=recording.sample_count / recording.info.rate_hz,
        channels=layouts[0].filter.columns,
        dropped=layouts[-1].dropped,
        outputs=len(layouts[0].filter.rows),
        profile=profile,
        geometry=task.geometry(),
        targets=tuple(sorted(task.expected_targets or {trial.target for trial in trials})),
        decoder=_fingerprint(recording),
        updates=sum(entry["entry"] == "decoder" for entry in recording.journal),
        artifacts=dict(Counter(str(entry["kind"]) for entry in recording.artifacts)),
        step=PlanStep(str(step["name"]), str(step["plan"]), int(step["attempt"])) if step else None,
        trials=trials,
        rhythms=rhythms,
        problems=problems,
    )


def _trial_problems(recording: Recording, trials: list[Trial], without_end: int, planned: int | None) -> Iterator[str]:
    if without_end:
        yield f"It lacks the end of {counted(without_end, 'trial')}, left out of every count."
    done = {change.run: change.score["trials"] for change in recording.phase_changes()}
    for run, number in done.items():
        if planned and number < planned:
            yield f"{f'Run {run}' if len(done) > 1 else 'The run'} stopped after {number} of {planned} trials."
    if hidden := sum(trial.shown.hidden for trial in trials if trial.shown):
        yield f"The subject's display was hidden in {hidden} of its trials. They count, and the CSV marks them."


def _fingerprint(recording: Recording) -> str:
    control, matrix = recording.profile.control, recording.design.layouts[0].filter.matrix
    rounded = np.round(matrix / (np.abs(matrix).max() or 1), 5) + 0.0  # another machine may round the last bits apart
    return hashlib.sha256(repr((control.x.features, control.y.features, rounded.tolist())).encode()).hexdigest()[:8]


@contextmanager
def _without_logs() -> Iterator[None]:
    """Advice on channels and filters is for a calibration, and would come once for each of hundreds of files."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(before)
