import atexit
import os
import shutil
import signal
import tempfile
from importlib.resources import files
from pathlib import Path

import pytest
from hypothesis import settings

# Set before liblsl or a child process starts, so that no test multicasts and no worker sees another's streams.
_SCRATCH = Path(tempfile.mkdtemp(prefix="bci-stream-tests-"))
atexit.register(shutil.rmtree, _SCRATCH, ignore_errors=True)
_CONFIG = (files("bci_stream") / "transport/this-machine.cfg").read_text(encoding="utf-8")
(_SCRATCH / "lsl.cfg").write_text(_CONFIG.replace("[lab]", f"[lab]\nSessionID = test{os.getpid()}"), encoding="utf-8")
os.environ["LSLAPICFG"] = str(_SCRATCH / "lsl.cfg")
os.environ["BCI_STREAM_CACHE"] = str(_SCRATCH / "cache")
os.environ["MNE_USE_NUMBA"] = "false"  # compiling its kernels takes longer than the tests that use them
os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.pop("BCI_STREAM_SECRET", None)
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each of some hundred child processes compiles the package anew

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


_HANDLERS = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}


@pytest.fixture(autouse=True)
def own_process_state():
    """A command that ran in this process may have replaced the worker's LSL configuration, and taken its signals."""
    os.environ["LSLAPICFG"] = str(_SCRATCH / "lsl.cfg")
    for number, handler in _HANDLERS.items():
        signal.signal(number, handler)


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings."""
    folder = os.environ.get("BCI_STREAM_DATA")
    if not folder:
        pytest.skip("BCI_STREAM_DATA does not name the folder of public recordings")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def browser():
    """Headless Chromium, driven by Playwright."""
    executable = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if executable is None:
        pytest.skip("Chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=executable, args=["--disable-gpu", "--disable-quic"])
        yield chromium
        chromium.close()


@pytest.fixture
def lab(tmp_path):
    """Amplifiers, services and subscribers, all ended after the test."""
    from tests.lab import Lab

    with Lab(tmp_path) as lab:
        yield lab


def pytest_collection_modifyitems(items):
    """The longest test starts first, so that no worker is left to finish it alone."""
    items.sort(key=lambda item: "from_a_wheel" not in item.name)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and os.environ.get("BCI_STREAM_NO_SKIPS") and not item.get_closest_marker("needs_root"):
        report.outcome = "failed"
        report.longrepr = f"Skipped although BCI_STREAM_NO_SKIPS is set: {report.longrepr}"
    return report
