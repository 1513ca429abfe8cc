"""What the control node's process was given while a node was lost, so that a replay can give it the same.

From a break until a whole window has come again, each of its inputs is told to the acquisition node, which records it.
files/recording/detours.py reads these steps.
"""

import math
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

from bci_stream.dsp.schedule import next_frame_end, window_samples
from bci_stream.messages import Event, Fault, Featured, Frame, Layout
from bci_stream.profile.settings import FeatureSettings
from bci_stream.transport.links import is_link_gap

TOPIC = "detour"


class DetourWatch:
    def __init__(self, settings: FeatureSettings, tell: Callable[[dict[str, Any]], None]) -> None:
        self._settings, self._tell = settings, tell
        self._step, self._decimation, self._window = 1.0, 1, 0
        self._last_frame: int | None = None
        self._since_frame: list[Layout | Event] = []
        self._is_away = False
        self._whole_at: int | None = None  # the sample from which a frame's window lies wholly after the break
        self.outputs = 0  # that this control node has published

    def admit(self, message: Featured) -> Featured:
        """The message as the control node is to take it."""
        if isinstance(message, Frame):
            return self._admit_frame(message)
        if isinstance(message, Layout):
            self._step, self._decimation = self._settings.step_s * message.rate_hz, message.decimation
            self._window = window_samples(self._settings, message.rate_hz) * message.decimation
        self._since_frame.append(message)
        if message.sample < (self._last_frame or 0) or is_link_gap(message):
            self._leave()
        elif self._is_away:
            self._tell_waiting()
        return message

    def _admit_frame(self, frame: Frame) -> Frame:
        due = next_frame_end((self._last_frame or 0) // self._decimation, self._step) * self._decimation
        if frame.sample != due:
            self._leave()
        self._last_frame = frame.sample
        self._since_frame.clear()
        if not self._is_away:
            return frame
        self._whole_at = self._whole_at or frame.sample + self._window
        if frame.sample >= self._whole_at:
            self._is_away = False
            self._tell({"step": "rejoin", "frame": frame.sample})
            return frame
        self._tell({"step": "held", "frame": frame.sample, "time": frame.time if math.isfinite(frame.time) else None})
        return replace(frame, fault=Fault.NO_SIGNAL)

    def _leave(self) -> None:
        if not self._is_away and self._last_frame is None:
            self._tell({"step": "restart", "outputs": self.outputs})
        elif not self._is_away:
            self._tell({"step": "leave", "frame": self._last_frame})
        self._is_away, self._whole_at = True, None
        self._tell_waiting()

    def _tell_waiting(self) -> None:
        for message in self._since_frame:
            if isinstance(message, Layout):
                self._tell({"step": "layout", "layout": message.to_plain()})
            else:
                self._tell({"step": "event", "event": asdict(message)})
        self._since_frame.clear()
