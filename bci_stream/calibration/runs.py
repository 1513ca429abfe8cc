"""Calibration data in memory: clean microvolts of the channels that work, run by run."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Final

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter, sosfiltfilt

from bci_stream.artifacts.episodes import Episode
from bci_stream.errors import BciStreamError, listing
from bci_stream.files.base import RUN_START, EegFile
from bci_stream.filters.design import FilterDesign
from bci_stream.messages import Fault, Layout, Mask
from bci_stream.nodes.channels import stray_exclusions
from bci_stream.offline.cleaning import CleanEeg, resolve_profile
from bci_stream.offline.trials import Trial, Window, find_trials
from bci_stream.profile.settings import Profile
from bci_stream.profile.toml import override

logger = logging.getLogger(__name__)

EPOCH_S: Final = 1.0
RHYTHMS_HZ: Final = (8.0, 30.0)
_SHORTEST_RUN_S: Final = 2.0
_DEAD_SHARE: Final = 0.2
_FAINT_RATIO, _NOISY_RATIO = 0.05, 10.0


@dataclass(frozen=True, eq=False)
class Run:
    """Samples are shaped (samples, channels) at the working rate, in which the trials are counted too."""

    name: str
    rate_hz: float
    samples: NDArray[np.float32]
    faults: NDArray[np.uint8]
    trials: tuple[Trial, ...] = ()
    episodes: tuple[Episode, ...] = ()
    keeps_artifacts: bool = False

    @cached_property
    def is_artifact(self) -> Mask:
        return np.asarray(self.faults == Fault.ARTIFACT)

    @cached_property
    def valid(self) -> Mask:
        return np.asarray((self.faults == 0) | (self.is_artifact & self.keeps_artifacts))

    @property
    def epoch_length(self) -> int:
        return round(EPOCH_S * self.rate_hz)

    @cached_property
    def rhythms(self) -> NDArray[np.float32]:
        """The mu and beta bands."""
        sections = butter(4, RHYTHMS_HZ, "bandpass", fs=self.rate_hz, output="sos")
        return np.ascontiguousarray(sosfiltfilt(sections, self.samples, axis=0), np.float32)

    @cached_property
    def clean_seconds(self) -> list[int]:
        """Where the run's whole seconds start, but for those with an artifact."""
        return [start for start in self._seconds() if self.is_clean(start)]

    @cached_property
    def clean_epochs(self) -> list[list[int]]:
        """For each trial, where its epochs without an artifact start."""
        return [[start for start in self.epochs_of(trial) if self.is_clean(start)] for trial in self.trials]

    def epochs_of(self, trial: Trial) -> range:
        """Epochs overlap by half. A trial shorter than an epoch, such as a quick hit, has one that ends with it."""
        last = trial.stop - self.epoch_length
        return range(max(0, min(trial.start, last)), last + 1, self.epoch_length // 2)

    def is_clean(self, start: int) -> bool:
        return bool(self.valid[start : start + self.epoch_length].all())

    def _seconds(self) -> range:
        return range(0, len(self.samples) - self.epoch_length + 1, self.epoch_length)


@dataclass(frozen=True, eq=False)
class Dataset:
    """`profile` is the one that was given, with the channels in `left_out` added to input.exclude."""

    profile: Profile
    layout: Layout
    runs: tuple[Run, ...]
    left_out: dict[str, str]

    @property
    def labels(self) -> tuple[str, ...]:
        return self.layout.filter.columns

    @property
    def names(self) -> list[str]:
        """The class of every trial. Arrays with a row for each trial follow this order."""
        return [trial.name for run in self.runs for trial in run.trials]

    def with_artifacts(self) -> "Dataset":
        return replace(self, runs=tuple(replace(run, keeps_artifacts=True) for run in self.runs))


def load_dataset(
    files: Sequence[EegFile],
    profile: Profile,
    classes: Mapping[str, str],
    window_s: Window | None = None,
    *,
    cued_only: bool = True,
) -> Dataset:
    """Read the files through the acquisition node, leaving out channels that are dead in any run or not in all."""
    profile = resolve_profile(profile, files[0])
    for warning in stray_exclusions(files[0].info, profile.input, FilterDesign(profile.filter)):
        logger.warning("%s", warning)
    left_out: dict[str, str] = {}
    while True:
        signals = [CleanEeg(file, profile) for file in files]
        _check_rates(files, signals)
        unusable = {
            label: f"not in {file.path.name}"
            for file, signal in zip(files, signals, strict=True)
            for label in sorted({label for other in signals for label in other.labels} - set(signal.labels))
        }
        if not unusable:
            runs = [
                run
                for file, signal in zip(files, signals, strict=True)
                for run in _runs_of(file, signal, find_trials(file, classes, window_s), cued_only)
            ]
            unusable = {label: why for run in runs for label, why in _dead_channels(run, signals[0].labels).items()}
        if not unusable:
            break
        for why in dict.fromkeys(unusable.values()):
            logger.warning("Leaving out %s: %s.", listing(name for name in unusable if unusable[name] == why), why)
        left_out |= unusable
        profile = override(profile, {"input.exclude": (*profile.input.exclude, *unusable)})
    for run in runs:
        if not _has_eeg(run):
            logger.warning("%s has no valid signal, and is not used.", run.name)
    is_noise = any((run.faults == Fault.NOT_EEG).mean() > 0.5 for run in runs)
    runs = [run for run in runs if _has_eeg(run)]
    if not runs:
        raise BciStreamError(
            f"Found no {'trials with ' * cued_only}valid EEG in {listing(f.path.name for f in files)}. "
            + ("It is only noise or mains hum: check that the cap was on." if is_noise else "")
            + ("" if is_noise else "Check the files with `bci-stream inspect`.")
        )
    return Dataset(profile, signals[0].layout, tuple(runs), left_out)


def _has_eeg(run: Run) -> bool:
    return bool(replace(run, keeps_artifacts=True).clean_seconds)


def _check_rates(files: Sequence[EegFile], signals: Sequence[CleanEeg]) -> None:
    for file, signal in zip(files, signals, strict=True):
        if abs(signal.layout.rate_hz / signals[0].layout.rate_hz - 1) > 0.01:
            raise BciStreamError(
                f"{files[0].path.name} is sampled at {files[0].info.rate_hz:g} Hz and {file.path.name} at "
                f"{file.info.rate_hz:g} Hz. Spectra depend on the rate: calibrate on the files that have the rate "
                "you will run at."
            )


def _runs_of(file: EegFile, signal: CleanEeg, found: Sequence[Trial], cued_only: bool) -> list[Run]:
    layout = signal.layout
    samples = np.zeros((file.sample_count // layout.decimation, len(signal.labels)), np.float32)
    faults = np.full(len(samples), Fault.NO_SIGNAL, np.uint8)
    for block in signal.blocks():
        place = slice(block.first, block.first + len(block.samples))
        samples[place], faults[place] = block.samples[: len(faults[place])], block.faults[: len(faults[place])]
    trials = [_moved(trial, layout.decimation, 0) for trial in found]
    if cued_only and not trials:
        logger.warning("%s has no trials of these classes, and is not used.", file.path.name)
    starts = sorted({marker.sample // layout.decimation for marker in file.markers if marker.label == RUN_START})
    edges = [*(starts if trials and starts else [0]), len(samples)]
    edges[0] = min([edges[0], *(trial.cue for trial in trials)]) if cued_only else 0
    runs = []
    for number, (first, end) in enumerate(pairwise(edges), start=1):
        inside = tuple(
            _moved(replace(trial, stop=min(trial.stop, end)), 1, first)
            for trial in trials
            if first <= trial.cue and trial.start < end
        )
        if (inside or not cued_only) and end - first >= _SHORTEST_RUN_S * layout.rate_hz:
            name = f"{file.path.name}, run {number}" if len(edges) > 2 else file.path.name
            episodes = tuple(
                replace(episode, start=episode.start - first, end=episode.end - first)
                for episode in signal.episodes
                if first <= episode.start < end
            )
            runs.append(Run(name, layout.rate_hz, samples[first:end], faults[first:end], inside, episodes))
    return runs


def _moved(trial: Trial, decimation: int, origin: int) -> Trial:
    return Trial(trial.name, *(index // decimation - origin for index in (trial.cue, trial.start, trial.stop)))


def _dead_channels(run: Run, labels: Sequence[str]) -> dict[str, str]:
    silent = np.abs(run.samples) < 1e-6  # acquisition gives zero for a sample that is flat, railed or missing
    working = silent.mean(axis=1) <= 0.5  # beyond that the amplifier is at fault, not an electrode
    if not working.any():
        return {}
    level_uv = np.median(np.abs(run.rhythms[working][::4]), axis=0)
    usual_uv = np.median(level_uv)
    blamed: Counter[str] = Counter()
    for episode in run.episodes:
        if episode.kind in ("loose", "pop"):
            blamed[episode.channels[0]] += episode.end - episode.start
    dead = {
        label: f"loose or popping in {run.name}"
        for label, samples in blamed.items()
        if samples > _DEAD_SHARE * len(run.samples) and len(labels) > 2
    }
    for label, share, size_uv in zip(labels, silent[working].mean(axis=0), level_uv, strict=True):
        if share > _DEAD_SHARE or size_uv < _FAINT_RATIO * usual_uv:
            dead[label] = f"flat, railed or missing in {run.name}"
        elif size_uv > _NOISY_RATIO * usual_uv:
            dead[label] = f"over {_NOISY_RATIO:g} times as large as the other channels in {run.name}"
    return dead
