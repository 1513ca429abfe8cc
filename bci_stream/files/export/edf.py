"""Fitting samples into EDF+, which has 16 bits a sample, whole records, short ASCII labels and no NaN."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Final

import numpy as np

from bci_stream.errors import BciStreamError, listing
from bci_stream.files.base import Marker
from bci_stream.files.export.content import MICROVOLTS, Content
from bci_stream.messages import Floats, Mask

logger = logging.getLogger(__name__)

_STEPS: Final = 2**16 - 1
_LARGEST: Final = 9_900_000  # a range is written in 8 characters, with its sign
_COARSE_UV: Final = 0.5
_CLOCK_BYTES: Final = 20  # for the time with which each record's annotations begin
_LEAST_RECORD: Final = 8  # samples; shorter records would be mostly annotation space


@dataclass
class _Survey:
    """For each channel, but for `missing`, which has the runs of samples in which any is NaN."""

    lows: Floats
    highs: Floats
    means: Floats
    has_fractions: Mask
    missing: list[Marker]


def write_edf(content: Content, path: Path) -> None:
    """In two passes, since the header needs each channel's range. edfio would need all the samples at once."""
    info, count, survey = content.info, content.sample_count, _survey(content)
    per_record, record_s = _record_size(info.rate_hz, count)
    padding = -count % per_record
    fits = np.maximum(-survey.lows, survey.highs) <= _LARGEST
    kept = np.flatnonzero(fits).tolist()
    if not kept:
        raise BciStreamError(f"The values of {info.name} are too large for EDF. Check its unit, or use another format.")
    ranges = [_physical_range(survey.lows[i], survey.highs[i], bool(survey.has_fractions[i])) for i in kept]
    lows, highs = np.array(ranges, float).T
    steps = (highs - lows) / _STEPS
    markers = [*content.markers, *survey.missing, *[Marker(count, "BAD padding", padding)] * bool(padding)]
    records = (count + padding) // per_record
    annotations = _annotations(markers, per_record, record_s, records)
    annotation_bytes = 2 * math.ceil((_CLOCK_BYTES + max(map(len, annotations.values()), default=0)) / 2)
    signals = [
        (info.labels[index], info.units[index], *limits, per_record) for index, limits in zip(kept, ranges, strict=True)
    ]
    signals.append(("EDF Annotations", "", "-32768", "32767", annotation_bytes // 2))
    with path.open("wb") as file:
        file.write(_header(signals, records, record_s))
        for number, values in enumerate(_records(content, per_record)):
            known = np.where(np.isnan(values), survey.means, values)[:, kept]
            digital = np.clip(np.rint((known - lows) / steps), 0, _STEPS) - 2**15
            text = f"+{_decimal(number * record_s)}\x14\x14\0".encode() + annotations.get(number, b"")
            file.write(digital.T.astype("<i2").tobytes() + text.ljust(annotation_bytes, b"\0"))

    too_large = [label for label, fit in zip(info.labels, fits, strict=True) if not fit]
    coarse = [
        info.labels[index]
        for index, step in zip(kept, steps, strict=True)
        if info.units[index] == MICROVOLTS and step > _COARSE_UV and survey.has_fractions[index]
    ]
    shortened = [info.labels[index] for index in kept if _ascii(info.labels[index], 16) != info.labels[index]]
    for names, finding in (
        (too_large, "Left out %s, whose values are too large for EDF."),
        (coarse, f"EDF's 16 bits leave steps of more than {_COARSE_UV} µV in %s."),
        (shortened, "EDF has 16 ASCII characters for a label, which alters %s."),
    ):
        if names:
            logger.warning("%s BrainVision and FIF have no such limit.", finding % listing(names))
    if missing := sum(run.length for run in survey.missing):
        logger.warning("EDF has no NaN: %d samples hold the channel's mean, marked 'BAD missing'.", missing)
    if padding:
        logger.warning("EDF needs whole records: the last sample is repeated %d times, marked 'BAD padding'.", padding)


def _survey(content: Content) -> _Survey:
    channels = len(content.info.labels)
    lows, highs = np.full(channels, np.nan), np.full(channels, np.nan)
    totals, counts, has_fractions = np.zeros(channels), np.zeros(channels), np.zeros(channels, bool)
    edges: list[int] = []
    first = 0
    for block in content.blocks():
        known = ~np.isnan(block)
        lows, highs = np.fmin(lows, np.fmin.reduce(block)), np.fmax(highs, np.fmax.reduce(block))
        totals += block.sum(axis=0, where=known)
        counts += known.sum(axis=0)
        has_fractions |= (known & (block != np.rint(block))).any(axis=0)
        edges += (first + np.flatnonzero(np.diff(~known.all(axis=1), prepend=bool(len(edges) % 2)))).tolist()
        first += len(block)
    edges += [first] * (len(edges) % 2)
    missing = [Marker(start, "BAD missing", stop - start) for start, stop in zip(edges[::2], edges[1::2], strict=True)]
    return _Survey(np.nan_to_num(lows), np.nan_to_num(highs), totals / np.maximum(counts, 1), has_fractions, missing)


def _records(content: Content, per_record: int) -> Iterator[Floats]:
    """The last is filled up with its last sample."""
    rest = np.empty((0, len(content.info.labels)))
    for block in content.blocks():
        rest = np.concatenate([rest, block])
        while len(rest) >= per_record:
            yield rest[:per_record]
            rest = rest[per_record:]
    if len(rest):
        yield np.pad(rest, ((0, per_record - len(rest)), (0, 0)), "edge")


def _annotations(markers: Sequence[Marker], per_record: int, record_s: float, records: int) -> dict[int, bytes]:
    """By the number of the record that holds them."""
    period_s = record_s / per_record
    texts: dict[int, bytes] = {}
    for marker in sorted(markers, key=lambda marker: marker.sample):
        length = f"\x15{_decimal(marker.length * period_s)}" if marker.length else ""
        text = f"+{_decimal(marker.sample * period_s)}{length}\x14{marker.label}\x14\0"
        record = min(marker.sample // per_record, records - 1)
        texts[record] = texts.get(record, b"") + text.encode()
    return texts


def _header(signals: Sequence[tuple[str, str, str, str, int]], records: int, record_s: float) -> bytes:
    """Each signal has a label, a unit, its lowest and highest value, and its samples in a record."""
    count = len(signals)
    labels, units, lows, highs, sizes = zip(*signals, strict=True)
    fields = [("0", 8), ("X X X X", 80), ("Startdate X X X X", 80), ("01.01.85", 8), ("00.00.00", 8)]
    fields += [(str(256 * (count + 1)), 8), ("EDF+C", 44), (str(records), 8), (_decimal(record_s), 8), (str(count), 4)]
    blank, least, most = [""] * count, ["-32768"] * count, ["32767"] * count
    columns = (labels, blank, units, lows, highs, least, most, blank, sizes, blank)
    for column, width in zip(columns, (16, 80, 8, 8, 8, 8, 8, 80, 8, 32), strict=True):
        fields += [(str(value), width) for value in column]
    return "".join(_ascii(text, width).ljust(width) for text, width in fields).encode()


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


def _physical_range(low: float, high: float, has_fractions: bool) -> tuple[str, str]:
    """Rounded outwards to 8 characters. Whole numbers, such as trigger codes, get steps of exactly 1 where they fit."""
    if high - low <= _STEPS and not has_fractions:
        return _decimal(low), _decimal(low + _STEPS)

    def scale(value: float) -> float:
        return 10.0 ** max(7 - len(f"{math.copysign(abs(value) + 1, value):.0f}"), 0)

    high = high if high > low else low + 1
    return _decimal(math.floor(low * scale(low)) / scale(low)), _decimal(math.ceil(high * scale(high)) / scale(high))


def _decimal(value: float) -> str:
    return f"{value:.7f}".rstrip("0").rstrip(".")


def _ascii(text: str, width: int) -> str:
    return text.replace("µ", "u").encode("ascii", "replace").decode()[:width]
