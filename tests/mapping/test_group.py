import shutil

import numpy as np
import pytest

from bci_stream.errors import BciStreamError
from bci_stream.files.study_folder import run_path
from bci_stream.mapping.people import runs_by_person
from bci_stream.mapping.selection import Contrast, Selection
from tests.mapping.synthetic import CAP, MOVE, SAMPLES, TEN_TWENTY, map_json, run_map, signal_of, trial_run, write_fif

SOURCES = ("--band", "8,13", "--set", "filter.head=sphere")


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


def names(people):
    return {person: [path.name for path in paths] for person, paths in people.items()}


def test_people_are_found_by_their_folders(tmp_path):
    recorded = [run_path(tmp_path, "a", session, "up-down", 1) for session in (1, 2)]
    touch(tmp_path, *recorded, "sub-a/export.edf", "plan.toml", "derivatives/sub-c/x.edf")
    touch(tmp_path, "sub-b/day/x.vhdr", "sub-b/day/x.dat", "sub-b/y.EDF", "sub-b/._y.edf", "sub-b/events.tsv")
    of_a = [path.name for path in recorded]
    assert names(runs_by_person([tmp_path])) == {"sub-a": of_a, "sub-b": ["x.vhdr", "y.EDF"]}
    assert names(runs_by_person([tmp_path / "sub-a"])) == {"sub-a": of_a}
    assert names(runs_by_person([tmp_path / "sub-a/ses-02"])) == {"sub-a": of_a[1:]}
    assert names(runs_by_person([recorded[0], tmp_path / "sub-b/y.EDF"])) == {"sub-a": of_a[:1], "sub-b": ["y.EDF"]}
    with pytest.raises(BciStreamError, match="given twice"):
        runs_by_person([tmp_path, recorded[0]])
    with pytest.raises(BciStreamError, match="not clear whose"):
        runs_by_person([tmp_path, tmp_path / "loose.edf"])


def test_ids_with_underscores_or_in_file_names_stay_apart(tmp_path):
    touch(tmp_path, "a/sub-P_1/sub-P_1_run.edf", "a/sub-P_2/run.edf", "sub-set/sub-1.edf", "sub-set/sub-2_rest.edf")
    assert list(runs_by_person([tmp_path / "a"])) == ["sub-P_1", "sub-P_2"]
    assert list(runs_by_person([tmp_path / "sub-set"])) == ["sub-1", "sub-2"]


def test_folders_that_may_be_different_people_are_not_pooled(tmp_path):
    touch(tmp_path, "S001/run.edf", "S002/run.edf")
    with pytest.raises(BciStreamError, match="named sub-ID"):
        runs_by_person([tmp_path])


def test_a_faster_run_gives_the_epochs_of_a_slower_one():
    def run(rate_hz):
        wave = np.sin(2 * np.pi * 11 * np.arange(4 * rate_hz) / rate_hz)[:, None] * np.arange(19)
        return signal_of(wave, TEN_TWENTY, [(rate_hz, "go", 2 * rate_hz)], rate_hz=rate_hz)

    fast, slow = Selection([run(250), run(160)], Contrast(("go",)), 1).epochs()
    assert fast.samples.shape == (320, 19)
    np.testing.assert_allclose(fast.samples[5:-5], slow.samples[5:-5], atol=0.05)


def test_whole_runs_follow_one_another_in_time(tmp_path):
    runs = [trial_run(tmp_path / f"{gain}.fif", 0, trials=2, labels=TEN_TWENTY, gain=gain) for gain in (1, 2)]
    document = map_json("sources", *runs, "--set", "filter.head=sphere")
    power = np.array([place["power"] for place in document["cortex"]["strongest_over_time"]])
    np.testing.assert_allclose(power[50:], 4 * power[:50], rtol=0.01)
    assert (document["test"], document["clusters"]) == (None, [])


