"""`bci-stream calibrate`: from cued runs, or from any EEG, to a profile."""

import logging
import math
from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bci_stream.cli import options
from bci_stream.cli.terminal import print_json, printable, progress

if TYPE_CHECKING:
    from bci_stream.profile.settings import Profile
    from bci_stream.profile.task import TaskSettings

logger = logging.getLogger(__name__)

Files = Annotated[list[Path], typer.Argument(metavar="FILES", help="Recordings, or other EEG files with markers.")]
Window = Annotated[
    str | None,
    typer.Option(
        "--window",
        metavar="START,END",
        help="Seconds after each marker to use. Default: 0.5,4, or the feedback phase of our own recordings.",
    ),
]
_ORIGIN = "Calibrated by the decoder"


class Decoder(StrEnum):
    learner = "learner"
    blend = "blend"
    population = "population"
    lda = "lda"
    paper = "paper"


def window_from(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        start_s, end_s = map(float, text.split(","))
    except ValueError:
        start_s = end_s = math.nan
    if not 0 <= start_s <= end_s - 1 < 3600:
        message = f"Found {text!r}, expected a start of 0 or more and an end at least 1 s later, such as 0.5,4."
        raise typer.BadParameter(message, param_hint="--window")
    return start_s, end_s


def check_distinct(paths: Iterable[Path]) -> None:
    seen = set()
    for path in paths:
        if path.resolve() in seen:
            message = f"{path} is given twice, which would make the accuracy look better than it is. Give it once."
            raise typer.BadParameter(message, param_hint="FILES")
        seen.add(path.resolve())


def origin_of(decoder: str, files: Iterable[Path]) -> str:
    return f"{_ORIGIN} {decoder} on {', '.join(path.name for path in files)}."


def fitted_on(profile: Path, files: Iterable[Path]) -> list[str]:
    """Those of the files that the profile's first line names as its origin."""
    from bci_stream.storage.text import read_text

    line = read_text(profile).partition("\n")[0] if profile.is_file() else ""
    names = f", {line.partition(' on ')[2].removesuffix('.')}, " if line.startswith(f"# {_ORIGIN}") else ""
    return [path.name for path in files if f", {path.name}, " in names]


def _with_task_overrides(profile: "Profile", task: "TaskSettings", overrides: dict[str, object]) -> "TaskSettings":
    from bci_stream.profile.toml import override

    of_task = {key: value for key, value in overrides.items() if key.startswith("task.")}
    return override(profile.model_copy(update={"task": task}), of_task).task


def command(
    files: Files,
    out: Annotated[Path, typer.Option("--out", metavar="PROFILE.toml", help="The profile to write.")],
    classes: options.Classes = None,
    decoder: Annotated[
        Decoder, typer.Option(help="learner goes on learning in use; the others are fixed. population needs no labels.")
    ] = Decoder.learner,
    report: options.Report = None,
    task: Annotated[
        options.Task | None, typer.Option(help="The new profile's task. Default: from the recordings.")
    ] = None,
    window: Window = None,
    profile: options.ProfileName = None,
    assignments: options.Overrides = None,
    rate: options.Rate = None,
    unit: options.Unit = None,
    labels: options.Labels = None,
    stream: options.FileStream = None,
    encoding: options.Encoding = None,
    as_json: options.Json = False,
) -> None:
    """Fit a profile to a subject, and test it by cross-validation. --profile and --set give the base to build on."""
    named, window_s, overrides = options.classes_from(classes), window_from(window), options.overrides_from(assignments)
    check_distinct(files)
    options.check_profile_name(out, "--out")
    if report is not None and report.is_file() and report.suffix.lower() not in (".html", ".htm"):
        message = f"{report} exists and is no .html file, so it is not replaced. Choose another name."
        raise typer.BadParameter(message, param_hint="--report")

    from bci_stream.calibration.carry_over import recorded_base, shipped_task
    from bci_stream.calibration.findings import Findings
    from bci_stream.calibration.fit import calibrate
    from bci_stream.profile.toml import override

    opened = [options.open_from(path, rate, unit, labels, stream, encoding) for path in files]
    base = options.profile_from(profile, assignments) if profile else override(recorded_base(opened), overrides)
    options.check_outputs_of(base, [out, report], [*files, profile, labels])

    with progress("Calibrating") as advance:
        chosen = shipped_task(task) if task else base.task if "task.kind" in overrides else None
        calibration = calibrate(opened, base, named, decoder.value, task=chosen, window_s=window_s)
        calibration = calibration.with_task(_with_task_overrides(base, calibration.settings.task, overrides))
        advance(0.3)
        findings = Findings(calibration)
        headline, detail = findings.verdict
        saved = calibration.save(out, f"{origin_of(calibration.trainer.decoder, files)}\n{headline}.")
        if findings.swapped_hands:
            logger.warning("%s", findings.swapped_hands)
        advance(0.6)
        if report is not None:
            from bci_stream.calibration.page.sections import write_report

            write_report(findings, report)

    written = {"profile": out, "matrix": saved.filter.matrix, "report": report}
    if as_json:
        print_json({name: path and str(path) for name, path in written.items()} | findings.document())
        return
    lines = [f"{headline}.", detail, *findings.notes, findings.describe_data()]
    lines += map(findings.describe_peaks, findings.contrasts)
    lines.append(f"Wrote {', '.join(str(path) for path in written.values() if path)}. The task is {saved.task.kind}.")
    lines.append("Next: bci-stream run --profile " + (f'"{out}"' if " " in str(out) else str(out)))
    print(printable("\n".join(lines)))
