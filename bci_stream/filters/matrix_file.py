"""A spatial filter as a labelled matrix, in NPZ or CSV: a row for each output and a column for each channel."""

import csv
import hashlib
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Final

import numpy as np

from bci_stream.electrodes.labels import canonical_label, plain_label
from bci_stream.errors import BciStreamError, listing
from bci_stream.filters.imputing import FittedFilter
from bci_stream.limits import MAX_EEG_CHANNELS
from bci_stream.messages import SpatialFilter
from bci_stream.profile.held import HeldMatrix
from bci_stream.storage.archive import Archive, check_version, write_archive
from bci_stream.storage.saving import write_whole
from bci_stream.storage.tables import Row, csv_cell, is_number, read_table

FORMAT_VERSION: Final = 2  # adds the covariance, and what a learner knows. Files with neither are still version 1
SUFFIXES: Final = (".npz", ".csv")
_CORNER: Final = "bci-stream matrix v"  # with the version, in the corner cell: a spreadsheet keeps it there
_REMARK: Final = "'*(?:#|%|//)"  # a line that starts so is passed over, so such a name is guarded as a formula is
_LAYOUT: Final = "Expected channel labels across the first row, and each output's name before its weights."
_REMEDY: Final = "Expected the arrays matrix, rows and columns, as `bci-stream head export` writes them."


def save_matrix(spatial_filter: SpatialFilter, path: Path) -> None:
    """The suffix chooses the format. Both keep every bit of the weights; only NPZ keeps the regions' centres."""
    matrix, rows, columns = spatial_filter.matrix, spatial_filter.rows, spatial_filter.columns
    if path.suffix.lower() == ".npz":
        write_archive(path, "matrix", 2 if isinstance(spatial_filter, FittedFilter) else 1, _arrays(spatial_filter))
    elif path.suffix.lower() == ".csv":
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow([f"{_CORNER}1", *map(csv_cell, columns)])
        writer.writerows([_name_cell(name), *weights] for name, weights in zip(rows, matrix.tolist(), strict=True))
        content = text.getvalue()
        write_whole(path, content.encode("ascii" if content.isascii() else "utf-8-sig"))  # Excel needs the mark
    else:
        raise BciStreamError(f"Cannot tell a matrix format from the name {path}. End it in .npz or .csv.")


def hold_matrix(fitted: FittedFilter, knowledge: Mapping[str, Any], origin: str = "") -> HeldMatrix:
    """With what a learner knows, if there is one."""
    arrays, digest = _arrays(fitted) | dict(knowledge), hashlib.sha256()
    for array in arrays.values():
        digest.update(np.asarray(array).tobytes())
    return HeldMatrix(arrays, FORMAT_VERSION, digest.hexdigest()[:8], origin)


def _arrays(spatial: SpatialFilter) -> dict[str, Any]:
    arrays = {"matrix": spatial.matrix, "rows": np.array(spatial.rows, str), "columns": np.array(spatial.columns, str)}
    if spatial.centres_m is not None:
        arrays["centres_m"] = spatial.centres_m
    if isinstance(spatial, FittedFilter):
        arrays["covariance"] = spatial.covariance
    return arrays


def _name_cell(name: str) -> str:
    return f"'{name}" if re.match(_REMARK, name) else csv_cell(name)


def load_matrix(path: Path | HeldMatrix) -> SpatialFilter:
    """Columns that are known electrodes get their 10-05 names."""
    if isinstance(path, Path) and not path.exists():
        raise BciStreamError(
            f"Cannot find the matrix {path}. A calibrated or imported profile needs the matrix that was written beside "
            "it: move the two together, or correct filter.matrix."
        )
    found = _read_csv(path) if isinstance(path, Path) and path.suffix.lower() != ".npz" else _read_npz(path)
    rows, columns = tuple(name.strip() for name in found.rows), tuple(map(plain_label, found.columns))
    for what, names in (("output", rows), ("channel", columns)):
        if not 0 < len(names) <= MAX_EEG_CHANNELS:
            raise BciStreamError(f"{path} has {len(names)} {what}s; expected 1 to {MAX_EEG_CHANNELS}. {_LAYOUT}")
        if "" in names:
            raise BciStreamError(f"{path} has no name for {what} {names.index('') + 1}. {_LAYOUT}")
        repeated = sorted({name for name in names if names.count(name) > 1})
        if repeated:
            raise BciStreamError(f"{path} has more than one {what} named {listing(repeated)}. Keep one of each.")
    if len(rows) > len(columns) and all(map(canonical_label, rows)) and not any(map(canonical_label, columns)):
        raise BciStreamError(f"{path} has electrodes down the side and none across the top. Transpose it. {_LAYOUT}")
    return replace(found, rows=rows, columns=columns)


