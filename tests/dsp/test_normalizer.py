import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_stream.dsp.normalizer import RollingMoments, make_normalizer
from bci_stream.profile.settings import AxisSettings, ControlSettings

FEATURES = [{"channel": "C3", "frequency_hz": 11, "weight": 1}]


def normalizer(targets=(), **axis):
    return make_normalizer(AxisSettings(features=FEATURES, **axis), ControlSettings(), 0.04, targets)


def trial(some, target, values):
    for value in values:
        some.observe(value, target)
    some.end_trial()


@given(st.integers(0, 999), st.integers(2, 40), st.sampled_from([0, 1e6]))
def test_rolling_moments_are_those_of_the_newest_values(seed, length, offset):
    values = np.random.default_rng(seed).normal(offset, 1, 150)
    moments = RollingMoments(length, None)
    for end, value in enumerate(values, 1):
        window = values[max(0, end - length) : end]
        assert moments.add(value) == pytest.approx((window.mean(), window.var()), abs=1e-7)


def test_targets_weigh_equally_however_often_they_come():
    some = normalizer(("up", "down"))
    for target in ["up"] * 8 + ["down"]:
        trial(some, target, np.resize([9.0, 11.0] if target == "up" else [1.0, 3.0], 50))
    assert some.mode == "per_target"
    assert (some.offset, some.gain) == pytest.approx((6, 1 / np.sqrt(17)), rel=2e-3)


@pytest.mark.parametrize("targets", [("up", "down", "left", "right"), ()])
def test_one_sided_trials_do_not_set_the_offset(targets):
    some = normalizer(targets)
    for target in ("up", "left", "right"):
        trial(some, target, np.resize([1.0, 2.0], 60))
        assert some.mode == "rolling"
    trial(some, "down", [1.0, 2.0])
    assert some.mode == "per_target"


def test_a_starting_state_replaces_the_warm_up_and_fades():
    some = normalizer(offset=10, gain=0.5)
    some.observe(20.0, None)
    assert some.mode == "rolling"
    assert (some.offset, some.gain) == pytest.approx((10, 0.5), rel=0.02)
    for value in np.resize([19.0, 21.0], 750):
        some.observe(value, None)
    assert (some.offset, some.gain) == pytest.approx((20, 1))


@pytest.mark.parametrize(("adapt", "expected"), [("none", (10, 0.5)), ("offset", (20, 0.5))])
def test_adaptation_can_be_limited(adapt, expected):
    some = normalizer(offset=10, gain=0.5, adapt=adapt)
    trial(some, None, np.resize([19.0, 21.0], 750))
    assert (some.offset, some.gain) == pytest.approx(expected)


def test_a_constant_never_ends_the_warm_up():
    some = normalizer()
    trial(some, None, [3.0] * 1000)
    assert some.mode == "warming_up"
