"""What differs between systems. Windows and macOS are only imitated here, by their documented calls."""

import ctypes
import sys
import threading
import time
from types import SimpleNamespace

import pytest
import zmq

from bci_stream import BciStreamError
from bci_stream.files.recording.recorder import Recorder
from bci_stream.service.processes import stopping
from bci_stream.transport.addresses import bind
from tests.lab import posix
from tests.signals import info


def test_a_closing_console_on_windows_stops_the_session_and_waits_for_it(monkeypatch):
    handlers, stop = [], threading.Event()
    kernel32 = SimpleNamespace(SetConsoleCtrlHandler=lambda handler, _: handlers.append(handler))
    monkeypatch.setattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE, raising=False)
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel32), raising=False)
    monkeypatch.setattr(stopping, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(stopping, "_CLOSING_S", 0.3)
    stopping._stop_when_the_console_closes(stop)
    assert handlers[0](0) == 0 and not stop.is_set()  # Ctrl-C is left to Python
    started = time.monotonic()
    assert handlers[0](2) == 1 and stop.is_set()
    assert time.monotonic() - started >= 0.3  # Windows ends the process as soon as the handler returns


@posix
def test_on_macos_a_recording_is_synced_through_the_drives_cache(tmp_path, monkeypatch):
    calls = []
    recorder = Recorder(tmp_path, "free", time.monotonic)
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr("fcntl.F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr("fcntl.fcntl", lambda _, call: calls.append(call))
    recorder.start(info())
    recorder.close()
    assert set(calls) == {51}


@posix
def test_an_ipc_path_is_taken_over_only_from_a_dead_program(tmp_path, monkeypatch):
    import socket

    monkeypatch.chdir(tmp_path)  # a socket's path must be short
    (tmp_path / "notes").write_text("kept")
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind("link")
    with zmq.Context() as context, context.socket(zmq.PUB) as first:
        bind(first, "ipc://link", "output.publish")
        for path in ("link", "notes"):
            with pytest.raises(BciStreamError, match=r"already in use.*output.publish=ipc://"):
                bind(context.socket(zmq.PUB), f"ipc://{path}", "output.publish")
    assert (tmp_path / "notes").read_text() == "kept"
