"""Real LSL outlets, real service processes and plain ZeroMQ subscribers."""

import json
import os
import subprocess
import threading
import time
from contextlib import ExitStack

import numpy as np
import pylsl
import pytest
import pyxdf
import zmq

from tests.files.makers import invoke
from tests.signals import LABELS, commands, eeg
from tests.support import COMMAND, free_port, wait_until

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


def same_as_replay(cursors, samples):
    expected = commands(samples, settings={"control.warmup_s": 0.4})
    assert len(cursors) >= len(expected) > 50
    assert any(command.valid for command in expected)
    assert [(c["seq"], c["sample"], tuple(c["velocity"]), tuple(c["position"]), c["valid"]) for c in cursors][
        : len(expected)
    ] == [(c.seq, c.sample, c.velocity, c.position, c.valid) for c in expected]


def recorded_eeg(path):
    streams, _ = pyxdf.load_xdf(path)
    return [stream for stream in streams if stream["info"]["type"] == ["EEG"]]


def verify(path):
    assert "Verified" in invoke("replay", path, "--verify").stdout


class Amplifier:
    """Sends its samples in real time, round and round, from the moment that an inlet connects."""

    def __init__(
        self, samples=None, labels=LABELS, name="amp", source_id="amp-1", rate_hz=200, true_rate_hz=None,
        unit="microvolts", chunks=(8,), stamp=None, sample_format="float32", repeat=True,
    ):  # fmt: skip
        self.samples = eeg(20, len(labels), rate_hz) if samples is None else samples
        described = pylsl.StreamInfo(name, "EEG", len(labels), rate_hz, sample_format, source_id)
        channels = described.desc().append_child("channels")
        for label in labels:
            channels.append_child("channel").append_child_value("label", label).append_child_value("unit", unit)
        self.outlet = pylsl.StreamOutlet(described)
        self.sent = []
        self.hung = False
        self.change = lambda chunk: chunk
        self._closing = threading.Event()
        arguments = true_rate_hz or rate_hz, chunks, stamp or (lambda now, count: now), repeat
        self._thread = threading.Thread(target=self._send, args=arguments)
        self._thread.start()

    @property
    def count(self):
        return sum(map(len, self.sent))

    def _send(self, rate_hz, chunks, stamp, repeat):
        while not self.outlet.wait_for_consumers(0.05):
            if self._closing.is_set():
                return
        due, count = time.perf_counter(), 0
        while repeat or count < len(self.samples):
            size = chunks[len(self.sent) % len(chunks)]
            size = size if repeat else min(size, len(self.samples) - count)
            due += size / rate_hz
            if self._closing.wait(max(0, due - time.perf_counter())):
                return
            if not self.hung:
                chunk = self.change(self.samples[np.arange(count, count + size) % len(self.samples)])
                self.outlet.push_chunk(chunk, stamp(pylsl.local_clock(), count))
                self.sent.append(chunk)
                count += size

    def close(self):
        self._closing.set()
        self._thread.join()
        if self.outlet is not None:
            time.sleep(0.15)  # what has been pushed is still on its way
            self.outlet = None


class Subscriber:
    """Keeps every message, with the time at which it came."""

    def __init__(self, address, topics=("cursor", "trial", "status")):
        self.log = []
        self._closing = False
        self._thread = threading.Thread(target=self._receive, args=(address, topics))
        self._thread.start()

    def _receive(self, address, topics):
        with zmq.Context() as context, context.socket(zmq.SUB) as socket:
            socket.reconnect_ivl = 10
            socket.connect(address)
            for topic in topics:
                socket.subscribe(topic)
            while socket.poll(100) or not self._closing:
                if socket.poll(0):
                    topic, _, body = socket.recv().partition(b" ")
                    self.log.append((topic.decode(), json.loads(body, parse_constant=self._refuse), time.monotonic()))

    @staticmethod
    def _refuse(constant):
        raise AssertionError(f"{constant} was sent")

    def all(self, topic, since=0):
        return [body for name, body, _ in self.log[since:] if name == topic]

    def next(self, topic, condition=lambda body: True, since=None):
        since = len(self.log) if since is None else since
        return wait_until(lambda: next(filter(condition, self.all(topic, since)), None), 60)

    def next_valid(self):
        return self.next("cursor", lambda cursor: cursor["valid"])

    def close(self):
        self._closing = True
        self._thread.join()


class Process:
    def __init__(self, command, log_path, **options):
        self._log_path = log_path
        with log_path.open("wb") as log:
            self.process = subprocess.Popen(list(map(str, command)), stdout=log, stderr=log, **options)

    @property
    def log(self):
        return self._log_path.read_text(encoding="utf-8")

    def says(self, text):
        wait_until(lambda: text in self.log or self.process.poll() is not None, 60)
        assert text in self.log, self.log

    def wait(self, expect=0):
        code = self.process.wait(150)
        assert "Traceback" not in self.log, self.log
        assert code == expect, self.log
        return self.log

    def stop(self):
        self.process.terminate()
        return self.wait()

    def close(self):
        self.process.kill()
        self.process.wait()


class Lab(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.address = f"tcp://127.0.0.1:{free_port()}"
        self._processes = 0

    def _keep(self, thing):
        self.callback(thing.close)
        return thing

    def amplifier(self, *arguments, **options):
        return self._keep(Amplifier(*arguments, **options))

    def subscriber(self, *topics):
        return self._keep(Subscriber(self.address, *([topics] if topics else [])))

    def spawn(self, *command, **options):
        self._processes += 1
        return self._keep(Process(command, self.folder / f"{self._processes}.log", cwd=self.folder, **options))

    def start(self, *arguments, **options):
        return self.spawn(*COMMAND, *arguments, **options)

    def run(self, *arguments, patient=True, **options):
        """`patient` keeps a busy test machine from being taken for a stalled stream."""
        settings = ["--set", "control.warmup_s=0.4", "--set", "input.wait_s=60"]
        settings += ["--set", "input.stall_s=20"] if patient else []
        return self.start("run", "--headless", "--publish", self.address, *settings, *arguments, **options)

    @property
    def recording(self):
        (path,) = (self.folder / "recordings").glob("*.xdf")
        return path
