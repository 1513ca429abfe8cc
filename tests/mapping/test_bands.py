import csv
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_stream.electrodes.standard import scalp_positions
from bci_stream.mapping.bands.activity import active_electrodes, asymmetry, nearest_cases
from bci_stream.mapping.bands.electrode_sets import (
    STANDARD_SETS,
    eigenvalue_score,
    hemisphere_of,
    lobe_of,
    neighbours,
    relocate,
)
from bci_stream.mapping.bands.maps import bands_document
from bci_stream.mapping.bands.power import denoise, measure_bands
from bci_stream.mapping.group import Group
from bci_stream.mapping.selection import Contrast, Selection
from bci_stream.profile.toml import load_profile
from tests.mapping.synthetic import CAP, RATE_HZ, SAMPLES, TEN_TWENTY, map_json, run_map, signal_of, sine, write_fif
from tests.signals import commands, eeg

FLAT = np.array(scalp_positions(CAP))


def rhythm_under(electrode, seconds=10, labels=CAP, seed=0, gate=1.0):
    """A 10 Hz rhythm that fades with distance from one electrode, in noise."""
    distances = np.linalg.norm(np.array(scalp_positions(labels)) - scalp_positions([electrode]), axis=1)
    noise = np.random.default_rng(seed).normal(0, 4, (seconds * RATE_HZ, len(labels)))
    return noise + 20 * gate * sine(10, seconds) * np.exp(-((distances / 0.45) ** 2))


def test_denoising_brings_a_rhythm_nearer_to_itself_and_keeps_its_size():
    clean = 10 * sine(10, 4) + 6 * sine(3, 4)
    noisy = clean + np.random.default_rng(0).normal(50, 5, (len(clean), 8))
    assert (denoise(noisy) - clean).std() < 0.8 * (noisy - clean).std()
    assert np.abs(denoise(noisy).mean(axis=0)).max() < 0.1
    assert denoise(noisy).std() == pytest.approx(clean.std(), rel=0.1)
    assert not denoise(np.ones((101, 2))).any()


@pytest.mark.parametrize(("hz", "row"), [(2, 0), (6, 1), (10, 2), (16, 3), (25, 4)])
def test_a_sine_has_its_rms_in_its_own_band(hz, row):
    measures = measure_bands(Selection([signal_of(sine(hz, 4) * [10, -10], ["C3", "C4"])], Contrast(), 2)).measures()
    assert measures["amplitude_uv"][row] == pytest.approx(10 / np.sqrt(2), rel=0.1)
    assert measures["relative_power"][row].min() > 0.97


def test_the_spectral_array_shows_when_a_rhythm_comes():
    samples = rhythm_under("C3", gate=np.arange(10 * RATE_HZ)[:, None] >= 6 * RATE_HZ)
    power = measure_bands(Selection([signal_of(samples, CAP)], Contrast(), 2))
    assert ((power.array[:, CAP.index("C3"), 9] > 20) == (power.times_s > 6)).all()


def test_scores_equal_a_direct_computation():
    samples = rhythm_under("P4", seconds=4)
    run = signal_of(samples, CAP, [(0, "rest", 256), (256, "task", 256)])
    group = Group({"": [run]}, Contrast(("task",), None, ("rest",)), 2, 3)
    sets = bands_document(group, measure_bands(group.first), 1)["sets"]
    rest, task = (denoise(half - half.mean(axis=1, keepdims=True)) for half in np.split(samples, 2))
    assert len(sets) == 9
    assert sets["temporal_right"]["electrodes"] == ["FT8", "T8", "TP8"]
    for name, members in STANDARD_SETS.items():
        columns = [CAP.index(label) for label in members]
        expected = np.std(np.linalg.eig(np.cov(task[:, columns].T) - np.cov(rest[:, columns].T)).eigenvalues)
        assert sets[name]["score_uv2"] == pytest.approx(expected)


def test_neighbours_are_those_on_the_cap():
    ways = neighbours(FLAT)
    assert [CAP[index] for index in ways[CAP.index("C3")]] == ["C1", "CP3", "C5", "FC3"]
    assert ways[CAP.index("T8")][0] is None
    sparse = neighbours(np.array(scalp_positions(TEN_TWENTY)))
    assert [TEN_TWENTY[index] for index in sparse[TEN_TWENTY.index("Cz")]] == ["C4", "Pz", "C3", "Fz"]


@given(st.lists(st.integers(0, len(CAP) - 1), min_size=3, max_size=9, unique=True), st.integers(0, 99))
def test_the_search_stops_only_where_no_single_move_helps(start, seed):
    covariance = np.cov(np.random.default_rng(seed).normal(size=(len(CAP), 20)))
    search, ways = relocate(covariance, FLAT, start), neighbours(FLAT)
    assert len(set(search.found)) == len(start)
    assert search.score == pytest.approx(eigenvalue_score(covariance, search.found))
    for member in search.found:
        for target in set(ways[member]) - {None, *search.found}:
            assert eigenvalue_score(covariance, list({*search.found, target} - {member})) <= search.score + 1e-12


