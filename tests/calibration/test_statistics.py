import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from bci_stream.calibration.features import Frames
from bci_stream.calibration.scoring import Accuracy
from bci_stream.decoding.beamformer import beamformer, region_fields
from bci_stream.decoding.blend import Blend
from bci_stream.decoding.epochs import Epochs, signed_r2
from bci_stream.decoding.linear import ShrinkageLda
from bci_stream.decoding.population import (
    FORMAT_VERSION,
    Example,
    learn_population,
    load_population,
    save_population,
)
from bci_stream.dsp.normalizer import RollingMoments
from bci_stream.errors import BciStreamError
from bci_stream.profile.filter import FilterSettings
from bci_stream.storage.archive import write_archive
from tests.calibration.synthetic import CAP


def cosine(first, second):
    return first @ second / np.linalg.norm(first) / np.linalg.norm(second)


def drawn(difference, covariance, trials, seed=0):
    signs = np.resize([1.0, -1.0], trials)
    noise = np.random.default_rng(seed).standard_normal((trials, len(difference))) @ np.linalg.cholesky(covariance).T
    return Epochs(np.outer(signs, difference) + noise, np.arange(trials)), signs


def test_r2_is_the_signed_square_of_pearsons_r():
    random = np.random.default_rng(0)
    signs = random.choice([-1.0, 0.0, 1.0], 90)
    values = np.column_stack([random.normal(size=90) - signs, random.normal(size=90) + signs, np.ones(90)])
    r = [stats.pearsonr(column[signs != 0], signs[signs != 0]).statistic for column in values.T[:2]]
    assert signed_r2(values, signs) == pytest.approx([-(r[0] ** 2), r[1] ** 2, 0])


@given(st.integers(0, 40), st.integers(0, 40))
def test_the_interval_and_p_agree_with_scipy(hits, misses):
    total = hits + misses + 1
    velocities = np.array([[1.0, 0]] * hits + [[-1.0, 0]] * misses + [[0.0, 0]])  # a still cursor is a miss
    accuracy = Accuracy(["right"] * total, np.array([[1.0, 0]] * total), velocities)
    assert accuracy.interval == pytest.approx(tuple(stats.binomtest(hits, total).proportion_ci()))
    assert accuracy.binomial_p == pytest.approx(stats.binomtest(hits, total, alternative="greater").pvalue)


@given(st.integers(2, 50), st.integers(0, 99))
def test_centring_is_what_the_online_normalizer_does(length, seed):
    values = np.random.default_rng(seed).normal(5, 1, 40)
    moments = RollingMoments(length, (4.0, 1.0))
    centred = Frames(np.arange(40), values[:, None]).centred(np.array([4.0]), length)
    assert centred.values[:, 0] == pytest.approx([value - moments.add(value)[0] for value in values])


def test_lda_agrees_with_scikit_learn():
    mixing = np.random.default_rng(1).normal(size=(6, 6))
    epochs, signs = drawn(
        np.arange(6) / 5, mixing @ mixing.T + np.eye(6), 6000
    )  # both shrink, in slightly different ways
    reference = LinearDiscriminantAnalysis("lsqr", shrinkage="auto").fit(epochs.values, signs).coef_[0]
    assert cosine(ShrinkageLda(epochs)(signs, 0), reference) > 0.995


def test_what_both_classes_share_does_not_push_the_cursor():
    epochs, signs = drawn(np.array([1.0, 1.0]), np.eye(2) / 4, 200)
    shifted = Epochs(epochs.values + np.array([4.0, 0]), epochs.trials)
    assert np.mean(shifted.values @ ShrinkageLda(shifted)(signs, 0) * signs > 0) > 0.95


@pytest.mark.parametrize("task", ["same", "reversed", "unrelated"])
def test_the_blend_tends_to_the_subjects_own_best_weights(task):
    population = load_population()
    unrelated = np.zeros(len(population.covariance))
    unrelated[3 * population.regions.index("ba7_left")] = 0.2
    difference = {"same": population.differences[0], "reversed": -population.differences[0], "unrelated": unrelated}[
        task
    ]
    noise = population.covariance

    def separation(decoder, trials):
        draws = [drawn(difference, noise, trials, seed) for seed in range(12)]
        weights = [decoder(epochs)(signs, 0) for epochs, signs in draws]
        return np.mean([w @ difference / np.sqrt(w @ noise @ w) for w in weights])

    def blend(epochs):
        return Blend(epochs, population)

    best = np.sqrt(difference @ np.linalg.solve(noise, difference))
    assert separation(blend, 2000) > 0.93 * best
    assert separation(blend, 30) > (1.5 if task == "same" else 0.85) * separation(ShrinkageLda, 30)


def test_the_shipped_weights_are_physiological_and_mirrored():
    population = load_population()
    x, y = (dict(zip(population.regions, population.weights(axis).reshape(-1, 3), strict=True)) for axis in (0, 1))
    assert x["hand_motor_right"][0] > 0 > y["hand_motor_right"][0]
    assert x["hand_motor_left"] == pytest.approx(-x["hand_motor_right"])
    assert y["hand_motor_left"] == pytest.approx(y["hand_motor_right"])


def test_a_population_is_learnt_stored_and_versioned(tmp_path):
    regions, difference = ("hand_motor_left", "hand_motor_right"), np.array([-2.0, 0, 0, 0, 0, 0])
    examples = [Example(regions, *drawn(difference, np.eye(6) / 100, 200), axis) for axis in (0, 1)]
    save_population(learn_population(examples), tmp_path / "p.npz")
    expected = np.array([[-1, 0, 0, 1, 0, 0], [-1, 0, 0, -1, 0, 0]])
    assert load_population(tmp_path / "p.npz").differences == pytest.approx(expected, abs=0.02)
    write_archive(tmp_path / "new.npz", "population", FORMAT_VERSION + 1, {})
    with pytest.raises(BciStreamError, match="Upgrade"):
        load_population(tmp_path / "new.npz")


def test_a_beamformer_ignores_the_reference_and_an_interfering_source():
    target = region_fields(FilterSettings(), CAP)
    row = target.regions.index("hand_motor_left")
    wanted, interferer = (
        field / np.linalg.norm(field) for field in target.fields[[row, target.regions.index("ba6_left")]]
    )
    matrix = beamformer(target, np.outer(wanted, wanted) + 50 * np.outer(interferer, interferer)).matrix
    assert matrix.sum(axis=1) == pytest.approx(0, abs=1e-9)
    assert abs(wanted @ interferer) > 0.3
    assert abs(matrix[row] @ interferer) < 0.03 * abs(matrix[row] @ wanted)
