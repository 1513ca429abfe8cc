"""Putting a one-thread session together, and taking it apart in the right order."""

import gc
import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import zmq

from bci_stream.files.recording.recorder import Recorder
from bci_stream.nodes.chain import Chain, Steering, warm_up
from bci_stream.nodes.channels import Design
from bci_stream.profile.settings import Profile
from bci_stream.protocol import StatusMessage
from bci_stream.service.loop import Loop
from bci_stream.service.processes.supervisor import Supervisor
from bci_stream.service.sinks.publishing import Context, Publishing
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


def prepare_for_live_work() -> None:
    warm_up()
    gc.freeze()  # so that a collection never walks the libraries' objects in mid-session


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
) -> Iterator[Loop]:
    """Yields the loop, ready to run. However the block ends, the run is stopped and the recording finished."""
    with ExitStack() as stack:
        supervisor = stack.enter_context(Supervisor(profile, stop))
        context = stack.enter_context(zmq_context()) if sockets else None
        is_unpaced = isinstance(source, PacedSource) and math.isinf(source.speed)
        steering = Steering(profile)
        publishing = Publishing(profile, steering.control, context, _UNPACED_QUEUE if is_unpaced else LIVE_QUEUE)
        requests = RequestServer(context, profile.output) if context else None
        if display:
            supervisor.start_display()
        recorder = Recorder(record, profile.task.kind, source.clock) if record else None
        if recorder:
            stack.callback(recorder.close)
        if source.is_live:
            stack.callback(publishing.log_latency)
        stack.callback(publishing.close)
        publishing.on_status = on_status
        if context:
            logger.info("Publishing on %s", profile.output.publish)
            prepare_for_live_work()
        if context and not source.is_live:
            _await_subscriber(publishing, stop, 10.0 if display and profile.display.open_browser else 0.5)
        loop = Loop(profile, design, source, Chain(profile, design, steering), publishing, requests, recorder)
        loop.sinks.insert(0, publishing)  # publish first
        stack.callback(loop.finish)
        yield loop


def _await_subscriber(publishing: Publishing, stop: threading.Event, most_s: float) -> None:
    """A file does not wait for anybody, so give displays the moment they need to join."""
    deadline = time.monotonic() + most_s
    while time.monotonic() < deadline and not publishing.wanted("cursor") and not stop.wait(0.02):
        publishing.tend(periodic=True)
    stop.wait(0.15)  # others that were waiting retry every 0.1 s
