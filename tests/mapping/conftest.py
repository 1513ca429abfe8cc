import functools
import shutil

import pytest

from bci_stream.electrodes.standard import sphere_positions
from bci_stream.filters.design import FilterDesign
from bci_stream.head.model import Interior
from bci_stream.mapping.dipole.fit import SphereFit
from bci_stream.mapping.dipole.network import CACHE_VARIABLE, cache_path
from bci_stream.mapping.sources import maps
from bci_stream.mapping.sources.imaging import Imager
from tests.mapping.synthetic import SAMPLES, TEN_TWENTY

_remembered_grid = functools.cache(Interior.grid_m)


@functools.lru_cache(4)
def _remembered_imager(settings, labels, regularization):
    return Imager(FilterDesign(settings), labels, regularization)


@pytest.fixture(autouse=True)
def one_grid(monkeypatch):
    """The grid's points and a cap's inverse take a second each, and are the same each time."""
    monkeypatch.setattr(maps, "Imager", lambda design, *rest: _remembered_imager(design.settings, *rest))
    monkeypatch.setattr(Interior, "grid_m", _remembered_grid)


@pytest.fixture
def fit():
    return SphereFit(sphere_positions(TEN_TWENTY))


@pytest.fixture(autouse=True)
def cached_file(fit, tmp_path_factory, monkeypatch):
    """A cache that holds the stored sample, so that only the test of training has to train."""
    monkeypatch.setenv(CACHE_VARIABLE, str(tmp_path_factory.mktemp("cache")))
    return shutil.copy(SAMPLES / "dipole-network-v1.npz", cache_path(fit))


@pytest.fixture
def open_page(browser):
    """Open a report. It must raise no error, and fetch nothing."""
    page, problems = browser.new_page(viewport={"width": 1100, "height": 1400}), []
    page.on("pageerror", lambda error: problems.append(error))
    page.on("console", lambda message: problems.append(message.text) if message.type == "error" else None)
    page.on("request", lambda sent: None if sent.url.startswith(("file:", "data:")) else problems.append(sent.url))

    def go(path):
        page.goto(path.as_uri())
        return page

    yield go
    page.close()
    assert not problems
