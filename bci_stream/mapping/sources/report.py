"""The reports of `map sources` and `map regions`."""

import base64
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from bci_stream.mapping.pages import add_notes, add_viewer, start_page
from bci_stream.mapping.selection import Selection
from bci_stream.mapping.sources.maps import GRID_STEP_M, SourceMaps
from bci_stream.mapping.sources.peaks import Choice, Components
from bci_stream.mapping.summaries import extreme_table, region_table, regions_verdict, sources_verdict
from bci_stream.report.cortex import cortex_figure
from bci_stream.report.page import COLOURS, Page, new_figure

_MOST_COMPONENTS = 12


def sources_page(
    selection: Selection, maps: SourceMaps, document: dict[str, Any], choice: Choice | None = None
) -> Page:
    page = start_page("Regions" if choice else "Sources", selection)
    page.verdict(*(regions_verdict if choice else sources_verdict)(document))
    contrasted = maps.cortex.baseline is not None
    quantity, factor = ("Change from the baseline, %", 100) if contrasted else ("Power", 1)
    if choice:
        page.section("The regions")
        page.table(*region_table(document))
        if choice.components:
            caption = (
                "How much of the power's variation over time each component explains, and the first ones' courses."
            )
            page.figure(_components(choice.components, maps, document), caption)
    page.section(
        "Viewer",
        "Click or drag in a slice to move the cursor, or use the arrow and page keys. Yellow is positive, black zero "
        "and blue negative. The thin line is the cortex.",
    )
    add_viewer(page, "slices", _viewer_data(maps, choice, factor) | {"quantity": quantity, "unit": "%" * contrasted})
    page.section("Mean over time")
    mean = factor * maps.cortex.mean
    if contrasted:
        figure = cortex_figure(maps.head, mean, label=quantity)
    else:
        figure = cortex_figure(maps.head, mean, label=quantity, limits=(0, mean.max() or 1), colours="viridis")
    page.figure(figure, "The inflated cortex, which also shows the folds and the medial walls.")
    page.table(*extreme_table(document))
    add_notes(page, [
        f"sLORETA with the head model {maps.head.name!r}, in {len(maps.frames.times_s)} frames.",
        "Power is standardised: it compares places and times, and is no current density.",
        "Positions are the head's MRI coordinates: x to the right, y to the front and z up.",
        "One source spreads over several centimetres. Trust where a peak is, and not how wide.",
        "The map is no test of significance. Blinks and muscles appear in the cortex nearest to them.",
        *document["notes"],
    ])  # fmt: skip
    return page


def _components(components: Components, maps: SourceMaps, document: dict[str, Any]) -> Figure:
    figure = new_figure(10, 2.9)
    shares, courses = figure.subplots(1, 2, width_ratios=(1, 2))
    shares.bar(np.arange(len(components.explained)) + 1, 100 * components.explained, color=COLOURS[0])
    shares.set(xlabel="Component", ylabel="Explained variance, %")
    shares.locator_params(axis="x", integer=True)
    for rank, course in enumerate(components.courses[:3]):
        courses.plot(maps.frames.times_s, course, color=COLOURS[rank], linewidth=1.2, label=f"Component {rank + 1}")
    courses.set(xlabel="Time from the event, s" if document["events"] else "Time, s", ylabel="SD")
    courses.legend(frameon=False, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    for axes in (shares, courses):
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def _packed(array: NDArray[Any], kind: str) -> str:
    return base64.b64encode(np.round(array).astype(kind).tobytes()).decode()


def _viewer_data(maps: SourceMaps, choice: Choice | None, factor: float) -> dict[str, Any]:
    """Each map is stored in 255 levels of its own peak, which keeps the page to a few megabytes."""
    grid, cortex, mesh = maps.grid, maps.cortex, maps.head.cortex
    names = [""] * len(grid.values) + ["Mean over time"]
    on_grid, on_cortex = [*grid.values, grid.mean], [*cortex.values, cortex.mean]
    if choice and (components := choice.components):
        shares = components.explained[:_MOST_COMPONENTS]
        names += [f"Component {rank} ({share:.0%})" for rank, share in enumerate(shares, 1)]
        on_grid += list(components.maps_of(grid.values)[:_MOST_COMPONENTS])
        on_cortex += list(components.maps[:_MOST_COMPONENTS])
    source_of = np.full(len(mesh.vertices_m), -1)
    source_of[mesh.source_vertices] = np.arange(len(mesh.source_vertices))
    faces = source_of[mesh.faces]
    faces = faces[(faces >= 0).all(axis=1)]
    levels, entries = [], []
    for name, cells, vertices in zip(names, on_grid, on_cortex, strict=True):
        values = np.concatenate([cells, vertices])
        peak = float(np.abs(values).max())
        levels.append(np.round(127 * values / (peak or 1)).astype(np.int8))
        entries.append(
            {"name": name, "peak": factor * peak, "maximum": int(cells.argmax()), "minimum": int(cells.argmin())}
        )
    origin_m = grid.positions_m.min(axis=0)
    return {
        "times_s": maps.frames.times_s.round(5).tolist(),
        "origin_mm": (1000 * origin_m).round(3).tolist(),
        "step_mm": 1000 * GRID_STEP_M,
        "cells": _packed((grid.positions_m - origin_m) / GRID_STEP_M, "<i2"),
        "vertices": _packed(10_000 * cortex.positions_m, "<i2"),
        "faces": _packed(faces, "<i4"),
        "levels": _packed(np.array(levels), "i1"),
        "maps": entries,
        "start": int(np.abs(grid.mean).argmax()),
        "regions": [
            {
                "name": region.name,
                "centre_mm": (1000 * region.centre_m).tolist(),
                "radius_mm": 1000 * (region.radius_m or 0),
            }
            for region in (choice.regions if choice else ())
        ],
    }
