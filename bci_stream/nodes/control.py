"""The control node: weighted features, normalized, moving a cursor through a task."""

import math
from dataclasses import replace
from typing import Final

import numpy as np

from bci_stream.dsp.normalizer import Normalizer, make_normalizer
from bci_stream.dsp.product import weighted_sums
from bci_stream.messages import Command, Event, Fault, Frame, Layout, Output
from bci_stream.nodes.terms import axis_settings, feature_terms
from bci_stream.profile.settings import AxisSettings, Profile
from bci_stream.protocol import NormalizerStatus, Pair
from bci_stream.tasks.catalogue import make_task

_STILL: Final = (0.0, 0.0)
_LEARNER_LAPSES_AFTER: Final = 3  # trials with no update, after which the normalizer adapts by itself again


class ControlNode:
    """Gives one command a frame, and one more at a gap, so that displays stop at once."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        control, step_s = profile.control, profile.features.step_s
        self.task = make_task(profile.task, step_s, control.bci2000_compatible)
        self._x, self._y = self._own_normalizers = self._normalizers(control.x, control.y)
        self._log = control.log
        self._update = 0
        self._trials_since_update = math.inf
        self._terms, self._weights = np.empty((0, 4), np.int64), np.empty(0)
        self.frozen = False
        self._seq = 0
        self._time = 0.0
        self.sample = 0
        self.fault: int = Fault.NO_SIGNAL

    def process(self, message: Layout | Frame | Event) -> list[Output]:
        if isinstance(message, Frame):
            return self._steer(message)
        if isinstance(message, Layout):
            self._adopt(message)
            return []
        self.sample = message.sample
        outputs: list[Output] = []
        if message.kind in ("freeze", "unfreeze"):
            self.frozen = message.kind == "freeze"
        elif message.kind == "gap":
            was_moving, self.fault = self.fault != Fault.NO_SIGNAL, Fault.NO_SIGNAL
            self._x.smoothed = self._y.smoothed = None
            if was_moving:
                outputs.append(self._command(_STILL))
        self.task.handle(message)
        return outputs + self._phase_changes()

    def normalizer_status(self) -> NormalizerStatus:
        modes = (self._x.mode, self._y.mode)
        return {
            "mode": min(modes, key=("warming_up", "rolling", "per_target", "fixed").index),
            "frozen": self.frozen,
            "offset": (self._x.offset, self._y.offset),
            "gain": (self._x.gain, self._y.gain),
        }

    def _normalizers(self, *axes: AxisSettings) -> list[Normalizer]:
        control, step_s = self._profile.control, self._profile.features.step_s
        return [make_normalizer(axis, control, step_s, self.task.expected_targets) for axis in axes]

    def _adopt(self, layout: Layout) -> None:
        self._terms, self._weights = feature_terms(self._profile, layout)
        if layout.learnt and layout.learnt.number != self._update:
            is_learnt = layout.learnt.axes is not None
            self._update, self._trials_since_update = layout.learnt.number, 0 if is_learnt else math.inf
            # The profile's own come back warm: new ones would never warm up while adaptation is frozen.
            normalizers = (
                self._normalizers(*axis_settings(self._profile, layout)) if is_learnt else self._own_normalizers
            )
            self._x, self._y = normalizers
            self._x.smoothed = self._y.smoothed = None
            self._log = is_learnt or self._profile.control.log

    def _adapts(self) -> bool:
        """While the learner sets the offset after each trial, it knows better than a few seconds of signal."""
        task = self.task
        if self.frozen or task.phase == "paused":
            return False
        is_free = task.phase == "feedback" and task.target is None
        return is_free or self._trials_since_update > _LEARNER_LAPSES_AFTER

    def _steer(self, frame: Frame) -> list[Output]:
        self.sample = frame.sample
        if math.isfinite(frame.time):
            self._time = frame.time
        self.fault = frame.fault
        sums = self._combine(frame)
        velocity = _STILL if self.fault else self._normalize(sums)
        if self.fault == Fault.ARTIFACT and not self.frozen:
            self._x.skip()
            self._y.skip()
        if not self.fault and self.task.phase == "feedback":
            self.task.move(velocity)
        outputs: list[Output] = [self._command(velocity)]
        self.task.advance(not self.fault, self.fault == Fault.ARTIFACT)
        return outputs + self._phase_changes() if self.task.changes else outputs

    def _combine(self, frame: Frame) -> Pair:
        if frame.fault not in self._x.smoothed_faults:
            return _STILL
        x, y = weighted_sums(frame.amplitude, self._terms, self._weights, self._log)
        if not abs(x) + abs(y) < 1e100:
            self.fault = frame.fault or Fault.NO_POWER
            return _STILL
        return self._x.smooth(x), self._y.smooth(y)

    def _normalize(self, sums: Pair) -> Pair:
        x_axis, y_axis, phase = self._x, self._y, self.task.phase
        if self._adapts():
            target = self.task.target if phase == "feedback" else None
            is_waiting = phase == "idle" or (phase == "rest" and not self.task.trial)
            for axis, value in ((x_axis, sums[0]), (y_axis, sums[1])):
                if not (is_waiting and axis.keeps_its_start):
                    axis.observe(value, target)
        if x_axis.mode == "warming_up" or y_axis.mode == "warming_up":
            self.fault = Fault.WARMING_UP
            return _STILL
        if phase == "idle" or phase == "paused":
            return _STILL
        x, y = (sums[0] - x_axis.offset) * x_axis.gain, (sums[1] - y_axis.offset) * y_axis.gain
        if not abs(x) + abs(y) < math.inf:
            self.fault = Fault.NO_POWER
            return _STILL
        return x, y

    def _command(self, velocity: tuple[float, float]) -> Command:
        self._seq += 1
        task = self.task
        return Command(
            self._seq - 1, self.sample, self._time, velocity, task.position, not self.fault, task.phase, task.target,
            fault=self.fault,
        )  # fmt: skip

    def _phase_changes(self) -> list[Output]:
        changes, self.task.changes = self.task.changes, []
        self._trials_since_update += self.task.ended_feedback
        if self.task.ended_feedback and not self.frozen:
            self._x.end_trial()
            self._y.end_trial()
        self.task.ended_feedback = False
        return [replace(change, sample=self.sample, time=self._time) for change in changes]
