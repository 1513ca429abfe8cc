"""Fitting samples into EDF+, which has 16 bits a sample, whole records, short ASCII labels and no NaN."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Final

import numpy as np

from bci_stream.errors import BciStreamError, listing
from bci_stream.files.base import Marker
from bci_stream.messages import Floats, SourceInfo

logger = logging.getLogger(__name__)

_STEPS: Final = 2**16 - 1
_LARGEST: Final = 9_900_000  # a range is written in 8 characters, with its sign
_COARSE_UV: Final = 0.5
_LEAST_RECORD: Final = 8  # samples; shorter records would be mostly annotation space


def write_edf(info: SourceInfo, samples: Floats, markers: Sequence[Marker], path: Path) -> None:
    import edfio

    count = samples.shape[1]
    per_record, record_s = _record_size(info.rate_hz, count)
    rate_hz, padding = per_record / record_s, -count % per_record
    signals, coarse, too_large, shortened = [], [], [], []
    missing = np.zeros(count, bool)
    for label, unit, values in zip(info.labels, info.units, samples, strict=True):
        known = ~np.isnan(values)
        if not known.all():
            missing |= ~known
            values = np.where(known, values, np.median(values[known]) if known.any() else 0.0)
        low, high = _physical_range(values)
        if max(-low, high) > _LARGEST:
            too_large.append(label)
            continue
        if unit == "µV" and (high - low) / _STEPS > _COARSE_UV and (values % 1).any():
            coarse.append(label)
        if _ascii(label, 16) != label:
            shortened.append(label)
        signals.append(
            edfio.EdfSignal(
                np.pad(values, (0, padding), "edge"),
                rate_hz,
                label=_ascii(label, 16),
                physical_dimension=_ascii(unit, 8),
                physical_range=(low, high),
            )
        )
    if not signals:
        raise BciStreamError(f"The values of {info.name} are too large for EDF. Check its unit, or use another format.")
    edges = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2).tolist()
    added = [Marker(start, "BAD missing", stop - start) for start, stop in edges]
    added += [Marker(count, "BAD padding", padding)] * bool(padding)
    annotations = [
        edfio.EdfAnnotation(marker.sample / rate_hz, marker.length / rate_hz or None, marker.label)
        for marker in (*markers, *added)
    ]
    edfio.Edf(signals, data_record_duration=record_s, annotations=annotations).write(path)
    for names, finding in (
        (too_large, "Left out %s, whose values are too large for EDF."),
        (coarse, f"EDF's 16 bits leave steps of more than {_COARSE_UV} µV in %s."),
        (shortened, "EDF has 16 ASCII characters for a label, which alters %s."),
    ):
        if names:
            logger.warning("%s BrainVision and FIF have no such limit.", finding % listing(names))
    if edges:
        logger.warning("EDF has no NaN: %d samples hold the channel's median, marked 'BAD missing'.", missing.sum())
    if padding:
        logger.warning("EDF needs whole records: the last sample is repeated %d times, marked 'BAD padding'.", padding)


def _record_size(rate_hz: float, count: int) -> tuple[int, float]:
    """Samples and seconds of a record: with a length that the header can state, and if possible no padding."""

    def seconds(samples: int) -> float:
        exact = samples / rate_hz
        return round(exact, max(7 - len(str(int(exact))), 0))

    def flaws(samples: int) -> tuple[float, bool, float]:
        rate_error = round(abs(seconds(samples) * rate_hz / samples - 1), 10)
        ill_fitting = count % samples > 0 or samples < min(_LEAST_RECORD, count)
        ideal_s = 0.1 if ill_fitting else 1.0  # a short record keeps the padding short
        return rate_error, ill_fitting, abs(math.log(seconds(samples) / ideal_s))

    sizes = (samples for samples in range(1, min(math.ceil(2 * rate_hz), 100_000) + 1) if seconds(samples) >= 1e-3)
    best = min(sizes, key=flaws)
    return best, seconds(best)


def _physical_range(values: Floats) -> tuple[float, float]:
    """Whole numbers, such as trigger codes, get steps of exactly 1 where they fit."""
    low, high = float(values.min()), float(values.max())
    if high - low <= _STEPS and not (values % 1).any():
        return low, low + _STEPS
    return (low, high) if high > low else (low, low + 1)


def _ascii(text: str, width: int) -> str:
    return text.replace("µ", "u").encode("ascii", "replace").decode()[:width]
