"""sLORETA for one head and cap, on the cortex and on a grid through the brain."""

from collections.abc import Sequence
from functools import cached_property
from typing import Final

import numpy as np

from bci_stream.filters.design import FilterDesign
from bci_stream.head.catalogue import load_head
from bci_stream.mapping.sources.sloreta import sloreta_operator
from bci_stream.messages import Floats

GRID_STEP_M: Final = 0.005

_PROBES: Final = 300
_CAP_ERROR_M: Final = 0.005


class Imager:
    """Dipoles point anywhere if the head allows it: held normal to the cortex, one source shows as several peaks."""

    def __init__(self, design: FilterDesign, labels: Sequence[str], regularization: float) -> None:
        self.design, self.labels, self.regularization = design, tuple(labels), regularization
        self.head = design.head

    @cached_property
    def cortex(self) -> Floats:
        if self.head.interior is None:
            return sloreta_operator(self.design.lead_field(self.labels)[:, :, None], self.regularization)
        return self.at(self.head.sources_m)

    @cached_property
    def grid_m(self) -> Floats:
        if self.head.interior is None:
            return np.asarray(np.unique(np.round(self.head.sources_m / GRID_STEP_M), axis=0) * GRID_STEP_M)
        return self.head.interior.grid_m(GRID_STEP_M)

    @cached_property
    def grid(self) -> Floats | None:
        """None on a head that has sources on the cortex only."""
        return None if self.head.interior is None else self.at(self.grid_m)

    def at(self, points_m: Floats) -> Floats:
        electrodes_m = self.design.placement.positions_of(self.labels)
        return sloreta_operator(self.head.free_lead_field(points_m, electrodes_m), self.regularization)

    @cached_property
    def position_errors_m(self) -> Floats | None:
        """How far from single sources their peaks lie, when the head and the cap are not quite as they are modelled.

        The template and the spheres stand in for each other's true head: they differ in shape, and five times in the
        skull's conductivity. A subject's own head stands for itself. Standard positions are off by 5 mm along each
        axis, as a whole and one by one. None if that leaves nothing to simulate.
        """
        head, random = self.head, np.random.default_rng(0)
        sources = random.choice(len(head.sources_m), min(_PROBES, len(head.sources_m)), replace=False)
        stand_in = {"template": "sphere", "sphere": "template"}.get(str(self.design.settings.head))
        if head.scalp is None or (self.design.settings.electrodes and not stand_in):
            return None
        truth = load_head(stand_in) if stand_in else head
        errors_m = []
        for probes in np.array_split(sources, 10):  # each with a cap of its own
            electrodes_m = self.design.placement.positions_of(self.labels)
            if self.design.settings.electrodes is None:
                slip_m, scatter_m = (random.normal(0, _CAP_ERROR_M, shape) for shape in (3, electrodes_m.shape))
                electrodes_m = electrodes_m + slip_m + scatter_m
            patterns = truth.lead_field_at(electrodes_m)[:, probes]
            power = ((self.cortex @ (patterns - patterns.mean(axis=0))) ** 2).sum(axis=1)
            errors_m.append(np.linalg.norm(head.sources_m[power.argmax(axis=0)] - head.sources_m[probes], axis=1))
        return np.concatenate(errors_m)
