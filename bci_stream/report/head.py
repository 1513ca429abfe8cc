"""The report of `head show`: the electrodes on the head, the regions, and what each region's filter hears."""

from collections.abc import Sequence
from typing import Final

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from bci_stream.filters.description import describe, headline, output_table
from bci_stream.filters.design import FilterDesign
from bci_stream.filters.resolution import cross_talk, sensitivity
from bci_stream.head.geometry import Surface
from bci_stream.messages import Floats, Indices, SpatialFilter
from bci_stream.report import cortex
from bci_stream.report.page import COLOURS, SIGNED_COLOURS, Page, figure_text, new_figure
from bci_stream.report.scalp import draw_head

# Paul Tol's muted and vibrant schemes, which stay distinct with colour blindness. Numbers back them up.
_REGION_COLOURS: Final = (
    "#cc3311", "#0077bb", "#ddcc77", "#117733", "#882255", "#88ccee", "#332288", "#ee7733", "#44aa99", "#aa4499",
    "#999933", "#cc6677",
)  # fmt: skip
_SKIN: Final = (0.95, 0.93, 0.9)
_INK: Final = "#1c2430"
_PER_ROW: Final = 4
_MOST_DRAWN: Final = 72
_MOST_NAMED: Final = 100
_DOUBTFUL_GAP_MM: Final = 12


def head_report(design: FilterDesign, built: SpatialFilter) -> Page:
    """For a G_ROI design and a filter that it built."""
    description = describe(design, built)
    page = Page("Head model and G_ROI", headline(description))
    registration = description["registration"]
    if design.placement.method in ("fiducials", "names") and registration:
        fits = registration["mean_scalp_distance_mm"] <= _DOUBTFUL_GAP_MM
        verdict = "The measured electrodes fit this head." if fits else "The measured electrodes fit this head poorly."
        page.verdict(verdict, design.placement.summary(), "good" if fits else "bad")
    elif design.placement.method == "forward":
        page.verdict("The electrodes and the lead field are those of the forward solution.")
    else:
        page.verdict("The electrode positions are assumed, not measured.", design.placement.summary())

    page.section("Electrodes")
    caption = "The electrodes as they are used."
    if design.head.scalp is not None:
        caption += " A line leads to where the registration put each one before it was moved onto the scalp."
        caption += " Triangles are the fiducials. The model's scalp has no face or neck."
    page.figure(_electrode_figure(design, built.columns), caption)

    page.section("Regions")
    page.figure(_region_figure(design), "The regions on the inflated cortex. Darker grey marks the sulci.")
    page.table(*output_table(description))

    field = design.lead_field(built.columns)
    page.section(
        "Cross-talk",
        "No filter hears its own region alone. Deep and mesial regions are heard less well than the cortex above "
        "them, and the left and right mesial regions can hardly be told apart. The table above gives the loudest "
        "other region, as a multiple of the region's own.",
    )
    page.figure(
        _cross_talk_figure(cross_talk(built.matrix, field, design.regions), built.rows),
        "Each filter's RMS response to the dipoles of each region, as a share of the largest in its row.",
    )

    page.section(
        "Each region's filter",
        "On the left of each pair are the weights of the electrodes. On the right is the filter's response to a dipole "
        "at each point of the cortex, from above; its sign alternates because the walls of a sulcus face each other.",
    )
    responses, shown = sensitivity(built.matrix, field), range(min(len(built.rows), _MOST_DRAWN))
    for start in shown[:: 6 * _PER_ROW]:
        page.figure(
            _filter_figure(design, built, responses, shown[start : start + 6 * _PER_ROW]),
            "Weights and responses, each as a share of its own largest value. A cross marks the region's centre.",
        )
    if len(built.rows) > len(shown):
        page.text(f"Only the first {len(shown)} of {len(built.rows)} regions are drawn.")
    return page


def _electrode_figure(design: FilterDesign, labels: Sequence[str]) -> Figure:
    head, figure = design.head, new_figure(10, 3.9)
    placed_m, fitted_m = design.placement.positions_of(labels), design.placement.fitted_of(labels)
    surface = head.scalp or Surface(head.cortex.vertices_m, head.cortex.faces)
    outward = placed_m - surface.vertices_m.mean(axis=0)
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    views = (
        ("Left side, facing left", cortex.FROM_LEFT),
        ("From above, facing up", cortex.FROM_ABOVE),
        ("Right side, facing right", cortex.FROM_RIGHT),
    )
    for axes, (title, camera) in zip(figure.subplots(1, 3), views, strict=True):
        cortex.draw_surface(axes, surface, np.tile(_SKIN, (len(surface.vertices_m), 1)), camera)
        towards = np.cross(*camera)
        facing = outward @ towards
        for index in np.flatnonzero(facing > 0).tolist():
            axes.plot(*(np.array([placed_m[index], fitted_m[index]]) @ camera.T).T, color=COLOURS[1], linewidth=1)
            if facing[index] > 0.5 and len(labels) <= _MOST_NAMED:
                name, place = figure_text(labels[index]), tuple(placed_m[index] @ camera.T)
                axes.annotate(name, place, (0, 3), textcoords="offset points", ha="center", fontsize=6, color=_INK)
        axes.scatter(*(placed_m[facing > 0] @ camera.T).T, s=12, color=COLOURS[0], zorder=3, linewidths=0)
        if head.fiducials_m is not None:
            axes.scatter(*(head.fiducials_m @ camera.T).T, s=30, marker="^", color=_INK, zorder=3, linewidths=0)
        extent = np.vstack([surface.vertices_m, fitted_m]) @ camera.T
        (left, bottom), (right, top) = extent.min(axis=0) - 0.005, extent.max(axis=0) + 0.005
        axes.set(xlim=(left, right), ylim=(bottom, top), anchor="N")
        axes.set_title(title, fontsize=10)
    return figure


