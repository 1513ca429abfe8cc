"""Labels that do not simply name a position: numbered caps, and a common reference."""

from pathlib import Path
from typing import get_args

import mne
import numpy as np
import pytest

from bci_stream import BciStreamError, load_profile
from bci_stream.electrodes.caps import TITLES, row_for
from bci_stream.electrodes.labels import cap_table
from bci_stream.electrodes.standard import scalp_positions
from bci_stream.filters.design import FilterDesign
from bci_stream.filters.matrix_file import save_matrix
from bci_stream.messages import SpatialFilter
from bci_stream.nodes.channels import select_channels, stray_exclusions
from bci_stream.profile.input import InputSettings
from tests.head.caps import TEN_TWENTY, design
from tests.lab import verify
from tests.signals import eeg, info

# The electrodes at C3 and C4, by the makers' own tables.
HANDS = {
    "biosemi64": ("A13", "B18"), "biosemi128": ("D19", "B22"), "hydrocel64": ("E20", "E50"),
    "hydrocel128": ("E36", "E104"), "hydrocel256": ("E59", "E183"), "easycap-m10": ("17", "11"),
}  # fmt: skip


def banks(count):
    return [f"{'ABCDEFGH'[index // 32]}{index % 32 + 1}" for index in range(count)]


def net(count):
    return [f"E{number}" for number in range(1, count + 1)]


def chosen(labels, **settings):
    """Each used channel's name by its label, and the filter."""
    profile = load_profile("free", {key.replace("_", ".", 1): value for key, value in settings.items()})
    filters = FilterDesign(profile.filter)
    selection = select_channels(info(labels), profile.input, filters)
    names = {labels[index]: name for index, name in zip(selection.indices, selection.labels, strict=True)}
    return names, filters.build(selection.labels)


def test_the_setting_offers_every_cap():
    assert list(TITLES) == list(cap_table()) == list(get_args(InputSettings.model_fields["cap"].annotation))[2:]


@pytest.mark.parametrize(
    ("cap", "labels", "setting"),
    [
        ("biosemi64", banks(64), "auto"),
        ("biosemi128", banks(128), "auto"),
        ("hydrocel64", net(64), "auto"),
        ("hydrocel128", net(128), "auto"),
        ("hydrocel256", net(256), "hydrocel256"),
        ("easycap-m10", [str(number) for number in range(1, 62)], "easycap-m10"),
    ],
)
def test_a_numbered_cap_steers_from_the_hand_areas(cap, labels, setting):
    names, built = chosen([*labels, "EXG1", "Status"], input_cap=setting)
    assert set(names) == set(labels)
    for label, side, x in zip(HANDS[cap], ("left", "right"), (-0.5, 0.5), strict=True):
        assert scalp_positions([names[label]])[0] == pytest.approx((x, 0), abs=0.08)
        assert built.columns[row_for("C3" if x < 0 else "C4", built.columns)] == names[label]
        row = built.matrix[built.rows.index(f"hand_sensory_{side}")]
        strongest = scalp_positions([built.columns[np.abs(row).argmax()]])[0]
        assert strongest == pytest.approx((x, 0), abs=0.35)


@pytest.mark.parametrize("cap", ["biosemi128", "biosemi160", "biosemi256"])
def test_biosemis_electrodes_lie_in_the_directions_that_mne_gives(cap):
    theirs = mne.channels.make_standard_montage(cap).get_positions()["ch_pos"]
    names, _ = chosen(list(theirs), filter_kind="none")
    flat, points = np.array(scalp_positions([names[label] for label in theirs])), np.array(list(theirs.values()))
    radius = np.arccos(points[:, 2] / np.linalg.norm(points, axis=1)) / (np.pi / 2)
    around = np.arctan2(points[:, 1], points[:, 0])
    np.testing.assert_allclose(flat, np.c_[np.cos(around), np.sin(around)] * radius[:, None], atol=0.06)


@pytest.mark.parametrize("spelling", ["{}", "EEG {}", "1-{}", "{}-Ref", "eeg_{}", "{}-Cz"])
def test_the_connector_c3_is_never_the_position(spelling, tmp_path):
    labels = [spelling.format(number) for number in banks(128)]
    expected = {spelling.format("D19"): "C3", spelling.format("B22"): "C4"}
    assert chosen(labels, input_channels=["C3", "C4"])[0] == expected
    save_matrix(SpatialFilter(np.eye(2), ("a", "b"), ("C3", "C4")), tmp_path / "m.csv")
    assert chosen(labels, filter_kind="matrix", filter_matrix=tmp_path / "m.csv")[0] == expected
    assert chosen(labels, filter_kind="none")[0][spelling.format("C3")] == "C3@biosemi128"


