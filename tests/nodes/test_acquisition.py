"""What amplifiers get wrong: units, offsets, labels and rates."""

import numpy as np
import pytest

from bci_stream import BciStreamError, build_g_roi, load_profile, replay
from bci_stream.filters.design import FilterDesign
from bci_stream.filters.matrix_file import save_matrix
from bci_stream.messages import Event, Fault, RawBlock
from bci_stream.nodes.chain import acquisition_for
from bci_stream.nodes.features import FeatureNode
from tests.signals import C3, LABELS, commands, eeg, info, velocities

FACTORS = {"V": 1e-6, "mV": 1e-3, "uV": 1, "µV": 1, "μV": 1, "microvolts": 1, "nV": 1e3, "Volts": 1e-6}
WITHOUT_C3 = [label for label in LABELS if label != "C3"]


def node(source, **settings):
    profile = load_profile("free", {"filter.kind": "none", "control": {}, "artifacts.enabled": False, **settings})
    acquisition = acquisition_for(profile, FilterDesign(profile.filter))
    acquisition.process(source)
    return acquisition


def cleaned(samples, source, **settings):
    return node(source, **settings).process(RawBlock(samples, np.zeros(len(samples))))[-1]


def test_known_units_give_equal_microvolts_channel_by_channel():
    units = np.resize(list(FACTORS), 59)
    mixed = cleaned(eeg(2) * [FACTORS[unit] for unit in units], info(unit=units))
    assert not mixed.faults.any()
    assert mixed.samples.std() == pytest.approx(eeg(2).std(), rel=0.25)
    np.testing.assert_allclose(mixed.samples, cleaned(eeg(2), info()).samples, atol=1e-9)


@pytest.mark.parametrize("unit", ["V", "mV", "uV", "nV"])
def test_a_missing_unit_is_inferred_and_that_is_said(unit, caplog):
    inferred = cleaned(eeg(2) * FACTORS[unit], info(unit=""))
    np.testing.assert_allclose(inferred.samples, cleaned(eeg(2), info()).samples, atol=1e-9)
    assert f"Taking {unit}," in caplog.text


@pytest.mark.parametrize(("factor", "unit", "advice"), [(1, "V", "input.unit=uV"), (0.065, "", "input.unit=mV or uV")])
def test_an_implausible_or_ambiguous_scale_moves_nothing_and_names_the_setting(factor, unit, advice):
    acquisition = node(info(unit=unit))
    (first, *_) = acquisition.process(RawBlock(eeg(0.2) * factor, np.zeros(40)))
    assert first.faults.all()
    assert advice in acquisition.problem
    assert commands(eeg(4) * factor, info(unit=unit), settings={"input.unit": "uV"})[-1].valid


def test_a_file_with_an_implausible_scale_is_refused():
    with pytest.raises(BciStreamError, match=r"input\.unit"):
        replay(eeg(2) * 1e9, rate_hz=200, labels=LABELS)


@pytest.mark.parametrize(("dtype", "offset"), [(np.int16, 32_000), (np.int32, 2_000_000_000)])
def test_counts_with_an_offset_neither_overflow_nor_matter(dtype, offset):
    counts = np.round(eeg(5))
    shifted = (counts + offset * np.resize([1, -1], 59)).astype(dtype)
    assert commands(shifted) == commands(counts)


def test_sixty_millivolts_with_drift_cause_no_transient():
    samples = eeg(8)
    drifting = samples + np.linspace(-60_000, 60_000, 59) + np.arange(1600)[:, None] / 200 * np.linspace(-20, 20, 59)
    assert np.abs(cleaned(drifting, info()).samples).max() < 80
    np.testing.assert_allclose(velocities(commands(drifting)), velocities(commands(samples)), atol=0.1)


@pytest.mark.parametrize("labels", [[""] * 59, [str(n) for n in range(1, 60)], [f"Ch{n}" for n in range(59)]])
def test_no_order_is_assumed_for_unlabelled_channels(labels):
    with pytest.raises(BciStreamError, match=r"input\.labels.*filter\.electrodes"):
        commands(eeg(1), info(labels))
    assert commands(eeg(3), info(labels), settings={"input.labels": LABELS}) == commands(eeg(3))


def test_numbered_connectors_are_not_taken_for_positions():
    with pytest.raises(BciStreamError, match="No channel"):
        node(info([f"{bank}{number}" for bank in "ABCD" for number in range(1, 33)]), **{"input.cap": "none"})


def test_two_channels_called_c3_are_refused_with_both_places():
    with pytest.raises(BciStreamError, match=rf"number {C3 + 1} \('C3'\) and number 60 \('c3\.'\)"):
        node(info([*LABELS, "c3."]))


