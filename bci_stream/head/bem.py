"""The three-shell boundary-element model, solved by MNE. Only building a head needs this."""

import tempfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Final

import mne
import numpy as np

from bci_stream.errors import BciStreamError
from bci_stream.head.geometry import Surface, spread_out, unit
from bci_stream.head.model import Cortex, HeadModel, Interior, charge_fields, grid_inside
from bci_stream.messages import Floats, Indices

SHELLS: Final = ("inner_skull", "outer_skull", "outer_skin")
CONDUCTIVITIES_S_PER_M: Final = (0.225, 0.015, 0.225)
_CAP_NODES: Final = 760
_UNDERSIDE_NODES: Final = 40
_CHARGES: Final = 600
_ICOSAHEDRAL_COUNTS: Final = (10242, 40962, 163842)
_MOST_VERTICES: Final = 4000  # three such shells already take 6 GB
_CHARGE_HEIGHT_M: Final = 0.018


class Conductor:
    """Solving three shells of 2562 vertices takes a minute or two and 2.5 GB."""

    def __init__(self, shells: Mapping[str, Surface]) -> None:
        counts = [len(shells[name].vertices_m) for name in SHELLS]
        thinned = all(count in _ICOSAHEDRAL_COUNTS for count in counts)
        if not thinned and max(counts) > _MOST_VERTICES:
            raise BciStreamError(
                f"The BEM surfaces have {counts} vertices; expected subdivided icosahedra, as `mne watershed_bem` "
                f"makes, or at most {_MOST_VERTICES} each. Thin them with mne.decimate_surface."
            )
        with tempfile.TemporaryDirectory() as folder:
            bem_folder = Path(folder, "subject", "bem")
            bem_folder.mkdir(parents=True)
            for name in SHELLS:
                surface = shells[name]
                mne.write_surface(
                    bem_folder / f"{name}.surf", surface.vertices_m * 1000, surface.faces, verbose="error"
                )
            try:
                model = mne.make_bem_model("subject", 4 if thinned else None, CONDUCTIVITIES_S_PER_M, folder, "error")
            except (RuntimeError, ValueError) as error:
                raise BciStreamError(
                    f"The BEM surfaces cannot be used: {error}. Each must be closed and lie inside the next. "
                    "Check them with mne.viz.plot_bem, and repair or remake them."
                ) from error
        self._solution: Any = mne.make_bem_solution(model, verbose="error")
        self.scalp, _, self.inner_skull = (Surface(shell["rr"], shell["tris"].astype(np.intp)) for shell in model)

    def lead_field(self, points_m: Floats, electrodes_m: Floats) -> tuple[Floats, Indices]:
        """The field, shaped (electrodes, points, 3), of the points that lie inside the skull, and their indices."""
        names = [f"E{number}" for number in range(len(electrodes_m))]
        info = mne.create_info(names, 1000.0, "eeg")
        # Calling MRI positions "head" stops MNE from moving them, so the identity is the right transform.
        montage = mne.channels.make_dig_montage(dict(zip(names, electrodes_m, strict=True)), coord_frame="head")
        info.set_montage(montage, verbose="error")
        upward = np.tile([0.0, 0.0, 1.0], (len(points_m), 1))
        space = mne.setup_volume_source_space(pos={"rr": points_m, "nn": upward}, verbose="error")
        identity = mne.transforms.Transform("head", "mri")
        forward = mne.make_forward_solution(info, identity, space, self._solution, meg=False, verbose="error")
        return forward["sol"]["data"].reshape(len(names), -1, 3).astype(np.float64), forward["src"][0]["vertno"]


def build_head(
    name: str,
    conductor: Conductor,
    cortex: Cortex,
    regions: Mapping[str, Indices],
    fiducials_m: Floats,
    progress: Callable[[float], None] = lambda share: None,
) -> HeadModel:
    """The fine lead field. Sources outside the inner skull are dropped."""
    nodes_m = _choose_nodes(conductor.scalp.vertices_m, fiducials_m)
    sources_m = cortex.vertices_m[cortex.source_vertices]
    outside = float(np.mean(conductor.inner_skull.depths_m(sources_m) < 0))
    if outside > 0.1:
        raise BciStreamError(
            f"{outside:.0%} of the cortex lies outside the inner skull. Check that the BEM surfaces belong to this "
            "subject and are in FreeSurfer's surface coordinates."
        )
    free, inside = conductor.lead_field(sources_m, nodes_m)
    progress(0.5)
    field = np.einsum("nsk,sk->ns", free - free.mean(axis=0), cortex.normals[inside])
    cortex = replace(cortex, source_vertices=cortex.source_vertices[inside], normals=cortex.normals[inside])
    kept = {region: np.flatnonzero(np.isin(inside, members)) for region, members in regions.items()}
    return HeadModel(
        name,
        cortex,
        {region: members for region, members in kept.items() if len(members)},
        nodes_m,
        field.astype(np.float32),
        conductor.scalp,
        fiducials_m,
        _fit_interior(conductor, nodes_m),
    )


def _choose_nodes(scalp_m: Floats, fiducials_m: Floats) -> Floats:
    """Densely where a cap reaches, and a few underneath so that nothing is ever extrapolated."""
    nasion, left, right = fiducials_m
    covered = (scalp_m - nasion) @ unit(np.cross(right - left, nasion - left)) > -0.015
    parts = ((scalp_m[covered], _CAP_NODES), (scalp_m[~covered], _UNDERSIDE_NODES))
    return np.concatenate([points[spread_out(points, count)] for points, count in parts])


def _fit_interior(conductor: Conductor, nodes_m: Floats) -> Interior:
    skull = conductor.inner_skull
    raised = skull.vertices_m + _CHARGE_HEIGHT_M * unit(skull.vertices_m - skull.vertices_m.mean(axis=0))
    charges_m = raised[spread_out(raised, _CHARGES)]
    grid_m = grid_inside(skull, 0.007, 0.003)
    shell_m = grid_m[skull.depths_m(grid_m) < 0.016]  # a harmonic function is fixed by its outskirts
    free, inside = conductor.lead_field(shell_m, nodes_m)
    basis = charge_fields(charges_m, shell_m[inside]).reshape(len(charges_m), -1)
    gram = basis @ basis.T
    gram += 1e-8 * gram.diagonal().mean() * np.eye(len(gram))
    weights = np.linalg.solve(gram, basis @ (free - free.mean(axis=0)).reshape(len(nodes_m), -1).T).T
    return Interior(skull, charges_m, weights)
