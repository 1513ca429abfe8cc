"""`bci-stream head`: build a head model, and show or export the spatial filter."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bci_stream.cli import options, terminal
from bci_stream.errors import BciStreamError, listing
from bci_stream.storage.saving import check_outputs

if TYPE_CHECKING:
    from bci_stream.files.base import EegFile
    from bci_stream.filters.design import FilterDesign
    from bci_stream.messages import SpatialFilter
    from bci_stream.profile.settings import Profile

command = typer.Typer(help="Build a head model, and show or export G_ROI.", no_args_is_help=True)
logger = logging.getLogger(__name__)

DataFile = Annotated[
    Path | None,
    typer.Argument(metavar="FILE", help="An EEG file that gives the channels, and data for l-curve or gcv."),
]
Head = Annotated[
    str | None, typer.Option("--head", metavar="HEAD", help="template, sphere or a file from `head build`.")
]
Electrodes = Annotated[Path | None, typer.Option("--electrodes", metavar="FILE", help="A file of electrode positions.")]
Regions = Annotated[Path | None, typer.Option("--regions", metavar="FILE", help="A file from `map regions`.")]
Regularization = Annotated[
    str | None, typer.Option("--regularization", metavar="X|l-curve|gcv", help="A number, or how to choose it.")
]


@command.command()
def build(
    source: Annotated[
        Path, typer.Argument(metavar="SOURCE", help="A FreeSurfer subject folder, or an MNE forward solution.")
    ],
    out: Annotated[Path, typer.Option("--out", metavar="FILE.npz", help="The head model to write.")],
    region: Annotated[
        list[Path] | None,
        typer.Option(
            "--region", metavar="FILE", help="A .label or .annot file, in place of the usual regions. May be repeated."
        ),
    ] = None,
    anatomy: Annotated[
        Path | None,
        typer.Option("--anatomy", metavar="FOLDER", help="A forward solution's subject folder, for the usual regions."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Compute a subject's lead field, once. From a subject folder it takes a few minutes and 3 GB of memory."""
    if out.suffix.lower() != ".npz":
        raise typer.BadParameter(f"{out} should end in .npz.", param_hint="--out")
    if anatomy is not None and source.is_dir():
        raise typer.BadParameter("It goes with a forward solution, and SOURCE is a folder.", param_hint="--anatomy")
    check_outputs([out], [source])
    from bci_stream.head.head_file import save_head
    from bci_stream.head.subject import head_from_forward, head_from_subject

    if source.is_dir():
        with terminal.progress("Solving the head model") as advance:
            head = head_from_subject(source, region or (), advance)
    else:
        head = head_from_forward(source, region or (), anatomy)
    save_head(head, out)
    if as_json:
        terminal.print_json({"file": str(out), "dipoles": len(head.sources_m), "regions": list(head.regions)})
    else:
        print(f"Wrote {out}: {len(head.sources_m)} dipoles, {len(head.regions)} regions. Name it in filter.head.")


@command.command()
def show(
    file: DataFile = None,
    profile: options.ProfileName = None,
    assignments: options.Overrides = None,
    rate_hz: options.Rate = None,
    unit: options.Unit = None,
    labels: options.Labels = None,
    stream: options.FileStream = None,
    encoding: options.Encoding = None,
    head: Head = None,
    electrodes: Electrodes = None,
    regions: Regions = None,
    regularization: Regularization = None,
    report: options.Report = None,
    as_json: options.Json = False,
) -> None:
    """Show the filter for a set of channels: its regions, their cross-talk, and how well the electrodes fit."""
    from bci_stream.filters.description import describe, headline, output_table

    settings = _profile(profile, assignments, head, electrodes, regions, regularization)
    if report is not None:
        options.check_outputs_of(settings, [report], [file, profile, labels])
        if settings.filter.kind != "g_roi":
            raise BciStreamError(
                f"The report draws G_ROI, and the profile's filter is {settings.filter.kind}. Leave out --report, or "
                "use a profile whose filter.kind is g_roi."
            )
    eeg = options.open_from(file, rate_hz, unit, labels, stream, encoding) if file else None
    design, built = _build(settings, eeg, labels)
    description = describe(design, built)
    if report is not None:
        from bci_stream.report.head import head_report

        head_report(design, built).save(report)
        logger.info("Wrote %s.", report)
    if as_json:
        terminal.print_json(description)
    else:
        print(terminal.printable(headline(description)))
        terminal.print_table(*output_table(description))


