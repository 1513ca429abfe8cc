"""The sink that tells the operator how the signal is, and what is wrong."""

import logging
import math
import time
from typing import Final

from bci_stream.files.recording.layout import Note
from bci_stream.files.recording.recorder import SYNC_S
from bci_stream.messages import Block, Event, SourceInfo
from bci_stream.nodes.acquisition import AcquisitionNode
from bci_stream.nodes.chain import Passage
from bci_stream.nodes.channels import Design, stray_exclusions
from bci_stream.offline.coach import Coach
from bci_stream.profile.settings import Profile
from bci_stream.protocol import SignalStatus
from bci_stream.service.sinks.artifact_news import ArtifactNews
from bci_stream.service.sinks.base import Outlet
from bci_stream.service.sinks.journal import Journal
from bci_stream.service.sinks.monitor import Monitor
from bci_stream.service.sources.base import Source
from bci_stream.steps.watch import is_step_problem, step_problems
from bci_stream.transport.frames import Report

logger = logging.getLogger(__name__)

_REPORT_S: Final = SYNC_S - 0.02  # it is made after the next frame, which rounds this up
_WATCHED_REPORT_S: Final = _REPORT_S / 2  # while a console draws the signal
_REPEAT_WARNING_S: Final = 30.0


class Reporter:
    def __init__(
        self, profile: Profile, design: Design, acquisition: AcquisitionNode, source: Source, outlet: Outlet,
        journal: Journal,
    ) -> None:  # fmt: skip
        self._profile, self._design, self._acquisition = profile, design, acquisition
        self._source, self._outlet, self._journal = source, outlet, journal
        self._name: str | None = None
        self._monitor: Monitor | None = None
        self._news: ArtifactNews | None = None
        self._due = 0.0
        self._problems: dict[str, str] = {}
        self._warned_at: dict[str, float] = {}
        self.connected_at: float | None = None
        self.coach: Coach | None = None

    def take(self, passage: Passage) -> None:
        if isinstance(passage.given, SourceInfo):
            self._connected(passage.given)
        for message in passage.acquired:
            if isinstance(message, Block) and not message.is_repeat:
                assert self._monitor
                self._monitor.add(message)
            elif isinstance(message, Event) and message.kind == "gap":
                self._announce()

    def is_due(self) -> bool:
        return time.perf_counter() >= self._due

    def has_fallen_behind(self) -> bool:
        """A file at full speed brings many seconds of signal between two reports by the clock."""
        return self._source.clock_shift_s is None and self._monitor is not None and self._monitor.is_due

    def report(self) -> None:
        watched = self._outlet.is_watched()
        self._due = time.perf_counter() + (_WATCHED_REPORT_S if watched else _REPORT_S)
        if self._news:
            self._news.update(self._acquisition.sample)
        if self._monitor:
            if self._monitor.is_due:
                self._monitor.judge(self._news.troubled if self._news else ())
            if eeg := self._monitor.take_eeg(watched):
                self._outlet.report(Report("eeg", eeg))
        self._announce()

    def finish(self) -> None:
        if self._news:
            self._news.update(self._acquisition.sample, is_last=True)
        self.send_signal()

    def send_signal(self) -> None:
        source, layout, recorder = self._source, self._acquisition.layout, self._journal.recorder
        rate_hz, arrival = source.measured_rate_hz, source.last_arrival
        signal: SignalStatus = {
            "connection": source.connection,
            "stream": self._name,
            "declared_rate_hz": layout.input_rate_hz if layout else None,
            "measured_rate_hz": round(rate_hz, 2) if rate_hz and math.isfinite(rate_hz) else None,
            "data_age_s": None if arrival is None else round(time.perf_counter() - arrival, 3),
            "channels": self._monitor.channels if self._monitor else [],
            "recording": str(recorder.path) if recorder and recorder.path else None,
            "problems": list(self._problems.values()),
            "artifact": self._news.artifact if self._news else None,
            "bad_electrodes": [name for part in (self._monitor, self._news) if part for name in part.bad_electrodes],
            "learner": self.coach.status() if self.coach else None,
            "bridged": self._monitor.bridges.pairs if self._monitor else [],
        }
        self._outlet.report(Report("signal", {"signal": signal, "clock_shift_s": source.clock_shift_s}))

    def _connected(self, info: SourceInfo) -> None:
        self._name = info.name
        if self._monitor:
            return
        layout = self._acquisition.layout
        assert layout
        self._monitor = Monitor(self._acquisition, layout, self._source.is_live)
        if guard := self._acquisition.guard:
            self._news = ArtifactNews(guard, layout, self._journal, self._source.is_live)
        self.connected_at = time.perf_counter()
        logger.info(
            "Using %d of %d channels, through the filter %s with %d outputs.",
            len(layout.filter.columns), len(info.labels), self._profile.filter.kind, len(layout.filter.rows),
        )  # fmt: skip
        for warning in stray_exclusions(info, self._profile.input, self._design):
            logger.warning("%s", warning)

    def _announce(self) -> None:
        problems = self._current_problems()
        now = time.perf_counter()
        self._warned_at = {key: at for key, at in self._warned_at.items() if now - at < _REPEAT_WARNING_S}
        for key, text in problems.items():
            is_new = key not in self._problems
            if (is_new and key == "stalled") or (key not in self._warned_at and (is_new or key == "recording")):
                self._warned_at[key] = now
                if not is_step_problem(text):  # which has been logged where it happened
                    logger.log(logging.INFO if key == "waiting" else logging.WARNING, "%s", text)
                self._journal.add(Note("problem", {"text": text}))
        self._problems = problems
        self.send_signal()

    def _current_problems(self) -> dict[str, str]:
        problems, recorder = self._source.problems() | step_problems(), self._journal.recorder
        if not any(self._profile.moves_axes) and self._profile.task.kind != "screening":
            problems["features"] = (
                'The profile has no control features, so the cursor will not move. Begin it with base = "free", '
                "or run `bci-stream calibrate`."
            )
        if recorder and recorder.problem:
            problems = {"recording": recorder.problem, **problems}
        if self.coach and self.coach.problem:
            problems["learner"] = self.coach.problem
        if self._acquisition.problem:
            problems["source"] = self._acquisition.problem
        elif self._monitor and self._source.connection == "connected":
            problems |= self._monitor.problems | (self._news.problems if self._news else {})
        return problems
