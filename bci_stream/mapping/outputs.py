"""The maps' numbers as CSV files."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from bci_stream.storage.saving import whole_file
from bci_stream.storage.tables import csv_cell


@contextmanager
def csv_file(path: Path, columns: Sequence[str]) -> Iterator[TextIO]:
    with whole_file(path) as place, place.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(columns) + "\n")
        yield file


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    def cell(value: object) -> object:
        return csv_cell(value) if isinstance(value, str) else f"{value:.6g}" if isinstance(value, float) else value

    with csv_file(path, columns) as file:
        csv.writer(file, lineterminator="\n").writerows(map(cell, row) for row in rows)
