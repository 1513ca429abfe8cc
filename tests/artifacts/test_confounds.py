import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from bci_stream import Profile
from bci_stream.calibration.findings import Findings
from bci_stream.calibration.fit import calibrate
from bci_stream.simulation.artifacts import ArtifactMaker
from tests.calibration.synthetic import make_run


def findings(change, depth=0.0):
    runs = [make_run(seed, depth=depth, trials=14) for seed in (0, 1)]
    for run in runs:
        change(run, ArtifactMaker(run.info.labels, 128, np.random.default_rng(run.markers[0].sample)))
    return Findings(calibrate(runs, Profile(), decoder="lda"))


def on_right(make):
    def change(run, maker):
        for marker in run.markers:
            if marker.label == "right":
                run.samples[marker.sample : marker.sample + marker.length] += make(maker, marker.length)

    return change


@pytest.mark.parametrize(("rms_uv", "is_rejected"), [(12, False), (150, True)])
def test_a_clench_on_one_class_is_called_muscle(rms_uv, is_rejected):
    found = findings(on_right(lambda maker, count: maker.muscle(count, "T8", rms_uv)))
    assert not found.document()["cross_validation"]["reliable"] and list(found.causes) == ["muscle"]
    assert "muscle" in found.verdict[0] and ("mostly on one class" in found.verdict[1]) == is_rejected


def test_blinks_on_one_class_are_called_eyes():
    def blinks(maker, count):
        front = [label in ("F3", "Fz", "F4") for label in maker.labels]
        return np.outer(np.resize(np.r_[np.hanning(24), np.zeros(70)], count), front) * 120

    found = findings(on_right(blinks))
    assert not found.reliable and "eyes" in found.verdict[0]


def test_a_responder_passes_and_a_narrow_band_says_that_it_was_not_checked():
    def narrow(run, _):
        run.samples[:] = sosfilt(butter(10, 28, fs=128, output="sos"), run.samples, axis=0)

    wide, filtered = findings(lambda *_: None, 0.7), findings(narrow, 0.7)
    assert wide.reliable and not wide.notes
    assert filtered.reliable and "Muscle could not be checked" in filtered.notes[0]
