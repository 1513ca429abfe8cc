"""One minimum-variance beamformer for each region, from EEG with no labels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np
from numpy.typing import NDArray

from bci_stream.filters.design import FilterDesign
from bci_stream.messages import Floats, SpatialFilter
from bci_stream.profile.filter import FilterSettings

LOADING: Final = 0.2  # with less, a strong source cancels itself wherever the head model is a little wrong


@dataclass(frozen=True, eq=False)
class RegionFields:
    """What each region produces at the electrodes, shaped (regions, electrodes), and where it is."""

    fields: Floats
    regions: tuple[str, ...]
    labels: tuple[str, ...]
    centres_m: Floats


def region_fields(settings: FilterSettings, labels: Sequence[str]) -> RegionFields:
    design = FilterDesign(settings)
    head, regions, lead_field = design.head, design.regions, design.lead_field(labels)
    fields = np.array([lead_field[:, sources].mean(axis=1) for sources in regions.values()])
    centres_m = np.array([head.sources_m[sources].mean(axis=0) for sources in regions.values()])
    return RegionFields(fields - fields.mean(axis=1, keepdims=True), tuple(regions), tuple(labels), centres_m)


def rhythm_covariance(seconds: Sequence[NDArray[np.float32]]) -> Floats:
    """The average-referenced covariance of seconds of mu and beta, in which every second has the same weight."""
    total: Floats = np.zeros((seconds[0].shape[1],) * 2)
    for samples in seconds:
        second = samples.astype(np.float64)
        second -= second.mean(axis=1, keepdims=True)
        products = second.T @ second
        total += products / (np.trace(products) or 1.0)
    return total / len(seconds)


def beamformer(target: RegionFields, covariance: Floats) -> SpatialFilter:
    """Each row is (C + loading)^-1 a: it passes its region's field a, and as little of all else as it can.

    Rows sum to zero, so the reference does not matter, and have unit length, so the outputs are in microvolts.
    """
    loaded = covariance + LOADING * np.trace(covariance) / len(covariance) * np.eye(len(covariance))
    rows = np.linalg.solve(loaded, target.fields.T).T
    matrix = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    return SpatialFilter(np.ascontiguousarray(matrix), target.regions, target.labels, target.centres_m)
