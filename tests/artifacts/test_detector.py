import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import butter, resample_poly, sosfreqz

import bci_stream
from bci_stream.artifacts.bridges import BridgeFinder
from bci_stream.artifacts.filter_bank import band_pass
from bci_stream.electrodes.standard import standard_labels
from bci_stream.errors import BciStreamError
from bci_stream.files.reading import open_file
from bci_stream.filters.design import FilterDesign
from bci_stream.messages import Command, Event, Fault, PhaseChange, RawBlock
from bci_stream.nodes.chain import Chain
from bci_stream.offline.cleaning import CleanEeg
from bci_stream.simulation.artifacts import ArtifactMaker
from bci_stream.simulation.subject import Subject
from tests.signals import C3, LABELS, commands, info, outputs, velocities

SUBJECT = Subject(0.7, 3)
EEG = np.concatenate([SUBJECT.next_block().samples for _ in range(25 * 60)]).astype(float)
KINDS = {"muscle": ("FT8", "muscle"), "loose": ("FC3", "loose"), "pop": ("C4", "pop"), "movement": ("T7", "movement")}


def spoiled(kind, start_s, end_s, samples=EEG, labels=LABELS, rate_hz=200, at=None):
    first, end, samples = round(start_s * rate_hz), round(end_s * rate_hz), samples.copy()
    maker = ArtifactMaker(labels, rate_hz, np.random.default_rng(0))
    samples[first:end] += getattr(maker, kind)(end - first, at or KINDS[kind][0])
    return samples


def run(samples, source=None, **changes):
    """The chain, and the share of valid commands between two times."""
    profile, source = bci_stream.load_profile("free", changes), source or info()
    chain = Chain(profile, FilterDesign(profile.filter))
    inputs = [source, Event("start"), RawBlock(samples, np.zeros(len(samples)))]
    found = [output for message in inputs for output in chain.process(message) if isinstance(output, Command)]

    def valid(start_s, end_s):
        return np.mean([command.valid for command in found if start_s < command.sample / source.rate_hz <= end_s])

    return chain.acquisition, valid


