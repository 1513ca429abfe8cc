"""Taking a session through its steps. Each stage has its own chain and recording, at one station and one source."""

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bci_stream.errors import BciStreamError
from bci_stream.files.recording.layout import Note
from bci_stream.files.study_folder import RunRecord, StepRecord
from bci_stream.filters.design import FilterDesign
from bci_stream.messages import Output
from bci_stream.offline.cleaning import resolve_profile
from bci_stream.profile.filter import FilterSettings
from bci_stream.profile.settings import Profile
from bci_stream.profile.toml import override
from bci_stream.protocol import StatusMessage
from bci_stream.service.assembly import Station, is_unpaced, open_session
from bci_stream.service.loop import Loop
from bci_stream.service.run import with_seed
from bci_stream.service.sinks.learning import Learning
from bci_stream.service.sources.base import Source
from bci_stream.service.wording import score_phrase
from bci_stream.study.calibrating import Calibrating
from bci_stream.study.desk import Desk
from bci_stream.study.plan import Step
from bci_stream.study.profiles import Profiles
from bci_stream.study.quiet import only_warnings
from bci_stream.study.session import Session, learnt_profiles
from bci_stream.study.stages import RunStage, Stage, check_sentence

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Rig:
    """What stays the same through a sitting."""

    source: Source
    station: Station
    stop: threading.Event
    attended: bool  # if not, every step starts by itself
    duration_s: float | None
    on_status: Callable[[StatusMessage], None] | None
    on_outputs: Callable[[Profile, Sequence[Output]], None] | None


