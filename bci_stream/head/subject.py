"""A head model from the subject's own anatomy."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np

from bci_stream.electrodes.labels import plain_label
from bci_stream.errors import BciStreamError, listing
from bci_stream.head import freesurfer
from bci_stream.head.atlas import anatomical_regions
from bci_stream.head.bem import Conductor, build_head
from bci_stream.head.hemispheres import Hemisphere, thin_cortex
from bci_stream.head.model import Cortex, HeadModel
from bci_stream.messages import Floats, Indices

logger = logging.getLogger(__name__)


def head_from_subject(
    folder: Path, region_files: Sequence[Path] = (), progress: Callable[[float], None] = lambda share: None
) -> HeadModel:
    """The fine lead field of a FreeSurfer subject with BEM surfaces. `region_files` replace the paper's regions."""
    sides = _read_sides(folder)
    shells = freesurfer.read_shells(folder)
    kept = (sides[0].even_vertices(), sides[1].even_vertices())
    cortex, _ = thin_cortex(*sides, kept)
    to_template = freesurfer.template_transform(folder, cortex.vertices_m[cortex.source_vertices])
    if region_files:
        regions = _named_regions(region_files, cortex, kept, [len(side.sphere) for side in sides])
    else:
        regions = _paper_regions(folder, sides, cortex, kept, to_template)
    fiducials_m = freesurfer.read_fiducials(folder, to_template)
    progress(0.05)
    conductor = Conductor(shells)
    progress(0.8)
    name = folder.resolve().name
    return build_head(name, conductor, cortex, regions, fiducials_m, lambda share: progress(0.8 + 0.2 * share))


def head_from_forward(path: Path, region_files: Sequence[Path] = (), folder: Path | None = None) -> HeadModel:
    """A head for the electrodes of an MNE forward solution. With the subject's `folder` it has the paper's regions."""
    forward = _read_forward(path)
    spaces = forward["src"]
    to_mri = np.linalg.inv(forward["mri_head_t"]["trans"])
    from_spaces = np.eye(4) if spaces[0]["coord_frame"] == mne.io.constants.FIFF.FIFFV_COORD_MRI else to_mri
    meshes = [np.zeros((0, 3), np.intp) if space["use_tris"] is None else space["use_tris"] for space in spaces]
    kept = [np.union1d(space["vertno"], mesh).astype(np.intp) for space, mesh in zip(spaces, meshes, strict=True)]
    counts = [int(space["np"]) for space in spaces]
    sides = None if folder is None else _read_sides(folder)
    if sides and [len(side.sphere) for side in sides] != counts:
        raise BciStreamError(f"{path} was not computed on the cortex in {folder}. Give the folder of its own subject.")

    def renumbered(parts: Sequence[Indices]) -> Indices:
        return np.concatenate([np.searchsorted(kept[0], parts[0]), np.searchsorted(kept[1], parts[1]) + len(kept[0])])

    def gathered(parts: Sequence[Floats]) -> Floats:
        return np.concatenate([part[vertices] for part, vertices in zip(parts, kept, strict=True)])

    vertices_m = freesurfer.transformed(gathered([space["rr"] for space in spaces]), from_spaces)
    cortex = Cortex(
        vertices_m,
        renumbered(meshes),
        gathered([side.inflated_m for side in sides]) if sides else vertices_m,
        gathered([side.sulcal_depth for side in sides]) if sides else np.zeros(len(vertices_m)),
        len(kept[0]),
        renumbered([space["vertno"] for space in spaces]),
        forward["source_nn"] @ from_spaces[:3, :3].T,
    )
    regions: dict[str, Indices] = {}
    if region_files:
        regions = _named_regions(region_files, cortex, kept, counts)
    elif folder and sides:
        to_template = freesurfer.template_transform(folder, vertices_m[cortex.source_vertices])
        regions = _paper_regions(folder, sides, cortex, kept, to_template)
    else:
        logger.warning("The head has no regions. Add --anatomy or --region, or use it with a regions file.")
    channels = forward["info"]["chs"]
    labels = tuple(plain_label(channel["ch_name"]) for channel in channels)
    if len(set(labels)) < len(labels):
        repeated = sorted({label for label in labels if labels.count(label) > 1})
        raise BciStreamError(f"{path} has {listing(repeated)} under two names. Compute it with each electrode once.")
    electrodes_m = freesurfer.transformed(np.array([channel["loc"][:3] for channel in channels]), to_mri)
    field = forward["sol"]["data"].astype(np.float32)
    return HeadModel(path.stem, cortex, regions, electrodes_m, field - field.mean(axis=0), node_labels=labels)


