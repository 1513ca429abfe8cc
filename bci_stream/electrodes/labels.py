"""Electrode names, however an amplifier or a file spells them."""

import re
from functools import cache
from importlib.resources import files
from typing import Final

FIDUCIALS: Final = ("NAS", "LPA", "RPA")
_OLD_NAMES: Final = {"t3": "T7", "t4": "T8", "t5": "P7", "t6": "P8", "o9": "I1", "o10": "I2"}
# A channel measured against another scalp electrode, such as Fp1-F7, is bipolar and has no single position.
_DECORATED: Final = re.compile(
    r"(?:eeg[\s_:.-]*)?([a-z]+\d*h?)[\s.]*"
    r"(?:[-_:/ ]\s*(?:ref\d?|le|re|avg?|ave|ar|car|cms|eeg|[am][12]|[am]12|a1\+?a2|m1\+?m2)[\s.]*)?"
)


@cache
def standard_table() -> dict[str, tuple[float, ...]]:
    """For each electrode and fiducial: x, y and z on the template in metres, then x, y and z on a unit sphere."""
    text = files(__package__).joinpath("standard.tsv").read_text(encoding="utf-8")
    rows = (line.split("\t") for line in text.splitlines()[1:])
    return {name: tuple(map(float, numbers)) for name, *numbers in rows}


@cache
def _names() -> dict[str, str]:
    return {name.lower(): name for name in standard_table() if name not in FIDUCIALS} | _OLD_NAMES


def canonical_label(label: str) -> str | None:
    """The 10-05 name behind a label such as "EEG C4-REF", "C3.." or "T3", or None if it names no known electrode."""
    match = _DECORATED.fullmatch(label.strip(" \t\r\n\0\ufeff\xa0").lower()) if len(label) < 100 else None
    return _names().get(match[1]) if match else None


def plain_label(label: str) -> str:
    """The 10-05 name if there is one, and otherwise the label without spaces around it."""
    return canonical_label(label) or label.strip()
