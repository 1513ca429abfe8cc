"""What other people's EEG says of each region's bands: how it is learnt and stored, and the weights that follow."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Final

import numpy as np

from bci_stream.decoding.epochs import BANDS_HZ, Epochs
from bci_stream.decoding.linear import Evidence, shrunk
from bci_stream.electrodes.standard import scalp_positions
from bci_stream.messages import Floats, Indices
from bci_stream.protocol import Pair
from bci_stream.storage.archive import Archive, write_archive

FORMAT_VERSION: Final = 1
SHIPPED_PATH: Final = Path(__file__).parent / "weights" / "population.npz"
SHRINKAGE: Final = 0.5  # heavy, since a new person's covariance is not the population's
_HAND_REACH: Final = 0.3  # on the flat head: as far as FC3, CP3, C1 and C5 are from C3
_OTHER_SIDE: Final = {"left": "right", "right": "left"}


@dataclass(frozen=True, eq=False)
class Example:
    """One person's trials of one task, with the sign of each and the axis that it steers."""

    regions: tuple[str, ...]
    trials: Epochs
    signs: Floats
    axis: int


@dataclass(frozen=True, eq=False)
class Population:
    """Features are each region's log amplitude in each band, with the band changing fastest."""

    regions: tuple[str, ...]
    differences: Floats  # half the difference of the class means, shaped (axes, features)
    covariance: Floats  # of a trial's features, but for the class difference
    spread: Floats  # the covariance of people's own class differences, over all tasks

    def weights(self, axis: int) -> Floats:
        return np.asarray(np.linalg.solve(shrunk(self.covariance, SHRINKAGE), self.differences[axis]), np.float64)

    def for_regions(self, regions: Sequence[str]) -> "Population | None":
        """The part that concerns these regions, or None if they are not all known or lack a hand area."""
        if not {"hand_motor_left", "hand_motor_right"} <= set(regions) <= set(self.regions):
            return None
        kept = _features_of(regions, self.regions)
        both = np.ix_(kept, kept)
        return Population(tuple(regions), self.differences[:, kept], self.covariance[both], self.spread[both])


def uncovered_hand(positions: Sequence[Pair | None]) -> str | None:
    """C3 or C4, if no electrode is at or next to it. The population's weights need both."""
    if None in positions:
        return None  # a cap with names of its own is a dense one
    for hand, place in zip(("C3", "C4"), scalp_positions(("C3", "C4")), strict=True):
        if np.linalg.norm(np.array(positions) - np.array(place), axis=1).min() > _HAND_REACH:
            return hand
    return None


def _features_of(wanted: Sequence[str], regions: Sequence[str]) -> Indices:
    return np.arange(len(regions) * len(BANDS_HZ)).reshape(len(regions), -1)[[*map(regions.index, wanted)]].ravel()


def learn_population(examples: Sequence[Example]) -> Population:
    """Every example counts once as it is and once with the hemispheres swapped, which swaps left and right too."""
    regions = examples[0].regions
    mirrored = [f"{name}_{_OTHER_SIDE[side]}" for name, _, side in (region.rpartition("_") for region in regions)]
    mirror = _features_of(mirrored, regions)
    differences: tuple[list[Floats], list[Floats]] = ([], [])
    covariances, spreads = [], []
    for example in examples:
        own = Evidence(example.trials).labelled(example.signs)
        if own is None:
            continue
        differences[example.axis].append((own.difference + (-1, 1)[example.axis] * own.difference[mirror]) / 2)
        covariances.append(own.covariance + np.outer(own.midpoint, own.midpoint))
        spreads.append(np.outer(own.difference, own.difference) - own.variance * own.covariance)  # less sampling noise

    def symmetric_mean(matrices: Sequence[Floats]) -> Floats:
        mean = np.mean(matrices, axis=0)
        return np.asarray((mean + mean[np.ix_(mirror, mirror)]) / 2)

    values, vectors = np.linalg.eigh(symmetric_mean(spreads))
    spread = (vectors * values.clip(0)) @ vectors.T
    spread = (1 - SHRINKAGE) * spread + SHRINKAGE * np.diag(np.diag(spread))  # a few people do not show every pattern
    mean_differences = np.array([np.mean(of_axis or [np.zeros(len(mirror))], axis=0) for of_axis in differences])
    return Population(tuple(regions), mean_differences, symmetric_mean(covariances), spread)


def save_population(population: Population, path: Path) -> None:
    arrays = {name: np.asarray(value) for name, value in vars(population).items()}
    write_archive(path, "population", FORMAT_VERSION, arrays | {"bands_hz": np.array(BANDS_HZ)})


@cache
def load_population(path: Path = SHIPPED_PATH) -> Population:
    remedy = "Install bci-stream again, or run tools/train_population.py."
    archive = Archive(path, "population", FORMAT_VERSION, remedy)
    if not np.array_equal(archive.floats("bands_hz", None, 2), BANDS_HZ):
        raise archive.error(f"its bands are not {BANDS_HZ} Hz")
    regions = archive.names("regions")
    size = len(regions) * len(BANDS_HZ)
    matrices = (archive.floats(name, size, size) for name in ("covariance", "spread"))
    return Population(regions, archive.floats("differences", 2, size), *matrices)
