import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_stream import BciStreamError
from bci_stream.filters.matrix_file import save_matrix
from bci_stream.messages import Event, SpatialFilter
from tests.signals import C3, LABELS, commands, eeg, info, outputs, velocities

QUICK = {"control.warmup_s": 0.2, "task.rest_s": 0.2, "task.cue_s": 0.1, "task.feedback_s": 0.6, "task.result_s": 0.1}


def test_the_cursor_is_that_of_bci2000(data, tmp_path):
    with np.load(data / "reference/cursor_replay.npz") as file:
        reference = dict(file)
    labels = tuple("abcde")
    save_matrix(SpatialFilter(np.arange(1.0, 21).reshape(4, 5), tuple("pqrs"), labels), tmp_path / "matrix.npz")

    def axis(channel, offset, gain, targets):
        features = [{"channel": channel, "frequency_hz": 9, "weight": 1}]
        return {"features": features, "offset": offset, "gain": gain, "targets": targets}

    profile = {
        "input": {"unit": 0.033, "highpass_hz": 0},
        "filter": {"kind": "matrix", "matrix": tmp_path / "matrix.npz"},
        "features": {
            "window_s": 0.5, "step_s": 8 / 256, "first_bin_hz": 0, "bin_width_hz": 3, "bins": 11, "detrend": "none",
        },
        "control": {
            "smoothing_s": 1, "bci2000_compatible": True,
            "x": axis("p", 25.8155, 0.103263, ["4", "2"]), "y": axis("q", 24.8334, 0.147705, ["1", "3"]),
        },
        "task": {"speed_per_s": 1 / 2, "cursor_radius": 0.1},
    }  # fmt: skip
    feedback = reference["Feedback"] == 1
    events = [
        (8 * block, Event("set_target", str(code), "feedback") if on else Event("set_target", "", "rest"))
        for block, (on, code) in enumerate(zip(feedback, reference["TargetCode"], strict=True))
    ]
    expected = np.column_stack([reference["CursorPosX"], reference["CursorPosY"]])[1:][feedback[:-1]]

    def largest_error():
        ours = commands(reference["raw"], info(labels, rate_hz=256), settings=profile, events=events)
        positions = np.trunc((np.array([command.position for command in ours]) + 1) / 2 * 4095)
        return np.abs(positions[:-1][feedback[:-1]] - expected).max()

    assert len(expected) > 900
    assert largest_error() <= 3
    profile["control"]["bci2000_compatible"] = False
    assert largest_error() > 100


@settings(max_examples=25)
@given(st.lists(st.integers(1, 500), min_size=1, max_size=8), st.sampled_from([160, 200, 512]), st.integers(0, 99))
def test_chunking_changes_no_bit(sizes, rate_hz, seed):
    samples = eeg(5, rate_hz=rate_hz, seed=seed) * 1e-6
    samples[2 * rate_hz + seed, 5] = np.nan
    samples[3 * rate_hz :, C3] = 0
    options = {
        "source": info(unit="", rate_hz=rate_hz),
        "profile": "up-down",
        "settings": {**QUICK, "input.notch_hz": 50, "input.drop_dead_after_s": 0.3, "control.smoothing_s": 0.1},
        "events": [(rate_hz + seed, Event("gap"))],
    }
    whole = outputs(samples, sizes=[len(samples)], **options)
    assert outputs(samples, sizes=sizes, **options) == whole
    assert [output for output in whole if hasattr(output, "valid")][-1].valid


@pytest.mark.parametrize("rate_hz", [100, 160, 200, 256, 10_000])
def test_frames_come_25_a_second_without_drift(rate_hz):
    labels = ("C3", "Cz", "C4")
    some = commands(eeg(40, 3, rate_hz), info(labels, rate_hz=rate_hz), "free-scalp")
    assert [command.seq for command in some] == list(range(1000))
    assert [command.sample for command in some] == [round(k * 0.04 * rate_hz) for k in range(1, 1001)]
    assert [command.time for command in some] == [(command.sample - 1) / rate_hz for command in some]
    assert velocities(some[100:]).std(axis=0) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("channels", [1, 512])
def test_the_fewest_and_the_most_channels(channels):
    labels = [f"E{number}" for number in range(channels)]
    features = [{"channel": "E0", "frequency_hz": 12, "weight": 1}]
    profile = {"input.channels": labels, "filter.kind": "none", "control": {"x": {"features": features}}}
    assert commands(eeg(3, channels), info(labels), settings=profile)[-1].valid


def test_the_spectrum_engine_gives_the_same_commands():
    options = {"samples": eeg(1.5, 2), "source": info(("C3", "C4")), "profile": "free-scalp"}
    base = {"filter.kind": "none", "control.warmup_s": 0.3}
    ours, theirs = (commands(settings={**base, "features.engine": name}, **options) for name in ("numba", "spectrum"))
    assert velocities(ours).any()
    np.testing.assert_allclose(velocities(theirs), velocities(ours), atol=1e-8)


