"""`bci-stream map`: where a subject's activity is."""

from collections.abc import Sequence
from contextlib import nullcontext
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bci_stream.cli import map_options as shared
from bci_stream.cli import options, terminal
from bci_stream.cli.map_options import Request, names_from, pair_from, text_option
from bci_stream.errors import BciStreamError

if TYPE_CHECKING:
    from bci_stream.mapping.selection import Selection
    from bci_stream.mapping.sources.maps import SourceMaps

command = typer.Typer(help="Find where the activity in a file comes from.", no_args_is_help=True, rich_markup_mode=None)


class Method(StrEnum):
    peaks = "peaks"
    maxima = "maxima"
    pca = "pca"


class Change(StrEnum):
    any = "any"
    fall = "fall"
    rise = "rise"


def _csv_option(row: str) -> object:
    return text_option("--out", "FILE.csv", f"Write a row for each {row}.")


@command.command()
def sources(
    file: options.File,
    out: Annotated[Path | None, _csv_option("source, with its mean power")] = None,
    report: options.Report = None, as_json: options.Json = False,
    band: shared.Band = None, evoked: shared.Evoked = False,
    events: shared.Events = None, window: shared.Window = None, baseline: shared.Baseline = None,
    baseline_window: shared.BaselineWindow = None, baseline_file: shared.BaselineFile = None,
    profile: options.ProfileName = None, overrides: options.Overrides = None,
    rate: options.Rate = None, unit: options.Unit = None, labels: options.Labels = None,
    stream: options.FileStream = None, encoding: options.Encoding = None,
) -> None:  # fmt: skip
    """Map sLORETA power over time, on the cortex and on a 5 mm grid."""
    from bci_stream.mapping import summaries
    from bci_stream.mapping.outputs import write_csv
    from bci_stream.mapping.sources.maps import COLUMNS

    reading = (rate, unit, labels, stream, encoding)
    request = Request(file, events, window, baseline, baseline_window, baseline_file, profile, overrides, reading)
    selection, maps = _source_maps(request, band, evoked, out, report)
    document = maps.document(selection)
    if out:
        write_csv(out, COLUMNS, maps.table_rows())
    if report:
        from bci_stream.mapping.sources.report import sources_page

        sources_page(selection, maps, document).save(report)
    _show(
        as_json,
        selection,
        document,
        summaries.sources_verdict(document),
        [summaries.extreme_table(document)],
        out,
        report,
    )


@command.command()
def regions(
    file: options.File,
    out: Annotated[Path | None, text_option("--out", "FILE.json", "Save the regions, for filter.regions.")] = None,
    report: options.Report = None, as_json: options.Json = False,
    method: Annotated[Method, typer.Option(help="How the centres are chosen.")] = Method.peaks,
    change: Annotated[Change, typer.Option(help="Which changes from the baseline count.")] = Change.any,
    count: Annotated[int, typer.Option(min=1, max=100, metavar="N", help="The most regions to choose.")] = 12,
    min_distance_mm: Annotated[int, typer.Option(min=1, max=200, metavar="MM", help="Between centres.")] = 20,
    radius_mm: Annotated[int, typer.Option(min=0, max=100, metavar="MM", help="Of a region.")] = 10,
    band: shared.Band = None, evoked: shared.Evoked = False,
    events: shared.Events = None, window: shared.Window = None, baseline: shared.Baseline = None,
    baseline_window: shared.BaselineWindow = None, baseline_file: shared.BaselineFile = None,
    profile: options.ProfileName = None, overrides: options.Overrides = None,
    rate: options.Rate = None, unit: options.Unit = None, labels: options.Labels = None,
    stream: options.FileStream = None, encoding: options.Encoding = None,
) -> None:  # fmt: skip
    """Choose regions of the cortex from the data, to use in place of the anatomical ones."""
    from bci_stream.head.region_file import save_regions
    from bci_stream.mapping import summaries
    from bci_stream.mapping.sources.peaks import choose_regions

    if change != Change.any and (method == Method.pca or evoked or not (baseline or baseline_window or baseline_file)):
        raise typer.BadParameter("it needs a baseline, and goes with neither pca nor --evoked.", param_hint="--change")
    reading = (rate, unit, labels, stream, encoding)
    request = Request(file, events, window, baseline, baseline_window, baseline_file, profile, overrides, reading)
    selection, maps = _source_maps(request, band, evoked, out, report)
    choice = choose_regions(maps, method.value, count, min_distance_mm / 1000, radius_mm / 1000, change.value)
    document = choice.document(selection, maps)
    if out:
        save_regions(choice.regions, out)
    if report:
        from bci_stream.mapping.sources.report import sources_page

        sources_page(selection, maps, document, choice).save(report)
    _show(
        as_json,
        selection,
        document,
        summaries.regions_verdict(document),
        [summaries.region_table(document)],
        out,
        report,
    )


