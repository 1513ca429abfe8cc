"""`bci-stream export`: a recording in another program's format."""

import re
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bci_stream.cli import options
from bci_stream.cli.terminal import printable, progress

if TYPE_CHECKING:
    from bci_stream.files.base import EegFile


class Format(StrEnum):
    BRAINVISION = "brainvision"
    EDF = "edf"
    FIF = "fif"
    BIDS = "bids"


_SUFFIXES = {Format.BRAINVISION: ".vhdr", Format.EDF: ".edf", Format.FIF: ".fif"}


def _bids_label(value: str | None) -> str | None:
    if value is not None and not re.fullmatch(r"[A-Za-z0-9]+", value):
        raise typer.BadParameter(f"found {value!r}, expected letters and digits alone.")
    return value


def command(
    file: options.File,
    out: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="A .vhdr, .edf or .fif file, or a BIDS folder. By default, FILE's name."),
    ] = None,
    format_: Annotated[
        Format | None,
        typer.Option("--format", case_sensitive=False, help="By default the one that --out names, or BrainVision."),
    ] = None,
    subject: Annotated[str, typer.Option(metavar="LABEL", callback=_bids_label, help="BIDS subject.")] = "01",
    session: Annotated[str | None, typer.Option(metavar="LABEL", callback=_bids_label, help="BIDS session.")] = None,
    task: Annotated[str, typer.Option(metavar="LABEL", callback=_bids_label, help="BIDS task.")] = "bci",
    run: Annotated[int | None, typer.Option(metavar="N", min=1, help="BIDS run.")] = None,
    rate: options.Rate = None,
    unit: options.Unit = None,
    labels: options.Labels = None,
    stream: options.FileStream = None,
    encoding: options.Encoding = None,
) -> None:
    """Write a recording, with its events, as BrainVision, EDF, FIF or BIDS. No file is ever replaced."""
    from bci_stream.files.export import formats as export

    chosen, out = _destination(file, out, format_)
    if chosen is not Format.BIDS:
        export.check_free(out)
    source = options.open_from(file, rate, unit, labels, stream, encoding)
    microvolts = _settle_channels(source, has_unit=unit is not None, has_labels=labels is not None)
    with progress(f"Exporting {file.name}") as show:
        content = export.gather(source, microvolts, lambda share: show(share / 2))
        if chosen is Format.BIDS:
            written = [export.write_bids(content, out, subject, task, session, run)]
        else:
            written = export.write_file(content, out)
    for path in written:
        print(printable(str(path)))


def _destination(file: Path, out: Path | None, chosen: Format | None) -> tuple[Format, Path]:
    named = next((name for name, suffix in _SUFFIXES.items() if out and out.suffix.lower() == suffix), None)
    if named and chosen and named is not chosen:
        raise typer.BadParameter(f"{out} is a name for {named}, and --format is {chosen}.", param_hint="--out")
    if out and out.suffix and not out.is_dir() and not named and chosen is None:
        raise typer.BadParameter(f"found {out.suffix}, expected .vhdr, .edf or .fif, or --format.", param_hint="--out")
    chosen = chosen or named or Format.BRAINVISION
    if chosen is Format.BIDS:
        return chosen, out or Path("bids")
    if out is None or out.is_dir():
        ending = "_raw.fif" if chosen is Format.FIF else _SUFFIXES[chosen]  # MNE expects this of a raw file's name
        return chosen, (out or Path()) / (file.stem + ending)
    return chosen, out.with_name((out.stem if named else out.name) + _SUFFIXES[chosen])


def _settle_channels(file: "EegFile", has_unit: bool, has_labels: bool) -> list[float | None]:
    """Each channel's microvolts per unit. A recording takes the labels and unit that its session was run with."""
    from bci_stream.files.recording.reader import Recording
    from bci_stream.nodes.units import microvolts_per

    factors = [microvolts_per(unit) for unit in file.info.units]
    if not isinstance(file, Recording):
        return factors
    settings = file.profile.input
    if not has_labels and isinstance(settings.labels, tuple) and len(settings.labels) == len(factors):
        file.info = replace(file.info, labels=settings.labels)
    if has_unit or settings.unit is None:
        return factors
    given = microvolts_per(settings.unit) if isinstance(settings.unit, str) else settings.unit
    return [given if kind.lower() in ("", "eeg") else old for old, kind in zip(factors, file.info.types, strict=True)]
