"""The report of `map regions`."""

import numpy as np
from matplotlib.figure import Figure

from bci_stream.mapping.group import Group
from bci_stream.mapping.regions.choice import Choice, Components
from bci_stream.mapping.regions.wording import region_table, regions_verdict
from bci_stream.mapping.sources.maps import SourceMaps
from bci_stream.mapping.sources.report import add_maps, start_with_verdict
from bci_stream.mapping.sources.viewer import Layer
from bci_stream.mapping.summaries import Document
from bci_stream.report.page import COLOURS, Page, new_figure

_MOST_COMPONENTS = 12


def regions_page(group: Group, maps: SourceMaps, document: Document, choice: Choice) -> Page:
    page = start_with_verdict("Regions", group, document, regions_verdict(document))
    page.section("The regions")
    page.table(*region_table(document))
    layers = []
    if components := choice.components:
        caption = "How much of the power's variation over time each component explains, and the first ones' courses."
        page.figure(_components(components, maps, document), caption)
        each = zip(components.explained, components.maps_of(maps.grid.values), components.maps, strict=True)
        layers = [Layer(f"Component {rank} ({share:.0%})", *values) for rank, (share, *values) in enumerate(each, 1)]
    add_maps(page, maps, document, layers[:_MOST_COMPONENTS], choice.regions)
    return page


def _components(components: Components, maps: SourceMaps, document: Document) -> Figure:
    figure = new_figure(10, 2.9)
    shares, courses = figure.subplots(1, 2, width_ratios=(1, 2))
    shares.bar(np.arange(len(components.explained)) + 1, 100 * components.explained, color=COLOURS[0])
    shares.set(xlabel="Component", ylabel="Explained variance, %")
    shares.locator_params(axis="x", integer=True)
    for rank, course in enumerate(components.courses[:3]):
        courses.plot(maps.times_s, course, color=COLOURS[rank], linewidth=1.2, label=f"Component {rank + 1}")
    courses.set(xlabel="Time from the event, s" if document["events"] else "Time, s", ylabel="SD")
    courses.legend(frameon=False, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    for axes in (shares, courses):
        axes.spines[["top", "right"]].set_visible(False)
    return figure
