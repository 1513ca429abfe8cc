"""The synthetic subject shows that the parts are joined up. It says nothing of accuracy on people."""

import shutil

import numpy as np
import pytest

from bci_stream.calibration.findings import Findings
from bci_stream.calibration.fit import calibrate
from bci_stream.calibration.page.sections import write_report
from bci_stream.calibration.scoring import score
from bci_stream.calibration.validation import held_out_sets
from bci_stream.errors import BciStreamError
from bci_stream.head.region_file import Region, save_regions
from bci_stream.messages import Command
from bci_stream.profile.settings import Profile
from bci_stream.profile.toml import load_profile, override
from tests.calibration.synthetic import CAP, make_run
from tests.signals import replay_file


def fitted(tmp_path, files, decoder="blend", base=None):
    calibrate(files, base or Profile(), None, decoder).save(tmp_path / "made" / "subject.toml")
    shutil.move(tmp_path / "made", tmp_path / "moved")
    return load_profile(tmp_path / "moved" / "subject.toml")


@pytest.mark.parametrize("decoder", ["blend", "population", "lda", "paper"])
def test_every_decoder_steers_the_right_way_after_its_folder_is_moved(tmp_path, decoder):
    profile = fitted(tmp_path, [make_run(1)], decoder)
    assert score([make_run(2)], profile).share > 0.9
    assert profile.task.kind == "free"
    assert bool(profile.control.y.features) == (decoder == "population")


def test_the_paper_decoder_takes_two_lateral_features_and_one_mesial():
    base = load_profile("free-scalp")
    features = calibrate([make_run(1, ("up", "down"))], base, None, "paper").settings.control.y.features
    assert {feature.channel: feature.weight for feature in features} == {"C3": -1, "C4": -1, "Cz": 1}
    assert all(8 <= feature.frequency_hz <= 13 for feature in features)


def test_the_normalizer_starts_from_the_calibration_data(tmp_path):
    profile = override(fitted(tmp_path, [make_run(1)]), {"control.x.adapt": "none"})
    commands = [output for output in replay_file(make_run(1), profile) if isinstance(output, Command) and output.valid]
    velocities = [command.velocity[0] for command in commands]
    assert (np.mean(velocities), np.std(velocities)) == pytest.approx((0, 1), abs=0.01)


def test_four_classes_give_two_axes(tmp_path):
    classes = ("left", "right", "up", "down")
    profile = fitted(tmp_path, [make_run(1, classes, trials=24)])
    by_axis = score([make_run(2, classes, trials=16)], profile).by_axis()
    assert [(part.trials, part.share > 0.85) for part in by_axis.values()] == [(8, True), (8, True)]


@pytest.mark.parametrize("silenced", [{"left": ("C3",), "right": ("C4",)}, {"left": ("Pz",), "right": ("Cz",)}])
def test_the_blend_follows_a_task_that_is_not_the_populations(tmp_path, silenced):
    profile = fitted(tmp_path, [make_run(1, silenced=silenced)])
    assert score([make_run(2, silenced=silenced)], profile).share > 0.9


def test_the_population_needs_no_markers_and_suits_a_small_fast_cap(tmp_path):
    options = {"rate_hz": 1000.0, "cap": ("FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4", "Pz")}
    unmarked = make_run(1, **options)
    unmarked.markers = ()
    assert score([make_run(2, **options)], fitted(tmp_path, [unmarked], "population")).share > 0.9
    findings = Findings(calibrate([unmarked], Profile(), None, "population"))
    write_report(findings, tmp_path / "report.html")
    assert findings.document()["cross_validation"] is None
    assert "Control is untested" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_population_refuses_a_cap_that_misses_a_hand_area():
    with pytest.raises(BciStreamError, match="at or next to C4"):
        calibrate([make_run(1, cap=("Fz", "C3", "Cz", "Pz", "Oz"))], Profile(), None, "population")


@pytest.mark.parametrize("decoder", ["blend", "paper"])
def test_own_regions_are_baked_into_the_matrix(tmp_path, decoder, caplog):
    regions = [Region(name, np.array([x, -0.025, 0.055]), 0.015) for name, x in (("a", -0.04), ("b", 0.04))]
    save_regions(regions, tmp_path / "regions.json")
    profile = fitted(
        tmp_path, [make_run(1)], decoder, load_profile("free", {"filter.regions": tmp_path / "regions.json"})
    )
    (tmp_path / "regions.json").unlink()
    assert {feature.channel for feature in profile.control.x.features} == {"a", "b"}
    assert score([make_run(2)], profile).share > 0.9
    assert ("this subject alone" in caplog.text) == (decoder == "blend")


def test_dead_and_absent_channels_are_left_out_and_said(tmp_path, caplog):
    first, second = make_run(1), make_run(2, cap=CAP[:-1])
    first.samples[:, CAP.index("T7")] = 3.0
    first.samples[3000:, CAP.index("F3")] = np.nan
    second.samples[:, CAP.index("T8")] *= 30
    profile = fitted(tmp_path, [first, second])
    assert set(profile.input.exclude) == {"T7", "F3", "T8", "Oz"}
    assert "Leaving out F3, T7: flat, railed or missing in run1.edf" in caplog.text
    assert score([first], profile).share > 0.9


