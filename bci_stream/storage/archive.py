"""NumPy archives that say what they hold and in which version, and are checked before they are believed."""

import io
import math
import tokenize
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from bci_stream.errors import BciStreamError, listing
from bci_stream.messages import Floats, Indices
from bci_stream.storage.saving import write_whole

_MAX_BYTES: Final = 512 * 2**20
_DAMAGE: Final = (
    zipfile.BadZipFile, zlib.error, ValueError, EOFError, RuntimeError, SyntaxError, TypeError, tokenize.TokenError,
)  # fmt: skip
Shape = tuple[int | None, ...]


def check_version(path: Path, found: object, supported: int) -> None:
    if not isinstance(found, int) or found < 1:
        raise BciStreamError(f"{path} has the format version {found!r}; expected {supported}. Make the file again.")
    if found > supported:
        raise BciStreamError(
            f"{path} has format version {found}, and this bci-stream reads up to {supported}. Upgrade bci-stream."
        )


def write_archive(path: Path, kind: str, version: int, arrays: Mapping[str, Any], compressed: bool = True) -> None:
    buffer = io.BytesIO()
    save = np.savez_compressed if compressed else np.savez
    save(buffer, allow_pickle=False, format=f"bci-stream {kind}", version=version, **arrays)
    write_whole(path, buffer.getvalue())


class Archive:
    """`remedy` tells the user how to get a good file. A file with no `format` is taken for version 1 of `kind`."""

    def __init__(self, path: Path, kind: str, version: int, remedy: str) -> None:
        self._path, self._kind, self._remedy = path, kind, remedy
        try:
            with zipfile.ZipFile(path) as archive:
                if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
                    raise self.error(f"it unpacks to more than the limit of {_MAX_BYTES >> 20} MB")
                self._arrays = {m.filename.removesuffix(".npy"): _read_member(archive, m) for m in archive.infolist()}
        except OSError as error:
            raise BciStreamError(f"Cannot read {path}: {error.strerror or error}. {remedy}") from error
        except _DAMAGE as error:
            raise self.error(f"it is damaged, or no NumPy archive of plain arrays ({error})") from error
        if "format" in self and self.text("format") != f"bci-stream {kind}":
            raise self.error(f"it holds a {self.text('format')[:40]}")
        if "version" in self:
            check_version(path, self.array("version", (), "iu").item(), version)

    def __contains__(self, key: str) -> bool:
        return key in self._arrays

    def error(self, cause: str) -> BciStreamError:
        return BciStreamError(f"{self._path} is not a usable {self._kind}: {cause}. {self._remedy}")

    def array(self, key: str, shape: Shape, kinds: str) -> NDArray[Any]:
        """None in `shape` allows any length, and `kinds` lists the allowed NumPy type kinds."""
        if key not in self:
            raise self.error(f"it has no array {key!r}, only {listing(self._arrays)}")
        array = self._arrays[key]
        if array.ndim != len(shape) or any(n not in (None, m) for n, m in zip(shape, array.shape, strict=True)):
            expected = " x ".join("any" if n is None else str(n) for n in shape) or "one value"
            raise self.error(f"{key!r} has the shape {array.shape}; expected {expected}")
        if array.dtype.kind not in kinds and array.size:
            raise self.error(f"{key!r} holds {array.dtype.name}; expected {'text' if kinds == 'U' else 'numbers'}")
        if array.dtype.kind == "f" and not np.isfinite(array).all():
            raise self.error(f"{key!r} has values that are not finite")
        return array

    def floats(self, key: str, *shape: int | None) -> Floats:
        return self.array(key, shape, "fiu").astype(np.float64)

    def indices(self, key: str, *shape: int | None, below: int) -> Indices:
        array = self.array(key, shape, "iu").astype(np.intp)
        if array.size and not 0 <= array.min() <= array.max() < below:
            raise self.error(f"{key!r} has an index outside 0 to {below - 1}")
        return array

    def text(self, key: str) -> str:
        return str(self.array(key, (), "U"))

    def names(self, key: str, count: int | None = None) -> tuple[str, ...]:
        return tuple(map(str, self.array(key, (count,), "U")))


def _read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> NDArray[Any]:
    with archive.open(member) as file:
        first = np.lib.format.read_magic(file) == (1, 0)
        shape, _, dtype = (np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0)(file)
        if math.prod(shape) * max(dtype.itemsize, 1) > member.file_size:  # NumPy would allocate what the header claims
            raise ValueError(f"{member.filename} is shorter than its header says")
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)
