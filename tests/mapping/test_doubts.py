import numpy as np
from scipy.signal import butter, sosfilt

from tests.mapping.synthetic import CAP, MOVE, RATE_HZ, brain_noise, map_json, run_map, sine, write_fif

TRIALS = 16
MOVING = (np.arange(4 * TRIALS * RATE_HZ) // (2 * RATE_HZ) % 2)[:, None]  # two seconds of each in turn
SOURCES = (*MOVE, "--permutations", 100, "--set", "filter.head=sphere")


def spoilt_run(path, added_uv=0, seed=0):
    random = np.random.default_rng(seed)
    noise = brain_noise(len(MOVING), 5, random)
    samples = noise + 4 * sosfilt(butter(1, 8, fs=RATE_HZ, output="sos"), noise, axis=0) + added_uv
    path.parent.mkdir(exist_ok=True)
    return write_fif(path, samples, CAP, [(2 * trial, 2, ("rest", "move")[trial % 2]) for trial in range(2 * TRIALS)])


def muscle(size_uv):
    noise = np.random.default_rng(1).normal(0, size_uv, (len(MOVING), len(CAP)))
    at_temples = np.isin(CAP, ["T7", "T8", "FT7", "FT8", "F7", "F8", "TP7", "TP8", "C5", "C6", "FC5", "FC6"])
    return sosfilt(butter(4, 20, "high", fs=RATE_HZ, output="sos"), noise, axis=0) * at_temples


def test_clean_eeg_earns_no_warning(tmp_path):
    document = map_json("bands", spoilt_run(tmp_path / "in.fif"), *MOVE)
    assert (document["warnings"], document["notes"], document["epochs"]) == ({}, [], TRIALS)


def test_marked_epochs_are_left_out_and_counted(tmp_path):
    seconds = np.arange(len(MOVING))[:, None] / RATE_HZ
    bursts = sum(np.abs(seconds - middle) < 0.25 for middle in (22.7, 34.7, 44.7))  # in two of move, and one of rest
    document = map_json("sources", spoilt_run(tmp_path / "in.fif", muscle(150) * bursts), *SOURCES)
    assert document["left_out"] == {"artifacts": 3, "bad_samples": 0, "beyond_file": 0}
    assert document["test"]["counts"] == [document["epochs"], document["baseline"]["epochs"]] == [14, 15]
    assert abs(document["cortex"]["strongest"]["change"]) < 0.3
    assert "Left out 3 of the epochs: 3 for artifacts." in document["notes"]


def test_weak_muscle_in_one_condition_is_warned_of_even_outside_the_band(tmp_path):
    file = spoilt_run(tmp_path / "in.fif", muscle(4) * MOVING)
    lines = run_map("sources", file, *SOURCES, "--band", "8,30").stdout.splitlines()
    assert any(line.startswith("Warning: This may be muscle") and "relax the jaw" in line for line in lines[:5])


def test_a_condition_that_is_all_muscle_is_mapped_with_warnings(tmp_path):
    document = map_json("bands", spoilt_run(tmp_path / "in.fif", muscle(150) * MOVING), *MOVE)
    assert document["warnings"].keys() == {"muscle", "artifacts"} and document["epochs"] == TRIALS
    assert "had to use those too" in document["warnings"]["artifacts"]


def test_the_eyes_are_warned_of_and_a_group_says_whose(tmp_path):
    at_forehead = np.array([1.0 if name.startswith("Fp") else 0.5 * name.startswith("AF") for name in CAP])
    spoilt_run(tmp_path / "sub-a/in.fif", 25 * sine(2, 4 * TRIALS) * MOVING * at_forehead)
    spoilt_run(tmp_path / "sub-b/in.fif", seed=1)
    warnings = map_json("bands", tmp_path, *MOVE)["warnings"]
    assert list(warnings) == ["eyes"] and warnings["eyes"].startswith("In 1 of 2 people (sub-a)")


def test_a_loose_electrode_is_left_out_rather_than_the_epochs(data):
    document = map_json("bands", data / "eegmmidb/S021R08.edf", "--events", "T1,T2")
    assert "C5" not in document["electrodes"] and "Left out as loose or popping: C5." in document["notes"]
    assert document["epochs"] >= 8 and not document["warnings"]
