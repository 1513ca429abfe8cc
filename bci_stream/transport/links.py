"""The link from one node process to the next.

A node binds its output and connects to its input, so nobody can push data into a node. A message's first letter is
its ZeroMQ topic: H for the hello that any subscriber may have, D for data, M for monitor data. A node subscribes to D
and M only while its own successor does, so the source opens once the whole chain is ready.
"""

import json
import logging
import re
import struct
import time
from dataclasses import asdict, dataclass
from typing import Final

import zmq

from bci_stream.errors import BciStreamError, listing
from bci_stream.limits import MAX_MESSAGE_BYTES
from bci_stream.messages import Block, Event, Frame, Layout
from bci_stream.protocol import to_json
from bci_stream.transport.addresses import connect
from bci_stream.transport.frames import LINK_VERSION, Linked, Report, pack, unpack
from bci_stream.transport.publisher import LIVE_QUEUE, Publisher

logger = logging.getLogger(__name__)

HELLO, DATA, MONITOR = b"H", b"D", b"M"
HELLO_S: Final = 0.2
_HEADER: Final = struct.Struct("<cB?Q")  # topic, version, whether it is a repeat, sequence number
_CATCH_UP_S: Final = 0.15
_LINK_GAP: Final = re.compile(r"the \w+ node is silent|messages from the \w+ node were lost")
_SLOTS: Final = {"start": "run", "pause": "run", "stop": "run", "freeze": "adapt", "unfreeze": "adapt"}


@dataclass(frozen=True)
class Hello:
    """`digests` stands for the sender's profile, by section. The rest is the acquisition node's."""

    node: str
    digests: dict[str, str]
    host: str | None = None
    seed: int | None = None
    session: str | None = None


def is_link_gap(message: Linked) -> bool:
    """Whether a receiver made this gap, which is then not among the events that the acquisition node recorded."""
    return isinstance(message, Event) and message.kind == "gap" and bool(_LINK_GAP.fullmatch(message.label))


def _slot(message: Linked) -> str | None:
    """Some messages stand until the next of their sort, and a node that joins late must still get them."""
    if isinstance(message, Layout):
        return "layout"
    return _SLOTS.get(message.kind) if isinstance(message, Event) else None


class Sender:
    def __init__(self, context: zmq.Context[zmq.Socket[bytes]], address: str, hello: Hello) -> None:
        self._publisher = Publisher(context, address, f"links.{hello.node}", LIVE_QUEUE)
        self.wanted = self._publisher.wanted
        self.hello = hello
        self._standing: dict[str, bytes] = {}
        self._sequence = 0
        self._hello_due = 0.0

    def send(self, message: Linked) -> None:
        content = pack(message)
        if isinstance(message, Report) and message.topic == "eeg":
            self._publisher.send(_HEADER.pack(MONITOR, LINK_VERSION, False, 0) + content)
            return
        self._send_data(content, repeat=False)
        if slot := _slot(message):
            self._standing[slot] = content

    def introduce(self, hello: Hello) -> None:
        self.hello, self._hello_due = hello, 0.0

    def tend(self) -> None:
        """Say hello now and then, and bring a newcomer up to date."""
        joined = self._publisher.newcomers()
        if joined or time.monotonic() >= self._hello_due:
            self._hello_due = time.monotonic() + HELLO_S
            self._publisher.send(_HEADER.pack(HELLO, LINK_VERSION, False, 0) + to_json(asdict(self.hello)).encode())
        if DATA in joined:
            for content in self._standing.values():
                self._send_data(content, repeat=True)

    def _send_data(self, content: bytes, repeat: bool) -> None:
        self._sequence += 1
        self._publisher.send(_HEADER.pack(DATA, LINK_VERSION, repeat, self._sequence) + content)