def test_runs_that_differ_are_reconciled_or_refused_by_the_cause(tmp_path):
    whole = trial_run(tmp_path / "whole.fif", 0, trials=2)
    other = trial_run(tmp_path / "other.fif", 1, trials=2, labels=CAP[:0:-1], rate_hz=200)
    resting = write_fif(tmp_path / "rest.fif", np.random.default_rng(0).normal(0, 9, (500, 19)), TEN_TWENTY)
    document = map_json("bands", whole, other, resting, *MOVE)
    assert (document["electrodes"], document["epochs"]) == (list(CAP[1:]), 4)
    assert document["notes"] == [
        "Left out for want of the events: rest.fif.",
        "Resampled to the lowest rate, 128 Hz: other.fif (200 Hz).",
        f"Kept the 58 electrodes that the runs share: other.fif lacks {CAP[0]}.",
    ]
    assert "C3" in document["bands"]["alpha"]["amplitude_uv"]["active"]["down"]
    halves = [trial_run(tmp_path / f"{i}.fif", 0, trials=1, labels=half) for i, half in enumerate((CAP[:30], CAP[25:]))]
    with pytest.raises(BciStreamError, match=r"share 5 usable electrodes.* 0\.fif lacks"):
        run_map("sources", *halves)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Seven people with the same fall, one without the events, and one broken file."""
    folder = tmp_path_factory.mktemp("study")
    for person in range(7):
        labels, rate_hz = (TEN_TWENTY, 160) if person == 6 else (CAP, 128)
        trial_run(folder / f"sub-{person}/run.fif", person, 0.5, 4, labels, rate_hz, gain=1 + 3 * (person == 0))
    write_fif(folder / "rest.fif", np.random.default_rng(0).normal(0, 9, (500, 19)), TEN_TWENTY)
    touch(folder, "sub-1/empty.edf", "sub-idle/notes.txt")
    shutil.copy(folder / "rest.fif", folder / "sub-idle")
    return folder


def test_a_group_is_tested_over_its_people(study):
    document = map_json("sources", study, *MOVE, *SOURCES)
    assert [person["electrodes"] for person in document["people"]] == [59] * 6 + [19]
    assert (document["test"]["over"], document["test"]["counts"], document["epochs"]) == ("people", [7], 28)
    first = document["clusters"][0]
    assert (first["p"], first["direction"], first["hemisphere"]) == (1 / 64, "fall", "left")
    assert "central gyrus" in first["label"]
    notes = " ".join(document["notes"])
    assert "Left out sub-idle" in notes and "Left out empty.edf" in notes and "sub-6/run.fif (160 Hz)" in notes


def test_a_groups_map_is_the_geometric_mean_and_two_people_are_too_few(study):
    pair = [study / "sub-0", study / "sub-2"]

    def changes(*folders):
        result = run_map("sources", *folders, *MOVE, *SOURCES, "--permutations", 100, "--out", study / "map.csv")
        return result.stdout, np.loadtxt(study / "map.csv", delimiter=",", skiprows=1, usecols=5)

    text, both = changes(*pair)
    np.testing.assert_allclose((1 + both) ** 2, (1 + changes(pair[0])[1]) * (1 + changes(pair[1])[1]), rtol=1e-4)
    assert (
        text.startswith("No significant change in power.\nNone could be: 2 people are too few") and "Cohen" not in text
    )


def test_a_groups_bands_count_each_person_alike(study, tmp_path):
    assert "C3" in map_json("bands", study, *MOVE)["bands"]["alpha"]["amplitude_uv"]["active"]["down"]

    def relative_alpha(gain):
        trial_run(tmp_path / "sub-loud/run.fif", 9, drop=0.9, trials=2, gain=gain)
        document = map_json("bands", tmp_path / "sub-loud", study / "sub-2")
        return document["bands"]["alpha"]["relative_power"]["values"]

    np.testing.assert_allclose(relative_alpha(1), relative_alpha(4), rtol=1e-6)


def test_a_group_needs_two_people_and_takes_no_resting_file(study):
    run_map("bands", study, "--baseline-file", study / "rest.fif", expect=2)
    with pytest.raises(BciStreamError, match=r"Fewer than two people.* Left out sub-idle"):
        run_map("bands", study / "sub-0", study / "sub-idle", *MOVE)
    with pytest.raises(BciStreamError, match="already an input"):
        run_map("bands", study, "--out", study / "sub-0/run.fif")


def test_a_studys_recordings_are_read_as_they_were_recorded(tmp_path):
    for subject in ("a", "b"):
        path = run_path(tmp_path, subject, 1, "free", 1)
        path.parent.mkdir(parents=True)
        shutil.copy(SAMPLES / "release-1/free.xdf", path)
    group, one = map_json("bands", tmp_path), map_json("bands", path)
    assert [person["subject"] for person in group["people"]] == ["a", "b"]
    np.testing.assert_allclose(*(each["bands"]["alpha"]["amplitude_uv"]["values"] for each in (group, one)))
