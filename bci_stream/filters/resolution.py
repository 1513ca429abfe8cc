"""What the rows of a filter really pick up."""

from collections.abc import Mapping

import numpy as np

from bci_stream.messages import Floats, Indices


def sensitivity(matrix: Floats, lead_field: Floats) -> Floats:
    """Each row's response to a dipole at each source, shaped (rows, sources), as a share of its largest."""
    response = matrix @ (lead_field - lead_field.mean(axis=0))
    return _as_share(response)


def cross_talk(matrix: Floats, lead_field: Floats, regions: Mapping[str, Indices]) -> Floats:
    """Each row's RMS response to the dipoles of each region, shaped (rows, regions), as a share of its largest."""
    power = sensitivity(matrix, lead_field) ** 2
    return _as_share(np.sqrt(np.stack([power[:, members].mean(axis=1) for members in regions.values()], axis=1)))


def _as_share(rows: Floats) -> Floats:
    largest: Floats = np.abs(rows).max(axis=1, keepdims=True)
    return rows / np.where(largest > 0, largest, 1.0)
