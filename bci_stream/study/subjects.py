"""A subject's ID, and the lock that keeps a second program out of the subject's folder."""

import errno
import logging
import sys
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, Final

from bci_stream.errors import BciStreamError

logger = logging.getLogger(__name__)

_LONGEST_BYTES: Final = 96  # a file's name has 255 in all


def _is_allowed(char: str) -> bool:
    """Letters and digits of any script, with the marks that many scripts need."""
    return unicodedata.category(char)[0] in "LNM"


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", name).casefold())


def subject_in(study: Path, typed: str, confirm: Callable[[str], bool] | None = None) -> str:
    """The ID as the study spells it. `confirm` asks the operator a question, if there is one to ask."""
    visible = "".join(char for char in typed if unicodedata.category(char) != "Cf")
    subject = unicodedata.normalize("NFC", visible).strip().removeprefix("sub-")
    if not subject or not all(map(_is_allowed, subject)):
        raise BciStreamError(
            f"Found the subject ID {typed!r:.60}, expected only letters and digits, of any script, as BIDS names "
            f"allow nothing else. Use one such as {''.join(filter(_is_allowed, subject))[:24] or 'S01'}."
        )
    if len(subject.encode()) > _LONGEST_BYTES:
        raise BciStreamError(f"The subject ID has {len(subject)} characters, too many for a file's name. Shorten it.")
    known = sorted(path.name.removeprefix("sub-") for path in study.glob("sub-*") if path.is_dir())
    for other in known:
        if unicodedata.normalize("NFC", other) == subject:  # a copy from macOS may have its accents apart
            return other
    for other in known:
        if _folded(other) == _folded(subject):
            doubt = f"The study has a subject {other}, and {subject} differs from it only by letter case or form."
            if confirm and confirm(f"{doubt} Is this {other}?"):
                return other
            raise BciStreamError(
                f"{doubt} Did you mean --subject {other}? Another person needs an ID that differs by more, as "
                "Windows and macOS would put the two in one folder."
            )
    return subject


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system releases the lock when its process ends in any way, so a crash leaves nothing to clear."""
    with (folder / ".lock").open("ab") as file:
        try:
            _lock(file)
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN, errno.EDEADLK):
                raise BciStreamError(
                    f"Another bci-stream is running a session in {folder}. Use its console, or end it first."
                ) from error
            logger.warning("This drive cannot lock %s. Make sure that no other program runs this subject.", folder)
        yield


def _lock(file: BinaryIO) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
