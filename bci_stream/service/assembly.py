"""Putting a one-thread session together, and taking it apart in the right order."""

import gc
import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import zmq

from bci_stream.dsp.jit import announcing_compilation
from bci_stream.files.recording.recorder import Recorder
from bci_stream.nodes.chain import Chain, Steering, warm_up
from bci_stream.nodes.channels import Design
from bci_stream.nodes.control import ControlNode
from bci_stream.profile.settings import Profile
from bci_stream.protocol import StatusMessage
from bci_stream.service.loop import Loop
from bci_stream.service.processes.supervisor import Supervisor
from bci_stream.service.sinks.handover import Handover
from bci_stream.service.sinks.learning import Learning, coached
from bci_stream.service.sinks.publishing import Context, Outlets, Publishing
from bci_stream.service.sources.base import PacedSource, Source
from bci_stream.transport.publisher import LIVE_QUEUE
from bci_stream.transport.requests import RequestServer

logger = logging.getLogger(__name__)

_UNPACED_QUEUE = 1_000_000  # a file at full speed outruns any subscriber, and should lose nothing


@contextmanager
def zmq_context() -> Iterator[Context]:
    context: Context = zmq.Context()
    try:
        yield context
    finally:
        context.destroy()


def prepare_for_live_work(stop: threading.Event) -> None:
    with announcing_compilation(stop):
        warm_up()
    gc.freeze()  # so that a collection never walks the libraries' objects in mid-session


@dataclass
class Station:
    """The sockets and the web server. In a study they stay up while one chain follows another."""

    outlets: Outlets | None
    requests: RequestServer | None
    subscriber_wait_s: float
    handover: Handover = field(default_factory=Handover)
    publishing: Publishing | None = None  # of the newest chain


@contextmanager
def open_station(
    profile: Profile, source: Source, stop: threading.Event, *, sockets: bool, display: bool
) -> Iterator[Station]:
    with ExitStack() as stack:
        supervisor = stack.enter_context(Supervisor(profile, stop))
        station = Station(None, None, 10.0 if display and profile.display.open_browser else 0.5)
        if sockets:
            context = stack.enter_context(zmq_context())
            queue = _UNPACED_QUEUE if is_unpaced(source) else LIVE_QUEUE
            station.outlets = stack.enter_context(closing(Outlets(profile, context, queue)))
            station.requests = RequestServer(context, profile.output)
        if display:
            supervisor.start_display()
        if sockets:
            logger.info("Publishing on %s", profile.output.publish)
            prepare_for_live_work(stop)
        try:
            yield station
        finally:
            if station.publishing:
                station.publishing.announce_end()


def is_unpaced(source: Source) -> bool:
    return isinstance(source, PacedSource) and math.isinf(source.speed)


@contextmanager
def open_session(
    profile: Profile,
    design: Design,
    source: Source,
    stop: threading.Event,
    *,
    sockets: bool = True,
    display: bool = False,
    record: Path | None = None,
    on_status: Callable[[StatusMessage], None] | None = None,
    station: Station | None = None,
    learning: Learning | None = None,
    control: ControlNode | None = None,
) -> Iterator[Loop]:
    """Yields the loop, ready to run. However the block ends, the run is stopped and the recording finished.

    At a `station` that is open already, the source goes on afterwards, and `record` is the file and not its folder.
    """
    with ExitStack() as stack:
        is_last = station is None
        recorder = None
        if record and is_last:
            recorder = Recorder(record, profile.task.kind, source.clock)
        elif record:
            recorder = Recorder(record.parent, record.name, source.clock, exact=True)
        station = station or stack.enter_context(open_station(profile, source, stop, sockets=sockets, display=display))
        steering = Steering(profile, control)
        publishing = Publishing(profile, steering.control, station.outlets)
        before, station.publishing = station.publishing, publishing
        if recorder:
            stack.callback(recorder.close)
        if source.is_live:
            stack.callback(publishing.log_latency)
        stack.callback(publishing.close, is_last)
        publishing.on_status = on_status
        if before:
            publishing.signal, publishing.study = before.signal, before.study
        elif station.outlets and not source.is_live:
            _await_subscriber(publishing, stop, station.subscriber_wait_s)
        loop = Loop(profile, design, source, Chain(profile, design, steering), publishing, station.requests, recorder)
        loop.sinks.insert(0, publishing)  # publish first
        stack.enter_context(coached(loop, profile, design, source.is_live, learning or Learning()))
        stack.callback(loop.finish, is_last=is_last)
        if not is_last:
            loop.take_over(station.handover)
        yield loop


def _await_subscriber(publishing: Publishing, stop: threading.Event, most_s: float) -> None:
    """A file does not wait for anybody, so give displays the moment they need to join."""
    deadline = time.monotonic() + most_s
    while time.monotonic() < deadline and not publishing.wanted("cursor") and not stop.wait(0.02):
        publishing.tend(periodic=True)
    stop.wait(0.15)  # others that were waiting retry every 0.1 s