def test_artifacts_are_rejected_and_counted():
    run = make_run(1)
    assert calibrate([run], Profile()).epoch_counts == (72, 0)
    starts = [marker.sample + 64 + 16 for marker in run.markers]
    run.samples[starts[0] : starts[0] + 24, 5] += np.random.default_rng(0).normal(0, 110, 24)  # muscle
    run.samples[starts[1] : starts[1] + 32, 5:8] += 500 * np.hanning(32)[:, None]  # movement
    run.samples[starts[2], 6] = np.nan
    spoilt = [len(clean) < 6 for clean in calibrate([run], Profile()).dataset.runs[0].clean_epochs]
    assert spoilt == [True] * 3 + [False] * 9


def test_unusable_data_are_explained():
    for files, message in (
        ([make_run(1, ("left",))], "only the class left"),
        ([make_run(1, trials=6)], "3 usable trials of right"),
        ([make_run(1, trials=2)], "s of usable EEG"),
        ([make_run(1), make_run(2, rate_hz=160.0)], "128 Hz and run2.edf at 160 Hz"),
    ):
        with pytest.raises(BciStreamError, match=message):
            calibrate(files, Profile())


def test_a_task_must_suit_the_classes():
    assert calibrate([make_run(1)], load_profile("up-down")).settings.task == load_profile("left-right").task
    with pytest.raises(BciStreamError, match="center-out needs the y axis"):
        calibrate([make_run(1)], Profile(), task=load_profile("center-out").task)


@pytest.mark.parametrize("runs", [1, 2])
def test_held_out_data_play_no_part_in_the_fit(runs):
    def weights(spoil):
        files = [make_run(seed) for seed in range(runs)]
        if spoil:  # the last trial alone, which is in the last fold
            files[-1].samples[files[-1].markers[-1].sample + 200 :][:100, CAP.index("C3")] *= 1.5
        calibration = calibrate(files, Profile(), decoder="blend")
        held = held_out_sets(calibration.dataset)[-1]
        signs = np.where(np.array(calibration.dataset.names) == "right", 1.0, -1.0)
        training = calibration.trainer.prepare(~held)
        return training.weights(np.where(held & spoil, -signs, signs), 0), calibration.settings.control.x.features

    (fold, whole), (spoilt_fold, spoilt_whole) = weights(False), weights(True)
    assert spoilt_fold == pytest.approx(fold, abs=1e-5 * np.abs(fold).max())  # the filters have long tails
    assert spoilt_whole != whole


def test_the_learner_scores_a_held_out_trial_without_its_label_or_any_later_one():
    def scores(spoil):
        files = [make_run(seed) for seed in range(2)]
        if spoil:
            files[-1].samples[files[-1].markers[-1].sample + 200 :][:100, CAP.index("C3")] *= 1.5
            names = [marker.label for marker in files[-1].markers]
            files[-1] = files[-1].relabelled(["left" if name == "right" else "right" for name in names])
        calibration = calibrate(files, Profile())
        signs = np.where(np.array(calibration.dataset.names) == "right", 1.0, -1.0)
        return calibration.trainer.fold(held_out_sets(calibration.dataset)[-1])(signs, 0)

    clean, spoilt = scores(False), scores(True)
    assert spoilt[:-1] == pytest.approx(clean[:-1], abs=1e-9)
    assert spoilt[-1] != pytest.approx(clean[-1], abs=1e-3)


def test_the_verdict_tells_control_from_none():
    strong, absent = (Findings(calibrate([make_run(1, depth=depth)], Profile())) for depth in (0.7, 0))
    assert strong.reliable
    assert "whole trials" in strong.verdict[1]
    assert "no reliable control found" in absent.verdict[0]
    assert strong.validation.shuffled.mean() == pytest.approx(0.5, abs=0.05)


def test_labels_never_reach_the_normalizer_in_a_score():
    run = make_run(1)
    cued = load_profile("left-right", {"task.cues": {"left": "left", "right": "right"}})
    other = run.relabelled(["left"] * 9 + ["right"] * 3)
    assert np.array_equal(score([run], cued).velocities, score([other], cued).velocities)


def test_a_score_counts_invalid_trials_as_misses_and_needs_the_right_axis(caplog):
    run = make_run(1)
    run.samples[run.markers[-1].sample :] = np.nan
    assert score([run], load_profile("left-right")).correct.tolist() == [True] * 11 + [False]
    assert "1 of 12 trials had no valid signal" in caplog.text
    with pytest.raises(BciStreamError, match="features for y"):
        score([run], load_profile("up-down"))


def test_a_run_with_no_signal_is_passed_over(caplog):
    dead = make_run(2)
    dead.samples[:] = np.nan
    assert [run.name for run in calibrate([make_run(1), dead], Profile()).dataset.runs] == ["run1.edf"]
    assert "run2.edf has no valid signal" in caplog.text


def test_bins_must_cover_the_rhythms():
    with pytest.raises(BciStreamError, match="a bin centred in 8-14 Hz"):
        calibrate([make_run(1)], load_profile("free", {"features.bins": 3}), None, "paper")