class Receiver:
    """Gives the upstream node's messages in order, with a gap event wherever any are missing or came too late."""

    def __init__(self, context: zmq.Context[zmq.Socket[bytes]], address: str, expected: Hello, limit_s: float) -> None:
        self._address, self._expected, self._limit_s = address, expected, limit_s
        self._socket = context.socket(zmq.SUB)
        self._socket.linger = 0
        self._socket.rcvhwm = LIVE_QUEUE
        self._socket.rcvtimeo = 50
        self._socket.maxmsgsize = MAX_MESSAGE_BYTES
        self._socket.heartbeat_ivl, self._socket.heartbeat_timeout = 500, round(1000 * (limit_s + 1.5))
        self._socket.connect_timeout = 1000  # so that a healed partition is not left to TCP's slow retries
        self._socket.subscribe(HELLO)
        connect(self._socket, address)
        self._topics: set[bytes] = set()
        self._standing: dict[str, bytes] = {}
        self._sequence: int | None = None
        self._sample = 0
        self._decimation = 0  # until a layout has come
        self._heard = time.monotonic()
        self._discard_until = 0.0
        self.hello: Hello | None = None
        self.silent = True

    def want(self, topic: bytes, wanted: bool) -> None:
        if wanted != (topic in self._topics):
            self._topics ^= {topic}
            (self._socket.subscribe if wanted else self._socket.unsubscribe)(topic)

    def receive(self) -> list[Linked]:
        try:
            data = self._socket.recv()
        except zmq.Again:
            data = b""
        now = time.monotonic()
        messages: list[Linked] = []
        if not self.silent and now - self._heard > self._limit_s:  # it was silent, or this process was held up
            self.silent = True
            logger.warning("Lost the %s node at %s.", self._expected.node, self._address)
            messages.append(self._gap(f"the {self._expected.node} node is silent"))
        if not data:
            return messages
        if self.silent and self._sequence is not None:
            logger.info("The %s node is back.", self._expected.node)
            self._discard_until = now + _CATCH_UP_S  # what was queued meanwhile is old
        self.silent, self._heard = False, now
        try:
            self._read(data, now, messages)
        except (ValueError, TypeError, struct.error) as error:
            raise BciStreamError(
                f"{self._address} sent something that is not a bci-stream link message ({error}). "
                f"Check links.{self._expected.node}."
            ) from error
        return messages

    def _read(self, data: bytes, now: float, messages: list[Linked]) -> None:
        topic, version, repeat, sequence = _HEADER.unpack_from(data)
        if version != LINK_VERSION:
            raise BciStreamError(
                f"{self._address} speaks link version {version}, expected {LINK_VERSION}. "
                "Install the same release of bci-stream on every host."
            )
        if topic == HELLO:
            self._check(Hello(**json.loads(data[_HEADER.size :])))
            return
        if self.hello is None:
            return
        message = unpack(data, _HEADER.size)
        if topic == DATA:
            if self._sequence is not None and sequence != self._sequence + 1:
                messages.append(self._gap(f"messages from the {self._expected.node} node were lost"))
                if DATA in self._topics:  # subscribing again asks for what stands, in case that was lost too
                    self._socket.unsubscribe(DATA)
                    self._socket.subscribe(DATA)
            self._sequence = sequence
        if isinstance(message, Block | Frame):
            if now < self._discard_until or not self._decimation:
                return
            if isinstance(message, Frame):
                self._sample = message.sample
            else:
                self._sample = (message.first + len(message.times)) * self._decimation
        elif slot := _slot(message):
            if repeat and self._standing.get(slot) == data[_HEADER.size :]:
                return
            self._standing[slot] = data[_HEADER.size :]
            if isinstance(message, Layout):
                self._decimation = message.decimation
        messages.append(message)

    def _check(self, hello: Hello) -> None:
        expected = self._expected
        if hello.node != expected.node:
            raise BciStreamError(
                f"Found the {hello.node} node at {self._address}, expected the {expected.node} node. "
                f"Check links.{expected.node}."
            )
        if differing := [name for name, digest in expected.digests.items() if hello.digests.get(name) != digest]:
            raise BciStreamError(
                f"The {hello.node} node at {self._address} has a different profile: the sections that differ are "
                f"{listing(differing)}. Start every node with the same --profile and --set."
            )
        self.hello = hello

    def _gap(self, cause: str) -> Event:
        return Event("gap", cause, sample=self._sample)
