"""Electrode names, however an amplifier or a file spells them."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from typing import Final, NamedTuple

FIDUCIALS: Final = ("NAS", "LPA", "RPA")
_OLD_NAMES: Final = {"t3": "T7", "t4": "T8", "t5": "P7", "t6": "P8", "o9": "I1", "o10": "I2"}
# A channel measured against another scalp electrode, such as Fp1-F7, is bipolar and has no single position.
DECORATION: Final = (
    r"[\s.]*(?:[-_:/ ]\s*(?:ref\d?|le|re|avg?|ave|ar|car|cms|eeg|[am][12]|[am]12|a1\+?a2|m1\+?m2)[\s.]*)?"
)
_DECORATED: Final = re.compile(rf"(?:eeg[\s_:.-]*)?([a-z]+\d*h?){DECORATION}")
_PAIR: Final = re.compile(r"(?:eeg[\s_:.-]*)?([a-z]+\d*h?)[\s.]*[-–−_:/]\s*(\S.{0,30}?)[\s.]*", re.I)


class CapElectrode(NamedTuple):
    place: str  # its 10-05 name, if it has one
    position: tuple[float, ...]  # as in the standard table


@cache
def standard_table() -> dict[str, tuple[float, ...]]:
    """For each electrode and fiducial: x, y and z on the template in metres, then x, y and z on a unit sphere."""
    text = files(__package__).joinpath("standard.tsv").read_text(encoding="utf-8")
    rows = (line.split("\t") for line in text.splitlines()[1:])
    return {name: tuple(map(float, numbers)) for name, *numbers in rows}


@cache
def cap_table() -> dict[str, dict[str, CapElectrode]]:
    """The electrodes of each numbered cap, by number."""
    caps: dict[str, dict[str, CapElectrode]] = {}
    for line in files(__package__).joinpath("caps.tsv").read_text(encoding="utf-8").splitlines()[1:]:
        cap, number, place, *position = line.split("\t")
        caps.setdefault(cap, {})[number] = CapElectrode(place, tuple(map(float, position)))
    return caps


def position_of(name: str) -> tuple[float, ...]:
    """For a name that `canonical_label` gave, the six numbers of the standard table."""
    number, _, cap = name.partition("@")
    return cap_table()[cap][number].position if cap else standard_table()[name]


@cache
def _names() -> dict[str, str]:
    return {name.lower(): name for name in standard_table() if name not in FIDUCIALS} | _OLD_NAMES


def canonical_label(label: str) -> str | None:
    """The 10-05 name behind a label such as "EEG C4-REF", "C3.." or "T3", or None if it names no known electrode.

    An electrode of a numbered cap is known only together with its cap: "D19@biosemi128".
    """
    if "@" in label:
        number, _, cap = label.strip().lower().partition("@")
        return f"{number.upper()}@{cap}" if number.upper() in cap_table().get(cap, ()) else None
    match = _DECORATED.fullmatch(label.strip(" \t\r\n\0\ufeff\xa0").lower()) if len(label) < 100 else None
    return _names().get(match[1]) if match else None


def plain_label(label: str) -> str:
    """The 10-05 name if there is one, and otherwise the label without spaces around it."""
    return canonical_label(label) or label.strip()


def without_common_reference(labels: Sequence[str]) -> list[str]:
    """Labels such as C3-Pz and C4-Pz become C3 and C4, if most channels share that reference. A chain shares none."""
    pairs = {
        index: (match[1], plain_label(match[2]).lower())
        for index, label in enumerate(labels)
        if not canonical_label(label) and (match := _PAIR.fullmatch(label.strip()))
    }
    references = Counter(reference for first, reference in pairs.values() if _may_be_on_a_cap(first))
    reference, count = references.most_common(1)[0] if references else ("", 0)
    plain = {name for label in labels if (name := canonical_label(label))}
    if count < 2 or 3 * count <= 2 * references.total() or count <= len(plain):
        return list(labels)
    stripped = {
        index: first
        for index, (first, second) in pairs.items()
        if second == reference != plain_label(first).lower() and canonical_label(first) not in plain
    }
    return [stripped.get(index, label) for index, label in enumerate(labels)]


def _may_be_on_a_cap(name: str) -> bool:
    return bool(canonical_label(name) or re.fullmatch(r"[A-H]\d+", name, re.I))
