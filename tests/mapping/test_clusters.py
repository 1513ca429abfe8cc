import csv
import itertools
from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy import sparse, stats
from scipy.ndimage import gaussian_filter1d, label

from bci_stream.errors import BciStreamError
from bci_stream.filters.design import FilterDesign
from bci_stream.head.catalogue import load_head
from bci_stream.head.head_file import save_head
from bci_stream.head.model import HeadModel
from bci_stream.head.registration import electrode_positions, lead_field
from bci_stream.mapping.selection import Contrast, Selection
from bci_stream.mapping.sources.clusters import adjacency_of, cluster_test
from bci_stream.mapping.sources.observations import Observations, observe_trials
from bci_stream.mapping.sources.sloreta import epoch_power, source_power
from bci_stream.profile.filter import FilterSettings
from tests.mapping.synthetic import CAP, LEFT_HAND_M, MOVE, TEN_TWENTY, map_json, run_map, signal_of, trial_run

QUICK = ("--permutations", 100)
SPHERE = ("--set", "filter.head=sphere")  # it has no grid to compute
CHAIN = sparse.coo_array(np.eye(60, k=1) + np.eye(60, k=-1))
ELECTRODES_AS_SOURCES = np.eye(19)[:, None]


@pytest.fixture(scope="module")
def mne_adjacency():
    """As a script would make it, from the mesh and the vertices in use."""
    cortex = load_head().cortex
    whole = mne.spatial_tris_adjacency(cortex.faces, verbose=False).tocsr()
    return whole[cortex.source_vertices][:, cortex.source_vertices]


def patchy(count, seed):
    """Noise on the cortex, with a fall on the left and a rise on the right."""
    sources_m = load_head().sources_m
    near = [np.linalg.norm(sources_m - (x, -0.02, 0.06), axis=1) < 0.02 for x in (-0.04, 0.04)]
    return np.random.default_rng(seed).normal(size=(count, len(sources_m))), 1.6 * near[1] - 1.8 * near[0]


def as_sets(clusters, p):
    return {frozenset(np.ravel(cluster).tolist()): float(each) for cluster, each in zip(clusters, p, strict=True)}


def found(test):
    return as_sets([cluster.sources for cluster in test.clusters], [cluster.p for cluster in test.clusters])


@pytest.mark.parametrize(("change", "tail"), [("any", 0), ("fall", -1), ("rise", 1)])
def test_a_groups_clusters_equal_those_of_a_plain_mne_script(mne_adjacency, change, tail):
    values = sum(patchy(12, 0))
    threshold = stats.t.isf(0.01 / (2 - abs(tail)), 11) * (tail or 1)
    t, clusters, p, _ = mne.stats.permutation_cluster_1samp_test(
        values, threshold, 100, tail, adjacency=mne_adjacency, rng=0, verbose="error"
    )
    test = cluster_test(Observations("people", values), adjacency_of(load_head()), change, 100)
    assert found(test) == as_sets(clusters, p) and test.significant
    np.testing.assert_allclose(test.t, t)


@pytest.mark.parametrize("change", ["any", "fall", "rise"])
def test_a_persons_clusters_equal_those_of_a_plain_mne_script(mne_adjacency, change):
    active, resting, shares = sum(patchy(14, 0)), patchy(11, 1)[0], []

    def statistic(a, b):
        t = stats.ttest_ind(a, b, equal_var=False).statistic
        return {"any": np.abs(t), "fall": -t, "rise": t}[change]

    threshold = stats.t.isf(0.0005 if change == "any" else 0.001, 23)
    _, clusters, p, _ = mne.stats.permutation_cluster_test(
        [active, resting], threshold, 40, 1, statistic, mne_adjacency, rng=0, buffer_size=None, verbose="error"
    )
    test = cluster_test(Observations("trials", active, resting), adjacency_of(load_head()), change, 40, shares.append)
    assert found(test) == as_sets(clusters, p) and test.significant
    assert shares == sorted(shares) and shares[0] == 0 and shares[-1] > 0.95


@pytest.mark.parametrize("change", ["any", "fall"])
def test_p_is_the_share_of_all_arrangements_that_reach_the_cluster(change):
    values = gaussian_filter1d(np.random.default_rng(3).normal(size=(9, 60)), 2)
    values[:4, 20:30] -= 0.8
    test = cluster_test(Observations("people", values[:4], values[4:]), CHAIN, change, 600)

    def largest_mass(active):
        t = stats.ttest_ind(values[list(active)], np.delete(values, active, 0), equal_var=False).statistic
        sides = [-t] if change == "fall" else [t, -t]
        return max(
            np.bincount(label(side > test.threshold_t)[0], side * (side > test.threshold_t)).max() for side in sides
        )

    masses = np.array([largest_mass(active) for active in itertools.combinations(range(9), 4)])
    assert test.clusters
    for cluster in test.clusters:
        assert cluster.p == pytest.approx((masses >= abs(cluster.mass) - 1e-9).mean(), abs=0.035)


