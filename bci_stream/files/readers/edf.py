"""EDF and BDF: their headers, annotations and breaks."""

import math
import re
from bisect import bisect_right
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Final

from bci_stream.electrodes.labels import canonical_label
from bci_stream.errors import BciStreamError, listing
from bci_stream.files.base import Marker
from bci_stream.files.readers.records import INT24, RecordFile, Records, Scale
from bci_stream.files.sampled import MAX_MARKERS, check_channel_count, check_rate, damaged, type_from_label
from bci_stream.limits import MAX_MESSAGE_BYTES, MIN_RATE_HZ
from bci_stream.messages import SourceInfo
from bci_stream.storage.text import open_binary

_ANNOTATIONS: Final = (b"EDF Annotations", b"BDF Annotations")
_WIDTHS: Final = (16, 80, 8, 8, 8, 8, 8, 80, 8)  # of the fields that each signal has
_ANNOTATION_LIST: Final = re.compile(rb"([+-]\d{1,12}(?:\.\d*)?)(?:\x15(\d{1,12}(?:\.\d*)?))?\x14([^\x00]*)")


@dataclass(frozen=True)
class _Signal:
    label: bytes
    unit: str
    per_record: int
    has_scale: bool
    scale: Scale
    start: int  # among the values of a record


@dataclass(frozen=True)
class _Header:
    format_name: str
    sample_bytes: int
    discontinuous: bool
    claimed_records: int
    record_s: float
    signals: tuple[_Signal, ...]

    @property
    def size(self) -> int:
        return 256 * (1 + len(self.signals))

    @property
    def record_bytes(self) -> int:
        return self.sample_bytes * sum(signal.per_record for signal in self.signals)


def open_edf(path: Path) -> RecordFile:
    with open_binary(path) as stream:
        header = _read_header(stream, path)
        records = (stream.seek(0, 2) - header.size) // header.record_bytes
        if records < 1:
            raise damaged(path, header.format_name, "it ends before its first whole record of samples")
        signals = [signal for signal in header.signals if signal.label not in _ANNOTATIONS]
        per_record = _eeg_record_size(signals, header.record_s)
        others = {signal.label for signal in signals if signal.per_record != per_record}
        signals = [signal for signal in signals if signal.label not in others]
        check_rate(path, per_record / header.record_s)
        markers, gaps = _read_annotations(stream, path, header, records, per_record)

    labels = tuple(decode_field(signal.label) for signal in signals)
    units = tuple(signal.unit if signal.has_scale else "" for signal in signals)
    info = SourceInfo(path.name, per_record / header.record_s, labels, units, tuple(map(type_from_label, labels)))
    is_bdf = header.sample_bytes == 3
    # BioSemi's status channel holds bits, whatever range the header gives it.
    scales = [
        Scale() if is_bdf and label.lower() in ("status", "trigger") else signal.scale
        for label, signal in zip(labels, signals, strict=True)
    ]
    layout = Records(
        header.size,
        records,
        INT24 if is_bdf else "<i2",
        header.record_bytes // header.sample_bytes,
        per_record,
        [signal.start for signal in signals],
        scales,
    )
    file = RecordFile(path, header.format_name, info, layout)
    if others:
        names = listing(sorted(map(decode_field, others)))
        file.note(f"Left out {names}, not sampled at the {info.rate_hz:g} Hz of the other channels.")
    if unscaled := [label for label, signal in zip(labels, signals, strict=True) if not signal.has_scale]:
        file.note(f"The header gives {listing(unscaled)} a range of zero, so the unit is unknown.")
    if records < header.claimed_records:
        file.note(
            f"It was cut short: it holds {records * header.record_s:g} s of the "
            f"{header.claimed_records * header.record_s:g} s that its header promises."
        )
    elif records != header.claimed_records:
        file.note("Its header does not give its true length, as when a recorder is not stopped. All of it was read.")
    file.add_gaps(gaps)
    file.add_events(markers)
    return file


def decode_field(field: bytes) -> str:
    """The standard says ASCII. Writers use UTF-8 or Latin-1, and Japanese ones a Shift JIS micro sign."""
    field = field.partition(b"\0")[0].strip().replace(b"\x83\xcaV", b"uV")
    try:
        return field.decode("utf-8")
    except UnicodeDecodeError:
        return field.decode("latin-1")


def _eeg_record_size(signals: list[_Signal], record_s: float) -> int:
    """Where channels differ in rate, the EEG's is that of the most known electrodes, or else of the most channels."""

    def merit(size: int) -> tuple[int, bool, int, int]:
        labels = [decode_field(signal.label) for signal in signals if signal.per_record == size]
        return sum(bool(canonical_label(label)) for label in labels), size >= MIN_RATE_HZ * record_s, len(labels), size

    return max({signal.per_record for signal in signals}, key=merit)


