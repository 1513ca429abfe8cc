"""Writing any file that can be read as BrainVision, EDF, FIF or BIDS. Nothing that exists is replaced."""

import logging
import re
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final

import numpy as np

from bci_stream.errors import BciStreamError, listing
from bci_stream.files.base import EegFile, Marker
from bci_stream.files.export.edf import write_edf
from bci_stream.files.sampled import GAP_LABEL, TRIGGER, TRIGGER_NAMES
from bci_stream.messages import Floats, SourceInfo
from bci_stream.storage.saving import check_unused

logger = logging.getLogger(__name__)

_MICROVOLTS: Final = "µV"
_VOLTAGE_TYPES: Final = {"": "eeg", "eeg": "eeg", "eog": "eog", "ecg": "ecg", "ekg": "ecg", "emg": "emg"}
_MARKER_TYPES: Final = ("Stimulus", "Response", "Event", "Optic", "SyncStatus", "Trigger", "Toggle", "Bad Interval")


@dataclass(frozen=True)
class Content:
    """What is exported. Samples are shaped (channels, samples), with voltages in microvolts and breaks as markers."""

    info: SourceInfo
    samples: Floats
    markers: tuple[Marker, ...]


def gather(
    file: EegFile, microvolts: Sequence[float | None], on_progress: Callable[[float], None] = lambda share: None
) -> Content:
    """Load a file. `microvolts` is the size of each channel's unit, or None if it is not a known voltage."""
    info = file.info
    scale = np.array([factor or 1.0 for factor in microvolts])
    try:
        samples = np.empty((len(scale), file.sample_count))
    except MemoryError as error:
        raise BciStreamError(
            f"Exporting {file.path} needs {8e-9 * len(scale) * file.sample_count:.1f} GB of memory or more, which "
            "this computer lacks. Use one with more."
        ) from error
    done = 0
    for block in file.blocks():
        with np.errstate(all="ignore"):
            values = block.samples.T * scale[:, None]
        values[~(np.abs(values) < 1e30)] = np.nan
        samples[:, done : done + values.shape[1]] = values
        done += values.shape[1]
        on_progress(done / file.sample_count)
    if not done:
        raise BciStreamError(f"{file.path} holds no samples, so there is nothing to export.")
    labels = _distinct(info.labels)
    unknown = [
        label
        for label, factor, unit, kind in zip(labels, microvolts, info.units, info.types, strict=True)
        if not factor and not unit and kind.lower() in ("", "eeg")
    ]
    if unknown:
        logger.warning(
            "No unit is known for %s, so they are not written as EEG. Give it with --unit.", listing(unknown)
        )
    units = tuple(
        _MICROVOLTS if factor else _one_line(unit) for factor, unit in zip(microvolts, info.units, strict=True)
    )
    markers = [Marker(sample, GAP_LABEL) for sample in file.gaps] + [
        Marker(min(marker.sample, done - 1), _one_line(marker.label), min(marker.length, done - marker.sample))
        for marker in file.markers
        if marker.sample <= done and marker.label.strip()
    ]
    info = SourceInfo(info.name, info.rate_hz, labels, units, info.types)
    return Content(info, samples[:, :done], tuple(sorted(markers, key=lambda marker: marker.sample)))


def check_free(path: Path) -> None:
    """Refuse before the work is done, if the export would replace anything."""
    parts = [path.with_suffix(suffix) for suffix in (".eeg", ".vmrk")] if path.suffix.lower() == ".vhdr" else []
    check_unused([path, *parts])


def write_file(content: Content, path: Path) -> list[Path]:
    """Write the format that the suffix names. The files appear only once they are whole."""
    check_free(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".export-") as folder, _library_errors(path):
        draft = Path(folder) / path.name
        if path.suffix.lower() == ".vhdr":
            _write_brainvision(content, draft)
        elif path.suffix.lower() == ".edf":
            write_edf(content.info, content.samples, content.markers, draft)
        else:
            _write_fif(content, draft)
        parts = sorted(Path(folder).iterdir())
        for part in parts:
            check_free(path.parent / part.name)
        return [part.rename(path.parent / part.name) for part in parts]


