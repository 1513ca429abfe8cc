"""FreeSurfer's fine surfaces, thinned to a cortex of a few thousand dipoles."""

from dataclasses import dataclass
from typing import Final

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import ConvexHull, KDTree

from bci_stream.head.atlas import NOT_CORTEX
from bci_stream.head.geometry import Surface, unit
from bci_stream.head.model import Cortex
from bci_stream.messages import Floats, Indices

VERTEX_COUNT: Final = 2562  # in each hemisphere, about 6 mm apart


@dataclass(frozen=True, eq=False)
class Hemisphere:
    """Every array has a row for each vertex of `middle`."""

    middle: Surface
    sphere: Floats
    inflated_m: Floats
    sulcal_depth: Floats
    parcels: NDArray[np.str_] | None  # Desikan-Killiany labels

    def even_vertices(self) -> Indices:
        """Vertices spread evenly over the hemisphere's sphere."""
        if len(self.sphere) <= VERTEX_COUNT:
            return np.arange(len(self.sphere))
        turns = np.arange(VERTEX_COUNT)
        height = 1 - (2 * turns + 1) / VERTEX_COUNT
        around = np.sqrt(1 - height**2) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * turns)
        directions = np.stack([around.real, around.imag, height], axis=1)
        return np.unique(KDTree(unit(self.sphere)).query(directions)[1])


def sphere_faces(directions: Floats) -> Indices:
    """The triangles between points on a sphere, facing outward."""
    faces = ConvexHull(unit(directions)).simplices.astype(np.intp)
    return np.where(np.linalg.det(directions[faces])[:, None] > 0, faces, faces[:, ::-1])


def thin_cortex(left: Hemisphere, right: Hemisphere, kept: tuple[Indices, Indices]) -> tuple[Cortex, NDArray[np.str_]]:
    """The cortex on the kept vertices, with no dipoles on the medial wall, and the parcel of each dipole."""
    sides = list(zip((left, right), kept, strict=True))
    parcels = np.concatenate([np.full(len(k), "cortex") if h.parcels is None else h.parcels[k] for h, k in sides])
    sources = np.flatnonzero(~np.isin(np.char.lower(parcels), NOT_CORTEX))
    left_count = len(kept[0])
    cortex = Cortex(
        np.concatenate([h.middle.vertices_m[k] for h, k in sides]),
        np.concatenate([_faces(left, kept[0]), _faces(right, kept[1]) + left_count]),
        np.concatenate([h.inflated_m[k] for h, k in sides]),
        np.concatenate([h.sulcal_depth[k] for h, k in sides]),
        left_count,
        sources,
        np.concatenate([_patch_normals(h, k) for h, k in sides])[sources],
    )
    return cortex, parcels[sources]


def _faces(hemisphere: Hemisphere, kept: Indices) -> Indices:
    return hemisphere.middle.faces if len(kept) == len(hemisphere.sphere) else sphere_faces(hemisphere.sphere[kept])


def _patch_normals(hemisphere: Hemisphere, kept: Indices) -> Floats:
    """A dipole stands for the cortex around it, so it takes that patch's mean normal."""
    distance, owner = map(np.asarray, KDTree(hemisphere.sphere[kept]).query(hemisphere.sphere, k=2))
    clearly_owned = distance[:, 0] < 0.9 * distance[:, 1]  # ties would tilt each patch to an arbitrary side
    sums = np.zeros((len(kept), 3))
    np.add.at(sums, owner[clearly_owned, 0], hemisphere.middle.normals[clearly_owned])
    return unit(sums)
