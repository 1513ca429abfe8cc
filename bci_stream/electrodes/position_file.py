"""Files of electrode positions from digitizers and cap makers, and plain lists of labels."""

import json
import logging
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final, NamedTuple

import numpy as np

from bci_stream.electrodes.labels import canonical_label
from bci_stream.electrodes.position_tables import Entry, from_angles, read_table_entries
from bci_stream.errors import BciStreamError, listing
from bci_stream.limits import MAX_INPUT_CHANNELS
from bci_stream.messages import Floats
from bci_stream.storage.tables import is_number
from bci_stream.storage.text import read_text

_FIDUCIAL_NAMES: Final = (
    ("nas", "nasion", "fidnz", "na", "nz"),
    ("lpa", "fidt9", "left", "leftear", "lhj"),
    ("rpa", "fidt10", "right", "rightear", "rhj"),
)
_NOT_CHANNELS: Final = re.compile(r"gnd|ground|inion|ini|(headshape|hsp|hpi|extra)[\s_-]*\d*", re.I)
_METRES_PER: Final = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_LIST_HEADINGS: Final = ("name", "names", "label", "labels", "channel", "channels", "electrode", "electrodes")

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class ElectrodeFile:
    """`positions` are in the file's own frame and unit, and NaN where it gives none.

    An `ideal` file gives angles on a sphere and no measurement. Its positions are unit vectors: x right, y to the
    nose, z up. `fiducials` are the nasion and the left and right preauricular points.
    """

    labels: tuple[str, ...]
    positions: Floats
    fiducials: Floats | None
    ideal: bool


class _Contents(NamedTuple):
    entries: list[Entry]
    ideal: bool = False


def read_electrodes(path: Path) -> ElectrodeFile:
    entries, ideal = _READERS.get(path.suffix.lower(), _read_table)(path)
    if len(entries) > 16 * MAX_INPUT_CHANNELS:
        raise BciStreamError(
            f"{path} has {len(entries)} points, far more than any cap. Check that it is the right file."
        )
    found = [_find(entries, names) for names in _FIDUCIAL_NAMES]
    landmarks = [entry for entry in found if entry] if found[1] or found[2] else []  # Nz alone is an electrode
    channels = [e for e in entries if not any(e is mark for mark in landmarks) and not _NOT_CHANNELS.fullmatch(e.label)]
    if not channels:
        raise BciStreamError(f"{path} has no electrodes. Expected one line for each, with a label and a position.")
    fiducials = np.array([entry.position for entry in landmarks]) if len(landmarks) == 3 else _sidecar_fiducials(path)
    if landmarks and fiducials is None and not ideal:
        absent = [names[0].upper() for names, entry in zip(_FIDUCIAL_NAMES, found, strict=True) if entry is None]
        logger.warning("%s has no position for %s, so its other fiducials are not used.", path, listing(absent))
    positions = np.array([entry.position for entry in channels])
    if not ideal:
        positions[~positions.any(axis=1)] = np.nan  # how programs write a position that was not measured
    if np.nanmax(np.abs(positions), initial=0) > 1e9:
        raise BciStreamError(f"{path} has coordinates beyond 1e9. Expected metres, centimetres or millimetres.")
    return ElectrodeFile(tuple(entry.label for entry in channels), positions, fiducials, ideal)


def read_labels(path: Path) -> tuple[str, ...]:
    if path.suffix.lower() not in _READERS:
        text = read_text(path)
        lines = [line.strip() for line in text.split("\n") if not line.lstrip(' \t"').startswith(("#", "%", "//"))]
        lines = [line for line in lines if line.strip(' \t,;"') and not line.lower().startswith("sep=")]
        words = [re.split(r'[\s,;|"]+', line.lower()) for line in lines]
        lists_channels = bool(words) and {"name", "type"} <= set(words[0]) and "x" not in words[0]  # as in BIDS
        if lists_channels or not any(sum(map(is_number, line)) > 1 for line in words):
            return _plain_list(path, lines)
    return read_electrodes(path).labels


