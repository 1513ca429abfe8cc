"""A trial's covariances as features, and weights on those features as spatial filters."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from bci_stream.decoding import epochs
from bci_stream.decoding.beamformer import region_rows
from bci_stream.decoding.learning.covariances import BANDS_HZ, flattened, folded, loaded, of_eigenvalues
from bci_stream.decoding.learning.knowledge import Knowledge
from bci_stream.filters.imputing import imputer
from bci_stream.messages import Floats, Mask

_FILTERS_A_BAND: Final = 4
_EMPTY: Final = 1e-3  # of a direction's usual variance: the electrodes that are left do not see it
# The regions' bands, which the population's weights are for, as sums of the learner's.
_REGION_BANDS: Final = np.array(
    [[low <= start < high for start, _ in BANDS_HZ] for low, high in epochs.BANDS_HZ], float
)


@dataclass(frozen=True, eq=False)
class Term:
    """A row of the matrix, and the weight of its log amplitude in a band."""

    row: Floats
    band_hz: tuple[float, float]
    weight: float


def completed(knowledge: Knowledge, covariances: Floats, present: Mask) -> Floats:
    """Covariances of all the electrodes. A missing one follows the others as it used to, with its usual remainder."""
    if present.all():
        return covariances
    estimates = np.array([imputer(mean, present) for mean in knowledge.mean])
    change = covariances - knowledge.mean[:, present][:, :, present]
    return np.asarray(knowledge.mean + estimates @ change @ estimates.swapaxes(1, 2))


def at_sites(knowledge: Knowledge, covariances: Floats) -> Floats:
    return loaded(knowledge.sites @ covariances @ knowledge.sites.T)


class View:
    """The signal as seen from the running means of now, which is what makes one day comparable with another."""

    def __init__(self, knowledge: Knowledge, present: Mask) -> None:
        self._knowledge, self._present = knowledge, present
        self._whitener = of_eigenvalues(lambda logs: np.exp(-logs / 2), knowledge.log_mean)
        self.region_rows = np.zeros_like(knowledge.fields)
        if knowledge.regions:
            covariance = knowledge.mean.sum(axis=0)[np.ix_(present, present)]
            self.region_rows[:, present] = region_rows(knowledge.fields[:, present], covariance)

    def region_logs(self, covariances: Floats) -> Floats:
        """Each region's log amplitude in each band, against the running mean. The band changes fastest."""
        powers = [
            ((self.region_rows @ of) * self.region_rows).sum(axis=-1) for of in (covariances, self._knowledge.mean)
        ]
        now, usual = (_REGION_BANDS @ power + 1e-300 for power in powers)
        return np.asarray(0.5 * np.log(now / usual).T.ravel())

    def features(self, covariances: Floats) -> Floats:
        whitened = self._whitener @ at_sites(self._knowledge, covariances) @ self._whitener
        tangents = flattened(of_eigenvalues(np.log, whitened))
        return np.concatenate([self.region_logs(covariances) - self._knowledge.region_gap, tangents.ravel()])

    def filters(self, tangent_weights: Floats) -> list[Term]:
        """Weights on a tangent are a symmetric matrix, whose strongest eigenvectors are filters (Xu et al. 2020)."""
        knowledge, present, terms = self._knowledge, self._present, []
        matrices = folded(tangent_weights.reshape(len(BANDS_HZ), -1), len(knowledge.sites))
        for band_hz, weights, whitener, mean in zip(BANDS_HZ, matrices, self._whitener, knowledge.mean, strict=True):
            whitened = np.zeros_like(knowledge.sites)
            whitened[:, present] = whitener @ knowledge.sites @ imputer(mean, present)
            # A direction that these electrodes see only in part counts only in part.
            seen, directions = np.linalg.eigh(whitened @ mean @ whitened.T)
            directions, root = directions[:, seen > _EMPTY], np.sqrt(seen[seen > _EMPTY].clip(max=1))
            values, vectors = np.linalg.eigh(root[:, None] * (directions.T @ weights @ directions) * root)
            rows = vectors.T / root @ directions.T @ whitened
            for index in np.argsort(-np.abs(values))[:_FILTERS_A_BAND]:
                # A tangent is a logarithm of power, which is twice that of amplitude.
                terms.append(Term(rows[index] / np.linalg.norm(rows[index]), band_hz, 2 * float(values[index])))
        return terms
