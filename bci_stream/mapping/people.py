"""Whose runs the files and folders of a command are."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Final

from bci_stream.errors import BciStreamError, listing
from bci_stream.files.study_folder import runs_in

_SUBJECT: Final = re.compile(r"sub-[^_]+")
_EEG_ENDINGS: Final = (".xdf", ".xdfz", ".xdf.gz", ".edf", ".bdf", ".gdf", ".vhdr", ".set", ".fif", ".fif.gz", ".dat")


def runs_by_person(paths: Sequence[Path]) -> dict[str, list[Path]]:
    """People are told apart by `sub-ID` in a file's name or above it. Without one, all runs are one person's."""
    files = [file for path in paths for file in (_runs_of_folder(path) if path.is_dir() else [path])]
    seen: set[Path] = set()
    people: dict[str, list[Path]] = {}
    for file in files:
        if file.resolve() in seen:
            raise BciStreamError(f"{file} is given twice, so its trials would count double. Give each run once.")
        seen.add(file.resolve())
        people.setdefault(_subject_of(file), []).append(file)
    if len(people.keys() - {""}) < 2:
        return {max(people): files}
    if "" in people:
        raise BciStreamError(
            f"The runs are of several people, and it is not clear whose {listing(map(str, people['']), 3)} is. Put "
            "each person's runs in a folder named sub-ID."
        )
    return people


def _subject_of(path: Path) -> str:
    """The nearest `sub-` folder's whole name, unless the file's own name says that it is someone else's."""
    whole = path.absolute()
    folders = [whole, *whole.parents] if path.is_dir() else whole.parents
    folder = next((folder.name for folder in folders if folder.name.startswith("sub-")), "")
    named = None if path.is_dir() else _SUBJECT.match(whole.stem)
    return named[0] if named and not folder.startswith(named[0]) else folder


def _runs_of_folder(folder: Path) -> list[Path]:
    subjects = sorted(path for path in folder.glob("sub-*") if path.is_dir())
    runs = [run for subject in subjects or [folder] for run in _runs_of_person(subject)]
    if not runs:
        raise BciStreamError(
            f"Found no EEG file in {folder}. Expected a study, with a folder named sub-ID for each person, or a "
            "folder of one person's runs. Text files must be named one by one."
        )
    return runs


def _runs_of_person(folder: Path) -> list[Path]:
    """A study's own recordings, without the exports that may lie beside them, or else any EEG files.

    Only a subject's folder is searched in depth: the folders inside any other may well be different people's.
    """
    if _subject_of(folder) and (recorded := runs_in(folder)):
        return [run.path for run in recorded]
    inside = folder.rglob("*") if _subject_of(folder) else folder.glob("*")
    return sorted(filter(_is_eeg, inside))


def _is_eeg(path: Path) -> bool:
    is_part = path.suffix.lower() == ".dat" and path.with_suffix(".vhdr").exists()
    return path.name.lower().endswith(_EEG_ENDINGS) and not path.name.startswith(".") and path.is_file() and not is_part