def test_people_name_a_channel_by_its_label():
    labels = [f"EEG {number}" for number in banks(128)]
    names, built = chosen(labels, input_channels=["C3", "D19"], filter_kind="none")
    assert names == {"EEG C3": "C3@biosemi128", "EEG D19": "D19@biosemi128"}
    assert built.rows[row_for("D19", built.rows)] == "D19@biosemi128"
    assert set(labels) - set(chosen(labels, input_exclude=["C3", "a5"], filter_kind="none")[0]) == {"EEG C3", "EEG A5"}
    profile = load_profile("free", {"input.exclude": ["C3", "E5"]})
    (warning,) = stray_exclusions(info(labels), profile.input, FilterDesign(profile.filter))
    assert "'E5'" in warning


def test_a_matrix_or_positions_of_ones_own_keep_their_numbers(tmp_path):
    save_matrix(SpatialFilter(np.eye(2), ("a", "b"), ("C3", "D19")), tmp_path / "m.csv")
    assert chosen(banks(128), filter_kind="matrix", filter_matrix=tmp_path / "m.csv")[0] == {"C3": "C3", "D19": "D19"}
    path = Path(mne.__file__).parent / "channels/data/montages/biosemi128.txt"
    assert chosen(banks(128), filter_electrodes=path, filter_kind="none")[0]["C3"] == "C3"
    (connector,) = design(electrodes=path).positions(["C3"])
    assert connector == pytest.approx(scalp_positions(["C3@biosemi128"])[0], abs=0.01)


@pytest.mark.parametrize(
    ("labels", "cap"),
    [
        (banks(32), "biosemi32"),
        (banks(128)[1:], "biosemi128"),
        (["EEG C3", "EEG C4", "EEG D19", "EEG B22"], "biosemi128"),
        (net(124), "hydrocel128"),
        (net(257), "hydrocel256"),
        ([f"EEG{number:03}" for number in range(1, 61)], "mgh60"),
    ],
)
@pytest.mark.parametrize("settings", [{}, {"input_channels": ["C3", "C4"]}], ids=["all", "some"])
def test_a_cap_in_doubt_is_refused_with_advice_that_works(labels, cap, settings):
    with pytest.raises(BciStreamError, match=f"{TITLES[cap]}, --set input.cap={cap}"):
        chosen(labels, filter_kind="none", **settings)
    assert len(chosen(labels, filter_kind="none", input_cap=cap, **settings)[0]) >= (2 if settings else len(labels) - 1)


def test_spare_inputs_do_not_make_a_numbered_cap():
    assert set(chosen(["C3", "Cz", "C4", "A5", "A6", "E1", "E2"])[0]) == {"C3", "Cz", "C4"}


@pytest.mark.parametrize("spelling", ["EEG {}-Pz", "{} - Pz", "{}:PZ", "{}-Nose", "{}/(A1+A2)"])
def test_a_common_reference_is_understood(spelling):
    places = [place for place in TEN_TWENTY if place != "Pz"]
    labels = [spelling.format(place) for place in places]
    names, _ = chosen([*labels, spelling.format("X1"), "Fp1-Fp2"], input_exclude=[labels[0], places[1]])
    assert names == dict(zip(labels[2:], places[2:], strict=True))


@pytest.mark.parametrize(
    "chain", ["Fp1-F7 F7-T7 T7-P7 P7-O1 Fp1-F3 F3-C3 C3-P3 P3-O1", "Fpz-Cz Pz-Oz", "Fz-Cz C3-Cz Cz-Pz", "C3-Cz"]
)
def test_a_bipolar_chain_is_left_out_unless_it_is_asked_for(chain):
    labels = chain.split()
    with pytest.raises(BciStreamError, match="No channel"):
        chosen(labels)
    assert list(chosen(labels, input_channels=labels[:1], filter_kind="none")[0].values()) == labels[:1]


def test_a_live_numbered_cap_steers_from_its_hand_areas_and_its_recording_verifies(lab):
    labels, samples = [f"EEG {number}" for number in banks(128)], eeg(2, 128)
    samples[:, [labels.index("EEG C3"), labels.index("EEG C4")]] = 0  # steering from these would give nothing
    subscriber, service = lab.subscriber(), lab.run("--set", "input.channels=C3,Cz,C4", "--set", "input.exclude=C3")
    lab.amplifier(samples, labels)
    subscriber.next_valid()
    assert "where the electrode is D19@biosemi128" in service.stop()
    verify(lab.recording)
