"""sLORETA maps of a selection, on the cortex and on a grid through the brain."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Final

import numpy as np
from scipy.spatial import KDTree

from bci_stream.errors import BciStreamError
from bci_stream.filters.design import FilterDesign
from bci_stream.head.model import HeadModel
from bci_stream.mapping.selection import Selection
from bci_stream.mapping.sources.frames import Frames
from bci_stream.mapping.sources.sloreta import sloreta_operator, source_power
from bci_stream.messages import Floats

GRID_STEP_M: Final = 0.005
COLUMNS: Final = ("space", "x", "y", "z", "power", "change")

_AREA_REACH_M: Final = 0.010


@dataclass(frozen=True)
class SourceMap:
    """`values` are shaped (frames, sources). They and their `mean` over time are power, or with a baseline its change
    as a share of that baseline. A plain difference would be ruled by the eyes and muscles, whose power is greatest.
    """

    positions_m: Floats
    values: Floats
    mean: Floats
    baseline: Floats | None

    def numbers(self, value: float, source: int) -> dict[str, float | None]:
        if self.baseline is None:
            return {"power": float(value), "change": None}
        return {"power": float(self.baseline[source] * (1 + value)), "change": float(value)}


@dataclass(frozen=True)
class SourceMaps:
    head: HeadModel
    frames: Frames
    cortex: SourceMap
    grid: SourceMap

    def place(self, source_map: SourceMap, source: int) -> dict[str, Any]:
        """`area` is the anatomical region of the nearest cortex, if it has one."""
        position = source_map.positions_m[source]
        distances = np.linalg.norm(self.head.sources_m - position, axis=1)
        areas = (name for name, members in self.head.regions.items() if distances.argmin() in members)
        return {
            "position_m": position.round(5).tolist(),
            "area": next(areas, None) if distances.min() <= _AREA_REACH_M else None,
            **source_map.numbers(source_map.mean[source], source),
        }

    def document(self, selection: Selection, kind: str = "sources") -> dict[str, Any]:
        document = selection.document(kind)
        document.update(head=self.head.name, times_s=self.frames.times_s.round(5).tolist())
        if self.head.interior is None:
            document["notes"].append("This head has sources on the cortex only, so the grid repeats the nearest.")
        for space, source_map in (("cortex", self.cortex), ("grid", self.grid)):
            strongest = np.abs(source_map.values).argmax(axis=1)
            document[space] = {
                "sources": len(source_map.mean),
                "strongest": self.place(source_map, int(np.abs(source_map.mean).argmax())),
                "maximum": self.place(source_map, int(source_map.mean.argmax())),
                "minimum": self.place(source_map, int(source_map.mean.argmin())),
                "strongest_over_time": [
                    {
                        "position_m": source_map.positions_m[source].round(5).tolist(),
                        **source_map.numbers(frame[source], source),
                    }
                    for frame, source in zip(source_map.values, strongest, strict=True)
                ],
            }
        return document

    def table_rows(self) -> Iterator[list[object]]:
        for space, source_map in (("cortex", self.cortex), ("grid", self.grid)):
            for source, position in enumerate(source_map.positions_m.tolist()):
                yield [space, *position, *source_map.numbers(source_map.mean[source], source).values()]


def map_sources(frames: Frames, design: FilterDesign, labels: Sequence[str]) -> SourceMaps:
    """Dipoles point anywhere if the head allows it: held normal to the cortex, one source shows as several peaks."""
    head = design.head
    regularization = design.choose_regularization(labels, np.tensordot(frames.weights, frames.products, 1))
    if head.interior is not None:
        electrodes_m = design.placement.positions_of(labels)
        cortex, grid = (
            source_map(frames, points, head.free_lead_field(points, electrodes_m), regularization)
            for points in (head.sources_m, head.interior.grid_m(GRID_STEP_M))
        )
        return SourceMaps(head, frames, cortex, grid)
    cortex = source_map(frames, head.sources_m, design.lead_field(labels)[:, :, None], regularization)
    points = np.unique(np.round(head.sources_m / GRID_STEP_M), axis=0) * GRID_STEP_M
    nearest = np.asarray(KDTree(head.sources_m).query(points)[1])
    resting = None if cortex.baseline is None else cortex.baseline[nearest]
    return SourceMaps(head, frames, cortex, SourceMap(points, cortex.values[:, nearest], cortex.mean[nearest], resting))


def source_map(frames: Frames, positions_m: Floats, lead_field: Floats, regularization: float) -> SourceMap:
    operator = sloreta_operator(lead_field, regularization)
    if frames.baseline is None:
        values, resting = source_power(operator, frames.products), None
    else:
        both = source_power(operator, np.concatenate([frames.baseline[None], frames.products]))
        if not both[0].max() > 1e-12 * both.max():
            raise BciStreamError("The baseline holds no signal to compare with. Choose another, or none.")
        resting = np.maximum(both[0], 1e-12 * both.max())
        values = both[1:] / resting - 1
    return SourceMap(positions_m, values, frames.weights @ values, resting)
