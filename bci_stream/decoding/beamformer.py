"""One minimum-variance beamformer for each region, from EEG with no labels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np
from numpy.typing import NDArray

from bci_stream.filters.design import NEAREST_BELOW, FilterDesign
from bci_stream.head.geometry import distances
from bci_stream.messages import Floats, SpatialFilter
from bci_stream.profile.filter import FilterSettings

LOADING: Final = 0.2  # with less, a strong source cancels itself wherever the head model is a little wrong


@dataclass(frozen=True, eq=False)
class RegionFields:
    """What each region produces at the electrodes, shaped (regions, electrodes). On a tiny cap, how near it is."""

    fields: Floats
    regions: tuple[str, ...]
    labels: tuple[str, ...]
    centres_m: Floats


def region_fields(settings: FilterSettings, labels: Sequence[str]) -> RegionFields:
    design = FilterDesign(settings)
    head, regions, lead_field = design.head, design.regions, design.lead_field(labels)
    fields = np.array([lead_field[:, sources].mean(axis=1) for sources in regions.values()])
    centres_m = np.array([head.sources_m[sources].mean(axis=0) for sources in regions.values()])
    if len(labels) < NEAREST_BELOW:
        fields = 1 / distances(centres_m, design.placement.positions_of(labels))
    return RegionFields(fields, tuple(regions), tuple(labels), centres_m)


def rhythm_covariance(seconds: Sequence[NDArray[np.float32]]) -> Floats:
    """The covariance of seconds of mu and beta, in which every second has the same weight."""
    total: Floats = np.zeros((seconds[0].shape[1],) * 2)
    for samples in seconds:
        second = samples.astype(np.float64)
        products = second.T @ second
        about_the_average = np.trace(products) - products.sum() / len(products)
        total += products / (about_the_average or 1.0)
    return total / len(seconds)


def region_rows(fields: Floats, covariance: Floats) -> Floats:
    """Each row is (C + loading)^-1 a: it passes its region's field a, and as little of all else as it can.

    Rows sum to zero, so the reference does not matter, and have unit length, so the outputs are in microvolts. A few
    electrodes may be bipolar and have no direction to spare, so there a region is its nearest one.
    """
    count = len(covariance)
    if count < NEAREST_BELOW:
        return np.asarray(np.eye(count)[fields.argmax(axis=1)])
    centring = np.eye(count) - 1 / count
    covariance = centring @ covariance @ centring
    loaded = covariance + LOADING * np.trace(covariance) / count * np.eye(count)
    rows = np.linalg.solve(loaded, centring @ fields.T).T
    return np.ascontiguousarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))


def beamformer(target: RegionFields, covariance: Floats) -> SpatialFilter:
    return SpatialFilter(region_rows(target.fields, covariance), target.regions, target.labels, target.centres_m)
