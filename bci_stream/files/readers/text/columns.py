"""What each column of a text recording holds, going by its heading."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final, Literal

from bci_stream.errors import BciStreamError
from bci_stream.files.sampled import check_channel_count, type_from_label
from bci_stream.storage.tables import Row, TableForm, is_missing, is_number

Role = Literal["signal", "time", "counter", "rate", "event", "event_time", "event_length", "text", "unused"]

_ROLES: Final[dict[Role, re.Pattern[str]]] = {
    "time": re.compile(r"t|times?(:.*)?|time ?stamps?|lsl time ?stamps?|(time )?(s|secs?|seconds|ms)|zeit|temps"),
    "counter": re.compile(r"(sample|row)s?( (index|number|no|count|counter))?|index|counter|#|unnamed: 0"),
    "rate": re.compile(r"sampl(e|ing) rate"),
    "event": re.compile(
        r"(event|marker|trigger|annotation|stimulus|label)s?( (id|code|channel|value))?( ?\d{1,2})?|class|stim"
    ),
    "event_time": re.compile(r"event date"),
    "event_length": re.compile(r"event duration"),
    "unused": re.compile(r"epoch|not used|end time"),
}
_WITH_UNIT: Final = re.compile(r"(.*?)[ _]*(?:[(\[]([^()\[\]]{1,12})[)\]]|[ _]([mnuµμ]V|m?s))")
_VOLTS: Final = re.compile(r"[mnuµμ]?V|(micro|milli)?volts?", re.I)
_RATE: Final = re.compile(
    r"(?:\bsampl(?:e|ing)[ _]?(?:rate|frequency)|\bsrate|\bsfreq|\bfs|^time(?=:\d+hz))(?: ?[(\[]hz[)\]])?[\"\s:=,;]+"
    r"(?:eeg_)?(\d{1,7}(?:\.\d+|,\d{1,2}\b)?)(?![\d.]|,\d)\s*(khz)?",
    re.I,
)
_DATE: Final = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d")


@dataclass(frozen=True)
class Column:
    role: Role
    label: str = ""
    unit: str = ""
    kind: str = ""
    holds_dates: bool = False
    when_lost: float | None = None  # the value by which it marks a sample that the recorder made up


def stated_rate(form: TableForm) -> float | None:
    for text in (*form.titles, *form.header[:1]):
        if match := _RATE.search(text):
            return float(match[1].replace(",", ".")) * (1000 if match[2] else 1)
    return None


def find_columns(form: TableForm, rows: Sequence[Row]) -> list[Column]:
    """`rows` are the first rows of values."""
    width = max(len(form.header), sorted(len(row.cells) for row in rows)[len(rows) // 2])
    check_channel_count(form.path, width)
    if form.header and "End Time" in form.header:
        raise BciStreamError(f"{form.path} is OpenViBE's export of spectra or features. Export the signal instead.")
    headings = ("",) * (width - len(form.header)) + form.header  # R gives its row names no heading
    named = len(form.header)
    if not named and form.titles and form.delimiter == "," and "." not in "".join(rows[0].cells):
        # Decimal commas between commas double the columns, and leave the header looking like a title.
        cells = form.titles[-1].strip(",").split(",")
        named = len(cells) if 2 * len(cells) >= width > len(cells) > 1 and not any(map(is_number, cells)) else 0
    if named and width - named > (1 if form.header and _counts(rows, 0) else 0):
        raise BciStreamError(
            f"{form.path} has {named} headings and {width} values in a row. Give every column a heading, "
            "and if the numbers have decimal commas, separate them with semicolons."
        )
    units = (form.units + ("",) * width)[:width]
    columns = [_column(heading, unit.strip("()[]-")) for heading, unit in zip(headings, units, strict=True)]
    for index, column in enumerate(columns):
        cells = [row.cells[index] for row in rows if index < len(row.cells) and not is_missing(row.cells[index])]
        if column.role == "time" and cells and _DATE.match(cells[0]):
            columns[index] = Column("time", column.label, "s", holds_dates=True)
        elif column.role in ("signal", "time", "counter") and 2 * sum(map(is_number, cells[:50])) < len(cells[:50]):
            columns[index] = Column("text", column.label)
        elif not column.label and (not cells or (index == 0 and form.header and _counts(rows, 0))):
            columns[index] = Column("unused")
    return columns


def _counts(rows: Sequence[Row], index: int) -> bool:
    return all(row.cells[index].isdigit() for row in rows)


def _column(heading: str, unit: str) -> Column:
    match = _WITH_UNIT.fullmatch(heading)
    name, stated = (match[1], match[2] or match[3]) if match else (heading, "")
    for role, pattern in _ROLES.items():
        if pattern.fullmatch(name.lower().replace("_", " ")):
            return Column(role, heading, unit or stated)
    if _VOLTS.fullmatch(stated):
        heading, unit = name, stated
    return Column("signal", heading, unit, type_from_label(heading))
