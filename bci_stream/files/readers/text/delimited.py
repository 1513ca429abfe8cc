"""Recordings as delimited text, with a sample in each row."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Final

import numpy as np

from bci_stream.errors import BciStreamError, listing
from bci_stream.files.base import Marker, ReadOptions
from bci_stream.files.readers.text.body import Body, event_code
from bci_stream.files.readers.text.columns import find_columns
from bci_stream.files.readers.text.losses import lost_samples
from bci_stream.files.readers.text.vendors import recognise
from bci_stream.files.sampled import TRIGGER, SampledFile
from bci_stream.files.spool import ReadingProgress, Spool, SpooledFile
from bci_stream.files.timing import Timeline, fit_timeline, typical_period
from bci_stream.messages import SourceInfo
from bci_stream.storage.tables import Row, TableForm, is_number, open_table, split_rows

_BATCH_LINES: Final = 1000
_SECONDS: Final = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6}
_LIKELY_HZ: Final = (20, 19_999)  # less than a factor of 1000 wide, so that only one unit of time can fit
_POSITION_HEADINGS: Final = ({"x", "y", "z"}, {"theta", "phi"}, {"theta", "radius"})
_ARRIVAL_TOLERANCE: Final = 0.1  # of a rate that is measured by when packets arrived


def open_delimited(path: Path, options: ReadOptions) -> SpooledFile:
    form, lines = _open_table(path, options.encoding)
    opening = list(islice(lines, _BATCH_LINES))
    rows = [row for row in split_rows(opening, form) if row.cells and row.cells != form.header]
    if not any(is_number(cell) for row in rows for cell in row.cells):
        raise BciStreamError(f"{path} is text with no rows of numbers, so it is not a recording. Check the name.")
    if not form.decimal_mark and form.delimiter == ";":
        form = replace(form, decimal_mark=",")
    plain = find_columns(form, rows)
    layout = recognise(form, rows, plain, options.encoding)
    body = Body(form, layout)
    _check_shape(body, len(rows))
    progress, size, characters = ReadingProgress(path), path.stat().st_size, 0
    for batch in chain([opening], iter(lambda: list(islice(lines, _BATCH_LINES)), [])):
        body.take(batch)
        characters += sum(len(line) for _, line in batch)
        progress.reach(characters / size)

    stamps = _stamps(body)
    rate_hz = layout.rate_hz or options.rate_hz or _rate_from(body, stamps)
    signals = [body.columns[index] for index in body.places("signal")]
    labels, units, types = zip(*((column.label, column.unit, column.kind) for column in signals), strict=True)
    file = SpooledFile(path, layout.format_name, SourceInfo(path.name, rate_hz, labels, units, types), body.samples)
    channels = {place: index for index, place in enumerate(body.places("signal"))}
    file.column_channels = tuple(channels.get(place) for place, column in enumerate(plain) if column.role == "signal")
    timeline = None if stamps is None else fit_timeline(stamps, rate_hz)
    file.add_gaps(lost_samples(body, timeline, rate_hz))
    file.add_markers(_markers(body, timeline, rate_hz))
    file.add_trigger_channels([index for index, kind in enumerate(types) if kind == TRIGGER])
    file.notes += layout.notes
    _add_notes(file, body)
    return file


def _stamps(body: Body) -> Spool | None:
    """A few missing times are filled in from their neighbours, since the rows still show the order."""
    if len(body.stamps) < 2:
        return None
    filled = Spool()
    for first, piece in body.stamps.pieces():
        known = np.flatnonzero(np.abs(piece) < 1e19)
        if len(known) < 0.9 * len(piece):
            if body.layout.stamps_arrivals:  # the counter will do
                return None
            raise BciStreamError(
                f"{body.form.path} has no time for sample {first + int((np.abs(piece) < 1e19).argmin()) + 1} and many "
                f"more, in the column {body.columns[body.places('time')[0]].label!r}. Correct or remove the column."
            )
        if len(known) < len(piece):
            line = np.arange(len(piece)) * np.median(np.diff(piece[known]) / np.diff(known))
            piece = line + np.interp(np.arange(len(piece)), known, (piece - line)[known])
        filled.append(piece)
    return filled


def _open_table(path: Path, encoding: str | None) -> tuple[TableForm, Iterator[tuple[int, str]]]:
    try:
        return open_table(path, encoding)
    except BciStreamError as error:
        if "binary data" not in str(error):
            raise
        raise BciStreamError(
            f"{path} is in no format that can be read. Expected EDF, BDF, GDF, BrainVision, FIF, EEGLAB, XDF, "
            "BCI2000, Neuroscan, ANT, EGI, Curry, delimited text or another that the manual lists. "
            "Export it in one of those."
        ) from error


def _check_shape(body: Body, row_count: int) -> None:
    path, headings = body.form.path, {heading.lower() for heading in body.form.header}
    if body.columns[0].role == "text" and any(names <= headings for names in _POSITION_HEADINGS):
        raise BciStreamError(
            f"{path} holds electrode positions, not samples. Give it with --labels, or with "
            "--set filter.electrodes=FILE."
        )
    if not body.places("signal"):
        raise BciStreamError(f"{path} has no column of samples, only times, events or text. Name the recording.")
    unnamed = all(not column.label or column.label.isdigit() for column in body.columns[1:])
    if unnamed and len(body.columns) > max(row_count, 64):
        raise BciStreamError(
            f"{path} has {row_count} rows of {len(body.columns)} values, so it seems to have a channel in each row. "
            "Transpose it, to have a sample in each row."
        )


def _rate_from(body: Body, stamps: Spool | None) -> float:
    period = 0.0 if stamps is None else typical_period(stamps, 500)
    usual_hz = body.layout.usual_rates_hz
    if stamps is None or not period > 1e-12:
        if usual_hz:
            return usual_hz[0]
        raise BciStreamError(
            f"{body.form.path} gives no sampling rate, and no times to work it out. Give it with --rate."
        )
    column = body.columns[body.places("time")[0]]
    stated = _SECONDS.get(column.unit.lower()) or _SECONDS.get(column.label.lower())
    likely = [unit for unit in (1.0, 1e-3, 1e-6) if _LIKELY_HZ[0] <= 1 / (period * unit) <= _LIKELY_HZ[1]]
    if stated is None and (not likely or period == 1):  # steps of 1 may as well count samples
        raise BciStreamError(
            f"The column {column.label!r} of {body.form.path} rises by {period:g} a row, in no stated unit. "
            "Give the sampling rate with --rate."
        )
    unit_s = stated or likely[0]
    timeline = fit_timeline(stamps, 1 / (period * unit_s))
    rate_hz = 1 / (timeline.period * unit_s)
    if near := [usual for usual in usual_hz if abs(rate_hz / usual - 1) < _ARRIVAL_TOLERANCE]:
        return min(near, key=lambda usual: abs(usual - rate_hz))
    return float(round(rate_hz)) if abs(rate_hz - round(rate_hz)) < 1e-3 * rate_hz else rate_hz


def _markers(body: Body, timeline: Timeline | None, rate_hz: float) -> Iterator[Marker]:
    for runs in body.event_runs.values():
        yield from (Marker(run.start, run.label, run.length if run.length > 1 else 0) for run in runs)
    for sample, row in body.timed_events:  # OpenViBE lists several events in a cell, each with its own time
        for label, *numbers in zip(*(cell.split(":") for cell in row.cells), strict=False):
            time, length = (body.form.number(Row(row.line, (text or "0",)), 0) for text in numbers)
            place = timeline.sample_at(time) if timeline and 0 < abs(time) < 1e18 else sample
            yield Marker(place, event_code(label) or label, round(min(max(length * rate_hz, 0), body.count)))


def _add_notes(file: SampledFile, body: Body) -> None:
    if texts := [body.columns[index].label or f"number {index + 1}" for index in body.places("text")]:
        file.note(f"Left out the columns that hold text: {listing(texts)}.")
    if body.trailing:
        file.note(f"Left out its end, from line {body.trailing[0].line}, which is not a whole sample.")
    if body.empty_rows:
        file.note(f"Passed over {body.empty_rows} empty rows.")
    if body.missing_cells:
        file.note(f"It has {body.missing_cells} empty or NaN cells. Those samples count as invalid.")
    if body.made_up_samples:
        file.note(f"Its recorder marks {body.made_up_samples} samples as lost and filled in. They count as invalid.")
