"""Sets of electrodes, scored by how unequal the eigenvalues of their covariance are, and the search for the best."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np

from bci_stream.messages import Floats

FEWEST_IN_SET: Final = 3
MOST_IN_SET: Final = 9

_LEFT_SETS: Final = {
    "frontal": "Fp1 AF7 F7 FT7 AF3 F3 FC3",
    "temporal": "FT7 T7 TP7",
    "parietal": "TP7 P7 PO7 CP3 P3 PO3",
    "occipital": "PO7 PO3 O1",
}
STANDARD_SETS: Final = {
    f"{lobe}_{side}": tuple(f"{label[:-1]}{int(label[-1]) + shift}" for label in labels.split())
    for lobe, labels in _LEFT_SETS.items()
    for side, shift in (("left", 0), ("right", 1))
} | {"central": ("FC3", "C3", "CP3", "FCz", "Cz", "CPz", "FC4", "C4", "CP4")}
LOBES: Final = ("frontal", "temporal", "parietal", "central", "occipital")
HEMISPHERES: Final = ("left", "right")

_DIRECTIONS: Final = np.array([(1, 0), (0, -1), (-1, 0), (0, 1)])  # right, down, left, up; the nose is up
_REACH: Final = 2.2  # times the usual distance between neighbours
_LOBE_PATTERNS: Final = {
    "temporal": r"FT|T|A\d|M\d",
    "occipital": r"PO|O|I",
    "parietal": r"P",
    "central": r"FC|C",
    "frontal": r"F|AF|N",
}


def lobe_of(label: str) -> str | None:
    return next((lobe for lobe, pattern in _LOBE_PATTERNS.items() if re.match(pattern, label)), None)


def hemisphere_of(label: str) -> str | None:
    """Odd numbers are on the left. The midline belongs to neither side."""
    number = re.search(r"(\d)h?$", label)
    return None if number is None else HEMISPHERES[1 - int(number[1]) % 2]


def eigenvalue_score(covariance: Floats, members: Sequence[int]) -> float:
    """Large when one pattern dominates the set, which means strong activity that its electrodes share."""
    return float(np.linalg.eigvalsh(covariance[np.ix_(members, members)]).std())


def neighbours(positions: Floats) -> list[list[int | None]]:
    """For each electrode on the flat head, the next one in each of the four directions."""
    offsets = positions[None] - positions[:, None]
    distances = np.linalg.norm(offsets, axis=2) + np.diag(np.full(len(positions), np.inf))
    distances[distances == 0] = np.inf
    cosines = (offsets @ _DIRECTIONS.T) / distances[:, :, None]
    near = distances <= _REACH * np.maximum(np.median(distances.min(axis=1)), distances.min(axis=1, keepdims=True))
    # Straight ahead counts for more than near, or a move would veer off along the rows that curve.
    cost = np.where(near[:, :, None] & (cosines > 0.7), distances[:, :, None] / np.maximum(cosines, 0.7) ** 2, np.inf)
    return [[int(way.argmin()) if np.isfinite(way.min()) else None for way in electrode.T] for electrode in cost]


@dataclass(frozen=True)
class Search:
    """`moves` holds the electrode left, the electrode taken and the new score."""

    start: tuple[int, ...]
    start_score: float
    found: tuple[int, ...]
    score: float
    moves: tuple[tuple[int, int, float], ...]


def relocate(covariance: Floats, positions: Floats, start: Sequence[int]) -> Search:
    """Move each electrode in turn while the score rises. One keeps its direction for as long as that helps."""
    ways = neighbours(positions)
    members, headings = list(start), [0] * len(start)
    score = start_score = eigenvalue_score(covariance, members)
    moves: list[tuple[int, int, float]] = []
    moved = True
    while moved:
        moved = False
        for place, electrode in enumerate(members):
            for _ in _DIRECTIONS:
                target = ways[electrode][headings[place]]
                if target is not None and target not in members:
                    tried = eigenvalue_score(covariance, [*members[:place], target, *members[place + 1 :]])
                    if tried > score:
                        members[place], score, moved = target, tried, True
                        moves.append((electrode, target, score))
                        break
                headings[place] = (headings[place] + 1) % len(_DIRECTIONS)
    return Search(tuple(start), start_score, tuple(sorted(members)), score, tuple(moves))