def _source_maps(
    request: Request, band: str | None, evoked: bool, *outputs: Path | None
) -> tuple["Selection", "SourceMaps"]:
    from bci_stream.filters.design import MIN_INVERSE_ELECTRODES, FilterDesign
    from bci_stream.mapping.eeg import clean_signal
    from bci_stream.mapping.sources.frames import PIECE_S, gather_frames
    from bci_stream.mapping.sources.maps import map_sources

    if evoked and not request.events:
        raise typer.BadParameter("it averages epochs. Add --events.", param_hint="--evoked")
    band_hz = pair_from(band, "--band", least=0)
    settings = request.check(*outputs)
    design = FilterDesign(settings.filter.model_copy(update={"kind": "g_roi", "matrix": None}))
    signals = request.signals(lambda file: clean_signal(file, settings, MIN_INVERSE_ELECTRODES, design.channel_name))
    with request.selection(signals, band_hz, PIECE_S) as selection:
        return selection, map_sources(gather_frames(selection, evoked), design, selection.eeg.labels)


@command.command()
def bands(
    file: options.File,
    out: Annotated[Path | None, _csv_option("electrode and band")] = None,
    report: options.Report = None, as_json: options.Json = False,
    threshold_sd: Annotated[int, typer.Option(min=1, max=2, metavar="SD", help="Active beyond this.")] = 1,
    start: Annotated[str | None, text_option("--start", "A,B,C", "3 to 9 electrodes to search from.")] = None,
    band: Annotated[str | None, text_option("--band", "LOW,HIGH", "Score and search in this band, in Hz.")] = None,
    cases: Annotated[Path | None, text_option("--cases", "FOLDER", "Rank earlier --json results by likeness.")] = None,
    save_profile: Annotated[
        Path | None, text_option("--save-profile", "FILE.toml", "Write a profile that uses the electrodes found.")
    ] = None,
    events: shared.Events = None, window: shared.Window = None, baseline: shared.Baseline = None,
    baseline_window: shared.BaselineWindow = None, baseline_file: shared.BaselineFile = None,
    profile: options.ProfileName = None, overrides: options.Overrides = None,
    rate: options.Rate = None, unit: options.Unit = None, labels: options.Labels = None,
    stream: options.FileStream = None, encoding: options.Encoding = None,
) -> None:  # fmt: skip
    """Map band power on the scalp, and search for the electrodes with the strongest activity."""
    from bci_stream.mapping import summaries
    from bci_stream.mapping.bands import activity
    from bci_stream.mapping.bands import power as band_power
    from bci_stream.mapping.bands.electrode_sets import FEWEST_IN_SET
    from bci_stream.mapping.bands.maps import COLUMNS, bands_document, save_channel_profile, start_set, table_rows
    from bci_stream.mapping.eeg import clean_signal
    from bci_stream.mapping.outputs import write_csv

    reading = (rate, unit, labels, stream, encoding)
    request = Request(file, events, window, baseline, baseline_window, baseline_file, profile, overrides, reading)
    band_hz = pair_from(band, "--band", least=0)
    settings = request.check(out, report, save_profile)
    earlier = activity.case_files(cases) if cases else []
    signals = request.signals(lambda file: clean_signal(file, settings, FEWEST_IN_SET))
    members = start_set(names_from(start, "--start"), signals[0].labels) if start is not None else []
    with request.selection(signals, None, band_power.PIECE_S) as selection:
        power = band_power.measure_bands(selection, band_hz)
    document = bands_document(selection, power, threshold_sd, members)
    document |= {"score_band_hz": band_hz, "cases": activity.nearest_cases(document, earlier)}
    if out:
        write_csv(out, COLUMNS, table_rows(document))
    if save_profile:
        save_channel_profile(settings, document, save_profile)
    if report:
        from bci_stream.mapping.bands.report import bands_page

        bands_page(selection, power, document).save(report)
    tables = [summaries.activity_table(document, measure) for measure in band_power.MEASURES]
    tables += [summaries.set_table(document), summaries.case_table(document)]
    _show(as_json, selection, document, summaries.bands_verdict(document), tables, out, save_profile, report)


