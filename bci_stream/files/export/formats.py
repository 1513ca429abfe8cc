"""Writing any file that can be read as BrainVision, EDF or FIF. Nothing that exists is replaced."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Final

import numpy as np

from bci_stream.errors import BciStreamError
from bci_stream.files.base import Marker
from bci_stream.files.export.content import MICROVOLTS, Content
from bci_stream.files.export.edf import write_edf
from bci_stream.files.sampled import GAP_LABEL, TRIGGER
from bci_stream.storage.saving import check_unused, draft_folder, move_into

_MARKER_TYPES: Final = ("Stimulus", "Response", "Event", "Optic", "SyncStatus", "Trigger", "Toggle", "Bad Interval")


def check_free(path: Path) -> None:
    """Refuse before the work is done, if the export would replace anything."""
    parts = [path.with_suffix(suffix) for suffix in (".eeg", ".vmrk")] if path.suffix.lower() == ".vhdr" else []
    check_unused([path, *parts])


def write_file(content: Content, path: Path, on_progress: Callable[[float], None]) -> list[Path]:
    """Write the format that the suffix names. The files appear only once they are whole."""
    check_free(path)
    with draft_folder(path) as folder, _library_errors(path):
        draft = folder / path.name
        if path.suffix.lower() == ".vhdr":
            write_brainvision(content.reporting(on_progress), draft)
        elif path.suffix.lower() == ".edf":
            write_edf(content.reporting(on_progress, passes=2), draft)
        else:
            _write_fif(content.reporting(on_progress, passes=2), draft)
        return move_into(path.parent, sorted(folder.iterdir()))


def write_brainvision(content: Content, path: Path) -> None:
    import pybv

    info = content.info
    # pybv takes all the samples at once, so it writes only the header, and they are added here.
    with _library_errors(path):
        pybv.write_brainvision(
            data=np.zeros((len(info.labels), 1)),
            sfreq=info.rate_hz,
            ch_names=list(info.labels),
            fname_base=path.stem,
            folder_out=path.parent,
            resolution=1.0,
            unit=[unit.replace(",", " ") or "n/a" for unit in info.units],
            fmt="binary_float32",
        )
    with path.with_suffix(".eeg").open("wb") as samples:
        samples.writelines(block.astype("<f4").tobytes() for block in content.blocks())
    # Nor does it know the marker that begins a segment, or most types.
    with path.with_suffix(".vmrk").open("a", encoding="utf-8") as file:
        for number, marker in enumerate((Marker(0, GAP_LABEL), *content.markers), 1):
            typed = re.fullmatch(rf"({'|'.join(_MARKER_TYPES)})/(.*)", marker.label)
            kind, text = typed.groups() if typed else ("Comment", marker.label)
            fields = "New Segment," if marker.label == GAP_LABEL else kind + "," + text.replace(",", r"\1")
            file.write(f"Mk{number}={fields},{marker.sample + 1},{max(marker.length, 1)},0\n")


def _write_fif(content: Content, path: Path) -> None:
    """Through a BrainVision file, which MNE copies piece by piece."""
    import mne

    info, types = content.info, content.types
    numbers = tuple(map(str, range(len(types))))
    units = tuple("V" if kind in ("misc", TRIGGER) else MICROVOLTS for kind in types)  # MNE leaves volts as they are
    with draft_folder(path) as folder:
        write_brainvision(replace(content, info=replace(info, labels=numbers, units=units)), folder / "plain.vhdr")
        raw = mne.io.read_raw_brainvision(folder / "plain.vhdr", overrides={"marker_fname": False}, verbose="error")
        raw.set_channel_types(dict(zip(numbers, types, strict=True)), on_unit_change="ignore", verbose="error")
        raw.rename_channels(dict(zip(numbers, info.labels, strict=True)), verbose="error")
        onsets_s = [marker.sample / info.rate_hz for marker in content.markers]
        lengths_s = [marker.length / info.rate_hz for marker in content.markers]
        annotations = mne.Annotations(onsets_s, lengths_s, [marker.label for marker in content.markers])
        raw.set_annotations(annotations, emit_warning=False, verbose="error")
        raw.save(path, verbose="error")


@contextmanager
def _library_errors(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (ValueError, RuntimeError, MemoryError) as error:
        cause = " ".join(str(error).split()).rstrip(".") or "out of memory"
        raise BciStreamError(f"Cannot write {path}: {cause}. Try another format.") from error
