"""Regions chosen from a source map: at its maxima, or at those of its principal components."""

import logging
from dataclasses import dataclass
from typing import Any, Final, Literal

import numpy as np
from scipy.spatial import KDTree

from bci_stream.errors import BciStreamError
from bci_stream.head.region_file import Region
from bci_stream.mapping.group import Group
from bci_stream.mapping.sources.clusters import Change
from bci_stream.mapping.sources.maps import SourceMaps
from bci_stream.messages import Floats

logger = logging.getLogger(__name__)

Method = Literal["peaks", "maxima", "pca"]
_NEGLIGIBLE: Final = 1e-9  # a share of the variance that is only rounding


def greatest_apart(values: Floats, positions_m: Floats, count: int, distance_m: float) -> list[int]:
    """Take the greatest value, rule out all within the distance, and repeat. A value of 0 is never taken."""
    left, centres = values.copy(), list[int]()
    while len(centres) < count and left.max() > 0:
        centres.append(int(left.argmax()))
        left[np.linalg.norm(positions_m - positions_m[centres[-1]], axis=1) <= distance_m] = 0
    return centres


def peaks_apart(values: Floats, positions_m: Floats, count: int, distance_m: float) -> list[int]:
    """Only sources with nothing greater within the distance, so the flank of a wide peak is not taken for another."""
    tree, centres = KDTree(positions_m), list[int]()
    outdone = np.zeros(len(values), bool)
    for source in np.argsort(-values, kind="stable"):
        if len(centres) == count or values[source] <= 0:
            break
        if not outdone[source]:
            centres.append(int(source))
        outdone[tree.query_ball_point(positions_m[source], distance_m)] = True
    return centres


@dataclass(frozen=True)
class Components:
    """`courses`, shaped (components, frames), have unit variance, so the `maps` have the frames' unit."""

    maps: Floats
    courses: Floats
    explained: Floats
    weights: Floats

    def maps_of(self, power: Floats) -> Floats:
        """The same components on other sources."""
        return (self.courses * self.weights) @ power


def principal_components(power: Floats, weights: Floats, count: int) -> Components:
    """Of frames by sources, each frame weighted by its share of the samples. A map's largest value is positive."""
    root = np.sqrt(weights)[:, None]
    scaled = (power - weights @ power) * root
    variances, axes = (part[..., ::-1] for part in np.linalg.eigh(scaled @ scaled.T))
    total = variances.sum()
    if not total > _NEGLIGIBLE**2 * float(weights @ (power**2).sum(axis=1)):
        raise BciStreamError(
            "The sources' power does not vary over time, so it has no principal components. Analyse a longer "
            "stretch, or choose another --method."
        )
    count = min(count, int((variances > _NEGLIGIBLE * total).sum()))
    maps = axes[:, :count].T @ scaled
    signs = np.sign(maps[np.arange(count), np.abs(maps).argmax(axis=1)])[:, None]
    return Components(signs * maps, signs * (axes[:, :count] / root).T, variances[:count] / total, weights)


@dataclass(frozen=True)
class Choice:
    """`centres` are sources on the cortex."""

    method: Method
    distance_m: float
    centres: list[int]
    regions: list[Region]
    components: Components | None

    def document(self, group: Group, maps: SourceMaps) -> dict[str, Any]:
        clusters = maps.test.numbers() if maps.test else np.zeros(len(maps.cortex.mean), np.intp)
        regions = [
            {
                "name": region.name,
                **maps.place(maps.cortex, centre),
                "radius_m": region.radius_m,
                "sources": int(
                    (np.linalg.norm(maps.cortex.positions_m - region.centre_m, axis=1) <= region.radius_m).sum()
                ),
                "cluster": int(clusters[centre]) or None,
                "explained_variance": float(self.components.explained[rank]) if self.components else None,
            }
            for rank, (centre, region) in enumerate(zip(self.centres, self.regions, strict=True))
        ]
        return maps.document(group, "regions") | {
            "method": self.method,
            "min_distance_m": self.distance_m,
            "regions": regions,
        }


def choose_regions(
    maps: SourceMaps,
    method: Method,
    count: int,
    distance_m: float,
    radius_m: float,
    change: Change = "any",
    significant: bool = False,
) -> Choice:
    """Against a baseline, `change` says whether falls, rises or both count. Imagined movement makes rhythms fall.

    With `significant`, centres are taken only from the clusters that are, and ranked as those clusters' peaks are.
    """
    positions, components = maps.cortex.positions_m, None
    in_clusters = _strength_in_clusters(maps) if significant else None
    if method == "pca":
        components = principal_components(maps.cortex.values, maps.weights, count)
        centres, free = list[int](), np.ones(len(positions), bool) if in_clusters is None else in_clusters > 0
        for loadings in components.maps:
            if free.any():
                centres.append(int(np.where(free, np.abs(loadings), -1).argmax()))
                free &= np.linalg.norm(positions - positions[centres[-1]], axis=1) > distance_m
    else:
        search = peaks_apart if method == "peaks" else greatest_apart
        mean = maps.cortex.mean if maps.cortex.baseline is None else maps.cortex.mean.round(9)
        strength = {"any": np.abs(mean), "fall": -mean, "rise": mean}[change].clip(0)
        centres = search(strength if in_clusters is None else in_clusters, positions, count, distance_m)
    if not centres:
        raise BciStreamError(
            f"The map shows no {change.replace('any', 'change')} anywhere, so it has no regions. Check the events, "
            "the baseline and the band."
        )
    if len(centres) < count:
        logger.info("The map has %d such regions, of the %d asked for.", len(centres), count)
    regions = [Region(f"region_{rank}", positions[centre], radius_m) for rank, centre in enumerate(centres, 1)]
    return Choice(method, distance_m, centres, regions, components)


def _strength_in_clusters(maps: SourceMaps) -> Floats:
    """Zero outside the significant ones."""
    assert maps.test and maps.cortex.baseline is not None
    if not maps.test.significant:
        best = f"The best has p = {maps.test.clusters[0].p:.2g}. " if maps.test.clusters else ""
        raise BciStreamError(
            f"No cluster is significant, so there are no regions and nothing was written. {best}Add runs, or see the "
            "test with `map sources`."
        )
    return np.where(maps.test.numbers() > 0, maps.test.strength(maps.cortex.baseline), 0.0)
