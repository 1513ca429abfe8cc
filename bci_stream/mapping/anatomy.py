"""Anatomical names and MNI coordinates for places in any head.

The names are those of the Desikan-Killiany atlas on the template, whose own coordinates are MNI305. Another head is
first laid over the template by an affine fit of its cortex, so its names can be off by a gyrus.
"""

from functools import cache
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from bci_stream.electrodes.standard import sphere_positions, standard_labels, template_positions
from bci_stream.head.head_file import TEMPLATE_PATH, template_head
from bci_stream.head.model import HeadModel
from bci_stream.head.sphere import HEAD_RADIUS_M
from bci_stream.messages import Floats, Indices
from bci_stream.storage.archive import Archive, write_archive

PARCELS_PATH: Final = TEMPLATE_PATH.with_name("parcels.npz")
PARCEL_NAMES: Final = {
    "bankssts": "superior temporal sulcus",
    "caudalanteriorcingulate": "caudal anterior cingulate",
    "caudalmiddlefrontal": "caudal middle frontal gyrus",
    "cuneus": "cuneus",
    "entorhinal": "entorhinal cortex",
    "frontalpole": "frontal pole",
    "fusiform": "fusiform gyrus",
    "inferiorparietal": "inferior parietal cortex",
    "inferiortemporal": "inferior temporal gyrus",
    "insula": "insula",
    "isthmuscingulate": "isthmus of the cingulate",
    "lateraloccipital": "lateral occipital cortex",
    "lateralorbitofrontal": "lateral orbitofrontal cortex",
    "lingual": "lingual gyrus",
    "medialorbitofrontal": "medial orbitofrontal cortex",
    "middletemporal": "middle temporal gyrus",
    "paracentral": "paracentral lobule",
    "parahippocampal": "parahippocampal gyrus",
    "parsopercularis": "pars opercularis",
    "parsorbitalis": "pars orbitalis",
    "parstriangularis": "pars triangularis",
    "pericalcarine": "pericalcarine cortex",
    "postcentral": "postcentral gyrus",
    "posteriorcingulate": "posterior cingulate",
    "precentral": "precentral gyrus",
    "precuneus": "precuneus",
    "rostralanteriorcingulate": "rostral anterior cingulate",
    "rostralmiddlefrontal": "rostral middle frontal gyrus",
    "superiorfrontal": "superior frontal gyrus",
    "superiorparietal": "superior parietal lobule",
    "superiortemporal": "superior temporal gyrus",
    "supramarginal": "supramarginal gyrus",
    "temporalpole": "temporal pole",
    "transversetemporal": "transverse temporal gyrus",
}
CORTEX_REACH_M: Final = 0.010  # a place further from the cortex is only near it

_FAR_M: Final = 0.035
_KIND: Final = "parcel list"
_VERSION: Final = 1
_FIT_STEPS: Final = 60
_FIT_POINTS: Final = 2500


def save_parcels(parcels: NDArray[np.str_], notice: str) -> None:
    write_archive(PARCELS_PATH, _KIND, _VERSION, {"parcels": parcels, "notice": notice})


@cache
def _template_names() -> NDArray[np.str_]:
    archive = Archive(PARCELS_PATH, _KIND, _VERSION, "Install bci-stream again.")
    return np.array([PARCEL_NAMES[parcel] for parcel in archive.names("parcels", len(template_head().sources_m))])


def is_left(head: HeadModel) -> NDArray[np.bool_]:
    """For each source."""
    return head.cortex.source_vertices < head.cortex.left_count


def source_faces(head: HeadModel) -> Indices:
    """The triangles of the cortex whose corners are all sources, in the sources' numbers."""
    source_of = np.full(len(head.cortex.vertices_m), -1)
    source_of[head.cortex.source_vertices] = np.arange(len(head.sources_m))
    faces = source_of[head.cortex.faces]
    return np.asarray(faces[(faces >= 0).all(axis=1)])


