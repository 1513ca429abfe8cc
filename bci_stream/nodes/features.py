"""From microvolts to spectra: the filter node, and then the feature node."""

import math
from typing import overload

import numpy as np

from bci_stream.dsp.product import spatial_product
from bci_stream.dsp.schedule import next_frame_end, window_samples
from bci_stream.dsp.spectra import ArSpectra
from bci_stream.messages import Block, Event, Fault, Floats, Frame, Layout
from bci_stream.profile.settings import FeatureSettings


class FilterNode:
    """One matrix, applied to each sample."""

    def __init__(self) -> None:
        self._transposed = np.empty((0, 0))

    def process(self, message: Layout | Block | Event) -> list[Layout | Block | Event]:
        if isinstance(message, Block):
            outputs = np.empty((len(message.samples), self._transposed.shape[1]))
            spatial_product(message.samples, self._transposed, outputs)
            return [Block(message.first, outputs, message.times, message.faults)]
        if isinstance(message, Layout):
            self._transposed = np.array(message.filter.matrix.T, np.float64, order="C")
        return [message]


class FeatureNode:
    """Spectra of a sliding window. A frame is faulty while any sample in its window is."""

    def __init__(self, settings: FeatureSettings, layout: Layout | None = None) -> None:
        self._settings = settings
        if layout:
            self._prepare(layout)

    @overload
    def process(self, message: Block) -> list[Frame]: ...
    @overload
    def process(self, message: Layout | Block | Event) -> list[Layout | Frame | Event]: ...
    def process(self, message: Layout | Block | Event) -> list[Frame] | list[Layout | Frame | Event]:
        if isinstance(message, Block):
            return self._slide(message)
        if isinstance(message, Layout):
            self._prepare(message)
        elif message.kind == "gap":
            self._count = -1
        passed: list[Layout | Frame | Event] = [message]
        return passed

    def _prepare(self, layout: Layout) -> None:
        self._length = window_samples(self._settings, layout.rate_hz)
        self._step = self._settings.step_s * layout.rate_hz
        self._decimation = layout.decimation
        self._framed_up_to = layout.sample // layout.decimation
        self._spectra = ArSpectra(self._settings, layout.rate_hz)
        # Longer than the window, so that it is always one slice and seldom has to be moved.
        self._buffer = np.zeros((4 * self._length + math.ceil(self._step) + 1, len(layout.filter.rows)))
        self._count = -1

    def _refill_from(self, count: int) -> None:
        self._buffer[:] = 0.0
        self._end, self._count = self._length, count
        self._fault, self._clean_at = int(Fault.FILLING), count + self._length
        self._due = next_frame_end(max(count, self._framed_up_to), self._step)

    def _slide(self, block: Block) -> list[Frame]:
        if block.first != self._count:  # the start, a gap or a lost block: never bridge it
            self._refill_from(block.first)
        frames = []
        marks = block.faults.tobytes()
        start = 0
        while start < len(marks):
            stop = min(len(marks), start + self._due - self._count)
            self._append(block.samples[start:stop], marks[start:stop])
            if self._count == self._due:
                frames.append(self._frame(block.times.item(stop - 1)))
            start = stop
        return frames

    def _append(self, samples: Floats, marks: bytes) -> None:
        if self._end + len(marks) > len(self._buffer):
            self._buffer[: self._length] = self._buffer[self._end - self._length : self._end]
            self._end = self._length
        self._buffer[self._end : self._end + len(marks)] = samples
        if up_to_last_fault := marks.rstrip(b"\0"):
            self._fault = up_to_last_fault[-1]
            self._clean_at = self._count + len(up_to_last_fault) + self._length
        self._end += len(marks)
        self._count += len(marks)

    def _frame(self, time: float) -> Frame:
        amplitude = self._spectra.unchecked(self._buffer[self._end - self._length : self._end])
        fault = self._fault if self._count < self._clean_at else 0
        self._due = next_frame_end(self._count, self._step)
        return Frame(self._count * self._decimation, time, amplitude, fault)