def write_bids(content: Content, root: Path, subject: str, task: str, session: str | None, run: int | None) -> Path:
    """Add the recording to the dataset at `root`, which is made if need be. Return its header file."""
    import mne

    try:
        import mne_bids
    except ImportError as error:
        raise BciStreamError("BIDS export needs mne-bids. Install it with `pip install mne-bids`.") from error
    if root.exists() and any(root.iterdir()) and not (root / "dataset_description.json").is_file():
        raise BciStreamError(f"{root} holds other files and is not a BIDS dataset. Choose a new folder with --out.")
    types = _mne_types(content.info)
    if "eeg" not in types:
        raise BciStreamError(f"No channel of {content.info.name} is EEG in a known unit. Give the unit with --unit.")
    with _library_errors(root), tempfile.TemporaryDirectory() as folder:
        place = mne_bids.BIDSPath(subject, session, task, run=run, root=root, datatype="eeg")
        header = Path(place.copy().update(suffix="eeg", extension=".vhdr").fpath)
        if taken := sorted(header.parent.glob(f"{header.stem}.*")):
            raise BciStreamError(
                f"{taken[0]} exists, and is never replaced. Give another --subject, --session, --task or --run."
            )
        # Left to convert the samples itself, mne-bids would number the markers and take trigger codes for volts.
        _write_brainvision(content, Path(folder) / "draft.vhdr")
        raw = mne.io.read_raw_brainvision(Path(folder) / "draft.vhdr", eog=(), verbose="error")
        raw.set_channel_types(dict(zip(raw.ch_names, types, strict=True)), on_unit_change="ignore", verbose="error")
        _annotate(raw, content)
        mne_bids.write_raw_bids(raw, place, verbose="error")
    return header


@contextmanager
def _library_errors(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (ValueError, RuntimeError, MemoryError) as error:
        cause = " ".join(str(error).split()).rstrip(".") or "out of memory"
        raise BciStreamError(f"Cannot write {path}: {cause}. Try another format.") from error


def _one_line(text: str) -> str:
    return "".join(char if char.isprintable() else " " for char in text).strip()


def _distinct(labels: Sequence[str]) -> tuple[str, ...]:
    """Other programs need every channel to have a name of its own."""
    names: dict[str, None] = {}
    for number, label in enumerate(labels, 1):
        name = _one_line(label) or f"Ch{number}"
        while name in names:
            name += f"-{number}"
        names[name] = None
    if renamed := [name for name, label in zip(names, labels, strict=True) if name != label]:
        logger.warning("Some labels were missing, repeated or unprintable, and are written as %s.", listing(renamed))
    return tuple(names)


def _mne_types(info: SourceInfo) -> list[str]:
    return [
        TRIGGER
        if TRIGGER_NAMES.fullmatch(kind)
        else _VOLTAGE_TYPES.get(kind.lower(), "misc")
        if unit == _MICROVOLTS
        else "misc"
        for unit, kind in zip(info.units, info.types, strict=True)
    ]


def _annotate(raw: Any, content: Content) -> None:
    import mne

    onsets_s = [marker.sample / content.info.rate_hz for marker in content.markers]
    lengths_s = [marker.length / content.info.rate_hz for marker in content.markers]
    annotations = mne.Annotations(onsets_s, lengths_s, [marker.label for marker in content.markers])
    raw.set_annotations(annotations, emit_warning=False, verbose="error")


def _write_fif(content: Content, path: Path) -> None:
    import mne

    types = _mne_types(content.info)
    samples = content.samples * [[1.0 if kind in ("misc", TRIGGER) else 1e-6] for kind in types]
    info = mne.create_info(list(content.info.labels), content.info.rate_hz, types)
    raw = mne.io.RawArray(samples, info, verbose="error")
    _annotate(raw, content)
    raw.save(path, verbose="error")


def _write_brainvision(content: Content, path: Path) -> None:
    import pybv

    info = content.info
    in_volts = np.array([unit == _MICROVOLTS for unit in info.units])
    pybv.write_brainvision(
        data=content.samples * np.where(in_volts, 1e-6, 1.0)[:, None],
        sfreq=info.rate_hz,
        ch_names=list(info.labels),
        fname_base=path.stem,
        folder_out=path.parent,
        resolution=1.0,
        unit=[unit.replace(",", " ") or "n/a" for unit in info.units],
    )
    # pybv knows neither the marker that begins a segment nor most types, so the markers are added here.
    with path.with_suffix(".vmrk").open("a", encoding="utf-8") as file:
        for number, marker in enumerate((Marker(0, GAP_LABEL), *content.markers), 1):
            typed = re.fullmatch(rf"({'|'.join(_MARKER_TYPES)})/(.*)", marker.label)
            kind, text = typed.groups() if typed else ("Comment", marker.label)
            fields = "New Segment," if marker.label == GAP_LABEL else kind + "," + text.replace(",", r"\1")
            file.write(f"Mk{number}={fields},{marker.sample + 1},{max(marker.length, 1)},0\n")
