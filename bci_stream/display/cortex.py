"""The cortex as the console draws it."""

import logging
from typing import Any

import numpy as np

from bci_stream.errors import BciStreamError
from bci_stream.head.catalogue import load_head
from bci_stream.head.geometry import Surface
from bci_stream.head.model import Cortex
from bci_stream.head.region_file import load_regions, region_members
from bci_stream.messages import Floats
from bci_stream.profile.filter import FilterSettings

_INFLATION = 0.6  # enough to show regions that lie in a sulcus, while the gyri can still be recognised

_log = logging.getLogger(__name__)


def cortex_mesh(settings: FilterSettings) -> dict[str, Any]:
    """The profile's cortex and the vertices of its regions. `positions_mm` are true, and `drawn_mm` partly inflated."""
    try:
        head = load_head(settings.head)
        regions = region_members(load_regions(settings.regions), head) if settings.regions else head.regions
    except BciStreamError as error:  # the files may be on the filter's host only
        _log.warning("The console shows the template's cortex, with each region around its centre. %s", error)
        head, regions = load_head("template"), {}
    cortex = head.cortex if len(head.cortex.faces) else load_head("template").cortex
    drawn_m = _partly_inflated(cortex)
    depth = cortex.sulcal_depth / max(float(np.abs(cortex.sulcal_depth).max()), 1e-9)
    return {
        "positions_mm": (1000 * cortex.vertices_m).round(1).tolist(),
        "drawn_mm": (1000 * drawn_m).round(1).tolist(),
        "normals": Surface(drawn_m, cortex.faces).normals.round(2).tolist(),
        "shades": np.interp(depth, [-0.2, 0.5], [1.0, 0.62]).round(2).tolist(),
        "faces": cortex.faces.tolist(),
        "left_count": int(cortex.left_count),
        "regions": {
            name: cortex.source_vertices[members].tolist() for name, members in regions.items() if cortex is head.cortex
        },
    }


def _partly_inflated(cortex: Cortex) -> Floats:
    drawn_m = cortex.vertices_m.copy()
    for side in (slice(cortex.left_count), slice(cortex.left_count, None)):
        folded, inflated = cortex.vertices_m[side], cortex.inflated_m[side]
        if len(folded):
            # Inflation moves and enlarges a hemisphere, so it is first put back in the same box.
            fitted = folded.min(axis=0) + (inflated - inflated.min(axis=0)) * np.ptp(folded, 0) / np.ptp(inflated, 0)
            drawn_m[side] += _INFLATION * (fitted - folded)
    return drawn_m
