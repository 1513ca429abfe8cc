import os
from pathlib import Path

import pytest

from bci_stream.errors import BciStreamError
from bci_stream.storage.saving import check_outputs, draft_folder, whole_file, write_whole


def test_an_input_is_protected_under_any_of_its_names(tmp_path):
    (tmp_path / "eeg.csv").touch()
    os.link(tmp_path / "eeg.csv", tmp_path / "link.csv")
    for outputs in (["link.csv"], ["new/../eeg.csv"], ["out.csv", "out.csv"]):
        with pytest.raises(BciStreamError, match="already an input or an output"):
            check_outputs([tmp_path / name for name in outputs], [None, "C3," * 2000, tmp_path / "eeg.csv"])


def test_interrupted_work_leaves_the_earlier_file_and_nothing_else(tmp_path):
    path = tmp_path / "out.csv"
    path.write_bytes(b"earlier")
    with pytest.raises(KeyboardInterrupt), whole_file(path) as place:
        place.write_bytes(b"half")
        raise KeyboardInterrupt
    assert [(file, file.read_bytes()) for file in tmp_path.iterdir()] == [(path, b"earlier")]


def test_a_result_is_kept_when_its_target_is_open_elsewhere(tmp_path, monkeypatch):
    def refuse(source, target):  # as Windows does
        raise PermissionError(13, "Access is denied")

    for name in ("out.csv", "out-2.csv"):
        (tmp_path / name).write_bytes(b"earlier")
    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(BciStreamError, match=r"kept as out-3\.csv"):
        write_whole(tmp_path / "out.csv", b"new")
    found = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert found == {"out.csv": b"earlier", "out-2.csv": b"earlier", "out-3.csv": b"new"}


def test_an_unwritable_folder_is_tried_once(tmp_path, monkeypatch):
    attempts = []

    def refuse(*arguments):  # as under an ACL, where tempfile takes the error for a clash of names, and retries
        attempts.append(arguments)
        raise PermissionError(13, "Access is denied")

    with monkeypatch.context() as patch, pytest.raises(BciStreamError, match="Access is denied"):
        patch.setattr(os, "open", refuse)
        check_outputs([tmp_path / "out.csv"], [])
    assert len(attempts) == 1


def test_a_draft_folder_has_the_rights_of_any_other(tmp_path):
    (tmp_path / "usual").mkdir()
    with draft_folder(tmp_path / "out.edf") as folder:
        assert folder.stat().st_mode == (tmp_path / "usual").stat().st_mode  # Windows turns 0o700 into a private ACL
    assert not folder.exists()
