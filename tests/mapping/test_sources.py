import csv

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.decomposition import PCA

from bci_stream.errors import BciStreamError
from bci_stream.filters.design import FilterDesign
from bci_stream.head.catalogue import load_head
from bci_stream.head.registration import electrode_positions, lead_field
from bci_stream.head.sphere import HEAD_RADIUS_M
from bci_stream.mapping.regions.choice import greatest_apart, peaks_apart, principal_components
from bci_stream.mapping.sources.sloreta import sloreta_operator, source_power
from bci_stream.profile.filter import FilterSettings
from tests.mapping.synthetic import (
    CAP,
    RATE_HZ,
    TEN_TWENTY,
    brain_noise,
    map_json,
    patch_patterns,
    points_in_brain,
    sine,
    write_fif,
)

PATCHES_M = [(-0.040, -0.022, 0.060), (0.045, 0.030, 0.030), (0.020, -0.085, 0.030)]


def products(samples):
    return samples[:, :, None] * samples[:, None]


def distances_mm(places, truth_m):
    """Shaped (places, true positions)."""
    return 1000 * np.linalg.norm(np.array([place["position_m"] for place in places])[:, None] - truth_m, axis=2)


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    """Three patches whose rhythms wax and wane apart, at 10 dB in white noise."""
    random, (patterns, centres) = np.random.default_rng(0), patch_patterns(PATCHES_M)
    envelopes = 1 + np.hstack([sine(hz, 20) for hz in (0.1, 0.25, 0.4)])
    samples = (np.hstack([sine(hz, 20) for hz in (9, 11, 13)]) * envelopes * (100, 85, 70)) @ patterns
    samples += random.normal(0, samples.std() / np.sqrt(10), samples.shape)
    return write_fif(tmp_path_factory.mktemp("planted") / "in.fif", samples, CAP), centres


@pytest.mark.parametrize("space", ["normal to the cortex", "free on the grid"])
@pytest.mark.parametrize("regularization", [1e-3, 0.1])
def test_noise_free_point_sources_are_placed_with_zero_error(space, regularization):
    head, random = load_head("template"), np.random.default_rng(0)
    if space == "normal to the cortex":
        field = lead_field(head, TEN_TWENTY)[:, :, None]
    else:
        field = head.free_lead_field(head.interior.grid_m(), electrode_positions(head, TEN_TWENTY))
    sources = random.choice(field.shape[1], 100, replace=False)
    samples = np.einsum("esk,sk->se", field[:, sources], random.normal(size=(100, field.shape[2])))
    power = source_power(sloreta_operator(field, regularization), products(samples))
    np.testing.assert_array_equal(power.argmax(axis=1), sources)


def test_it_agrees_with_mnes_sloreta_on_the_same_lead_field():
    random = np.random.default_rng(0)
    normals = random.normal(size=(300, 3))
    sources = {"rr": 0.9 * points_in_brain(300, random), "nn": normals / np.linalg.norm(normals, axis=1, keepdims=True)}
    info = mne.create_info(list(CAP), RATE_HZ, "eeg").set_montage("spherical_1005")
    with mne.use_log_level("error"):
        sphere = mne.make_sphere_model((0, 0, 0), HEAD_RADIUS_M)
        forward = mne.make_forward_solution(info, None, mne.setup_volume_source_space(pos=sources), sphere, meg=False)
        forward = mne.convert_forward_solution(forward, surf_ori=True, force_fixed=True)
        evoked = mne.EvokedArray(random.normal(0, 1e-5, (len(CAP), 5)), info).set_eeg_reference(projection=True)
        noise = mne.make_ad_hoc_cov(evoked.info)
        inverse = mne.minimum_norm.make_inverse_operator(evoked.info, forward, noise, fixed=True, depth=None)
        # MNE's lambda is a share of the mean over the 58 dimensions that the average reference leaves.
        theirs = mne.minimum_norm.apply_inverse(evoked, inverse, 0.1 * 58 / 59, "sLORETA").data.T ** 2
    operator = sloreta_operator(forward["sol"]["data"].astype(float)[:, :, None], 0.1)
    ours = source_power(operator, products(evoked.data.T))
    np.testing.assert_allclose(ours / ours.max(), theirs / theirs.max(), atol=1e-5)


