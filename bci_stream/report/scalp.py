"""Values at electrodes, drawn on a head seen from above with the nose at the top."""

from collections.abc import Collection, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.patches import Circle, Ellipse, Polygon
from numpy.typing import ArrayLike
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree

from bci_stream.electrodes.standard import scalp_positions
from bci_stream.messages import Floats
from bci_stream.report.page import SIGNED_COLOURS, figure_text

R2_LABEL = "signed r²"
LEAST_R2_SCALE = 0.15  # so that noise is not stretched into strong colours
_PIXELS = 120
_REACH = 0.4  # no colour is drawn further than this from an electrode; neighbours of the 10-20 system are 0.5 apart
_INK = "#1c2430"


def r2_limits(*tables: Floats) -> tuple[float, float]:
    largest = max(LEAST_R2_SCALE, *(float(np.abs(table).max()) for table in tables))
    return -largest, largest


def draw_scalp(
    axes: Axes,
    labels: Sequence[str],
    values: ArrayLike,
    *,
    limits: tuple[float, float] | None = None,
    colours: str = SIGNED_COLOURS,
    named: Collection[str] = (),
    title: str = "",
) -> ScalarMappable:
    """Draw one value for each label, and return the colour scale for `figure.colorbar`.

    Without `limits` the scale is symmetric about zero. The electrodes in `named` get a ring and their name.
    Labels with no standard position, and values that are not finite, are left out.
    """
    placed = {
        position: (label, value)
        for label, position, value in zip(labels, scalp_positions(labels), np.asarray(values, float), strict=True)
        if position is not None and np.isfinite(value)
    }
    points = np.array(list(placed), dtype=np.float64).reshape(-1, 2)
    heights = np.array([value for _, value in placed.values()], dtype=np.float64)
    largest = float(np.abs(heights).max(initial=0)) or 1.0
    norm = Normalize(*(limits or (-largest, largest)))
    scale = ScalarMappable(norm, colours)
    radius = max(1.0, float(np.linalg.norm(points, axis=1).max(initial=0)) + 0.05)
    if len(points) >= 6 and np.linalg.svd(points - points.mean(axis=0), compute_uv=False)[1] > 0.2:
        extent = (-radius, radius, -radius, radius)
        surface = _surface(points, heights, radius)
        image = axes.imshow(surface, colours, norm, origin="lower", extent=extent, interpolation="bilinear")
        image.set_clip_path(Circle((0, 0), radius * 0.99, transform=axes.transData))
        axes.scatter(points[:, 0], points[:, 1], s=2, color=_INK, linewidths=0)
    else:  # too few, or all in a row: a surface would be invention
        axes.scatter(points[:, 0], points[:, 1], s=120, c=scale.to_rgba(heights), edgecolors=_INK, linewidths=0.5)
    for position, (label, _) in placed.items():
        if label in named:
            axes.scatter(*position, s=28, facecolors="white", edgecolors=_INK, linewidths=1, zorder=4)
            box = {"boxstyle": "round,pad=0.12", "facecolor": "white", "alpha": 0.8, "linewidth": 0}
            crowded = any(other in named and 0 < y - position[1] < 0.3 for (_, y), (other, _) in placed.items())
            lift = (0, -13 if crowded else 6)
            axes.annotate(
                figure_text(label), position, lift, textcoords="offset points", ha="center", fontsize=8, bbox=box
            )
    draw_head(axes, radius)
    axes.set_title(figure_text(title), fontsize=10)
    return scale


def draw_head(axes: Axes, radius: float = 1.0) -> None:
    """The outline alone, in the coordinates of `scalp_positions`, with room for electrodes out to `radius`."""
    nose = Polygon([(-0.13, 0.99), (0, 1.14), (0.13, 0.99)], closed=False)
    for shape in (Circle((0, 0), 1), nose, Ellipse((-1.045, 0), 0.09, 0.32), Ellipse((1.045, 0), 0.09, 0.32)):
        shape.set(fill=False, edgecolor=_INK, linewidth=1)
        axes.add_patch(shape)
    edge = max(radius + 0.02, 1.17)
    axes.set(xlim=(-edge, edge), ylim=(-edge, edge), aspect="equal")
    axes.set_axis_off()


def _surface(points: Floats, heights: Floats, radius: float) -> Floats:
    ticks = np.linspace(-radius, radius, _PIXELS)
    grid = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    # A thin-plate spline overshoots, and the map must show no value beyond those measured.
    surface = np.clip(RBFInterpolator(points, heights, smoothing=1e-9)(grid), heights.min(), heights.max())
    return np.where(KDTree(points).query(grid)[0] <= _REACH, surface, np.nan).reshape(_PIXELS, _PIXELS)
