"""`bci-stream calibrate`: from cued runs, or from any EEG, to a profile."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from bci_stream.calibration import given
from bci_stream.cli import options
from bci_stream.cli.terminal import print_json, printable, progress
from bci_stream.errors import BciStreamError

Files = Annotated[list[Path], typer.Argument(metavar="FILES", help="Recordings, or other EEG files with markers.")]
Window = Annotated[
    str | None,
    typer.Option(
        "--window",
        metavar="START,END",
        help="Seconds after each marker to use. Default: 0.5,4, or the feedback phase of our own recordings.",
    ),
]


class Decoder(StrEnum):
    learner = "learner"
    blend = "blend"
    population = "population"
    lda = "lda"
    paper = "paper"


def window_from(text: str | None) -> tuple[float, float] | None:
    try:
        return None if text is None else given.checked_window(text)
    except BciStreamError as error:
        raise typer.BadParameter(str(error), param_hint="--window") from error


def check_distinct(paths: list[Path]) -> None:
    try:
        given.check_distinct(paths)
    except BciStreamError as error:
        raise typer.BadParameter(str(error), param_hint="FILES") from error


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

    from bci_stream.calibration.carry_over import recorded_base
    from bci_stream.calibration.procedure import Calibrated
    from bci_stream.profile.toml import override, save_profile

    opened = [options.open_from(path, rate, unit, labels, stream, encoding) for path in files]
    base = options.profile_from(profile, assignments) if profile else override(recorded_base(opened), overrides)
    options.check_outputs_of(base, [out, report], [*files, profile, labels])

    with progress("Calibrating") as advance:
        calibrated = Calibrated(
            opened, base, named, decoder.value, task=task, window_s=window_s, overrides=overrides,
            on_fitted=lambda: advance(0.3),
        )  # fmt: skip
        findings, saved = calibrated.findings, save_profile(calibrated.profile, out, calibrated.heading)
        advance(0.6)
        if report is not None:
            from bci_stream.calibration.page.sections import write_report

            write_report(findings, report)

    written = {"profile": out, "matrix": saved.filter.matrix, "report": report}
    if as_json:
        print_json({name: path and str(path) for name, path in written.items()} | findings.document())
        return
    lines = [calibrated.account()]
    lines.append(f"Wrote {', '.join(str(path) for path in written.values() if path)}. The task is {saved.task.kind}.")
    lines.append("Next: bci-stream run --profile " + (f'"{out}"' if " " in str(out) else str(out)))
    print(printable("\n".join(lines)))
