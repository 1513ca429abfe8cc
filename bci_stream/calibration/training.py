"""A decoder made ready on some of a dataset's trials: its filter, its features, and weights for any labels."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from bci_stream.calibration.features import FeatureSpace, Frames, centre, epoch_means, measure, trial_means
from bci_stream.calibration.r2 import EpochSpectra, epoch_spectra
from bci_stream.calibration.runs import Dataset
from bci_stream.decoding.beamformer import RegionFields, beamformer, region_fields, rhythm_covariance
from bci_stream.decoding.blend import Blend
from bci_stream.decoding.linear import ShrinkageLda
from bci_stream.decoding.paper import PaperDecoder
from bci_stream.decoding.population import Population, load_population, uncovered_hand
from bci_stream.errors import BciStreamError, listing
from bci_stream.messages import Floats, Mask
from bci_stream.profile.filter import FilterSettings

logger = logging.getLogger(__name__)

DecoderName = Literal["learner", "blend", "population", "lda", "paper"]
WeightFit = Callable[[Floats, int], Floats]  # from a sign for each of the dataset's trials, and the axis, to weights


@dataclass(frozen=True, eq=False)
class Training:
    space: FeatureSpace
    frames: Sequence[Frames]  # one for each run, not centred
    trial_means: Floats  # centred, for every trial of the dataset
    weights: WeightFit


class Trainer:
    """`settings` is the filter of the base profile. Its regions become beamformers, for all decoders but `paper`."""

    def __init__(
        self, dataset: Dataset, settings: FilterSettings, decoder: DecoderName, population: Population | None = None
    ) -> None:
        self.dataset = dataset
        self.decoder = decoder
        self.fields: RegionFields | None = None
        self.population: Population | None = None
        if settings.kind == "g_roi" and decoder != "paper":
            self.fields = region_fields(settings, dataset.labels)
        if decoder in ("blend", "population"):
            if self.fields:
                self.population = (population or load_population()).for_regions(self.fields.regions)
            obstacle = self._obstacle(settings)
            if obstacle and decoder == "population":
                raise BciStreamError(f"{obstacle} Change that, or record cued runs and use --decoder lda.")
            if obstacle:
                logger.warning("%s Fitting on this subject alone, as --decoder lda does.", obstacle)
                self.decoder, self.population = "lda", None

    def _obstacle(self, settings: FilterSettings) -> str | None:
        if self.fields is None:
            return f"The population's weights are for regions, and filter.kind is {settings.kind}, not g_roi."
        if self.population is None:
            return (
                f"The population's weights are for the anatomical regions, not for {listing(self.fields.regions, 4)}."
            )
        if hand := uncovered_hand(self.dataset.layout.positions):
            return f"The population's weights need an electrode at or next to {hand}, and there is none."
        return None

    def fold(self, held: Mask) -> WeightFit:
        """From signs and an axis to the held trials' mean velocities, with nothing of those trials in the fit."""
        training = self.prepare(~held)
        return lambda signs, axis: training.trial_means[held] @ training.weights(signs, axis)

    def usual_scores(self, training: Training) -> Floats | None:
        """What other people's weights for left and right make of each trial."""
        return None if self.population is None else training.trial_means @ self.population.weights(0)

    @cached_property
    def spectra(self) -> EpochSpectra:
        return epoch_spectra(self.dataset, self.dataset.layout.filter)

    @cached_property
    def _fixed(self) -> tuple[FeatureSpace, list[Frames]]:
        """The features of a filter that does not depend on the data."""
        space = FeatureSpace(self.dataset.layout.filter)
        if self.decoder == "paper":
            bins_hz = tuple(self.spectra.frequencies_hz[self.spectra.searched].tolist())
            space = FeatureSpace(space.filter, bins_hz, log=False)
        return space, [measure(self.dataset, run, space) for run in self.dataset.runs]

    def prepare(self, chosen: Mask | None = None) -> Training:
        """Neither the trials outside `chosen` nor the EEG around them have any part in it."""
        dataset = self.dataset
        chosen = np.ones(len(dataset.names), np.bool_) if chosen is None else chosen
        allowed = list(self._allowed_samples(chosen))
        if self.fields is None:
            space, frames = self._fixed
        else:
            seconds = [
                run.rhythms[start : start + run.epoch_length]
                for run, free in zip(dataset.runs, allowed, strict=True)
                for start in run.clean_seconds
                if free[start : start + run.epoch_length].all()
            ]
            if not seconds:
                raise _too_little_signal()
            space = FeatureSpace(beamformer(self.fields, rhythm_covariance(seconds)))
            frames = [measure(dataset, run, space) for run in dataset.runs]
        seen = [of_run.values[free[of_run.ends - 1]] for of_run, free in zip(frames, allowed, strict=True)]
        if not sum(map(len, seen)):
            raise _too_little_signal()
        centred = centre(dataset, frames, np.concatenate(seen).mean(axis=0))
        return Training(space, frames, trial_means(dataset, centred), self._weight_fit(space, centred, chosen))

    def _weight_fit(self, space: FeatureSpace, centred: Sequence[Frames], chosen: Mask) -> WeightFit:
        if self.population and self.decoder == "population":
            weights = [self.population.weights(axis) for axis in range(2)]
            return lambda signs, axis: weights[axis]
        epochs = self.spectra.as_epochs() if self.decoder == "paper" else epoch_means(self.dataset, centred)
        epochs = epochs.among(chosen)
        if len(set(epochs.trials)) < 2:
            raise _too_little_signal()
        if self.decoder == "paper":
            return PaperDecoder(epochs, space.filter)
        return Blend(epochs, self.population) if self.population else ShrinkageLda(epochs)

    def _allowed_samples(self, chosen: Mask) -> Iterator[Mask]:
        flags = iter(chosen)
        for run in self.dataset.runs:
            held = [trial for trial in run.trials if not next(flags)]
            allowed = np.full(len(run.samples), not held or len(held) < len(run.trials))
            if held:
                allowed[held[0].cue : held[-1].stop] = False
            yield allowed


def _too_little_signal() -> BciStreamError:
    return BciStreamError(
        "Too little of the signal is valid to fit on some runs and test on the others. Check each file with "
        "`bci-stream inspect`, and leave out those that are damaged."
    )
