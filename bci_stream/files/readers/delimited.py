"""Recordings as delimited text, with a sample in each row."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, groupby, islice
from pathlib import Path
from typing import Final

import numpy as np

from bci_stream.errors import BciStreamError, listing
from bci_stream.files.base import Marker, ReadOptions
from bci_stream.files.readers.text_columns import Column, Role, find_columns, format_name, stated_rate
from bci_stream.files.sampled import TRIGGER, ArrayFile, Runs, add_triggers
from bci_stream.files.timing import Timeline, fit_timeline, typical_period
from bci_stream.messages import Floats, SourceInfo
from bci_stream.storage.tables import BLANKS, Row, TableForm, is_missing, is_number, open_table, split_rows

_BATCH_LINES: Final = 1000
_NUMERIC: Final = ("signal", "time", "counter")
_SECONDS: Final = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6}
_LIKELY_HZ: Final = (20, 19_999)  # less than a factor of 1000 wide, so that only one unit of time can fit
_POSITION_HEADINGS: Final = ({"x", "y", "z"}, {"theta", "phi"}, {"theta", "radius"})


@dataclass
class _Body:
    """The rows under the header: the numeric columns, and the cells of the event columns by sample."""

    form: TableForm
    columns: list[Column]
    count: int = 0
    batches: list[Floats] = field(default_factory=list)
    events: list[tuple[int, Row]] = field(default_factory=list)
    restarts: list[int] = field(default_factory=list)
    empty_rows: int = 0
    trailing: list[Row] = field(default_factory=list)  # rows that can only be a footer or a cut, if nothing follows

    def places(self, *roles: Role) -> list[int]:
        return [index for index, column in enumerate(self.columns) if column.role in roles]

    def take(self, lines: list[tuple[int, str]]) -> None:
        if self._take_regular(lines):
            return
        numeric, events = self.places(*_NUMERIC), self.places("event")
        rows: list[Row] = []
        for row in split_rows(lines, self.form):
            if not row.cells:
                self.empty_rows += 1
            elif row.cells == self.form.header:
                self.restarts.append(self.count + len(rows))
            elif self._is_incomplete(row, numeric[-1], lines):
                self.trailing.append(row)
            elif self.trailing or len(row.cells) > len(self.columns):
                wrong = self.trailing[0] if self.trailing else row
                raise BciStreamError(
                    f"{self.form.path}, line {wrong.line}: found {len(wrong.cells)} cells beginning with "
                    f"{wrong.cells[0][:40]!r}, expected a sample of {len(self.columns)}. Correct or remove the line."
                )
            else:
                if _has_event(row.cells, events):
                    self.events.append((self.count + len(rows), row))
                rows.append(row)
        self.batches.append(self._numbers(rows, numeric))
        self.count += len(rows)

    def _take_regular(self, lines: list[tuple[int, str]]) -> bool:
        """The quick way, for a batch in which every line is a whole sample in plain numbers."""
        form, numeric, events = self.form, self.places(*_NUMERIC), self.places("event")
        texts, width = [line for _, line in lines], len(self.columns)
        if self.trailing or any('"' in line or line[0] in "#%/" or line.isspace() for line in texts):
            return False
        delimiter = None if form.delimiter == BLANKS else form.delimiter
        rows = [line.rstrip(f"{form.delimiter} \n").split(delimiter) for line in texts]
        if any(len(cells) > width for cells in rows):
            return False
        if form.decimal_mark == ",":
            texts = [line.replace(".", "?").replace(",", ".") for line in texts]
        try:
            values = np.loadtxt(texts, delimiter=delimiter, comments=None, usecols=numeric, ndmin=2)
        except ValueError:
            return False
        for offset, cells in enumerate(rows if events else ()):
            if _has_event(cells, events):
                self.events += [(self.count + offset, row) for row in split_rows([lines[offset]], form)]
        self.batches.append(values)
        self.count += len(values)
        return True

    def _is_incomplete(self, row: Row, last_number: int, lines: list[tuple[int, str]]) -> bool:
        if not any(is_number(cell) or (cell and is_missing(cell)) for cell in row.cells):
            return True
        if len(row.cells) > last_number:
            return False
        line = lines[row.line - lines[0][0]][1] if lines[-1][0] - lines[0][0] < len(lines) else dict(lines)[row.line]
        return self.form.delimiter == BLANKS or line.count(self.form.delimiter) < last_number

    def _numbers(self, rows: list[Row], places: list[int]) -> Floats:
        if self.form.decimal_mark != ",":
            try:
                return np.array([[row.cells[index] for index in places] for row in rows], float).reshape(
                    -1, len(places)
                )
            except (ValueError, IndexError):
                pass
        values = [[self.form.number(row, index, missing_ok=True) for index in places] for row in rows]
        return np.array(values).reshape(-1, len(places))


def _has_event(cells: Sequence[str], places: Sequence[int]) -> bool:
    return any(cell.strip() not in ("", "0", "0.0") for index in places for cell in cells[index : index + 1])


def open_delimited(path: Path, options: ReadOptions) -> ArrayFile:
    form, lines = _open_table(path, options.encoding)
    opening = list(islice(lines, _BATCH_LINES))
    rows = [row for row in split_rows(opening, form) if row.cells and row.cells != form.header]
    if not any(is_number(cell) for row in rows for cell in row.cells):
        raise BciStreamError(f"{path} is text with no rows of numbers, so it is not a recording. Check the name.")
    if not form.decimal_mark and form.delimiter == ";":
        form = replace(form, decimal_mark=",")
    body = _Body(form, find_columns(form, rows))
    _check_shape(body, len(rows))
    for batch in chain([opening], iter(lambda: list(islice(lines, _BATCH_LINES)), [])):
        body.take(batch)
    values = np.concatenate(body.batches)
    body.batches.clear()
    numeric = body.places(*_NUMERIC)

    def first(role: Role) -> Floats | None:
        return next((values[:, numeric.index(index)] for index in body.places(role)), None)

    stamps, counter = first("time"), first("counter")
    if stamps is not None and not (is_time := np.abs(stamps) < 1e19).all():
        raise BciStreamError(
            f"{path} has no time for sample {int(is_time.argmin()) + 1}, in the column "
            f"{body.columns[body.places('time')[0]].label!r}. Correct that cell, or remove the column."
        )
    if stamps is not None and len(stamps) < 2:
        stamps = None
    given_hz = stated_rate(form) or next((form.number(rows[0], index) for index in body.places("rate")), None)
    rate_hz = given_hz or options.rate_hz or _rate_from(body, stamps)
    signals = [body.columns[index] for index in body.places("signal")]
    labels, units, types = zip(*((column.label, column.unit, column.kind) for column in signals), strict=True)
    samples = values.take([numeric.index(index) for index in body.places("signal")], axis=1)
    file = ArrayFile(path, format_name(form), SourceInfo(path.name, rate_hz, labels, units, types), samples)
    timeline = None if stamps is None else fit_timeline(stamps, rate_hz)
    if timeline:
        file.add_gaps({sample: max(lost, 0) for sample, lost in timeline.jumps.items()})
    elif counter is not None:
        file.add_gaps(_lost_by_counter(counter))
    file.add_gaps(dict.fromkeys(body.restarts if not timeline else (), 0))
    file.add_markers(_markers(body, timeline, rate_hz))
    triggers = {index: Runs() for index, kind in enumerate(types) if kind == TRIGGER}
    for index, runs in triggers.items():
        runs.feed(samples[:, index])
    add_triggers(file, {labels[index]: runs for index, runs in triggers.items()})
    _add_notes(file, body, samples)
    return file


def _open_table(path: Path, encoding: str | None) -> tuple[TableForm, Iterator[tuple[int, str]]]:
    try:
        return open_table(path, encoding)
    except BciStreamError as error:
        if "binary data" not in str(error):
            raise
        raise BciStreamError(
            f"{path} is in no format that can be read. Expected EDF, BDF, GDF, BrainVision, FIF, EEGLAB, XDF, "
            "BCI2000 or delimited text. Export it in one of those."
        ) from error


def _check_shape(body: _Body, row_count: int) -> None:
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


def _rate_from(body: _Body, stamps: Floats | None) -> float:
    period = 0.0 if stamps is None else typical_period(stamps, 500)
    if stamps is None or not period > 1e-12:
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
    return float(round(rate_hz)) if abs(rate_hz - round(rate_hz)) < 1e-3 * rate_hz else rate_hz


def _lost_by_counter(counter: Floats) -> dict[int, float]:
    """Packets lost in transmission, by a counter that may start again from its lowest value."""
    if len(counter) < 2 or not (np.abs(counter) < 1e15).all() or (step := float(np.median(np.diff(counter)))) <= 0:
        return {}
    lost = np.diff(counter) % (np.ptp(counter) + step) / step - 1
    return {int(index) + 1: float(lost[index]) for index in np.flatnonzero(lost >= 0.5)}


def _markers(body: _Body, timeline: Timeline | None, rate_hz: float) -> Iterator[Marker]:
    def cell(row: Row, places: Sequence[int]) -> str:
        return next((text for index in places for text in row.cells[index : index + 1] if not is_missing(text)), "")

    times, lengths = body.places("event_time"), body.places("event_length")
    for index in body.places("event"):
        if times and timeline:  # OpenViBE lists several events in a cell, each with its own time
            for sample, row in body.events:
                parts = zip(*(cell(row, places).split(":") for places in ([index], times, lengths)), strict=False)
                for label, *numbers in parts:
                    time, length = (body.form.number(Row(row.line, (text or "0",)), 0) for text in numbers)
                    place = timeline.sample_at(time) if 0 < abs(time) < 1e18 else sample
                    yield Marker(place, _code(label) or label, round(min(max(length * rate_hz, 0), body.count)))
            continue
        labelled = [(sample, label) for sample, row in body.events if (label := _code(cell(row, [index])))]
        for (_, label), run in groupby(enumerate(labelled), lambda item: (item[1][0] - item[0], item[1][1])):
            samples = [sample for _, (sample, _) in run]
            yield Marker(samples[0], label, len(samples) if len(samples) > 1 else 0)


def _code(cell: str) -> str:
    """`2.0` is the code 2, and a zero is no event."""
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        return cell
    return f"{value:.10g}" if value and math.isfinite(value) else ""


def _add_notes(file: ArrayFile, body: _Body, samples: Floats) -> None:
    if texts := [body.columns[index].label or f"number {index + 1}" for index in body.places("text")]:
        file.note(f"Left out the columns that hold text: {listing(texts)}.")
    if body.trailing:
        file.note(f"Left out its end, from line {body.trailing[0].line}, which is not a whole sample.")
    if body.empty_rows:
        file.note(f"Passed over {body.empty_rows} empty rows.")
    if missing := int(np.isnan(samples).sum()):
        file.note(f"It has {missing} empty or NaN cells. Those samples count as invalid.")