@given(st.integers(0, 999), st.integers(1, 30), st.floats(0.005, 0.1))
def test_centres_keep_their_distance_and_fall_in_power(seed, count, distance_m):
    random = np.random.default_rng(seed)
    values, positions = random.random(80), points_in_brain(80, random)
    near = np.linalg.norm(positions[:, None] - positions, axis=2) <= distance_m
    greatest, peaks = (search(values, positions, count, distance_m) for search in (greatest_apart, peaks_apart))
    for centres in (greatest, peaks):
        assert centres[0] == values.argmax()
        assert near[np.ix_(centres, centres)].sum() == len(centres) <= count
        assert (np.diff(values[centres]) < 0).all()
    assert near[np.ix_(values > values[greatest[-1]], greatest)].any(axis=1).all()
    assert all(values[near[centre]].max() == values[centre] for centre in peaks)


def test_components_are_scikit_learns():
    power = np.random.default_rng(0).random((40, 200))
    ours, theirs = principal_components(power, np.full(40, 1 / 40), 5), PCA(5, svd_solver="full").fit(power)
    np.testing.assert_allclose(ours.explained, theirs.explained_variance_ratio_)
    np.testing.assert_allclose(ours.maps / np.linalg.norm(ours.maps, axis=1, keepdims=True), theirs.components_)
    np.testing.assert_allclose(ours.maps_of(power), ours.maps, atol=1e-12)
    with pytest.raises(BciStreamError, match="does not vary"):
        principal_components(power[[0, 0, 0]], np.full(3, 1 / 3), 5)


@pytest.mark.parametrize(("method", "apart_mm"), [("peaks", 20), ("pca", 20), ("maxima", 60)])
def test_three_planted_patches_are_found_within_20_mm_and_become_rows_of_g_roi(planted, tmp_path, method, apart_mm):
    file, centres = planted
    flags = ["--method", method, "--count", 3, "--min-distance-mm", apart_mm, "--out", tmp_path / "r.json"]
    regions = map_json("regions", file, *flags)["regions"]
    assert len(regions) == 3
    assert distances_mm(regions, centres).min(axis=0).max() < 20
    design = FilterDesign(FilterSettings(regions=tmp_path / "r.json"))
    assert design.build(CAP).rows == tuple(region["name"] for region in regions)
    assert [len(members) for members in design.regions.values()] == [region["sources"] for region in regions]
    if method == "pca":
        assert sum(region["explained_variance"] for region in regions) > 0.95


def test_a_fall_is_found_beside_a_greater_rise(tmp_path):
    (patterns, centres), moving = patch_patterns(PATCHES_M[:2]), np.arange(10 * RATE_HZ)[:, None] >= 5 * RATE_HZ
    samples = np.hstack([sine(10, 10) * np.where(moving, 50, 100), sine(12, 10) * moving * 150]) @ patterns
    samples += brain_noise(len(samples), 12, np.random.default_rng(0))
    file = write_fif(tmp_path / "in.fif", samples, CAP, [(1, 4, "rest"), (5.5, 4, "move")])
    document = map_json("regions", file, "--events", "move", "--baseline", "rest", "--band", "8,14", "--change", "fall")
    assert distances_mm(document["regions"], centres)[0, 0] < 30  # the rise's wide flank pushes the fall away
    assert document["clusters"] == [] and document["test"]["least_p"] == 1  # one trial of each
    assert -0.76 < document["regions"][0]["change"] < -0.5  # half the amplitude is a quarter of the power
    assert distances_mm([document["grid"]["maximum"]], centres)[0, 1] < 20


