"""What the terminal and the report say of the regions, from their document."""

from collections.abc import Callable

from bci_stream.errors import counted
from bci_stream.mapping.sources.wording import at, is_negative, place_cells, place_headings, sources_verdict
from bci_stream.mapping.summaries import Document, Table

_TAKEN_FROM = {"peaks": "the map's peaks", "maxima": "the map's greatest values", "pca": "principal components"}


def regions_verdict(document: Document) -> tuple[str, str]:
    regions = document["regions"]
    chosen = f"{counted(len(regions), 'region')} on the cortex, from {_TAKEN_FROM[document['method']]}"
    if is_negative(document):
        headline, detail = sources_verdict(document)
        return headline, f"{detail} So the {chosen}, may well be chance."
    inside = sum(region["cluster"] is not None for region in regions)
    standing = "Nothing was tested, so they may be chance."
    if document["test"]:
        standing = f"{inside} of them {'lies' if inside == 1 else 'lie'} in a significant cluster"
        standing += ", which does not make each significant by itself." if inside else "."
        standing += f" {document['test']['caveat']}" if document["test"]["caveat"] else ""
    return (
        f"{chosen}.",
        f"{standing} The first is {at(regions[0])}. Each has a radius of {1000 * regions[0]['radius_m']:g} mm, and "
        f"centres are more than {1000 * document['min_distance_m']:g} mm apart.",
    )


def region_table(document: Document) -> Table:
    extras: dict[str, Callable[[Document], str]] = {"Sources": lambda region: str(region["sources"])}
    if document["test"]:
        extras["Cluster"] = lambda region: str(region["cluster"] or "–")
    if document["method"] == "pca":
        extras["Explained variance"] = lambda region: f"{region['explained_variance']:.1%}"
    return ("Region", *place_headings(document), *extras), [
        [region["name"], *place_cells(region), *(cell(region) for cell in extras.values())]
        for region in document["regions"]
    ]
