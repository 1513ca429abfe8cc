"""The sink that turns finished trials into lessons, and the learner's answers into inputs for the chain."""

import math
from collections import deque
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Final, Protocol

import numpy as np

from bci_stream.decoding.classes import poles, spanned_axes
from bci_stream.decoding.learning.covariances import SHORTEST_S
from bci_stream.decoding.learning.learner import Lesson
from bci_stream.decoding.learning.tally import Tally, patterns_of
from bci_stream.decoding.learning.tutor import Answer, Order, Tutor
from bci_stream.errors import BciStreamError
from bci_stream.filters.design import FilterDesign
from bci_stream.messages import Block, Command, DecoderUpdate, Event, Layout, Learnt, PhaseChange
from bci_stream.nodes.chain import Passage
from bci_stream.nodes.channels import build_without
from bci_stream.profile.settings import Profile
from bci_stream.profile.task import DIRECTIONS, TaskSettings
from bci_stream.protocol import LearnerStatus, Pair, Pattern, Phase

BETWEEN_TRIALS: Final[tuple[Phase, ...]] = ("result", "rest", "paused", "idle")
_REACTION_S, _LONGEST_S, _KEPT_S = 0.5, 4.0, 2.0


class Tutoring(Protocol):
    """The tutor, in this thread or in a process of its own."""

    def order(self, order: Order, rate_hz: float) -> None: ...

    def answers(self) -> Sequence[Answer]: ...

    def close(self) -> None:
        """Wait until what was ordered has been done and saved."""


class InlineTutor:
    """It answers at once, so that a replay always gives the same result."""

    def __init__(self, profile: Profile, save_to: Path | None) -> None:
        self._profile, self._save_to = profile, save_to
        self._tutor: Tutor | None = None
        self._answers: list[Answer] = []

    def order(self, order: Order, rate_hz: float) -> None:
        self._tutor = self._tutor or Tutor(self._profile, rate_hz, self._save_to)
        self._answers += filter(None, [self._tutor.obey(order)])

    def answers(self) -> Sequence[Answer]:
        answers, self._answers = self._answers, []
        return answers

    def close(self) -> None:
        """Nothing is ever left to do."""


