"""The subject in closed loop: over LSL and ZeroMQ, or stepped in the service's own process."""

import logging
import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Final

from bci_stream.messages import Command, Event, Input, Output
from bci_stream.simulation.brain import BLOCK, RATE_HZ
from bci_stream.simulation.subject import Subject
from bci_stream.tasks.pursuit import TargetFollower
from bci_stream.transport import lsl
from bci_stream.transport.client import Client

logger = logging.getLogger(__name__)

_BLANK_AFTER_BLOCKS: Final = 25  # with no news for a second, the screen counts as dark


def stream_subject(subject: Subject, name: str, service: str, duration_s: float | None, stop: threading.Event) -> None:
    """The subject knows only what the public protocol tells any display."""
    clock = lsl.library().local_clock
    with Client(service) as screen:
        screen.latest("cursor")
        outlet = lsl.open_outlet(replace(subject.info, name=name), "EEG", "float32", f"bci-stream-simulator-{name}")
        logger.info("Streaming %r, and watching the screen at %s.", name, service)
        start, blocks, shown, unchanged = clock(), 0, None, 0
        while blocks * BLOCK / RATE_HZ < (duration_s or math.inf):
            blocks += 1
            due = start + blocks * BLOCK / RATE_HZ
            if stop.wait(max(0.0, due - clock() - 0.01)):  # prepare the block when the last command has come
                return
            cursor, status = screen.latest("cursor"), screen.latest("status")
            shown, unchanged = cursor, unchanged + 1 if cursor is shown else 0
            if cursor and status and unchanged < _BLANK_AFTER_BLOCKS:
                pursued = cursor.get("target_position")
                subject.see(status["task"]["kind"], cursor["phase"], cursor["target"], cursor["position"], pursued)
            else:
                subject.see("", "idle", None, (0.0, 0.0))
            samples = subject.next_block().samples
            stop.wait(max(0.0, due - clock()))
            outlet.push_chunk(samples, due)


class SteppedSubject:
    """Each block is made after the last one's command, so the same seed always gives the same run."""

    def __init__(self, subject: Subject, task: str, duration_s: float | None) -> None:
        self._subject, self.task = subject, task
        self._pursued = TargetFollower()
        self._blocks = (duration_s or math.inf) * RATE_HZ / BLOCK

    def inputs(self, starts: bool = True) -> Iterator[Input]:
        yield self._subject.info
        if starts:
            yield Event("start")
        count = 0
        while (count := count + 1) <= self._blocks:
            yield self._subject.next_block()

    def watch(self, outputs: Sequence[Output]) -> None:
        for output in outputs:
            self._pursued.take(output)
            if isinstance(output, Command):
                self._subject.see(self.task, output.phase, output.target, output.position, self._pursued.position)
