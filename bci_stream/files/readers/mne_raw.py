"""Files whose samples MNE reads. FIF and EEGLAB need nothing more; the other formats check their headers first."""

import html
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Final

import numpy as np

from bci_stream.errors import BciStreamError, listing
from bci_stream.files.base import Marker
from bci_stream.files.sampled import TRIGGER, Runs, SampledFile, add_triggers, damaged
from bci_stream.messages import Floats, SourceInfo

GAP_LABEL: Final = "BAD boundary"  # MNE's name for a break, which exports use
BREAKS: Final = frozenset({GAP_LABEL, "EDGE boundary", "boundary", "BAD_ACQ_SKIP"})
_SUMMED_TRIGGERS: Final = ("STI 014", "STI101")  # Neuromag's other trigger channels are the bits of these
_BIOSEMI_CODES: Final = 2**16  # the higher bits report the amplifier's state
_FIFF_VOLT: Final = 107


class MneFile(SampledFile):
    """`gains` are the factors by which MNE scaled each channel. They are undone, to give the file's own units."""

    def __init__(
        self, path: Path, format_name: str, info: SourceInfo, raw: Any, gains: Sequence[float], least_block: int = 1
    ) -> None:
        super().__init__(path, format_name, info, int(raw.n_times))
        self._raw, self._gains, self._least_block = raw, np.array(gains, dtype=float), least_block

    def read(self, start: int, stop: int) -> Floats:
        return self._read(np.arange(len(self._gains)), start, stop)

    def _read(self, channels: Any, start: int, stop: int) -> Floats:
        try:
            with np.errstate(all="ignore"):
                samples = self._raw.get_data(channels, start, stop, verbose="error")
                return np.divide(samples.T, self._gains[channels], order="C")  # type: ignore[no-any-return]
        except Exception as error:  # MNE raises whatever its parsing ran into
            finding = f"its samples from {start / self.info.rate_hz:g} s on are missing or damaged ({_cause(error)})"
            raise damaged(self.path, self.format_name, finding) from error

    def add_events(self, markers: Sequence[Marker]) -> None:
        """Take the annotations, of which some mark breaks, and the trigger channels."""
        self.add_gaps({marker.sample: 0 for marker in markers if marker.label in BREAKS})
        self.add_markers(marker for marker in markers if marker.label not in BREAKS)
        channels = [index for index, kind in enumerate(self.info.types) if kind == TRIGGER]
        channels = [index for index in channels if self.info.labels[index] in _SUMMED_TRIGGERS] or channels
        if not channels:
            return
        runs = [Runs() for _ in channels]
        for start, stop in self.spans():
            values = self._read(channels, start, stop)
            for index, finder, column in zip(channels, runs, values.T, strict=True):
                is_biosemi = self.info.labels[index] == "Status" or self.format_name == "BDF"
                finder.feed(np.nan_to_num(column) % _BIOSEMI_CODES if is_biosemi else column)
        add_triggers(self, {self.info.labels[index]: finder for index, finder in zip(channels, runs, strict=True)})


@contextmanager
def mne_reading(path: Path, format_name: str) -> Iterator[Any]:
    """Yield MNE, silenced, and turn its failures into ours. What matters among its warnings is noted by the readers."""
    import mne

    try:
        with warnings.catch_warnings(), mne.use_log_level("critical"):
            warnings.simplefilter("ignore")
            yield mne
    except BciStreamError:
        raise
    except Exception as error:
        raise damaged(path, format_name, _cause(error)) from error


def annotation_markers(raw: Any) -> list[Marker]:
    rate_hz, annotations = raw.info["sfreq"], raw.annotations
    return [
        Marker(round(onset * rate_hz) - int(raw.first_samp), _unescape(label), round(length * rate_hz))
        for onset, length, label in zip(
            annotations.onset.tolist(), np.nan_to_num(annotations.duration).tolist(), annotations.description,
            strict=True,
        )
    ]  # fmt: skip


def _unescape(label: str) -> str:
    """FIF is Latin-1, so MNE writes other characters as numbered references."""
    return re.sub(r"&#\d{3,7};", lambda match: html.unescape(match[0]), str(label))


def wrap_raw(raw: Any, path: Path, format_name: str, unit: str = "V", gain: float = 1.0) -> MneFile:
    types = tuple(raw.get_channel_types())
    in_volts = [
        channel["unit"] == _FIFF_VOLT and kind != TRIGGER for channel, kind in zip(raw.info["chs"], types, strict=True)
    ]
    units = tuple(unit if volts else "" for volts in in_volts)
    info = SourceInfo(path.name, float(raw.info["sfreq"]), tuple(raw.ch_names), units, types)
    file = MneFile(path, format_name, info, raw, [gain if volts or gain != 1 else 1.0 for volts in in_volts])
    file.add_events(annotation_markers(raw))
    if bad := raw.info["bads"]:
        file.note(f"It marks {listing(bad)} as bad. To leave them out: --set input.exclude={','.join(bad)}")
    return file


def open_fif(path: Path) -> MneFile:
    with mne_reading(path, "FIF") as mne:
        try:
            raw = mne.io.read_raw_fif(path, allow_maxshield="yes")
        except ValueError as error:
            if "No raw data" not in str(error):
                raise
            raise BciStreamError(
                f"{path} is a FIF file without continuous samples, such as epochs or a forward solution. "
                "Name the raw recording."
            ) from error
        file = wrap_raw(raw, path, "FIF")
    file.read(file.sample_count - 1, file.sample_count)  # a file that was cut fails now, and not late in a replay
    return file


def open_eeglab(path: Path) -> MneFile:
    with mne_reading(path, "EEGLAB") as mne:
        try:
            raw = mne.io.read_raw_eeglab(path)
        except FileNotFoundError as error:
            names = listing(dict.fromkeys(re.findall(r"[^/\\]+?\.fdt(?=\.$| and )", str(error))))
            raise BciStreamError(
                f"{path} keeps its samples in a separate .fdt file, which is missing (looked for {names}). "
                "Put that file beside it."
            ) from error
        except TypeError as error:
            if "trials" not in str(error):
                raise
            raise BciStreamError(f"{path} is cut into epochs. Name the continuous dataset.") from error
        file = wrap_raw(raw, path, "EEGLAB", "uV", 1e-6)  # the format has no units, and EEGLAB works in microvolts
    file.read(file.sample_count - 1, file.sample_count)
    return file


def _cause(error: Exception) -> str:
    return " ".join(str(error).split())[:200].rstrip(".") or "its header contradicts itself"
