"""A FreeSurfer subject folder written from the template's surfaces, a little larger and moved."""

import mne
import nibabel
import numpy as np
from nibabel import freesurfer

from bci_stream.head.catalogue import load_head
from bci_stream.head.geometry import Surface, unit
from bci_stream.head.hemispheres import sphere_faces

SCALE, SHIFT_M = 1.06, np.array([0.004, 0.015, -0.02])
SHELL_VERTICES = 642  # the first vertices of the template's shells make a coarser icosahedron
PARCELS = {
    "hand_motor": "precentral", "hand_sensory": "postcentral", "foot": "paracentral", "lip": "precentral",
    "sma": "superiorfrontal", "cma": "posteriorcingulate", "ba5": "superiorparietal", "ba6": "caudalmiddlefrontal",
    "ba7": "superiorparietal", "ba8": "superiorfrontal", "ba9_46": "rostralmiddlefrontal",
}  # fmt: skip
NAMES = ["unknown", "insula", *sorted(set(PARCELS.values()))]


def to_subject(points_m):
    return points_m * SCALE + SHIFT_M


def write_subject(folder):
    for name in ("surf", "label", "bem", "mri/transforms"):
        (folder / name).mkdir(parents=True)
    head = load_head()
    cortex = head.cortex
    parcels = np.zeros(len(cortex.vertices_m), int)
    parcels[cortex.source_vertices] = NAMES.index("insula")
    for region, members in head.regions.items():
        parcels[cortex.source_vertices[members]] = NAMES.index(PARCELS[region.rpartition("_")[0]])
    for side, first in (("lh", 0), ("rh", cortex.left_count)):
        _write_hemisphere(folder, side, cortex, parcels, first)

    inner, skin = (to_subject(shell.vertices_m[:SHELL_VERTICES]) for shell in (head.interior.inner_skull, head.scalp))
    outer = inner + unit(skin - inner) * np.minimum(np.linalg.norm(skin - inner, axis=1, keepdims=True) / 2, 0.006)
    for name, shell in (("inner_skull", inner), ("outer_skull", outer), ("outer_skin", skin)):
        freesurfer.write_geometry(folder / "bem" / f"{name}.surf", shell * 1000, sphere_faces(skin - inner))
    points = [
        {"kind": 1, "ident": ident, "r": r} for ident, r in zip((2, 1, 3), to_subject(head.fiducials_m), strict=True)
    ]
    mne.io.write_fiducials(folder / "bem" / f"{folder.name}-fiducials.fif", points, "mri", verbose="error")

    image = nibabel.MGHImage(np.zeros((2, 2, 2), np.uint8), None)
    image = nibabel.MGHImage(image.dataobj, image.header.get_vox2ras_tkr())
    nibabel.save(image, folder / "mri" / "orig.mgz")
    rows = "\n".join(" ".join(map(str, row)) for row in np.c_[np.eye(3), -SHIFT_M * 1000] / SCALE)
    text = f"MNI Transform File\n\nTransform_Type = Linear;\nLinear_Transform =\n{rows};\n"
    (folder / "mri" / "transforms" / "talairach.xfm").write_text(text, encoding="utf-8")
    return folder


def _write_hemisphere(folder, side, cortex, parcels, first):
    """Each triangle is cut in four, so that the mesh has to be thinned as a real one does."""
    count = cortex.left_count
    faces = cortex.faces[(cortex.faces[:, 0] >= first) & (cortex.faces[:, 0] < first + count)] - first
    pairs = np.sort(np.stack([faces, np.roll(faces, -1, axis=1)], axis=2).reshape(-1, 2), axis=1)
    edges, index = np.unique(pairs, axis=0, return_inverse=True)
    (a, b, c), (ab, bc, ca) = faces.T, index.reshape(-1, 3).T + count
    faces = np.hstack([[a, ab, ca], [b, bc, ab], [c, ca, bc], [ab, bc, ca]]).T
    parents = first + np.vstack([np.repeat(np.arange(count), 2).reshape(-1, 2), edges])
    middle = Surface(to_subject(cortex.vertices_m[parents].mean(axis=1)), faces)
    inflated = cortex.inflated_m[parents].mean(axis=1)
    surfaces = {
        "white": middle.vertices_m - 0.001 * middle.normals,
        "pial": middle.vertices_m + 0.001 * middle.normals,
        "inflated": inflated,
        "sphere": 0.1 * unit((inflated - inflated.mean(axis=0)) / inflated.std(axis=0)),
    }
    for name, vertices_m in surfaces.items():
        freesurfer.write_geometry(folder / "surf" / f"{side}.{name}", vertices_m * 1000, faces)
    freesurfer.write_morph_data(folder / "surf" / f"{side}.sulc", cortex.sulcal_depth[parents].mean(axis=1))
    colours = np.array([[20 * number + 5, 80, 160, 0] for number in range(len(NAMES))])
    freesurfer.write_annot(folder / "label" / f"{side}.aparc.annot", parcels[parents[:, 0]], colours, NAMES)