class _HeldArchive(Archive):
    """Read as its file would be, so that saving a profile changes nothing in what it does."""

    def __init__(self, held: HeldMatrix) -> None:
        self._path, self._kind, self._remedy, self._arrays = Path(repr(held)), "matrix", _REMEDY, held.arrays


def open_matrix_archive(path: Path | HeldMatrix) -> Archive:
    return _HeldArchive(path) if isinstance(path, HeldMatrix) else Archive(path, "matrix", FORMAT_VERSION, _REMEDY)


def _read_npz(path: Path | HeldMatrix) -> SpatialFilter:
    archive = open_matrix_archive(path)
    rows, columns = archive.names("rows"), archive.names("columns")
    centres_m = archive.floats("centres_m", len(rows), 3) if "centres_m" in archive else None
    matrix = archive.floats("matrix", len(rows), len(columns))
    if "covariance" not in archive:
        return SpatialFilter(matrix, rows, columns, centres_m)
    covariance = archive.floats("covariance", len(columns), len(columns))
    return FittedFilter(matrix, rows, columns, centres_m, covariance=covariance)


def _read_csv(path: Path) -> SpatialFilter:
    table = read_table(path)
    header, body = table.header, table.rows
    if body and body[0].cells[0].startswith(_CORNER):  # numbered channels make the header look like weights
        header, body = body[0].cells, body[1:]
    if not header or not body:
        raise BciStreamError(f"{path} has no {'weights' if header else 'row of channel labels'}. {_LAYOUT}")
    if corner := next((index for index, cell in enumerate(header) if cell.lower().startswith(_CORNER)), 0):
        order = [corner, *(index for index in range(len(header)) if index != corner)]
        header, body = _columns(header, body, order)
    if version := re.fullmatch(rf"{_CORNER}(\d{{1,9}})", header[0], re.I):
        check_version(path, int(version[1]), 1)
        header, body = _without_remarks(header, body)
    has_corner = version or len(body[0].cells) != len(header) + 1  # R writes no cell above the names
    if has_corner and canonical_label(header[0]):
        cause = "no names for its outputs" if is_number(body[0].cells[0]) else f"{header[0]!r} above the outputs' names"
        raise BciStreamError(f"{path} has {cause}. {_LAYOUT}")
    columns = header[1:] if has_corner else header
    for row in body:
        if len(row.cells) != len(columns) + 1:
            raise BciStreamError(
                f"{path}, line {row.line}: found {len(row.cells) - 1} weights after {row.cells[0][:40]!r}; expected "
                f"{len(columns)}, one for each channel. Write 0 where a channel has no weight."
            )
    matrix = np.array([[table.number(row, 1 + column) for column in range(len(columns))] for row in body])
    return SpatialFilter(matrix, tuple(re.sub(f"^'(?={_REMARK})", "", row.cells[0]) for row in body), columns)


def _without_remarks(header: tuple[str, ...], body: tuple[Row, ...]) -> tuple[tuple[str, ...], tuple[Row, ...]]:
    """A column with words and no number is no channel, unless its heading names an electrode."""

    def is_remark(index: int) -> bool:
        cells = [cell for row in body for cell in row.cells[index : index + 1]]
        return any(cells) and not any(map(is_number, cells)) and not canonical_label(header[index])

    kept = [index for index in range(len(header)) if index == 0 or not is_remark(index)]
    return _columns(header, body, kept) if len(kept) < len(header) else (header, body)


def _columns(
    header: Sequence[str], body: Sequence[Row], order: Sequence[int]
) -> tuple[tuple[str, ...], tuple[Row, ...]]:
    def chosen(cells: Sequence[str]) -> tuple[str, ...]:
        return (*(cells[index] if index < len(cells) else "" for index in order), *cells[len(header) :])

    return chosen(header), tuple(Row(row.line, chosen(row.cells)) for row in body)
