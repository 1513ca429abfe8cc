"""How kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from bci_stream.dsp.kernel_cache import KernelCache

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile with a disk cache and without fast-math, so that the order of every sum is the one written."""
    compiled = numba.njit(error_model="numpy")(function)
    with suppress(RuntimeError):  # no folder is writable for the cache
        compiled._cache = KernelCache(function)
    return cast(_Function, compiled)
