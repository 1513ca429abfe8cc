"""The run loop: from the source, through the chain, to the sinks."""

import threading
import time
from collections.abc import Callable, Sequence
from typing import Final

from bci_stream.files.recording.layout import MarkerSample
from bci_stream.files.recording.recorder import Recorder
from bci_stream.messages import Event, Input, Output, SourceInfo
from bci_stream.nodes.chain import Chain, Passage
from bci_stream.nodes.channels import Design
from bci_stream.profile.settings import Profile
from bci_stream.protocol import Drawing
from bci_stream.service.sinks.base import Outlet, Sink
from bci_stream.service.sinks.drawing import DrawingLog
from bci_stream.service.sinks.journal import Journal
from bci_stream.service.sinks.orders import Orders
from bci_stream.service.sinks.reporter import Reporter
from bci_stream.service.sources.base import Source
from bci_stream.transport.requests import RequestServer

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

    def finish(self, settle_s: float = 0.0) -> None:
        """End the run. `settle_s` is the time in which nodes in other processes publish their last messages."""
        if self.orders.last != "stop":
            self.feed(Event("stop"))
        self._source.connection = "ended"
        self.reporter.send_signal()
        time.sleep(settle_s)
        self._collect()
        self.journal.note_normalizer()

    def _obey(self, request: Event | Drawing) -> int:
        if isinstance(request, Event):
            self.orders.check(request)
            self.feed(request)
        else:
            self._drawings.add(request)
        return self.chain.acquisition.sample

    def _collect(self) -> None:
        if published_elsewhere := self._outlet.collect():
            self._deliver(Passage(outputs=published_elsewhere))

    def _deliver(self, passage: Passage) -> None:
        for sink in self.sinks:
            sink.take(passage)
        if passage.outputs and self.on_outputs:
            self.on_outputs(passage.outputs)