def test_the_filters_are_butterworth_s():
    expected = np.r_[butter(4, 30, "highpass", fs=200, output="sos"), butter(4, 75, fs=200, output="sos")]
    np.testing.assert_allclose(sosfreqz(np.array(band_pass(30, 75, 200)))[1], sosfreqz(expected)[1], atol=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_is_held_and_named_and_a_long_one_is_no_baseline(kind):
    node, valid = run(spoiled(kind, 10, 50))
    assert valid(3, 10) == valid(53, 60) == 1
    assert valid(10.2, 50) < 0.1 and valid(45, 50) < 0.1
    episodes = node.guard.take_ended()
    assert {episode.kind for episode in episodes[:-1]} == {kind}
    assert kind == "movement" or all(KINDS[kind][0] in episode.channels[:3] for episode in episodes)


@pytest.mark.parametrize("kind", ["loose", "pop"])
def test_a_bad_contact_is_caught_from_the_first_sample(kind):
    _, valid = run(spoiled(kind, 0, 20), **{"control.warmup_s": 0})
    assert valid(0, 20) < 0.05 and valid(25, 60) > 0.95


def test_nothing_adapts_to_an_artifact():
    def distance(**changes):
        with_pops, clean = (velocities(commands(some, settings=changes)) for some in (spoiled("pop", 30, 32), EEG))
        return np.linalg.norm(with_pops - clean, axis=1)[25 * 34 :].mean()

    assert distance() < 0.15 and distance(**{"artifacts.enabled": False}) > 0.3


def test_blinks_and_strong_alpha_do_not_hold_the_cursor():
    samples, times_s = EEG.copy(), np.arange(len(EEG)) / 200
    back = np.array([label.startswith(("O", "PO")) + 0.4 * label.startswith("P") for label in LABELS])
    samples += np.outer(60 * np.sin(2 * np.pi * 10 * times_s) * np.clip(2 * (times_s - 20), 0, 1), back)
    assert (EEG[:, 0] > 90).any()  # the simulator blinks
    assert run(samples)[1](3, 60) == 1


@pytest.mark.parametrize(("count", "rate_hz"), [(3, 100), (3, 250), (8, 125), (8, 2048), (256, 500)])
def test_any_cap_and_rate(count, rate_hz):
    names = list(dict.fromkeys(["C3", "Cz", "C4", "Fz", "Pz", "PO7", "Oz", "PO8", *standard_labels()]))[:count]
    columns = [LABELS.index(name) if name in LABELS else index % 59 for index, name in enumerate(names)]
    samples = resample_poly(EEG[: 200 * 14, columns], rate_hz, 200, axis=0)
    samples = spoiled("loose", 5, 7, samples, names, rate_hz, "C3")
    maker = ArtifactMaker(names, rate_hz, np.random.default_rng(1))
    samples[10 * rate_hz :] = maker.cap_off(4 * rate_hz, mains_hz=50 if rate_hz > 100 else 0)
    node, valid = run(samples, info(names, rate_hz=rate_hz), **{"filter.kind": "none", "control": {}})
    assert valid(1, 5) == valid(9, 10) == 1 and valid(5.1, 7) == valid(12, 14) == 0
    episodes = node.guard.take_ended(is_last=True)
    assert (episodes[0].kind, episodes[0].channels, episodes[-1].kind) == ("loose", ("C3",), "not_eeg")


def test_a_cap_on_the_table_gives_no_command_and_no_trial():
    samples = ArtifactMaker(LABELS, 200, np.random.default_rng(0)).cap_off(4000)
    found = outputs(samples, profile="up-down")
    assert not any(output.valid if isinstance(output, Command) else output.score["trials"] for output in found)


@settings(max_examples=4)
@given(st.lists(st.integers(1, 700), min_size=1, max_size=4))
def test_marks_and_drops_do_not_depend_on_chunking(sizes):
    samples, changes = spoiled("loose", 4, 10)[:2000], {"artifacts.drop_after_s": 2}
    whole = commands(samples, settings=changes)
    assert commands(samples, settings=changes, sizes=sizes) == whole
    assert not whole[25 * 5].valid and all(command.valid for command in whole[25 * 9 :])


def test_it_is_off_for_bci2000_s_arithmetic_and_sensitivity_matters():
    samples = spoiled("muscle", 5, 10)[:2000]
    assert run(samples, **{"control.bci2000_compatible": True})[1](5, 10) == 1
    assert run(samples, **{"artifacts.sensitivity": 0.1})[1](5, 10) == 1


def test_a_mostly_held_trial_is_marked_and_counted():
    changes = {"task.jitter": 0, "task.trials": 3, "control.warmup_s": 0.4}
    plain = [o for o in outputs(EEG[:5000], profile="up-down", settings=changes) if isinstance(o, PhaseChange)]
    start_s = [change.sample / 200 for change in plain if change.phase == "feedback"][1]
    found = outputs(spoiled("loose", start_s + 0.2, start_s + 2.2)[:5000], profile="up-down", settings=changes)
    ended = [change for change in found if isinstance(change, PhaseChange) and change.outcome]
    assert [change.held for change in ended] == [False, True, False] and 2 < ended[1].held_s < 3
    assert (ended[-1].score["trials"], ended[-1].score["held"], ended[-1].score["void"]) == (3, 1, 0)


def test_emg_and_eog_channels_gate_the_cursor_and_stay_out_of_the_filter():
    random = np.random.default_rng(0)
    emg = random.normal(0, 2, 4000) * np.where(np.arange(4000) // 200 == 8, 10, 1)
    samples = np.c_[EEG[:4000], emg, random.normal(0, 3, 4000) + 150 * (np.arange(4000) > 2800)]
    source, gates = info((*LABELS, "Forearm", "F9")), {"artifacts.emg": ["forearm"], "artifacts.eog": ["F9"]}
    node, valid = run(samples, source, **gates)
    assert "F9" not in node.layout.filter.columns
    assert valid(3, 8) == valid(10.5, 14) == 1 and valid(8.1, 9) == valid(14.1, 14.6) == 0
    assert [(e.kind, e.channels) for e in node.guard.take_ended()] == [("emg", ("forearm",)), ("eog", ("F9",))]
    with pytest.raises(BciStreamError, match="Did you mean 'Forearm'"):
        run(samples, source, **{"artifacts.emg": ["Forarm"]})


def test_a_hard_fault_keeps_its_own_name():
    samples = spoiled("loose", 5, 8)[:2000]
    samples[1200:1300, C3] = np.nan
    assert commands(samples)[25 * 6 + 5].fault == Fault.MISSING


def test_a_real_loose_electrode_is_named(data):
    eeg = CleanEeg(open_file(data / "eegmmidb/S021R12.edf"), bci_stream.load_profile("free"))
    faults = np.concatenate([block.faults for block in eeg.blocks()])
    assert not faults[160 : 160 * 9].any()
    assert sum(e.end - e.start for e in eeg.episodes if (e.kind, e.channels) == ("loose", ("C5",))) > 160 * 80


@pytest.mark.parametrize("name", ["S005R04", "S017R04", "S019R04"])
def test_real_bridges_are_those_that_mne_finds(data, name):
    eeg = CleanEeg(open_file(data / f"eegmmidb/{name}.edf"), bci_stream.load_profile("free", {"filter.kind": "none"}))
    samples, finder = np.concatenate([block.samples for block in eeg.blocks()]), BridgeFinder(eeg.labels, 160)
    for second in range(1, 7):
        finder.judge(samples[160 * second : 160 * (second + 1)], range(64))
    raw = mne.io.RawArray(1e-6 * samples[:6400].T, mne.create_info(list(eeg.labels), 160, "eeg"), verbose=False)
    expected = mne.preprocessing.compute_bridged_electrodes(raw, verbose=False)[0]
    assert finder.pairs == [(eeg.labels[first], eeg.labels[second]) for first, second in expected]
