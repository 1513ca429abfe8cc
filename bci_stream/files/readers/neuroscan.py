"""Neuroscan's .cnt. Its header does not say whether a sample has 16 or 32 bits, and a wrong guess reads as EEG."""

import struct
from pathlib import Path
from typing import BinaryIO, Final

import numpy as np

from bci_stream.errors import BciStreamError
from bci_stream.files.readers.mne_raw import MneFile, mne_reading, wrap_raw
from bci_stream.files.sampled import check_channel_count, damaged
from bci_stream.storage.text import open_binary

_NAME: Final = "Neuroscan CNT"
_SETUP_BYTES: Final = 900
_CHANNEL_BYTES: Final = 75
_PROBES: Final = 8
_PROBE_SAMPLES: Final = 256


def open_neuroscan(path: Path) -> MneFile:
    with open_binary(path) as stream:
        setup, size = stream.read(_SETUP_BYTES), stream.seek(0, 2)
        if len(setup) < _SETUP_BYTES:
            raise damaged(path, _NAME, "it ends inside its header")
        (channels,) = struct.unpack_from("<H", setup, 370)
        (claimed,) = struct.unpack_from("<i", setup, 864)
        end, _, block_bytes = struct.unpack_from("<Ifi", setup, 886)  # old files store a run of each channel in turn
        check_channel_count(path, channels)
        start = _SETUP_BYTES + _CHANNEL_BYTES * channels
        if not start < end < size:
            raise damaged(path, _NAME, "it ends before its table of events")
        by_header = {claimed * channels * width: width for width in (2, 4)}.get(end - start)
        width = _width_by_samples(stream, start, end, channels) or by_header
    if width is None:
        raise BciStreamError(
            f"Neither the header nor the samples of {path} show whether a sample has 16 or 32 bits. Export it as EDF "
            "from Neuroscan's software."
        )
    held = (end - start) // (channels * width)
    # The header's count is often nonsense, but when it is near, what follows the samples is padding.
    is_near = 0.9 * held <= claimed <= held
    with mne_reading(path, _NAME) as mne:
        raw = mne.io.read_raw_cnt(
            path, eog="auto", ecg="auto", emg="auto", data_format=f"int{8 * width}", recompute_n_samples=not is_near
        )
        return wrap_raw(raw, path, f"{_NAME} ({8 * width} bits)", "uV", 1e-6, least_block=max(block_bytes // width, 1))


def _width_by_samples(stream: BinaryIO, start: int, end: int, channels: int) -> int | None:
    """Take the data as pairs of 16-bit words. In 32-bit samples every second word is a high half, and hardly moves."""
    frame_bytes = 4 * channels
    frames = (end - start) // frame_bytes
    if frames < 2:
        return None
    count = min(_PROBE_SAMPLES, frames)
    movement = np.zeros((channels, 2))
    for first in np.linspace(0, frames - count, _PROBES).astype(int).tolist():
        stream.seek(start + first * frame_bytes)
        words = np.frombuffer(stream.read(count * frame_bytes), "<i2").reshape(count, channels, 2)
        movement += np.abs(np.diff(words.astype(float), axis=0)).mean(axis=0)
    alive = movement[movement.any(axis=1)]
    if not len(alive):
        return None
    low, high = np.median(alive, axis=0)
    return 4 if 8 * high < low else 2 if 3 * high > low else None
