"""The sink that publishes: commands first, and then everything that tells how it is going."""

import logging
import secrets
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any, Final, Literal, cast

import zmq

from bci_stream.dsp.spectra import bin_centres
from bci_stream.messages import Command, Fault, Frame, Layout, Output
from bci_stream.nodes.chain import Passage
from bci_stream.nodes.control import ControlNode
from bci_stream.nodes.terms import feature_terms
from bci_stream.profile.settings import Profile
from bci_stream.protocol import (
    VERSION,
    FeatureStatus,
    NormalizerStatus,
    SignalStatus,
    StatusMessage,
    StudyStatus,
    encode,
    to_json,
)
from bci_stream.service import wording
from bci_stream.service.sinks.latency import LatencyMeter
from bci_stream.tasks.pursuit import TargetFollower
from bci_stream.transport.frames import Report
from bci_stream.transport.mirrors import AppConnectorMirror, LslMirror
from bci_stream.transport.publisher import LIVE_QUEUE, Publisher

logger = logging.getLogger(__name__)

Context = zmq.Context[zmq.Socket[bytes]]
_STATUS_S: Final = 0.55
_UNREMARKABLE: Final = (Fault.NONE, Fault.FILLING, Fault.WARMING_UP)


def no_signal(problem: str) -> SignalStatus:
    return {
        "connection": "waiting", "stream": None, "declared_rate_hz": None, "measured_rate_hz": None,
        "data_age_s": None, "channels": [], "recording": None, "problems": [problem], "artifact": None,
        "bad_electrodes": [], "bridged": [], "learner": None,
    }  # fmt: skip


class Outlets:
    """What subscribers connect to. It may outlast a chain."""

    def __init__(self, profile: Profile, context: Context, queue: int = LIVE_QUEUE) -> None:
        self.publisher = Publisher(context, profile.output.publish, "output.publish", queue)
        self.lsl = LslMirror(profile.features.step_s, profile.output.publish) if profile.output.lsl else None

    def close(self) -> None:
        if self.lsl:
            self.lsl.close()


