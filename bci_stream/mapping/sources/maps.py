"""sLORETA maps of a person or a group, on the cortex and on a grid through the brain."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Final

import numpy as np
from scipy.spatial import KDTree

from bci_stream.errors import BciStreamError
from bci_stream.filters.design import FilterDesign
from bci_stream.head.model import HeadModel
from bci_stream.mapping.anatomy import CORTEX_REACH_M, Anatomy
from bci_stream.mapping.group import Group
from bci_stream.mapping.selection import Selection
from bci_stream.mapping.sources.clusters import ClusterTest
from bci_stream.mapping.sources.frames import MOST_FRAMES, Frames, gather_frames
from bci_stream.mapping.sources.imaging import Imager
from bci_stream.mapping.sources.observations import Observations, observe_trials
from bci_stream.mapping.sources.sloreta import source_power
from bci_stream.messages import Floats

COLUMNS: Final = ("space", "x", "y", "z", "power", "change", "label", "mni_x", "mni_y", "mni_z", "t", "cluster")

_FLOOR: Final = 1e-12  # a share of the greatest power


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

    def logarithms(self) -> Floats:
        """Of the power in each frame, its mean, and then the baseline's if there is one."""
        power = np.vstack([self.values, self.mean])
        if self.baseline is not None:
            power = np.vstack([(1 + power) * self.baseline, self.baseline])
        return np.asarray(np.log(np.maximum(power, _FLOOR * power.max() + 1e-300)))

    def from_logarithms(self, logarithms: Floats) -> "SourceMap":
        power = np.exp(logarithms)
        if self.baseline is None:
            return replace(self, values=power[:-1], mean=power[-1])
        return replace(self, values=power[:-2] / power[-1] - 1, mean=power[-2] / power[-1] - 1, baseline=power[-1])


@dataclass(frozen=True)
class SourceMaps:
    """`weights` are the frames' shares of the samples. `observations` are there for a contrast that can be tested."""

    anatomy: Anatomy
    times_s: Floats
    weights: Floats
    cortex: SourceMap
    grid: SourceMap
    errors_m: Floats | None
    observations: Observations | None
    test: ClusterTest | None = None

    @property
    def head(self) -> HeadModel:
        return self.anatomy.head

    def place(self, source_map: SourceMap, source: int, value: float | None = None) -> dict[str, Any]:
        """`area` is the filter's region at the nearest cortex, if it has one there."""
        position = source_map.positions_m[source]
        distance_m, nearest = self.anatomy.nearest(position)
        areas = (name for name, members in self.head.regions.items() if nearest in members)
        return {
            "position_m": position.round(5).tolist(),
            **self.anatomy.name(position),
            "area": next(areas, None) if distance_m <= CORTEX_REACH_M else None,
            **source_map.numbers(source_map.mean[source] if value is None else value, source),
        }

    def document(self, group: Group, kind: str = "sources") -> dict[str, Any]:
        document = group.document(kind)
        document.update(head=self.head.name, times_s=self.times_s.round(5).tolist(), position_error_mm=None)
        if self.errors_m is not None:
            median, most = np.percentile(1000 * self.errors_m, (50, 95)).round(1).tolist()
            document["position_error_mm"] = {"median": median, "percentile_95": most}
        document.update(test=None, clusters=[])
        if self.test and self.cortex.baseline is not None:
            document |= self.test.document(self.anatomy, self.cortex.baseline)
        document["notes"] += self._notes()
        for space, source_map in (("cortex", self.cortex), ("grid", self.grid)):
            strongest = np.abs(source_map.values).argmax(axis=1)
            document[space] = {
                "sources": len(source_map.mean),
                "strongest": self.place(source_map, int(np.abs(source_map.mean).argmax())),
                "maximum": self.place(source_map, int(source_map.mean.argmax())),
                "minimum": self.place(source_map, int(source_map.mean.argmin())),
                "strongest_over_time": [
                    self.place(source_map, source, frame[source])
                    for frame, source in zip(source_map.values, strongest, strict=True)
                ],
            }
        return document

    def _notes(self) -> Iterator[str]:
        if self.head.interior is None:
            yield "This head has sources on the cortex only, so the grid repeats the nearest."
        if not self.anatomy.is_template:
            yield "Names and MNI coordinates come from fitting this cortex to the template's, and can be a gyrus off."
        yield from self.observations.notes if self.observations else ()

    def table_rows(self) -> Iterator[list[object]]:
        for space, source_map in (("cortex", self.cortex), ("grid", self.grid)):
            numbers = self.test.numbers() if self.test and space == "cortex" else None
            for source, name in enumerate(self.anatomy.names(source_map.positions_m)):
                tested = [self.test.t[source], numbers[source]] if self.test and numbers is not None else [None, None]
                values = source_map.numbers(source_map.mean[source], source).values()
                yield [space, *source_map.positions_m[source], *values, name["label"], *name["mni_mm"], *tested]