def _read_header(stream: BinaryIO, path: Path) -> _Header:
    fixed = stream.read(256)
    format_name = "BDF" if fixed.startswith(b"\xff") else "EDF"

    def number(field: bytes, name: str) -> float:
        try:
            value = float(decode_field(field).replace(",", "."))
        except ValueError:
            value = math.nan
        if not abs(value) < 1e30:
            raise damaged(path, format_name, f"its header has {decode_field(field)!r} for {name}")
        return value

    if len(fixed) < 256:
        raise damaged(path, format_name, "it ends inside its header")
    count = int(number(fixed[252:256], "the number of channels"))
    check_channel_count(path, count)
    if len(table := stream.read(256 * count)) < 256 * count:
        raise damaged(path, format_name, f"it ends inside the header of its {count} channels")
    if number(fixed[184:192], "the header's size") != 256 * (1 + count):
        raise damaged(path, format_name, f"its header's size does not fit its {count} channels")
    signals, start = [], 0
    for index in range(count):
        starts = (count * sum(_WIDTHS[:field]) + index * width for field, width in enumerate(_WIDTHS))
        label, _, unit, *ranges, _, per_record = (
            table[place : place + width] for place, width in zip(starts, _WIDTHS, strict=True)
        )
        low, high, digital_low, digital_high = (number(field, f"the range of channel {index + 1}") for field in ranges)
        samples = int(number(per_record, f"the samples of channel {index + 1}"))
        if samples < 1:
            raise damaged(path, format_name, f"channel {index + 1} has {samples} samples in a record")
        has_scale = low != high and digital_low != digital_high
        scale = Scale.between(low, high, digital_low, digital_high)
        signals.append(_Signal(label.strip(), decode_field(unit), samples, has_scale, scale, start))
        start += samples
    if all(signal.label in _ANNOTATIONS for signal in signals):
        raise BciStreamError(
            f"{path} holds only annotations, such as a hypnogram, and no signals. Name the recording it belongs to."
        )
    header = _Header(
        format_name,
        3 if format_name == "BDF" else 2,
        fixed[195:197] == b"+D",
        int(number(fixed[236:244], "the number of records")),
        number(fixed[244:252], "the length of a record"),
        tuple(signals),
    )
    if header.record_s <= 0:
        raise damaged(path, format_name, f"its records last {header.record_s:g} s, so it has no sampling rate")
    if header.record_bytes > MAX_MESSAGE_BYTES:
        finding = f"it claims records of {header.record_bytes} bytes, past the limit of {MAX_MESSAGE_BYTES}"
        raise damaged(path, format_name, finding)
    return header


def _read_annotations(
    stream: BinaryIO, path: Path, header: _Header, records: int, per_record: int
) -> tuple[list[Marker], dict[int, float]]:
    """Each record begins with its own start time, which places the breaks of a discontinuous file."""
    rate_hz = per_record / header.record_s
    places = [
        (signal.start * header.sample_bytes, signal.per_record * header.sample_bytes)
        for signal in header.signals
        if signal.label in _ANNOTATIONS
    ]
    events: list[tuple[float, float, str]] = []
    firsts, starts_s, gaps = [0], [0.0], {}
    for record in range(records if places else 0):
        lists = []
        for offset, size in places:
            stream.seek(header.size + record * header.record_bytes + offset)
            lists += _ANNOTATION_LIST.findall(stream.read(size))
        if lists and lists[0][2].startswith(b"\x14"):
            start_s, first = float(lists[0][0]), record * per_record
            late = (start_s - starts_s[-1]) * rate_hz - (first - firsts[-1])
            if record == 0:
                starts_s[0] = start_s
            elif header.discontinuous and late > 0.5:
                firsts.append(first)
                starts_s.append(start_s)
                gaps[first] = late
        for onset, length, texts in lists:
            events += [(float(onset), float(length or 0), decode_field(text)) for text in texts.split(b"\x14") if text]
        if len(events) > MAX_MARKERS:
            raise damaged(path, header.format_name, f"it has more annotations than the limit of {MAX_MARKERS}")
    markers = []
    for onset_s, length_s, label in events:
        part = max(bisect_right(starts_s, onset_s) - 1, 0)
        sample = firsts[part] + round((onset_s - starts_s[part]) * rate_hz)
        markers.append(Marker(min([sample, *firsts[part + 1 : part + 2]]), label, round(length_s * rate_hz)))
    return markers, gaps
