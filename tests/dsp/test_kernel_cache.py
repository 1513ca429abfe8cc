"""A stale or damaged cache of compiled kernels is rebuilt."""

import importlib
import sys
import tempfile
import threading

import pytest

from bci_stream.dsp.jit import announcing_compilation

CALLER = """from bci_stream.dsp.jit import kernel
from cached_callee import OFFSET, inner

@kernel
def outer(x):
    return inner(x) + OFFSET
"""
CALLEE = """from bci_stream.dsp.jit import kernel
from cached_constant import OFFSET

@kernel
def inner(x):
    return {} * x
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Imports the kernels anew, as a new process would. Gives the result for 10, and whether the cache served it."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    (tmp_path / "cached_caller.py").write_text(CALLER)

    def run(factor=2, offset=1):
        (tmp_path / "cached_callee.py").write_text(CALLEE.format(factor))
        (tmp_path / "cached_constant.py").write_text(f"OFFSET = {offset}")
        importlib.invalidate_caches()
        outer = importlib.import_module("cached_caller").outer
        result = outer(10), bool(outer.stats.cache_hits)
        for name in ("cached_caller", "cached_callee", "cached_constant"):
            del sys.modules[name]
        return result

    return run


def test_a_kernel_follows_the_kernels_and_constants_of_other_files(start):
    assert start() == (21, False)
    assert start() == (21, True)
    assert start(factor=3) == (31, False)
    assert start(factor=3, offset=5) == (35, False)


@pytest.mark.parametrize(
    ("ending", "damage"),
    [("nbi", lambda _: b""), ("nbc", lambda _: b""), ("nbc", lambda data: data[:900] + bytes(8 * [7]) + data[908:])],
)
def test_a_damaged_cache_is_rebuilt(start, tmp_path, ending, damage):
    start()
    for path in tmp_path.glob(f"__pycache__/*.{ending}"):
        path.write_bytes(damage(path.read_bytes()))
    assert start() == (21, False)
    assert start() == (21, True)


def test_an_unwritable_folder_means_no_cache_and_no_retries(start, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: pytest.fail("on Windows this retries for hours"))
    monkeypatch.setattr("pathlib.Path.touch", refuse)
    assert start() == start() == (21, False)


def test_only_a_start_that_compiles_says_so(start, caplog):
    caplog.set_level("INFO", "bci_stream")
    for _ in range(2):
        with announcing_compilation(threading.Event()):
            start()
    assert caplog.text.count("Compiling") == 1


def test_a_stop_abandons_the_compiling_and_spoils_nothing(start):
    stop = threading.Event()
    stop.set()
    with announcing_compilation(stop):
        start()
    assert start() == (21, False)
    assert start() == (21, True)
