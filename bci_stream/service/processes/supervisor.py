"""Child processes that are restarted when they die, and never outlive their parent."""

import logging
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Final, Self

from bci_stream.errors import BciStreamError
from bci_stream.profile.settings import Profile
from bci_stream.steps.allowance import allowance_flags
from bci_stream.steps.loading import check_steps

logger = logging.getLogger(__name__)

_START_UP_S: Final = 20.0
_RESTART_S: Final = 1.0
_PATIENCE_S: Final = 30.0


class _Child:
    def __init__(self, name: str, arguments: Sequence[str], profile: Profile) -> None:
        self.name, self._arguments, self._profile = name, arguments, profile
        self.restarts = 0
        self.start()

    def start(self) -> None:
        self.started = time.monotonic()
        # In its own group, so that Ctrl-C reaches only the parent, which ends the children in order.
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "bci_stream", *self._arguments, "--supervised"],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        assert self.process.stdin
        with suppress(OSError):
            self.process.stdin.write(self._profile.model_dump_json().encode() + b"\n")
            self.process.stdin.flush()

    def end(self) -> None:
        assert self.process.stdin
        with suppress(OSError):
            self.process.stdin.close()
        try:
            self.process.wait(_PATIENCE_S)
        except subprocess.TimeoutExpired:
            logger.warning("The %s process did not end by itself, and is killed.", self.name)
            self.process.kill()
            self.process.wait()


class Supervisor:
    """Sets `stop` if the leading child ends by itself, or if any child refuses to start."""

    def __init__(self, profile: Profile, stop: threading.Event) -> None:
        check_steps(profile.steps)  # before any child or socket exists
        self._profile, self._stop = profile, stop
        self._children: list[_Child] = []
        self._leader: _Child | None = None
        self._failed: str | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="supervisor", daemon=True)

    def start(self, name: str, arguments: Sequence[str], leads: bool = False) -> None:
        """Run `bci-stream ARGUMENTS` with this profile. Children end in the order in which they were started."""
        if arguments[0] == "node":
            arguments = [*arguments, *allowance_flags()]
        self._children.append(_Child(name, arguments, self._profile))
        if leads:
            self._leader = self._children[-1]
        if not self._thread.is_alive():
            self._thread.start()

    def start_display(self) -> None:
        """A taken port is found here, so that it ends the session before it has begun."""
        host, port = self._profile.display.host, self._profile.display.port
        try:
            socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
        except OSError as error:
            raise BciStreamError(
                f"Cannot serve the pages on {host}:{port}: {str(error.strerror).partition(' (')[0]}. Stop the program "
                "that has the port, choose another with --set display.port=PORT, or use --headless."
            ) from error
        self.start("display", ["node", "display"])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join()
        for child in self._children:
            child.end()
        if self._failed and kind is None:
            raise BciStreamError(f"The {self._failed} process could not run, for the reason given above.")

    def _watch(self) -> None:
        while not self._closing.wait(0.25):
            for child in tuple(self._children):
                code, age_s = child.process.poll(), time.monotonic() - child.started
                if code is None or self._stop.is_set():
                    continue
                refused = code in (1, 2) and not child.restarts and (age_s < _START_UP_S or child is self._leader)
                if refused or (code == 0 and child is self._leader):
                    self._failed = child.name if refused else None
                    self._stop.set()
                elif age_s > _RESTART_S * (1 + min(child.restarts, 4)):
                    logger.warning("The %s process ended with code %d. Starting it again.", child.name, code)
                    child.end()
                    child.restarts += 1
                    child.start()
