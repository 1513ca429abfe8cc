"""Results that are kept for the next report, as JSON in the user's cache folder. A study is never written to.

An entry is named by the content that it came from and by the code that made it, so none can be out of date.
"""

import hashlib
import os
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Final, Generic, TypeVar

from platformdirs import user_cache_path
from pydantic import TypeAdapter

from bci_stream.errors import BciStreamError
from bci_stream.storage.saving import write_whole

Value = TypeVar("Value")

_SETTLED_S: Final = 3.0  # some disks keep times to 2 s, so a younger file could change and keep its time
_UNUSED_S: Final = 90 * 86400


def _folder() -> Path:
    return Path(os.environ.get("BCI_STREAM_CACHE") or user_cache_path("bci-stream", appauthor=False)) / "results"


@cache
def _code() -> bytes:
    """A version number would not tell two checkouts apart."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).digest()


class Shelf(Generic[Value]):
    """Entries of one type. One that is damaged counts as absent, and one that cannot be written is done without."""

    def __init__(self, name: str, adapter: TypeAdapter[Value]) -> None:
        self._name, self._adapter = name, adapter

    def get(self, key: str) -> Value | None:
        path = self._path(key)
        try:
            value = self._adapter.validate_json(path.read_bytes())
        except (OSError, ValueError):
            return None
        with suppress(OSError):
            os.utime(path)
        return value

    def put(self, key: str, value: Value) -> None:
        with suppress(OSError, ValueError, BciStreamError):
            _folder().mkdir(0o700, parents=True, exist_ok=True)  # these are data about people
            write_whole(self._path(key), self._adapter.dump_json(value))

    def _path(self, key: str) -> Path:
        name = hashlib.sha256(_code() + key.encode(errors="backslashreplace")).hexdigest()[:32]
        return _folder() / f"{self._name}-{name}.json"


_CONTENTS: Final = Shelf("content", TypeAdapter(str))


def stamp_of(path: Path) -> str:
    """It differs after any write to the file, even one that puts the time of modification back."""
    status = path.stat()
    return repr((os.path.realpath(path), status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))


def content_key(path: Path) -> str:
    """The file's SHA-256, which is computed again only when its stamp has changed."""
    stamp, changed = stamp_of(path), max(path.stat().st_mtime, path.stat().st_ctime)
    if known := _CONTENTS.get(stamp):
        return known
    is_settled = time.time() - changed > _SETTLED_S
    with path.open("rb") as file:
        key = hashlib.file_digest(file, "sha256").hexdigest()
    if is_settled:
        _CONTENTS.put(stamp, key)
    return key


def forget_unused() -> None:
    with suppress(OSError):
        for path in _folder().iterdir():
            if time.time() - path.stat().st_mtime > _UNUSED_S:
                path.unlink()