def test_spelling_order_and_other_columns_change_nothing():
    samples, order = eeg(4), np.random.default_rng(0).permutation(65)
    spellings = {"C3": "C3..", "FCz": "FCZ", "C4": "EEG C4-REF", "T7": "T3", "P7": "T5"}
    labels = [spellings.get(label, label) for label in LABELS] + ["NULL", "NULL", "Counter", "TRIGGER", "EOG", "AccX"]
    others = np.column_stack([np.zeros((800, 2)), np.arange(800), np.full(800, -8191999), eeg(4, 2) * 50])
    messy = commands(np.hstack([samples, others])[:, order], info([labels[index] for index in order]))
    assert messy == commands(samples)


def test_an_electrode_typed_as_eog_is_left_out():
    types = ["EOG" if label == "Fp1" else "EEG" for label in LABELS]
    assert "Fp1" not in node(info(types=types)).layout.filter.columns


def test_a_missing_channel_is_named_and_only_a_head_model_copes(caplog, tmp_path):
    samples = np.delete(eeg(3), C3, 1)
    assert commands(samples, info(WITHOUT_C3), "paper")[-1].valid
    assert "lacks C3" in caplog.text
    save_matrix(build_g_roi(LABELS), tmp_path / "g.npz")
    fixed = {"filter.kind": "matrix", "filter.matrix": tmp_path / "g.npz"}
    with pytest.raises(BciStreamError, match="needs C3"):
        commands(samples, info(WITHOUT_C3), settings=fixed)
    with pytest.raises(BciStreamError, match="matrix is fixed"):
        commands(eeg(1), settings=fixed, events=[(50, Event("drop_channel", "C3"))])


@pytest.mark.parametrize("rate_hz", [128, 160, 250, 500, 512, 1000, 2048, 5000])
def test_a_12_hz_rhythm_peaks_at_12_hz_at_any_rate(rate_hz):
    times = np.arange(4 * rate_hz)[:, None] / rate_hz
    samples = eeg(4, 1, rate_hz) / 4 + 20 * np.sin(2 * np.pi * 12 * times)
    acquisition = node(info(["C3"], rate_hz=rate_hz), **{"input.unit": "uV"})
    settings = load_profile("free", {"features.first_bin_hz": 0}).features
    frames = FeatureNode(settings, acquisition.layout).process(acquisition.process(RawBlock(samples, times[:, 0]))[0])
    assert len(frames) in (99, 100)  # the last may fall one decimated sample past the end
    assert 2 * np.mean([frame.amplitude[0] for frame in frames[10:]], axis=0).argmax() == 12


@pytest.mark.parametrize(("rate_hz", "tone_hz", "settings"), [(1000, 188, {}), (200, 50, {"input.notch_hz": 50})])
def test_aliases_and_mains_are_removed(rate_hz, tone_hz, settings):
    tone = 100 * np.sin(2 * np.pi * tone_hz * np.arange(3 * rate_hz) / rate_hz)[:, None]
    block = cleaned(tone, info(["C3"], rate_hz=rate_hz), **settings)
    assert not block.faults.any()
    assert np.abs(block.samples[-100:]).max() < 0.1


@pytest.mark.parametrize("rate_hz", [0, 99, 10_001, np.nan])
def test_rates_beyond_the_limits_are_refused(rate_hz):
    with pytest.raises(BciStreamError, match="100 to 10000 Hz"):
        node(info(rate_hz=rate_hz))


def test_a_source_that_returns_at_another_rate_is_not_used_until_it_is_restored():
    events = [(800, info(rate_hz=250)), (1200, info())]
    some = commands(eeg(8), events=events)
    assert not any(command.valid for command in some[100:150])
    assert some[-1].valid


def test_the_few_channels_without_a_known_unit_are_named(caplog):
    commands(eeg(1), info(unit=["µS" if label == "C3" else "uV" for label in LABELS]))
    assert "no known unit for C3 (µS)" in caplog.text


@pytest.mark.parametrize("rate_hz", [200, 1000])
def test_exactly_the_frames_across_a_loss_or_under_a_wrong_rate_are_invalid(rate_hz):
    events = [(4 * rate_hz + 3, Event("loss")), (6 * rate_hz, Event("wrong_rate")), (7 * rate_hz, Event("right_rate"))]
    samples, source = eeg(8, rate_hz=rate_hz), info(rate_hz=rate_hz)
    result = commands(samples, source, events=events)
    window_s = load_profile("free").features.window_s
    for fault, first_s, last_s in ((Fault.LOST, 4, 4 + window_s), (Fault.WRONG_RATE, 6, 7 + window_s)):
        held_s = [command.sample / rate_hz for command in result if command.fault == fault]
        assert held_s == pytest.approx(np.arange(first_s + 0.04, held_s[-1] + 0.02, 0.04))
        assert last_s - 0.041 <= held_s[-1] <= last_s + 0.02
    assert result[-1].valid
    assert commands(samples, source, events=events, sizes=(1, 2, 7)) == result
