"""What the subject's display says it drew, put on the recording's clock."""

import logging
import time
from collections.abc import Callable
from dataclasses import asdict
from typing import Final

from bci_stream.errors import BciStreamError
from bci_stream.files.recording.layout import Note
from bci_stream.files.shown import DRAWN_ENTRY, Drawn
from bci_stream.messages import PhaseChange
from bci_stream.nodes.chain import Passage
from bci_stream.protocol import Drawing
from bci_stream.service.sinks.base import Outlet
from bci_stream.service.sinks.journal import Journal
from bci_stream.transport.frames import Report

logger = logging.getLogger(__name__)

LATE_MS: Final = 50.0  # three frames of a usual monitor
_CLOCK_SLACK_MS: Final = 5.0  # browsers round their clocks, and a message leaves before its time is taken here
_REMEMBERED: Final = 32
_HIDDEN: Final = "The subject's display was hidden during a trial. Bring its window to the front."
_LATE: Final = "The subject's display draws its cues late. Close other programs on its computer."
_LATE_IN_A_ROW: Final = 3


class DrawingLog:
    def __init__(self, journal: Journal, outlet: Outlet, clock: Callable[[], float]) -> None:
        self._journal, self._outlet, self._clock = journal, outlet, clock
        self._published: dict[tuple[int, int, str], tuple[float, float]] = {}  # on our clock and on the wall clock
        self._late_in_a_row = 0
        self._problem: str | None = None

    def take(self, passage: Passage) -> None:
        for output in passage.outputs:
            if isinstance(output, PhaseChange):
                self._published[output.run, output.trial, output.phase] = self._clock(), time.time()
                if len(self._published) > _REMEMBERED:
                    del self._published[next(iter(self._published))]

    def add(self, drawing: Drawing) -> None:
        run, trial, phase = key = drawing["run"], drawing["trial"], drawing["phase"]
        if key not in self._published:
            raise BciStreamError(f"The {phase} of trial {trial} in run {run} is not among the latest published.")
        published, published_unix_s = self._published[key]
        delay_ms, unix_s, whole_delay = drawing.get("delay_ms"), drawing.get("unix_time_s"), False
        if delay_ms is not None and unix_s is not None:
            # The display's own delay misses the message's journey. Its wall clock has that too, if it is ours.
            by_wall_clock_ms = 1000 * (unix_s - published_unix_s)
            since_ms = 1000 * (time.time() - published_unix_s)
            whole_delay = delay_ms - _CLOCK_SLACK_MS <= by_wall_clock_ms <= since_ms + _CLOCK_SLACK_MS
            delay_ms = max(delay_ms, by_wall_clock_ms) if whole_delay else delay_ms
        drawn = Drawn(
            run, trial, phase,
            time=None if delay_ms is None else published + delay_ms / 1000,
            delay_ms=None if delay_ms is None else round(delay_ms, 1),
            same_clock=whole_delay,
            late=delay_ms is None or delay_ms > LATE_MS,
            late_frames=drawing.get("late_frames", 0),
            hidden=drawing.get("hidden", False),
        )  # fmt: skip
        self._journal.add(Note(DRAWN_ENTRY, asdict(drawn)))
        self._tell_the_operator(drawn)

    def _tell_the_operator(self, drawn: Drawn) -> None:
        self._late_in_a_row = self._late_in_a_row + 1 if drawn.late else 0
        problem = _HIDDEN if drawn.hidden else _LATE if self._late_in_a_row >= _LATE_IN_A_ROW else None
        if problem == self._problem:
            return
        self._problem = problem
        self._outlet.report(Report("display", {"problems": [problem] if problem else []}))
        if problem:
            logger.warning("%s", problem)
