"""The run loop: from the source, through the chain, to the sinks."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Final

from bci_stream.errors import BciStreamError
from bci_stream.files.recording.layout import MarkerSample
from bci_stream.files.recording.recorder import Recorder
from bci_stream.messages import Event, Input, Output, SourceInfo
from bci_stream.nodes.chain import Chain, Passage
from bci_stream.nodes.channels import Design
from bci_stream.offline.coach import Coach
from bci_stream.profile.settings import Profile
from bci_stream.service.sinks.base import Outlet, Sink
from bci_stream.service.sinks.drawing import DrawingLog
from bci_stream.service.sinks.handover import Handover
from bci_stream.service.sinks.journal import Journal
from bci_stream.service.sinks.orders import Orders
from bci_stream.service.sinks.reporter import Reporter
from bci_stream.service.sources.base import Source
from bci_stream.transport.requests import Asked, RequestServer, StudyOrder

_WAIT_S: Final = 0.05
_BREATH_S: Final = 0.005  # before the chores, so that the last command has left the machine


class Loop:
    def __init__(
        self, profile: Profile, design: Design, source: Source, chain: Chain, outlet: Outlet,
        requests: RequestServer | None = None, recorder: Recorder | None = None,
    ) -> None:  # fmt: skip
        self.chain, self._source, self._outlet, self._requests = chain, source, outlet, requests
        self.orders = Orders(profile.task)
        self.journal = Journal(profile, design, outlet, recorder)
        self.reporter = Reporter(profile, design, chain.acquisition, source, outlet, self.journal)
        self._drawings = DrawingLog(self.journal, outlet, source.clock)
        self.sinks: list[Sink] = [self._drawings, self.journal, self.reporter, self.orders]
        self.on_outputs: Callable[[Sequence[Output]], None] | None = None
        self.autostart = False
        self.conductor: Callable[[Event | StudyOrder], bool] | None = None  # says whether it has dealt with a request
        self._handover: Handover | None = None
        self._coach: Coach | None = None
        self.normalizer = outlet.normalizer

    def attach(self, coach: Coach) -> None:
        self._coach = self.reporter.coach = coach
        self.sinks.append(coach)

    def take_over(self, handover: Handover) -> None:
        """Go on with a source that earlier loops have read, and keep what the next one will need."""
        for extra in handover.extras:
            self.journal.add(extra)
        if handover.info:
            self.feed(handover.info)
            for condition in handover.conditions:
                self.feed(condition)
            for name in handover.dropped:
                with suppress(BciStreamError):  # this profile may not read it at all
                    self.feed(Event("drop_channel", name))
        self._handover = handover
        self.sinks.append(handover)

    def run(self, stop: threading.Event, duration_s: float | None = None, until_completed: bool = False) -> None:
        """`duration_s` counts from the first connection."""
        while not stop.is_set() and self._source.connection != "ended":
            self.step()
            if until_completed and self.orders.run_completed:
                return
            connected_at = self.reporter.connected_at
            if duration_s and connected_at and time.perf_counter() - connected_at >= duration_s:
                return

    def step(self) -> None:
        has_chores = self.reporter.is_due()
        for message in self._source.read(self.chain.samples_to_next_frame(), _BREATH_S if has_chores else _WAIT_S):
            self.feed(message)
        self._collect()
        for extra in self._source.extras():
            self.journal.add(extra)
            if self._handover:
                self._handover.keep(extra)
            if isinstance(extra, MarkerSample):
                self.feed(Event("marker", " ".join(extra.texts)))
        if self._requests:
            self._requests.serve(self._obey)
        if has_chores or self.reporter.has_fallen_behind():
            self.reporter.report()
            self.journal.tend()

    def feed(self, message: Input) -> None:
        self._deliver(self.chain.feed(message))
        if self.autostart and isinstance(message, SourceInfo):
            self.autostart = False
            self.feed(Event("start"))

    def finish(self, settle_s: float = 0.0, is_last: bool = True) -> None:
        """End the run. `settle_s` is the time in which nodes in other processes publish their last messages."""
        if self.orders.last != "stop":
            self.feed(Event("stop"))
        if is_last:
            self._source.connection = "ended"
        self.reporter.finish()
        time.sleep(settle_s)
        self._collect()
        self.journal.note_normalizer()

    def _obey(self, request: Asked) -> int:
        if isinstance(request, dict):
            self._drawings.add(request)
        elif not (self.conductor and self.conductor(request)):
            if isinstance(request, StudyOrder):
                raise BciStreamError("No study is in progress. Start the service with --study and --subject.")
            if request.kind == "revert" and self._coach is None:
                raise BciStreamError("This profile does not learn, so there is nothing to go back to.")
            self.orders.check(request)
            self.feed(request)
        return self.chain.acquisition.sample

    def _collect(self) -> None:
        if published_elsewhere := self._outlet.collect():
            self._deliver(Passage(outputs=published_elsewhere))

    def _deliver(self, passage: Passage) -> None:
        for sink in self.sinks:
            sink.take(passage)
        if passage.outputs and self.on_outputs:
            self.on_outputs(passage.outputs)
        if self._coach and (update := self._coach.due()):
            self.feed(update)
