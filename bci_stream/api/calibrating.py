"""The commands `calibrate` and `score`, as functions."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, get_args

from bci_stream.api.inputs import Classes, ProfileSource, classes_from, listed_runs, open_eeg
from bci_stream.calibration import given, scoring
from bci_stream.calibration.carry_over import recorded_base
from bci_stream.calibration.procedure import Calibrated
from bci_stream.calibration.training import DecoderName
from bci_stream.errors import BciStreamError, suggest
from bci_stream.files.base import EegFile
from bci_stream.profile import toml
from bci_stream.profile.held import HeldMatrix
from bci_stream.profile.settings import Profile
from bci_stream.profile.task import TaskKind
from bci_stream.storage.saving import check_outputs


@dataclass(frozen=True, eq=False)
class Calibration:
    """`accuracy` is cross-validated, and None without labelled trials. `details` is what `calibrate --json` prints."""

    profile: Profile = field(repr=False)
    accuracy: float | None
    reliable: bool
    verdict: str
    details: dict[str, Any] = field(repr=False)


@dataclass(frozen=True, eq=False)
class Score:
    """`accuracy` is the share of trials in which the cursor went the right way. `details` is `score --json`."""

    accuracy: float
    hits: int
    trials: int
    details: dict[str, Any] = field(repr=False)


def calibrate(
    runs: Any,
    classes: Classes | None = None,
    *,
    profile: ProfileSource | None = None,
    decoder: DecoderName = "learner",
    task: TaskKind | None = None,
    window_s: tuple[float, float] | None = None,
    report: str | os.PathLike[str] | None = None,
) -> Calibration:
    """Fit a profile to one or several paths or MNE Raws, and test it by cross-validation.

    `classes` maps markers to directions, as in {"T1": "left", "T2": "right"}. `profile` is the base to build on.
    No file is written but the HTML `report`, if that is named.
    """
    _check_choice("decoder", decoder, get_args(DecoderName))
    _check_choice("task", task or "free", get_args(TaskKind))
    named, window_s = classes_from(classes), None if window_s is None else given.checked_window(window_s)
    files = _opened(listed_runs(runs))
    base = recorded_base(files) if profile is None else toml.load_profile(profile)
    if report is not None:
        _check_output(Path(report), (".html", ".htm"))

    calibrated = Calibrated(files, base, named, decoder, task=task, window_s=window_s, overrides={})
    findings = calibrated.findings
    if report is not None:
        from bci_stream.calibration.page.sections import write_report

        write_report(findings, Path(report))
    accuracy = findings.validation.accuracy.share if findings.validation else None
    return Calibration(calibrated.profile, accuracy, findings.reliable, calibrated.account(), findings.document())


def score(
    runs: Any, profile: ProfileSource, classes: Classes | None = None, *, window_s: tuple[float, float] | None = None
) -> Score:
    """Run a profile causally over one or several paths or MNE Raws. It sees no label, and learns nothing."""
    named, window_s = classes_from(classes), None if window_s is None else given.checked_window(window_s)
    listed, settings = listed_runs(runs), toml.load_profile(profile)
    accuracy = scoring.score(_opened(listed), settings, named, window_s)
    if isinstance(profile, Profile):
        origin = profile.filter.matrix.origin if isinstance(profile.filter.matrix, HeldMatrix) else ""
    else:
        origin = given.saved_origin(Path(profile))
    given.warn_if_fitted_on(origin, [run for run in listed if isinstance(run, Path)])  # a Raw may be another part
    return Score(accuracy.share, accuracy.hits, accuracy.trials, accuracy.document())


def save_profile(profile: ProfileSource, path: str | os.PathLike[str]) -> None:
    """Write a profile for `bci-stream run --profile`. A fitted matrix goes beside it, and the two stay together."""
    settings = toml.load_profile(profile)
    _check_output(Path(path), (".toml",))
    toml.save_profile(settings, Path(path))


def _opened(runs: list[Any]) -> list[EegFile]:
    given.check_distinct(runs)
    return [open_eeg(run, number=number) for number, run in enumerate(runs, start=1)]


def _check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise BciStreamError(f"There is no {name} {value!r}. {suggest(str(value), choices)}")


def _check_output(path: Path, suffixes: tuple[str, ...]) -> None:
    if path.is_file() and path.suffix.lower() not in suffixes:
        raise BciStreamError(f"{path} exists and is no {suffixes[0]} file, so it is not replaced. Choose another name.")
    check_outputs([path], [])
