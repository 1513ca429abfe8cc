"""The default decoder: the subject's own class difference, with the population's as a prior that can be refuted."""

from typing import Final

import numpy as np
from scipy.linalg import eigh

from bci_stream.decoding.epochs import Epochs
from bci_stream.decoding.linear import ClassStatistics, Evidence, shrunk
from bci_stream.decoding.population import SHRINKAGE, Population
from bci_stream.messages import Floats

# The subject does the population's task, an unrelated one, or the population's the other way round.
_RELATIONS: Final = np.array([1.0, 0.0, -1.0])
_RELATION_PRIORS: Final = np.array([0.8, 0.1, 0.1])
_SCALES: Final = 4.0 ** np.arange(-1, 4)  # from a subject who hardly responds to one far stronger than any seen


class Blend:
    """The true difference d is taken to be N(relation x population's, scale x spread), and is seen through noise.

    The relation and the scale are averaged over by how well each explains the subject's trials. The noise falls as
    trials accumulate, so d tends to the subject's own. The weights are covariance^-1 E[d], where the population's
    covariance counts for as many trials as there are features.
    """

    def __init__(self, epochs: Epochs, population: Population) -> None:
        self._evidence = Evidence(epochs)
        self._population = population

    def __call__(self, signs: Floats, axis: int) -> Floats:
        own, population = self._evidence.labelled(signs), self._population
        if own is None:
            return population.weights(axis)
        trials, features = own.residuals.shape
        own_share = trials / (trials + features)
        noise = (1 - own_share) * population.covariance + own_share * own.covariance
        difference = self._expected_difference(own, population.differences[axis], noise)
        covariance = (1 - own_share) * shrunk(population.covariance, SHRINKAGE) + own_share * own.covariance
        return own.weights(covariance, difference)

    def _expected_difference(self, own: ClassStatistics, usual: Floats, noise: Floats) -> Floats:
        """Arrays are shaped (relations, scales, features), in a basis with white noise and a diagonal spread."""
        spread, basis = eigh(self._population.spread, noise)
        prior_variance = _SCALES[:, None] * spread.clip(0)
        prior_mean = _RELATIONS[:, None, None] * (usual @ basis)
        surprise = own.difference @ basis - prior_mean
        seen_variance = prior_variance + own.variance

        misfit = (surprise**2 / seen_variance + np.log(seen_variance)).sum(axis=-1)
        log_belief = np.log(_RELATION_PRIORS)[:, None] - 0.5 * misfit
        belief = np.exp(log_belief - log_belief.max())
        posterior_mean = prior_mean + prior_variance / seen_variance * surprise
        average = np.tensordot(belief / belief.sum(), posterior_mean)
        return np.asarray(noise @ (basis @ average))
