"""The standard 10-05 positions: on the template, on a sphere, and on a flat map."""

import math
from collections.abc import Sequence
from typing import Final

import numpy as np

from bci_stream.electrodes.labels import FIDUCIALS, canonical_label, position_of, standard_table
from bci_stream.errors import BciStreamError, listing
from bci_stream.messages import Floats
from bci_stream.protocol import Pair

T7_ANGLE: Final = math.radians(72)  # from the vertex, on the sphere whose equator runs through the fiducials


def standard_labels() -> tuple[str, ...]:
    return tuple(name for name in standard_table() if name not in FIDUCIALS)


def template_positions(labels: Sequence[str]) -> Floats:
    """Shaped (electrodes, 3), in the template's MRI coordinates."""
    return _rows(labels)[:, :3]


def template_fiducials() -> Floats:
    return np.array([standard_table()[name][:3] for name in FIDUCIALS])


def sphere_positions(labels: Sequence[str]) -> Floats:
    """Unit vectors shaped (electrodes, 3), as in MNE's `spherical_1005`: x right, y to the nose, z up."""
    vectors = _rows(labels)[:, 3:]
    lengths: Floats = np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors / lengths


def flatten(directions: Floats) -> Floats:
    """Points on the sphere, seen from above with angles from the vertex kept true: radius 1 is the level of T7."""
    x, y, z = directions.T
    radius, around = np.arctan2(np.hypot(x, y), z) / T7_ANGLE, np.arctan2(y, x)
    return np.stack([radius * np.cos(around), radius * np.sin(around)], axis=1)


def scalp_positions(labels: Sequence[str]) -> list[Pair | None]:
    """Standard positions on the flat map, with the nose at +y. None for a label that is no known electrode."""
    known = [label for label in labels if canonical_label(label)]
    flat = dict(zip(known, flatten(sphere_positions(known)).round(4).tolist(), strict=True))
    return [(flat[label][0] + 0.0, flat[label][1] + 0.0) if label in flat else None for label in labels]


def _rows(labels: Sequence[str]) -> Floats:
    names = [canonical_label(label) for label in labels]
    unknown = [repr(label) for label, name in zip(labels, names, strict=True) if name is None]
    if unknown:
        raise BciStreamError(
            f"There is no standard position for {listing(unknown)}; expected 10-05 names such as C3. Correct the "
            "labels, or give a file of electrode positions."
        )
    return np.array([position_of(name) for name in names if name]).reshape(-1, 6)
