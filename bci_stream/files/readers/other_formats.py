"""The further EEG formats that MNE reads, each known by its suffix and, where that is shared, by more."""

import importlib.util
import struct
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final

from bci_stream.errors import BciStreamError
from bci_stream.files.readers.mne_raw import MneFile, mne_reading, wrap_raw
from bci_stream.files.readers.neuroscan import open_neuroscan
from bci_stream.files.sampled import check_channel_count, damaged


@dataclass(frozen=True)
class _Format:
    name: str
    reader: str  # in mne.io
    library: str = ""  # that MNE needs for it
    arguments: Mapping[str, object] = field(default_factory=dict)
    annotates_triggers: bool = False  # so its trigger channels would give each event twice
    least_block: int = 1  # MNE misreads a span that starts inside one of the format's blocks


_ANT: Final = _Format("ANT CNT", "read_raw_ant", "antio", {"eog": "(?i).*EOG.*"})
_MFF: Final = _Format("EGI MFF", "read_raw_egi", "mffpy", annotates_triggers=True)
_EGI: Final = _Format("EGI simple binary", "read_raw_egi", annotates_triggers=True)
_CURRY: Final = _Format("Curry", "read_raw_curry", "curryreader")
_NIHON: Final = _Format("Nihon Kohden", "read_raw_nihon")
_PERSYST: Final = _Format("Persyst", "read_raw_persyst")
_NICOLET: Final = _Format("Nicolet", "read_raw_nicolet", arguments={"ch_type": "eeg"})
_BY_SUFFIX: Final = {
    ".nedf": _Format("Neuroelectrics NEDF", "read_raw_nedf", least_block=5),
    ".nxe": _Format("eXimia", "read_raw_eximia"),
    ".ahdr": _Format("BrainVision", "read_raw_brainvision"),
    ".lay": _PERSYST,
    **dict.fromkeys((".cdt", ".dap", ".rs3", ".dpa", ".dpo", ".cef", ".ceo"), _CURRY),
    **dict.fromkeys((f".ns{number}" for number in range(1, 7)), _Format("Blackrock NSx", "read_raw_nsx")),
}
_NIHON_SIGNATURES: Final = (b"EEG-1", b"EEG-2", b"QI-403", b"DAE-2")
_EGI_HEADER: Final = struct.Struct(">i6hi5hih")


def open_other(path: Path, start: bytes) -> MneFile | None:
    """None if the file, which begins with `start`, is in none of these formats."""
    suffix = path.suffix.lower()
    if suffix == ".cnt":
        return _open(path, _ANT) if start.startswith((b"RIFF", b"RF64")) else open_neuroscan(path)
    if suffix in (".raw", ".egi") and start.startswith(b"\0\0\0"):
        return _open_simple_binary(path, start)
    if suffix == ".eeg" and start.startswith(_NIHON_SIGNATURES):
        return _open(path, _NIHON)
    if suffix in (".data", ".head") and path.with_suffix(".head").is_file():
        return _open(path.with_suffix(".data"), _NICOLET)
    if suffix == ".dat" and path.with_suffix(".dap").is_file():
        return _open(path, _CURRY)
    if suffix == ".dat" and path.with_suffix(".lay").is_file():
        return _open(path.with_suffix(".lay"), _PERSYST)
    return _open(path, _BY_SUFFIX[suffix]) if suffix in _BY_SUFFIX else None


def mff_folder(path: Path) -> Path | None:
    """EGI's recording is a folder, which may be named by itself or by one of its own files."""
    if path.suffix.lower() == ".mff" and path.is_dir():
        return path
    folder = path.absolute().parent
    return folder if folder.suffix.lower() == ".mff" and path.suffix.lower() in (".bin", ".xml") else None


def open_mff(folder: Path) -> MneFile:
    if absent := [name for name in ("info.xml", "signal1.bin", "epochs.xml") if not (folder / name).is_file()]:
        raise BciStreamError(
            f"{folder} is a recording in EGI's MFF format, but lacks {' and '.join(absent)}. Copy the whole folder, "
            "or export it from Net Station as EDF or simple binary (.raw)."
        )
    return _open(folder, _MFF)


def _open_simple_binary(path: Path, start: bytes) -> MneFile:
    if len(start) < _EGI_HEADER.size:
        raise damaged(path, _EGI.name, "it ends inside its header")
    version, *_, channels, _, bits, full_range, samples, events = _EGI_HEADER.unpack_from(start)
    if version in (3, 5, 7):
        raise BciStreamError(f"{path} is EGI's simple binary, cut into segments. Export the continuous recording.")
    check_channel_count(path, channels)
    value_bytes = {2: 2, 4: 4, 6: 8}.get(version, 0)
    if events < 0 or not 0 < samples * (channels + events) * value_bytes < path.stat().st_size:
        raise damaged(path, _EGI.name, "its header does not fit its size")
    # The step that the header states is in microvolts, and MNE takes it for volts.
    return _open(path, _EGI, full_range / 2.0 ** min(bits, 64) if bits > 0 and full_range else None)


def _open(path: Path, form: _Format, step_uv: float | None = None) -> MneFile:
    if form.library and importlib.util.find_spec(form.library) is None:
        raise BciStreamError(
            f"{path} is in the format {form.name}, which needs {form.library}. Install it with "
            f"`pip install {form.library}`, or install bci-stream with the extra `formats`."
        )
    with mne_reading(path, form.name) as mne:
        raw = getattr(mne.io, form.reader)(path, **form.arguments)
        gain = 1e-6 if step_uv is None else raw.info["chs"][0]["cal"] / step_uv
        file = wrap_raw(raw, path, form.name, "uV", gain, not form.annotates_triggers, form.least_block)
    return file.checked()
