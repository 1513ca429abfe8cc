"""Caps whose labels are numbers and not places. BioSemi's connector C3 lies over the right frontal lobe.

Such an electrode is named by its number and its cap, as in D19@biosemi128, so that no later step can mistake it.
"""

import math
import re
from collections.abc import Collection, Sequence
from typing import Final

from bci_stream.electrodes.labels import DECORATION, canonical_label, cap_table, position_of
from bci_stream.errors import BciStreamError, listing

TITLES: Final = {
    "biosemi16": "BioSemi's 16-electrode cap",
    "biosemi32": "BioSemi's 32-electrode cap",
    "biosemi64": "BioSemi's 64-electrode cap",
    "biosemi128": "BioSemi's 128-electrode cap",
    "biosemi160": "BioSemi's 160-electrode cap",
    "biosemi256": "BioSemi's 256-electrode cap",
    "hydrocel32": "EGI's HydroCel net of 32",
    "hydrocel64": "EGI's HydroCel net of 64",
    "hydrocel128": "EGI's HydroCel net of 128",
    "hydrocel256": "EGI's HydroCel net of 256",
    "egi256": "EGI's older net of 256",
    "easycap-m10": "EasyCap's M10",
    "easycap-m43": "EasyCap's M43",
    "mgh60": "the MGH cap of 60",
    "mgh70": "the MGH cap of 70",
}
# The labels of these, when all are there, fit no other cap.
_DISTINCT: Final = ("biosemi64", "biosemi128", "biosemi160", "biosemi256", "hydrocel32", "hydrocel64", "hydrocel128")
_NUMBER: Final = re.compile(
    rf"(?:eeg[\s_:.-]*)?(?:1-(?=[a-h]))?(?:([a-h])|ch(?:an|annel)?)?[ _]?0*(\d{{1,3}}){DECORATION}"
)
_EYES: Final = ("E1", "E2")  # as sleep laboratories name them
_STAND_IN_M: Final = 0.015


def number_of(label: str) -> str | None:
    """The number behind a label such as "EEG A01", "1-A1", "E20" or "EEG017"."""
    match = _NUMBER.fullmatch(label.strip(" \t\r\n\0\ufeff\xa0").lower()) if len(label) < 100 else None
    return (match[1] or "").upper() + match[2] if match else None


def is_only_a_number(label: str) -> bool:
    """Whether it is a connector's number that cannot be read as a 10-05 name: D19, but not C3."""
    number = number_of(label)
    return number is not None and number[0].isalpha() and number not in _EYES and not canonical_label(number)


def are_numbered(labels: Sequence[str]) -> bool:
    """A few inputs such as A5 and D11 beside Cz and P3 do not make a numbered cap."""
    numbers = sum(map(is_only_a_number, labels))
    places = sum(bool(canonical_label(label)) and not number_of(label) for label in labels)
    return numbers >= 2 and numbers > 2 * places


def electrode_of(label: str, cap: str, by_place: bool = True) -> str | None:
    """The name of a cap's electrode. `by_place` gives the 10-05 name, on caps that only number those positions."""
    table, number = cap_table()[cap], number_of(label) or ""
    digits = number.removeprefix("E")
    spellings = (number,) if cap.startswith("biosemi") else (digits, f"E{digits}")
    found = next((spelling for spelling in spellings if spelling in table), None)
    return found and ((by_place and table[found].place) or f"{found}@{cap}")


def fitting_caps(labels: Sequence[str]) -> list[str]:
    """The caps that have all these numbers, those with the fewest to spare first. One more may be the reference."""
    numbers = {number for label in labels if (number := number_of(label))}
    spare = {}
    for cap, table in cap_table().items():
        strangers = {number for number in numbers if not electrode_of(number, cap)}
        if numbers and strangers <= {f"E{len(table) + 1}", str(len(table) + 1)}:
            spare[cap] = len(table) - len(numbers - strangers)
    return sorted(spare, key=spare.__getitem__)


def identify_cap(labels: Sequence[str], source: str) -> str:
    """The cap that numbered labels show beyond doubt."""
    numbered = [label for label in labels if (number_of(label) or "0")[0].isalpha()]
    fitting = fitting_caps(numbered)
    if fitting and fitting[0] in _DISTINCT:
        cap = fitting[0]
        if len({electrode_of(label, cap) for label in numbered} - {None}) == len(cap_table()[cap]):
            return cap
    raise BciStreamError(
        f"The labels of {source} ({listing(numbered, 6)}) are the numbers of connectors, not positions, and do not "
        f"show which cap it is. {cap_advice(fitting) or 'They fit no BioSemi or EGI cap that is known. '}For another "
        "cap, give its positions (--set filter.electrodes=FILE). If C3 and the like do name positions: "
        "--set input.cap=none."
    )


def cap_advice(fitting: Sequence[str]) -> str:
    choices = "; ".join(f"for {TITLES[cap]}, --set input.cap={cap}" for cap in fitting[:4])
    return f"If it is one of these caps, name it: {choices}. " if choices else ""


def stand_in(place: str, names: Collection[str]) -> str | None:
    """Among a numbered cap's electrodes, the one at a 10-05 position, if one is near enough."""
    numbered = [name for name in names if "@" in name and canonical_label(name)]
    distances_m = {name: math.dist(position_of(name)[:3], position_of(place)[:3]) for name in numbered}
    nearest = min(distances_m, key=distances_m.__getitem__, default=None)
    return nearest if nearest and distances_m[nearest] <= _STAND_IN_M else None


def row_for(channel: str, rows: Sequence[str]) -> int | None:
    """The filter's row that a feature names. On a numbered cap, C3 is the electrode at that position."""
    place, number = canonical_label(channel), number_of(channel)
    if channel in rows:
        name: str | None = channel
    elif place:
        name = place if place in rows else stand_in(place, rows)
    else:
        name = next((row for row in rows if row.startswith(f"{number}@")), None)
    return None if name is None else rows.index(name)
