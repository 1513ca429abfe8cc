"""Electrode positions written as a table: by its headings if it has them, and otherwise by its number of columns."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Final, NamedTuple

from bci_stream.errors import BciStreamError, listing
from bci_stream.storage.tables import Row, Table, is_number, read_table

_LABEL_HEADINGS: Final = ("name", "label", "labels", "site", "electrode", "channel", "ch_name", "")
_POLAR_SUFFIXES: Final = (".loc", ".locs", ".eloc")
_EXPECTED: Final = "Expected the columns name, x, y, z; or name, theta, phi; or an EEGLAB .loc file"


class Entry(NamedTuple):
    label: str
    position: tuple[float, ...]


def from_angles(theta_deg: float, phi_deg: float) -> tuple[float, float, float]:
    """A unit vector from BESA's angles: theta from the vertex, negative on the left, and phi from the right ear."""
    theta, phi = math.radians(theta_deg), math.radians(phi_deg)
    return math.sin(theta) * math.cos(phi), math.sin(theta) * math.sin(phi), math.cos(theta)


def read_table_entries(path: Path) -> tuple[list[Entry], bool]:
    """The electrodes, and whether their positions are ideal angles."""
    table = read_table(path)
    if table.rows and len(table.rows[0].cells) == 1 and table.rows[0].cells[0].isdigit():  # a count of the lines
        table = replace(table, rows=table.rows[1:])
    if not table.rows:
        raise BciStreamError(f"{path} has no electrodes. {_EXPECTED}.")
    form, label, columns = _columns_by_heading(table) or _columns_by_count(table)
    entries = []
    for row in table.rows:
        if not any(map(str.isalnum, "".join(row.cells))):  # a rule or a fence
            continue
        name = " ".join(row.cells[label]) if isinstance(label, slice) else "".join(row.cells[label : label + 1])
        if not name or (not table.header and len(row.cells) <= max(columns)):
            raise BciStreamError(
                f"{path}, line {row.line}: found {listing(cell[:20] for cell in row.cells)}. Expected a label and "
                f"{len(columns)} numbers. Complete the line, or remove it."
            )
        entries.append(Entry(name, _position(table, row, form, columns)))
    return entries, form != "xyz"


def _position(table: Table, row: Row, form: str, columns: tuple[int, ...]) -> tuple[float, ...]:
    values = [table.number(row, column, missing_ok=True) for column in columns]
    if all(map(math.isnan, values)):
        return (math.nan,) * 3
    if not all(abs(value) < 1e9 for value in values):
        raise BciStreamError(
            f"{table.path}, line {row.line}: found {listing(cell[:20] for cell in row.cells)}. Expected "
            f"{len(columns)} finite numbers, or none for an electrode that was not measured."
        )
    if form == "polar":  # EEGLAB: degrees clockwise from the nose, and a radius of 0.5 at the equator
        return from_angles(180 * values[1], 90 - values[0])
    return from_angles(*values) if form == "angles" else tuple(values)


def _columns_by_heading(table: Table) -> tuple[str, int | slice, tuple[int, ...]] | None:
    headings = [re.sub(r"[\s_]*[\[(]?\b(m|cm|mm|deg)\b[\])]?$|_[cm]?m$", "", cell.lower()) for cell in table.header]
    label = next((headings.index(word) for word in _LABEL_HEADINGS if word in headings), 0)
    for form, names in (("xyz", ("x", "y", "z")), ("angles", ("theta", "phi")), ("polar", ("theta", "radius"))):
        if all(name in headings for name in names):
            columns = tuple(headings.index(name) for name in names)
            if label in columns:
                raise BciStreamError(
                    f"{table.path} has no column of labels, only {listing(table.header)}. {_EXPECTED}."
                )
            return form, label, columns
    return None


def _columns_by_count(table: Table) -> tuple[str, int | slice, tuple[int, ...]]:
    suffix = table.path.suffix.lower()
    shape = "".join("9" if is_number(cell) else "a" for cell in table.rows[0].cells)
    if suffix in _POLAR_SUFFIXES and shape.startswith("999"):
        return "polar", slice(3, None), (1, 2)
    if suffix == ".elp" and shape.startswith(("aa99", "a999")):  # BESA: type, label, theta, phi
        return "angles", 1, (2, 3)
    if shape == "9999a":  # EEGLAB's .xyz
        return "xyz", 4, (1, 2, 3)
    if shape == "9a999":
        return "xyz", 1, (2, 3, 4)
    if shape == "a999" or (shape == "9999" and suffix == ".sfp"):
        return "xyz", 0, (1, 2, 3)
    row = table.rows[0]
    raise BciStreamError(
        f"{table.path}, line {row.line}: cannot tell positions from {listing((cell[:20] for cell in row.cells), 6)}. "
        f"{_EXPECTED}. Add a line of headings."
    )
