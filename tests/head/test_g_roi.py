import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_stream.errors import BciStreamError
from bci_stream.head.atlas import AREAS
from bci_stream.head.catalogue import load_head
from bci_stream.head.head_file import TEMPLATE_PATH
from bci_stream.head.registration import electrode_positions, lead_field
from tests.head.caps import PAPER, SAMPLES, TEN_TWENTY, design, relative_error, row_correlations


@pytest.fixture(scope="module")
def template():
    return design()


def test_template_is_small_and_carries_its_licence():
    assert TEMPLATE_PATH.stat().st_size <= 10_000_000
    notice = TEMPLATE_PATH.with_name("NOTICE.txt").read_text(encoding="utf-8")
    assert "PART B" in notice
    with np.load(TEMPLATE_PATH) as archive:
        assert str(archive["notice"]).splitlines()[1:] == notice.splitlines()[1:]  # the first line names the files


def test_regions_are_named_and_on_their_side(template):
    built = template.build(PAPER)
    assert built.rows == tuple(f"{area}_{side}" for area in AREAS for side in ("left", "right"))
    assert [x < 0 for x in built.centres_m[:, 0]] == [name.endswith("left") for name in built.rows]


def test_agrees_with_mnes_direct_forward_solution(template):
    with np.load(SAMPLES / "template-direct-forward.npz") as reference:
        labels = reference["labels"].tolist()
        assert relative_error(template.build(labels).matrix, reference["g_roi"]) < 0.03
        head = template.head
        found, expected = (
            head.free_lead_field(reference["points_m"], electrode_positions(head, labels)),
            reference["free_field"],
        )
    assert relative_error(found - found.mean(axis=0), expected - expected.mean(axis=0)) < 0.03


def test_rows_are_the_papers_formula():
    chosen = design(regularization=0.3)
    centring = np.eye(len(PAPER)) - 1 / len(PAPER)
    field = centring @ lead_field(chosen.head, PAPER)
    weighted = field.T / (field**2).sum(axis=0)[:, None]
    gram = field @ weighted
    inverse = weighted @ np.linalg.inv(gram + 0.3 * np.trace(gram) / len(PAPER) * np.eye(len(PAPER))) @ centring
    expected = [inverse[members].mean(axis=0) for members in chosen.regions.values()]
    assert row_correlations(chosen.build(PAPER).matrix, expected).min() > 1 - 1e-6


def touching(head, name):
    """The regions that share an edge of the mesh with this one, and its twin across the fissure for the foot."""
    vertices, faces = head.cortex.source_vertices, head.cortex.faces
    rim = faces[np.isin(faces, vertices[head.regions[name]]).any(axis=1)]
    found = {other for other, members in head.regions.items() if np.isin(vertices[members], rim).any()}
    return found | {"foot_left", "foot_right"} if name.startswith("foot") else found


@pytest.mark.parametrize("labels", [PAPER, TEN_TWENTY], ids=["59", "19"])
@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("area", ["hand_motor", "hand_sensory", "foot"])
def test_a_patch_is_strongest_in_its_region_or_a_neighbour(template, area, side, labels):
    name, head, rng = f"{area}_{side}", template.head, np.random.default_rng(0)
    # The cap sits a little off the standard places, and there is noise, so the filter does not see its own model.
    electrodes_m = electrode_positions(head, labels) + rng.normal(0, 0.002, (len(labels), 3))
    pattern = head.lead_field_at(electrodes_m)[:, head.regions[name]].sum(axis=1)
    signal = np.outer(pattern / pattern.std(), rng.normal(size=500)) + rng.normal(0, 0.1, (len(labels), 500))
    built = template.build(labels)
    strongest = built.rows[(built.matrix @ signal).std(axis=1).argmax()]
    assert strongest in touching(head, name)
    assert area == "foot" or strongest.endswith(side)


def test_background_activity_keeps_its_size(template):
    field = template.lead_field(PAPER)
    field -= field.mean(axis=0)
    scalp = field / np.linalg.norm(field, axis=0) @ np.random.default_rng(1).normal(size=(field.shape[1], 1000))
    np.testing.assert_allclose((template.build(PAPER).matrix @ scalp).std(axis=1), scalp.std(), rtol=0.1)


@settings(max_examples=8)
@given(st.lists(st.sampled_from(PAPER), min_size=19, unique=True))
def test_any_cap_ignores_reference_order_and_earlier_builds(template, labels):
    built = template.build(labels)
    assert built.columns == tuple(labels)
    np.testing.assert_allclose(built.matrix.sum(axis=1), 0, atol=1e-12)
    np.testing.assert_array_equal(built.matrix, design().build(labels).matrix)
    np.testing.assert_allclose(built.matrix, template.build(labels[::-1]).matrix[:, ::-1], atol=1e-9)


