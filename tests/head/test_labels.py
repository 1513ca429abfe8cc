import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_stream.electrodes.labels import canonical_label
from bci_stream.electrodes.standard import scalp_positions, sphere_positions, standard_labels, template_positions

SPELLINGS = {
    "C3..": "C3", "FCZ": "FCz", "Fcz.": "FCz", "EEG C4-REF": "C4", "EEG FP1-LE": "Fp1", "eeg_cz": "Cz", " Oz\0": "Oz",
    "T3": "T7", "EEG T6-Ref": "P8", "C3-A2": "C3", "C4:M1": "C4", "FCC3H": "FCC3h", "A1": "A1", "m2": "M2",
}  # fmt: skip


@pytest.mark.parametrize(("label", "name"), SPELLINGS.items())
def test_spellings(label, name):
    assert canonical_label(label) == name


@pytest.mark.parametrize(
    "label", ["", "1", "Ch3", "E12", "EEG001", "EOG", "Status", "Fp1-F7", "EEG Fpz-Cz", "LPA", "C33"]
)
def test_what_is_no_single_electrode(label):
    assert canonical_label(label) is None


@given(st.sampled_from(standard_labels()), st.sampled_from(["{}", "EEG {}", "{}.", "EEG {}-REF"]), st.booleans())
def test_every_name_survives_decoration(name, pattern, upper):
    label = pattern.format(name)
    assert canonical_label(label.upper() if upper else label.lower()) == name


@pytest.mark.parametrize(
    ("montage", "positions", "scale"),
    [("fsaverage_1005", template_positions, 1), ("spherical_1005", sphere_positions, 0.095)],
)
def test_positions_are_mnes(montage, positions, scale):
    theirs = mne.channels.make_standard_montage(montage).get_positions()["ch_pos"]
    names = [name for name in standard_labels() if name in theirs]
    assert len(names) > 330
    np.testing.assert_allclose(positions(names) * scale, [theirs[name] for name in names], atol=1e-4)


def test_flat_map():
    cz, t7, fpz, c4, unknown, mastoid = scalp_positions(["Cz", "T3", "Fpz", "C4", "EMG", "M2"])
    np.testing.assert_allclose([cz, t7, fpz, c4], [(0, 0), (-1, 0), (0, 1), (0.5, 0)], atol=1e-3)
    assert unknown is None
    assert mastoid[0] > 1.2 > 0 > mastoid[1]
    assert scalp_positions([]) == []
