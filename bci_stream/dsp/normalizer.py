"""The adaptive normalizer of one axis: velocity = (sum - offset) * gain."""

import math
from collections import deque
from collections.abc import Collection
from typing import Final, Literal

import numpy as np

from bci_stream.messages import Fault, Floats
from bci_stream.profile.settings import AxisSettings, ControlSettings
from bci_stream.profile.task import DIRECTIONS

_MOST_TARGETS: Final = 256  # outside displays name their own


class RollingMoments:
    """Mean and variance of the newest values, at constant cost. A prior stands in for the values not yet seen."""

    def __init__(self, length: int, prior: tuple[float, float] | None) -> None:
        self._values: deque[float] = deque(maxlen=length)
        self._length = length
        self._prior_variance = prior[1] if prior else None
        self._origin = prior[0] if prior else math.nan  # sums are taken about it, to keep their digits
        self._sum = self._squares = 0.0
        self.count = self._holes = 0

    def add(self, value: float) -> tuple[float, float]:
        if self._origin != self._origin:
            self._origin = value
        self._append(value)
        self.count += 1
        deviation = value - self._origin
        self._sum += deviation
        self._squares += deviation * deviation
        if self.count % self._length == 0:
            self._sum_afresh()
        size, squares = len(self._values) - self._holes, self._squares
        if self._prior_variance is not None:
            unseen = self._length - len(self._values)
            size, squares = size + unseen, squares + unseen * self._prior_variance
        mean = self._sum / size
        return self._origin + mean, squares / size - mean * mean

    def skip(self) -> None:
        """Let a frame's time pass with no value. Half of the buffer is always kept."""
        if self.count and 2 * self._holes < self._length:
            self._append(math.nan)
            self._holes += 1

    def _append(self, value: float) -> None:
        if len(self._values) == self._length:
            oldest = self._values[0] - self._origin
            if math.isnan(oldest):
                self._holes -= 1
            else:
                self._sum -= oldest
                self._squares -= oldest * oldest
        self._values.append(value)

    def _sum_afresh(self) -> None:
        """Rounding must not build up."""
        self._origin += self._sum / self._length
        deviations = [value - self._origin for value in self._values if not math.isnan(value)]
        self._sum = math.fsum(deviations)
        self._squares = math.fsum(deviation * deviation for deviation in deviations)


class Normalizer:
    """Adapts to a rolling buffer until trials have covered the targets evenly, and then to one buffer a target.

    Each target's buffer has the same weight, however often the target comes. Nothing depends on the signal's scale.
    """

    smoothed_faults: tuple[int, ...] = (Fault.NONE,)  # the frames that enter the low-pass

    def __init__(self, axis: AxisSettings, control: ControlSettings, step_s: float, targets: Collection[str]) -> None:
        self._adapt = axis.adapt
        self.keeps_its_start = axis.gain is not None and not control.adapt_while_waiting
        self._decay = math.exp(-step_s / control.smoothing_s) if control.smoothing_s else 0.0
        self.smoothed: float | None = None
        self._targets = axis.targets or targets
        self._buffer_frames = max(1, math.floor(control.target_buffer_s / step_s + 1e-9))
        self._warmup_frames = max(2, round(control.warmup_s / step_s))
        self._buffers: dict[str, deque[float]] = {}
        self.offset = axis.offset or 0.0
        self.gain = 1.0 if axis.gain is None else axis.gain
        self._sign = math.copysign(1, self.gain)
        prior = (self.offset, 1 / self.gain / self.gain) if axis.gain else None
        self._rolling = RollingMoments(max(2, round(control.rolling_buffer_s / step_s)), prior)
        self.mode: Literal["warming_up", "rolling", "per_target", "fixed"] = "warming_up"
        if not axis.features or (axis.adapt == "none" and axis.gain is not None):
            self.mode = "fixed"
        elif axis.gain is not None:
            self.mode = "rolling"

    def smooth(self, value: float) -> float:
        if not self._decay:
            return value
        before = value if self.smoothed is None else self.smoothed
        self.smoothed = self._decay * before + (1 - self._decay) * value
        return self.smoothed

    def observe(self, value: float, target: str | None) -> None:
        """Learn from a valid frame. `target` is given during a trial's feedback."""
        if self.mode == "rolling":
            self._update(*self._rolling.add(value))
        elif self.mode == "warming_up":
            mean, variance = self._rolling.add(value)
            if self._rolling.count >= self._warmup_frames and _varies(mean, variance):
                self.offset, self.gain = mean, 1 / math.sqrt(variance)
                self.mode = "fixed" if self._adapt == "none" else "rolling"
        if target is None or (self._targets and target not in self._targets):
            return
        if target not in self._buffers and len(self._buffers) < _MOST_TARGETS:
            self._buffers[target] = deque(maxlen=self._buffer_frames)
        if target in self._buffers:
            self._buffers[target].append(value)

    def skip(self) -> None:
        """A frame had an artifact. Offset and gain stay as they are."""
        self._rolling.skip()

    def end_trial(self) -> None:
        if self.mode not in ("rolling", "per_target") or not self._is_balanced():
            return
        buffers = self._counted()
        mean = sum(math.fsum(values) / len(values) for values in buffers) / len(buffers)
        variance = sum(math.fsum((values - mean) ** 2) / len(values) for values in buffers) / len(buffers)
        self._update(mean, variance)
        self.mode = "per_target"

    def _counted(self) -> list[Floats]:
        return [np.array(buffer) for buffer in self._buffers.values()]

    def _update(self, mean: float, variance: float) -> None:
        self.offset = mean
        if self._adapt == "offset_and_gain" and _varies(mean, variance):
            self.gain = self._sign / math.sqrt(variance)

    def _is_balanced(self) -> bool:
        """An offset learnt from the targets on one side would push the cursor to the other."""
        if self._targets:
            return len(self._buffers) == len(self._targets) > 1
        directions = [DIRECTIONS.get(target, (0, 0)) for target in self._buffers]
        return len(directions) > 1 and not np.sum(directions, axis=0).any()


class Bci2000Normalizer(Normalizer):
    """Everything in which BCI2000 differs: no warm-up, no rolling buffer, and the quirks of its arithmetic."""

    smoothed_faults = (Fault.NONE, Fault.FILLING)  # it smooths its zero-filled windows too

    def __init__(self, axis: AxisSettings, control: ControlSettings, step_s: float, targets: Collection[str]) -> None:
        super().__init__(axis, control, step_s, targets)
        self.smoothed = 0.0
        self._sign = 1.0
        self.mode = "per_target" if axis.features and axis.adapt != "none" else "fixed"

    def _counted(self) -> list[Floats]:
        """A filling buffer counts one spurious zero, and misses its newest value."""
        return [np.r_[0.0, held[:-1]] if len(held) < self._buffer_frames else held for held in super()._counted()]

    def _update(self, mean: float, variance: float) -> None:
        super()._update(float(np.float32(mean)), variance)

    def _is_balanced(self) -> bool:
        return bool(self._buffers)


def make_normalizer(
    axis: AxisSettings, control: ControlSettings, step_s: float, targets: Collection[str]
) -> Normalizer:
    return (Bci2000Normalizer if control.bci2000_compatible else Normalizer)(axis, control, step_s, targets)


def _varies(mean: float, variance: float) -> bool:
    return 1e-20 * mean * mean < variance < math.inf
