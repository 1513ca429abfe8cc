"""The learner. Like a node it has no clock or thread: it takes a finished trial, and gives a decoder."""

from collections import deque
from collections.abc import Collection, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from bci_stream.decoding import epochs
from bci_stream.decoding.classes import AXES
from bci_stream.decoding.learning.covariances import band_covariances, of_eigenvalues
from bci_stream.decoding.learning.knowledge import TRIALS_KEPT, Knowledge
from bci_stream.decoding.learning.model import Regression
from bci_stream.decoding.learning.view import View, at_sites, completed
from bci_stream.decoding.population import Population
from bci_stream.dsp.schedule import window_samples
from bci_stream.dsp.spectra import ArSpectra
from bci_stream.errors import BciStreamError
from bci_stream.filters.imputing import FittedFilter, imputer
from bci_stream.messages import AxisWeights, Floats, Mask
from bci_stream.profile.settings import Profile

LEAST_TRIALS: Final = 4  # before which the running means say too little
_HALF_LIFE_TRIALS: Final = 15
_EARLIER_SITTINGS: Final = 5.0  # count for this many trials in the running means, since the cap has moved
_RECENT_TRIALS: Final = 8
_DECIMALS: Final = 6  # of a row of unit length: every matrix goes into the recording as text
_FRAME_STEP_S: Final = 0.12  # frames that are closer say much the same


@dataclass(frozen=True, eq=False)
class Lesson:
    """A finished trial: clean microvolts of the electrodes that work, and what it asked of x and y, or NaN."""

    samples: NDArray[Any]
    labels: tuple[str, ...]
    signs: tuple[float, float]


@dataclass(frozen=True, eq=False)
class LearntDecoder:
    """One matrix, and a weighted sum for each axis that it steers."""

    filter: FittedFilter
    axes: tuple[AxisWeights | None, AxisWeights | None]


@dataclass(frozen=True, eq=False)
class _Recent:
    place: int
    samples: NDArray[np.float32]  # of all the electrodes, with estimates for missing ones
    covariances: Floats
    signs: tuple[float, float]