@pytest.mark.parametrize("log", [True, False])
def test_the_scale_of_the_signal_does_not_matter(log):
    settings = {"input.unit": "uV", "control.log": log, "artifacts.enabled": False}  # so faint a signal is no EEG
    plain, tiny = (commands(eeg(6) * k, settings=settings) for k in (1, 1e-12))
    assert velocities(plain).any()
    np.testing.assert_allclose(velocities(tiny), velocities(plain), atol=1e-8)


@pytest.mark.parametrize("channels", [C3, slice(None)], ids=["one", "all"])
@pytest.mark.parametrize("value", [np.nan, np.inf, 0.0, 7.0, 187_500.0, 1e300])
def test_a_bad_second_is_marked_and_poisons_nothing(value, channels):
    samples = eeg(12)
    clean = commands(samples)
    samples[1200:1400, channels] = value
    some = commands(samples)
    assert np.isfinite(velocities(some)).all()
    held = [command for command in some if 1216 <= command.sample <= 1456]
    assert {(command.valid, command.velocity, command.position) for command in held} == {
        (False, (0, 0), held[0].position)
    }
    assert all(command.valid for command in some if command.sample >= 1400 + 60 + 8)
    np.testing.assert_allclose(velocities(some)[-50:], velocities(clean)[-50:], atol=0.6)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_one_bad_sample_costs_exactly_one_window(value):
    samples = eeg(8)
    samples[1003, 7] = value
    invalid = [command.sample for command in commands(samples)[75:] if not command.valid]
    assert invalid == list(range(1008, 1064, 8))


def test_a_fault_on_a_channel_that_no_feature_reads_changes_nothing():
    samples, options = eeg(5), {"profile": "free-scalp", "settings": {"filter.kind": "small_laplacian"}}
    clean = commands(samples, **options)
    samples[300:, LABELS.index("Oz")] = np.nan
    assert commands(samples, **options) == clean


def test_a_noiseless_sine_gives_finite_commands():
    samples = 20 * np.sin(2 * np.pi * 12 * np.arange(1000)[:, None] / 200) * np.linspace(0.5, 1, 59)
    assert np.isfinite(velocities(commands(samples))).all()


def test_a_gap_stops_the_cursor_at_once_and_refills_the_window():
    some = commands(eeg(8), events=[(1003, Event("gap"))])
    assert [command.sample for command in some[75:] if not command.valid] == [1003, *range(1008, 1064, 8)]


def test_freezing_holds_the_normalizer():
    samples = eeg(40)
    samples[2000:, C3] *= 4
    unguarded = {"profile": "free-scalp", "settings": {"artifacts.enabled": False}}
    frozen = velocities(commands(samples, **unguarded, events=[(1900, Event("freeze"))]))
    events = [(1900, Event("freeze")), (2000, Event("unfreeze"))]
    thawed = velocities(commands(samples, **unguarded, events=events))
    assert frozen[-100:, 0].mean() < -2
    assert abs(thawed[-100:, 0].mean()) < 0.5


def test_a_dropped_channel_has_no_further_effect():
    samples, events = eeg(8), [(800, Event("drop_channel", "c3"))]
    intact = commands(samples, events=events)
    samples[800:, C3] = np.nan
    assert commands(samples, events=events) == intact
    assert intact[-1].valid
    without = commands(np.delete(samples, C3, 1), info([label for label in LABELS if label != "C3"]))
    assert np.corrcoef(velocities(intact)[-60:, 0], velocities(without)[-60:, 0])[0, 1] > 0.99


def test_a_dead_electrode_is_dropped_only_when_the_profile_says_so(caplog):
    samples = eeg(10)
    samples[800:, C3] = 5
    assert not commands(samples)[-1].valid
    assert commands(samples, settings={"input.drop_dead_after_s": 1})[-1].valid
    assert "Dropped C3 at sample 1010" in caplog.text


def test_a_dead_amplifier_drops_no_electrode(caplog):
    samples = eeg(10)
    samples[800:1400] = 0
    assert commands(samples, settings={"input.drop_dead_after_s": 1})[-1].valid
    assert "rop" not in caplog.text


@pytest.mark.parametrize(
    ("profile", "changes", "message"),
    [
        ("free", {"filter.kind": "none"}, "free-scalp"),
        ("free", {"control.x.features": [{"channel": "hand_motr_left", "frequency_hz": 9, "weight": 1}]}, "Did you"),
        ("free", {"features.window_s": 0.05}, "10 samples"),
        ("free", {"input.notch_hz": 150}, "half the sampling rate"),
    ],
)
def test_settings_that_cannot_work_are_named_before_the_start(profile, changes, message):
    with pytest.raises(BciStreamError, match=message):
        commands(eeg(0), profile=profile, settings=changes)
