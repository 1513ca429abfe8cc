"""Which markers stand for which directions, and what each direction asks of each axis."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Final

import numpy as np

from bci_stream.errors import BciStreamError, listing, suggest
from bci_stream.messages import Floats
from bci_stream.profile.task import DIRECTIONS

REST: Final = "rest"
CLASS_NAMES: Final = (*DIRECTIONS, REST)
AXES: Final = ("x", "y")


def parse_classes(text: str) -> dict[str, str]:
    """Read `T1=left,T2=right`. A marker may hold commas, and equals signs after them: the class follows the last."""
    classes: dict[str, str] = {}
    for item in re.findall(r"[^,\s][^=]*(?:=[^,]*)?", text):
        marker, _, name = (part.strip() for part in item.rpartition("="))
        if not marker or not name:
            raise BciStreamError(f"Found {item.strip()!r}, expected MARKER=CLASS, such as T1=left,T2=right.")
        if name.lower() not in CLASS_NAMES:
            raise BciStreamError(
                f"{name!r} is not a class. A class is the direction in which the cursor should move, or rest: "
                f"{listing(CLASS_NAMES)}."
                + (f" The marker comes first: {name}={marker}." if marker.lower() in CLASS_NAMES else "")
            )
        if classes.setdefault(marker, name.lower()) != name.lower():
            raise BciStreamError(f"The marker {marker!r} is both {classes[marker]} and {name}. Give it one class.")
    if not classes:
        raise BciStreamError("Found no classes, expected MARKER=CLASS pairs, such as T1=left,T2=right.")
    return classes


def match_markers(classes: Mapping[str, str], labels: Collection[str]) -> dict[str, str]:
    """The classes keyed by the files' own labels.

    A bare value stands for `State=value` or `Type/value`. If several states have it, the one meant is the state that
    also has all the other values named.
    """
    candidates = {marker: _candidates(marker, labels) for marker in classes}
    shared = set.intersection(*({_split(label)[0] for label in found} for found in candidates.values()))
    matched: dict[str, str] = {}
    for marker, name in classes.items():
        found = [label for label in candidates[marker] if _split(label)[0] in shared] or candidates[marker]
        if len(found) > 1:
            likeliest = max(sorted(found), key=lambda label: "Code" in label)
            raise BciStreamError(
                f"{marker!r} could be any of {listing(sorted(found))}. Write the one you mean in full, "
                f"as in --classes {likeliest}={name}."
            )
        if matched.setdefault(found[0], name) != name:
            raise BciStreamError(f"The marker {found[0]!r} is both {matched[found[0]]} and {name}. Give it one class.")
    return matched


def _candidates(marker: str, labels: Collection[str]) -> list[str]:
    found = (
        [label for label in labels if label == marker]
        or [label for label in labels if _loosely(label) == _loosely(marker)]
        or [label for label in labels if _loosely(_split(label)[1]) == _loosely(marker)]
    )
    if not found:
        near = suggest(marker, sorted(labels))
        raise BciStreamError(
            f"No marker is called {marker!r}. The markers are: {listing(sorted(labels), most=30)}. "
            + (near if near.endswith("?") else "Name those that cue each class in --classes.")
        )
    return found


def _split(label: str) -> tuple[str, str]:
    cut = max(label.rfind("="), label.rfind("/")) + 1
    return label[:cut], label[cut:]


def _loosely(label: str) -> str:
    return "".join(label.split()).casefold()  # BrainVision pads its codes, as in "S  1"


def poles(names: Sequence[str]) -> Floats:
    """The sign that each trial asks of x and y, or 0, shaped (trials, 2).

    Where only one end of an axis has a class, all the other classes stand for its other end.
    """
    signs = np.array([DIRECTIONS.get(name, (0, 0)) for name in names], np.float64).reshape(-1, 2)
    for column in signs.T:
        ends = set(column[column != 0])
        if len(ends) == 1:
            column[column == 0] = -ends.pop()
    return signs


def judged_signs(names: Sequence[str]) -> Floats:
    """The poles on which a trial is judged: a direction on its own axes alone, and rest wherever it is a pole."""
    own = np.array([DIRECTIONS.get(name, (1, 1)) for name in names]).reshape(-1, 2)
    return np.asarray(poles(names) * (own != 0), np.float64)


def spanned_axes(signs: Floats) -> list[int]:
    return [axis for axis, column in enumerate(signs.T) if (column > 0).any() and (column < 0).any()]


def pole_names(names: Sequence[str], axis: int) -> tuple[str, str]:
    """The classes at an axis's positive end, and those at its negative end."""
    classes = [name for name in CLASS_NAMES if name in names]
    signs = dict(zip(classes, poles(classes)[:, axis], strict=True))
    positive, negative = (" or ".join(name for name in classes if signs[name] == sign) for sign in (1, -1))
    return positive, negative
