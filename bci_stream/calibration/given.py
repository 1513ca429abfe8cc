"""Checks that keep an accuracy honest, on what a command or a script gives to `calibrate` and `score`."""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Final

from bci_stream.errors import BciStreamError, listing

logger = logging.getLogger(__name__)

_ORIGIN: Final = "Calibrated by the decoder"


def checked_window(given: object) -> tuple[float, float]:
    """From a pair of numbers, or text such as "0.5,4"."""
    parts = given.split(",") if isinstance(given, str) else given if isinstance(given, Iterable) else ()
    try:
        start_s, end_s = map(float, parts)
    except (TypeError, ValueError):
        start_s = end_s = -1.0
    if not 0 <= start_s <= end_s - 1 < 3600:
        raise BciStreamError(
            f"Found {given!r}, expected a start of 0 or more and an end at least 1 s later, such as 0.5,4."
        )
    return start_s, end_s


def check_distinct(runs: Iterable[object]) -> None:
    """Each is a Path, or a run in memory."""
    seen = set()
    for run in runs:
        identity, name = (run.resolve(), run) if isinstance(run, Path) else (id(run), "One Raw")
        if identity in seen:
            raise BciStreamError(
                f"{name} is given twice, which would make the accuracy look better than it is. Give it once."
            )
        seen.add(identity)


def origin_of(decoder: str, files: Iterable[Path]) -> str:
    return f"{_ORIGIN} {decoder} on {', '.join(path.name for path in files)}."


def saved_origin(profile: Path) -> str:
    from bci_stream.storage.text import read_text

    return read_text(profile).removeprefix("# ") if profile.is_file() else ""


def warn_if_fitted_on(origin: str, files: Iterable[Path]) -> None:
    line = origin.partition("\n")[0]
    names = f", {line.partition(' on ')[2].removesuffix('.')}, " if line.startswith(_ORIGIN) else ""
    if seen := [path.name for path in files if f", {path.name}, " in names]:
        logger.warning(
            "This profile was calibrated on %s, so the accuracy is too high. Score other runs.", listing(seen)
        )
