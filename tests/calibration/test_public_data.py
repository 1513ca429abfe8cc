import numpy as np
import pytest

from bci_stream.calibration.findings import Findings
from bci_stream.calibration.fit import calibrate
from bci_stream.calibration.r2 import epoch_spectra
from bci_stream.calibration.runs import load_dataset
from bci_stream.calibration.scoring import score
from bci_stream.decoding.classes import poles
from bci_stream.files.base import Marker, ReadOptions
from bci_stream.files.reading import open_file
from bci_stream.profile.settings import Profile
from bci_stream.profile.toml import load_profile

FISTS_FEET = {"T1": "up", "T2": "down"}


@pytest.mark.parametrize(("code", "channel", "frequency_hz"), [(1, "C3", 22), (2, "CPz", 32)])
def test_movement_lowers_the_rhythm_at_the_known_place(data, code, channel, frequency_hz):
    """The known answer is from Welch spectra of all epochs. Both hands move, and there too C3 and C4 all but tie."""
    options = ReadOptions(labels=data / "bci2000" / "eeg64.loc")
    files = [open_file(data / "bci2000" / f"eeg1_{run}.dat", options) for run in (1, 2, 3)]
    unguarded = load_profile("free-scalp", {"artifacts.enabled": False})
    dataset = load_dataset(files, unguarded, {f"StimulusCode={code}": "up", "StimulusCode=0": "rest"})
    peaks = epoch_spectra(dataset, dataset.layout.filter).peaks(poles(dataset.names)[:, 1], 2)
    peak = {peak.channel: peak for peak in peaks}[channel]
    assert abs(peak.frequency_hz - frequency_hz) <= 1
    assert peak.r2 < -0.2
    assert peaks[0].channel in (channel, "C4")


def test_a_strong_responder_scores_well_on_a_held_out_run(data, tmp_path):
    """By `lda`, which owes nothing to the shipped weights: they were learnt from this subject among others."""
    *training, tested = (open_file(data / "eegmmidb" / f"S001R{run}.edf") for run in ("06", "10", "14"))
    profile = calibrate(training, Profile(), FISTS_FEET, "lda").save(tmp_path / "subject.toml")
    assert score([tested], profile, FISTS_FEET).share >= 0.85


def test_shuffled_labels_find_nothing_in_a_strong_responder(data):
    files, random = [open_file(data / "eegmmidb" / f"S001R{run}.edf") for run in ("06", "10")], np.random.default_rng(0)
    for file in files:
        cues = [marker for marker in file.markers if marker.label in FISTS_FEET]
        labels = random.permutation([cue.label for cue in cues]).tolist()
        file.markers = tuple(Marker(cue.sample, label, cue.length) for cue, label in zip(cues, labels, strict=True))
    assert "no reliable control found" in Findings(calibrate(files, Profile(), FISTS_FEET)).verdict[0]


@pytest.mark.parametrize(("classes", "swapped"), [(("left", "right"), False), (("right", "left"), True)])
def test_swapped_hands_are_noticed(data, classes, swapped):
    files = [open_file(data / "eegmmidb" / f"S007R{run}.edf") for run in ("04", "08")]
    doubt = Findings(calibrate(files, Profile(), dict(zip(("T1", "T2"), classes, strict=True)))).swapped_hands
    assert ("look swapped" in (doubt or "")) == swapped