@command.command()
def dipole(
    file: options.File,
    out: Annotated[Path | None, _csv_option("sample: time,x,y,z,dipolarity")] = None,
    report: options.Report = None, as_json: options.Json = False,
    refine: Annotated[bool, typer.Option(help="Refine the network's guess by least squares.")] = True,
    band: Annotated[
        str | None,
        text_option("--band", "LOW,HIGH|none", "Keep this band, in Hz. By default only harmful offsets are removed."),
    ] = None,
    events: Annotated[str | None, text_option("--events", "A,B", "Fit the average of these events' epochs.")] = None,
    window: shared.Window = None, baseline: shared.Baseline = None,
    baseline_window: shared.BaselineWindow = None, baseline_file: shared.BaselineFile = None,
    profile: options.ProfileName = None, overrides: options.Overrides = None,
    rate: options.Rate = None, unit: options.Unit = None, labels: options.Labels = None,
    stream: options.FileStream = None, encoding: options.Encoding = None,
) -> None:  # fmt: skip
    """Fit one dipole to each sample, in a spherical head."""
    import numpy as np

    from bci_stream.mapping import summaries
    from bci_stream.mapping.dipole.fit import FEWEST_ELECTRODES
    from bci_stream.mapping.dipole.track import COLUMNS, DipolePath, Locator, track, without_offsets
    from bci_stream.mapping.eeg import unchanged_signal
    from bci_stream.mapping.outputs import csv_file
    from bci_stream.mapping.sources.frames import PIECE_S

    reading = (rate, unit, labels, stream, encoding)
    request = Request(file, events, window, baseline, baseline_window, baseline_file, profile, overrides, reading)
    band_hz = None if band == "none" else pair_from(band, "--band", least=0)
    settings = request.check(out, report)
    signals = request.signals(lambda file: unchanged_signal(file, settings, FEWEST_ELECTRODES))
    with terminal.progress("Preparing the network") as progress:
        locator = Locator(signals[0].labels, refine, progress)
    if band is None and not (baseline or baseline_window or baseline_file):  # a baseline takes the offsets with it
        signals = [without_offsets(signals[0], locator)]
    with (
        request.selection(signals, band_hz, PIECE_S) as selection,
        csv_file(out, COLUMNS) if out else nullcontext() as table,
    ):
        path = DipolePath(selection.span if events else selection.eeg.sample_count)
        for fits in track(selection, locator):
            path.add(fits)
            if table:
                np.savetxt(table, fits.table()[:, : len(COLUMNS)], "%.7f", ",")
        if not path.fitted:
            raise BciStreamError(
                f"No sample of {file.name} differs between its electrodes, so there is no dipole. Check the file."
            )
    document = path.document(selection, locator)
    if report:
        from bci_stream.mapping.dipole.report import dipole_page

        dipole_page(selection, path, document).save(report)
    _show(
        as_json, selection, document, summaries.dipole_verdict(document), [summaries.peak_table(document)], out, report
    )


def _show(
    as_json: bool,
    selection: "Selection",
    document: dict[str, Any],
    verdict: tuple[str, str],
    tables: Sequence[tuple[Sequence[str], list[list[str]]]],
    *written: Path | None,
) -> None:
    if as_json:
        terminal.print_json(document)
        return
    print(terminal.printable("\n".join([selection.describe(), *document["notes"], "", *verdict])))
    for headings, rows in tables:
        if rows:
            print()
            terminal.print_table(headings, rows)
    if any(written):
        print(terminal.printable(f"\nWrote {' and '.join(str(path) for path in written if path)}."))
