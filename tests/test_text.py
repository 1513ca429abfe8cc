import codecs

import pytest

from bci_stream.errors import BciStreamError
from bci_stream.storage.text import read_text

TEXT = "unit = 'µV'\nname = 'Müller'\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_is_read_without_a_warning(tmp_path, caplog, encoding, newline):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_text(tmp_path / "a") == TEXT
    assert not caplog.records


def test_stray_marks_are_removed(tmp_path):
    (tmp_path / "a").write_bytes(2 * codecs.BOM_UTF8 + TEXT.encode() + b"\x1a")
    assert read_text(tmp_path / "a") == TEXT


def test_one_stray_byte_does_not_garble_the_rest(tmp_path, caplog):
    (tmp_path / "a").write_bytes(TEXT.encode() + b"# \xe9\n")
    assert read_text(tmp_path / "a") == TEXT + "# \ufffd\n"
    assert "stray bytes" in caplog.text


def test_a_code_page_is_never_guessed_silently(tmp_path, caplog):
    (tmp_path / "a").write_bytes(TEXT.encode("cp1252"))
    assert read_text(tmp_path / "a") == TEXT
    assert "Windows-1252" in caplog.text
    (tmp_path / "b").write_bytes("Покой".encode("cp1251"))
    assert read_text(tmp_path / "b", encoding="cp1251") == "Покой"


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (b"PK\x03\x04rest", {}, "workbook"),
        (b"\0\0\0\0\1\2\3\0", {}, "binary data"),
        (b"x" * 11, {"max_bytes": 10}, "limit of 10 bytes"),
        (b"x", {"encoding": "klingon"}, "No encoding is called"),
        (b"x", {"encoding": "hex"}, "No encoding is called"),
        (b"\xb5V", {"encoding": "utf-8"}, "not valid utf-8"),
    ],
)
def test_what_is_not_text_is_named(tmp_path, content, options, cause):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(BciStreamError, match=cause):
        read_text(tmp_path / "a", **options)


def test_a_folder_and_a_missing_file_are_named(tmp_path):
    with pytest.raises(BciStreamError, match="is a folder"):
        read_text(tmp_path)
    with pytest.raises(BciStreamError, match="Cannot read"):
        read_text(tmp_path / "absent")