def _read_forward(path: Path) -> Any:
    with freesurfer.reading(path, "a FreeSurfer subject folder, or an MNE forward solution (-fwd.fif)"):
        forward = mne.read_forward_solution(path, verbose="error")
        if forward["src"].kind != "surface":
            raise BciStreamError(
                f"{path} has a {forward['src'].kind} source space; G_ROI needs dipoles normal to the cortex. Compute "
                "it on a source space from mne.setup_source_space."
            )
        if not len(mne.pick_types(forward["info"], eeg=True, exclude=())):
            raise BciStreamError(f"{path} has no EEG channels. Compute the forward solution with eeg=True.")
        with mne.use_log_level("error"):
            forward = mne.pick_types_forward(forward, meg=False, eeg=True)
            return mne.convert_forward_solution(forward, surf_ori=True, force_fixed=True)


def _read_sides(folder: Path) -> tuple[Hemisphere, Hemisphere]:
    if not (folder / "surf").is_dir():
        inside = sorted(path.parent.name for path in folder.glob("*/surf"))
        advice = f"Name one of the subjects in it: {listing(inside)}." if inside else "Run recon-all first."
        raise BciStreamError(f"{folder} is not a FreeSurfer subject folder: it has no folder surf. {advice}")
    return freesurfer.read_hemisphere(folder, "lh"), freesurfer.read_hemisphere(folder, "rh")


def _paper_regions(
    folder: Path, sides: Sequence[Hemisphere], cortex: Cortex, kept: Sequence[Indices], to_template: Floats
) -> dict[str, Indices]:
    parcels = [side.parcels[vertices] for side, vertices in zip(sides, kept, strict=True) if side.parcels is not None]
    if len(parcels) < 2:
        raise BciStreamError(
            f"{folder} lacks label/lh.aparc.annot or label/rh.aparc.annot, from which the regions are made. Finish "
            "recon-all, or give your own regions with --region."
        )
    sources = cortex.source_vertices
    template_m = freesurfer.transformed(cortex.vertices_m[sources], to_template)
    return anatomical_regions(np.concatenate(parcels)[sources], template_m, sources < cortex.left_count)


def _named_regions(
    paths: Sequence[Path], cortex: Cortex, kept: Sequence[Indices], counts: Sequence[int]
) -> dict[str, Indices]:
    """`kept` holds each side's FreeSurfer vertex numbers for the cortex's vertices."""
    numbers = np.concatenate(kept)[cortex.source_vertices]
    is_left = cortex.source_vertices < cortex.left_count
    found = freesurfer.read_regions(paths, dict(zip(freesurfer.SIDES, counts, strict=True)))
    regions = {
        name: np.flatnonzero(np.isin(numbers, vertices) & (is_left == (side == "lh")))
        for name, (side, vertices) in found.items()
    }
    empty = [name for name, members in regions.items() if not len(members)]
    if len(empty) == len(regions):
        raise BciStreamError(f"No dipole lies in any region of {listing(map(str, paths))}. Use larger regions.")
    if empty:
        logger.warning("No dipole lies in %s, so they are left out.", listing(empty))
    return {name: members for name, members in regions.items() if len(members)}
