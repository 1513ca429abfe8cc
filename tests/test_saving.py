import os

import pytest

from bci_stream.errors import BciStreamError
from bci_stream.storage.saving import check_outputs, whole_file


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
