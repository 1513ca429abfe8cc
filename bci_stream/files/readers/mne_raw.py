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
from bci_stream.files.sampled import TRIGGER, SampledFile, damaged
from bci_stream.messages import Floats, SourceInfo

_FIFF_VOLT: Final = 107


class MneFile(SampledFile):
    """`gains` are the factors by which MNE scaled each channel. They are undone, to give the file's own units."""

    def __init__(self, path: Path, format_name: str, info: SourceInfo, raw: Any, gains: Sequence[float]) -> None:
        super().__init__(path, format_name, info, int(raw.n_times))
        self._raw, self._gains = raw, np.array(gains, dtype=float)

    def read(self, start: int, stop: int) -> Floats:
        try:
            with np.errstate(all="ignore"):
                samples = self._raw.get_data(np.arange(len(self._gains)), start, stop, verbose="error")
                return np.divide(samples.T, self._gains, order="C")  # type: ignore[no-any-return]
        except Exception as error:  # MNE raises whatever its parsing ran into
            finding = f"its samples from {start / self.info.rate_hz:g} s on are missing or damaged ({_cause(error)})"
            raise damaged(self.path, self.format_name, finding) from error

    def checked(self) -> "MneFile":
        """A file that was cut fails now, and not late in a replay."""
        self.read((self.sample_count - 1) // self.least_block * self.least_block, self.sample_count)
        return self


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


def wrap_raw(
    raw: Any,
    path: Path,
    format_name: str,
    unit: str = "V",
    gain: float = 1.0,
    takes_triggers: bool = True,
    least_block: int = 1,
) -> MneFile:
    types = tuple(raw.get_channel_types())
    in_volts = [
        channel["unit"] == _FIFF_VOLT and kind != TRIGGER for channel, kind in zip(raw.info["chs"], types, strict=True)
    ]
    units = tuple(unit if volts else "" for volts in in_volts)
    info = SourceInfo(path.name, float(raw.info["sfreq"]), tuple(raw.ch_names), units, types)
    # MNE scales all of EEGLAB's channels, whatever their type.
    gains = [gain if volts or format_name == "EEGLAB" else 1.0 for volts in in_volts]
    file = MneFile(path, format_name, info, raw, gains)
    file.least_block = least_block
    file.add_events(annotation_markers(raw), takes_triggers)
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
    return file.checked()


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
    return file.checked()


def _cause(error: Exception) -> str:
    return " ".join(str(error).split())[:200].rstrip(".") or "its header contradicts itself"
