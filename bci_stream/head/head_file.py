"""A head model as one NumPy archive."""

from functools import cache
from pathlib import Path
from typing import Any, Final

import numpy as np

from bci_stream.head.geometry import Surface
from bci_stream.head.model import Cortex, HeadModel, Interior
from bci_stream.storage.archive import Archive, write_archive

FORMAT_VERSION: Final = 1
TEMPLATE_PATH: Final = Path(__file__).parent / "template" / "fsaverage.npz"
_KIND: Final = "head model"


def save_head(head: HeadModel, path: Path, notice: str = "") -> None:
    """`notice` is a licence or credit that must travel with the file."""
    cortex = head.cortex
    peaks = np.maximum(np.abs(head.field).max(axis=0), np.finfo(np.float32).tiny)
    arrays: dict[str, Any] = {
        "name": head.name,
        "notice": notice,
        "cortex_m": cortex.vertices_m.astype(np.float32),
        "cortex_faces": cortex.faces.astype(np.int32),
        "inflated_m": cortex.inflated_m.astype(np.float32),
        "sulcal_depth": cortex.sulcal_depth.astype(np.float16),
        "left_count": cortex.left_count,
        "source_vertices": cortex.source_vertices.astype(np.int32),
        "normals": cortex.normals.astype(np.float32),
        "region_names": np.array(list(head.regions), str),
        "region_members": np.array([np.isin(np.arange(len(peaks)), members) for members in head.regions.values()]),
        "nodes_m": head.nodes_m,
        "node_labels": np.array(head.node_labels, str),
        "field": (head.field / peaks).astype(np.float16),  # three digits are finer than the interpolation
        "field_peaks": peaks,
    }
    if not head.regions:
        arrays["region_members"] = np.zeros((0, len(peaks)), bool)
    if head.scalp is not None:
        arrays |= _mesh("scalp", head.scalp) | {"fiducials_m": head.fiducials_m}
    if head.interior is not None:
        arrays |= _mesh("inner_skull", head.interior.inner_skull)
        arrays |= {"charges_m": head.interior.charges_m, "charge_weights": head.interior.weights.astype(np.float32)}
    write_archive(path, _KIND, FORMAT_VERSION, arrays)


def _mesh(key: str, surface: Surface) -> dict[str, Any]:
    return {f"{key}_m": surface.vertices_m.astype(np.float32), f"{key}_faces": surface.faces.astype(np.int32)}


def read_head(path: Path) -> HeadModel:
    remedy = "A head is `template`, `sphere`, or a file that `bci-stream head build` makes from a subject's anatomy."
    archive = Archive(path, _KIND, FORMAT_VERSION, remedy)
    mesh = _read_mesh(archive, "cortex")
    count = len(mesh.vertices_m)
    source_vertices = archive.indices("source_vertices", None, below=count)
    sources = len(source_vertices)
    cortex = Cortex(
        mesh.vertices_m,
        mesh.faces,
        archive.floats("inflated_m", count, 3),
        archive.floats("sulcal_depth", count),
        int(archive.indices("left_count", below=count + 1)),
        source_vertices,
        archive.floats("normals", sources, 3),
    )
    names = archive.names("region_names")
    members = archive.array("region_members", (len(names), sources), "b")
    if not sources or not members.any(axis=1).all():
        raise archive.error("it has a region or a cortex without sources")
    nodes_m = archive.floats("nodes_m", None, 3)
    field = archive.array("field", (len(nodes_m), sources), "f").astype(np.float32)
    field *= archive.array("field_peaks", (sources,), "f")
    scalp = _read_mesh(archive, "scalp") if "scalp_m" in archive else None
    interior = None
    if "charges_m" in archive:
        charges_m = archive.floats("charges_m", None, 3)
        weights = archive.floats("charge_weights", len(nodes_m), len(charges_m))
        interior = Interior(_read_mesh(archive, "inner_skull"), charges_m, weights)
    return HeadModel(
        archive.text("name"),
        cortex,
        {name: np.flatnonzero(row) for name, row in zip(names, members, strict=True)},
        nodes_m,
        field,
        scalp,
        archive.floats("fiducials_m", 3, 3) if scalp else None,
        interior,
        archive.names("node_labels", 0 if scalp else len(nodes_m)),
    )


@cache
def template_head() -> HeadModel:
    return read_head(TEMPLATE_PATH)


def _read_mesh(archive: Archive, key: str) -> Surface:
    vertices_m = archive.floats(f"{key}_m", None, 3)
    return Surface(vertices_m, archive.indices(f"{key}_faces", None, 3, below=len(vertices_m)))
