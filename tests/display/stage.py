"""The web server between real ZeroMQ sockets and real clients, with the test deciding what the service says."""

import base64
import http.client
import io
import json
import os
import socket
import struct
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import zmq
from PIL import Image

from bci_stream.display.server import serve
from bci_stream.profile.settings import Profile
from bci_stream.protocol import encode
from tests.support import free_port, wait_until

SCORE = {"trials": 0, "hits": 0, "misses": 0, "timeouts": 0, "void": 0, "chance": 0.5} | dict.fromkeys(
    ["accuracy", "time_to_target_s", "bits_per_minute"]
)
TASK = {
    "kind": "up-down",
    "trials": 30,
    "show_cursor": True,
    "cursor_radius": 0.05,
    "targets": [
        {"name": "up", "centre": (0.95, 0.5), "size": (0.1, 1.0)},
        {"name": "down", "centre": (0.95, -0.5), "size": (0.1, 1.0)},
    ],
}
NORMALIZER = {"mode": "per_target", "frozen": False, "offset": (0.0, -1.25), "gain": (0.0, 3.5)}


def channel(label, position, quality="good"):
    return {"label": label, "quality": quality, "amplitude_uv": 12.5, "position": position}


class ScriptedService:
    """Publishes its state 25 times a second and its status every `status_s`, and accepts every request."""

    def __init__(self, port=None, session="aaaa0000", status_s=0.2, **state):
        self.port = port or free_port()
        self.session = session
        self.requests = []
        self.subscriptions = set()
        self.reply = {"v": 1, "ok": True, "sample": 321}
        self.state = {
            "connection": "connected",
            "stream": "Amplifier",
            "declared_rate_hz": 200.0,
            "measured_rate_hz": 199.9,
            "data_age_s": 0.012,
            "channels": [channel("C3", (-0.5, 0)), channel("Cz", (0, 0)), channel("C4", (0.5, 0))],
            "recording": "recordings/one.xdf",
            "problems": [],
            "valid": True,
            "latency": {"median_ms": 1.2, "p95_ms": 2.0, "p99_ms": 3.4},
            "late_frames": 0,
            "run": 1,
            "trial": 1,
            "phase": "feedback",
            "target": "up",
            "outcome": None,
            "position": (0.0, 0.0),
            "task": TASK,
            "score": SCORE,
            "normalizer": NORMALIZER,
        } | state
        self._status_s = status_s
        self._held = {}
        self._lock = threading.RLock()
        self._context = zmq.Context()
        self._publisher = self._context.socket(zmq.XPUB)
        self._publisher.bind(f"tcp://127.0.0.1:{self.port}")
        self._replier = self._context.socket(zmq.REP)
        self._replier.bind(f"tcp://127.0.0.1:{self.port + 1}")
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def publish(self, topic, **body):
        with self._lock:
            self._publisher.send(encode(topic, {"v": 1, "session": self.session, "sample": 0} | body))

    def set(self, **state):
        with self._lock:
            self.state = self.state | state
            self.publish("status", **self.state | self._held)

    def hold_status_position(self):
        """From now on only commands tell of a new position."""
        self._held = {"position": self.state["position"]}

    def wait_for_subscriber(self, topic):
        wait_until(lambda: topic in self.subscriptions)

    def close(self):
        self._stop.set()
        self._thread.join()
        self._context.destroy(linger=0)

    def _run(self):
        seq, status_time = 0, 0.0
        while not self._stop.wait(0.04):
            with self._lock:
                while self._publisher.poll(0):
                    notice = self._publisher.recv()
                    (self.subscriptions.add if notice[0] else self.subscriptions.discard)(notice[1:].decode())
                while self._replier.poll(0):
                    self.requests.append(self._replier.recv_json())
                    self._replier.send_json(self.reply)
                now = {key: self.state[key] for key in ("position", "valid", "phase", "target")}
                self.publish("cursor", seq=seq, time=seq * 0.04, velocity=(0.0, 1.0), **now)
                seq += 1
                if time.monotonic() - status_time >= self._status_s:
                    status_time = time.monotonic()
                    self.set()


