"""A head: where its sources are, and what each of them produces anywhere on the scalp.

Positions are FreeSurfer's MRI coordinates in metres: x right, y to the nose, z up. Lead fields are in volts per
ampere-metre against an arbitrary reference, so subtract the mean over electrodes before use.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Final

import numpy as np
from numpy.typing import NDArray

from bci_stream.errors import BciStreamError
from bci_stream.head.geometry import CubicInterpolation, Surface, distances
from bci_stream.messages import Floats, Indices

_POINTS_AT_ONCE: Final = 512


@dataclass(frozen=True, eq=False)
class Cortex:
    """Both hemispheres as one mesh, the left first. Only `source_vertices` carry a dipole."""

    vertices_m: Floats  # halfway between the white and pial surfaces
    faces: Indices
    inflated_m: Floats  # the same vertices, for drawing
    sulcal_depth: Floats  # positive in a sulcus, for drawing
    left_count: int
    source_vertices: Indices
    normals: Floats  # one for each source


@dataclass(frozen=True, eq=False)
class Interior:
    """The lead field of any dipole in the brain.

    By reciprocity it is the gradient of a potential that is harmonic inside the skull, so a few hundred point
    charges outside the skull can stand for it. `weights` is shaped (nodes, charges).
    """

    inner_skull: Surface
    charges_m: Floats
    weights: Floats

    def grid_m(self, spacing_m: float = 0.005, margin_m: float = 0.005) -> Floats:
        """The points at whole multiples of the spacing that lie at least `margin_m` inside the skull."""
        return grid_inside(self.inner_skull, spacing_m, margin_m)


def grid_inside(surface: Surface, spacing_m: float, margin_m: float) -> Floats:
    low, high = surface.vertices_m.min(axis=0) / spacing_m, surface.vertices_m.max(axis=0) / spacing_m
    ticks = [np.arange(np.ceil(start), stop) * spacing_m for start, stop in zip(low, high, strict=True)]
    points: Floats = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).reshape(-1, 3)
    return points[surface.depths_m(points) >= margin_m]


def charge_fields(charges_m: Floats, points_m: Floats) -> Floats:
    """The gradient of 1 / distance, shaped (charges, points, 3)."""
    return (charges_m[:, None] - points_m) / distances(charges_m, points_m)[..., None] ** 3


@dataclass(frozen=True, eq=False)
class HeadModel:
    """`field`, shaped (nodes, sources), holds the lead field at `nodes_m`, for dipoles normal to the cortex.

    The nodes cover the scalp finely, and electrodes are interpolated between them. A head taken from an MNE forward
    solution has no scalp: its nodes are that solution's electrodes, named in `node_labels`.
    """

    name: str
    cortex: Cortex
    regions: dict[str, Indices]  # indices of sources
    nodes_m: Floats
    field: NDArray[np.float32]
    scalp: Surface | None = None
    fiducials_m: Floats | None = None  # nasion, left and right preauricular points
    interior: Interior | None = None
    node_labels: tuple[str, ...] = ()

    @cached_property
    def sources_m(self) -> Floats:
        return self.cortex.vertices_m[self.cortex.source_vertices]

    @cached_property
    def _interpolation(self) -> CubicInterpolation:
        return CubicInterpolation(self.nodes_m)

    def lead_field_at(self, electrodes_m: Floats) -> Floats:
        """Shaped (electrodes, sources), for any positions. Each is first moved onto the scalp."""
        rows = np.empty((len(electrodes_m), self.field.shape[1]))
        for row, weights in zip(rows, self._node_weights(electrodes_m).astype(np.float32), strict=True):
            row[:] = weights @ self.field
        return rows

    def free_lead_field(self, points_m: Floats, electrodes_m: Floats) -> Floats:
        """Shaped (electrodes, points, 3), for dipoles along x, y and z at any points inside the skull."""
        if self.interior is None:
            raise BciStreamError(
                f"The head {self.name} has sources on the cortex only. Use the template, or a head built from a "
                "FreeSurfer subject folder."
            )
        weights = self._node_weights(electrodes_m) @ self.interior.weights
        field = np.empty((len(electrodes_m), len(points_m), 3))
        for start in range(0, len(points_m), _POINTS_AT_ONCE):
            part = slice(start, start + _POINTS_AT_ONCE)
            field[:, part] = np.tensordot(weights, charge_fields(self.interior.charges_m, points_m[part]), 1)
        return field

    def _node_weights(self, electrodes_m: Floats) -> Floats:
        if self.scalp is None:
            raise BciStreamError(
                f"The head {self.name} comes from a forward solution, so its electrodes cannot be moved. Build the "
                "head from the FreeSurfer subject folder to use other positions."
            )
        return self._interpolation.weights(self.scalp.closest_points(electrodes_m))