class Conductor:
    def __init__(self, rig: Rig, session: Session, profiles: Profiles) -> None:
        self._rig, self._session, self._profiles = rig, session, profiles
        self._desk = Desk(session, profiles)
        self._designs: dict[FilterSettings, FilterDesign] = {}
        self._connected_at: float | None = None
        self._source_failed = False  # then no other step could do better

    def conduct(self) -> bool:
        """Until the session is finished or stopped. True if the operator wants a new one in its place."""
        session, desk = self._session, self._desk
        while not self._is_stopped():
            order, desk.order, record = desk.order, None, session.current
            if order is None and record is None and not self._rig.attended:
                break
            if order is None or order.action == "start":
                self._take_step(record, is_started=order is not None or not self._rig.attended)
            elif order.action == "new_session":
                return True
            elif order.action == "repeat":
                desk.to_repeat(order).state, desk.message = "waiting", ""
            else:
                while record := session.current:
                    logger.info("Skipped %s.", record.name)
                    record.state, desk.message = "skipped", ""
                    if order.action == "skip":
                        break
                if order.action == "finish":
                    break
            session.save()
        self._show()
        return False

    def _take_step(self, record: StepRecord | None, is_started: bool) -> None:
        step = self._session.planned(record) if record else None
        # Breaks and calibrations need nothing from the subject, so they wait only for a choice or after a failure.
        runs_by_itself = (
            step and step.kind in ("break", "calibrate") and not (self._desk.interrupted or self._desk.message)
        )
        if record and step and step.kind == "check":
            self._check(record, step, is_started)
        elif record and step and (is_started or runs_by_itself):
            self._desk.message, self._desk.interrupted = "", False
            place, count = self._session.place_of(record), len(self._session.record.steps)
            logger.info("Step %d of %d: %s (%s).", place, count, record.name, self._desk.describe(record))
            try:
                {"break": self._rest_between, "calibrate": self._calibrate}.get(step.kind, self._run)(record, step)
            except BciStreamError as error:
                if not self._rig.attended or self._source_failed:
                    raise
                logger.error("%s", error)
                self._desk.message = f"{record.name} failed. {error}"
            finally:
                record.state = "waiting" if record.state == "running" else record.state
        else:
            with self._between(step) as stage:
                self._go_on(stage)

    def _check(self, record: StepRecord, step: Step, is_started: bool) -> None:
        with self._between(step) as stage:
            is_over = self._go_on(stage, lambda: is_started and stage.count_down((step.length_s or 0) - stage.signal_s))
            if is_over or self._was_cut_short():
                assert self._rig.station.publishing
                self._complete(record, check_sentence(self._rig.station.publishing.signal["channels"]))

    def _rest_between(self, record: StepRecord, step: Step) -> None:
        record.state, clock = "running", self._rig.source.clock
        with self._between(step) as stage:
            start = clock()  # by the clock, as the amplifier may be unplugged meanwhile
            end = start + (step.length_s or 0)
            if self._go_on(stage, lambda: stage.count_down(end - clock())):
                self._complete(record, "")
            elif self._was_cut_short():
                self._complete(record, f"Ended early, after {clock() - start:.0f} s.")

    def _calibrate(self, record: StepRecord, step: Step) -> None:
        session = self._session
        earlier = session.record.steps[: session.place_of(record)]
        best = [max(s.runs, key=lambda run: (run.whole, run.trials, run.run)) for s in earlier if s.runs]
        recordings = [session.folder / run.file for run in best if run.trials]
        if not recordings:
            raise BciStreamError("No run before it has any trials to calibrate on. Repeat the screening, or skip this.")
        base = self._profiles.general
        exclude = (*base.input.exclude, *self._rig.station.handover.dropped)
        base = override(base, {"input.exclude": exclude, "control.x.features": (), "control.y.features": ()})
        record.state = "running"
        with closing(Calibrating(recordings, base, session.new_profile("calibration"))) as work:
            while is_unpaced(self._rig.source) and not work.verdict.done() and not self._rig.stop.wait(0.05):
                pass  # a simulation at full speed would fill the disk, and its time can stand still
            if not work.verdict.done():
                with self._between(step) as stage:
                    stage.refusal = "The calibration is still being computed."
                    self._go_on(stage, work.verdict.done)
            if work.verdict.done():
                self._complete(record, work.verdict.result())

    def _run(self, record: StepRecord, step: Step) -> None:
        session = self._session
        number, path = session.new_run(step.task or "rest")
        profile = with_seed(self._profiles.of_run(step, self._learnt(), path.name))
        run = RunRecord(run=number, file=path.relative_to(session.folder).as_posix(), plan=session.plan.digest)
        carries_over = step.has_feedback and not profile.learner.frozen
        with self._open(profile, path, session.new_profile(f"run-{number:02d}") if carries_over else None) as loop:
            stage = RunStage(loop, self._desk, profile.features.step_s, self._show, is_rest=step.kind == "rest")
            if not self._go_on(stage, lambda: stage.is_connected, needs_a_frame=False):
                return
            record.runs.append(run)
            record.state, record.result = "running", ""
            session.save()
            loop.journal.add(Note("study", self._describe_run(record, number, profile.learner.frozen)))
            stage.start()
            self._go_on(stage, lambda: stage.has_ended(step.length_s))
            run.trials = stage.score["trials"] if stage.score else 0
            run.whole = loop.orders.run_completed or stage.timed_out
            result = f"{score_phrase(stage.score)}." if stage.score and run.trials else f"{stage.running_s:.0f} s."
            if run.whole:
                self._complete(record, result)
            elif self._rig.attended or self._is_stopped() or self._desk.order:
                record.state, record.result = "waiting", f"Stopped early: {result}"
            else:  # somebody sent `stop`, and nobody is there to say what next
                record.state, record.result = "skipped", f"Stopped early: {result}"
            self._desk.remaining_s = None
            self._go_on(stage, lambda: stage.has_shown_its_score() or self._rig.source.connection != "connected")

    def _describe_run(self, record: StepRecord, number: int, frozen: bool) -> dict[str, Any]:
        session = self._session
        return {
            "subject": session.subject,
            "session": session.number,
            "run": number,
            "step": session.place_of(record),
            "name": record.name,
            "frozen": frozen,
            "plan": session.plan.digest,
            "attempt": len(record.runs),
        }

    def _complete(self, record: StepRecord, result: str) -> None:
        record.state, record.result = "done", result
        self._session.save()
        if result:
            logger.info("%s: %s", record.name, result)

    def _was_cut_short(self) -> bool:
        """In a check or a break, `start` means going on to what comes next."""
        if self._desk.order is None or self._desk.order.action != "start":
            return False
        self._desk.order = None
        return True

    def _go_on(self, stage: Stage, is_over: Callable[[], bool] = lambda: False, needs_a_frame: bool = True) -> bool:
        """Run the loop until the stage is over (True), or an order or the end of the sitting comes (False)."""
        source = self._rig.source
        self._show()
        while not self._is_stopped():
            # A recording without a single command could not be verified.
            if stage.signal_s or not needs_a_frame or source.connection != "connected":
                if is_over():
                    return True
                if self._desk.order:
                    return False
            try:
                stage.loop.step()
            except BciStreamError:
                self._source_failed = True
                raise
            if self._connected_at is None and stage.is_connected:
                self._connected_at = source.clock()
        return False

    def _is_stopped(self) -> bool:
        rig, since = self._rig, self._connected_at
        is_overdue = rig.duration_s is not None and since is not None and rig.source.clock() >= since + rig.duration_s
        return is_overdue or rig.stop.is_set() or rig.source.connection == "ended"

    def _show(self) -> None:
        if self._rig.station.publishing:
            self._rig.station.publishing.study = self._desk.status()
            self._rig.station.publishing.tend()

    def _learnt(self) -> list[Path]:
        return learnt_profiles(self._session.study, self._session.subject)

    @contextmanager
    def _between(self, step: Step | None) -> Iterator[Stage]:
        # This is the time to mend a dead electrode, so it must stay in view.
        profile = override(self._profiles.of(step, self._learnt()), {"input.drop_dead_after_s": None})
        path = self._session.new_interval()
        with only_warnings("files.recording.recorder", "service.sinks.publishing"), self._open(profile, path) as loop:
            yield Stage(loop, self._desk, profile.features.step_s, self._show)

    @contextmanager
    def _open(self, profile: Profile, path: Path, save_to: Path | None = None) -> Iterator[Loop]:
        rig, profile = self._rig, resolve_profile(profile)
        design = self._designs.setdefault(profile.filter, FilterDesign(profile.filter))
        design.read_files()
        self._desk.remaining_s = None
        self._show()
        with open_session(
            profile,
            design,
            rig.source,
            rig.stop,
            record=path,
            on_status=rig.on_status,
            station=rig.station,
            learning=Learning(save_to),
        ) as loop:
            if on_outputs := rig.on_outputs:
                loop.on_outputs = lambda outputs: on_outputs(profile, outputs)
            yield loop
