"""The report of `map dipole`."""

from typing import Any

import numpy as np

from bci_stream.head.sphere import BRAIN_RADIUS_M, HEAD_RADIUS_M
from bci_stream.mapping.dipole.track import GOOD_DIPOLARITY, DipolePath
from bci_stream.mapping.group import Group
from bci_stream.mapping.pages import add_notes, add_viewer, start_page
from bci_stream.mapping.summaries import accuracy_table, dipole_verdict, peak_table
from bci_stream.report.page import Page


def dipole_page(group: Group, path: DipolePath, document: dict[str, Any]) -> Page:
    page = start_page("Dipole", group)
    page.verdict(*dipole_verdict(document))
    points = path.points
    thinned = f" It shows {len(points)} of {path.samples} samples, the strongest of each stretch."
    page.section(
        "The dipole's path",
        f"The yellow dot is the dipole now, hollow when its dipolarity is under {GOOD_DIPOLARITY:.0%}. Blue dots are "
        f"the fits that reach that level.{thinned if len(points) < path.samples else ''}",
    )
    viewer = {
        "times_s": points[:, 0].round(5).tolist(),
        "positions_mm": (1000 * points[:, 1:4]).round(1).tolist(),
        "dipolarity": points[:, 4].round(4).tolist(),
        "field_uv": [float(f"{value:.3g}") for value in points[:, 5]],
        "peaks": [int(np.abs(points[:, 0] - peak["time_s"]).argmin()) for peak in document["peaks"]],
        "good": GOOD_DIPOLARITY,
        "head_mm": 1000 * HEAD_RADIUS_M,
        "brain_mm": 1000 * BRAIN_RADIUS_M,
    }
    add_viewer(page, "dipole", viewer)
    page.section(
        "The strongest moments",
        "Millimetres from the head's centre: x to the right, y to the nose, z up. "
        "Names and MNI coordinates come from stretching the spheres over the template, and are rough.",
    )
    page.table(*peak_table(document))
    page.section(
        "What dipolarity is worth",
        "Simulated dipoles, located in the same way with the same electrodes. Find the row whose dipolarity is like "
        "yours. Its error is the least to expect, since a real head is no sphere.",
    )
    page.table(*accuracy_table(document))
    method = "then refined by least squares" if document["refined"] else "with no refinement"
    add_notes(page, document, [
        f"One dipole in three concentric spheres, placed by a network trained on simulated dipoles, {method}.",
        "Several sources at once are fitted as one deep dipole, often with a high dipolarity.",
        "The dipole cannot leave the brain, so blinks appear at its front edge, behind the eyes.",
    ])  # fmt: skip
    return page