@pytest.mark.parametrize(
    ("source", "flags", "side"),
    [("CP4", [], 1), ("C3", ["--start", "FC1,C1,cp1,FC3"], -1), ("F4", ["--band", "8,13"], 1)],
)
def test_the_search_ends_over_a_planted_rhythm_and_asymmetry_has_its_side(tmp_path, source, flags, side):
    document = map_json("bands", write_fif(tmp_path / "in.fif", rhythm_under(source), CAP), *flags)
    found = document["search"]["found"]
    assert source in found
    assert np.linalg.norm(np.mean(scalp_positions(found), axis=0) - FLAT[CAP.index(source)]) < 0.15
    assert document["bands"]["alpha"]["amplitude_uv"]["asymmetry"]["up"] * side > 0.7
    assert document["bands"]["alpha"]["relative_power"]["asymmetry"]["up"] * side > 0.5


def test_a_rhythm_that_stops_is_active_downward_against_the_baseline(tmp_path):
    samples = rhythm_under("C3", gate=np.arange(10 * RATE_HZ)[:, None] < 5 * RATE_HZ)
    file = write_fif(tmp_path / "in.fif", samples, CAP, [(1, 4, "rest"), (5, 4, "move")])
    document = map_json("bands", file, "--events", "move", "--baseline", "rest", "--threshold-sd", "2")
    assert "C3" in document["bands"]["alpha"]["amplitude_uv"]["active"]["down"]
    assert document["bands"]["alpha"]["amplitude_uv"]["asymmetry"] == {"up": None, "down": -1}


def test_counting():
    labels, values = ["C3", "C4", "Cz", "P4", "F3", "F4"], np.array([9.0, 9, 0, -9, 0, -9])
    assert active_electrodes(labels, values, 1) == {"up": ["C3", "C4"], "down": ["P4", "F4"]}
    assert active_electrodes(labels, values, 2) == {"up": [], "down": []}
    assert asymmetry(["C4", "T10", "CCP2h", "C3", "Cz"]) == 0.5
    assert [hemisphere_of(label) for label in ("T9", "T10", "Fpz")] == ["left", "right", None]
    lobes = [lobe_of(label) for label in ("Fp1", "FT7", "FC3", "TP8", "P3", "PO7")]
    assert lobes == ["frontal", "temporal", "central", "temporal", "parietal", "occipital"]


def test_the_nearest_case_is_the_like_one_and_strays_are_passed_over(tmp_path, caplog):
    def result(electrode, seed, *flags):
        file = write_fif(tmp_path / f"{electrode}{seed}.fif", rhythm_under(electrode, seed=seed), CAP)
        return map_json("bands", file, *flags)

    (cases := tmp_path / "cases").mkdir()
    for electrode, encoding in (("C3", "utf-16"), ("C4", "utf-8"), ("O1", "utf-8-sig")):
        (cases / f"{electrode}.json").write_text(json.dumps(result(electrode, 1)), encoding=encoding)
    for name, text in {"empty": "", "list": "[1]", "other": '{"version": 1}', "newer": '{"version": 2}'}.items():
        (cases / f"{name}.json").write_text(text, encoding="utf-8")
    ranked = result("C3", 2, "--cases", cases)["cases"]
    assert (len(ranked), ranked[0]["case"]) == (3, "C3.json")
    assert caplog.text.count("Passed over") == 4
    assert "format 2" in caplog.text
    assert result("C4", 1, "--cases", cases)["cases"][0] == {"case": "C4.json", "distance": 0, "same_electrodes": True}


def test_the_stored_sample_of_a_rhythm_under_c3_is_a_case(tmp_path):
    def distance(electrode):
        file = write_fif(tmp_path / "in.fif", rhythm_under(electrode, labels=TEN_TWENTY), TEN_TWENTY)
        return nearest_cases(map_json("bands", file), [SAMPLES / "bands-v1.json"])[0]["distance"]

    assert distance("C3") < distance("C4")


def test_the_table_the_profile_and_the_report(tmp_path, open_page):
    file = write_fif(tmp_path / "in.fif", rhythm_under("C4"), CAP)
    outputs = ["--out", tmp_path / "t.csv", "--save-profile", tmp_path / "p.toml", "--report", tmp_path / "r.html"]
    printed = run_map("bands", file, "--profile", "up-down", *outputs).stdout
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text(encoding="utf-8").splitlines()))
    strongest = max(rows, key=lambda row: float(row["amplitude_uv"]))
    assert (len(rows), strongest["electrode"], strongest["band"]) == (5 * len(CAP), "C4", "alpha")
    profile = load_profile(tmp_path / "p.toml")
    assert "C4" in profile.input.channels
    assert profile.task.kind == "up-down"
    assert commands(eeg(1), profile=tmp_path / "p.toml")
    page = open_page(tmp_path / "r.html")
    assert ", ".join(profile.input.channels) in page.inner_text(".verdict")
    assert ", ".join(profile.input.channels) in printed
    assert page.evaluate("[...document.images].filter((image) => image.naturalWidth > 500).length") == 4