class Anatomy:
    """`labels` has a name, such as "left precentral gyrus", for each of the head's sources."""

    def __init__(self, head: HeadModel) -> None:
        template = template_head()
        self.head = head
        self.is_template = np.array_equal(head.sources_m, template.sources_m)
        self._to_mni = np.eye(4, 3) if self.is_template else _fit_cortex(head.sources_m, template.sources_m)
        self._tree = KDTree(head.sources_m)
        self._hemispheres = np.where(is_left(head), "left", "right")
        twins = _nearest_on_same_side(self.mni_m(head.sources_m), is_left(head), template.sources_m, is_left(template))
        self.labels = self._hemispheres + " " + _template_names()[twins]

    def mni_m(self, positions_m: Floats) -> Floats:
        return _moved(positions_m, self._to_mni)

    def nearest(self, positions_m: Floats) -> tuple[Floats, Indices]:
        """The distance to the nearest source on the cortex, and that source."""
        distances_m, sources = self._tree.query(positions_m)
        return np.asarray(distances_m), np.asarray(sources)

    def names(self, positions_m: Floats) -> list[dict[str, Any]]:
        distances_m, sources = self.nearest(positions_m)
        labels = np.where(distances_m <= CORTEX_REACH_M, "", "near the ") + self.labels[sources]
        labels = np.where(distances_m <= _FAR_M, labels, "far from the cortex")
        columns = (
            labels.tolist(),
            self._hemispheres[sources].tolist(),
            (1000 * self.mni_m(positions_m)).round(1).tolist(),
        )
        return [dict(zip(("label", "hemisphere", "mni_mm"), row, strict=True)) for row in zip(*columns, strict=True)]

    def name(self, position_m: Floats) -> dict[str, Any]:
        return self.names(position_m[None])[0]

    def sources_under_template(self) -> Indices:
        """For each of the template's sources, the one of this head that lies nearest to it."""
        template, own_m = template_head(), self.mni_m(self.head.sources_m)
        return _nearest_on_same_side(template.sources_m, is_left(template), own_m, is_left(self.head))


def name_in_sphere(position_m: Floats) -> dict[str, Any]:
    """For a dipole in the spherical head, which is stretched until its electrodes meet the template's."""
    anatomy, to_template = _sphere_over_template()
    return anatomy.name(_moved(position_m, to_template))


@cache
def _sphere_over_template() -> tuple[Anatomy, Floats]:
    labels = standard_labels()
    return Anatomy(template_head()), _affine(HEAD_RADIUS_M * sphere_positions(labels), template_positions(labels))


def _nearest_on_same_side(
    points_m: Floats, points_left: NDArray[np.bool_], others_m: Floats, others_left: NDArray[np.bool_]
) -> Indices:
    """The side is a fourth coordinate, a metre wide, so that no match crosses between the hemispheres."""
    return np.asarray(KDTree(np.c_[others_m, others_left]).query(np.c_[points_m, points_left])[1])


def _moved(points_m: Floats, affine: Floats) -> Floats:
    return np.asarray(points_m @ affine[:3] + affine[3])


def _affine(points_m: Floats, targets_m: Floats) -> Floats:
    """The least-squares map, shaped (4, 3): a matrix, and then a shift."""
    return np.asarray(np.linalg.lstsq(np.c_[points_m, np.ones(len(points_m))], targets_m)[0], np.float64)


def _fit_cortex(own_m: Floats, template_m: Floats) -> Floats:
    """Iterated closest points, paired both ways so that the cortex cannot shrink into the other."""
    own_m = own_m[:: 1 + len(own_m) // (2 * _FIT_POINTS)]
    affine = _first_guess(own_m, template_m)
    template = KDTree(template_m)
    for _ in range(_FIT_STEPS):
        moved_m = _moved(own_m, affine)
        forward, backward = template.query(moved_m)[1], KDTree(moved_m).query(template_m)[1]
        affine = _affine(np.vstack([own_m, own_m[backward]]), np.vstack([template_m[forward], template_m]))
    return affine


def _first_guess(own_m: Floats, template_m: Floats) -> Floats:
    """Match the centres, the sizes and the pitch, which is what differs most between heads in a scanner."""

    def pitch(points_m: Floats) -> float:
        (yy, yz), (_, zz) = np.cov(points_m[:, 1:].T)
        return float(np.arctan2(2 * yz, yy - zz) / 2)

    turn = pitch(template_m) - pitch(own_m)
    rotation = np.array([[1, 0, 0], [0, np.cos(turn), np.sin(turn)], [0, -np.sin(turn), np.cos(turn)]])
    matrix = rotation * template_m.std(axis=0) / np.maximum((own_m @ rotation).std(axis=0), 1e-6)
    return np.vstack([matrix, template_m.mean(axis=0) - own_m.mean(axis=0) @ matrix])
