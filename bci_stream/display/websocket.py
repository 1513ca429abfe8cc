"""The public WebSocket: published frames out, requests in."""

import asyncio
import socket
from collections.abc import Mapping
from contextlib import ExitStack, suppress

from aiohttp import WSCloseCode, WSMsgType, web

from bci_stream.display import dipole
from bci_stream.display.forwarding import Forwarder
from bci_stream.display.mailbox import Mailbox
from bci_stream.display.relay import Relay
from bci_stream.errors import suggest
from bci_stream.protocol import TOPICS, encode

DEFAULT_TOPICS = "cursor,trial,status"
MAX_CONNECTIONS = 64
MAX_INCOMING_BYTES = 4 * 2**20  # past this the connection is closed, since a reply would mean reading it all
SEND_BUFFER_BYTES = 64 * 2**10
HEARTBEAT_S = 30.0
GOODBYE_S = 0.5


class WebSockets:
    def __init__(self, relay: Relay, forwarder: Forwarder, tracker: dipole.DipoleTracker | None) -> None:
        self._relay = relay
        self._forwarder = forwarder
        self._tracker = tracker
        self._open: dict[web.WebSocketResponse, asyncio.Transport] = {}
        self._answering: set[asyncio.Task[Mapping[str, object]]] = set()

    async def handle(self, request: web.Request) -> web.WebSocketResponse:
        topics = _topics(request.query.get("topics", DEFAULT_TOPICS))
        if len(self._open) >= MAX_CONNECTIONS:
            raise web.HTTPServiceUnavailable(text=f"{MAX_CONNECTIONS} displays are connected already. Close one.")
        websocket = web.WebSocketResponse(compress=False, heartbeat=HEARTBEAT_S, max_msg_size=MAX_INCOMING_BYTES)
        transport = request.transport
        if transport is None:
            raise web.HTTPBadRequest
        # The system would otherwise queue megabytes of old positions for a reader that has fallen behind.
        transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES)
        with ExitStack() as stack, suppress(ConnectionError):
            await websocket.prepare(request)
            self._open[websocket] = transport
            stack.callback(self._open.pop, websocket)
            stack.callback(_drop_if_stuck, transport)
            mailbox = stack.enter_context(self._relay.listen(topics))
            if self._tracker and dipole.TOPIC in topics:
                stack.enter_context(self._tracker.show_in(mailbox))
            stack.callback(asyncio.create_task(_deliver(mailbox, websocket)).cancel)
            async for message in websocket:
                if message.type in (WSMsgType.TEXT, WSMsgType.BINARY):
                    reply = await self._answer(message.data)
                    await websocket.send_str(encode("reply", reply).decode())
        return websocket

    async def _answer(self, request: str | bytes) -> Mapping[str, object]:
        task = asyncio.create_task(self._forwarder.answer(request))
        self._answering.add(task)
        task.add_done_callback(self._answering.discard)
        return await task

    async def close(self, _app: web.Application) -> None:
        for task in self._answering:  # the service has gone first, and they would wait beyond the server's end
            task.cancel()
        connections = dict(self._open)
        goodbyes = (websocket.close(code=WSCloseCode.GOING_AWAY) for websocket in connections)
        with suppress(TimeoutError):
            await asyncio.wait_for(asyncio.gather(*goodbyes), GOODBYE_S)
        for transport in connections.values():
            _drop_if_stuck(transport)


async def _deliver(mailbox: Mailbox, websocket: web.WebSocketResponse) -> None:
    with suppress(ConnectionError):
        while True:
            await websocket.send_str((await mailbox.take()).decode(errors="replace"))


def _drop_if_stuck(transport: asyncio.Transport) -> None:
    """A transport that is merely closed waits for ever to flush to a frozen reader."""
    if transport.get_write_buffer_size():
        transport.abort()


def _topics(text: str) -> frozenset[str]:
    topics = frozenset(name.strip() for name in text.split(",")) - {""}
    for name in sorted(topics - {*TOPICS, dipole.TOPIC}):
        raise web.HTTPBadRequest(text=f"There is no topic {name!r:.60}. {suggest(name[:60], TOPICS)}")
    return topics
