"""Adding recordings to a BIDS dataset. What is not known, such as the amplifier's maker, is left out or `n/a`."""

import hashlib
import json
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final

from bci_stream.errors import BciStreamError
from bci_stream.files.export.content import Content, one_line
from bci_stream.files.export.formats import write_brainvision
from bci_stream.files.sampled import GAP_LABEL, TRIGGER
from bci_stream.storage.saving import draft_folder, move_into, write_whole
from bci_stream.storage.tables import csv_cell, is_number, unguarded
from bci_stream.storage.text import read_text
from bci_stream.version import VERSION

LABEL: Final = re.compile(r"[A-Za-z0-9]+")
_UNKNOWN: Final = "n/a"
_ORIGINAL: Final = "original_id"
_CODE: Final = re.compile(r"(?:Stimulus/S *|Response/R *|[^=]+=)?(\d{1,15})")
_COUNTS: Final = {"EEG": "EEG", "EOG": "EOG", "ECG": "ECG", "EMG": "EMG", "MISC": "MISC", "TRIG": "Trigger"}
_EVENT_COLUMNS: Final = {
    "trial_type": {"Description": f"The event's label in the source. '{GAP_LABEL}' is a break in the signal."},
    "value": {"Description": "The trigger code, where the source has one."},
    "sample": {"Description": "The event's first sample, counted from 0."},
}

Rows = list[dict[str, str]]


@dataclass(frozen=True)
class Place:
    """Where a recording goes. The subject and session are BIDS labels, and the task may be any text."""

    root: Path
    subject: str
    task: str
    session: str | None = None
    run: str | None = None

    @property
    def _sitting(self) -> list[str]:
        return [f"sub-{self.subject}", *([f"ses-{self.session}"] if self.session else [])]

    @property
    def scans(self) -> Path:
        return self.root.joinpath(*self._sitting, "_".join([*self._sitting, "scans.tsv"]))

    def file(self, ending: str) -> Path:
        task = _plain(self.task) or _digest(self.task)[:8]
        parts = [*self._sitting, f"task-{task}", *([f"run-{self.run}"] if self.run else []), ending]
        return self.root.joinpath(*self._sitting, "eeg", "_".join(parts))

    def recordings(self) -> list[Path]:
        """Those that are here already, in any format, and however the run's number is padded."""
        name = re.sub(r"_run-0*", "_run-0*", self.file("eeg").name)
        return sorted(path for path in self.file("eeg").parent.glob("*_eeg.*") if re.fullmatch(name, path.stem))


def check_dataset(root: Path) -> None:
    if root.is_file() or (root.exists() and any(root.iterdir()) and not (root / "dataset_description.json").is_file()):
        raise BciStreamError(f"{root} holds other files and is not a BIDS dataset. Choose a new folder with --out.")


def subject_labels(root: Path, subjects: Iterable[str]) -> dict[str, str]:
    """A label for each ID: itself if BIDS allows, the one that it got before, or its Latin letters and a digest.

    No two differ by letter case alone, which some file systems ignore.
    """
    given = {}
    for row in _read_table(root / "participants.tsv"):
        label = row.get("participant_id", "").removeprefix("sub-")
        given[label if row.get(_ORIGINAL, _UNKNOWN) == _UNKNOWN else row[_ORIGINAL]] = label
    labels = {}
    for subject in sorted(set(subjects), key=lambda subject: (not LABEL.fullmatch(subject), subject)):
        original = original_id(subject)
        choices = [original] if LABEL.fullmatch(original) else []
        choices += [f"{_plain(original)}x{_digest(original)[:length]}" for length in (8, 16, 64)]
        taken = {label.lower() for label in given.values()}
        if original not in given:
            given[original] = next(choice for choice in choices if choice.lower() not in taken)
        labels[subject] = given[original]
    return labels


def original_id(subject: str) -> str:
    """As participants.tsv keeps it. macOS spells accents in file names differently from other systems."""
    return one_line(unicodedata.normalize("NFC", subject))


def holds(place: Place, content: Content) -> bool:
    """Whether an export of this size is there already."""
    samples = place.file("eeg.eeg")
    return samples.is_file() and samples.stat().st_size == 4 * content.sample_count * len(content.info.labels)


