"""Electrode sets that the tests of head models share."""

from pathlib import Path

import numpy as np

from bci_stream.filters.design import FilterDesign
from bci_stream.profile.filter import FilterSettings
from bci_stream.profile.toml import load_profile

SAMPLES = Path(__file__).parents[1] / "samples"
PAPER = load_profile("paper").input.channels
TEN_TWENTY = (
    "Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T7", "C3", "Cz", "C4", "T8", "P7", "P3", "Pz", "P4", "P8", "O1", "O2",
)  # fmt: skip


def design(**settings):
    return FilterDesign(FilterSettings(**settings))


def relative_error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def row_correlations(first, second):
    return np.array([np.corrcoef(a, b)[0, 1] for a, b in zip(first, second, strict=True)])