def _plain_list(path: Path, lines: Sequence[str]) -> tuple[str, ...]:
    """Labels one to a line (numbered or not, or the first column under a heading), or several to a line."""
    rows = [[cell for part in re.split(r"[\t,;|]", line) if (cell := part.strip(" \"'\xa0"))] for line in lines]
    rows = [row for row in rows if row]
    for index, row in enumerate(rows[:5]):
        headings = [cell.lower() for cell in row]
        column = next((headings.index(word) for word in _LIST_HEADINGS if word in headings), None)
        if column is not None and all(len(later) > column for later in rows[index + 1 :]):
            rows = [[later[column]] for later in rows[index + 1 :]]
            break
    else:
        rows = [[label for cell in row for label in _split_words(cell)] for row in rows]
        if all(len(row) == 2 and row[0] == str(number) for number, row in enumerate(rows, 1)):
            rows = [row[1:] for row in rows]
    labels = tuple(label for row in rows for label in row)
    if not labels:
        raise BciStreamError(f"{path} has no labels. Expected one for each channel, in order, such as Fp1, Fp2, C3.")
    prose = [label for label in labels if len(label.split()) > 2 and not canonical_label(label)]
    if prose:
        raise BciStreamError(f"{path} has {prose[0][:60]!r} where a label was expected. Start a remark's line with #.")
    return labels


def _split_words(cell: str) -> list[str]:
    """`C3 Cz C4` is three labels and `1 C3` a numbered one, but `EEG C3-REF` and `EOG left` are one each."""
    words = cell.split()
    if canonical_label(cell) or len(words) < 2:
        return [cell]
    if words[0].isdigit() and len(words) == 2:
        return words
    return words if 2 * sum(bool(canonical_label(word)) for word in words) > len(words) else [cell]


def _find(entries: Sequence[Entry], names: Sequence[str]) -> Entry | None:
    placed = [entry for entry in entries if not math.isnan(sum(entry.position))]
    return next((entry for name in names for entry in placed if entry.label.lower() == name), None)


def _read_table(path: Path) -> _Contents:
    return _Contents(*read_table_entries(path))


def _numbers(path: Path, texts: Sequence[str | None], count: int, place: str) -> tuple[float, ...]:
    try:
        numbers = tuple(float((text or "").replace(",", ".")) for text in texts)
    except ValueError:
        numbers = ()
    if len(numbers) != count or not all(map(math.isfinite, numbers)):
        found = listing(repr((text or "")[:20]) for text in texts)
        raise BciStreamError(f"{path}, {place}: found {found}; expected {count} numbers. Export the file again.")
    return numbers


def _read_asa(path: Path) -> _Contents:
    """An .elc file: a block of positions, each perhaps after "label :", and a block of labels."""
    positions, labels, inline, block = [], [], [], ""
    for number, raw in enumerate(read_text(path).split("\n"), 1):
        line = raw.strip()
        if not line or line.startswith("#"):
            continue
        if heading := re.match(r"(positions|labels|number\w+|unit\w+|headshape\w*|polygons)\b", line, re.I):
            block = heading[1].lower()
        elif block == "positions":
            label, _, numbers = line.rpartition(":")
            positions.append(_numbers(path, numbers.split(), 3, f"line {number}"))
            inline.append(label.strip())
        elif block == "labels":
            labels += line.split()
    labels = inline if all(inline) else labels
    if len(labels) != len(positions):
        raise BciStreamError(
            f"{path} has {len(positions)} positions and {len(labels)} labels; expected as many of each. It may be cut "
            "short: export it again."
        )
    return _Contents([Entry(*pair) for pair in zip(labels, positions, strict=True)])


