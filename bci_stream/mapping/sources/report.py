"""The report of `map sources`, which that of `map regions` builds on."""

from collections.abc import Sequence

import numpy as np

from bci_stream.head.region_file import Region
from bci_stream.mapping.group import Group
from bci_stream.mapping.pages import add_notes, add_viewer, add_warnings, start_page
from bci_stream.mapping.sources import wording
from bci_stream.mapping.sources.clusters import ClusterTest
from bci_stream.mapping.sources.maps import SourceMaps
from bci_stream.mapping.sources.viewer import Layer, viewer_data
from bci_stream.mapping.summaries import Document
from bci_stream.report.cortex import cortex_figure
from bci_stream.report.page import Page

_CHANGE = "Change from the baseline, %"


def sources_page(group: Group, maps: SourceMaps, document: Document) -> Page:
    page = start_with_verdict("Sources", group, document, wording.sources_verdict(document))
    add_maps(page, maps, document)
    return page


def start_with_verdict(title: str, group: Group, document: Document, verdict: tuple[str, str]) -> Page:
    page = start_page(title, group)
    is_good = wording.significant_clusters(document) and not (document["warnings"] or document["test"]["caveat"])
    page.verdict(*verdict, "good" if is_good else "neutral")
    add_warnings(page, document)
    page.text(wording.error_text(document))
    return page


def add_maps(
    page: Page, maps: SourceMaps, document: Document, layers: Sequence[Layer] = (), regions: Sequence[Region] = ()
) -> None:
    if maps.test:
        _add_clusters(page, maps, maps.test, document)
    else:
        page.section("Mean over time")
        limits = (0, maps.cortex.mean.max() or 1)
        figure = cortex_figure(maps.head, maps.cortex.mean, label="Power", limits=limits, colours="viridis")
        page.figure(figure, "The inflated cortex, which also shows the folds and the medial walls.")
    untested = " It opens on the significant clusters. Its other maps are untested, and noise has peaks too."
    page.section(
        "Viewer",
        "Click or drag in a slice to move the cursor, or use the arrow and page keys. Yellow is positive, black zero "
        f"and blue negative. The thin line is the cortex.{untested if maps.test else ''}",
    )
    quantity, unit, factor = (_CHANGE, "%", 100) if maps.cortex.baseline is not None else ("Power", "", 1)
    peaks = [np.array(cluster["position_m"]) for cluster in wording.significant_clusters(document)]
    places = [*regions, *(Region(f"cluster {rank}", peak) for rank, peak in enumerate(peaks, 1))]
    add_viewer(page, "slices", viewer_data(maps, layers, places, factor) | {"quantity": quantity, "unit": unit})
    headings, extremes = wording.extreme_table(document)
    if extremes:
        page.table(headings, extremes)
    several = " A group's map is the geometric mean of its people's." if len(document["people"]) > 1 else ""
    add_notes(page, document, [
        f"sLORETA with the head model {maps.head.name!r}, in {len(maps.times_s)} frames.{several}",
        *([wording.method_text(document)] if maps.test and maps.test.permutations else []),
        "Power is standardised: it compares places and times, and is no current density.",
        "Names are the Desikan-Killiany atlas's, and MNI coordinates are MNI305. The viewer is in the head's MRI "
        "coordinates, which on the template are the same: x to the right, y to the front and z up.",
        "One source spreads over several centimetres, so a cluster is far wider than its cause.",
        "Blinks and muscles that were not left out appear in the cortex nearest to them.",
    ])  # fmt: skip


def _add_clusters(page: Page, maps: SourceMaps, test: ClusterTest, document: Document) -> None:
    page.section("Clusters")
    change = np.where(test.numbers() > 0, 100 * test.significant_change(), np.nan)
    if test.significant:
        caption = "The significant clusters on the inflated cortex. Grey cortex may have changed too."
        page.figure(cortex_figure(maps.head, change, label=_CHANGE), caption)
    else:
        page.figure(cortex_figure(maps.head, change), "No cluster is significant, so nothing is coloured.")
    headings, rows = wording.cluster_table(document)
    if rows:
        page.table(headings, rows)
        page.text(
            f"{len(rows)} of {len(test.clusters)} clusters. Change and Cohen's d are those of the mean over a cluster. "
            "They overstate the effect, since the cluster was chosen for being large."
        )
    page.items(
        f"The main parts of cluster {rank}: {', '.join(cluster['covers'])}."
        for rank, cluster in enumerate(wording.significant_clusters(document), 1)
    )
