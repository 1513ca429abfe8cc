"""What a head needs from a FreeSurfer subject folder."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Final

import mne
import numpy as np
from nibabel import freesurfer
from numpy.typing import NDArray

from bci_stream.electrodes.standard import template_fiducials
from bci_stream.errors import BciStreamError
from bci_stream.head.atlas import NOT_CORTEX
from bci_stream.head.bem import SHELLS
from bci_stream.head.catalogue import load_head
from bci_stream.head.geometry import Surface
from bci_stream.head.hemispheres import Hemisphere
from bci_stream.messages import Floats, Indices

SIDES: Final = {"lh": "left", "rh": "right"}

logger = logging.getLogger(__name__)


@contextmanager
def reading(path: Path, expected: str) -> Iterator[None]:
    """Neither nibabel nor MNE has one error for a file that it cannot read."""
    if not path.is_file():
        raise BciStreamError(f"There is no file {path}; expected {expected}.")
    try:
        yield
    except BciStreamError:
        raise
    except Exception as error:
        raise BciStreamError(f"Cannot read {path} ({error}); expected {expected}. Make or copy it again.") from error


def _read_surface(path: Path, expected: str = "a surface from FreeSurfer's recon-all") -> Surface:
    with reading(path, expected):
        vertices_mm, faces = freesurfer.read_geometry(path)
        if not np.isfinite(vertices_mm).all() or not 0 <= faces.min() <= faces.max() < len(vertices_mm):
            raise ValueError("its mesh is damaged")
    return Surface(vertices_mm / 1000, faces.astype(np.intp))


def _first_present(*paths: Path) -> Path:
    return next((path for path in paths if path.is_file()), paths[0])


def read_hemisphere(folder: Path, side: str) -> Hemisphere:
    surf = folder / "surf"
    white = _read_surface(surf / f"{side}.white")
    pial = _read_surface(_first_present(surf / f"{side}.pial", surf / f"{side}.pial.T1"))
    sphere = _read_surface(surf / f"{side}.sphere")
    inflated = _read_surface(surf / f"{side}.inflated") if (surf / f"{side}.inflated").is_file() else white
    depth = np.zeros(len(white.vertices_m))
    if (path := surf / f"{side}.sulc").is_file():
        with reading(path, "FreeSurfer's sulcal depth"):
            depth = freesurfer.read_morph_data(path).astype(np.float64)
    path = folder / "label" / f"{side}.aparc.annot"
    parcels = _read_annotation(path) if path.is_file() else None
    counts = {len(surface.vertices_m) for surface in (white, pial, sphere, inflated)} | {len(depth)}
    if len(counts if parcels is None else counts | {len(parcels)}) > 1:
        raise BciStreamError(
            f"The {side} surfaces and labels of {folder} differ in their number of vertices. Expected all of them "
            "from one run of recon-all."
        )
    middle = Surface((white.vertices_m + pial.vertices_m) / 2, white.faces)
    return Hemisphere(middle, sphere.vertices_m, inflated.vertices_m, depth, parcels)


def read_shells(folder: Path) -> dict[str, Surface]:
    bem = folder / "bem"
    expected = "the three BEM surfaces, which `mne watershed_bem` or `mne flash_bem` makes"
    places = {  # the plain names are links, which a copy to Windows often loses
        name: (bem / f"{name}.surf", bem / "flash" / f"{name}.surf", *sorted(bem.glob(f"watershed/*_{name}_surface")))
        for name in SHELLS
    }
    return {name: _read_surface(_first_present(*paths), expected) for name, paths in places.items()}


def template_transform(folder: Path, sources_m: Floats) -> Floats:
    """The 4 x 4 transform from the subject's MRI coordinates to the template's."""
    talairach = folder / "mri" / "transforms" / "talairach.xfm"
    if talairach.is_file() and any((folder / "mri" / name).is_file() for name in ("orig.mgz", "T1.mgz")):
        with reading(talairach, "FreeSurfer's transform to MNI coordinates"):
            whole = folder.absolute()
            return np.asarray(mne.read_talxfm(whole.name, whole.parent, verbose="error")["trans"])
    logger.warning(
        "%s lacks mri/transforms/talairach.xfm or mri/orig.mgz, so it is matched to the template by the extent of its "
        "cortex. Check the regions with `bci-stream head show --report`.", folder,
    )  # fmt: skip
    own, wanted = (np.quantile(points, [0.02, 0.98], axis=0) for points in (sources_m, load_head().sources_m))
    transform = np.diag([*((wanted[1] - wanted[0]) / (own[1] - own[0])), 1.0])
    transform[:3, 3] = wanted[0] - transform[:3, :3] @ own[0]
    return transform


def transformed(points: Floats, transform: Floats) -> Floats:
    return points @ transform[:3, :3].T + transform[:3, 3]


def read_fiducials(folder: Path, to_template: Floats) -> Floats:
    """The nasion and the left and right preauricular points, as marked in `mne coreg`, or else estimated."""
    path = _first_present(
        folder / "bem" / f"{folder.absolute().name}-fiducials.fif", *folder.glob("bem/*fiducials.fif")
    )
    if not path.is_file():
        logger.warning(
            "There is no %s, so the fiducials are estimated. Mark them with `mne coreg` for a better fit.", path
        )
        return transformed(template_fiducials(), np.asarray(np.linalg.inv(to_template), np.float64))
    with reading(path, "the three fiducials in MRI coordinates, as `mne coreg` saves them"):
        points, frame = mne.io.read_fiducials(path, verbose="error")
        fiff = mne.io.constants.FIFF
        if frame != fiff.FIFFV_COORD_MRI:
            raise ValueError("they are in another coordinate frame")
        by_kind = {point["ident"]: point["r"] for point in points}
        kinds = (fiff.FIFFV_POINT_NASION, fiff.FIFFV_POINT_LPA, fiff.FIFFV_POINT_RPA)
        return np.array([by_kind[kind] for kind in kinds], np.float64)


def _read_annotation(path: Path) -> NDArray[np.str_]:
    """Each vertex's label, empty where it has none."""
    with reading(path, "a FreeSurfer annotation"):
        indices, _, names = freesurfer.read_annot(path)
        return np.asarray(np.array([*(name.decode(errors="replace") for name in names), ""])[indices])