class Server:
    """`serve` in a thread."""

    def __init__(self, service_port, port=None, host="127.0.0.1", settings=None, **options):
        self.port = port or free_port()
        self.url = None
        sections = {"output": {"publish": f"tcp://127.0.0.1:{service_port}"}, "filter": settings or {}}
        profile = Profile.model_validate(sections | {"display": {"host": host, "port": self.port}})
        self._stop = threading.Event()
        pool = ThreadPoolExecutor(1)
        self._ended = pool.submit(serve, profile, stop=self._stop, ready=self._ready, **options)
        pool.shutdown(wait=False)
        wait_until(lambda: self.url or self._ended.done())
        if not self.url:
            self._ended.result()

    def _ready(self, url):
        self.url = url

    def get(self, path, method="GET", body=None, **headers):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=30)
        try:
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            response.text = response.read().decode()
            return response
        finally:
            connection.close()

    def close(self):
        self._stop.set()
        self._ended.result(timeout=20)


class WebSocket:
    """A client written from RFC 6455, which reads only when told to and sends any header."""

    def __init__(self, port, query="", **headers):
        self._socket = socket.create_connection(("127.0.0.1", port), timeout=20)
        self._file = self._socket.makefile("rb")
        fields = {"Host": f"127.0.0.1:{port}", "Upgrade": "websocket", "Connection": "Upgrade"} | headers
        fields |= {"Sec-WebSocket-Key": base64.b64encode(os.urandom(16)).decode(), "Sec-WebSocket-Version": 13}
        lines = [f"GET /ws{query} HTTP/1.1", *(f"{name}: {value}" for name, value in fields.items()), "", ""]
        self._socket.sendall("\r\n".join(lines).encode())
        self.status = int(self._file.readline().split()[1])
        http.client.parse_headers(self._file)

    def receive(self):
        """The next (topic, message), or ("closed", code)."""
        kind, size = self._file.read(2)
        if size > 125:
            size = int.from_bytes(self._file.read(2 if size == 126 else 8))
        payload = self._file.read(size)
        if kind == 0x88:
            return "closed", int.from_bytes(payload[:2])
        assert kind in (0x81, 0x89), "expected a whole text frame or a ping"
        topic, _, body = payload.decode().partition(" ")
        return (topic, json.loads(body)) if kind == 0x81 else self.receive()

    def next(self, topic):
        deadline = time.monotonic() + 30
        while (frame := self.receive())[0] != topic:
            assert time.monotonic() < deadline, f"no {topic} came"
        return frame[1]

    def send_header(self, size, binary=False):
        self._socket.sendall(struct.pack("!BBQI", 0x82 if binary else 0x81, 0x80 | 127, size, 0))  # a mask of zeros

    def send(self, request):
        payload = request if isinstance(request, bytes) else json.dumps(request).encode()
        self.send_header(len(payload), binary=not payload.isascii())
        self._socket.sendall(payload)

    def ask(self, request):
        self.send(request)
        return self.next("reply")

    def close(self):
        self._file.close()
        self._socket.close()


def pixels(page, selector):
    """What a canvas holds, shaped (rows, columns, RGB)."""
    encoded = page.locator(selector).evaluate("canvas => canvas.toDataURL()").partition(",")[2]
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(encoded))).convert("RGB")).astype(int)


def centre_of(mask):
    """The centre of some pixels, from -1 to 1 with y up, or None if there are none."""
    rows, columns = np.nonzero(mask)
    if not len(rows):
        return None
    return 2 * (columns.mean() + 0.5) / mask.shape[1] - 1, 1 - 2 * (rows.mean() + 0.5) / mask.shape[0]


def find(page, rgb, selector="#scene canvas"):
    return centre_of((np.abs(pixels(page, selector) - rgb) <= 2).all(axis=2))


def wait_for_colour(page, rgb, position, selector="#scene canvas"):
    """Wait until the pixels of a colour are centred on a position, or with None, until there are none."""

    def arrived():
        found = find(page, rgb, selector)
        return found == position if None in (found, position) else np.allclose(found, position, atol=0.02)

    wait_until(arrived, 15)


WHITE, SKY, GREEN, VERMILION = (255, 255, 255), (86, 180, 233), (31, 185, 141), (240, 112, 50)
