"""Writing results without harming an input, or an earlier result if the work fails."""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Final

from bci_stream.errors import BciStreamError
from bci_stream.storage.writable import check_writable

_EEG_SUFFIXES: Final = (".xdf", ".edf", ".bdf", ".gdf", ".vhdr", ".vmrk", ".eeg", ".dat", ".set", ".fdt", ".fif", ".gz")


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | str | None]) -> None:
    """Call it before the work, so that a wrong path costs no waiting. An input may be any text that was typed."""
    taken = list(filter(None, inputs))
    for path in filter(None, outputs):
        if any(_is_same(path, other) for other in taken):
            raise BciStreamError(f"{path} is already an input or an output of this command. Choose another name.")
        if path.is_dir():
            raise BciStreamError(f"{path} is a folder, expected a file's name. Add one, such as {path / 'result'}.")
        if path.suffix.lower() in _EEG_SUFFIXES and path.exists():
            raise BciStreamError(f"{path} looks like a recording, so it is not replaced. Choose another name.")
        if path.exists() and not os.access(path, os.W_OK):
            raise BciStreamError(f"Cannot write {path}: permission denied. Choose another place.")
        if not _is_written_directly(path):
            with _explained(path):
                path.parent.mkdir(parents=True, exist_ok=True)
                check_writable(path.parent)
        taken.append(path)


def check_unused(paths: Iterable[Path]) -> None:
    for path in paths:
        if path.exists() or path.is_symlink():
            raise BciStreamError(f"{path} exists, and is never replaced. Choose another name with --out, or remove it.")


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yields the place to write to, which takes the file's name once it is whole."""
    if _is_written_directly(path):
        yield path
        return
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    with _explained(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.touch()
    try:
        yield partial
        with _explained(path):
            _replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def draft_folder(path: Path) -> Iterator[Path]:
    """A passing folder beside `path`. On Windows, files made in one of tempfile's would keep its private rights."""
    folder = path.with_name(f".{uuid.uuid4().hex}.partial")
    with _explained(path):
        folder.mkdir(parents=True)
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def move_into(folder: Path, drafts: Sequence[Path]) -> list[Path]:
    check_unused(folder / draft.name for draft in drafts)
    folder.mkdir(parents=True, exist_ok=True)
    return [draft.rename(folder / draft.name) for draft in drafts]


def write_whole(path: Path, data: bytes) -> None:
    with whole_file(path) as place, _explained(path):
        place.write_bytes(data)


def _replace(finished: Path, path: Path) -> None:
    """Windows will not replace a file that a program such as Excel has open. The work must not be lost for that."""
    try:
        finished.replace(path)
    except PermissionError as error:
        names = (path.with_name(f"{path.stem}-{number}{path.suffix}") for number in count(2))
        kept = finished.rename(next(name for name in names if not os.path.lexists(name)))
        raise BciStreamError(
            f"Cannot replace {path}: another program may have it open. The result is kept as {kept.name}."
        ) from error


def _is_written_directly(path: Path) -> bool:
    """Replacing a device, a pipe or a link such as /dev/stdout would not reach what it stands for."""
    return path.exists() and (path.is_symlink() or not path.is_file())


def _is_same(path: Path, other: Path | str) -> bool:
    try:
        return path.samefile(other)
    except (OSError, ValueError):
        return os.path.realpath(path) == os.path.realpath(other)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise BciStreamError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error
