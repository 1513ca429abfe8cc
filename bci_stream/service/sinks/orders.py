"""Whether a run is in progress, and which requests that allows."""

from bci_stream.errors import BciStreamError
from bci_stream.messages import Event, EventKind, PhaseChange
from bci_stream.nodes.chain import Passage
from bci_stream.profile.task import TaskSettings


class Orders:
    def __init__(self, task: TaskSettings) -> None:
        self._task = task
        self.last: EventKind = "stop"  # start, pause or stop
        self.run_completed = False  # a run reached its last trial, as opposed to being stopped

    def take(self, passage: Passage) -> None:
        if isinstance(passage.given, Event) and passage.given.kind in ("start", "pause", "stop"):
            self.last = passage.given.kind
        for output in passage.outputs:
            if isinstance(output, PhaseChange) and output.finished and self._task.kind != "free":
                self.run_completed = not self._task.cues and output.score["trials"] >= self._task.trials

    def check(self, request: Event) -> None:
        if request.kind == "set_target" and self._task.kind != "free":
            raise BciStreamError(
                f"The service runs the task {self._task.kind} itself. For a display that owns the task, "
                'use task.kind = "free".'
            )
        if request.kind == "set_target" and self.last != "start":
            state = "The run is paused" if self.last == "pause" else "No run is in progress"
            raise BciStreamError(f"{state}. Send start first.")
