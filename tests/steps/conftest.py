import os
import sys

import pytest

from bci_stream.steps import allowance, watch

MINE = '''
import sys
import time
from subprocess import Popen

import numpy as np

from bci_stream.steps import ControlStep


class Matrix:
    def start(self, info):
        self.matrix = info.matrix

    def process(self, samples):
        return samples @ self.matrix.T


class Spread:
    def start(self, info):
        self.bins = len(info.frequencies_hz)

    def process(self, window):
        return np.repeat(window.std(axis=0)[:, None], self.bins, axis=1)


class Counting:
    def __init__(self, gain: float = 1.0, band: tuple[int, int] = (4, 7)):
        if gain == 0:
            raise ValueError("gain must not be zero")
        self.gain, self.band, self.calls = gain, band, 0

    def process(self, amplitudes):
        self.calls += 1
        return self.gain * self.calls, np.log(amplitudes[0, slice(*self.band)].mean())


class Moody:
    """It works as the class `like` does, but for the calls from `first` to `last`."""

    def __init__(self, like: str, mood: str, first: int = 30, last: int = 32):
        self.inner, self.mood, self.bad, self.calls = globals()[like](), mood, range(first, last + 1), 0

    def start(self, info):
        if self.mood == "start":
            raise KeyError("C9")
        getattr(self.inner, "start", id)(info)

    def process(self, given):
        self.calls += 1
        result = np.array(self.inner.process(given))
        given[:] = np.nan
        if self.calls not in self.bad:
            return result
        if self.mood == "slow":
            time.sleep(0.13)
            return result
        return {
            "raise": lambda: 1 / 0, "exit": sys.exit, "nan": lambda: result * np.nan, "none": lambda: None,
            "shape": lambda: result[1:], "huge": lambda: result + 1e200, "complex": lambda: result * 1j,
        }[self.mood]()


class Idle:
    pass


class Misspelt(ControlStep):
    def proces(self, amplitudes):
        return 0, 0
'''


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """The working folder, with mine.py in it and nothing allowed yet."""
    (tmp_path / "mine.py").write_text(MINE, encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LSLAPICFG", os.environ["LSLAPICFG"])  # `demo` replaces it, and later tests need their own
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry])
    monkeypatch.setattr(allowance, "_folders_of", {})
    monkeypatch.setattr(allowance, "_given_by_path", set())
    monkeypatch.setattr(watch, "_recent", {})
    yield tmp_path
    for name in ("mine", "own_step", "pack", "pack.inner", "sibling", "needy"):
        sys.modules.pop(name, None)
