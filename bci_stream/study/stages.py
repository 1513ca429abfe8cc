"""What goes on during one recording of a session: a run, or the time before it."""

import math
from collections.abc import Callable, Sequence
from typing import Final

from bci_stream.errors import BciStreamError, listing
from bci_stream.files.recording.layout import Note
from bci_stream.messages import Command, Event, PhaseChange
from bci_stream.nodes.chain import Passage
from bci_stream.protocol import ChannelStatus, Score
from bci_stream.service.loop import Loop
from bci_stream.study.desk import Desk
from bci_stream.transport.requests import StudyOrder

_SCORE_SHOWN_S: Final = 2.0


class Stage:
    """Between runs. It hears the loop's requests, and counts its frames."""

    def __init__(self, loop: Loop, desk: Desk, step_s: float, show: Callable[[], None]) -> None:
        self.loop, self._desk, self._step_s, self._show = loop, desk, step_s, show
        self._frames = 0
        self.refusal: str | None = None  # why it cannot be ended with `start`
        loop.conductor = self._hear
        loop.sinks.append(self)

    @property
    def is_connected(self) -> bool:
        return self.loop.chain.acquisition.layout is not None

    @property
    def signal_s(self) -> float:
        return self._frames * self._step_s

    def take(self, passage: Passage) -> None:
        self._frames += sum(isinstance(output, Command) for output in passage.outputs)

    def count_down(self, remaining_s: float) -> bool:
        """Shows the time that is left, and says whether it is up."""
        if self._desk.remaining_s != (whole_s := max(0, math.ceil(remaining_s))):
            self._desk.remaining_s = whole_s
            self._show()
        return remaining_s <= 0

    def _hear(self, request: Event | StudyOrder) -> bool:
        if isinstance(request, Event):
            if request.kind in ("freeze", "unfreeze"):
                raise BciStreamError("No run is in progress. To freeze the learner for a run, say so in the plan.")
            if request.kind != "start":
                return False
            request = StudyOrder("start")
        if request.action == "start" and not self.is_connected:
            raise BciStreamError("There is no EEG yet. Start the amplifier's stream first.")
        if request.action == "start" and self.refusal:
            raise BciStreamError(self.refusal)
        self._pass_to_desk(request)
        return True

    def _pass_to_desk(self, order: StudyOrder) -> None:
        self._desk.take(order)
        if order.action == "note":
            self.loop.journal.add(Note("note", {"text": order.text}))
        self._show()


class RunStage(Stage):
    """A run of trials, or a rest: a free task that is kept in its resting phase."""

    def __init__(self, loop: Loop, desk: Desk, step_s: float, show: Callable[[], None], is_rest: bool) -> None:
        super().__init__(loop, desk, step_s, show)
        self._is_rest = is_rest
        self._running_frames = 0
        self._ended_s: float | None = None
        self.score: Score | None = None
        self.timed_out = False

    @property
    def running_s(self) -> float:
        return self._running_frames * self._step_s

    def take(self, passage: Passage) -> None:
        super().take(passage)
        for output in passage.outputs:
            if isinstance(output, PhaseChange):
                self.score = output.score
                self._ended_s = self.signal_s if output.finished else None
            elif output.valid or self._running_frames:  # the warm-up is no part of the run
                self._running_frames += output.phase not in ("idle", "paused")

    def start(self) -> None:
        self.loop.feed(Event("start"))
        if self._is_rest:
            self.loop.feed(Event("set_target", phase="rest"))

    def has_ended(self, length_s: float | None) -> bool:
        if self._ended_s is None and length_s and self.count_down(length_s - self.running_s):
            self.timed_out = True
            self.loop.feed(Event("stop"))
        return self._ended_s is not None

    def has_shown_its_score(self) -> bool:
        return self._ended_s is None or self.signal_s >= self._ended_s + _SCORE_SHOWN_S

    def _hear(self, request: Event | StudyOrder) -> bool:
        is_start = (request.kind if isinstance(request, Event) else request.action) == "start"
        if self._ended_s is not None:  # a start is meant for the next step, never for a second run in this file
            return super()._hear(request)
        if is_start and self.loop.orders.last == "pause":
            self.start()
        elif isinstance(request, StudyOrder) and not is_start:
            if request.action != "note" and self.loop.orders.last != "pause":
                raise BciStreamError("A run is in progress. Pause or stop it first.")
            self._pass_to_desk(request)
        return is_start or isinstance(request, StudyOrder)


def check_sentence(channels: Sequence[ChannelStatus]) -> str:
    poor = [f"{channel['label']} ({channel['quality']})" for channel in channels if channel["quality"] != "good"]
    if not channels:
        return "No electrode had been judged yet."
    return f"{len(channels) - len(poor)} of {len(channels)} electrodes good" + (f"; {listing(poor)}." if poor else ".")
