"""`bci-stream bci2000`: settings to and from BCI2000."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from bci_stream.cli import options
from bci_stream.cli.terminal import print_json, printable
from bci_stream.errors import BciStreamError
from bci_stream.storage.saving import check_unused, write_whole

command = typer.Typer(no_args_is_help=True, help="Import settings from BCI2000, or export them to it.")


@command.command("import")
def import_(
    files: Annotated[list[Path], typer.Argument(metavar="FILES", help=".prm or .dat files. Later ones win.")],
    out: Annotated[Path, typer.Option(metavar="PROFILE.toml", help="The profile. Its matrix is written beside it.")],
    labels: options.Labels = None,
    rate_hz: options.Rate = None,
    as_json: options.Json = False,
) -> None:
    """Make a profile from BCI2000's spatial filter, spectra, classifier, normalizer and cursor task."""
    from bci_stream.files.bci2000.importing import import_parameters, read_parameters
    from bci_stream.filters.matrix_file import save_matrix
    from bci_stream.profile.toml import save_profile

    if rate_hz is not None and not 0 < rate_hz < 1e7:
        raise typer.BadParameter(f"found {rate_hz:g}, expected a positive rate.", param_hint="--rate")
    matrix_path = out.with_name(f"{out.stem}.matrix.csv")
    imported = import_parameters(
        read_parameters(files), matrix_path, options.label_names(labels) if labels else None, rate_hz
    )
    written = [out, matrix_path] if imported.filter else [out]
    check_unused(written)
    unused = [f"{section}: {', '.join(names)}" for section, names in imported.unused.items()]
    account = _section("Not carried over:", unused) + _section("Changed or assumed:", imported.notes)
    if imported.filter:
        save_matrix(imported.filter, matrix_path)
    origin = f"Imported from BCI2000: {', '.join(path.name for path in files)}"
    save_profile(imported.profile, out, "\n".join([origin, *account]))
    if as_json:
        print_json({"written": list(map(str, written)), "notes": imported.notes, "not_carried_over": imported.unused})
    else:
        print(printable("\n".join([*account, f"Wrote {' and '.join(map(str, written))}."])))


@command.command("export")
def export(
    out: Annotated[Path, typer.Option(metavar="FILE.prm", help="The parameter fragment to write.")],
    profile: options.ProfileName = None,
    overrides: options.Overrides = None,
    labels: options.Labels = None,
    as_json: options.Json = False,
) -> None:
    """Write a profile's spatial filter (such as G_ROI), spectra, weights and normalizer as a .prm fragment.

    --labels gives all the amplifier's channels in order. It is needed unless the profile names its channels.
    """
    from bci_stream.files.bci2000.exporting import export_parameters
    from bci_stream.filters.design import FilterDesign
    from bci_stream.limits import MAX_RATE_HZ
    from bci_stream.messages import Layout, SourceInfo
    from bci_stream.nodes.channels import select_channels
    from bci_stream.nodes.terms import feature_terms
    from bci_stream.offline.cleaning import resolve_profile
    from bci_stream.profile.toml import override

    settings = options.profile_from(profile, overrides)
    settings = resolve_profile(
        override(settings, {"input.labels": options.label_names(labels)}) if labels else settings
    )
    design = FilterDesign(settings.filter)
    source = settings.input.labels if isinstance(settings.input.labels, tuple) else ()
    names = source or design.required or settings.input.channels
    if not names:
        raise BciStreamError(
            "The profile uses whichever channels a source has, and BCI2000 needs a fixed matrix. Give the amplifier's "
            "channels in order with --labels."
        )
    blank = ("",) * len(names)
    selection = select_channels(SourceInfo("--labels", MAX_RATE_HZ, names, blank, blank), settings.input, design)
    spatial = design.build(selection.labels)
    places, weights = feature_terms(settings, Layout(MAX_RATE_HZ, 1, spatial))
    terms = [(*place, weight) for place, weight in zip(places.tolist(), weights.tolist(), strict=True)]
    text, notes = export_parameters(settings, spatial, terms, [names[index] for index in selection.indices], source)
    check_unused([out])
    write_whole(out, text.encode("ascii"))
    if as_json:
        print_json({"written": [str(out)], "notes": notes})
    else:
        done = f"Wrote {out}: {len(spatial.rows)} outputs from {len(spatial.columns)} channels."
        print(printable("\n".join([*_section("Not carried over:", notes), done])))


def _section(heading: str, items: Sequence[str]) -> list[str]:
    bullets = [textwrap.fill(item, 110, initial_indent="  - ", subsequent_indent="    ") for item in items]
    return [heading, *bullets] if bullets else []