@pytest.mark.parametrize("head", ["template", "sphere"])
def test_an_evoked_source_is_followed_as_it_moves(tmp_path, head):
    patterns, centres = patch_patterns(PATCHES_M[:2])
    samples = np.random.default_rng(0).normal(0, 5, (22 * RATE_HZ, len(CAP)))
    for pattern, delay in zip(patterns, (16, 48), strict=True):
        samples[RATE_HZ + delay :: RATE_HZ] += 200 * pattern
    file = write_fif(tmp_path / "in.fif", samples, CAP, [(second, 0.5, "flash") for second in range(1, 21)])
    flags = ["--events", "flash", "--evoked", "--set", f"filter.head={head}", "--out", tmp_path / "out.csv"]
    report = ["--report", tmp_path / "report.html"] if head == "sphere" else []
    document = map_json("sources", file, *flags, *report)
    assert not report or "the grid repeats the nearest" in report[1].read_text(encoding="utf-8")
    assert (document["times_s"][16], document["head"]) == (0.125, head)
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text(encoding="utf-8").splitlines()))
    for space in ("cortex", "grid"):
        course = document[space]["strongest_over_time"]
        assert distances_mm([course[16], course[48]], centres).diagonal().max() < 20
        powers = [float(row["power"]) for row in rows if row["space"] == space]
        assert len(powers) == document[space]["sources"]
        assert max(powers) == pytest.approx(document[space]["maximum"]["power"], rel=1e-5)


def test_real_hand_movement_lowers_beta_over_both_hand_areas(data):
    flags = ["--labels", data / "bci2000" / "eeg64.loc", "--events", "StimulusCode=1", "--baseline", "StimulusCode=0"]
    flags += ["--band", "18,26", "--change", "fall", "--significant", "--permutations", 200]
    document = map_json("regions", *sorted(data.glob("bci2000/eeg1_?.dat")), *flags)
    assert {cluster["hemisphere"] for cluster in document["clusters"][:2] if cluster["p"] < 0.05} == {"left", "right"}
    assert all("central gyrus" in cluster["label"] for cluster in document["clusters"][:2])
    hands_m = np.array([(-0.038, -0.022, 0.056), (0.038, -0.022, 0.056)])
    assert distances_mm(document["regions"][:2], hands_m).min(axis=0).max() < 20


def test_the_viewer(planted, tmp_path, open_page):
    document = map_json("regions", planted[0], "--method", "pca", "--count", 3, "--report", tmp_path / "report.html")
    page = open_page(tmp_path / "report.html")

    def cursor_mm():
        return np.array([int(page.input_value(f"#{axis}")) for axis in "xyz"])

    def pictures():
        return page.eval_on_selector_all(".views canvas", "(all) => all.map((canvas) => canvas.toDataURL())")

    def value():
        return float(page.inner_text("#reading").removeprefix("Value ").replace("−", "-"))

    page.select_option("#region", label="region_2")
    assert np.abs(cursor_mm() - 1000 * np.array(document["regions"][1]["position_m"])).max() <= 2.51
    page.click("#maximum")
    np.testing.assert_allclose(cursor_mm(), 1000 * np.array(document["grid"]["maximum"]["position_m"]))
    assert value() == pytest.approx(document["grid"]["maximum"]["power"], rel=0.01)
    assert page.inner_text("#label") == document["grid"]["maximum"]["label"]

    before, z = pictures(), cursor_mm()[2]
    box = page.locator("#axial").bounding_box()
    page.click("#axial", position={"x": 0.65 * box["width"], "y": 0.35 * box["height"]})
    moved = cursor_mm()
    assert moved[0] > 15 and moved[1] > 0 and moved[2] == z  # right is right, and the nose is up
    assert [old != new for old, new in zip(before, pictures(), strict=True)] == [True] * 3 + [False] * 3
    page.press("#sagittal", "ArrowDown")
    assert (cursor_mm() - moved).tolist() == [0, 0, -5]

    before, limit = pictures(), float(page.inner_text("#high"))
    page.fill("#scale", "-1")
    assert float(page.inner_text("#high")) == pytest.approx(limit / 10, rel=0.01)
    assert not set(before) & set(pictures())

    page.select_option("#map", index=3)
    page.click("#minimum")
    assert value() < 0
    page.fill("#time", "97")
    assert (page.input_value("#map"), page.inner_text("#clock")) == ("time", f"{document['times_s'][97]:.3f} s")
    page.click("#play")
    page.locator("#clock", has_text=f"{document['times_s'][-1]:.3f} s").wait_for()
    page.fill("#x", "999")
    page.press("#x", "Enter")
    assert page.inner_text("#reading") == "Outside the brain"