def test_the_effect_size_is_cohens_d():
    a, b = np.random.default_rng(0).normal(size=(2, 10, 3))
    assert Observations("trials", a, b).effect_size([1]) == pytest.approx(stats.ttest_ind(a, b)[0][1] * np.sqrt(2 / 10))
    assert Observations("people", a).effect_size([1]) == pytest.approx(stats.ttest_1samp(a, 0)[0][1] / np.sqrt(10))


def test_a_head_without_a_mesh_joins_near_sources_of_one_hemisphere():
    head = load_head()
    joined = adjacency_of(replace(head, cortex=replace(head.cortex, faces=np.zeros((0, 3), int))))
    left = head.cortex.source_vertices < head.cortex.left_count
    assert (left[joined.row] == left[joined.col]).all() and joined.nnz >= 6 * len(left)
    assert np.linalg.norm(head.sources_m[joined.row] - head.sources_m[joined.col], axis=1).max() < 0.02


@pytest.mark.parametrize("length", [5, 200])
def test_a_trials_power_is_the_maps(length):
    random = np.random.default_rng(0)
    operator, samples = random.normal(size=(30, 3, 19)), random.normal(size=(length, 19))
    expected = source_power(operator, (samples.T @ samples / length)[None])[0]
    np.testing.assert_allclose(epoch_power(operator, samples), expected)


def test_a_short_baseline_does_not_make_power_seem_to_rise():
    noise = np.random.default_rng(0).normal(size=(128 * 200, 19))
    run = signal_of(noise, TEN_TWENTY, [(128 * second + 32, "go") for second in range(0, 200, 2)], block=2000)
    selection = Selection([run], Contrast(("go",), (0, 1.5), (), (-0.125, 0), (8, 13)), 1)
    trials = observe_trials(selection, ELECTRODES_AS_SOURCES)
    assert trials.baseline is None and trials.counts == [100]
    assert abs(trials.difference().mean()) < 0.08  # the plain logarithms of the epochs differ by 0.45


def test_a_runs_own_level_does_not_pass_for_an_effect():
    random = np.random.default_rng(0)

    def run(gain, order):
        markers = [(128 * second, name, 128) for second, name in enumerate(order)]
        return signal_of(random.normal(0, gain, (128 * len(order), 19)), TEN_TWENTY, markers)

    runs = [run(10, "aaaaaaaabb"), run(1, "aabbbbbbbb"), run(30, "aaaaa")]
    trials = observe_trials(Selection(runs, Contrast(("a",), None, ("b",)), 1), ELECTRODES_AS_SOURCES)
    assert trials.counts == [10, 10] and abs(trials.difference().mean()) < 0.05
    assert "only one condition" in trials.notes[0]


def test_a_resting_file_is_cut_like_the_epochs_and_earns_a_caveat():
    random = np.random.default_rng(0)
    run = signal_of(random.normal(size=(2560, 19)), TEN_TWENTY, [(256 * trial, "go", 192) for trial in range(10)])
    rest = signal_of(random.normal(size=(1000, 19)), TEN_TWENTY)
    trials = observe_trials(Selection([run], Contrast(("go",)), 0.25, rest), ELECTRODES_AS_SOURCES)
    assert trials.counts == [10, 5] and "different files" in trials.caveat


@pytest.fixture(scope="module")
def falling(tmp_path_factory):
    folder = tmp_path_factory.mktemp("falling")
    runs = [trial_run(folder / f"run{seed}.fif", seed, trials=8) for seed in range(2)]
    outputs = ["--stc", folder / "map", "--out", folder / "map.csv", "--report", folder / "map.html"]
    return folder, map_json("sources", *runs, *MOVE, "--band", "8,13", *QUICK, *outputs)


def test_a_planted_fall_is_found_and_named(falling):
    document = falling[1]
    first = document["clusters"][0]
    assert (document["test"]["counts"], document["people"][0]["files"]) == ([16, 16], ["run0.fif", "run1.fif"])
    assert first["p"] < 0.05 and first["direction"] == "fall" and first["effect_size"] < -2
    assert (first["label"], first["hemisphere"]) == ("left precentral gyrus", "left")
    assert np.linalg.norm(np.array(first["mni_mm"]) / 1000 - LEFT_HAND_M) < 0.015
    assert 5 < document["position_error_mm"]["median"] < document["position_error_mm"]["percentile_95"] < 50