@command.command()
def export(
    out: Annotated[Path, typer.Option("--out", metavar="FILE.npz|FILE.csv", help="The matrix to write.")],
    file: DataFile = None,
    profile: options.ProfileName = None,
    assignments: options.Overrides = None,
    rate_hz: options.Rate = None,
    unit: options.Unit = None,
    labels: options.Labels = None,
    stream: options.FileStream = None,
    encoding: options.Encoding = None,
    head: Head = None,
    electrodes: Electrodes = None,
    regions: Regions = None,
    regularization: Regularization = None,
    as_json: options.Json = False,
) -> None:
    """Save G_ROI, or the profile's other filter, as a labelled matrix."""
    from bci_stream.filters.description import describe, headline
    from bci_stream.filters.matrix_file import SUFFIXES, save_matrix

    if out.suffix.lower() not in SUFFIXES:
        raise typer.BadParameter(
            "End it in .npz or .csv. For a .prm file, see `bci-stream bci2000`.", param_hint="--out"
        )
    settings = _profile(profile, assignments, head, electrodes, regions, regularization)
    options.check_outputs_of(settings, [out], [file, profile, labels])
    eeg = options.open_from(file, rate_hz, unit, labels, stream, encoding) if file else None
    design, built = _build(settings, eeg, labels)
    save_matrix(built, out)
    description = describe(design, built)
    if as_json:
        terminal.print_json(description)
    else:
        print(terminal.printable(f"{headline(description)}\nWrote {out}."))


def _profile(
    name: str | None,
    assignments: list[str] | None,
    head: str | None,
    electrodes: Path | None,
    regions: Path | None,
    regularization: str | None,
) -> "Profile":
    given: dict[str, object] = {"head": head, "electrodes": electrodes, "regions": regions}
    if regularization is not None:
        try:
            given["regularization"] = regularization if regularization in ("l-curve", "gcv") else float(regularization)
        except ValueError:
            message = f"Found {regularization!r}; expected a number such as 0.1, l-curve or gcv."
            raise typer.BadParameter(message, param_hint="--regularization") from None
    return options.profile_from(name, assignments, {f"filter.{key}": value for key, value in given.items()})


def _build(profile: "Profile", file: "EegFile | None", labels: str | None) -> tuple["FilterDesign", "SpatialFilter"]:
    """The filter exactly as a run would build it, with its columns in the order in which the channels were given."""
    from dataclasses import replace

    from bci_stream.filters.design import FilterDesign
    from bci_stream.messages import SourceInfo
    from bci_stream.nodes.channels import select_channels, source_labels
    from bci_stream.offline.cleaning import resolve_profile

    profile = resolve_profile(profile, file)
    design = FilterDesign(profile.filter)
    wanted = profile.input
    if file is None:
        names = _named_channels(profile, design, labels)
        info = SourceInfo("the channel list", 200.0, names, ("",) * len(names), ("",) * len(names))
        wanted = wanted.model_copy(update={"labels": None})
    else:
        info = file.info
    selection = select_channels(info, wanted, design)
    given = source_labels(info, wanted)
    for reason in dict.fromkeys(selection.left_out.values()):
        left_out = (given[index] for index, why in selection.left_out.items() if why == reason)
        logger.warning("Left out (%s): %s.", reason, listing(left_out))
    if selection.absent:
        logger.warning("The profile lists %s, which %s lacks.", listing(selection.absent), info.name)
    built = design.build(selection.labels)
    order = sorted(range(len(selection.indices)), key=selection.indices.__getitem__)
    return design, replace(built, matrix=built.matrix[:, order], columns=tuple(built.columns[i] for i in order))


def _named_channels(profile: "Profile", design: "FilterDesign", labels: str | None) -> tuple[str, ...]:
    if labels is not None:
        return options.label_names(labels)
    listed = profile.input.labels if isinstance(profile.input.labels, tuple) else ()
    if names := listed or design.required or profile.input.channels:
        return names
    if design.placement.method == "standard":
        raise typer.BadParameter(
            "No channels are given. Name an EEG file, or add --labels Fp1,Fp2,... or --electrodes FILE, or a profile "
            "that lists them (--profile paper)."
        )
    return design.placement.names
