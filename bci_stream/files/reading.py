"""The one way into an EEG file: find its format, open it, and apply what the user supplies."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Final

from bci_stream.errors import BciStreamError
from bci_stream.files.base import EegFile, ReadOptions
from bci_stream.files.bci2000.dat import SIGNATURES, DatFile
from bci_stream.files.readers.brainvision import open_brainvision
from bci_stream.files.readers.edf import open_edf
from bci_stream.files.readers.gdf import open_gdf
from bci_stream.files.readers.mne_raw import open_eeglab, open_fif, wrap_raw
from bci_stream.files.readers.other_formats import mff_folder, open_mff, open_other
from bci_stream.files.readers.text.delimited import open_delimited
from bci_stream.files.readers.xdf import open_xdf
from bci_stream.files.sampled import damaged
from bci_stream.storage.text import open_binary

logger = logging.getLogger(__name__)

_UNITS: Final = {"v": "V", "mv": "mV", "uv": "uV", "µv": "uV", "μv": "uV", "nv": "nV"}
_SIGNED_FORMATS: Final = {".edf": "EDF", ".bdf": "BDF", ".gdf": "GDF", ".xdf": "XDF", ".fif": "FIF"}
_HEADER_SUFFIXES: Final = {
    ".eeg": ".vhdr",
    ".vmrk": ".vhdr",
    ".dat": ".vhdr",
    ".seg": ".vhdr",
    ".fdt": ".set",
    ".info": ".easy",
}
_NOT_RECORDINGS: Final = {
    ".prm": "BCI2000 parameters, not samples. Turn them into a profile with `bci-stream bci2000 import`",
    ".toml": "settings, not samples. Give it with --profile",
    ".json": "metadata, not samples. Name the recording that it describes",
    ".md": "a document, not samples. Name a recording",
} | dict.fromkeys(
    (".loc", ".locs", ".elc", ".sfp", ".bvef", ".bvct", ".ced", ".elp", ".xyz"),
    "electrode positions, not samples. Give it with --labels, or with --set filter.electrodes=FILE",
)
_DEFAULTS: Final = ReadOptions()


def open_file(path: Path, options: ReadOptions = _DEFAULTS) -> EegFile:
    """Open an EEG file of any supported format. What had to be repaired or assumed is logged, and kept in `notes`."""
    if options.rate_hz is not None and not 1e-3 <= options.rate_hz <= 1e7:
        raise BciStreamError(f"Found a rate of {options.rate_hz:g} Hz, expected a positive one such as 250.")
    if options.unit is not None and options.unit.lower() not in _UNITS:
        raise BciStreamError(f"Found the unit {options.unit!r}, expected V, mV, uV or nV.")
    file = _open(Path(path), options)
    _apply(options, file)
    for note in file.notes:
        logger.warning("%s: %s", file.path.name, note)
    return file


def from_raw(raw: Any) -> EegFile:
    """An MNE Raw object as a file, with its annotations and trigger channels as markers."""
    return wrap_raw(raw, Path(next(filter(None, raw.filenames), "raw")), "MNE Raw")


def _open(path: Path, options: ReadOptions) -> EegFile:
    if folder := mff_folder(path):
        return open_mff(folder)
    with open_binary(path) as stream:
        start = stream.read(256)
    suffix = path.suffix.lower()
    if not start:
        raise BciStreamError(f"{path} is empty. Check that it was recorded and copied in full.")
    if start.startswith(b"XDF:"):
        from bci_stream.files.recording.reader import Recording, is_recording

        return Recording(path) if is_recording(path) else open_xdf(path, options)
    if path.name.lower().endswith((".xdfz", ".xdf.gz")):
        return open_xdf(path, options)
    if start.startswith(SIGNATURES):
        return DatFile(path, options.rate_hz)
    if start.startswith(b"\xffBIOSEMI") or re.match(rb"0 {7}.{160}(\d\d\D\d\d\D\d\d){2}", start, re.S):
        return open_edf(path)
    if re.match(rb"GDF \d\.\d", start):
        return open_gdf(path)
    if start.startswith(b"\0\0\0\x64\0\0\0\x1f") or path.name.lower().endswith(".fif.gz"):
        return open_fif(path)
    if suffix == ".set":
        return open_eeglab(path)
    if suffix == ".vhdr":
        return open_brainvision(path, options.encoding)
    if suffix == ".edf" and start.startswith(b"0 "):
        return open_edf(path)
    if file := open_other(path, start):
        return file
    if suffix in _SIGNED_FORMATS:
        raise damaged(path, _SIGNED_FORMATS[suffix], f"it begins with {start[:24]!r}, which is not that format's mark")
    if suffix in _HEADER_SUFFIXES:
        header = path.with_suffix(_HEADER_SUFFIXES[suffix])
        for candidate in (header, header.with_suffix(header.suffix.upper())):
            if candidate.is_file():
                return _open(candidate, options)
        if suffix != ".dat":
            raise BciStreamError(
                f"{path} is one part of a recording, and its main part {header.name} is missing. Name the "
                f"{header.suffix} file, with the other parts beside it."
            )
    if suffix in _NOT_RECORDINGS:
        raise BciStreamError(f"{path} holds {_NOT_RECORDINGS[suffix]}.")
    return open_delimited(path, options)


def _apply(options: ReadOptions, file: EegFile) -> None:
    info = file.info
    signals = [index for index, kind in enumerate(info.types) if kind.lower() in ("", "eeg")]
    if options.rate_hz is not None and options.rate_hz != info.rate_hz:
        file.notes += (f"It gives a rate of {info.rate_hz:g} Hz. Using {options.rate_hz:g} Hz, as asked.",)
        info = replace(info, rate_hz=float(options.rate_hz))
    if options.unit is not None:
        unit = _UNITS[options.unit.lower()]
        units = (unit if index in signals or old.lower() in _UNITS else old for index, old in enumerate(info.units))
        info = replace(info, units=tuple(units))
    if options.labels is not None:
        from bci_stream.electrodes.position_file import read_labels

        given = read_labels(options.labels) if isinstance(options.labels, Path) else tuple(options.labels)
        named_eeg = [index for index in signals if info.types[index]]
        choices: tuple[Sequence[int | None], ...] = (range(len(info.labels)), signals, named_eeg, file.column_channels)
        indices = next((choice for choice in choices if len(choice) == len(given) > 0), None)
        if indices is None:
            others = f", of which {len(signals)} may be EEG" if len(signals) < len(info.labels) else ""
            raise BciStreamError(
                f"Found {len(given)} labels, and {file.path} has {len(info.labels)} channels{others}. "
                "Give one label for each, in the file's order."
            )
        by_index = dict(zip(indices, given, strict=True))
        info = replace(info, labels=tuple(by_index.get(index, old) for index, old in enumerate(info.labels)))
    file.info = info