def test_mne_opens_the_maps_and_they_agree_with_the_table(falling):
    folder, document = falling
    rows = [row for row in csv.DictReader((folder / "map.csv").read_text("utf-8").splitlines()) if row["t"]]
    for name, column in (("map-mean", "change"), ("map-t", "t"), ("map-clusters", "cluster")):
        estimate = mne.read_source_estimate(folder / name, "fsaverage")
        np.testing.assert_allclose(estimate.data[:, 0], [float(row[column]) for row in rows], rtol=1e-5)
    assert (estimate.data == 1).sum() == document["clusters"][0]["sources"]
    np.testing.assert_allclose(mne.read_source_estimate(folder / "map").times, document["times_s"], atol=1 / 128)
    vertex, _ = mne.read_source_estimate(folder / "map-mean").get_peak("lh", mode="neg")
    np.testing.assert_allclose(
        load_head().cortex.vertices_m[vertex], document["cortex"]["minimum"]["position_m"], atol=1e-5
    )


def coloured_pixels(page):
    return page.evaluate("""async () => {
        const image = document.querySelector("figure img"), copy = document.createElement("canvas");
        await image.decode();
        Object.assign(copy, {width: image.naturalWidth, height: image.naturalHeight});
        copy.getContext("2d").drawImage(image, 0, 0);
        return [copy, ...document.querySelectorAll(".views canvas")].map((canvas) => {
            const pixels = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
            const isColoured = (red, at) => pixels[at + 3] == 255 && Math.abs(red - pixels[at + 2]) > 60;
            return pixels.filter((red, at) => at % 4 == 0 && isColoured(red, at)).length;
        });
    }""")


def test_the_page_colours_significant_clusters_and_nothing_else(falling, tmp_path, open_page):
    page = open_page(falling[0] / "map.html")
    assert page.inner_text(".verdict").startswith("Power falls significantly")
    assert "59 electrodes and the template head" in page.inner_text("main")
    assert min(coloured_pixels(page)[:5]) > 100

    noise = trial_run(tmp_path / "noise.fif", 0, drop=0)
    result = run_map("sources", noise, *MOVE, *QUICK, *SPHERE, "--report", tmp_path / "noise.html")
    assert result.stdout.startswith("No significant change in power.")
    page = open_page(tmp_path / "noise.html")
    assert page.inner_text(".verdict").startswith("No significant change")
    assert not any(coloured_pixels(page))
    page.select_option("#map", label="Mean over time, untested")
    assert any(coloured_pixels(page))


def test_significant_regions_feed_the_filter_and_none_writes_nothing(falling, tmp_path):
    flags = [falling[0], *MOVE, "--band", "8,13", *QUICK, *SPHERE, "--significant", "--out", tmp_path / "r.json"]
    with pytest.raises(BciStreamError, match="No cluster is significant"):
        run_map("regions", *flags, "--change", "rise")
    assert not (tmp_path / "r.json").exists()
    document = map_json("regions", *flags, "--change", "fall")
    assert document["regions"][0]["hemisphere"] == "left"
    assert all(document["clusters"][region["cluster"] - 1]["p"] < 0.05 for region in document["regions"])
    rows = FilterDesign(FilterSettings(regions=tmp_path / "r.json")).build(CAP).rows
    assert rows == tuple(region["name"] for region in document["regions"])


def test_a_subjects_own_head_gives_mni_coordinates_and_maps_on_fsaverage(falling, tmp_path):
    template, shift_m = load_head(), np.array([0.005, 0.03, -0.02])
    cortex = replace(template.cortex, vertices_m=template.cortex.vertices_m + shift_m)
    nodes_m, field = electrode_positions(template, CAP) + shift_m, lead_field(template, CAP).astype(np.float32)
    save_head(HeadModel("own", cortex, {}, nodes_m, field, node_labels=CAP), tmp_path / "own.npz")  # as from a forward
    flags = ["--set", f"filter.head={tmp_path / 'own.npz'}", "--stc", tmp_path / "own-lh.stc"]
    document = map_json("sources", falling[0] / "run0.fif", *MOVE, "--band", "8,13", *QUICK, *flags)
    peak = document["clusters"][0]
    np.testing.assert_allclose(peak["mni_mm"], 1000 * (peak["position_m"] - shift_m), atol=0.2)
    assert "left" in peak["label"] and "central gyrus" in peak["label"] and document["position_error_mm"] is None
    assert any("a gyrus off" in note for note in document["notes"])
    assert (mne.read_source_estimate(tmp_path / "own-clusters").lh_data == 1).sum() == peak["sources"]