class Learner:
    def __init__(self, knowledge: Knowledge, population: Population | None, profile: Profile, rate_hz: float) -> None:
        self.knowledge = knowledge
        self.population, self._profile, self._rate_hz = population, profile, rate_hz
        self._spectra = ArSpectra(profile.features, rate_hz)
        self._recent: deque[_Recent] = deque(maxlen=_RECENT_TRIALS)
        self._present = np.ones(len(knowledge.labels), np.bool_)
        self.begin_sitting()

    def __copy__(self) -> "Learner":
        twin = object.__new__(Learner)
        twin.__dict__ |= self.__dict__ | {"knowledge": deepcopy(self.knowledge), "_recent": self._recent.copy()}
        return twin

    def begin_sitting(self) -> None:
        self.knowledge.count = min(self.knowledge.count, _EARLIER_SITTINGS)
        self._recent.clear()

    def learn(self, lesson: Lesson) -> None:
        knowledge = self.knowledge
        samples, covariances = self.covariances_of(lesson)
        if covariances is None:
            return
        self.follow(covariances, lesson.signs)
        place, knowledge.trials = knowledge.trials % TRIALS_KEPT, knowledge.trials + 1
        estimated = samples @ imputer(knowledge.mean.sum(axis=0), self._present).T
        self._recent.append(_Recent(place, estimated.astype(np.float32), covariances, lesson.signs))
        # A trial is seen anew while it is recent, as the means around it settle.
        view = self.view()
        for trial in self._recent:
            knowledge.features[trial.place] = view.features(trial.covariances)
            knowledge.signs[trial.place] = trial.signs - knowledge.mean_signs

    def covariances_of(self, lesson: Lesson, valid: Mask | None = None) -> tuple[NDArray[Any], Floats | None]:
        """The samples of the electrodes that are known and work, and the covariances of all that are known."""
        self._present = np.isin(self.knowledge.labels, lesson.labels)
        samples = lesson.samples[
            :, [lesson.labels.index(name) for name in self.knowledge.labels if name in lesson.labels]
        ]
        covariances = band_covariances(samples, self._rate_hz, valid)
        if covariances is None:
            return samples, None
        if not np.isfinite(covariances).all() or not covariances.any():
            raise BciStreamError("A trial's signal is flat, or not finite.")
        return samples, completed(self.knowledge, covariances, self._present)

    def follow(self, covariances: Floats, signs: tuple[float, float] = (0.0, 0.0)) -> None:
        """Move the running means towards a trial."""
        knowledge = self.knowledge
        knowledge.count = knowledge.count * 0.5 ** (1 / _HALF_LIFE_TRIALS) + 1
        share = 1 / knowledge.count
        knowledge.mean_signs += share * (np.nan_to_num(signs) - knowledge.mean_signs)
        knowledge.mean += share * (covariances - knowledge.mean)
        knowledge.log_mean += share * (of_eigenvalues(np.log, at_sites(knowledge, covariances)) - knowledge.log_mean)
        knowledge.region_gap += share * (self.view().region_logs(covariances) - knowledge.region_gap)

    def view(self) -> View:
        return View(self.knowledge, self._present)

    def regression(self, features: Floats, axis: int) -> Regression:
        return Regression(self.knowledge, self.population, features, axis)

    def decoder(self, wanted_axes: Collection[int] = ()) -> LearntDecoder | None:
        """For the axes that trials have taught, and those `wanted`. None while there are too few trials."""
        knowledge, view = self.knowledge, self.view()
        if knowledge.trials < LEAST_TRIALS or not self._recent:
            return None
        rows = dict(zip(knowledge.regions, view.region_rows, strict=True))
        features: dict[int, list[tuple[str, tuple[float, float], float]]] = {}
        scores = {}
        for axis, name in enumerate(AXES):
            taught = ~np.isnan(knowledge.signs[:, axis])
            if not (taught.any() or (axis in wanted_axes and self.population)):
                continue
            regression, signs = self.regression(knowledge.features[taught], axis), knowledge.signs[taught, axis]
            weights = regression.weights(signs)
            scores[axis] = knowledge.features[[trial.place for trial in self._recent]] @ weights
            # Features are zero at the running means, which lie towards the targets that have come more often.
            scores[axis] += regression.slope(signs) * knowledge.mean_signs[axis]
            of_regions, of_tangents = np.split(weights, [knowledge.region_features])
            places = ((region, band_hz) for region in knowledge.regions for band_hz in epochs.BANDS_HZ)
            features[axis] = [(*place, weight) for place, weight in zip(places, of_regions.tolist(), strict=True)]
            for number, term in enumerate(view.filters(of_tangents) if taught.any() else (), start=1):
                rows[f"learnt_{name}{number}"] = term.row
                features[axis].append((f"learnt_{name}{number}", term.band_hz, term.weight))
        if not features:
            return None
        spatial = self._filter(rows)
        amplitudes = [self._amplitudes(trial.samples @ spatial.matrix.T) for trial in self._recent]
        x, y = (
            self._normalized(features[axis], spatial.rows, amplitudes, scores[axis]) if axis in features else None
            for axis in (0, 1)
        )
        return LearntDecoder(spatial, (x, y))

    def _filter(self, rows: dict[str, Floats]) -> FittedFilter:
        knowledge, matrix = self.knowledge, np.array(list(rows.values()))
        covariance, centres_m = knowledge.mean.sum(axis=0), None
        if knowledge.regions:  # a learnt row is drawn at the region that it has most in common with
            regions = matrix[: len(knowledge.regions)]
            likeness = np.abs(matrix @ covariance @ regions.T) / np.sqrt(((regions @ covariance) * regions).sum(axis=1))
            centres_m = np.vstack([knowledge.centres_m, knowledge.centres_m[likeness[len(regions) :].argmax(axis=1)]])
        return FittedFilter(matrix.round(_DECIMALS), tuple(rows), knowledge.labels, centres_m, covariance=covariance)

    def _amplitudes(self, outputs: Floats) -> Floats:
        """What the feature node would give in a trial, shaped (frames, rows, bins)."""
        length = min(len(outputs), window_samples(self._profile.features, self._rate_hz))
        ends = range(length, len(outputs) + 1, round(_FRAME_STEP_S * self._rate_hz))
        return np.array([self._spectra(outputs[end - length : end]) for end in ends])

    def _normalized(
        self, features: Sequence[tuple[str, tuple[float, float], float]], rows: Sequence[str],
        amplitudes: Sequence[Floats], scores: Floats,
    ) -> AxisWeights:  # fmt: skip
        """The model's scores are centred already. The offset is what AR amplitudes add to them in the same trials."""
        frames = np.concatenate(amplitudes)
        sums = np.zeros(len(frames))
        for row, band_hz, weight in features:
            bins = self._spectra.bins_of(band_hz)
            sums += weight * np.log(frames[:, rows.index(row), bins.start : bins.stop].mean(axis=1))
        by_trial = np.split(sums, np.cumsum([len(trial) for trial in amplitudes])[:-1])
        offset = float(np.mean([trial.mean() for trial in by_trial] - scores))
        spread = float(np.sqrt(np.mean((self._smoothed(by_trial, offset)) ** 2)))
        if not 0 < spread < np.inf:
            raise BciStreamError("The learnt features do not vary, or are not finite.")
        return AxisWeights(tuple(features), offset, 1 / spread)

    def _smoothed(self, by_trial: Sequence[Floats], offset: float) -> Floats:
        """About the offset, as the control node's low-pass would leave them."""
        deviations, smoothing_s = np.concatenate(by_trial) - offset, self._profile.control.smoothing_s
        if smoothing_s:
            decay = np.exp(-_FRAME_STEP_S / smoothing_s)
            for index in range(1, len(deviations)):
                deviations[index] += decay * (deviations[index - 1] - deviations[index])
        return deviations
