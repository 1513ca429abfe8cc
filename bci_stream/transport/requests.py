"""The request socket. Whatever arrives gets a reply, and only a well-formed request goes further."""

import hmac
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Final, get_args

import zmq
from pydantic import TypeAdapter, ValidationError

from bci_stream.errors import BciStreamError, listing
from bci_stream.limits import MAX_MESSAGE_BYTES, MAX_REQUEST_BYTES
from bci_stream.messages import Event
from bci_stream.profile.settings import OutputSettings
from bci_stream.protocol import SECRET_VARIABLE, VERSION, Drawing, Reply, Request, StudyAction, to_json
from bci_stream.transport.addresses import bind, is_loopback, requests_address
from bci_stream.transport.publisher import readable

_MOST_AT_ONCE: Final = 8  # so that a flood of requests cannot hold up the signal
_LONGEST_TEXT: Final = {"target": 64, "channel": 256, "label": 4096}
_REQUEST: Final = TypeAdapter(Request)


@dataclass(frozen=True)
class StudyOrder:
    """With `step`, it is refused once the study has moved on, so that a double click does not act twice."""

    action: StudyAction
    step: int | None = None
    text: str = ""


Asked = Event | Drawing | StudyOrder


class RequestServer:
    def __init__(self, context: zmq.Context[zmq.Socket[bytes]], settings: OutputSettings) -> None:
        address = settings.requests or requests_address(settings.publish)
        if not settings.requests and not is_loopback(address):
            address = f"tcp://127.0.0.1:{address.rpartition(':')[2]}"
        self._secret = None if is_loopback(address) else os.environ.get(SECRET_VARIABLE, "")
        if self._secret == "":
            raise BciStreamError(
                f"Requests on {address} could come from other machines, so they need a secret. Set the environment "
                f"variable {SECRET_VARIABLE}, or bind output.requests to 127.0.0.1."
            )
        self._socket = context.socket(zmq.ROUTER)
        self._socket.linger = 200
        self._socket.rcvhwm = 4
        self._socket.maxmsgsize = MAX_MESSAGE_BYTES
        bind(self._socket, address, "output.requests")

    def serve(self, apply: Callable[[Asked], int]) -> None:
        """Answer the waiting requests. `apply` returns the sample index, or raises BciStreamError to refuse."""
        for _ in range(_MOST_AT_ONCE):
            if not readable(self._socket):
                return
            frames = self._socket.recv_multipart(copy=False)
            # A REQ socket puts an empty frame between the envelope and the request, and a DEALER may not.
            start = next((index + 1 for index, frame in enumerate(frames[:3]) if not len(frame)), 1)
            reply: Reply
            try:
                if len(frames) != start + 1 or len(frames[start]) > MAX_REQUEST_BYTES:
                    raise BciStreamError(
                        f"Found {sum(map(len, frames[start:]))} bytes in {len(frames) - start} frames, expected one "
                        f"frame of at most {MAX_REQUEST_BYTES} bytes."
                    )
                reply = {"v": VERSION, "ok": True, "sample": apply(self._parse(frames[start].bytes))}
            except BciStreamError as error:
                reply = {"v": VERSION, "ok": False, "error": str(error)}
            self._socket.send_multipart([*frames[:start], to_json(reply).encode()])

    def _parse(self, frame: bytes) -> Asked:
        try:
            request = _REQUEST.validate_json(frame, strict=True, extra="forbid")
        except ValidationError as error:
            first = error.errors()[0]
            field = str(first["loc"][0])[:40] if first["loc"] else "request"
            if first["type"] == "extra_forbidden":
                fields = listing(Request.__annotations__)
                raise BciStreamError(f"{field}: no such field. The fields are {fields}.") from error
            raise BciStreamError(f'{field}: {first["msg"]}. A request looks like {{"request":"start"}}.') from error
        if self._secret and not hmac.compare_digest(request.get("secret", "").encode(), self._secret.encode()):
            raise BciStreamError(f"The secret is missing or wrong. Send the service's {SECRET_VARIABLE} as `secret`.")
        if request.get("v", VERSION) != VERSION:
            raise BciStreamError(f"Found protocol version {request['v']}, expected {VERSION}.")
        kind = request["request"]
        if kind == "drawn":
            return _drawing_in(request)
        if kind == "study":
            return _order_in(request)
        text_field = {"set_target": "target", "marker": "label", "drop_channel": "channel"}.get(kind)
        if text_field is None:
            return Event(kind)
        text = str(request.get(text_field) or "")
        if len(text) > _LONGEST_TEXT[text_field] or not (text or kind == "set_target"):
            raise BciStreamError(f"{kind} needs a `{text_field}` of 1 to {_LONGEST_TEXT[text_field]} characters.")
        return Event(kind, text, request.get("phase"), request.get("outcome"))


def _order_in(request: Request) -> StudyOrder:
    if "action" not in request:
        raise BciStreamError(f"study needs an `action`: {listing(get_args(StudyAction))}.")
    text = request.get("label", "").strip()
    if request["action"] == "note" and not 0 < len(text) <= _LONGEST_TEXT["label"]:
        raise BciStreamError(f"A note needs a `label` of 1 to {_LONGEST_TEXT['label']} characters.")
    return StudyOrder(request["action"], request.get("step"), text)


def _drawing_in(request: Request) -> Drawing:
    if "drawing" not in request:
        raise BciStreamError('drawn needs a `drawing`, such as {"run":1,"trial":1,"phase":"cue","delay_ms":12.5}.')
    drawing = request["drawing"]
    numbers = (drawing.get("delay_ms", 0), drawing.get("unix_time_s", 0), drawing.get("late_frames", 0))
    if not all(0 <= number < 1e12 for number in numbers):
        raise BciStreamError("drawing: delay_ms, unix_time_s and late_frames must lie between 0 and 1e12.")
    return drawing