@dataclass(frozen=True)
class _Person:
    imager: Imager
    frames: Frames
    cortex: SourceMap
    grid: SourceMap
    trials: Observations | None


def map_sources(group: Group, designs: Mapping[str, FilterDesign], evoked: bool = False) -> SourceMaps:
    """Each person has a design, and all have one head. A group's map is the geometric mean of its people's."""
    imagers: list[Imager] = []  # only the last, since they are large and most groups need just one
    most_frames = 1 if group.is_several and not group.first.contrast.events else MOST_FRAMES

    def map_person(person: str, selection: Selection) -> _Person:
        frames, design = gather_frames(selection, evoked, most_frames), designs[person]
        covariance = np.tensordot(frames.weights, frames.products, 1)
        wanted = design, selection.labels, design.choose_regularization(selection.labels, covariance)
        if not any((imager.design, imager.labels, imager.regularization) == wanted for imager in imagers):
            imagers[:] = [Imager(*wanted)]
        trials = observe_trials(selection, imagers[0].cortex) if frames.baseline is not None else None
        if group.is_several and trials and not min(trials.counts):
            raise BciStreamError("No trial has both a usable epoch and a usable baseline.")
        return _Person(imagers[0], frames, *_maps_of(frames, imagers[0]), trials)

    sums, differences, sparsest = [np.zeros(1), np.zeros(1)], [], None
    for person in group.each(map_person, group.first.has_baseline and not evoked):
        if sparsest is None or len(person.imager.labels) < len(sparsest.labels):
            sparsest = person.imager
        if group.is_several:
            sums = [sums[0] + person.cortex.logarithms(), sums[1] + person.grid.logarithms()]
            differences += [person.trials.difference()] if person.trials else []
    assert sparsest
    cortex, grid, observations = person.cortex, person.grid, person.trials
    if group.is_several:
        cortex, grid = (
            cortex.from_logarithms(sums[0] / len(group.people)),
            grid.from_logarithms(sums[1] / len(group.people)),
        )
        observations = Observations("people", np.array(differences)) if differences else None
    frames = person.frames
    return SourceMaps(
        Anatomy(sparsest.head), frames.times_s, frames.weights, cortex, grid, sparsest.position_errors_m, observations
    )


def _maps_of(frames: Frames, imager: Imager) -> tuple[SourceMap, SourceMap]:
    cortex = source_map(frames, imager.head.sources_m, imager.cortex)
    if imager.grid is not None:
        return cortex, source_map(frames, imager.grid_m, imager.grid)
    nearest = np.asarray(KDTree(cortex.positions_m).query(imager.grid_m)[1])
    resting = None if cortex.baseline is None else cortex.baseline[nearest]
    return cortex, SourceMap(imager.grid_m, cortex.values[:, nearest], cortex.mean[nearest], resting)


def source_map(frames: Frames, positions_m: Floats, operator: Floats) -> SourceMap:
    if frames.baseline is None:
        values, resting = source_power(operator, frames.products), None
    else:
        both = source_power(operator, np.concatenate([frames.baseline[None], frames.products]))
        if not both[0].max() > _FLOOR * both.max():
            raise BciStreamError("The baseline holds no signal to compare with. Choose another, or none.")
        resting = np.maximum(both[0], _FLOOR * both.max())
        values = both[1:] / resting - 1
    return SourceMap(positions_m, values, frames.weights @ values, resting)
