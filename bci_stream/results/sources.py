"""Which recordings a report is about, and whose session each one is."""

import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Final

from bci_stream.errors import BciStreamError, listing
from bci_stream.files.study_folder import SESSION_NAME, RunFile, run_file

_BETWEEN_RUNS: Final = "between"  # a session's folder for the EEG of its checks and breaks


@dataclass(frozen=True)
class Sources:
    """Files that are named as a study's runs, and loose ones. `left_out` says why any other was passed over."""

    runs: list[RunFile]
    loose: list[Path]
    sessions: list[Path]  # the folders that hold a session's record
    left_out: dict[Path, str]

    @property
    def paths(self) -> list[Path]:
        return [*(run.path for run in self.runs), *self.loose]


def natural_order(name: str) -> list[tuple[int, str]]:
    """S2 comes before S10."""
    return [(len(part.lstrip("0")) if part.isdecimal() else 0, part) for part in re.split(r"(\d+)", name)]


def session_of(folder: Path) -> tuple[str, int] | None:
    """The subject and session that a folder is named for."""
    match = re.fullmatch(r"sub-(.+)/ses-(\d{1,6})", "/".join(folder.absolute().parts[-2:]))
    return (unicodedata.normalize("NFC", match[1]), int(match[2])) if match else None


def subject_of(run: RunFile) -> str:
    return unicodedata.normalize("NFC", run.subject)  # a copy through macOS may spell an accent in two characters


def find_sources(given: Sequence[Path]) -> Sources:
    found: dict[str, Path] = {}  # a file counts once, however many ways lead to it
    left_out: dict[Path, str] = {}
    sessions: list[Path] = []
    for path in given:
        if not path.exists():
            raise BciStreamError(f"{path} does not exist. Give a study's folder, a subject's folder or recordings.")
        paths = sorted(_files_in(path, left_out)) if path.is_dir() else [path]
        if path.is_dir():
            sessions += [file.parent for file in paths if file.name == SESSION_NAME]
            paths = [file for file in paths if file.suffix.lower() == ".xdf"]
        if any(map(run_file, paths)):
            left_out |= {stray: "It is not named as a run of the study." for stray in paths if not run_file(stray)}
            paths = list(filter(run_file, paths))
        for file in paths:
            found.setdefault(os.path.realpath(file), file)
    if not found:
        raise BciStreamError(
            f"Found no recordings (*.xdf) in {listing(map(str, given))}. Give a study's folder, a subject's folder, "
            "or files that `bci-stream run` wrote."
        )
    places: dict[tuple[str, int, int], RunFile] = {}
    for run in sorted(filter(None, map(run_file, found.values())), key=lambda run: len(run.path.parts)):
        first = places.setdefault((subject_of(run), run.session, run.run), run)
        if first is not run:
            left_out[run.path] = f"It has the same subject, session and run as {first.path}, which is reported."
    runs = [places[place] for place in sorted(places, key=lambda place: (natural_order(place[0]), *place[1:]))]
    loose = [path for path in found.values() if not run_file(path)]
    return Sources(runs, loose, sessions, {path: why for path, why in left_out.items() if path not in loose})


def _files_in(folder: Path, left_out: dict[Path, str]) -> Iterator[Path]:
    """Links are followed, since a subject's folder may lie on another disk."""

    def note(error: OSError) -> None:
        left_out[Path(error.filename)] = f"The folder cannot be read: {error.strerror}."

    seen = set()
    for parent, folders, names in os.walk(folder, onerror=note, followlinks=True):
        if (real := os.path.realpath(parent)) in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        if _BETWEEN_RUNS in folders and Path(real).name.startswith("ses-"):
            folders.remove(_BETWEEN_RUNS)
        yield from (Path(parent, name) for name in names if not name.startswith("."))
