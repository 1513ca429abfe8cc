"""What the loop asks of its sinks."""

from collections.abc import Sequence
from typing import Protocol

from bci_stream.messages import Output
from bci_stream.nodes.chain import Passage
from bci_stream.protocol import NormalizerStatus
from bci_stream.transport.frames import Report


class Sink(Protocol):
    def take(self, passage: Passage) -> None: ...


class Outlet(Protocol):
    """The end that publishes: a sink in this thread, or the control node's process."""

    def collect(self) -> Sequence[Output]:
        """Do what can wait until after a command, and return what has been published elsewhere."""

    def report(self, report: Report) -> None: ...

    def is_watched(self) -> bool:
        """Whether anybody subscribes to the monitor topics."""

    def normalizer(self) -> NormalizerStatus | None: ...
