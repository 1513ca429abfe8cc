"""The nodes after acquisition, when they are other processes."""

import time
from collections.abc import Sequence
from typing import Any, Final

import zmq

from bci_stream.files.recording.layout import Note
from bci_stream.files.recording.recorder import Recorder
from bci_stream.messages import Command, Output, PhaseChange
from bci_stream.nodes.chain import Passage
from bci_stream.protocol import NormalizerStatus, decode
from bci_stream.service.processes import detours
from bci_stream.service.sinks.publishing import Context
from bci_stream.steps.watch import is_step_problem
from bci_stream.transport.addresses import connect
from bci_stream.transport.frames import Report
from bci_stream.transport.links import MONITOR, Sender
from bci_stream.transport.publisher import readable

# With fewer cores than nodes, this node's bookkeeping would otherwise take a core from the block that it has just sent.
_HEAD_START_S: Final = 0.002


class LinkedNodes:
    """It learns the commands as any display does, so that the recording has them too."""

    def __init__(self, context: Context, sender: Sender, publish: str, recorder: Recorder | None) -> None:
        self._sender, self._recorder = sender, recorder
        self._outputs = 0
        self._step_problems: list[str] = []
        self.last_output: Output | None = None
        self._normalizer: NormalizerStatus | None = None
        self._published = context.socket(zmq.SUB)
        self._published.linger = 0
        self._published.reconnect_ivl = 20
        self._published.heartbeat_ivl, self._published.heartbeat_timeout = 1000, 5000
        for topic in ("cursor", "trial", "status", detours.TOPIC):
            self._published.subscribe(topic)
        connect(self._published, publish)

    def complete(self, passage: Passage) -> None:
        for message in passage.acquired:
            self._sender.send(message)
        time.sleep(_HEAD_START_S)

    def collect(self) -> Sequence[Output]:
        self._sender.tend()
        outputs: list[Output] = []
        while readable(self._published):
            topic, body = decode(self._published.recv())
            if topic == "status":
                self._normalizer = body["normalizer"]
                self._note_step_problems(list(filter(is_step_problem, body["problems"])))
            elif topic == detours.TOPIC:
                self.note_detour({key: value for key, value in body.items() if key not in ("v", "session", "sample")})
            else:
                kind = Command if topic == "cursor" else PhaseChange
                outputs.append(kind(*(body[field] for field in kind.__match_args__)))
                self._outputs, self.last_output = self._outputs + 1, outputs[-1]
        return outputs

    def _note_step_problems(self, problems: list[str]) -> None:
        for text in problems:
            if self._recorder and text not in self._step_problems:
                self._recorder.add(Note("problem", {"text": text}))
        self._step_problems = problems

    def note_detour(self, step: dict[str, Any]) -> None:
        if step["step"] == "restart":
            step = {"step": "restart", "after_outputs": self._outputs - step["outputs"]}
        if self._recorder:
            self._recorder.add(Note("detour", step))

    def report(self, report: Report) -> None:
        self._sender.send(report)

    def is_watched(self) -> bool:
        return self._sender.wanted(MONITOR)

    def normalizer(self) -> NormalizerStatus | None:
        return self._normalizer
