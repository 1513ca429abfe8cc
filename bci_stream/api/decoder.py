"""The live learner as a scikit-learn classifier."""

import copy
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Final, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from bci_stream.api.epochs import (
    EpochsError,
    Montage,
    directions_in_turn,
    directions_of,
    event_names,
    microvolts,
    montage_of,
)
from bci_stream.decoding.classes import CLASS_NAMES, poles, spanned_axes
from bci_stream.decoding.learning.covariances import band_covariances
from bci_stream.decoding.learning.keeping import open_learner, with_decoder, with_matrix
from bci_stream.decoding.learning.knowledge import TRIALS_KEPT
from bci_stream.decoding.learning.learner import LEAST_TRIALS, Learner, Lesson
from bci_stream.decoding.learning.model import Regression
from bci_stream.errors import BciStreamError, listing
from bci_stream.messages import Floats, Indices
from bci_stream.profile.filter import FilterSettings
from bci_stream.profile.settings import LearnerSettings, Profile

_LONGEST_STREAK: Final = 10  # of one class. The running means would take a longer one for a change of the signal
_EEG_UV: Final = (0.05, 2000.0)  # the size of the rhythms
_OTHER_UNIT_RATIO: Final = 300.0


class _TooFewEpochsError(BciStreamError, NotFittedError):  # type: ignore[misc]
    pass


@dataclass(frozen=True, eq=False)
class _Taught:
    """All that was learnt. It is replaced whole, so that a call that fails changes nothing."""

    montage: Montage
    learner: Learner
    classes: NDArray[Any]
    directions: list[str]
    are_meant: bool  # whether the directions say what was imagined, or were only dealt out
    codes: Indices  # the class of each trial, in the order taught
    weights: Floats | None = None  # a column for each class, or one for two. The last row is the intercept


