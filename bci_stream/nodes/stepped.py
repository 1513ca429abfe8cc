"""The filter, feature and control nodes when the profile puts a class of the user's own in their place."""

from dataclasses import replace
from typing import Final

import numpy as np

from bci_stream.dsp.normalizer import Normalizer
from bci_stream.dsp.schedule import next_frame_end
from bci_stream.dsp.spectra import bin_centres
from bci_stream.messages import Block, Event, Fault, Frame, Layout
from bci_stream.nodes.control import ControlNode
from bci_stream.nodes.features import FeatureNode, FilterNode
from bci_stream.profile.settings import AxisSettings, FeatureSettings, Profile
from bci_stream.profile.steps import StepChoice, StepSettings
from bci_stream.protocol import Pair
from bci_stream.steps.protocols import StepInfo
from bci_stream.steps.running import RunningStep

_FAILED: Final = int(Fault.STEP_FAILED)


def filter_node(settings: FeatureSettings, steps: StepSettings) -> FilterNode:
    return SteppedFilter(settings, steps.filter) if steps.filter.use else FilterNode()


def feature_node(settings: FeatureSettings, steps: StepSettings) -> FeatureNode:
    return SteppedFeatures(settings, steps.features) if steps.features.use else FeatureNode(settings)


def control_node(profile: Profile) -> ControlNode:
    return SteppedControl(profile) if profile.steps.control.use else ControlNode(profile)


def _info(settings: FeatureSettings, layout: Layout) -> StepInfo:
    spatial, frequencies_hz = layout.filter, bin_centres(settings, layout.rate_hz)
    return StepInfo(
        layout.rate_hz, settings.step_s, spatial.columns, layout.dropped, spatial.rows, spatial.matrix.copy(),
        frequencies_hz,
    )  # fmt: skip


class SteppedFilter(FilterNode):
    """The step gets the samples frame by frame, so its rounding and its state do not depend on how they arrived."""

    def __init__(self, settings: FeatureSettings, choice: StepChoice) -> None:
        super().__init__()
        self._settings, self._own = settings, RunningStep("filter", choice, settings.step_s)
        self._waiting: list[Block] = []
        self._next = -1

    def process(self, message: Layout | Block | Event) -> list[Layout | Block | Event]:
        if isinstance(message, Block):
            return self._by_frames(message)
        if isinstance(message, Layout):
            self._frame_samples, self._rows = self._settings.step_s * message.rate_hz, len(message.filter.rows)
            self._is_dropped = np.isin(message.filter.columns, message.dropped)
            self._own.start(_info(self._settings, message))
        if isinstance(message, Layout) or message.kind == "gap":
            self._waiting.clear()  # the window starts again
        return [message]

    def _by_frames(self, block: Block) -> list[Layout | Block | Event]:
        if block.first != self._next:
            self._waiting.clear()
        filtered: list[Layout | Block | Event] = []
        first, self._next = block.first, block.first + len(block.times)
        while first < self._next:
            due = next_frame_end(first, self._frame_samples)
            part = slice(first - block.first, due - block.first)
            self._waiting.append(Block(first, block.samples[part], block.times[part], block.faults[part]))
            if due <= self._next:
                filtered.append(self._filter_waiting())
            first = due
        return filtered

    def _filter_waiting(self) -> Block:
        parts, self._waiting = self._waiting, []
        samples = np.concatenate([part.samples for part in parts])
        times = np.concatenate([part.times for part in parts])
        faults = np.concatenate([part.faults for part in parts])
        samples[:, self._is_dropped] = 0.0
        shape = len(samples), self._rows
        outputs = None if faults.any() else self._own.process(samples, shape)
        if outputs is None:
            outputs = np.zeros(shape)
            faults[:] = faults[faults != 0][-1] if faults.any() else _FAILED
        return Block(parts[0].first, outputs, times, faults)


class SteppedFeatures(FeatureNode):
    """A faulty window is not shown to the step, and keeps the built-in spectra for the console."""

    def __init__(self, settings: FeatureSettings, choice: StepChoice) -> None:
        super().__init__(settings)
        self._own = RunningStep("features", choice, settings.step_s)

    def _prepare(self, layout: Layout) -> None:
        super()._prepare(layout)
        info = _info(self._settings, layout)
        self._shape = len(info.rows), len(info.frequencies_hz)
        self._own.start(info)

    def _frame(self, time: float) -> Frame:
        if self._count < self._clean_at:
            return super()._frame(time)
        amplitude = self._own.process(self._buffer[self._end - self._length : self._end], self._shape)
        if amplitude is None:
            return replace(super()._frame(time), fault=_FAILED)
        self._due = next_frame_end(self._count, self._step)
        return Frame(self._count * self._decimation, time, amplitude, 0)


class SteppedControl(ControlNode):
    """The step's velocity takes the place of the weighted sums and of the normalizer."""

    def __init__(self, profile: Profile) -> None:
        super().__init__(profile)
        self._own = RunningStep("control", profile.steps.control, profile.features.step_s)

    def _normalizers(self, *axes: AxisSettings) -> list[Normalizer]:
        return super()._normalizers(*(AxisSettings() for _ in axes))

    def _adopt(self, layout: Layout) -> None:
        self._own.start(_info(self._profile.features, layout))

    def _combine(self, frame: Frame) -> Pair:
        velocity = None if frame.fault else self._own.process(frame.amplitude, (2,))
        if velocity is None:
            self.fault = frame.fault or _FAILED
            return 0.0, 0.0
        return self._x.smooth(velocity.item(0)), self._y.smooth(velocity.item(1))
