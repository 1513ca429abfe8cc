"""The learner of one sitting: it takes orders, keeps the saved profile up to date, and survives its own failures."""

import copy
from dataclasses import dataclass
from pathlib import Path
from typing import Final, Literal

import numpy as np

from bci_stream.decoding.learning.keeping import open_learner, save_fitted, with_decoder
from bci_stream.decoding.learning.learner import Learner, LearntDecoder, Lesson
from bci_stream.errors import BciStreamError
from bci_stream.filters.design import FilterDesign
from bci_stream.filters.imputing import FittedFilter
from bci_stream.profile.settings import Profile
from bci_stream.profile.toml import files_of, save_profile

Order = Lesson | Literal["mark", "revert"]  # "revert" goes back to the last "mark"
_HEADING: Final = "Learnt from {} trials."


@dataclass(frozen=True, eq=False)
class Answer:
    """The decoder that should steer from now on. None stands for the profile's own."""

    decoder: LearntDecoder | None
    trials: int
    problem: str | None = None


class Tutor:
    def __init__(self, profile: Profile, rate_hz: float, save_to: Path | None) -> None:
        self._profile, self._rate_hz, self._save_to = profile, rate_hz, save_to
        self._learner: Learner | None = None
        self._decoder: LearntDecoder | None = None
        self._marked: tuple[Learner | None, LearntDecoder | None] = None, None
        self._saved_matrix: Path | None = None

    def obey(self, order: Order) -> Answer | None:
        if order == "mark":
            self._marked = copy.copy(self._learner), self._decoder
            return None
        problem = None
        if isinstance(order, Lesson):
            problem = self._learn(order)
        else:
            self._learner, self._decoder = copy.copy(self._marked[0]), self._marked[1]
        try:
            self._save()
        except (BciStreamError, OSError) as error:
            problem = problem or f"What was learnt is not being saved. {error}"
        return Answer(self._decoder, self._learner.knowledge.trials if self._learner else 0, problem)

    def _learn(self, lesson: Lesson) -> str | None:
        """It works on a copy, so that a failure leaves what was known."""
        control = self._profile.control
        try:
            with np.errstate(all="ignore"):
                learner = copy.copy(self._learner) or open_learner(self._profile, lesson.labels, self._rate_hz)
                learner.learn(lesson)
                decoder = learner.decoder([axis for axis, own in enumerate((control.x, control.y)) if own.features])
        except (BciStreamError, ArithmeticError, ValueError) as error:
            return f"The learner failed on a trial, so the last good decoder stays. {error}"
        self._learner, self._decoder = learner, decoder or self._decoder
        return None

    def _save(self) -> None:
        if self._save_to is None:
            return
        earlier, learner, profile = self._saved_matrix, self._learner, self._profile
        if learner is None:
            save_profile(profile, self._save_to, backup=earlier is None)
            self._saved_matrix = None
        else:
            knowledge = learner.knowledge
            if self._decoder:
                profile, spatial = with_decoder(profile, self._decoder.axes), self._decoder.filter
            else:  # the profile's own features go on steering, and the first trials are kept with them
                own = FilterDesign(profile.filter).build(knowledge.labels)
                covariance = knowledge.mean.sum(axis=0)
                spatial = FittedFilter(own.matrix, own.rows, own.columns, own.centres_m, covariance=covariance)
            heading = _HEADING.format(knowledge.trials)
            saved = save_fitted(profile, spatial, knowledge, self._save_to, heading, backup=earlier is None)
            self._saved_matrix = files_of(saved)[-1]
        if earlier and earlier not in (self._saved_matrix, self._profile.filter.matrix):
            earlier.unlink(missing_ok=True)
