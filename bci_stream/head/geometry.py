"""Triangle meshes, and interpolation between points on them. NumPy alone, since the live path uses this."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bci_stream.messages import Floats, Indices

_CANDIDATE_FACES = 24
_POINTS_AT_ONCE = 64


def unit(vectors: Floats) -> Floats:
    lengths: Floats = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.maximum(lengths, 1e-300)


def distances(points: Floats, others: Floats) -> Floats:
    """Shaped (points, others)."""
    squared = np.zeros((len(points), len(others)))
    for axis in range(points.shape[1]):
        squared += np.subtract.outer(points[:, axis], others[:, axis]) ** 2
    return np.sqrt(squared)


def nearest(points: Floats, others: Floats) -> Indices:
    """For each point, the index of the nearest of the others."""
    found = np.empty(len(points), np.intp)
    for start in range(0, len(points), _POINTS_AT_ONCE):
        part = slice(start, start + _POINTS_AT_ONCE)
        found[part] = distances(points[part], others).argmin(axis=1)
    return found


def spread_out(points: Floats, count: int) -> Indices:
    """Indices of `count` points, each as far as possible from those before it."""
    chosen: list[int] = []
    gap = np.full(len(points), np.inf)
    for _ in range(min(count, len(points))):
        chosen.append(int(gap.argmax()))
        gap = np.minimum(gap, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return np.array(chosen, np.intp)


@dataclass(frozen=True, eq=False)
class Surface:
    """A mesh whose faces run anticlockwise when seen from outside."""

    vertices_m: Floats
    faces: Indices

    @cached_property
    def normals(self) -> Floats:
        """Outward, one for each vertex."""
        a, b, c = self.vertices_m[self.faces.T]
        sums = np.zeros_like(self.vertices_m)
        for corner in self.faces.T:
            np.add.at(sums, corner, np.cross(b - a, c - a))
        return unit(sums)

    @cached_property
    def _face_centres(self) -> Floats:
        return np.asfortranarray(self.vertices_m[self.faces].mean(axis=1))

    def closest_points(self, points_m: Floats) -> Floats:
        """Each point, moved the shortest way onto the surface."""
        centres, count = self._face_centres, min(_CANDIDATE_FACES, len(self.faces))
        moved = np.empty((len(points_m), 3))
        for start in range(0, len(points_m), _POINTS_AT_ONCE):
            part = slice(start, start + _POINTS_AT_ONCE)
            candidates = np.sort(np.argpartition(distances(points_m[part], centres), count - 1, axis=1)[:, :count])
            moved[part] = _closest_on_triangles(points_m[part], self.vertices_m[self.faces[candidates]])
        return moved

    def depths_m(self, points_m: Floats) -> Floats:
        """About how far inside a smooth, closed surface each point lies. Negative outside."""
        index = nearest(points_m, self.vertices_m)
        depths: Floats = ((self.vertices_m[index] - points_m) * self.normals[index]).sum(axis=1)
        return depths


def _closest_on_triangles(points: Floats, corners: Floats) -> Floats:
    """`corners` are shaped (points, triangles, 3 corners, 3)."""
    edges = np.roll(corners, -1, axis=2) - corners
    offsets = points[:, None, None] - corners
    along = (offsets * edges).sum(axis=3) / np.maximum((edges**2).sum(axis=3), 1e-300)
    on_edges = corners + np.clip(along, 0, 1)[..., None] * edges
    normals = unit(np.cross(edges[:, :, 0], edges[:, :, 1]))
    above_face = ((np.cross(edges, offsets) * normals[:, :, None]).sum(axis=3) > 0).all(axis=2, keepdims=True)
    on_planes = points[:, None] - (offsets[:, :, 0] * normals).sum(axis=2, keepdims=True) * normals
    candidates = np.hstack([on_edges.reshape(len(points), -1, 3), np.where(above_face, on_planes, corners[:, :, 0])])
    closest: Floats = candidates[
        np.arange(len(points)), ((candidates - points[:, None]) ** 2).sum(axis=2).argmin(axis=1)
    ]
    return closest


class CubicInterpolation:
    """Cubic radial basis functions with a linear trend, between values known at `nodes`."""

    def __init__(self, nodes: Floats) -> None:
        self._centre, self._size = nodes.mean(axis=0), float(nodes.std())
        self._nodes = (nodes - self._centre) / self._size
        basis = self._basis(nodes)
        trend = basis[:, len(nodes) :].T
        system = np.vstack([basis, np.hstack([trend, np.zeros((len(trend), len(trend)))])])
        self._solution = np.linalg.inv(system)[:, : len(nodes)]

    def _basis(self, points: Floats) -> Floats:
        scaled = (points - self._centre) / self._size
        return np.hstack([distances(scaled, self._nodes) ** 3, np.ones((len(points), 1)), scaled])

    def weights(self, points: Floats) -> Floats:
        """Shaped (points, nodes). Row by row, so that a point's weights do not depend on the other points."""
        return np.array([row @ self._solution for row in self._basis(points)]).reshape(len(points), len(self._nodes))
