"""A sitting with the simulated subject."""

import hashlib
import math
import os
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace

from bci_stream.files.study_folder import SessionRecord
from bci_stream.messages import Output
from bci_stream.profile.settings import Profile
from bci_stream.protocol import StatusMessage
from bci_stream.service.processes.supervisor import Supervisor
from bci_stream.service.sources.base import PacedSource, Source
from bci_stream.service.sources.lsl import LslSource
from bci_stream.simulation.cast import Cast
from bci_stream.simulation.loops import SteppedSubject
from bci_stream.study.sitting import Booking, open_sitting
from bci_stream.transport.lsl import keep_to_this_machine


def rehearse(
    booking: Booking, stop: threading.Event, cast: Cast, pace: float, display: bool, publishes: bool,
    duration_s: float | None, on_status: Callable[[StatusMessage], None] | None,
) -> SessionRecord:  # fmt: skip
    """The ID and the seed decide the head, so it is the same person at every sitting, with new background activity."""
    keep_to_this_machine()
    stream = f"bci-stream demo {os.getpid()}"
    if pace == 1:
        connection = {"input.stream": stream, "input.wait_s": 60, "input.markers": ()}
        booking = replace(booking, overrides={**(booking.overrides or {}), **connection})
    with open_sitting(booking) as sitting, ExitStack() as stack:
        session, profile = sitting.session, sitting.profiles.general
        person = int.from_bytes(hashlib.sha256(f"{cast.seed} {session.subject}".encode()).digest()[:4])
        cast = replace(cast, seed=person, sitting=1000 * session.number + len(session.record.started))
        source: Source
        watch = None
        if pace == 1:
            stack.enter_context(Supervisor(profile, stop)).start(
                "simulator", cast.command(stream, profile.output.publish)
            )
            source = stack.enter_context(closing(LslSource(profile.input)))
        else:
            subject = SteppedSubject(cast.subject(), "free", None)
            source = PacedSource(subject.inputs(starts=False), pace)

            def watch(profile: Profile, outputs: Sequence[Output]) -> None:
                subject.task = profile.task.kind
                subject.watch(outputs)

        sockets = publishes or not math.isinf(pace)
        sitting.run(
            source, stop, display=display, sockets=sockets, duration_s=duration_s, on_status=on_status, on_outputs=watch
        )
        return sitting.session.record
