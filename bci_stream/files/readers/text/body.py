"""The rows of a text recording, taken a batch at a time: numbers go to disk, and events are kept as runs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Final

import numpy as np

from bci_stream.errors import BciStreamError
from bci_stream.files.readers.text.columns import Role
from bci_stream.files.readers.text.vendors import TextLayout
from bci_stream.files.sampled import MAX_MARKERS
from bci_stream.files.spool import Spool
from bci_stream.messages import Floats
from bci_stream.storage.tables import BLANKS, Row, TableForm, is_missing, is_number, split_rows

_NO_EVENT: Final = frozenset({"", "0", "0.0", "0.000000"})  # the commonest, which need no parsing


@dataclass(slots=True)
class EventRun:
    start: int
    label: str
    length: int = 1


class Body:
    def __init__(self, form: TableForm, layout: TextLayout) -> None:
        self.form, self.layout, self.columns = form, layout, layout.columns
        self._numeric = self.places("signal", "time", "counter")
        self._event_times = self.places("event_time")
        self._dates = [index for index in self._numeric if self.columns[index].holds_dates]
        self.samples, self.stamps, self.counter = Spool((len(self.places("signal")),)), Spool(), Spool()
        self.event_runs: dict[int, list[EventRun]] = {index: [] for index in self.places("event")}
        self.timed_events: list[tuple[int, Row]] = []  # each with the cells of its labels, times and lengths
        self.restarts: list[int] = []
        self.trailing: list[Row] = []  # rows that can only be a footer or a cut, if nothing follows
        self.empty_rows = self.missing_cells = self.made_up_samples = 0

    @property
    def count(self) -> int:
        return len(self.samples)

    def places(self, *roles: Role) -> list[int]:
        return [index for index, column in enumerate(self.columns) if column.role in roles]

    def take(self, lines: list[tuple[int, str]]) -> None:
        if self._take_regular(lines):
            return
        rows: list[Row] = []
        signals = self.places("signal")
        for row in split_rows(lines, self.form):
            if not row.cells:
                self.empty_rows += 1
            elif row.cells == self.form.header:
                self.restarts.append(self.count + len(rows))
            elif self.layout.has_event_rows and not any(_cell(row.cells, index) for index in signals):
                self._take_events(self.count + len(rows), row)
            elif self._is_incomplete(row, lines):
                self.trailing.append(row)
            elif self.trailing or len(row.cells) > len(self.columns):
                wrong = self.trailing[0] if self.trailing else row
                raise BciStreamError(
                    f"{self.form.path}, line {wrong.line}: found {len(wrong.cells)} cells beginning with "
                    f"{wrong.cells[0][:40]!r}, expected a sample of {len(self.columns)}. Correct or remove the line."
                )
            else:
                self._take_events(self.count + len(rows), row)
                rows.append(row)
        self._store(self._numbers(rows))

    def _take_regular(self, lines: list[tuple[int, str]]) -> bool:
        """The quick way, for a batch in which every line is a whole sample in plain numbers."""
        form, texts = self.form, [line for _, line in lines]
        if self.trailing or self._dates or any('"' in line or line[:1] in "#%/" or line.isspace() for line in texts):
            return False
        delimiter = None if form.delimiter == BLANKS else form.delimiter
        rows = [line.rstrip(f"{form.delimiter} \n").split(delimiter) for line in texts]
        if any(len(cells) > len(self.columns) for cells in rows):
            return False
        if form.decimal_mark == ",":
            texts = [line.replace(".", "?").replace(",", ".") for line in texts]
        try:
            values = np.loadtxt(texts, delimiter=delimiter, comments=None, usecols=self._numeric, ndmin=2)
        except ValueError:
            return False
        for offset, cells in enumerate(rows if self.event_runs else ()):
            if any(_cell(cells, index) not in _NO_EVENT for index in self.event_runs):
                number, line = lines[offset]
                is_plain = line.isascii() and "'" not in line
                for row in [Row(number, tuple(cells))] if is_plain else split_rows([lines[offset]], form):
                    self._take_events(self.count + offset, row)
        self._store(values)
        return True

    def _take_events(self, sample: int, row: Row) -> None:
        for index, runs in self.event_runs.items():
            if (cell := _cell(row.cells, index)) in _NO_EVENT or is_missing(cell):
                continue
            if len(runs) + len(self.timed_events) > MAX_MARKERS:
                raise BciStreamError(
                    f"{self.form.path} has more events than the limit of {MAX_MARKERS}, in the column "
                    f"{self.columns[index].label!r}. If that is a signal, give it another heading."
                )
            if self._event_times:
                length = next((_cell(row.cells, place) for place in self.places("event_length")), "")
                time = _cell(row.cells, self._event_times[0])
                self.timed_events.append((sample, Row(row.line, (cell, time, length))))
            elif label := event_code(cell):
                if runs and (runs[-1].label, runs[-1].start + runs[-1].length) == (label, sample):
                    runs[-1].length += 1
                else:
                    runs.append(EventRun(sample, label))

    def _store(self, values: Floats) -> None:
        """`values` has the numeric columns."""
        signals = self.places("signal")
        samples = values.take([self._numeric.index(index) for index in signals], axis=1)
        is_eeg = np.array([self.columns[index].kind in ("", "eeg") for index in signals])
        self.missing_cells += int(np.isnan(samples[:, is_eeg]).sum())
        for place, index in enumerate(signals):
            if (when_lost := self.columns[index].when_lost) is not None:
                made_up = samples[:, place] == when_lost
                samples[np.ix_(made_up, is_eeg)] = np.nan
                self.made_up_samples += int(made_up.sum())
        self.samples.append(samples)
        for spool, places in ((self.stamps, self.places("time")), (self.counter, self.places("counter"))):
            if places:
                spool.append(values[:, self._numeric.index(places[0])])

    def _is_incomplete(self, row: Row, lines: list[tuple[int, str]]) -> bool:
        last_number = self._numeric[-1]
        if not any(is_number(cell) or (cell and is_missing(cell)) for cell in row.cells):
            return True
        if len(row.cells) > last_number:
            return False
        line = lines[row.line - lines[0][0]][1] if lines[-1][0] - lines[0][0] < len(lines) else dict(lines)[row.line]
        return self.form.delimiter == BLANKS or line.count(self.form.delimiter) < last_number

    def _numbers(self, rows: list[Row]) -> Floats:
        places = [index for index in self._numeric if index not in self._dates]
        values = np.empty((len(rows), len(self._numeric)))
        values[:, [self._numeric.index(index) for index in places]] = self._plain_numbers(rows, places)
        for index in self._dates:
            values[:, self._numeric.index(index)] = [_seconds(_cell(row.cells, index)) for row in rows]
        return values

    def _plain_numbers(self, rows: list[Row], places: list[int]) -> Floats:
        if self.form.decimal_mark != ",":
            try:
                cells = [[row.cells[index] for index in places] for row in rows]
                return np.array(cells, float).reshape(-1, len(places))
            except (ValueError, IndexError):
                pass
        values = [[self.form.number(row, index, missing_ok=True) for index in places] for row in rows]
        return np.array(values).reshape(-1, len(places))


def event_code(cell: str) -> str:
    """`2.0` is the code 2, and a zero is no event."""
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        return cell
    return f"{value:.10g}" if value and math.isfinite(value) else ""


def _cell(cells: Sequence[str], index: int) -> str:
    return cells[index].strip() if index < len(cells) else ""


def _seconds(date: str) -> float:
    """Only differences matter, so a date without a zone is taken as UTC, which has no summer time."""
    try:
        moment = datetime.fromisoformat(date)
    except ValueError:
        return math.nan
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
