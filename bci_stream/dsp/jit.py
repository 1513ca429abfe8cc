"""How kernels are compiled."""

import logging
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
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


class _Announcer(event.Listener):  # type: ignore[misc]
    has_spoken = False

    def on_start(self, _: object) -> None:
        if not self.has_spoken:
            logger.info("Compiling for this processor. That takes about 15 s, once after installing.")
        self.has_spoken = True

    def on_end(self, _: object) -> None:
        """Nothing more needs saying."""


def announcing_compilation() -> AbstractContextManager[object]:
    """Says so if a kernel is not in the cache."""
    return cast(AbstractContextManager[object], event.install_listener("numba:compile", _Announcer()))
