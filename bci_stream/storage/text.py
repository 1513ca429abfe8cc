"""Decoding of text files, however they were saved."""

import codecs
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, Final

from bci_stream.errors import BciStreamError
from bci_stream.limits import MAX_HEADER_BYTES

logger = logging.getLogger(__name__)

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS: Final = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_NOT_TEXT: Final = {
    b"PK\x03\x04": "a ZIP archive or a workbook (.xlsx, .ods, .npz). Unpack it, or save it as text",
    b"\xd0\xcf\x11\xe0": "an Excel or Word document. Save it as text",
    b"{\\rtf": "a rich-text document. Save it as plain text",
    b"\x1f\x8b": "a gzip archive. Unpack it first",
    b"\xfd7zXZ": "an xz archive. Unpack it first",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it first",
    b"MATLAB 5.0 MAT": "a MATLAB file. Save its values as text, or as an EEGLAB .set file",
    b"MATLAB 7.3 MAT": "a MATLAB file. Save its values as text, or as an EEGLAB .set file",
    b"\x93NUMPY": "a NumPy array. Save its values as text",
    b"version https://git-lfs": "a Git LFS pointer in place of the data. Fetch the data with `git lfs pull`",
}
_WINDOWS: Final = "cp1252"
_PROBE_BYTES: Final = 4096
_STRAY_ZEROS: Final = re.compile(r"(?<![\d\0])\0(?![\d\0])|\0+\Z")  # others may stand where digits were
_INVISIBLE: Final = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))  # stray marks, zero-width spaces, DOS's end of file


def open_binary(path: Path) -> BinaryIO:
    if path.exists() and not path.is_file():  # a pipe or a device could block for ever
        raise BciStreamError(f"{path} is {'a folder' if path.is_dir() else 'not an ordinary file'}. Name a file.")
    try:
        return path.open("rb")
    except OSError as error:
        raise BciStreamError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def read_text(path: Path, max_bytes: int = MAX_HEADER_BYTES, encoding: str | None = None) -> str:
    """The whole of a small text file, with any byte-order mark removed and line ends as newlines."""
    with open_binary(path) as file:
        too_large = file.seek(0, 2) > max_bytes
    if too_large:
        raise BciStreamError(f"{path} is larger than the limit of {max_bytes} bytes. Check that it is the right file.")
    return "".join(read_lines(path, encoding))


def read_lines(path: Path, encoding: str | None = None) -> Iterator[str]:
    """The lines of a text file of any size, with their newlines. A byte-order mark outranks `encoding`."""
    with open_binary(path) as file:
        chosen = _marked_encoding(file.read(_PROBE_BYTES), path, encoding)
        chosen, errors = (chosen, "strict") if chosen else _unmarked_encoding(file, path)
    try:
        with path.open(encoding=chosen, errors=errors) as text:
            while line := text.readline(MAX_HEADER_BYTES):
                if len(line) >= MAX_HEADER_BYTES:
                    raise BciStreamError(
                        f"{path} has a line past the limit of {MAX_HEADER_BYTES} characters. "
                        "Check that it is the right file."
                    )
                line = _STRAY_ZEROS.sub("", line) if "\0" in line else line
                yield line if line.isascii() and "\x1a" not in line else line.translate(_INVISIBLE)
    except UnicodeError as error:
        raise BciStreamError(
            f"{path} is not valid {chosen} text: it is damaged, or in another code page. Save it as UTF-8."
        ) from error


def _marked_encoding(start: bytes, path: Path, given: str | None) -> str | None:
    for signature, description in _NOT_TEXT.items():
        if start.startswith(signature):
            raise BciStreamError(f"{path} is {description}.")
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if given is not None:
        try:
            "a".encode(given)
        except (LookupError, ValueError) as error:
            raise BciStreamError(f"No encoding is called {given!r}. Use a name such as utf-8 or cp1252.") from error
        return given
    written = start.rstrip(b"\0")  # a crash can leave zeros at the end
    is_text = written.count(0) < 0.02 * len(written) and not re.search(rb"[\x01-\x08\x0e-\x19]", written)
    return _wide_encoding(start, path) if b"\0" in start and not is_text else None


def _unmarked_encoding(file: BinaryIO, path: Path) -> tuple[str, str]:
    """The encoding, and how to treat bytes that it lacks. Anything but clean UTF-8 is a guess, and is warned of."""
    file.seek(0)
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        while piece := file.read(2**20):
            decoder.decode(piece)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        line_start = error.object.rfind(b"\n", 0, error.start) + 1
        example = error.object[max(line_start, error.start - 12) : error.start + 12].splitlines()[0]
        valid = error.object.decode("utf-8", "ignore")
        stray_bytes = len(error.object) - len(valid.encode())
        is_mostly_utf8 = len(valid) - len(valid.encode("ascii", "ignore")) >= stray_bytes
        encoding, name = ("utf-8", "UTF-8 with stray bytes") if is_mostly_utf8 else (_WINDOWS, "Windows-1252")
        logger.warning(
            "%s is not valid UTF-8, and is read as %s. If %r looks wrong, save the file as UTF-8.",
            path.name, name, example.decode(encoding, "replace"),
        )  # fmt: skip
        return encoding, "replace"
    return "utf-8", "strict"


def _wide_encoding(start: bytes, path: Path) -> str:
    """Without a mark, UTF-16 shows in the zero that accompanies each Latin letter."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros > 0.35 * len(start) and others < 0.02 * len(start):
            return encoding
    raise BciStreamError(f"{path} holds binary data where text was expected. Check that it is the right file.")
