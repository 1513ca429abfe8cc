"""What the viewer of slices is given."""

import base64
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bci_stream.head.region_file import Region
from bci_stream.mapping.anatomy import CORTEX_REACH_M, source_faces
from bci_stream.mapping.sources.imaging import GRID_STEP_M
from bci_stream.mapping.sources.maps import SourceMaps
from bci_stream.messages import Floats


class Layer(NamedTuple):
    name: str
    grid: Floats
    cortex: Floats


def viewer_data(maps: SourceMaps, extra: Sequence[Layer], regions: Sequence[Region], factor: float) -> dict[str, Any]:
    """Each map is stored in 255 levels of its own peak, which keeps the page to a few megabytes.

    The first after the frames is shown on opening. After a test that is the significant clusters, if any.
    """
    grid, cortex = maps.grid, maps.cortex
    distances_m, nearest = maps.anatomy.nearest(grid.positions_m)
    layers = [Layer("", *frame) for frame in zip(grid.values, cortex.values, strict=True)]
    if maps.test:
        change = maps.test.significant_change()
        name = "Significant clusters" if maps.test.significant else "Significant clusters (none)"
        layers.append(Layer(name, change[nearest] * (distances_m <= GRID_STEP_M), change))
    layers += [Layer(f"Mean over time{', untested' if maps.test else ''}", grid.mean, cortex.mean), *extra]
    levels, entries = [], []
    for name, cells, vertices in layers:
        values = np.concatenate([cells, vertices])
        peak = float(np.abs(values).max())
        levels.append(np.round(127 * values / (peak or 1)).astype(np.int8))
        entries.append(
            {"name": name, "peak": factor * peak, "maximum": int(cells.argmax()), "minimum": int(cells.argmin())}
        )
    opening = np.abs(layers[len(maps.times_s)].grid)
    central = np.linalg.norm(grid.positions_m - grid.positions_m.mean(axis=0), axis=1).argmin()
    labels, label_of = np.unique(maps.anatomy.labels, return_inverse=True)
    origin_m = grid.positions_m.min(axis=0)
    return {
        "times_s": maps.times_s.round(5).tolist(),
        "time_name": "One time, untested" if maps.test else "One time",
        "origin_mm": (1000 * origin_m).round(3).tolist(),
        "step_mm": 1000 * GRID_STEP_M,
        "cells": _packed((grid.positions_m - origin_m) / GRID_STEP_M, "<i2"),
        "labels": labels.tolist(),
        "cell_labels": _packed(np.where(distances_m <= CORTEX_REACH_M, label_of[nearest], -1), "i1"),
        "vertices": _packed(10_000 * cortex.positions_m, "<i2"),
        "faces": _packed(source_faces(maps.head), "<i4"),
        "levels": _packed(np.array(levels), "i1"),
        "maps": entries,
        "start": int(opening.argmax() if opening.any() else central),
        "regions": [
            {
                "name": region.name,
                "centre_mm": (1000 * region.centre_m).tolist(),
                "radius_mm": 1000 * (region.radius_m or 0),
            }
            for region in regions
        ],
    }


def _packed(array: NDArray[Any], kind: str) -> str:
    return base64.b64encode(np.round(array).astype(kind).tobytes()).decode()