@pytest.mark.parametrize(
    "cap", ["C3 C4", "C3 Cz C4", "F3 F4 C3 C4 Pz", "F3 F4 C3 Cz C4 Pz", "Fp1 Fp2 C3 C4 P7 P8 O1 O2", "F5 F6 CP3 CP4"]
)
def test_a_small_cap_gives_every_region_and_tells_the_hands_apart(template, cap, caplog):
    labels = cap.split()
    built = design().build(labels)
    assert built.rows == template.build(PAPER).rows
    assert f"With only {len(labels)} electrodes" in caplog.text
    assert "No electrode lies over" not in caplog.text
    left, right = (built.matrix[built.rows.index(f"hand_motor_{side}")] for side in ("left", "right"))
    for side, own, other in (("left", left, right), ("right", right, left)):
        pattern = lead_field(template.head, labels)[:, template.regions[f"hand_motor_{side}"]].sum(axis=1)
        assert abs(own @ pattern) > 1.2 * abs(other @ pattern)


def test_a_headband_is_told_that_it_misses_the_hand_areas(caplog):
    design().build(["TP9", "AF7", "AF8", "TP10"])
    assert "No electrode lies over hand_motor_left or hand_motor_right" in caplog.text


def test_two_electrodes_are_not_made_mirror_images(caplog):
    np.testing.assert_array_equal(design(kind="common_average").build(["C3", "C4"]).matrix, np.eye(2))
    assert "mirror images" in caplog.text


def test_a_sparse_cap_warns_once(caplog):
    sparse = design()
    sparse.build(TEN_TWENTY[:16])
    sparse.build(TEN_TWENTY[:15])
    assert caplog.text.count("can hardly tell") == 1


@pytest.mark.parametrize(
    ("extra", "message"), [("EMG", "no position for 'EMG'"), ("T3", "More than one channel is T7")]
)
def test_unusable_labels(template, extra, message):
    with pytest.raises(BciStreamError, match=message):
        template.build([*TEN_TWENTY, extra])


def modelled_covariance(field, noise):
    """Sources as the inverse assumes them, plus white noise. The ideal regularization is then `noise`."""
    field = field - field.mean(axis=0)
    gram = field / (field**2).sum(axis=0) @ field.T
    return gram / gram.diagonal().mean() + noise * np.eye(len(gram))


@pytest.mark.parametrize("noise", [0.003, 0.05, 1.0])
def test_cross_validation_recovers_the_noise_level(template, noise):
    covariance = modelled_covariance(template.lead_field(PAPER), noise) * 1e-12
    assert design(regularization="gcv").choose_regularization(PAPER, covariance) == pytest.approx(noise, rel=0.13)


def test_l_curve_finds_the_corner_of_a_directly_computed_curve(template, caplog):
    gram = modelled_covariance(template.lead_field(PAPER), 0)
    smooth = np.linalg.eigh(gram)[1][:, -1]
    noise = np.random.default_rng(2).normal(0, 0.05, len(PAPER))
    sample = smooth + noise - noise.mean()
    candidates = np.logspace(-3, 1, 81)
    duals = [np.linalg.solve(gram + value * np.eye(len(PAPER)), sample) for value in candidates]
    x, y = np.log([(np.linalg.norm(sample - gram @ dual), np.sqrt(dual @ gram @ dual)) for dual in duals]).T
    heading = np.unwrap(np.arctan2(np.diff(y), np.diff(x)))
    expected = candidates[1:-1][np.argmax(np.diff(heading) / np.hypot(np.diff(x), np.diff(y))[1:])]
    chosen = design(regularization="l-curve").choose_regularization(PAPER, np.outer(sample, sample))
    assert chosen == pytest.approx(expected, rel=0.3)
    assert not caplog.text


@pytest.mark.parametrize(
    ("method", "covariance", "cause"),
    [
        ("l-curve", lambda field: modelled_covariance(field, 0), "no corner"),
        ("gcv", lambda field: np.eye(len(field)), "no minimum"),
        ("gcv", lambda field: np.ones((len(field),) * 2), "no signal"),
        ("l-curve", lambda field: np.full((len(field),) * 2, np.nan), "no signal"),
    ],
)
def test_a_method_that_finds_nothing_says_so(template, caplog, method, covariance, cause):
    assert design(regularization=method).choose_regularization(PAPER, covariance(template.lead_field(PAPER))) == 0.1
    assert cause in caplog.text


def test_a_method_without_data_is_refused():
    with pytest.raises(BciStreamError, match="regularization_data"):
        design(regularization="gcv").build(PAPER)


def test_the_volume_grid_holds_the_cortex_and_agrees_with_it():
    head = load_head()
    grid_m, picked = head.interior.grid_m(0.01), slice(None, None, 20)
    assert 1000 < len(grid_m) < 2000  # a brain is about 1.5 litres
    free = head.free_lead_field(head.sources_m[picked], electrode_positions(head, PAPER))
    assert (
        relative_error(np.einsum("esk,sk->es", free, head.cortex.normals[picked]), lead_field(head, PAPER)[:, picked])
        < 0.03
    )


def test_the_live_path_imports_nothing_heavy():
    script = (
        "import sys; from tests.head.caps import PAPER, design; design().build(PAPER); "
        "print(sorted({'mne', 'scipy', 'matplotlib', 'nibabel'} & set(sys.modules)))"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=SAMPLES.parents[1])
    assert result.stdout.strip() == "[]", result.stderr
