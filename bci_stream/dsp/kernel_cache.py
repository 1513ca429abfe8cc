"""numba's disk cache, made to rebuild itself when it is stale or damaged.

numba looks only at a kernel's own file, although it compiles in the kernels and constants that come from others.
"""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, Final

import numpy as np
from numba.core import caching

from bci_stream.storage.writable import check_writable

_DIGEST_BYTES: Final = 32


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _ingredients(function: FunctionType, seen: set[FunctionType]) -> Iterator[bytes]:
    """The source of a function and of all that it calls, and the values of the constants that they read."""
    seen.add(function)
    with suppress(OSError):
        yield Path(function.__code__.co_filename).read_bytes()
    names = sorted(set(_names(function.__code__)))
    values = [function.__globals__.get(name) for name in names]
    owners = [value for value in values if isinstance(value, ModuleType | type)]
    values += [vars(owner).get(name) for owner in owners for name in names]  # as in `Fault.FLAT`
    for value in values:
        if isinstance(value, int | float | str | tuple | np.generic):
            yield repr(value).encode()
        elif isinstance(value, np.ndarray):
            yield value.tobytes()
        elif callable(value) and isinstance(called := inspect.unwrap(value), FunctionType):
            is_library = called.__module__.partition(".")[0] in ("numpy", "numba", "llvmlite")
            if not is_library and called not in seen:
                yield from _ingredients(called, seen)


class _QuickProbe:
    def ensure_cache_path(self: Any) -> None:
        folder = Path(self.get_cache_path())
        folder.mkdir(parents=True, exist_ok=True)
        check_writable(folder)


class _Storage(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes: Final = [
        type(locator.__name__, (_QuickProbe, locator), {}) for locator in caching.CacheImpl._locator_classes
    ]


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """Each file ends in a digest, since damaged machine code would load without an error."""

    def _dump(self, value: object) -> bytes:
        data: bytes = super()._dump(value)
        return data + hashlib.sha256(data).digest()

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # damage shows as any kind of error
            return {}

    def _load_data(self, name: str) -> Any:
        data = Path(self._data_path(name)).read_bytes()
        is_whole = hashlib.sha256(data[:-_DIGEST_BYTES]).digest() == data[-_DIGEST_BYTES:]
        return super()._load_data(name) if is_whole else None

    def save(self, key: object, data: object) -> None:
        with suppress(OSError):  # a full disk costs only the next start's time
            super().save(key, (key, data))

    def load(self, key: object) -> Any:
        stored = super().load(key)
        # Two processes that compile at once may give one file's name to different keys.
        return stored[1] if stored and stored[0] == key else None


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Storage

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def _index_key(self, signature: object, codegen: object) -> object:
        digest = hashlib.sha256(b"\0".join(_ingredients(self._py_func, set()))).hexdigest()
        return super()._index_key(signature, codegen), digest
