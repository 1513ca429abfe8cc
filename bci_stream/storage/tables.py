"""Delimited text as people and spreadsheets save it: the delimiter, the decimal mark and the header are found here."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from statistics import median_high
from typing import Final, NamedTuple

from bci_stream.errors import BciStreamError
from bci_stream.storage.text import read_lines, read_text

BLANKS: Final = " "  # as a delimiter, any run of white space
_DELIMITERS: Final = ("\t", ";", ",", "|", BLANKS)
_SAMPLE_LINES: Final = 300
_SAMPLE_CHARACTERS: Final = 1000  # of each line, for choosing the delimiter
_LOOKALIKES: Final = str.maketrans("\u00a0\u202f\uff08\uff09", "  ()")  # no-break spaces, full-width brackets
_FORMULA_STARTS: Final = ("=", "+", "-", "@", "\t", "\r")
_MISSING: Final = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "#num!", "null", "none", "-"})
_MISSING_RESULTS: Final = frozenset({"#div/0!", "#value!", "#ref!", "#name?", "#null!", "#wert!", "#zahl!"})
_COMMENT: Final = re.compile(r"\s*\"?(#(?!N/A|NV\b|[A-Z/0]+[!?])|%|//|```)")  # #DIV/0! is a cell
_UNIT: Final = re.compile(r"[mnuµμ]?V|(micro|milli)?volts?|m?s|sec|[mc]?m|deg|g|units?|n/a|-|[\[(].{0,12}[\])]", re.I)
_SUMMARY: Final = re.compile(r"((grand|sub) ?)?tota(l|ls|le|al)|sum(me|a)?|somme|gesamt(summe|ergebnis)?", re.I)
_SPACED: Final = re.compile(r"[+-]?\d{1,3}([ '’]\d{3})+([.,]\d*)?")
_ACCOUNTANTS_MINUS: Final = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-")
_FULL_WIDTH: Final = {code + 0xFEE0: code for code in b"0123456789+-.,eE"}
_LINES_IN_A_CELL: Final = 10
_EITHER_MARK: Final = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is a thousand in some countries
_NUMBER: Final = {
    mark: re.compile(
        rf"[+-]?(\d+([{mark}]\d*)?|[{mark}]\d+|[1-9]\d{{0,2}}([{group}]\d{{3}})+[{mark}]\d+)(e[+-]?\d+)?|[+-]?inf",
        re.I | re.ASCII,
    )
    for mark, group in (".,", ",.")
}


class Row(NamedTuple):
    """Trimmed cells, without the empty ones at the end, and the line's number from 1."""

    line: int
    cells: tuple[str, ...]


@dataclass(frozen=True)
class TableForm:
    """How a table is written. `titles` are the lines above it, and `units` a row of units under its header."""

    path: Path
    delimiter: str
    decimal_mark: str  # empty when the cells do not show which
    titles: tuple[str, ...]
    header: tuple[str, ...]
    units: tuple[str, ...]

    def number(self, row: Row, column: int, missing_ok: bool = False) -> float:
        """One cell's value. With `missing_ok`, an empty cell or one such as n/a is NaN, and infinity passes."""
        cell = row.cells[column] if column < len(row.cells) else ""
        if missing_ok and is_missing(cell):
            return math.nan
        text, mark = _plain_digits(cell), self.decimal_mark or "."
        if _NUMBER[mark].fullmatch(text):
            value = float(text.replace("," if mark == "." else ".", "").replace(",", "."))
            if missing_ok or math.isfinite(value):
                return value
        place = f"{self.path}, line {row.line}, column {column + 1}: found {cell[:40]!r}"
        if _EITHER_MARK.fullmatch(text):
            raise BciStreamError(
                f"{place}, which could be a decimal or a number of thousands. Save the file with decimal points and "
                "no thousands separators."
            )
        if any(pattern.fullmatch(text) for pattern in _NUMBER.values()) and ("," in text or "." in text[:-1]):
            raise BciStreamError(f"{place}, expected a finite number with the decimal mark {mark!r}. Use one mark.")
        raise BciStreamError(f"{place}, expected a number. Correct the cell, or remove the line.")


@dataclass(frozen=True)
class Table(TableForm):
    rows: tuple[Row, ...]


def csv_cell(text: str) -> str:
    """Text that a spreadsheet will not run as a formula. `read_table` takes the guard off again."""
    return f"'{text}" if text.lstrip("' ").startswith(_FORMULA_STARTS) else text


def unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and csv_cell(cell[1:]) == cell else cell


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark, or NaN."""
    text = _plain_digits(cell)
    return bool(_NUMBER["."].fullmatch(text) or _NUMBER[","].fullmatch(text)) or text.lower() in ("nan", "-nan")


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING or cell.lower() in _MISSING_RESULTS


def read_table(path: Path, encoding: str | None = None) -> Table:
    """A small table, whole. Comments, empty rows and repeats of the header are not among its rows."""
    form, lines = _find_form(path, iter(read_text(path, encoding=encoding).split("\n")))
    rows = tuple(row for row in split_rows(lines, form) if row.cells and row.cells != form.header)
    mark = _decimal_mark(rows, form.delimiter)
    table = Table(path, form.delimiter, mark, form.titles, form.header, form.units, rows)
    if _ends_in_totals(table):
        raise BciStreamError(
            f"{path}, line {rows[-1].line}: {rows[-1].cells[0]!r} adds up the rows above it, like a spreadsheet's "
            "totals. Remove the line, or give it another name if it is meant as data."
        )
    return table


def open_table(path: Path, encoding: str | None = None) -> tuple[TableForm, Iterator[tuple[int, str]]]:
    """A table of any size: its form, judged from the first lines, and the numbered lines under its header."""
    return _find_form(path, read_lines(path, encoding))


def split_rows(lines: Iterable[tuple[int, str]], form: TableForm) -> Iterator[Row]:
    """Comments and blank lines are passed over. A line of delimiters alone is a row with no cells."""
    for number, line in lines:
        if line.strip(" \n") and not _COMMENT.match(line):
            yield Row(number, _split(line, form.delimiter))


def _ends_in_totals(table: Table) -> bool:
    if len(table.rows) < 3 or not _SUMMARY.fullmatch(table.rows[-1].cells[0].rstrip(": ")):
        return False
    *body, last = table.rows
    columns = [index for index, cell in enumerate(last.cells) if is_number(cell)]
    terms = {index: [table.number(row, index, missing_ok=True) for row in body] for index in columns}
    return bool(columns) and all(
        abs(sum(values) - table.number(last, index, missing_ok=True)) <= 0.01 * sum(map(abs, values))  # it is rounded
        for index, values in terms.items()
    )


def _plain_digits(cell: str) -> str:
    text = cell.replace("\u2212", "-").replace("\u2013", "-").removeprefix("'")
    if not text.isascii():
        text = text.translate(_FULL_WIDTH)
    if text.endswith((")", "-")) and (negative := _ACCOUNTANTS_MINUS.fullmatch(text)):
        text = f"-{negative[1] or negative[2]}"
    return re.sub(r"[^\d.,+-]", "", text) if _SPACED.fullmatch(text) else text


def _split(line: str, delimiter: str) -> tuple[str, ...]:
    if not line.isascii():
        line = unicodedata.normalize("NFC", line).translate(_LOOKALIKES)
    if '"' not in line:
        cells = line.split(None if delimiter == BLANKS else delimiter)
    elif delimiter == BLANKS:
        cells = [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', line)]
    else:
        try:
            cells = next(csv.reader([line.rstrip("\n")], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    if "'" in line:
        cells = list(map(unguarded, cells))
    return tuple(cells)


def _choose_delimiter(lines: Sequence[str]) -> str:
    """The one that frees the most numbers, and leaves the fewest inside other cells."""

    def merit(delimiter: str) -> tuple[int, int]:
        cells = [cell for line in lines for cell in _split(line[:_SAMPLE_CHARACTERS], delimiter) if cell]
        texts = [cell for cell in cells if not is_number(cell)]
        trapped = sum(any(map(is_number, re.split(r"[\s;,|]+", text))) for text in texts)
        return len(cells) - len(texts) - trapped, 0 if delimiter == BLANKS else len(cells)

    present = [mark for mark in _DELIMITERS if mark == BLANKS or 2 * sum(mark in line for line in lines) >= len(lines)]
    return max(present if present[0] != BLANKS else ["\t", BLANKS], key=merit)


def _decimal_mark(rows: Sequence[Row], delimiter: str) -> str:
    votes = {".": 0, ",": 0}
    undecided = set()
    for text in (_plain_digits(cell) for row in rows for cell in row.cells if "." in cell or "," in cell):
        if _EITHER_MARK.fullmatch(text):
            undecided.add(text[-4])
        else:
            for mark, pattern in _NUMBER.items():
                votes[mark] += bool(pattern.fullmatch(text))
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    if undecided == {","} and delimiter == ";":  # spreadsheets turn to semicolons where the comma is the decimal mark
        return ","
    return "." if undecided == {"."} else ""


def _whole_rows(source: Iterator[str]) -> Iterator[tuple[int, str]]:
    """Numbered lines. Those of a quoted cell with line breaks become one, and a quote that never closes is kept."""
    waiting: list[tuple[int, str]] = []
    for number, line in enumerate(source, 1):
        is_odd = '"' in line and line.count('"') % 2
        if waiting and is_odd and re.match(r'([^"]|"")*"\s*($|[\t;,|])', line):
            yield waiting[0][0], " ".join([*(text.rstrip("\n") for _, text in waiting), line])
            waiting = []
        elif waiting or (is_odd and re.search(r'(^|[\t;,|])"([^"]|"")*$', line) and not _COMMENT.match(line)):
            waiting.append((number, line))
            if len(waiting) >= _LINES_IN_A_CELL:
                yield from waiting
                waiting = []
        else:
            yield number, line
    yield from waiting


def _find_form(path: Path, source: Iterator[str]) -> tuple[TableForm, Iterator[tuple[int, str]]]:
    lines = _whole_rows(source)
    sample = list(islice((item for item in lines if item[1].strip(" \n")), _SAMPLE_LINES))
    hint = re.fullmatch(r'"?sep=([\t;,|])"?[\s;,]*', sample[0][1], re.I) if sample else None
    del sample[: bool(hint)]
    plain = [line for _, line in sample if not _COMMENT.match(line)]
    delimiter = hint[1] if hint else _choose_delimiter(plain[len(plain) // 2 :][-40:])  # clear of titles and header
    rows = [Row(number, _split(line, delimiter)) for number, line in sample if not _COMMENT.match(line)]
    rows = [row for row in rows if row.cells]
    start, headings = _find_body(rows)
    first_line = rows[start].line if rows else math.inf
    above = [line.strip() for number, line in sample if number < first_line and number not in dict(headings)]
    header, units = [*(row.cells for row in headings), (), ()][:2]
    if not header and rows and above and _COMMENT.match(above[-1]):  # NumPy writes its header as a comment
        cells = _split(above[-1].lstrip("#%/ "), delimiter)
        if len(cells) == len(rows[start].cells) > 1 and not any(map(is_number, cells)):
            header = cells
    form = TableForm(path, delimiter, _decimal_mark(rows[start:], delimiter), tuple(above), header, units)
    return form, chain((item for item in sample if item[0] >= first_line), lines)


def _find_body(rows: Sequence[Row]) -> tuple[int, Sequence[Row]]:
    """The index of the first row of values, and the header with its row of units, as far as they exist."""
    counts = [sum(map(is_number, row.cells)) for row in rows]
    usual = median_high([count for count in counts if count] or [0])
    if not usual:
        return 0, ()
    width = median_high([len(row.cells) for row, count in zip(rows, counts, strict=True) if count >= usual])

    def holds_values(index: int) -> bool:
        cells = rows[index].cells
        filled = counts[index] + sum(is_missing(cell) for cell in cells if cell)
        if not counts[index] and any(not is_missing(cell) or cell == "-" for cell in cells):
            return False
        return is_number(cells[0]) or (2 * filled > usual and len(cells) >= width) or counts[index] >= usual

    def is_heading(index: int) -> bool:
        return index >= 0 and sum(map(bool, rows[index].cells)) >= max(width - 1, min(width, 2)) // (1 + (width > 8))

    start = next(index for index in range(len(rows)) if holds_values(index))
    if _counts_columns(rows[start].cells) and start + 1 < len(rows) and not is_heading(start - 1):
        following = rows[start + 1].cells
        if not all(cell.lstrip("-").isdigit() for cell in following) or not rows[start].cells[0]:
            return start + 1, rows[start : start + 1]
    if start >= 2 and is_heading(start - 2) and all(_UNIT.fullmatch(cell) for cell in rows[start - 1].cells if cell):
        return start, rows[start - 2 : start]
    return start, rows[start - 1 : start] if is_heading(start - 1) else ()


def _counts_columns(cells: Sequence[str]) -> bool:
    """Whether these are the headings 0, 1, 2 or 1, 2, 3 that unnamed columns are given."""
    numbers = list(cells[0 if cells[0].isdigit() else 1 :])
    return len(numbers) > 2 and any(numbers == [str(first + n) for n in range(len(numbers))] for first in (0, 1))
