"""BIDS says only what is true, and takes a whole study."""

import csv
import json
import shutil
import unicodedata

import mne_bids
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_stream.errors import BciStreamError
from bci_stream.files.export.bids import LABEL, original_id, subject_labels
from bci_stream.files.study_folder import run_path
from tests.files.makers import invoke, noise, read, write_brainvision
from tests.support import SAMPLES

RECORDING = SAMPLES / "release-1/left-right.xdf"


def table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def add_run(study, subject, session=1, run=1):
    path = run_path(study, subject, session, "left-right", run)
    path.parent.mkdir(parents=True, exist_ok=True)
    return shutil.copy(RECORDING, path)


@pytest.mark.parametrize("has_break", [False, True])
def test_nothing_is_made_up(tmp_path, has_break):
    markers = ["Stimulus,S 21,11,1,0", "Comment,769,21,1,0", "Comment,=left,31,20,0"]
    source = write_brainvision(tmp_path / "a.vhdr", noise(), markers=markers + ["New Segment,,101,1,0"] * has_break)
    invoke("export", source, "--format", "bids", "--out", tmp_path / "set")
    folder = tmp_path / "set/sub-01/eeg"
    sidecar = json.loads((folder / "sub-01_task-bci_eeg.json").read_text(encoding="utf-8"))
    assert "Manufacturer" not in sidecar
    assert sidecar["RecordingType"] == ("discontinuous" if has_break else "continuous")
    rows = table(folder / "sub-01_task-bci_events.tsv")[:3]
    assert [(row["trial_type"], row["value"]) for row in rows] == [
        ("Stimulus/S 21", "21"), ("769", "769"), ("'=left", "n/a"),
    ]  # fmt: skip
    place = mne_bids.BIDSPath("01", task="bci", root=tmp_path / "set", datatype="eeg")
    raw = mne_bids.read_raw_bids(place, verbose="error")
    np.testing.assert_allclose(raw.annotations.onset[:3], [0.05, 0.1, 0.15])


def test_a_study_in_one_command(tmp_path, caplog):
    study, root = tmp_path / "study", tmp_path / "set"
    subjects = ["01", "Müller", "Muller", "田中", "p-1"]
    for subject in subjects:
        add_run(study, subject)
    damaged = add_run(study, "01", session=2)
    damaged.write_bytes(damaged.read_bytes()[:200])
    assert len(invoke("export", study, "--out", root).stdout.splitlines()) == 5
    assert f"Left out {damaged.name}" in caplog.text
    labels = {row["original_id"]: row["participant_id"][4:] for row in table(root / "participants.tsv")}
    assert sorted(labels) == sorted(subjects) and (labels["01"], labels["Muller"]) == ("01", "Muller")
    assert sorted(labels.values()) == mne_bids.get_entity_vals(root, "subject")
    source, samples, _ = read(RECORDING)
    place = mne_bids.BIDSPath(labels["田中"], "01", "leftright", run="01", root=root, datatype="eeg")
    raw = mne_bids.read_raw_bids(place, verbose="error")
    np.testing.assert_allclose(raw.get_data(units="uV").T, samples * source.profile.input.unit, rtol=1e-6)
    assert list(raw.annotations.description) == [marker.label for marker in source.markers]

    add_run(study, unicodedata.normalize("NFD", "Müller"), session=2)  # as macOS spells it
    (added,) = invoke("export", study, "--out", root).stdout.splitlines()
    assert f"sub-{labels['Müller']}_ses-02" in added and len(table(root / "participants.tsv")) == 5


def test_what_is_no_study_or_does_not_suit_one(tmp_path):
    with pytest.raises(BciStreamError, match="no recordings of a study"):
        invoke("export", tmp_path, "--out", tmp_path / "set")
    add_run(tmp_path, "01").write_bytes(b"")
    with pytest.raises(BciStreamError, match="None of the 1 recordings"):
        invoke("export", tmp_path, "--out", tmp_path / "set")
    for wrong in (["--format", "edf"], ["--out", tmp_path / "a.edf"], ["--subject", "07"]):
        invoke("export", tmp_path, *wrong, expect=2)


@given(st.lists(st.text("aAäß1-é田 ", min_size=1, max_size=3), max_size=30))
def test_any_ids_get_distinct_labels(tmp_path_factory, subjects):
    labels = subject_labels(tmp_path_factory.getbasetemp(), subjects)
    assert all(map(LABEL.fullmatch, labels.values()))
    assert len({label.lower() for label in labels.values()}) == len(set(map(original_id, subjects)))
