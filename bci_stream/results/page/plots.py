"""The kinds of plot on the page."""

from collections.abc import Mapping, Sequence
from typing import Final

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bci_stream.head.catalogue import load_head
from bci_stream.report.cortex import draw_cortex, region_values
from bci_stream.report.page import COLOURS, figure_text, new_figure, plain_axes
from bci_stream.report.scalp import R2_LABEL, draw_scalp, r2_limits
from bci_stream.results.collection import Run
from bci_stream.results.curves import Curve, Maps
from bci_stream.results.scores import Bounds, Estimate, over_subjects

MOST_PATHS: Final = 40  # in a panel
_MOST_COLUMNS: Final = 8
_GREY: Final = "#b4bdc8"
_QUIET: Final = "#556170"


def panels(number: int, most_columns: int, size_in: tuple[float, float], margin_in: float = 0.0) -> list[Axes]:
    """Axes in rows of about equal length, on a new figure."""
    rows = -(-number // most_columns)
    columns = -(-number // rows)
    figure = new_figure(min(10.0, columns * size_in[0] + margin_in), rows * size_in[1] + margin_in)
    return [figure.add_subplot(rows, columns, place + 1) for place in range(number)]


def figure_of(axes: Axes) -> Figure:
    figure = axes.get_figure()
    assert isinstance(figure, Figure)
    return figure


def label(axes: Axes, steps: Sequence[int], step: str, ylabel: str, title: str = "") -> None:
    plain_axes(axes, title, step.capitalize(), ylabel)
    axes.set_xlim(min(steps) - 0.5, max(steps) + 0.5)
    axes.xaxis.set_major_locator(MaxNLocator(9, integer=True, min_n_ticks=1))


def from_zero(axes: Axes, least_top: float = 0.0, percent: bool = False) -> None:
    bottom, top = min(0.0, axes.dataLim.y0), max(axes.dataLim.y1, least_top, 1e-3)
    axes.set_ylim(bottom - 0.04 * (top - bottom), top + 0.04 * (top - bottom))
    if percent:
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))


def draw_chance(axes: Axes, levels: Curve, name: str) -> None:
    edges = [edge for number in levels for edge in (number - 0.5, number + 0.5)]
    axes.plot(edges, np.repeat(list(levels.values()), 2), ":", color=_QUIET, linewidth=0.9, label=name, zorder=1)


def draw_estimates(
    axes: Axes, estimates: Mapping[int, Estimate | None], name: str = "", series: int = 0, shift: float = 0.0
) -> None:
    known = {number + shift: estimate for number, estimate in estimates.items() if estimate}
    colour, values = COLOURS[series], [estimate.value for estimate in known.values()]
    axes.plot(
        list(known), values, "osD^"[series] + "-", color=colour, markersize=4.5, label=figure_text(name), zorder=3
    )
    for place, estimate in known.items():
        if estimate.interval:
            axes.plot((place, place), estimate.interval, color=colour, linewidth=1.2, zorder=3)


def draw_group(axes: Axes, curves: Sequence[Curve], bounds: Bounds) -> None:
    """Each subject in grey, under their mean. One subject is drawn alone."""
    for index, curve in enumerate(curves if len(curves) > 1 else ()):
        name = "" if index else "a subject"
        axes.plot(list(curve), list(curve.values()), ".-", color=_GREY, linewidth=0.9, markersize=4, label=name)
    steps = sorted({number for curve in curves for number in curve})
    means = {number: over_subjects((curve.get(number) for curve in curves), bounds) for number in steps}
    draw_estimates(axes, means, "mean and 95% interval" if len(curves) > 1 else "")


def legend(all_axes: Sequence[Axes]) -> None:
    named: dict[str, Artist] = {}
    for axes in all_axes:
        handles, names = axes.get_legend_handles_labels()
        named |= dict(zip(names, handles, strict=True))
    if named:
        figure = figure_of(all_axes[0])
        figure.legend(named.values(), list(named), loc="outside upper center", ncols=4, frameon=False, fontsize=9)