class Coach:
    """An update waits for one of the phases `applies_in`, so that nothing changes under a moving cursor."""

    def __init__(
        self, profile: Profile, design: FilterDesign, tutor: Tutoring, applies_in: Collection[Phase] = BETWEEN_TRIALS
    ) -> None:
        self._design, self._tutor, self._applies_in = design, tutor, applies_in
        self._signs = _signs_by_target(profile.task)
        self._is_always_frozen = self.frozen = profile.learner.frozen
        self._layout: Layout | None = None
        self._blocks: deque[Block] = deque()
        self._trial: PhaseChange | None = None  # its first change of phase
        self._feedback_from: int | None = None
        self._movement = [0.0, 0.0]
        self._path: list[tuple[int, Pair]] = []  # of the cursor, where the subject steers it in two dimensions
        self._task = profile.task
        self._phase: Phase = "idle"
        self._waiting: Answer | None = None
        self._is_reverting = False
        self._updates = self._trials = 0
        self._patterns: list[Pattern] = []
        self.tally = Tally()
        self.has_learnt = False
        self.problem: str | None = None

    def take(self, passage: Passage) -> None:
        for message in passage.acquired:
            if isinstance(message, Block):
                self._keep(message)
            elif isinstance(message, Layout):
                self._layout = message
            else:
                self._heed(message)
        for output in passage.outputs:
            if isinstance(output, Command):
                if output.phase == "feedback":
                    self._movement[0] += output.velocity[0]
                    self._movement[1] += output.velocity[1]
                    if self._task.kind == "center-out":
                        self._path.append((output.sample, output.position))
            else:
                self._follow(output)

    def due(self) -> DecoderUpdate | None:
        for answer in self._tutor.answers():
            self.problem = answer.problem
            self._trials = answer.trials or self._trials
            if (answer.decoder.filter if answer.decoder else None) is not self._design.learnt or self._waiting:
                self._waiting = answer
        if self._waiting is None or self._phase not in self._applies_in or (self.frozen and not self._is_reverting):
            return None
        answer, self._waiting, self._is_reverting = self._waiting, None, False
        return self._update_for(answer)

    def status(self) -> LearnerStatus:
        tally = self.tally
        return {
            "frozen": self.frozen, "trials": self._trials, "predicted": tally.predicted, "correct": tally.correct,
            "chance_band": tally.chance_band, "verdict": tally.verdict, "patterns": self._patterns,
        }  # fmt: skip

    def close(self) -> None:
        self._tutor.close()
        self._design.learnt = None
        for answer in self._tutor.answers():
            self.problem = answer.problem

    def _update_for(self, answer: Answer) -> DecoderUpdate | None:
        assert self._layout
        decoder, before = answer.decoder, self._design.learnt
        self._design.learnt = decoder.filter if decoder else None
        try:
            spatial = build_without(self._design, self._layout.filter.columns, self._layout.dropped)
        except BciStreamError as error:
            self._design.learnt, self.problem = before, f"The last good decoder stays. {error}"
            return None
        self._updates, self._trials = self._updates + 1, answer.trials
        self._patterns = patterns_of(decoder) if decoder else []
        return DecoderUpdate(spatial, Learnt(self._updates, answer.trials, decoder.axes if decoder else None))

    def _keep(self, block: Block) -> None:
        assert self._layout
        rate_hz = self._layout.rate_hz
        if self._feedback_from is not None:
            if block.first - self._feedback_from // self._layout.decimation > (_LONGEST_S + _REACTION_S) * rate_hz:
                return
        else:  # a node in another process tells of a trial's start a moment late
            while len(self._blocks) > 1 and block.first - self._blocks[1].first > _KEPT_S * rate_hz:
                self._blocks.popleft()
        if not block.is_repeat:
            self._blocks.append(block)

    def _heed(self, event: Event) -> None:
        if event.kind in ("freeze", "unfreeze"):
            self.frozen = self._is_always_frozen or event.kind == "freeze"
        elif event.kind == "revert" and self._layout and self.has_learnt:
            self._waiting, self._is_reverting, self._trial = None, True, None
            self._tutor.order("revert", self._layout.rate_hz)
        elif event.kind == "drop_channel":
            self._trial = None

    def _follow(self, change: PhaseChange) -> None:
        if self._phase == "idle" and self._layout and self.has_learnt:
            self._tutor.order("mark", self._layout.rate_hz)
        if self._trial and self._feedback_from is not None and change.outcome != "void":
            self._finish(self._trial, self._feedback_from, change.sample)
        is_in_trial = change.target is not None and change.phase in ("cue", "feedback")
        if not is_in_trial or self._trial is None or self._trial.trial != change.trial:
            self._trial = change if is_in_trial else None
        self._feedback_from = change.sample if is_in_trial and change.phase == "feedback" else None
        self._phase, self._movement, self._path = change.phase, [0.0, 0.0], []

    def _finish(self, trial: PhaseChange, feedback_from: int, end: int) -> None:
        layout, signs = self._layout, self._signs.get(trial.target or "")
        if layout is None or signs is None:
            return
        self.tally.add(signs, (self._movement[0], self._movement[1]))
        first = max(
            feedback_from // layout.decimation, trial.sample // layout.decimation + round(_REACTION_S * layout.rate_hz)
        )
        end = min(end // layout.decimation, first + round(_LONGEST_S * layout.rate_hz))
        parts = [(block, slice(max(0, first - block.first), max(0, end - block.first))) for block in self._blocks]
        is_whole = sum(len(block.faults[part]) for block, part in parts) == end - first >= SHORTEST_S * layout.rate_hz
        if self.frozen or not is_whole or any(block.faults[part].any() for block, part in parts):
            return
        working = [index for index, name in enumerate(layout.filter.columns) if name not in layout.dropped]
        samples = np.concatenate([block.samples[part] for block, part in parts])[:, working]
        if path := [position for sample, position in self._path if sample <= end * layout.decimation]:
            signs = _intended(signs, path, self._task)
        self.has_learnt = True
        self._tutor.order(Lesson(samples, tuple(layout.filter.columns[i] for i in working), signs), layout.rate_hz)


def _intended(signs: Pair, path: Sequence[Pair], task: TaskSettings) -> Pair:
    """A subject who has strayed steers back, so the label is the mean way from the cursor to the target."""
    if not np.nan_to_num(signs).any():
        return signs
    ways = np.nan_to_num(signs) * (1 - task.target_size / 2) - np.array(path)
    x, y = np.where(np.isnan(signs), math.nan, (ways / (np.abs(ways).max(axis=1, keepdims=True) + 1e-9)).mean(axis=0))
    return float(x), float(y)


def _signs_by_target(task: TaskSettings) -> dict[str, Pair]:
    """NaN stands for an axis that the task does not have. An outside display's targets each teach their own axes."""
    names = [name for name in task.target_names or dict.fromkeys(task.cues.values()) if name != "rest" or task.targets]
    if task.kind == "pursuit":
        return {}
    if not names:
        return {name: (x or math.nan, y or math.nan) for name, (x, y) in DIRECTIONS.items()}
    signs = poles(names)
    signs[:, [axis for axis in (0, 1) if axis not in spanned_axes(signs)]] = math.nan
    return {name: (x, y) for name, (x, y) in zip(names, signs.tolist(), strict=True) if not (x != x and y != y)}
