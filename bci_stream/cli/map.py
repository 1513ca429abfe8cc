"""`bci-stream map`: where a subject's activity is."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bci_stream.cli import options, terminal
from bci_stream.cli.map_options import (
    Change,
    Request,
    Runs,
    SourceOptions,
    names_from,
    pair_from,
    text_option,
    with_option_groups,
)
from bci_stream.errors import BciStreamError

if TYPE_CHECKING:
    from bci_stream.mapping.group import Group
    from bci_stream.mapping.sources.maps import SourceMaps
    from bci_stream.mapping.summaries import Document, Table

command = typer.Typer(help="Find where the activity in EEG comes from.", no_args_is_help=True, rich_markup_mode=None)


class Method(StrEnum):
    peaks = "peaks"
    maxima = "maxima"
    pca = "pca"


def _csv_option(row: str) -> object:
    return text_option("--out", "FILE.csv", f"Write a row for each {row}.")


@command.command()
@with_option_groups
def sources(
    files: Runs,
    out: Annotated[Path | None, _csv_option("source, with its mean power")] = None,
    *,
    how: SourceOptions,
    request: Request,
) -> None:
    """Map sLORETA power on the cortex and on a 5 mm grid, and test its change from a baseline."""
    from bci_stream.mapping.outputs import write_csv
    from bci_stream.mapping.sources import wording
    from bci_stream.mapping.sources.maps import COLUMNS

    group, maps = _source_maps(files, request, how, out)
    document = maps.document(group)
    if out:
        write_csv(out, COLUMNS, maps.table_rows())
    if request.report:
        from bci_stream.mapping.sources.report import sources_page

        sources_page(group, maps, document).save(request.report)
    verdict = (*wording.sources_verdict(document), wording.error_text(document))
    tables = [wording.cluster_table(document), wording.extreme_table(document)]
    _show(request, group, document, verdict, tables, out, _save_stc(maps, how.stc))


@command.command()
@with_option_groups
def regions(
    files: Runs,
    out: Annotated[Path | None, text_option("--out", "FILE.json", "Save the regions, for filter.regions.")] = None,
    method: Annotated[Method, typer.Option(help="How the centres are chosen.")] = Method.peaks,
    significant: Annotated[bool, typer.Option("--significant", help="Only from significant clusters.")] = False,
    count: Annotated[int, typer.Option(min=1, max=100, metavar="N", help="The most regions to choose.")] = 12,
    min_distance_mm: Annotated[int, typer.Option(min=1, max=200, metavar="MM", help="Between centres.")] = 20,
    radius_mm: Annotated[int, typer.Option(min=0, max=100, metavar="MM", help="Of a region.")] = 10,
    *,
    how: SourceOptions,
    request: Request,
) -> None:
    """Choose regions of the cortex from the data, to use in place of the anatomical ones."""
    from bci_stream.head.region_file import save_regions
    from bci_stream.mapping.regions.choice import choose_regions
    from bci_stream.mapping.regions.wording import region_table, regions_verdict
    from bci_stream.mapping.sources.wording import cluster_table, error_text

    if how.change != Change.any and method == Method.pca:
        raise typer.BadParameter("components have no direction. Choose another --method.", param_hint="--change")
    if significant:
        _check_contrasted(request, how, "--significant")
    group, maps = _source_maps(files, request, how, out)
    distance_m, radius_m = min_distance_mm / 1000, radius_mm / 1000
    choice = choose_regions(maps, method.value, count, distance_m, radius_m, how.change.value, significant)
    document = choice.document(group, maps)
    if out:
        save_regions(choice.regions, out)
    if request.report:
        from bci_stream.mapping.regions.report import regions_page

        regions_page(group, maps, document, choice).save(request.report)
    verdict = (*regions_verdict(document), error_text(document))
    tables = [region_table(document), cluster_table(document)]
    _show(request, group, document, verdict, tables, out, _save_stc(maps, how.stc))


def _check_contrasted(request: Request, how: SourceOptions, option: str) -> None:
    if how.evoked or not request.has_baseline:
        raise typer.BadParameter("it needs a baseline, and does not go with --evoked.", param_hint=option)


def _source_maps(
    files: Sequence[Path], request: Request, how: SourceOptions, out: Path | None
) -> tuple["Group", "SourceMaps"]:
    from bci_stream.cli.map_inputs import Inputs
    from bci_stream.filters.design import MIN_INVERSE_ELECTRODES as FEWEST
    from bci_stream.mapping.eeg import clean_signal
    from bci_stream.mapping.sources.clusters import adjacency_of, cluster_test
    from bci_stream.mapping.sources.frames import PIECE_S
    from bci_stream.mapping.sources.maps import map_sources
    from bci_stream.mapping.sources.stc import stc_paths

    if how.evoked and not request.events:
        raise typer.BadParameter("it averages epochs. Add --events.", param_hint="--evoked")
    if how.change != Change.any:
        _check_contrasted(request, how, "--change")
    contrast, tested = request.contrast(how.band), request.has_baseline and not how.evoked
    inputs = Inputs(files, request, out, *(stc_paths(how.stc, tested).values() if how.stc else ()))
    designs = inputs.designs
    runs, rest = inputs.read(lambda file, profile, who: clean_signal(file, profile, FEWEST, designs[who].channel_name))
    with inputs.group(runs, rest, contrast, PIECE_S, FEWEST, passes=1 + 2 * tested) as group:
        maps = map_sources(group, designs, how.evoked)
    if maps.observations is None:
        return group, maps
    with terminal.progress("Permuting") as progress:
        test = cluster_test(maps.observations, adjacency_of(maps.head), how.change.value, how.permutations, progress)
    return group, replace(maps, test=test)


def _save_stc(maps: "SourceMaps", name: Path | None) -> str | None:
    from bci_stream.mapping.sources.stc import save_stc

    if name is None:
        return None
    first, *others = save_stc(maps, name)
    return f"{first} (with {len(others)} more beside it)"


@command.command()
@with_option_groups
def bands(
    files: Runs,
    out: Annotated[Path | None, _csv_option("electrode and band")] = None,
    threshold_sd: Annotated[int, typer.Option(min=1, max=2, metavar="SD", help="Active beyond this.")] = 1,
    start: Annotated[str | None, text_option("--start", "A,B,C", "3 to 9 electrodes to search from.")] = None,
    band: Annotated[str | None, text_option("--band", "LOW,HIGH", "Score and search in this band, in Hz.")] = None,
    cases: Annotated[Path | None, text_option("--cases", "FOLDER", "Rank earlier --json results by likeness.")] = None,
    save_profile: Annotated[
        Path | None, text_option("--save-profile", "FILE.toml", "Write a profile that uses the electrodes found.")
    ] = None,
    *,
    request: Request,
) -> None:
    """Map band power on the scalp, and search for the electrodes with the strongest activity."""
    from bci_stream.cli.map_inputs import Inputs
    from bci_stream.mapping import summaries
    from bci_stream.mapping.bands import activity
    from bci_stream.mapping.bands.electrode_sets import FEWEST_IN_SET
    from bci_stream.mapping.bands.maps import COLUMNS, bands_document, save_channel_profile, start_set, table_rows
    from bci_stream.mapping.bands.power import MEASURES, PIECE_S, measure_group
    from bci_stream.mapping.eeg import clean_signal
    from bci_stream.mapping.outputs import write_csv

    contrast, band_hz = request.contrast(), pair_from(band, "--band", least=0)
    inputs = Inputs(files, request, out, save_profile)
    earlier = activity.case_files(cases) if cases else []
    runs, rest = inputs.read(lambda file, profile, _: clean_signal(file, profile, FEWEST_IN_SET))
    with inputs.group(runs, rest, contrast, PIECE_S, FEWEST_IN_SET, 1 + request.has_baseline, one_cap=True) as group:
        members = start_set(names_from(start, "--start"), group.first.labels) if start is not None else []
        power = measure_group(group, band_hz)
    document = bands_document(group, power, threshold_sd, members)
    document |= {"score_band_hz": band_hz, "cases": activity.nearest_cases(document, earlier)}
    if out:
        write_csv(out, COLUMNS, table_rows(document))
    if save_profile:
        save_channel_profile(inputs.last_settings, document, save_profile)
    if request.report:
        from bci_stream.mapping.bands.report import bands_page

        bands_page(group, power, document).save(request.report)
    tables = [summaries.activity_table(document, measure) for measure in MEASURES]
    tables += [summaries.set_table(document), summaries.case_table(document)]
    _show(request, group, document, summaries.bands_verdict(document), tables, out, save_profile)


@command.command()
@with_option_groups
def dipole(
    file: options.File,
    out: Annotated[Path | None, _csv_option("sample: time,x,y,z,dipolarity")] = None,
    refine: Annotated[bool, typer.Option(help="Refine the network's guess by least squares.")] = True,
    band: Annotated[
        str | None,
        text_option("--band", "LOW,HIGH|none", "Keep this band, in Hz. By default only harmful offsets are removed."),
    ] = None,
    *,
    request: Request,
) -> None:
    """Fit one dipole to each sample, or to the average of the events' epochs, in a spherical head."""
    import numpy as np

    from bci_stream.cli.map_inputs import Inputs
    from bci_stream.mapping import summaries
    from bci_stream.mapping.dipole.fit import FEWEST_ELECTRODES
    from bci_stream.mapping.dipole.track import COLUMNS, DipolePath, Locator, track, without_offsets
    from bci_stream.mapping.eeg import unchanged_signal
    from bci_stream.mapping.group import shared_labels
    from bci_stream.mapping.outputs import csv_file
    from bci_stream.mapping.sources.frames import PIECE_S

    contrast = request.contrast(None if band == "none" else band)
    if file.is_dir():
        raise BciStreamError(f"{file} is a folder, and dipoles are fitted to one file. Name a run in it.")
    inputs = Inputs([file], request, out)
    runs, rest = inputs.read(lambda file, profile, _: unchanged_signal(file, profile, FEWEST_ELECTRODES))
    ((person, (eeg,)),) = runs.items()
    with terminal.progress("Preparing the network") as progress:
        locator = Locator(shared_labels([eeg, rest] if rest else [eeg], FEWEST_ELECTRODES), refine, progress)
    if band is None and not request.has_baseline:  # a baseline takes the offsets with it
        eeg = without_offsets(eeg, locator)
    with (
        inputs.group({person: [eeg]}, rest, contrast, PIECE_S, FEWEST_ELECTRODES) as group,
        csv_file(out, COLUMNS) if out else nullcontext() as table,
    ):
        path = DipolePath(group.first.span if request.events else eeg.sample_count)
        for fits in track(group.first, locator):
            path.add(fits)
            if table:
                np.savetxt(table, fits.table()[:, : len(COLUMNS)], "%.7f", ",")
        if not path.fitted:
            raise BciStreamError(
                f"No sample of {file.name} differs between its electrodes, so there is no dipole. Check the file."
            )
    document = path.document(group, locator)
    if request.report:
        from bci_stream.mapping.dipole.report import dipole_page

        dipole_page(group, path, document).save(request.report)
    _show(request, group, document, summaries.dipole_verdict(document), [summaries.peak_table(document)], out)


def _show(
    request: Request,
    group: "Group",
    document: "Document",
    verdict: Sequence[str],
    tables: Sequence["Table"],
    *written: Path | str | None,
) -> None:
    from bci_stream.mapping.summaries import people_table, warnings_of

    if request.as_json:
        terminal.print_json(document)
        return
    warnings = [f"Warning: {headline} {detail}" for headline, detail in warnings_of(document)]
    print(terminal.printable("\n".join([*verdict, *warnings, "", group.describe(), *document["notes"]])))
    for headings, rows in (*tables, people_table(document)):
        if rows:
            print()
            terminal.print_table(headings, rows)
    if names := [str(path) for path in (*written, request.report) if path]:
        print(terminal.printable(f"\nWrote {' and '.join(names)}."))