def _xml_elements(path: Path, tag: str) -> list[Any]:
    from defusedxml import ElementTree

    try:
        return list(ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", read_text(path))).iter(tag))
    except (ElementTree.ParseError, ValueError) as error:
        raise BciStreamError(f"{path} is not the XML that BrainVision writes ({error}). Export it again.") from error


def _read_captrak(path: Path) -> _Contents:
    entries = []
    for element in _xml_elements(path, "CapTrakElectrode"):
        label = element.findtext("Name", "").strip()
        entries.append(
            Entry(label, _numbers(path, [element.findtext(axis) for axis in "XYZ"], 3, f"electrode {label}"))
        )
    return _Contents([entry for entry in entries if entry.label.upper() != "REF"])


def _read_bvef(path: Path) -> _Contents:
    """A radius of 1 marks an ideal position and 0 none. Channels have a number; the ground and reference do not."""
    rows = []
    for element in _xml_elements(path, "Electrode"):
        label = element.findtext("Name", "").strip()
        texts = [element.findtext(key) for key in ("Theta", "Phi", "Radius")] + [element.findtext("Number", "0")]
        theta, phi, radius, number = _numbers(path, texts, 4, f"electrode {label}")
        if number or label.upper() != "REF":
            rows.append(
                (number, radius, Entry(label, tuple(v * (radius or math.nan) for v in from_angles(theta, phi))))
            )
    rows.sort(key=lambda row: row[0])
    return _Contents([entry for _, _, entry in rows], all(radius <= 1 for _, radius, _ in rows))


def _read_fif(path: Path) -> _Contents:
    import mne

    try:
        try:
            points = mne.io.read_info(path, verbose="error").get_montage().get_positions()
        except ValueError:  # a digitization saved without a recording
            points = mne.channels.read_dig_fif(path, verbose="error").get_positions()
    except Exception as error:  # MNE has no single error for a file that it cannot read
        raise BciStreamError(
            f"No electrode positions could be read from {path} ({error}). Expected a FIF file with a montage."
        ) from error
    named = {**points["ch_pos"], **{key: points[key] for key in ("nasion", "lpa", "rpa") if points[key] is not None}}
    return _Contents([Entry(label, tuple(position)) for label, position in named.items()])


def _sidecar_fiducials(path: Path) -> Floats | None:
    """BIDS keeps the fiducials of X_electrodes.tsv in X_coordsystem.json."""
    sidecar = path.with_name(path.name.removesuffix("electrodes.tsv") + "coordsystem.json")
    if not path.name.endswith("electrodes.tsv") or not sidecar.is_file():
        return None
    try:
        document = json.loads(read_text(sidecar))
        for prefix in ("AnatomicalLandmark", "Fiducials"):
            entries = [Entry(k, tuple(map(float, v))) for k, v in document.get(f"{prefix}Coordinates", {}).items()]
            found = [entry.position for names in _FIDUCIAL_NAMES if (entry := _find(entries, names))]
            frames = {document.get(f"{key}CoordinateSystem") for key in (prefix, "EEG")} - {None}
            if len(found) == 3 and len(frames) <= 1:
                own, wanted = (_METRES_PER.get(document.get(f"{key}CoordinateUnits")) for key in (prefix, "EEG"))
                return np.asarray(np.reshape(found, (3, 3)) * (own / wanted if own and wanted else 1.0))
    except (ValueError, TypeError, AttributeError, RecursionError) as error:
        raise BciStreamError(
            f"{sidecar} is not a BIDS coordinate system ({error}). Expected NAS, LPA and RPA with three numbers each."
        ) from error
    return None


def _read_coordsystem(path: Path) -> _Contents:
    raise BciStreamError(
        f"{path} is JSON, which holds no electrodes. For BIDS, give the _electrodes.tsv file: the _coordsystem.json "
        "beside it is read too."
    )


_READERS: Final[dict[str, Callable[[Path], _Contents]]] = {
    ".elc": _read_asa,
    ".bvct": _read_captrak,
    ".bvef": _read_bvef,
    ".fif": _read_fif,
    ".json": _read_coordsystem,
}