def paths_figure(groups: Mapping[str, Sequence[Run]]) -> Figure:
    all_axes = panels(len(groups), _MOST_COLUMNS // 2, (2.2, 2.45), 0.6)
    targets = sorted({trial.target for runs in groups.values() for run in runs for trial in run.trials if trial.path})
    colours = {target: COLOURS[index % len(COLOURS)] for index, target in enumerate(targets)}
    for axes, (title, runs) in zip(all_axes, groups.items(), strict=True):
        _draw_paths(axes, runs, colours)
        axes.set_title(title, fontsize=10)
    figure = figure_of(all_axes[0])
    figure.set_figwidth(max(figure.get_figwidth(), 4.6))
    names = [figure_text(target)[:24] for target in targets[: len(COLOURS) + 1]]
    handles = [Line2D([], [], color=colours[target]) for target in targets[: len(names)]]
    columns = 4 if figure.get_figwidth() < 9 else len(names)
    figure.legend(handles, names, loc="outside lower center", ncols=columns, frameon=False, fontsize=8)
    return figure


def _draw_paths(axes: Axes, runs: Sequence[Run], colours: Mapping[str, str]) -> None:
    """Paths along one axis would hide each other, so then the other axis shows time."""
    trials = [trial for run in runs for trial in run.trials if trial.path and trial.outcome != "void"]
    moves = np.ptp(np.vstack([trial.path for trial in trials] or [((0.0, 0.0),)]), axis=0) > 0
    time_axis = int(moves.argmin()) if moves.sum() == 1 else None
    longest_s = max((trial.duration_s or 0 for trial in trials), default=0)
    for shape in runs[0].digest.geometry["targets"]:
        centre, size = np.array(shape["centre"], float), np.array(shape["size"], float)
        if time_axis is not None:
            if centre[time_axis]:  # out of the cursor's reach
                continue
            size[time_axis] = 2
        corner, colour = tuple(centre - size / 2), colours.get(shape["name"], _GREY)
        axes.add_patch(Rectangle(corner, size[0], size[1], color=colour, alpha=0.2, linewidth=0))
    for index in np.unique(np.linspace(0, len(trials) - 1, min(MOST_PATHS, len(trials))).round().astype(int)):
        trial = trials[index]
        path, style = np.array(trial.path), ":" if trial.outcome in ("miss", "timeout") else "-"
        if time_axis is not None:
            path[:, time_axis] = np.linspace(-1, 2 * (trial.duration_s or 0) / longest_s - 1, len(path))
        axes.plot(*path.T, style, color=colours[trial.target], linewidth=0.9, alpha=0.85)
    if time_axis is not None:
        (axes.set_xlabel, axes.set_ylabel)[time_axis](f"Time, 0 to {longest_s:.1f} s", fontsize=8)
    axes.set(xlim=(-1, 1), ylim=(-1, 1), xticks=[], yticks=[], aspect="equal")
    axes.spines[:].set_color(_GREY)


def pursuit_figure(groups: Mapping[str, Sequence[Run]]) -> Figure:
    """Each group's median trial by correlation, with a plot for each axis."""
    shown = []
    for title, runs in groups.items():
        trials = [(trial.pursued, trial.duration_s) for run in runs for trial in run.trials if trial.pursued]
        trials.sort(key=lambda trial: trial[0].correlation)
        for column, axis in enumerate(runs[0].digest.profile.task.pursuit_axes if trials else ()):
            shown.append((f"{title}, {'xy'[axis]}", column, *trials[(len(trials) - 1) // 2]))
    all_axes = panels(len(shown), 4, (3.2, 1.7), 0.4)
    for axes, (title, column, pursued, duration_s) in zip(all_axes, shown, strict=True):
        times_s = np.linspace(0, duration_s or 0, len(pursued.cursor))
        axes.plot(times_s, np.array(pursued.target)[:, column], color=_GREY, linewidth=2.5, label="target")
        axes.plot(times_s, np.array(pursued.cursor)[:, column], color=COLOURS[0], linewidth=1, label="cursor")
        plain_axes(axes, title, "Time (s)")
        axes.set(ylim=(-1, 1), yticks=(-1, 0, 1))
    legend(all_axes)
    return figure_of(all_axes[0])


def maps_figure(scalp: Maps, cortex: Maps, band: int, titles: Mapping[int, str], ringed: Sequence[str] = ()) -> Figure:
    """A column for each session: the scalp above the cortex, all on one scale."""
    columns = min(_MOST_COLUMNS, len(scalp))
    blocks, tiers = -(-len(scalp) // columns), 2 if cortex else 1
    side_in = min(1.7, 9.0 / columns)
    width_in, height_in = columns * side_in + 1.0, blocks * (tiers * side_in + 0.45)
    figure = Figure(figsize=(width_in, height_in))  # placed by hand, as a layout engine would draw each cortex twice
    tables = [np.array([values[band] for values in r2.values()]) for r2 in (*scalp.values(), *cortex.values())]
    limits, head = r2_limits(*tables), load_head()

    def place(index: int, tier: int) -> Axes:
        top_in = (index // columns) * (tiers * side_in + 0.45) + 0.45 + tier * side_in
        corner = (index % columns * side_in / width_in, 1 - (top_in + side_in) / height_in)
        return figure.add_axes((*corner, 0.97 * side_in / width_in, 0.97 * side_in / height_in))

    for index, (session, r2) in enumerate(scalp.items()):
        axes = place(index, 0)
        scale = draw_scalp(axes, list(r2), [values[band] for values in r2.values()], limits=limits, named=ringed)
        axes.set_title(titles[session], fontsize=9, pad=2)
        if session in cortex:
            axes, regions = place(index, 1), {row: float(values[band]) for row, values in cortex[session].items()}
            draw_cortex(axes, head, region_values(head, regions), limits=limits)
            for mesh in axes.collections:
                mesh.set_rasterized(True)  # as vectors, its shaded triangles would take megabytes
    bar = figure.colorbar(scale, cax=figure.add_axes((1 - 0.85 / width_in, 0.15, 0.12 / width_in, 0.62)))
    bar.set_label(R2_LABEL, fontsize=9)
    bar.ax.tick_params(labelsize=8)
    return figure
