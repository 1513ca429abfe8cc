"""From trials' features to weights: Bayesian linear regression on the class, averaged over a few priors.

The weights are the sum of three parts: a multiple of the population's, which may turn out negative; a change to the
regions' weights, of the kinds in which people differ; and weights on the sites' tangents, which can follow any source.
How large the last two are for this subject is judged by the marginal likelihood, so nothing is tuned by hand for one.
"""

from typing import Final

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from bci_stream.decoding.learning.covariances import BANDS_HZ, of_eigenvalues
from bci_stream.decoding.learning.knowledge import Knowledge
from bci_stream.decoding.linear import shrunk
from bci_stream.decoding.population import SHRINKAGE, Population
from bci_stream.messages import Floats

# Each part is scaled to explain a variance of 1, where the class is +1 or -1.
_POPULATION_MEAN, _POPULATION_VARIANCE = 0.3, 0.15
# The variances of the noise, the regions' part and the tangents' part: from a subject with hardly any control to one
# with a clear pattern of their own.
_PRIORS: Final = np.array([
    (0.75, 0.02, 0.01), (0.75, 0.2, 0.01), (0.75, 0.02, 0.05), (0.75, 0.2, 0.05), (0.6, 0.1, 0.25), (0.3, 0.2, 0.05),
    (0.1, 0.2, 0.1),
])  # fmt: skip
# Mirroring the head swaps left and right, and keeps up and down. Weights that do otherwise get this share of the prior.
_UNMIRRORED_SHARE: Final = 0.2


class Regression:
    """Ready for any signs of these trials. It works on their inner products, as trials are fewer than features."""

    def __init__(self, knowledge: Knowledge, population: Population | None, features: Floats, axis: int) -> None:
        self._knowledge, self._parity = knowledge, (-1, 1)[axis]
        regions, tangents = np.split(features, [knowledge.region_features], axis=1)
        self._usual, self._region_root = _region_prior(knowledge.region_features, population, regions, axis)
        self._usual_scores = regions @ self._usual
        self._regions = regions @ self._region_root
        bands = self._by_symmetry(tangents)
        sizes = np.median((bands**2).sum(axis=-1), axis=0) if len(bands) else np.ones(len(BANDS_HZ))
        self._band_scales = 1 / np.sqrt(sizes + 1e-12)[:, None]
        self._tangents = (bands * self._band_scales).reshape(tangents.shape)

        by_population = _POPULATION_VARIANCE * np.outer(self._usual_scores, self._usual_scores)
        by_regions, by_tangents = self._regions @ self._regions.T, self._tangents @ self._tangents.T
        self._factors = [
            cholesky(by_population + noise * np.eye(len(features)) + region * by_regions + tangent * by_tangents)
            for noise, region, tangent in _PRIORS
        ]

    def slope(self, signs: Floats) -> float:
        """How far a trial's score follows its sign, judged by predicting each trial from those before it."""
        innovations, belief = self._fit(signs)
        errors = belief @ (innovations * [np.diag(factor) for factor in self._factors])
        return float(np.clip((signs - errors) @ signs / (signs @ signs + 1), 0, 1))

    def weights(self, signs: Floats) -> Floats:
        """The posterior mean, for features as `Knowledge` holds them."""
        innovations, belief = self._fit(signs)
        pairs = zip(self._factors, innovations, strict=True)
        duals = np.array([solve_triangular(factor, part, check_finite=False) for factor, part in pairs])
        region_dual, tangent_dual = (belief * _PRIORS[:, 1:].T) @ duals

        usual_share = _POPULATION_MEAN + _POPULATION_VARIANCE * (belief @ duals) @ self._usual_scores
        regions = usual_share * self._usual + self._region_root @ (region_dual @ self._regions)
        tangents = self._by_symmetry(tangent_dual @ self._tangents) * self._band_scales
        return np.concatenate([regions, tangents.ravel()])

    def _fit(self, signs: Floats) -> tuple[Floats, Floats]:
        """Under each prior, each trial's standardised error given those before it. Then the belief in each prior."""
        surprise = signs - _POPULATION_MEAN * self._usual_scores
        innovations = np.array(
            [solve_triangular(factor, surprise, "T", check_finite=False) for factor in self._factors]
        )
        log_belief = -0.5 * (innovations**2).sum(axis=1) - [np.log(np.diag(factor)).sum() for factor in self._factors]
        belief = np.exp(log_belief - log_belief.max())
        return innovations, belief / belief.sum()

    def _by_symmetry(self, tangents: Floats) -> Floats:
        """Split into bands, with the part that does not mirror as this axis does made smaller."""
        mirror = self._knowledge.mirror
        bands = tangents.reshape(*tangents.shape[:-1], len(BANDS_HZ), tangents.shape[-1] // len(BANDS_HZ))
        places = np.zeros((len(mirror), len(mirror)), np.intp)
        rows, columns = np.triu_indices(len(mirror))
        places[rows, columns] = places[columns, rows] = np.arange(len(rows))
        mirrored = self._parity * bands[..., places[mirror[rows], mirror[columns]]]
        return np.asarray((bands + mirrored) / 2 + np.sqrt(_UNMIRRORED_SHARE) * (bands - mirrored) / 2)


def _region_prior(count: int, population: Population | None, regions: Floats, axis: int) -> tuple[Floats, Floats]:
    """The population's weights, and a root of the covariance of people's own."""
    if population is None:
        return np.zeros(count), np.eye(count) / np.sqrt(count * np.mean(regions**2) if regions.size else 1.0)
    usual = population.weights(axis)
    variance = usual @ population.covariance @ usual + (usual @ population.differences[axis]) ** 2
    precision = np.linalg.inv(shrunk(population.covariance, SHRINKAGE))
    spread = precision @ population.spread @ precision
    spread /= np.trace(spread @ population.covariance)
    return usual / np.sqrt(variance + 1e-300), of_eigenvalues(lambda values: np.sqrt(values.clip(0)), spread)
