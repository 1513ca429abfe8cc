"""Commands as a CSV file, one row a frame."""

import csv
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from bci_stream.errors import BciStreamError
from bci_stream.messages import Command
from bci_stream.storage.saving import whole_file
from bci_stream.storage.tables import csv_cell

COLUMNS = ("sample", "time", "vx", "vy", "x", "y", "valid", "phase", "target")


@contextmanager
def commands_csv(path: Path) -> Iterator[Callable[[Command], object]]:
    """Yields what writes a row. An older file of this name stays until the new one is whole."""
    if path.is_file() and path.stat().st_size and path.suffix.lower() != ".csv":
        with path.open("rb") as old:
            if not old.read(64).startswith(b"sample,time,"):
                raise BciStreamError(f"{path} exists and is not a CSV file of commands. Choose another name.")
    with whole_file(path) as place, place.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(COLUMNS)
        yield lambda c: writer.writerow(
            (c.sample, c.time, *c.velocity, *c.position, int(c.valid), c.phase, c.target and csv_cell(c.target))
        )