class Decoder(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """Classifies epochs of imagined movement, shaped (trials, channels, samples) in volts, or MNE Epochs.

    `labels` names the channels and `rate_hz` is their sampling rate; Epochs supply both. `directions` maps each class
    to the way in which it moves the cursor, as in {1: "left", 2: "right"}. Names such as "left_hand" need none.
    """

    def __init__(
        self,
        labels: Sequence[str] | None = None,
        rate_hz: float | None = None,
        *,
        directions: Mapping[Any, str] | None = None,
    ) -> None:
        self.labels = labels
        self.rate_hz = rate_hz
        self.directions = directions

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn from these epochs alone, in their order. Without `y`, the classes are the Epochs' event names."""
        return self._learn(None, X, y, None)

    def partial_fit(self, X: Any, y: Any = None, classes: Any = None) -> Self:
        """Go on learning, as between live trials. The first call needs `classes` if `y` lacks any of them."""
        return self._learn(getattr(self, "_taught", None), X, y, classes)

    def decision_function(self, X: Any) -> Floats:
        """Shaped (trials, classes), or for two classes (trials,) and positive for the second. No probabilities."""
        taught, weights = self._ready()
        view, rate_hz = taught.learner.view(), taught.montage.working_rate_hz
        covariances = [_covariances(samples, rate_hz) for samples in microvolts(X, taught.montage)]
        _check_unit(taught.learner, covariances)
        scores = np.array([view.features(of_trial) @ weights[:-1] + weights[-1] for of_trial in covariances])
        return scores[:, 0] if len(taught.classes) == 2 else scores

    def predict(self, X: Any) -> NDArray[Any]:
        """Each epoch is judged alone, and nothing is learnt from it."""
        scores = self.decision_function(X)
        return np.asarray(self.classes_[(scores > 0).astype(np.intp) if scores.ndim == 1 else scores.argmax(axis=1)])

    def to_profile(self) -> Profile:
        """A profile that steers each class in its direction of `directions_`, and goes on learning from cued trials."""
        taught, _ = self._ready()
        learner, size_uv = taught.learner, _size_uv(taught.learner.knowledge.mean)
        if len(taught.classes) > len(CLASS_NAMES):
            raise EpochsError(f"Found {len(taught.classes)} classes, and a cursor has {len(CLASS_NAMES)}. Fit fewer.")
        if not _EEG_UV[0] <= size_uv <= _EEG_UV[1]:
            raise EpochsError(
                f"The epochs' rhythms were about {size_uv * 1e-6:.1g} in size, expected volts, near 1e-05. A profile "
                "depends on the scale: fit on volts, such as microvolts times 1e-6."
            )
        steering = learner.decoder()
        assert steering
        profile = with_decoder(Profile(learner=LearnerSettings(enabled=True)), steering.axes)
        ways = ", ".join(f"{name} moves {direction}" for name, direction in self.directions_.items())
        return with_matrix(
            profile, steering.filter, learner.knowledge, f"Learnt from {len(taught.codes)} epochs: {ways}."
        )

    def _ready(self) -> tuple[_Taught, Floats]:
        taught: _Taught | None = getattr(self, "_taught", None)
        if taught is None or taught.weights is None:
            raise _TooFewEpochsError(
                f"This Decoder has been fitted on {len(taught.codes) if taught else 0} epochs, and needs "
                f"{LEAST_TRIALS} or more. Call fit or partial_fit first."
            )
        return taught, taught.weights

    def _learn(self, taught: _Taught | None, epochs: Any, y: Any, classes: Any) -> Self:
        montage = taught.montage if taught else montage_of(epochs, self.labels, self.rate_hz)
        trials = microvolts(epochs, montage)
        names = column_or_1d(event_names(epochs) if y is None else y, warn=True)
        if len(names) != len(trials):
            raise EpochsError(f"Found {len(trials)} epochs and {len(names)} classes in y, expected one for each.")
        if taught is None:
            taught = self._untaught(montage, names if classes is None else classes)
        else:
            _check_unit(taught.learner, [_covariances(samples, montage.working_rate_hz) for samples in trials])
        taught = _after(taught, trials, _codes(taught.classes, names, classes))

        self._taught, self.classes_ = taught, taught.classes
        self.directions_ = dict(zip(taught.classes.tolist(), taught.directions, strict=True))
        return self

    def _untaught(self, montage: Montage, names: Any) -> _Taught:
        classes = np.unique(names)
        check_classification_targets(classes)
        if len(classes) < 2:
            raise EpochsError(
                f"Found only the class {listing(map(str, classes))}, expected two or more. To start with one, name "
                "them all in partial_fit(X, y, classes=...)."
            )
        meant = directions_of(classes.tolist(), self.directions)
        # With no filter of its own, it uses the head's regions if all the electrodes have a known place.
        learner = open_learner(Profile(filter=FilterSettings(kind="none")), montage.labels, montage.working_rate_hz)
        directions = meant or directions_in_turn(len(classes))
        return _Taught(montage, learner, classes, directions, meant is not None, np.empty(0, np.intp))


def _codes(classes: NDArray[Any], names: NDArray[Any], declared: Any) -> Indices:
    codes = {name: code for code, name in enumerate(classes.tolist())}
    met = {*names.tolist(), *(() if declared is None else np.asarray(declared).tolist())}
    if new := sorted(map(repr, met - set(codes))):
        raise EpochsError(
            f"Found the class {listing(new)}, expected {listing(map(repr, codes))}. Name them all in the first call "
            "of partial_fit(X, y, classes=...)."
        )
    return np.array([codes[name] for name in names.tolist()], np.intp)


def _after(taught: _Taught, trials: Floats, codes: Indices) -> _Taught:
    learner, signs = copy.copy(taught.learner), poles(taught.directions)
    axes = spanned_axes(signs)
    signs[:, [axis not in axes for axis in (0, 1)]] = np.nan
    order = _teaching_order(codes)
    for index in order:
        x, y = signs[codes[index]].tolist()
        learner.learn(Lesson(trials[index], taught.montage.labels, (x, y)))
    codes = np.concatenate([taught.codes, codes[order]])
    if len(codes) < LEAST_TRIALS:
        return replace(taught, learner=learner, codes=codes)

    taught = replace(taught, learner=learner, codes=codes)
    return replace(taught, weights=np.column_stack(_weights(taught, signs[1], axes)))


def _weights(taught: _Taught, second_signs: Floats, axes: Sequence[int]) -> list[Floats]:
    """Two classes with a meaning get the live weights.

    Others favour neither axis's prior nor either sign, so that it does not matter what a class is called.
    """
    knowledge, count = taught.learner.knowledge, len(taught.classes)
    kept = np.arange(len(taught.codes))[-TRIALS_KEPT:]
    features, centred = knowledge.features[kept % TRIALS_KEPT], knowledge.signs[kept % TRIALS_KEPT]
    regressions = [taught.learner.regression(features, axis) for axis in (0, 1)]
    if count == 2 and taught.are_meant:
        lines = [second_signs[a] * _line(regressions[a], centred[:, a], knowledge.mean_signs[a]) for a in axes]
        return [np.mean(lines, axis=0)]

    if count == 2:
        contrasts = [(centred[:, 0], knowledge.mean_signs[0])]
    else:  # each against the rest
        members = [2.0 * (taught.codes[kept] == code) for code in range(count)]
        contrasts = [(member - member.mean(), member.mean() - 2 / count) for member in members]
    either_way = list(itertools.product(regressions, (1, -1)))
    return [
        np.mean([sign * _line(regression, sign * targets, sign * mean) for regression, sign in either_way], axis=0)
        for targets, mean in contrasts
    ]


def _line(regression: Regression, targets: Floats, mean: float) -> Floats:
    """Features are zero at the running means, which lie towards the commoner class. The intercept undoes that."""
    return np.append(regression.weights(targets), regression.slope(targets) * mean)


def _teaching_order(codes: Indices) -> Indices:
    """As given, unless the classes come in blocks. Then each is spread evenly, in its own order."""
    if max(len(list(streak)) for _, streak in itertools.groupby(codes)) <= _LONGEST_STREAK:
        return np.arange(len(codes))
    progress = np.zeros(len(codes))
    for code, count in zip(*np.unique(codes, return_counts=True), strict=True):
        progress[codes == code] = (np.arange(count) + 0.5) / count
    return np.argsort(progress, kind="stable")


def _covariances(samples: Floats, rate_hz: float) -> Floats:
    covariances = band_covariances(samples, rate_hz)
    assert covariances is not None  # `microvolts` has checked the length
    return covariances


def _size_uv(covariances: Floats) -> float:
    return float(np.sqrt(covariances.sum(axis=0).diagonal().mean()))


def _check_unit(learner: Learner, covariances: Sequence[Floats]) -> None:
    ratio = float(np.median([_size_uv(of_trial) for of_trial in covariances])) / _size_uv(learner.knowledge.mean)
    if not 1 / _OTHER_UNIT_RATIO < ratio < _OTHER_UNIT_RATIO:
        raise EpochsError(f"These epochs are {ratio:.1g} times the size of those learnt. Give both in volts.")
