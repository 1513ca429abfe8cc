"""From EEG files to a calibrated profile."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Final

import numpy as np
from scipy.signal import lfilter

from bci_stream.calibration.carry_over import check_steerable, next_task
from bci_stream.calibration.learning import LearnerTrainer
from bci_stream.calibration.runs import Dataset, load_dataset
from bci_stream.calibration.training import DecoderName, Trainer, Training
from bci_stream.decoding.beamformer import rhythm_covariance
from bci_stream.decoding.classes import AXES, pole_names, poles, spanned_axes
from bci_stream.decoding.epochs import BANDS_HZ
from bci_stream.decoding.learning.keeping import save_fitted, with_decoder
from bci_stream.decoding.learning.knowledge import Knowledge
from bci_stream.decoding.population import Population
from bci_stream.dsp.spectra import bin_centres
from bci_stream.errors import BciStreamError, listing
from bci_stream.files.base import EegFile
from bci_stream.filters.imputing import FittedFilter
from bci_stream.limits import MIN_RATE_HZ
from bci_stream.messages import Floats
from bci_stream.offline.trials import Window, find_classes, known_classes
from bci_stream.profile.input import FITTED_DROP_DEAD_AFTER_S
from bci_stream.profile.settings import AxisSettings, Profile
from bci_stream.profile.task import TaskSettings
from bci_stream.profile.toml import override, save_profile

logger = logging.getLogger(__name__)

LEAST_TRIALS: Final = 4  # at each end of an axis
_LEAST_S, _AMPLE_S = 20, 50


@dataclass(frozen=True, eq=False)
class Calibration:
    """`settings` becomes the profile once `matrix`, if there is one, has been given a file."""

    base: Profile
    trainer: Trainer
    training: Training
    settings: Profile
    matrix: FittedFilter | None
    knowledge: Knowledge | None = None

    @property
    def dataset(self) -> Dataset:
        return self.trainer.dataset

    @property
    def epoch_counts(self) -> tuple[int, int]:
        """How many epochs there were, and how many were rejected. With no trials they are the whole seconds."""
        runs = [replace(run, keeps_artifacts=False) for run in self.dataset.runs]
        if not self.dataset.names:
            total = sum(len(run.samples) // run.epoch_length for run in runs)
            return total, total - sum(len(run.clean_seconds) for run in runs)
        total = sum(len(run.epochs_of(trial)) for run in runs for trial in run.trials)
        return total, total - sum(len(starts) for run in runs for starts in run.clean_epochs)

    @property
    def testable(self) -> bool:
        return _label_problem(self.dataset) is None

    def with_task(self, task: TaskSettings) -> "Calibration":
        return replace(self, settings=self.settings.model_copy(update={"task": task}))

    def save(self, path: Path, heading: str = "") -> Profile:
        """Write the profile, with its matrix beside it, and return it."""
        if self.matrix is not None:
            return save_fitted(self.settings, self.matrix, self.knowledge, path, heading)
        save_profile(self.settings, path, heading)
        return self.settings


def calibrate(
    files: Sequence[EegFile],
    base: Profile,
    classes: Mapping[str, str] | None = None,
    decoder: DecoderName = "learner",
    *,
    task: TaskSettings | None = None,
    window_s: Window | None = None,
    population: Population | None = None,
) -> Calibration:
    """Fit a decoder on all the files. Without `task`, the base's and the recordings' tasks decide the new one."""
    if base.steps.named:
        raise BciStreamError(
            "The profile names [steps] of your own, and a calibration fits only the built-in filter and weights. "
            "Calibrate with --set steps={}, and add [steps] to the result."
        )
    _check_bins(base)
    needs_labels = decoder != "population"
    known = find_classes(files, classes) if classes or needs_labels else known_classes(files)
    # G_ROI is not needed on the way to beamformers, and its warnings about small caps would mislead.
    beamformed = base.filter.kind == "g_roi" and decoder != "paper" and base.filter.head == "template"
    reading = override(base, {"filter.kind": "none"}) if beamformed else base
    dataset = load_dataset(files, reading, known, window_s, cued_only=needs_labels)
    if needs_labels and _lacks_clean_trials(dataset, decoder) and not _label_problem(dataset.with_artifacts()):
        dataset = dataset.with_artifacts()  # so that the verdict and the report can show what went wrong
    _check_signal(dataset)
    if needs_labels and (problem := _label_problem(dataset)):
        raise BciStreamError(problem)
    signs = poles(dataset.names)
    axes = spanned_axes(signs) if needs_labels else [0, 1]
    if task is None:
        task = next_task(base.task, files, spanned_axes(signs))
    check_steerable(task, axes)

    settings = _with_defaults(dataset.profile, task, decoder)
    if decoder == "learner":
        teacher = LearnerTrainer(dataset, base.filter, population)
        settings = with_decoder(settings.model_copy(update={"control": base.control}), teacher.learnt.axes)
        return Calibration(base, teacher, teacher.prepare(), settings, teacher.learnt.filter, teacher.learner.knowledge)

    trainer = Trainer(dataset, base.filter, decoder, population)
    training = trainer.prepare()
    control = {"log": training.space.log, "x": AxisSettings(), "y": AxisSettings()}
    for axis in axes:
        control[AXES[axis]] = _axis_settings(base, axis, training, training.weights(signs[:, axis], axis))
    settings = settings.model_copy(update={"control": base.control.model_copy(update=control)})
    # G_ROI that needs no other file is built anew each day. Any other filter is stored as its matrix.
    is_self_contained = not any(isinstance(value, Path) for _, value in settings.filter)
    if trainer.fields is None and settings.filter.kind == "g_roi" and is_self_contained:
        return Calibration(base, trainer, training, settings, None)
    spatial = training.space.filter
    covariance = rhythm_covariance(
        [run.rhythms[s : s + run.epoch_length] for run in dataset.runs for s in run.clean_seconds]
    )
    matrix = FittedFilter(spatial.matrix, spatial.rows, spatial.columns, spatial.centres_m, covariance=covariance)
    return Calibration(base, trainer, training, settings, matrix)


def _with_defaults(profile: Profile, task: TaskSettings, decoder: DecoderName) -> Profile:
    changes = {
        "input.drop_dead_after_s": profile.input.drop_dead_after_s or FITTED_DROP_DEAD_AFTER_S,
        "learner.enabled": decoder == "learner",
    }
    return override(profile.model_copy(update={"task": task}), changes)


def _check_bins(base: Profile) -> None:
    centres_hz = bin_centres(base.features, MIN_RATE_HZ)
    for low, high in BANDS_HZ:
        if not ((centres_hz >= low) & (centres_hz <= high)).any():
            raise BciStreamError(
                f"Calibration needs a bin centred in {low:g}-{high:g} Hz, and the profile's features have none. "
                "Change features.bins, features.first_bin_hz or features.bin_width_hz."
            )


def _check_signal(dataset: Dataset) -> None:
    seconds = sum(len(run.clean_seconds) for run in dataset.runs)
    if seconds < _LEAST_S:
        total = sum(len(run.samples) for run in dataset.runs) / dataset.layout.rate_hz
        raise BciStreamError(
            f"Found {seconds} s of usable EEG in {total:.0f} s, expected at least {_LEAST_S} s and better a minute or "
            "two. Record for longer, or see what is wrong with `bci-stream inspect`."
        )
    if seconds < _AMPLE_S:
        logger.warning("Only %d s of the EEG is usable. A minute or two gives a steadier filter.", seconds)


def _lacks_clean_trials(dataset: Dataset, decoder: DecoderName) -> bool:
    """The learner needs whole trials, and the others can use any epoch of one."""
    signs = poles(dataset.names)
    is_whole = np.array([not run.is_artifact[t.start : t.stop].any() for run in dataset.runs for t in run.trials])
    ends = [(signs[is_whole, axis] == sign).sum() for axis in spanned_axes(signs) for sign in (1, -1)]
    return _label_problem(dataset) is not None or (decoder == "learner" and min(ends) < 2)


def _label_problem(dataset: Dataset) -> str | None:
    names = dataset.names
    signs = poles(names)
    if not spanned_axes(signs):
        return (
            f"Found only the class {listing(sorted(set(names)))}, expected two that differ, such as left and right, "
            "or up and rest. Check --classes, or use --decoder population, which needs none."
        )
    usable = np.array([bool(starts) for run in dataset.runs for starts in run.clean_epochs])
    for axis in spanned_axes(signs):
        counts = Counter(signs[usable, axis])
        for sign, name in zip((1, -1), pole_names(names, axis), strict=True):
            if counts[sign] < LEAST_TRIALS:
                return (
                    f"Found {counts[sign]} usable trials of {name} among {(signs[:, axis] == sign).sum()}, expected at "
                    f"least {LEAST_TRIALS} and better 20. Add runs, or use --decoder population, which needs no labels."
                )
    return None


def _axis_settings(base: Profile, axis: int, training: Training, weights: Floats) -> AxisSettings:
    """The normalizer starts from the mean of the weighted sum, and its spread within runs."""
    weights = (weights / (float(np.abs(weights).max()) or 1.0)).round(4)
    sums = [frames.values @ weights for frames in training.frames if len(frames.ends)]
    deviations = [values - values.mean() for values in sums]
    if base.control.smoothing_s:
        decay = np.exp(-base.features.step_s / base.control.smoothing_s)
        deviations = [lfilter([1 - decay], [1, -decay], values) for values in deviations]
    spread = np.concatenate(deviations).std()
    if not spread > 0:
        raise BciStreamError("The features never vary in these files. Check them with `bci-stream inspect`.")
    return AxisSettings(
        features=training.space.weighted(weights),
        adapt=(base.control.x, base.control.y)[axis].adapt,
        offset=float(f"{np.concatenate(sums).mean():.6g}"),
        gain=float(f"{1 / spread:.6g}"),
    )