class Publishing:
    """Given a ZeroMQ context, it opens outlets of its own. With neither it only counts."""

    def __init__(self, profile: Profile, control: ControlNode, outlets: Outlets | Context | None) -> None:
        self._profile = profile
        self.control = control
        self.on_status: Callable[[StatusMessage], None] | None = None
        self.signal = no_signal("Starting.")
        self.study: StudyStatus | None = None  # replaced, never changed in place
        self.clock_shift_s: float | None = None
        self._session = secrets.token_hex(4)
        self._cursor_start = f'cursor {{"v":{VERSION},"session":"{self._session}","seq":'
        self._owned: list[Outlets | AppConnectorMirror] = []
        if isinstance(outlets, zmq.Context):
            outlets = Outlets(profile, outlets)
            self._owned.append(outlets)
        self._publisher = outlets.publisher if outlets else None
        self._mirrors: list[LslMirror | AppConnectorMirror] = [outlets.lsl] if outlets and outlets.lsl else []
        if outlets and profile.output.udp:
            udp = AppConnectorMirror(profile.output.udp, self.control.task.expected_targets)
            self._mirrors.append(udp)
            self._owned.append(udp)
        self._latency = LatencyMeter(profile.features.step_s)
        self._faults: Counter[int] = Counter()
        self._target: tuple[str | None, str] = None, "null"
        self._pursued = TargetFollower() if profile.task.kind == "pursuit" else None
        self._display_problems: list[str] = []
        self._activity: dict[str, Any] = {}
        self._undrawn: Frame | None = None
        self._announced: object = None
        self._status_due = 0.0

    def take(self, passage: Passage) -> None:
        for output in passage.outputs:
            if self._pursued:
                self._pursued.take(output)
            if isinstance(output, Command):
                if self._publisher:
                    self._publisher.send(self._cursor(output))
                self._faults[output.fault] += 1
            else:
                self._publish("trial", asdict(output))
                if output.finished and output.score["trials"] + output.score["void"] and not self.study:
                    logger.info("%s", wording.score_sentence(output.run, output.score))
            for mirror in self._mirrors:
                mirror.send(output)
        for message in passage.featured:
            if isinstance(message, Frame):
                self._undrawn = message
                if self.clock_shift_s is not None:
                    self._latency.add(time.perf_counter() - message.time - self.clock_shift_s)
            elif isinstance(message, Layout):
                self._describe(message)

    def collect(self) -> Sequence[Output]:
        self.tend()
        return ()

    def normalizer(self) -> NormalizerStatus | None:
        return self.control.normalizer_status()

    def wanted(self, topic: str) -> bool:
        return self._publisher is not None and self._publisher.wanted(topic.encode() + b" ")

    def is_watched(self) -> bool:
        return self.wanted("eeg") or self.wanted("activity")

    def report(self, report: Report) -> None:
        """News from the acquisition end. It comes between frames, so this is the time for the heavier messages."""
        if report.topic == "eeg":
            self._publish("eeg", report.body)
            return
        if report.topic == "display":
            self._display_problems = report.body["problems"]
            return
        self.clock_shift_s = report.body["clock_shift_s"]
        self.signal = cast(SignalStatus, {**self.signal, **report.body["signal"]})
        self.tend(periodic=True)
        if self._undrawn is not None and self.wanted("activity"):
            self._publish("activity", {**self._activity, "amplitude_uv": self._undrawn.amplitude.round(3).tolist()})
        self._undrawn = None

    def tend(self, periodic: bool = False) -> None:
        """Publish the status if it has changed, if somebody has just joined, or if it is due.

        The last two are looked at only in `periodic` calls, which come a few times a second.
        """
        joined = self._publisher.newcomers() if self._publisher and periodic else ()
        task, signal = self.control.task, self.signal
        state = (
            self.control.fault,
            self.control.frozen,
            task.phase,
            task.target,
            signal["connection"],
            signal["problems"],
            self.study,
        )
        is_due = periodic and time.perf_counter() >= self._status_due
        if not (joined or is_due or state != self._announced):
            return
        self._announced, self._status_due = state, time.perf_counter() + _STATUS_S
        if self.on_status or self.wanted("status"):
            status = self._status()
            if self._publisher:
                self._publisher.send(encode("status", status))
            if self.on_status:
                self.on_status(status)

    def announce_end(self) -> None:
        if self.signal["connection"] != "ended":
            self.signal = {**self.signal, "connection": "ended"}
        self.on_status = None
        self.tend(periodic=True)

    def close(self, is_last: bool = True) -> None:
        if is_last:
            self.announce_end()
        for owned in self._owned:
            owned.close()
        if self._faults:
            logger.info("%s", wording.commands_sentence(self._faults))

    def log_latency(self) -> None:
        if self._faults:
            logger.info("%s", wording.latency_sentence(self._latency.overall(), self._latency.late_frames))

    def _cursor(self, command: Command) -> bytes:
        """Written out by hand, as this is on the path whose latency counts."""
        if command.target != self._target[0]:
            self._target = command.target, to_json(command.target)
        (vx, vy), (x, y) = command.velocity, command.position
        pursued = self._pursued and self._pursued.position
        ending = f',"target_position":[{pursued[0]!r},{pursued[1]!r}]}}' if pursued else "}"
        return (
            f'{self._cursor_start}{command.seq},"sample":{command.sample},"time":{command.time!r},'
            f'"velocity":[{vx!r},{vy!r}],"position":[{x!r},{y!r}],"valid":{"true" if command.valid else "false"},'
            f'"phase":"{command.phase}","target":{self._target[1]}{ending}'
        ).encode()

    def _publish(self, topic: str, body: dict[str, Any]) -> None:
        if self._publisher:
            envelope = {"v": VERSION, "session": self._session, "sample": self.control.sample}
            self._publisher.send(encode(topic, {**envelope, **body}))

    def _status(self) -> StatusMessage:
        control, task, signal = self.control, self.control.task, self.signal
        problems = signal["problems"]
        if not problems and self._faults and control.fault not in _UNREMARKABLE and signal["connection"] == "connected":
            problems = [f"The cursor is held: {wording.FAULTS[control.fault]}."]
        status: StatusMessage = {
            "v": VERSION,
            "session": self._session,
            "sample": control.sample,
            **signal,  # type: ignore[typeddict-item]  # `study` is optional
            "problems": problems + self._display_problems,
            "valid": not control.fault and signal["connection"] == "connected",
            "latency": self._latency.recent(),
            "late_frames": self._latency.late_frames,
            "run": task.run,
            "trial": task.trial,
            "phase": task.phase,
            "target": task.target,
            "outcome": task.outcome,
            "position": task.position,
            "task": task.geometry(),
            "score": task.scoreboard.summary(),
            "normalizer": control.normalizer_status(),
        }
        if self.study:
            status["study"] = self.study
        return status

    def _describe(self, layout: Layout) -> None:
        settings, centres_m = self._profile.features, layout.filter.centres_m
        centres, half = bin_centres(settings, layout.rate_hz).tolist(), settings.bin_width_hz / 2
        terms, weights = feature_terms(self._profile, layout)
        axes: tuple[Literal["x", "y"], ...] = ("x", "y")
        features: list[FeatureStatus] = [
            {
                "axis": axes[axis],
                "channel": layout.filter.rows[row],
                "band_hz": (centres[first] - half, centres[end - 1] + half),
                "weight": weight,
            }
            for (axis, row, first, end), weight in zip(terms.tolist(), weights.tolist(), strict=True)
        ]
        self._undrawn = None
        self._activity = {
            "labels": layout.filter.rows,
            "centres_m": None if centres_m is None else centres_m.round(4).tolist(),
            "frequencies_hz": centres,
            "features": features,
        }
