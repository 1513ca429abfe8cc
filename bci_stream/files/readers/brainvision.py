"""BrainVision triples. MNE reads the samples, from a plain copy of the header that names the right data file."""

import math
import re
import tempfile
from pathlib import Path, PureWindowsPath
from typing import Final

from bci_stream.errors import BciStreamError
from bci_stream.files.base import Marker
from bci_stream.files.readers.mne_raw import MneFile, mne_reading
from bci_stream.files.sampled import GAP_LABEL, check_channel_count, check_rate, damaged, type_from_label
from bci_stream.messages import SourceInfo
from bci_stream.storage.text import open_binary, read_text

_NAME: Final = "BrainVision"
_VALUE_BYTES: Final = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}
_DATA_SUFFIXES: Final = (".eeg", ".dat", ".seg")


def open_brainvision(path: Path, encoding: str | None = None) -> MneFile:
    entries = _read_entries(path, encoding)
    count = int(_number(path, entries.get("numberofchannels", ""), "NumberOfChannels"))
    check_channel_count(path, count)
    interval_us = _number(path, entries.get("samplinginterval", ""), "SamplingInterval")
    rate_hz = _tidy_rate(1e6 / interval_us if interval_us else 0.0)
    check_rate(path, rate_hz)
    channels = [_channel(path, entries, number) for number in range(1, count + 1)]
    labels, resolutions, units = zip(*channels, strict=True)
    notes: list[str] = []
    data_path = _companion(path, entries.get("datafile", ""), _DATA_SUFFIXES, notes)
    if data_path is None:
        raise BciStreamError(
            f"{path} keeps its samples in {entries.get('datafile')!r}, which is missing, and so is "
            f"{path.stem}.eeg. Put the .vhdr, .vmrk and .eeg files in one folder."
        )
    layout = _layout(path, entries, data_path.stat().st_size, count, notes)
    info = SourceInfo(path.name, rate_hz, labels, units, tuple(map(type_from_label, labels)))
    with mne_reading(path, _NAME) as mne, tempfile.TemporaryDirectory() as folder:
        plain = Path(folder) / "plain.vhdr"
        lines = ["Brain Vision Data Exchange Header File Version 1.0", "[Common Infos]", "SamplingInterval=1000"]
        lines += [f"NumberOfChannels={count}", *layout, "[Channel Infos]"]
        lines += [f"Ch{number}={number},,{resolution!r},V" for number, resolution in enumerate(resolutions, 1)]
        plain.write_text("\n".join(lines) + "\n", encoding="utf-8")
        raw = mne.io.read_raw_brainvision(plain, overrides={"data_fname": data_path.resolve(), "marker_fname": False})
        file = MneFile(path, _NAME, info, raw, [1.0] * count)

    marker_path = _companion(path, entries.get("markerfile", ""), (".vmrk",), notes)
    if marker_path is None and entries.get("markerfile"):
        notes.append(f"Its marker file {entries['markerfile']!r} is missing, so it has no events.")
    file.notes = tuple(notes)
    file.add_events(_read_markers(marker_path, encoding) if marker_path else [])
    return file


def _read_entries(path: Path, encoding: str | None) -> dict[str, str]:
    """Values by lower-case key. Only `[Coordinates]` and the free text of `[Comment]` repeat keys."""
    with open_binary(path) as stream:
        start = stream.read(4096)
    if (
        encoding is None
        and not re.search(rb"(?im)^Codepage=UTF-?8", start)
        and b"\xb5V" in start.replace(b"\xc2\xb5", b"")
    ):
        encoding = "cp1252"  # what the format prescribes when it does not say UTF-8
    entries, skipping = {}, False
    for line in map(str.strip, read_text(path, encoding=encoding).split("\n")):
        if line.startswith("["):
            if line.lower() == "[comment]":
                break
            skipping = not re.fullmatch(r"\[(common|binary|ascii|channel|marker) infos\]", line, re.I)
        elif "=" in line and not line.startswith(";") and not skipping:
            key, _, value = line.partition("=")
            entries[key.strip().lower()] = value.strip()
    return entries


def _number(path: Path, text: str, name: str) -> float:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise damaged(path, _NAME, f"it has {text[:40]!r} for {name}, where a number belongs")
    return value


def _tidy_rate(rate_hz: float) -> float:
    """The header gives a rounded interval, which would turn 300 Hz into 300.0003."""
    return (
        float(round(rate_hz)) if math.isfinite(rate_hz) and abs(rate_hz - round(rate_hz)) < 2e-6 * rate_hz else rate_hz
    )