def read_regions(paths: Sequence[Path], counts: dict[str, int]) -> dict[str, tuple[str, Indices]]:
    """The side and vertices of each region in .label and .annot files. `counts` are the vertices of each side."""
    regions: dict[str, tuple[str, Indices]] = {}
    for path in paths:
        side = next((s for s in SIDES if path.name.startswith(f"{s}.") or path.stem.endswith((f"-{s}", f".{s}"))), None)
        if side is None or path.suffix not in (".label", ".annot"):
            raise BciStreamError(
                f"Cannot take regions from {path}. Expected a FreeSurfer label or annotation with its hemisphere in "
                "the name, such as lh.BA4a.label, hand-rh.label or lh.aparc.annot."
            )
        if path.suffix == ".annot":
            parcels = _read_annotation(path)
            found = {str(name): np.flatnonzero(parcels == name) for name in np.unique(parcels)}
            fits = len(parcels) == counts[side]
        else:
            with reading(path, "a FreeSurfer label"):
                vertices = np.atleast_1d(freesurfer.read_label(path)).astype(np.intp)
            found = {path.stem.removeprefix(f"{side}.").removesuffix(f"-{side}").removesuffix(f".{side}"): vertices}
            fits = bool(((vertices >= 0) & (vertices < counts[side])).all())
        if not fits:
            raise BciStreamError(
                f"{path} does not fit this cortex, whose {SIDES[side]} side has {counts[side]} vertices. Use labels "
                "made for this subject, or morph them to it."
            )
        for name, vertices in found.items():
            if f"{name}_{SIDES[side]}" in regions:
                raise BciStreamError(f"{path} repeats the region {name}_{SIDES[side]}. Give each region once.")
            if name.lower() not in NOT_CORTEX:
                regions[f"{name}_{SIDES[side]}"] = (side, vertices)
    return regions
