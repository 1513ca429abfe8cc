"""What the programs of amplifier makers leave unsaid in their text files: columns, units and rates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Final, NamedTuple

from bci_stream.electrodes.labels import canonical_label
from bci_stream.errors import BciStreamError
from bci_stream.files.readers.text.columns import Column, stated_rate
from bci_stream.storage.tables import Row, TableForm, is_number
from bci_stream.storage.text import read_text


class _Board(NamedTuple):
    eeg: range
    counter: int | None
    rates_hz: tuple[float, ...]


# By the number of columns. The last two are always the time and the marker.
_BRAINFLOW_BOARDS: Final = {
    7: _Board(range(1, 5), None, (256.0,)),  # Muse 2016
    8: _Board(range(1, 5), None, (256.0,)),  # Muse 2 and S
    15: _Board(range(1, 5), 0, (200.0,)),  # Ganglion
    19: _Board(range(8), 15, (250.0,)),  # Unicorn
    24: _Board(range(1, 9), 0, (250.0, 500.0, 1000.0, 2000.0)),  # Cyton
    32: _Board(range(1, 17), 0, (125.0, 250.0, 500.0, 1000.0)),  # Cyton with Daisy
}
_UNIX_S: Final = (1e9, 4e9)
_OPENBCI_AUX: Final = re.compile(r"accel|digital|analog|other|aux", re.I)
_ACCELEROMETER_AXES: Final = 3
_ENOBIO_SIZES: Final = (8, 20, 32)
_UNUSED: Final = Column("unused")


@dataclass(frozen=True)
class TextLayout:
    format_name: str
    columns: list[Column]
    rate_hz: float | None = None  # as the file states it
    usual_rates_hz: tuple[float, ...] = ()  # of the amplifier, the commonest first
    stamps_arrivals: bool = False  # its times say when a packet arrived, not when it was sampled
    has_event_rows: bool = False  # an event has a row of its own, which is no sample
    notes: tuple[str, ...] = ()


def recognise(form: TableForm, rows: Sequence[Row], columns: list[Column], encoding: str | None) -> TextLayout:
    """`rows` are the first rows of values, and `columns` what the headings alone show."""
    rates = (form.number(rows[0], index) for index, column in enumerate(columns) if column.role == "rate")
    plain = TextLayout("delimited text", columns, stated_rate(form) or next(rates, None))
    headings = {heading.lower() for heading in form.header}
    if any("OpenBCI" in title for title in form.titles) or "exg channel 0" in headings:
        return _openbci(plain, form, rows)
    if form.path.suffix.lower() == ".easy":
        return _neuroelectrics(plain, form.path, encoding)
    if "eeg.counter" in headings:
        return _emotiv(plain)
    if {"raw_tp9", "raw_af7"} <= headings:
        return _mind_monitor(plain)
    if {"timestamps", "tp9", "af7", "af8", "tp10"} <= headings and len(columns) <= 10:
        return replace(plain, format_name="Muse text", columns=[_eeg_if(canonical_label(c.label), c) for c in columns])
    if {"eeg 1", "validation indicator"} <= headings:
        return _unicorn(plain)
    if not form.header and len(columns) > 3 and _holds_unix_times(form, rows, len(columns) - 2):
        return _brainflow(plain, rows)
    if form.header and (re.match(r"Time:\d+Hz", form.header[0]) or form.header[-1] == "Sampling Rate"):
        return replace(plain, format_name="OpenViBE text")
    return plain


def _eeg_if(is_eeg: object, column: Column) -> Column:
    if column.role != "signal":
        return column
    if is_eeg:
        return replace(column, unit=column.unit or "uV", kind="eeg")
    return replace(column, kind="accelerometer" if column.label.lower().startswith("accel") else "aux")


def _holds_unix_times(form: TableForm, rows: Sequence[Row], index: int, per_second: float = 1) -> bool:
    cell = "".join(rows[0].cells[index : index + 1])
    return is_number(cell) and _UNIX_S[0] < form.number(rows[0], index, missing_ok=True) / per_second < _UNIX_S[1]


def _openbci(plain: TextLayout, form: TableForm, rows: Sequence[Row]) -> TextLayout:
    columns = plain.columns
    if not form.header:  # before version 5: the counter, the EEG, the accelerometer, then perhaps clocks
        numbers = next((index for index, column in enumerate(columns) if column.role == "text"), len(columns))
        count = max(size for size in (1, 4, 8, 16) if size <= max(numbers - 1 - _ACCELEROMETER_AXES, 1))
        named = [Column("counter"), *(Column("signal", f"EXG Channel {number}") for number in range(count))]
        named += [Column("signal", f"Accel Channel {number}") for number in range(_ACCELEROMETER_AXES)]
        columns = [*named, *[_UNUSED] * len(columns)][: len(columns)]
        if len(columns) > len(named) and _holds_unix_times(form, rows, len(columns) - 1, per_second=1000):
            columns[-1] = Column("time", "Timestamp", "ms")
    columns = [
        _UNUSED if column.role == "text" else _eeg_if(not _OPENBCI_AUX.match(column.label), column)
        for column in columns
    ]
    usual_hz = (250.0, 200.0, 125.0, 1000.0, 1600.0) if any(column.role == "time" for column in columns) else ()
    return replace(plain, format_name="OpenBCI text", columns=columns, usual_rates_hz=usual_hz, stamps_arrivals=True)


def _brainflow(plain: TextLayout, rows: Sequence[Row]) -> TextLayout:
    width = len(plain.columns)
    board = _BRAINFLOW_BOARDS.get(width)
    counter = board.counter if board and board.counter else 0
    if not all(re.fullmatch(r"\d+([.,]0*)?", "".join(row.cells[counter : counter + 1])) for row in rows[:5]):
        return plain
    columns = [_UNUSED, *[Column("signal")] * (width - 3)]  # of another board, any may be the EEG
    if board:
        columns = [_UNUSED] * (width - 2)
        for number, index in enumerate(board.eeg):
            columns[index] = Column("signal", f"EXG Channel {number}", "uV", "eeg")
        if board.counter is not None:
            columns[board.counter] = Column("counter")
    columns += [Column("time", "Timestamp", "s"), Column("event", "Marker")]
    return TextLayout("BrainFlow text", columns, plain.rate_hz, board.rates_hz if board else (), stamps_arrivals=True)


def _emotiv(plain: TextLayout) -> TextLayout:
    """Motion, band powers and metrics come at lower rates, with empty cells between, and are left out."""

    def convert(column: Column) -> Column:
        heading = column.label.lower()
        if heading in ("markervalueint", "eeg.markerhardware"):
            return Column("event", column.label)
        if heading == "eeg.counter":
            return Column("counter", column.label)
        if heading == "eeg.interpolated":
            return Column("signal", column.label, kind="aux", when_lost=1)
        if heading.startswith("eeg.") and not re.search(r"cq|battery|fwbuffer|fwclock", heading):
            return Column("signal", column.label, "uV", "eeg")
        return column if column.role == "time" else _UNUSED

    return replace(plain, format_name="Emotiv text", columns=list(map(convert, plain.columns)))


def _mind_monitor(plain: TextLayout) -> TextLayout:
    def convert(column: Column) -> Column:
        if column.label.upper().startswith("RAW_"):
            return Column("signal", column.label[4:], "uV", "eeg")
        if column.label.lower() == "elements":
            return Column("event", column.label)
        return column if column.role == "time" else _UNUSED

    columns = list(map(convert, plain.columns))
    return TextLayout("Muse text", columns, None, (256.0, 220.0), stamps_arrivals=True, has_event_rows=True)


def _unicorn(plain: TextLayout) -> TextLayout:
    columns = [_eeg_if(re.fullmatch(r"EEG \d+", column.label, re.I), column) for column in plain.columns]
    columns = [replace(c, when_lost=0) if c.label.lower() == "validation indicator" else c for c in columns]
    return replace(plain, format_name="Unicorn text", columns=columns, usual_rates_hz=(250.0,))


def _neuroelectrics(plain: TextLayout, path: Path, encoding: str | None) -> TextLayout:
    """The EEG, perhaps an accelerometer and one more channel, the marker, and Unix milliseconds."""
    width = len(plain.columns)
    companion = next((name for name in map(path.with_suffix, (".info", ".INFO")) if name.is_file()), None)
    text = read_text(companion, encoding=encoding) if companion else ""

    def field(name: str, pattern: str = r"\d{1,9}") -> str:
        match = re.search(rf"^\s*{name}\s*:\s*({pattern})", text, re.I | re.M)
        return match[1] if match else ""

    fitting = [size for size in _ENOBIO_SIZES if 0 <= width - 2 - size <= _ACCELEROMETER_AXES + 1]
    count = int(field("Number of EEG channels") or field("Total number of channels") or next(iter(fitting), 0))
    if not 0 < count <= width - 2:
        raise BciStreamError(
            f"{path} has {width} columns, and {path.stem}.info {'does not fit them' if companion else 'is missing'}. "
            "Expected the EEG, a marker and a time. Put the .info file of the same recording beside it."
        )
    montage = re.findall(r"^\s*Channel\s*\d+\s*:[ \t]*(.*)", text.partition("EEG montage")[2], re.M)
    labels = [label.strip() for label in montage[:count]] if len(montage) >= count else [""] * count
    columns = [Column("signal", label, field("EEG units", r"\S+") or "nV", "eeg") for label in labels]
    others = width - 2 - count
    axes = "XYZ" if others >= _ACCELEROMETER_AXES else ""
    columns += [Column("signal", f"Accel {axis}", "mm/s^2", "accelerometer") for axis in axes]
    columns += [Column("signal", f"Aux {number + 1}", kind="aux") for number in range(others - len(axes))]
    columns += [Column("event", "Marker"), Column("time", "Timestamp", "ms")]
    notes = [] if companion else [f"{path.stem}.info is missing, so its electrodes have no names. Give --labels."]
    if lost := int(field("Number of packets lost") or 0):
        notes.append(f"Its recorder lost {lost} packets.")
    rate_hz = float(field("EEG sampling rate", r"\d{1,7}(?:\.\d+)?") or 0) or None
    return TextLayout("Neuroelectrics text", columns, rate_hz, (500.0,), notes=tuple(notes))
