"""Asking a process to stop, so that it can finish its recording first."""

import ctypes
import os
import signal
import sys
import threading
import time
from typing import Final

_CONSOLE_ENDINGS: Final = (2, 5, 6)  # CTRL_CLOSE_EVENT, CTRL_LOGOFF_EVENT and CTRL_SHUTDOWN_EVENT
_CLOSING_S: Final = 20.0
_console_handlers: list[object] = []  # Windows keeps only a pointer to each


def stop_on_signals() -> threading.Event:
    """An event that Ctrl-C, SIGTERM or a closing terminal sets. Call it from the main thread."""
    stop = threading.Event()

    def handle(*_: object) -> None:
        # From another thread, since the interrupted one may hold the event's lock.
        threading.Thread(target=stop.set, daemon=True).start()

    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        number = getattr(signal, name, None)
        if number is not None and (name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN):  # under nohup
            signal.signal(number, handle)
    _stop_when_the_console_closes(stop)
    return stop


def _stop_when_the_console_closes(stop: threading.Event) -> None:
    """Windows sends no signal then. It calls a handler, and ends the process when that returns or after 5 s."""
    if sys.platform == "win32":

        def handle(event: int) -> bool:
            if event not in _CONSOLE_ENDINGS:
                return False
            stop.set()
            time.sleep(_CLOSING_S)  # the main thread finishes the recording meanwhile, and its exit ends this wait
            return True

        _console_handlers.append(ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(handle))
        ctypes.windll.kernel32.SetConsoleCtrlHandler(_console_handlers[-1], True)


def follow_parent(stop: threading.Event) -> str:
    """Read the line that a supervisor sends, and set `stop` when it closes the pipe or dies.

    This works on every platform, and also after kill -9.
    """
    received = b""
    while not received.endswith(b"\n"):
        if not (more := os.read(sys.stdin.fileno(), 65536)):
            sys.exit(0)
        received += more

    def wait_for_the_end() -> None:
        if sys.platform == "win32":
            _poll_until_closed()
        else:
            os.read(sys.stdin.fileno(), 1)
        stop.set()

    threading.Thread(target=wait_for_the_end, name="parent", daemon=True).start()
    return received.decode()


def _poll_until_closed() -> None:
    """On Windows, a thread that blocks on standard input makes the loading of some DLLs hang."""
    if sys.platform == "win32":
        import _winapi
        import msvcrt
        from contextlib import suppress

        with suppress(OSError):
            while True:
                _winapi.PeekNamedPipe(msvcrt.get_osfhandle(sys.stdin.fileno()), 0)
                time.sleep(0.2)