def write_bids(content: Content, place: Place, original: str | None = None) -> Path:
    """Add the recording to the dataset, which is made if need be. Return its header file."""
    check_dataset(place.root)
    if "eeg" not in content.types:
        raise BciStreamError(f"No channel of {content.info.name} is EEG in a known unit. Give the unit with --unit.")
    if taken := place.recordings():
        raise BciStreamError(
            f"{taken[0]} exists, and is never replaced. Give another --subject, --session, --task or --run."
        )
    _describe_dataset(place.root)
    header = place.file("eeg.vhdr")
    types = ["TRIG" if kind == TRIGGER else kind.upper() for kind in content.types]
    channels = [
        {"name": label, "type": kind, "units": unit}
        for label, kind, unit in zip(content.info.labels, types, content.info.units, strict=True)
    ]
    with draft_folder(place.root / header.name) as folder:
        write_brainvision(content, folder / header.name)
        _write_json(folder / place.file("eeg.json").name, _sidecar(content, place.task, types))
        _write_table(folder / place.file("channels.tsv").name, channels, guarded=False)  # names must match the header
        if events := _events(content):
            _write_table(folder / place.file("events.tsv").name, events)
            described = {name: text for name, text in _EVENT_COLUMNS.items() if name in events[0]}
            _write_json(folder / place.file("events.json").name, described)
        participant = {"participant_id": f"sub-{place.subject}"} | ({_ORIGINAL: original} if original else {})
        _add_row(place.root / "participants.tsv", participant)
        move_into(header.parent, sorted(folder.iterdir()))
    _add_row(place.scans, {"filename": f"eeg/{header.name}", "acq_time": _UNKNOWN})
    if original and not (place.root / "participants.json").exists():
        _write_json(place.root / "participants.json", {_ORIGINAL: {"Description": "The subject's ID in the study."}})
    return header


def _describe_dataset(root: Path) -> None:
    if not (root / "dataset_description.json").exists():
        description = {"Name": root.resolve().name, "BIDSVersion": "1.10.0", "DatasetType": "raw"}
        generator = {"GeneratedBy": [{"Name": "bci-stream", "Version": VERSION}]}
        _write_json(root / "dataset_description.json", description | generator)
        readme = (
            "EEG exported by bci-stream, unfiltered. Before sharing it, describe the study here, add its authors to\n"
            "dataset_description.json, and add the amplifier, reference and mains frequency to the _eeg.json files.\n"
        )
        write_whole(root / "README", readme.encode())


def _sidecar(content: Content, task: str, types: Sequence[str]) -> dict[str, Any]:
    has_breaks = any(marker.label == GAP_LABEL for marker in content.markers)
    return {
        "TaskName": task,
        "SamplingFrequency": content.info.rate_hz,
        "RecordingDuration": (content.sample_count - 1) / content.info.rate_hz,
        "RecordingType": "discontinuous" if has_breaks else "continuous",
        **dict.fromkeys(("EEGReference", "PowerLineFrequency", "SoftwareFilters"), _UNKNOWN),
        **{f"{name}ChannelCount": types.count(kind) for kind, name in _COUNTS.items()},
    }


def _events(content: Content) -> Rows:
    rate_hz = content.info.rate_hz
    codes = [_CODE.fullmatch(marker.label) for marker in content.markers]
    has_codes = any(codes)
    return [
        {"onset": repr(marker.sample / rate_hz), "duration": repr(marker.length / rate_hz), "trial_type": marker.label}
        | ({"value": str(int(code[1])) if code else _UNKNOWN} if has_codes else {})
        | {"sample": str(marker.sample)}
        for marker, code in zip(content.markers, codes, strict=True)
    ]


def _plain(text: str) -> str:
    return "".join(LABEL.findall(unicodedata.normalize("NFKD", text)))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()


def _write_json(path: Path, document: Mapping[str, Any]) -> None:
    write_whole(path, (json.dumps(document, indent=2, ensure_ascii=False) + "\n").encode(errors="replace"))


def _read_table(path: Path) -> Rows:
    lines = [line.split("\t") for line in read_text(path).split("\n") if line.strip()] if path.exists() else []
    return [dict(zip(lines[0], map(unguarded, cells), strict=False)) for cells in lines[1:]]


def _add_row(path: Path, new: dict[str, str]) -> None:
    """Unless its first cell is there already. Columns that people added are kept."""
    rows, key = _read_table(path), next(iter(new))
    if all(row.get(key) != new[key] for row in rows):
        _write_table(path, [*rows, new])


def _write_table(path: Path, rows: Rows, guarded: bool = True) -> None:
    def cell(text: str) -> str:
        return (csv_cell(text) if guarded and not is_number(text) else text) or _UNKNOWN

    columns = list(dict.fromkeys(name for row in rows for name in row))
    lines = [columns, *([cell(row.get(name, "")) for name in columns] for row in rows)]
    write_whole(path, "".join("\t".join(line) + "\n" for line in lines).encode())
