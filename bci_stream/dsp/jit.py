"""How kernels are compiled."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from bci_stream.dsp.kernel_cache import KernelCache

logger = logging.getLogger(__name__)

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile with a disk cache and without fast-math, so that the order of every sum is the one written."""
    compiled = numba.njit(error_model="numpy")(function)
    with suppress(RuntimeError):  # no folder is writable for the cache
        compiled._cache = KernelCache(function)
    return cast(_Function, compiled)


class _Abandoned(BaseException):
    """Not an Exception, which numba would report as a typing error."""


class _Announcer(event.Listener):  # type: ignore[misc]
    def __init__(self, stop: threading.Event) -> None:
        self._stop, self.has_spoken = stop, False

    def on_start(self, _: object) -> None:
        if self._stop.is_set():
            raise _Abandoned
        if not self.has_spoken:
            logger.info("Compiling for this processor. That takes about 15 s, once after installing.")
        self.has_spoken = True

    def on_end(self, _: object) -> None:
        """Nothing more needs saying."""


@contextmanager
def announcing_compilation(stop: threading.Event) -> Iterator[None]:
    """Says so if a kernel is not in the cache. Once `stop` is set, the block is left before the next is compiled."""
    with suppress(_Abandoned), event.install_listener("numba:compile", _Announcer(stop)):
        yield
