"""`bci-stream export`: a recording in another program's format, or a study as BIDS."""

import logging
import re
from collections.abc import Callable
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bci_stream.cli import options
from bci_stream.cli.terminal import printable, progress
from bci_stream.errors import BciStreamError

if TYPE_CHECKING:
    from bci_stream.files.base import EegFile
    from bci_stream.files.export.content import Content

logger = logging.getLogger(__name__)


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
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An EEG file, a recording, or a study's folder.")],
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
    """Write a recording, with its events, as BrainVision, EDF, FIF or BIDS, or a study as BIDS. No file is replaced."""
    from bci_stream.files.export import bids, formats
    from bci_stream.files.export.content import content_of

    def read(path: Path) -> "Content":
        source = options.open_from(path, rate, unit, labels, stream, encoding)
        return content_of(source, _settle_channels(source, has_unit=unit is not None, has_labels=labels is not None))

    if file.is_dir() and file.suffix.lower() != ".mff":
        if _destination(file, out, format_ or Format.BIDS)[0] is not Format.BIDS:
            raise typer.BadParameter(f"{file} is a folder, and a study is exported as BIDS.", param_hint="--format")
        if (subject, session, task, run) != ("01", None, "bci", None):
            raise typer.BadParameter("a study names its own subjects, sessions, tasks and runs. Leave those out.")
        _export_study(file, out or Path("bids"), read)
        return
    chosen, out = _destination(file, out, format_)
    (bids.check_dataset if chosen is Format.BIDS else formats.check_free)(out)
    content = read(file)
    with progress(f"Exporting {file.name}") as show:
        if chosen is Format.BIDS:
            place = bids.Place(out, subject, task, session, str(run) if run else None)
            written = [bids.write_bids(content.reporting(show), place)]
        else:
            written = formats.write_file(content, out, show)
    for path in written:
        print(printable(str(path)))


def _export_study(study: Path, root: Path, read: Callable[[Path], "Content"]) -> None:
    """A second call adds the runs that are new."""
    from bci_stream.files.export import bids
    from bci_stream.files.study_folder import runs_in

    runs = runs_in(study)
    if not runs:
        raise BciStreamError(
            f"{study} is a folder with no recordings of a study (sub-ID_ses-01_task-NAME_run-01_eeg.xdf). Name the "
            "folder that was given to --study, or a file."
        )
    bids.check_dataset(root)
    labels = bids.subject_labels(root, (run.subject for run in runs))
    exported = earlier = 0
    with progress(f"Exporting {study.resolve().name}") as show:
        for number, run in enumerate(runs, 1):
            place = bids.Place(root, labels[run.subject], run.task, f"{run.session:02d}", f"{run.run:02d}")
            try:
                content = read(run.path)
                if bids.holds(place, content):
                    earlier += 1
                elif taken := place.recordings():
                    raise BciStreamError(f"{taken[0]} holds another recording, and is never replaced.")
                else:
                    print(printable(str(bids.write_bids(content, place, bids.original_id(run.subject)))), flush=True)
                    exported += 1
            except BciStreamError as error:
                if isinstance(error.__cause__, OSError) and str(root) in str(error):  # the rest would fail too
                    raise
                logger.warning("Left out %s: %s", run.path.name, error)
            show(number / len(runs))
    if not exported + earlier:
        raise BciStreamError(f"None of the {len(runs)} recordings of {study} could be exported. See above for why.")
    left_out = len(runs) - exported - earlier
    logger.info("Recordings in %s: %d new, %d there already, %d left out.", root, exported, earlier, left_out)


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
