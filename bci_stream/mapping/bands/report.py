"""The report of `map bands`."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bci_stream.electrodes.standard import scalp_positions
from bci_stream.mapping.bands.activity import deviations
from bci_stream.mapping.bands.electrode_sets import HEMISPHERES, hemisphere_of
from bci_stream.mapping.bands.power import FREQUENCIES_HZ, BandPower
from bci_stream.mapping.group import Group
from bci_stream.mapping.pages import add_notes, add_warnings, start_page
from bci_stream.mapping.summaries import BAND_NAMES, MEASURE_NAMES, activity_table, bands_verdict, case_table, set_table
from bci_stream.report.page import COLOURS, Page, figure_text, new_figure
from bci_stream.report.scalp import draw_head, draw_scalp

_BLUE, _RED = COLOURS[:2]


def bands_page(group: Group, power: BandPower, document: dict[str, Any]) -> Page:
    page = start_page("Bands", group)
    page.verdict(*bands_verdict(document))
    add_warnings(page, document)
    less = ", less the baseline's" if power.baseline else ""
    page.section("Band maps")
    page.figure(_band_maps(document), f"Each band's share of the power from 1 to 30 Hz and its amplitude{less}.")
    page.section(
        "Active electrodes",
        f"An electrode is active beyond {document['threshold_sd']:g} SD from the mean of all. Asymmetry is "
        "(R − L) / (R + L) in counts of active electrodes: +1 means that all are on the right.",
    )
    page.figure(_active_maps(document), "Red triangles point up and blue ones down. Large ones lie beyond 2 SD.")
    for measure in MEASURE_NAMES:
        page.table(*activity_table(document, measure))
    page.section("Spectra over time")
    baseline = " The dashed line beneath is the baseline." if power.baseline else ""
    page.figure(_spectral_arrays(power, document), f"Amplitude spectra of 1 s, all on one scale.{baseline}")
    page.section("Electrode sets", f"A set scores the standard deviation of the eigenvalues of its covariance{less}.")
    page.table(*set_table(document))
    page.figure(_search(document), "The search: rings are where it started, and dots are where it ended.")
    if document.get("cases"):
        page.section("Nearest earlier results", "By Euclidean distance in counts of active electrodes in each lobe.")
        page.table(*case_table(document))
    add_notes(page, document, [
        "Epochs are average-referenced, lose their mean, and are denoised with Daubechies wavelets.",
        "Being active is relative to the other electrodes, and is no test of significance: some are even in noise.",
    ])  # fmt: skip
    return page


def _title(band: str, entry: dict[str, Any]) -> str:
    return "{}, {}–{} Hz".format(BAND_NAMES[band], *entry["band_hz"])


def _band_maps(document: dict[str, Any]) -> Figure:
    figure = new_figure(10, 5.4)
    for row, (measure, name) in zip(figure.subplots(2, len(BAND_NAMES)), MEASURE_NAMES.items(), strict=True):
        factor, unit = (100, "%") if measure == "relative_power" else (1, "µV")
        for axes, (band, entry) in zip(row, document["bands"].items(), strict=True):
            values = factor * np.array(entry[measure]["values"])
            labels, title = document["electrodes"], _title(band, entry) if measure == "relative_power" else ""
            if document["baseline"]:
                scale = draw_scalp(axes, labels, values, title=title)
            else:
                scale = draw_scalp(axes, labels, values, title=title, limits=(0, values.max() or 1), colours="viridis")
            bar = figure.colorbar(scale, ax=axes, location="bottom", shrink=0.8, aspect=14, pad=0.02)
            bar.set_label(f"{name}, {unit}", fontsize=8)
            bar.ax.tick_params(labelsize=8)
    return figure


def _active_maps(document: dict[str, Any]) -> Figure:
    figure = new_figure(10, 4.3)
    points = np.array(scalp_positions(document["electrodes"]), dtype=np.float64)
    for row, (measure, name) in zip(figure.subplots(2, len(BAND_NAMES)), MEASURE_NAMES.items(), strict=True):
        for axes, (band, entry) in zip(row, document["bands"].items(), strict=True):
            scores = deviations(np.array(entry[measure]["values"]))
            axes.scatter(*points.T, s=3, color="#999999", linewidths=0)
            for sign, colour, marker in ((1, _RED, "^"), (-1, _BLUE, "v")):
                active = sign * scores > document["threshold_sd"]
                sizes = np.where(np.abs(scores[active]) > 2, 85, 28)
                axes.scatter(points[active, 0], points[active, 1], s=sizes, color=colour, marker=marker, linewidths=0)
            draw_head(axes, float(np.abs(points).max()) + 0.1)
            axes.set_title(_title(band, entry), fontsize=10)
        row[0].text(-0.06, 0.5, name, transform=row[0].transAxes, rotation=90, ha="center", va="center")
    return figure


def _spectral_arrays(power: BandPower, document: dict[str, Any]) -> Figure:
    labels = document["electrodes"]
    groups = {
        f"{side.capitalize()} hemisphere": [hemisphere_of(name) == side for name in labels] for side in HEMISPHERES
    }
    groups["The electrodes found"] = [name in document["search"]["found"] for name in labels]
    arrays = {title: np.sqrt(power.array[:, inside].mean(axis=1)) for title, inside in groups.items() if any(inside)}
    step_s = float(np.median(np.diff(power.times_s))) if len(power.times_s) > 1 else 1.0
    tallest = max(np.median(array[:, FREQUENCIES_HZ >= 6].max(axis=1)) for array in arrays.values())
    # Scaled to the rhythms: the slowest waves are far larger, and may run off the top.
    height_s = step_s * max(1.5, len(power.times_s) / 10)
    gain = height_s / (tallest or 1)
    figure = new_figure(10, 4.6)
    panels = figure.subplots(1, len(arrays), sharey=True, squeeze=False)[0]
    for axes, (title, array) in zip(panels, arrays.items(), strict=True):
        for depth, (time_s, spectrum) in enumerate(zip(power.times_s[::-1], array[::-1], strict=True)):
            ridge = time_s + gain * spectrum
            axes.fill_between(FREQUENCIES_HZ, time_s, ridge, color="white", linewidth=0, zorder=2 * depth + 1)
            axes.plot(FREQUENCIES_HZ, ridge, color=_BLUE, linewidth=0.9, zorder=2 * depth + 2)
        if power.baseline:
            resting = np.sqrt(power.baseline.density[groups[title]].mean(axis=0))
            axes.plot(
                FREQUENCIES_HZ, power.times_s[0] - step_s + gain * resting, "--", color=_RED, linewidth=1.1, zorder=99
            )
        axes.set(title=title, xlabel="Frequency, Hz", xlim=(FREQUENCIES_HZ[0], FREQUENCIES_HZ[-1]))
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("Time from the event, s" if document["events"] else "Time, s")
    panels[0].set_yticks([tick for tick in panels[0].get_yticks() if abs(tick - power.times_s).min() <= step_s])
    panels[0].set_ylim(power.times_s[0] - 1.2 * step_s, power.times_s[-1] + 2 * height_s)
    return figure


def _search(document: dict[str, Any]) -> Figure:
    search, labels = document["search"], document["electrodes"]
    places = dict(zip(labels, np.array(scalp_positions(labels), dtype=np.float64), strict=True))
    figure = new_figure(10 if search["moves"] else 5, 4.8)
    head = figure.add_subplot(1, 2 if search["moves"] else 1, 1)
    styles: list[tuple[list[str], dict[str, Any]]] = [
        (labels, {"s": 5, "color": "#999999", "linewidths": 0}),
        (search["start"], {"s": 120, "facecolor": "none", "edgecolor": _BLUE}),
        (search["found"], {"s": 45, "color": _RED, "zorder": 3}),
    ]
    for names, style in styles:
        head.scatter([places[name][0] for name in names], [places[name][1] for name in names], **style)
    for move in search["moves"]:
        head.annotate("", places[move["to"]], places[move["from"]], arrowprops={"arrowstyle": "->", "color": "#999999"})
    for name in search["found"]:
        head.annotate(figure_text(name), places[name], (0, 7), textcoords="offset points", ha="center", fontsize=8)
    draw_head(head, float(np.abs(list(places.values())).max()) + 0.1)
    if not search["moves"]:
        return figure
    curve = figure.add_subplot(1, 2, 2)
    curve.plot([search["start_score_uv2"], *(move["score_uv2"] for move in search["moves"])], "o-", color=_BLUE)
    curve.set(xlabel="Moves kept", ylabel="Score, µV²", xlim=(-0.5, max(2, len(search["moves"])) + 0.5))
    curve.set_ylim(0, 1.1 * search["score_uv2"] or 1)
    curve.locator_params(axis="x", integer=True)
    curve.spines[["top", "right"]].set_visible(False)
    return figure
