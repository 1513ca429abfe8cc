"""The learner, fed from files."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from bci_stream.calibration.features import FeatureSpace, centre, measure, trial_means
from bci_stream.calibration.runs import Dataset, Run
from bci_stream.calibration.training import Trainer, Training, WeightFit
from bci_stream.decoding import epochs
from bci_stream.decoding.classes import poles, spanned_axes
from bci_stream.decoding.learning.covariances import BANDS_HZ
from bci_stream.decoding.learning.keeping import open_learner
from bci_stream.decoding.learning.learner import LEAST_TRIALS, Learner, LearntDecoder, Lesson
from bci_stream.decoding.population import Population
from bci_stream.errors import BciStreamError
from bci_stream.messages import Floats, Mask
from bci_stream.profile.filter import FilterSettings


class LearnerTrainer(Trainer):
    """It goes through the runs in order, as a session would have, and skips the trials that have a mark."""

    def __init__(self, dataset: Dataset, settings: FilterSettings, population: Population | None = None) -> None:
        self.dataset, self.decoder, self.fields = dataset, "learner", None
        self._profile, self._given_population = dataset.profile.model_copy(update={"filter": settings}), population
        self._signs = poles(dataset.names)
        self._signs[:, [axis for axis in (0, 1) if axis not in spanned_axes(self._signs)]] = np.nan
        self.learner = self._new_learner()
        self.population = self.learner.population
        self._is_clean = np.array([valid.all() for _, _, valid in self._lessons()])

    @cached_property
    def learnt(self) -> LearntDecoder:
        last_run = None
        for run, lesson, valid in self._lessons():
            if valid.all():
                if run is not last_run:
                    self.learner.begin_sitting()
                self.learner.learn(lesson)
                last_run = run
        decoder = self.learner.decoder()
        if decoder is None:
            raise BciStreamError(
                f"Found {self._is_clean.sum()} trials that are valid throughout, expected at least {LEAST_TRIALS}. "
                "Add runs, or use --decoder blend, which can use parts of trials."
            )
        return decoder

    def prepare(self, chosen: Mask | None = None) -> Training:
        """The decoder's own rows and weights, in the form that the report draws."""
        space = FeatureSpace(self.learnt.filter, tuple(dict.fromkeys((*epochs.BANDS_HZ, *BANDS_HZ))))
        frames = [measure(self.dataset, run, space) for run in self.dataset.runs]
        centred = centre(self.dataset, frames, np.concatenate([of_run.values for of_run in frames]).mean(axis=0))
        weights = np.zeros((2, len(space.filter.rows), len(space.bands)))
        for table, axis in zip(weights, self.learnt.axes, strict=True):
            for row, band_hz, weight in axis.features if axis else ():
                table[space.filter.rows.index(row), space.bands.index(band_hz)] = weight
        return Training(space, frames, trial_means(self.dataset, centred), lambda _, axis: weights[axis].ravel())

    def fold(self, held: Mask) -> WeightFit:
        taught = ~held & self._is_clean
        axes = spanned_axes(np.nan_to_num(self._signs))
        regressions = {axis: self.learner.regression(self._features[taught], axis) for axis in axes}
        return lambda signs, axis: self._features[held] @ regressions[axis].weights(signs[taught])

    def usual_scores(self, training: Training) -> Floats | None:
        regions = self._features[:, : self.learner.knowledge.region_features]
        return None if self.population is None else regions @ self.population.weights(0)

    @cached_property
    def _features(self) -> Floats:
        """Each trial against the running means of those before it, for which no label is used.

        The first few have no past, and are seen against their own mean.
        """
        learner = self._new_learner()
        features = np.zeros((len(self._signs), learner.knowledge.features.shape[1]))
        first: dict[int, Floats] = {}
        last_run = None
        for number, (run, lesson, valid) in enumerate(self._lessons()):
            if run is not last_run:
                learner.begin_sitting()
            last_run, covariances = run, learner.covariances_of(lesson, valid)[1]
            if covariances is None:
                continue
            if len(first) == LEAST_TRIALS:
                features[number] = learner.view().features(covariances)
            if valid.all() or len(first) < LEAST_TRIALS:
                learner.follow(covariances)
            if len(first) < LEAST_TRIALS:
                first[number] = covariances
                features[list(first)] = [learner.view().features(earlier) for earlier in first.values()]
        return features

    def _new_learner(self) -> Learner:
        dataset = self.dataset
        return open_learner(self._profile, dataset.labels, dataset.layout.rate_hz, self._given_population, is_new=True)

    def _lessons(self) -> Iterator[tuple[Run, Lesson, Mask]]:
        trials = ((run, slice(trial.start, trial.stop)) for run in self.dataset.runs for trial in run.trials)
        for (run, span), (x, y) in zip(trials, self._signs.tolist(), strict=True):
            yield run, Lesson(run.samples[span], self.dataset.labels, (x, y)), run.valid[span]