def _channel(path: Path, entries: dict[str, str], number: int) -> tuple[str, float, str]:
    if f"ch{number}" not in entries:
        raise damaged(path, _NAME, f"it has no line Ch{number}= for channel {number}")
    label, _, resolution, unit = [*(field.strip() for field in entries[f"ch{number}"].split(",")), "", "", ""][:4]
    if unit.isdigit():
        raise damaged(path, _NAME, f"the resolution of Ch{number} has a decimal comma, where a point belongs")
    scale = _number(path, resolution or "1", f"the resolution of Ch{number}")
    return label.replace(r"\1", ","), scale, "" if unit == "n/a" else unit.replace("Âµ", "µ") or "µV"


def _layout(path: Path, entries: dict[str, str], data_bytes: int, count: int, notes: list[str]) -> list[str]:
    """The lines of the header that say how the samples are stored."""
    for key, supported in (
        ("DataType", ("TIMEDOMAIN",)),
        ("DataFormat", ("BINARY", "ASCII")),
        ("DataOrientation", ("MULTIPLEXED", "VECTORIZED")),
        ("BinaryFormat", tuple(_VALUE_BYTES)),
        ("UseBigEndianOrder", ("NO",)),
        ("DataOffset", ("0",)),
    ):
        if (value := entries.setdefault(key.lower(), supported[0]).upper()) not in supported:
            raise BciStreamError(
                f"{path} has {key}={value[:40]}, expected {' or '.join(supported)}. Export it again with that setting."
            )
    orientation, binary = entries["dataorientation"].upper(), entries["binaryformat"].upper()
    lines = [f"DataOrientation={orientation}", "DataFile=unused", f"DataFormat={entries['dataformat'].upper()}"]
    if entries["dataformat"].upper() == "ASCII":
        skipped = int(_number(path, entries.get("skiplines", "0"), "SkipLines"))
        if entries.get("skipcolumns", "0") != "0" or orientation != "MULTIPLEXED" or skipped > 1000:
            raise BciStreamError(f"{path} has its samples as text with names in the rows. Export them as binary.")
        return [*lines, "[ASCII Infos]", f"DecimalSymbol={entries.get('decimalsymbol', '.')}", f"SkipLines={skipped}"]
    held, spare = divmod(data_bytes, count * _VALUE_BYTES[binary])
    claimed = int(_number(path, entries.get("datapoints", str(held)), "DataPoints"))
    if orientation == "VECTORIZED" and (spare or claimed != held):
        raise damaged(path, _NAME, "its data file, stored channel after channel, is not of the size the header gives")
    if held < 1:
        raise damaged(path, _NAME, "its data file holds no samples")
    if held < claimed:
        notes.append(f"It was cut short: it holds {held} of the {claimed} samples that its header promises.")
    elif spare:
        notes.append("Its data file ends in part of a sample: it was cut short, or belongs to another header.")
    return [*lines, "[Binary Infos]", f"BinaryFormat={binary}"]


def _companion(header: Path, named: str, suffixes: tuple[str, ...], notes: list[str]) -> Path | None:
    """The file that the header names, or the one of the header's own stem if the triple was renamed.

    The stem comes first: a renamed copy may lie beside another recording that has taken the old name.
    """
    name = PureWindowsPath(named.replace("$b", header.stem)).name
    beside = {entry.name: entry for entry in header.parent.iterdir() if entry.is_file()}
    beside = {key.lower(): entry for key, entry in beside.items()} | beside
    own_names = [header.stem + suffix for suffix in (PureWindowsPath(name).suffix, *suffixes) if suffix]
    for candidate in (*own_names[: 1 if name else None], name, *own_names):
        if found := beside.get(candidate) or beside.get(candidate.lower()):
            if found.name.lower() != name.lower() and name:
                notes.append(f"Its header names {name!r}, as if the files had been renamed. Using {found.name!r}.")
            return found
    return None


def _read_markers(path: Path, encoding: str | None) -> list[Marker]:
    """Labels are type and description, as MNE gives them. A comment is its text alone."""
    markers = []
    for key, value in _read_entries(path, encoding).items():
        if not re.fullmatch(r"mk\d+", key):
            continue
        kind, text, place, length = [*(field.replace(r"\1", ",") for field in value.split(",")), "", "", ""][:4]
        label = GAP_LABEL if kind == "New Segment" else text if kind == "Comment" else f"{kind}/{text}"
        sample = int(_number(path, place, f"the position of {key.capitalize()}"))
        size = int(_number(path, length or "0", f"the length of {key.capitalize()}"))
        markers.append(Marker(max(sample - 1, 0), label, size if size > 1 else 0))  # a size of 1 is a point in time
    return markers
