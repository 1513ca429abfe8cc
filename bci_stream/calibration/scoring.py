"""Trial accuracy: whether the mean velocity of a trial points the way of its class."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc, betaincinv

from bci_stream.decoding.classes import AXES, CLASS_NAMES, judged_signs
from bci_stream.errors import BciStreamError, listing
from bci_stream.files.base import EegFile
from bci_stream.messages import Command, Floats
from bci_stream.offline.replay import plan_file, replay_outputs
from bci_stream.offline.trials import Trial, Window, find_classes, find_trials
from bci_stream.profile.settings import Profile
from bci_stream.profile.task import TaskSettings

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Accuracy:
    """For each trial its class, the sign asked of x and y (0 for none), and the mean velocity."""

    names: Sequence[str]
    signs: Floats
    velocities: Floats

    @property
    def judged(self) -> NDArray[np.bool_]:
        return np.asarray(self.signs.any(axis=1))

    @property
    def correct(self) -> NDArray[np.bool_]:
        """A diagonal has to be right on both axes, and a cursor that never moved is wrong."""
        return np.asarray(((self.velocities * self.signs > 0) | (self.signs == 0)).all(axis=1) & self.judged)

    @property
    def trials(self) -> int:
        return int(self.judged.sum())

    @property
    def hits(self) -> int:
        return int(self.correct.sum())

    @property
    def share(self) -> float:
        return self.hits / self.trials

    @property
    def chance(self) -> float:
        return float(np.mean(0.5 ** np.count_nonzero(self.signs[self.judged], axis=1)))

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% interval of Clopper and Pearson."""
        hits, misses = self.hits, self.trials - self.hits
        low = float(betaincinv(hits, misses + 1, 0.025)) if hits else 0.0
        return low, float(betaincinv(hits + 1, misses, 0.975)) if misses else 1.0

    @property
    def binomial_p(self) -> float:
        return float(bdtrc(self.hits - 1, self.trials, self.chance))

    def of(self, chosen: NDArray[np.bool_]) -> "Accuracy":
        names = [name for name, kept in zip(self.names, chosen, strict=True) if kept]
        return Accuracy(names, self.signs[chosen], self.velocities[chosen])

    def by_class(self) -> dict[str, "Accuracy"]:
        parts = {name: self.of(np.array(self.names) == name) for name in CLASS_NAMES}
        return {name: part for name, part in parts.items() if part.trials}

    def by_axis(self) -> dict[str, "Accuracy"]:
        parts = {name: Accuracy(self.names, self.signs * np.eye(2)[i], self.velocities) for i, name in enumerate(AXES)}
        return {name: part for name, part in parts.items() if part.trials}

    def summary(self) -> dict[str, Any]:
        return {"trials": self.trials, "hits": self.hits, "accuracy": self.share, "interval": list(self.interval)}

    def document(self) -> dict[str, Any]:
        return self.summary() | {
            "chance": self.chance,
            "p": self.binomial_p,
            "classes": {name: part.summary() for name, part in self.by_class().items()},
            "axes": {name: part.summary() for name, part in self.by_axis().items()},
        }

    def describe(self) -> str:
        low, high = self.interval
        return f"{self.hits} of {self.trials} trials, {self.share:.0%} (95% interval {low:.0%} to {high:.0%})"


def score(
    files: Sequence[EegFile], profile: Profile, classes: Mapping[str, str] | None = None, window_s: Window | None = None
) -> Accuracy:
    """Replay each file through the online chain. The task is taken out, so no label reaches the normalizer."""
    known = find_classes(files, classes)
    trials = [find_trials(file, known, window_s) for file in files]
    names = [trial.name for of_file in trials for trial in of_file]
    if not names:
        raise BciStreamError("No trial of these classes is long enough to score. Check --classes and --window.")
    signs = judged_signs(names) * profile.moves_axes
    if not signs.any():
        moved = [name for name, moves in zip(AXES, profile.moves_axes, strict=True) if moves]
        raise BciStreamError(
            f"The classes are {listing(sorted(set(names)))}, and the profile has features for "
            f"{' and '.join(moved) or 'neither axis'}. Left and right are scored on x, up and down on y: "
            "check --classes and --profile."
        )
    if unjudged := sorted({name for name, sign in zip(names, signs, strict=True) if not sign.any()}):
        logger.warning("Not scoring %s: they ask nothing of an axis that the profile moves.", listing(unjudged))
    unlabelled = profile.model_copy(update={"task": TaskSettings()})
    velocities = np.concatenate(
        [_mean_velocities(file, unlabelled, of_file) for file, of_file in zip(files, trials, strict=True)]
    )
    accuracy = Accuracy(names, signs, velocities)
    if still := int((accuracy.judged & ~velocities.any(axis=1)).sum()):
        logger.warning("%d of %d trials had no valid signal, and count as misses.", still, accuracy.trials)
    return accuracy


def _mean_velocities(file: EegFile, profile: Profile, trials: Sequence[Trial]) -> Floats:
    means = np.zeros((len(trials), 2))
    if not trials:
        logger.warning("%s has no trials of these classes, and is not used.", file.path.name)
        return means
    commands = (
        output for output in replay_outputs(plan_file(file, profile, as_plain_eeg=True)) if isinstance(output, Command)
    )
    table = np.array([(command.sample, *command.velocity) for command in commands]).reshape(-1, 3)
    for mean, trial in zip(means, trials, strict=True):
        first, end = np.searchsorted(table[:, 0], (trial.start, trial.stop), side="right")
        mean[:] = table[first:end, 1:].sum(axis=0) / max(1, end - first)
    return means
