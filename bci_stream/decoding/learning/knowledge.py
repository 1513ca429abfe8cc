"""What the learner knows of one subject. Its size depends on the cap alone, and it holds no raw EEG."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Final

import numpy as np

from bci_stream.decoding import epochs
from bci_stream.decoding.beamformer import RegionFields
from bci_stream.decoding.learning.covariances import BANDS_HZ
from bci_stream.electrodes.standard import scalp_positions
from bci_stream.filters.design import NEAREST_BELOW
from bci_stream.messages import Floats, Indices
from bci_stream.protocol import Pair
from bci_stream.storage.archive import Archive

TRIALS_KEPT: Final = 512
_PREFIX: Final = "learner_"
_SITES: Final = "C3 C4 Cz CP3 CP4 FC3 FC4 C1 C2 C5 C6 CPz FCz P3 P4 F3 F4 Pz".split()  # noqa: SIM905
_UNTAUGHT: Final = 9.0  # stands for NaN, which an archive must not hold
_SITE_WIDTH: Final = 0.07  # on the flat head: a dense cap lends a site its nearest neighbours
_MIRROR_GAP: Final = 0.12


@dataclass(eq=False)
class Knowledge:
    """A site is a virtual electrode. A trial's features are its regions' log amplitudes, then its sites' tangents."""

    labels: tuple[str, ...]
    regions: tuple[str, ...]
    fields: Floats  # (regions, electrodes)
    centres_m: Floats  # (regions, 3)
    uses_population: bool
    sites: Floats  # (sites, electrodes)
    mirror: Indices  # each site's twin on the other side, or itself
    count: float  # how many trials the running means stand for
    mean: Floats  # the covariance of the electrodes, (bands, electrodes, electrodes)
    log_mean: Floats  # that of the sites, averaged as a logarithm
    region_gap: Floats  # between the mean of a region's logarithm and the logarithm of its mean
    mean_signs: Floats  # of the trials in those means, which uneven targets pull to one side
    trials: int
    features: Floats  # of the newest TRIALS_KEPT trials, as a ring
    signs: Floats  # what each asked of x and y, less `mean_signs`, or NaN for an axis that its task did not have

    @property
    def region_features(self) -> int:
        return len(self.regions) * len(epochs.BANDS_HZ)

    def arrays(self) -> dict[str, Any]:
        arrays = {_PREFIX + field.name: np.asarray(getattr(self, field.name)) for field in fields(self)}
        arrays[f"{_PREFIX}regions"] = np.array(self.regions, str)
        arrays[f"{_PREFIX}features"] = self.features.astype(np.float32)
        arrays[f"{_PREFIX}signs"] = np.nan_to_num(self.signs, nan=_UNTAUGHT)
        return arrays


def blank_knowledge(
    labels: Sequence[str], positions: Sequence[Pair | None], regions: RegionFields | None, uses_population: bool
) -> Knowledge:
    flat = np.array([position or (np.nan, np.nan) for position in positions])
    chosen = _chosen_electrodes(flat)
    sites = np.nan_to_num(np.exp(-0.5 * (np.linalg.norm(flat[chosen, None] - flat, axis=-1) / _SITE_WIDTH) ** 2))
    sites[np.arange(len(chosen)), chosen] = 1.0
    sites /= sites.sum(axis=1, keepdims=True)
    if len(labels) >= NEAREST_BELOW:  # fewer may be bipolar, and have no direction to spare
        sites -= 1 / len(labels)
    regions = regions or RegionFields(np.empty((0, len(labels))), (), tuple(labels), np.empty((0, 3)))
    region_features = len(regions.regions) * len(epochs.BANDS_HZ)
    return Knowledge(
        labels=tuple(labels),
        regions=regions.regions,
        fields=regions.fields,
        centres_m=regions.centres_m,
        uses_population=uses_population,
        sites=sites,
        mirror=_twins(flat[chosen]),
        count=0.0,
        mean=np.zeros((len(BANDS_HZ), len(labels), len(labels))),
        log_mean=np.zeros((len(BANDS_HZ), len(chosen), len(chosen))),
        region_gap=np.zeros(region_features),
        mean_signs=np.zeros(2),
        trials=0,
        features=np.zeros((TRIALS_KEPT, _feature_count(region_features, len(chosen)))),
        signs=np.full((TRIALS_KEPT, 2), np.nan),
    )


def read_knowledge(archive: Archive) -> Knowledge | None:
    """None if the matrix file holds none."""
    if f"{_PREFIX}labels" not in archive:
        return None

    def floats(name: str, *shape: int | None) -> Floats:
        return archive.floats(_PREFIX + name, *shape)

    labels, regions = archive.names(f"{_PREFIX}labels"), archive.names(f"{_PREFIX}regions")
    sites, region_features = floats("sites", None, len(labels)), len(regions) * len(epochs.BANDS_HZ)
    signs = floats("signs", TRIALS_KEPT, 2)
    return Knowledge(
        labels=labels,
        regions=regions,
        fields=floats("fields", len(regions), len(labels)),
        centres_m=floats("centres_m", len(regions), 3),
        uses_population=bool(archive.array(f"{_PREFIX}uses_population", (), "b")),
        sites=sites,
        mirror=archive.indices(f"{_PREFIX}mirror", len(sites), below=len(sites)),
        count=float(floats("count")),
        mean=floats("mean", len(BANDS_HZ), len(labels), len(labels)),
        log_mean=floats("log_mean", len(BANDS_HZ), len(sites), len(sites)),
        region_gap=floats("region_gap", region_features),
        mean_signs=floats("mean_signs", 2),
        trials=int(archive.indices(f"{_PREFIX}trials", below=2**40)),
        features=floats("features", TRIALS_KEPT, _feature_count(region_features, len(sites))),
        signs=np.where(signs == _UNTAUGHT, np.nan, signs),
    )


def _feature_count(region_features: int, sites: int) -> int:
    return region_features + len(BANDS_HZ) * sites * (sites + 1) // 2


def _chosen_electrodes(flat: Floats) -> Indices:
    """All of a small cap, and of a large one those nearest to the sites over and around the motor cortex."""
    if len(flat) <= len(_SITES) + 2:
        return np.arange(len(flat))
    if np.isnan(flat).all():
        return np.linspace(0, len(flat) - 1, len(_SITES)).round().astype(np.intp)
    distances = np.linalg.norm(np.array(scalp_positions(_SITES))[:, None] - flat, axis=-1)
    return np.unique(np.nanargmin(distances, axis=1))


def _twins(flat: Floats) -> Indices:
    distances = np.nan_to_num(np.linalg.norm(flat[:, None] * (-1, 1) - flat, axis=-1), nan=np.inf)
    own, nearest = np.arange(len(flat)), distances.argmin(axis=1)
    is_paired = (distances.min(axis=1) < _MIRROR_GAP) & (nearest[nearest] == own)
    return np.where(is_paired, nearest, own)
