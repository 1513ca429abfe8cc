"""Values on the inflated cortex, for each source or for each region."""

from collections.abc import Mapping, Sequence
from typing import Final, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import TriMesh
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation
from numpy.typing import ArrayLike

from bci_stream.head.geometry import Surface
from bci_stream.head.model import Cortex, HeadModel
from bci_stream.messages import Floats, Indices
from bci_stream.report.page import SIGNED_COLOURS, figure_text, new_figure

View = Literal["left", "left medial", "top", "right medial", "right"]
VIEWS: Final[tuple[View, ...]] = ("left", "left medial", "top", "right medial", "right")
# The directions of the picture's right and up, in the head's coordinates.
FROM_ABOVE: Final = np.array([[1.0, 0, 0], [0, 1, 0]])
FROM_LEFT: Final = np.array([[0.0, -1, 0], [0, 0, 1]])
FROM_RIGHT: Final = np.array([[0.0, 1, 0], [0, 0, 1]])
_CAMERAS: Final = dict(zip(VIEWS, (FROM_LEFT, FROM_RIGHT, FROM_ABOVE, FROM_LEFT, FROM_RIGHT), strict=True))
TITLES: Final = dict(zip(VIEWS, ("Left", "Left, medial", "From above", "Right, medial", "Right"), strict=True))


def region_values(head: HeadModel, values: Mapping[str, float], regions: Mapping[str, Indices] | None = None) -> Floats:
    """One value for each source, NaN outside the named regions. `regions`, if given, replace the head's own."""
    spread = np.full(len(head.sources_m), np.nan)
    for name, members in (head.regions if regions is None else regions).items():
        if name in values:
            spread[members] = values[name]
    return spread


def cortex_figure(
    head: HeadModel,
    values: ArrayLike,
    *,
    label: str = "",
    limits: tuple[float, float] | None = None,
    colours: str = SIGNED_COLOURS,
    views: Sequence[View] = VIEWS,
) -> Figure:
    """A row of views across the page, with a colour bar that bears `label` if anything is coloured."""
    figure = new_figure(min(10.0, 2.2 * len(views) + 1), 2.3)
    for axes, view in zip(figure.subplots(1, len(views), squeeze=False)[0], views, strict=True):
        scale = draw_cortex(axes, head, values, view=view, limits=limits, colours=colours, title=TITLES[view])
    if np.isfinite(values).any():
        figure.colorbar(scale, ax=figure.axes, label=figure_text(label), shrink=0.75, pad=0.015)
    return figure


def draw_cortex(
    axes: Axes,
    head: HeadModel,
    values: ArrayLike,
    *,
    view: View = "top",
    limits: tuple[float, float] | None = None,
    colours: str = SIGNED_COLOURS,
    title: str = "",
) -> ScalarMappable:
    """Draw one value for each source, and return the colour scale. NaN leaves the cortex grey.

    Without `limits` the scale is symmetric about zero.
    """
    numbers = np.asarray(values, np.float64)
    known = np.isfinite(numbers)
    largest = float(np.abs(numbers[known]).max(initial=0)) or 1.0
    scale = ScalarMappable(Normalize(*(limits or (-largest, largest))), colours)
    paint = np.full((len(numbers), 3), np.nan)
    paint[known] = scale.to_rgba(numbers[known])[:, :3]
    paint_cortex(axes, head.cortex, paint, view)
    axes.set_title(figure_text(title), fontsize=10)
    return scale


def paint_cortex(axes: Axes, cortex: Cortex, source_colours: Floats, view: View, hide: bool = True) -> Floats:
    """`source_colours` are red, green and blue for each source, or NaN for none.

    Returns each source's place in the picture: NaN if it is out of sight, unless `hide` is off.
    """
    grey = 0.76 - 0.07 * np.tanh(3 * cortex.sulcal_depth / (cortex.sulcal_depth.std() or 1))
    colours = np.repeat(grey[:, None], 3, axis=1)
    known = np.isfinite(source_colours).all(axis=1)
    colours[cortex.source_vertices[known]] = source_colours[known]
    points, split = cortex.inflated_m.copy(), cortex.left_count
    points[:split, 0] -= points[:split, 0].max(initial=-1) + 0.001  # FreeSurfer centres each inflated hemisphere
    points[split:, 0] -= points[split:, 0].min(initial=1) - 0.001
    on_left = cortex.faces[:, 0] < split
    faces = cortex.faces if view == "top" else cortex.faces[on_left == view.startswith("left")]
    surface, camera = Surface(points, faces), _CAMERAS[view]
    draw_surface(axes, surface, colours, camera)
    places: Floats = points @ camera.T
    if hide:
        places[surface.normals @ np.cross(*camera) < 0.3] = np.nan
    return places[cortex.source_vertices]


def draw_surface(axes: Axes, surface: Surface, colours: Floats, camera: Floats) -> None:
    """A mesh lit from the viewer, with a colour for each vertex."""
    towards = np.cross(*camera)
    flat, facing = surface.vertices_m @ camera.T, surface.normals @ towards
    faces = surface.faces[facing[surface.faces].max(axis=1) > 0]
    faces = faces[np.argsort((surface.vertices_m @ towards)[faces].sum(axis=1))]
    lit = np.clip(colours * (0.7 + 0.3 * np.clip(facing, 0, 1) ** 0.7)[:, None], 0, 1)
    if len(faces):
        axes.add_collection(TriMesh(Triangulation(flat[:, 0], flat[:, 1], faces), facecolors=lit), autolim=False)
        flat = flat[faces.ravel()]
    else:  # a forward solution need not keep its mesh
        axes.scatter(flat[:, 0], flat[:, 1], s=6, c=colours, linewidths=0)
    (left, bottom), (right, top) = flat.min(axis=0) - 0.004, flat.max(axis=0) + 0.004
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    axes.set_axis_off()
