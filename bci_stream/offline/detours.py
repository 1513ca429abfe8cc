"""Replaying a session in which a node's process was lost: the control node gets what it got then."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from bci_stream.files.recording.detours import Held, Leave, Rejoin, Restart, Step
from bci_stream.messages import Fault, Featured, Frame, Output
from bci_stream.nodes.control import ControlNode
from bci_stream.nodes.stepped import SteppedControl
from bci_stream.profile.settings import Profile


class DetouredControl(ControlNode):
    """Between leaving the chain and rejoining it, the recorded steps take the place of the chain's messages."""

    def __init__(self, profile: Profile, steps: Sequence[Step]) -> None:
        super().__init__(profile)
        self._steps = deque(steps)
        self._given = 0  # outputs, before those of the present call
        self._rejoin_at: float | None = None

    def process(self, message: Featured) -> list[Output]:
        outputs: list[Output] = []
        self._take_detours(None, outputs)
        frame = message.sample if isinstance(message, Frame) else None
        if self._rejoin_at in (None, frame):
            self._rejoin_at = None
            outputs += super().process(message)
            self._take_detours(frame, outputs)
        self._given += len(outputs)
        return outputs

    def _take_detours(self, after_frame: int | None, outputs: list[Output]) -> None:
        while self._steps and self._is_due(self._steps[0], after_frame, self._given + len(outputs)):
            self._rejoin_at = math.inf
            while self._steps and self._rejoin_at == math.inf:
                self._take(self._steps.popleft(), outputs)

    @staticmethod
    def _is_due(step: Step, after_frame: int | None, given: int) -> bool:
        if isinstance(step, Restart):
            return given >= step.after_outputs
        return isinstance(step, Leave) and step.frame == after_frame

    def _take(self, step: Step, outputs: list[Output]) -> None:
        if isinstance(step, Restart):
            del outputs[max(0, step.after_outputs - self._given) :]  # the old process died before it sent these
            super().__init__(self._profile)
        elif isinstance(step, Rejoin):
            self._rejoin_at = step.frame
        elif isinstance(step, Held):
            outputs += super().process(Frame(step.frame, step.time, np.empty((0, 0)), Fault.NO_SIGNAL))
        elif not isinstance(step, Leave):
            outputs += super().process(step)


class DetouredSteppedControl(DetouredControl, SteppedControl):
    """The same, for a control step of the user's own."""