def _region_figure(design: FilterDesign) -> Figure:
    head = design.head
    areas: dict[str, list[Indices]] = {}
    for name, members in design.regions.items():
        areas.setdefault(name.removesuffix("_left").removesuffix("_right"), []).append(members)
    paint, handles = np.full((len(head.sources_m), 3), np.nan), []
    for number, (area, parts) in enumerate(areas.items()):
        colour = _REGION_COLOURS[number % len(_REGION_COLOURS)]
        paint[np.concatenate(parts)] = to_rgb(colour)
        handles.append(Patch(color=colour, label=f"{number + 1}  {figure_text(area)}"))
    figure = new_figure(10, 4.6 + 0.22 * -(-len(handles) // 6))
    panels = figure.subplot_mosaic([["left", "top", "right"], ["left medial", "top", "right medial"]])
    for view in cortex.VIEWS:
        shown = cortex.paint_cortex(panels[view], head.cortex, paint, view)
        panels[view].set_title(cortex.TITLES[view], fontsize=10)
        for number, parts in enumerate(areas.values(), 1):
            for members in parts:
                _number(panels[view], str(number), shown[members])
    figure.legend(handles=handles, loc="outside lower center", ncols=6, frameon=False, fontsize=9)
    return figure


def _number(axes: Axes, text: str, points: Floats) -> None:
    visible = points[np.isfinite(points[:, 0])]
    if len(visible) >= 0.45 * len(points):
        x, y = np.median(visible, axis=0)
        halo = [withStroke(linewidth=2, foreground="white")]
        axes.text(x, y, text, ha="center", va="center", fontsize=8, color=_INK, path_effects=halo)


def _cross_talk_figure(shares: Floats, names: Sequence[str]) -> Figure:
    side_in = float(np.clip(2 + 0.2 * len(names), 3.5, 9))
    figure = new_figure(side_in + 1, side_in)
    axes = figure.subplots()
    image = axes.imshow(shares, "Blues", vmin=0, vmax=1)
    if len(names) <= _MOST_DRAWN:
        ticks, size = [figure_text(name) for name in names], 8 if len(names) <= 40 else 6
        axes.set_xticks(range(len(names)), ticks, rotation=90, fontsize=size)
        axes.set_yticks(range(len(names)), ticks, fontsize=size)
    axes.set(xlabel="Active region", ylabel="Filter")
    figure.colorbar(image, shrink=0.6)
    return figure


def _filter_figure(design: FilterDesign, built: SpatialFilter, responses: Floats, rows: Sequence[int]) -> Figure:
    lines = -(-len(rows) // _PER_ROW)
    figure, flat = new_figure(10, 1.6 * lines + 0.5), design.flat_positions(built.columns)
    figure.set_layout_engine("none")  # solving a layout for so many panels is slow
    scale, foot = ScalarMappable(Normalize(-1, 1), SIGNED_COLOURS), 0.5 / figure.get_figheight()
    width, height = 1 / _PER_ROW, (1 - foot) / lines
    radius = max(1.0, float(np.linalg.norm(flat, axis=1).max()) + 0.08)
    for place, row in enumerate(rows):
        x, y = place % _PER_ROW * width, 1 - (place // _PER_ROW + 1) * height
        figure.text(x + width / 2, y + 0.88 * height, figure_text(built.rows[row]), ha="center", fontsize=9)
        scalp = figure.add_axes((x + 0.02 * width, y, 0.52 * width, 0.85 * height))
        weights = scale.to_rgba(built.matrix[row] / (np.abs(built.matrix[row]).max() or 1))
        scalp.scatter(
            flat[:, 0], flat[:, 1], s=min(60, 2200 / len(flat)), c=weights, edgecolors="#8a94a0", linewidths=0.3
        )
        draw_head(scalp, radius)
        brain = figure.add_axes((x + 0.55 * width, y, 0.39 * width, 0.85 * height))
        paint = scale.to_rgba(responses[row])[:, :3]
        shown = cortex.paint_cortex(brain, design.head.cortex, paint, "top", hide=False)
        brain.plot(*shown[design.regions[built.rows[row]]].mean(axis=0), "+", color="black", markersize=7)
    figure.colorbar(scale, figure.add_axes((0.35, 0.55 * foot, 0.3, 0.22 * foot)), orientation="horizontal")
    return figure
