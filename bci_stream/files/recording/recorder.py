"""Writing a recording on its own thread, so that a slow or full disk never delays a command."""

import errno
import itertools
import logging
import os
import shutil
import sys
import tempfile
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from io import FileIO
from pathlib import Path
from typing import Final

from bci_stream.errors import BciStreamError
from bci_stream.files.recording.encoder import Encoder
from bci_stream.files.recording.layout import Item
from bci_stream.messages import RawBlock, SourceInfo
from bci_stream.storage.writable import check_writable

logger = logging.getLogger(__name__)

SYNC_S: Final = 0.4
_MOST_WAITING_BYTES: Final = 2**29
_SESSION_HOURS: Final = 4


def _sync(file: FileIO) -> None:
    if sys.platform == "darwin":  # its fsync leaves the data in the drive's cache
        import fcntl

        with suppress(OSError):  # not every file system has this, and fsync reports any real trouble
            fcntl.fcntl(file.fileno(), fcntl.F_FULLFSYNC)
            return
    try:
        os.fsync(file.fileno())
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):  # some network drives cannot sync
            raise


class Recorder:
    """Items wait in memory until `start` makes the file, so a session that never connects leaves none behind.

    The file is named after the time and `name`. With `exact`, `name` is the whole file name. No file is overwritten.
    """

    def __init__(self, folder: Path, name: str, clock: Callable[[], float], *, exact: bool = False) -> None:
        if exact and os.path.lexists(folder / name):
            raise BciStreamError(f"{folder / name} exists, and a recording is never overwritten. Choose another name.")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            check_writable(folder)
        except OSError as error:
            raise BciStreamError(
                f"Cannot record into {folder}: {error.strerror}. Choose another folder with --record, or --no-record."
            ) from error
        self._folder, self._name, self._clock = folder.resolve(), name, clock
        self._exact = exact
        self._items: deque[tuple[float, Item]] = deque()
        self._encoder = Encoder()
        self._unwritten = bytearray()
        self._taken_bytes = self._encoded_bytes = 0  # one counter for each thread
        self._wake = threading.Event()
        self._closing = self._abandoned = False
        self._thread: threading.Thread | None = None
        self.path: Path | None = None
        self.problem: str | None = None

    def start(self, info: SourceInfo) -> None:
        bytes_an_hour = 3600 * (info.rate_hz * (4 * len(info.labels) + 9) + 2000)
        free = shutil.disk_usage(self._folder).free
        if free < _SESSION_HOURS * bytes_an_hour:
            logger.warning(
                "The disk is short: %.0f MB are free in %s, enough for about %.0f minutes. Free some space, or use "
                "--record.", free / 1e6, self._folder, 60 * free / bytes_an_hour,
            )  # fmt: skip
        name = self._name if self._exact else f"{datetime.now():%Y-%m-%d_%H%M%S}_{self._name}.xdf"
        wanted = self._folder / name
        for attempt in itertools.count(1):  # even an exact name may have been taken since, and the EEG must be kept
            self.path = wanted if attempt == 1 else wanted.with_stem(f"{wanted.stem}_{attempt}")
            with suppress(FileExistsError):
                file = FileIO(self.path, "x")
                break
        self._unwritten += self._encoder.begin(self._items[0][0] if self._items else self._clock())
        self._thread = threading.Thread(target=self._write_until_closed, args=(file,), name="recorder", daemon=True)
        self._thread.start()
        logger.info("Recording to %s", self.path)

    def add(self, item: Item) -> None:
        if self._abandoned:
            return
        self._items.append((self._clock(), item))
        if isinstance(item, RawBlock):
            self._taken_bytes += item.samples.nbytes
            if self._taken_bytes - self._encoded_bytes + len(self._unwritten) > _MOST_WAITING_BYTES:
                self._abandon("the disk took nothing for too long")

    def sync_soon(self) -> None:
        """The caller picks a moment between frames, when the writer will not compete with a command."""
        self._wake.set()

    def close(self) -> None:
        if self._thread is None:
            return
        self._closing = True
        self._wake.set()
        self._thread.join()
        if self._unwritten:
            self._rescue()
        if self._abandoned:
            logger.warning("%s", self.problem)
        logger.info("The recording is %s", self.path)

    def _write_until_closed(self, file: FileIO) -> None:
        with file:
            last = False
            while not last:
                self._wake.wait(1.5 * SYNC_S)
                self._wake.clear()
                last = self._closing
                try:
                    self._encode_waiting(last)
                except Exception as error:  # if this thread died, the session would go on as if it were recorded
                    self._abandon(f"{error!r} while writing it")
                    last = True
                if self._unwritten:
                    self._write(file)

    def _encode_waiting(self, last: bool) -> None:
        batch = [self._items.popleft() for _ in range(len(self._items))]
        self._unwritten += self._encoder.encode(batch)
        self._encoded_bytes += sum(item.samples.nbytes for _, item in batch if isinstance(item, RawBlock))
        if last:
            self._unwritten += self._encoder.end()

    def _abandon(self, cause: str) -> None:
        self._abandoned = True
        self.problem = f"THE RECORDING HAS STOPPED: {cause}. Start a new session."

    def _write(self, file: FileIO) -> None:
        whole_up_to = file.tell()
        try:
            written = 0
            while written < len(self._unwritten):
                written += file.write(self._unwritten[written : written + 2**22])
            _sync(file)
        except OSError as error:
            with suppress(OSError):  # leave whole chunks only, and keep the rest for the next try
                file.seek(whole_up_to)
                file.truncate()
            if not self._abandoned:
                self.problem = (
                    f"THE RECORDING IS NOT BEING SAVED: {error.strerror}. Control goes on, and the data waits in "
                    f"memory. Free some space in {self._folder} now."
                )
            return
        self._unwritten.clear()
        if self.problem and not self._abandoned:
            self.problem = None
            logger.warning("The recording is being saved again, and nothing was lost.")

    def _rescue(self) -> None:
        assert self.path
        for folder in (tempfile.gettempdir(), os.path.expanduser("~")):  # noqa: PTH111
            copy = Path(folder) / self.path.name
            made = False
            try:
                with self.path.open("rb") as saved, copy.open("xb") as file:
                    made = True
                    shutil.copyfileobj(saved, file)
                    file.write(self._unwritten)
            except OSError:
                if made:
                    copy.unlink()
                continue
            logger.warning("%s could not be finished, so the whole recording was saved as %s.", self.path, copy)
            self.path = copy
            return
        logger.error("The last %.1f MB of the recording could not be saved anywhere.", len(self._unwritten) / 1e6)
