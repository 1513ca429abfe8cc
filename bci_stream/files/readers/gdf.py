"""GDF 1 and 2, with the header's claims checked against the file."""

import struct
from pathlib import Path
from typing import Final

from bci_stream.errors import BciStreamError
from bci_stream.files.base import Marker
from bci_stream.files.readers.edf import decode_field
from bci_stream.files.readers.records import RecordFile, Records, Scale
from bci_stream.files.sampled import check_channel_count, check_rate, damaged, type_from_label
from bci_stream.messages import SourceInfo
from bci_stream.storage.text import open_binary

_UNIT_CODES: Final = {4256: "V", 4274: "mV", 4275: "uV", 4276: "nV"}
_TYPES: Final = {1: "<i1", 2: "<u1", 3: "<i2", 4: "<u2", 5: "<i4", 6: "<u4", 7: "<i8", 8: "<u8", 16: "<f4", 17: "<f8"}


def open_gdf(path: Path) -> RecordFile:
    with open_binary(path) as stream:
        fixed = stream.read(256)
        if len(fixed) < 256:
            raise damaged(path, "GDF", "it ends inside its header")
        old = fixed[4:7] < b"1.9"
        (count,) = struct.unpack_from("<I" if old else "<H", fixed, 252)
        check_channel_count(path, count)
        table = stream.read(256 * count)
        header_size = struct.unpack_from("<q", fixed, 184)[0] if old else 256 * struct.unpack_from("<H", fixed, 184)[0]
        size = stream.seek(0, 2)
        if not 256 * (1 + count) <= header_size <= size:
            raise damaged(path, "GDF", f"its header's size does not fit the file and its {count} channels")
        per_record = set(struct.unpack_from(f"<{count}i", table, 216 * count))
        value_types = {_TYPES.get(code) for code in struct.unpack_from(f"<{count}i", table, 220 * count)}
        samples, value_type = per_record.pop(), value_types.pop()
        if per_record or value_types or value_type is None or samples < 1:
            raise BciStreamError(
                f"{path} has channels of differing rates or of an unusual number type, which cannot be read as GDF. "
                "Convert it to EDF, for example with BioSig's save2gdf."
            )
        records, numerator, denominator = struct.unpack_from("<qII", fixed, 236)
        if not old and fixed[4:8] >= b"2.21":  # the fraction became one floating-point number
            numerator, denominator = struct.unpack_from("<d", fixed, 244)[0], 1
        rate_hz = samples * denominator / numerator if numerator else 0.0
        check_rate(path, rate_hz)
        record_bytes = samples * int(value_type[2]) * count
        held = (size - header_size) // record_bytes
        whole = 0 <= records <= held
        records = records if whole else held
        if records < 1:
            raise damaged(path, "GDF", "it ends before its first whole record of samples")
        stream.seek(header_size + records * record_bytes)
        markers = _read_events(stream.read() if whole else b"", fixed[4:8], rate_hz)

    labels = tuple(decode_field(table[16 * index : 16 * index + 16]) for index in range(count))
    width = 8 if old else 6
    units = [decode_field(table[96 * count + width * index :][:width]) for index in range(count)]
    if not old:
        codes = struct.unpack_from(f"<{count}H", table, 102 * count)
        units = [_UNIT_CODES.get(code, unit) for code, unit in zip(codes, units, strict=True)]
    info = SourceInfo(path.name, rate_hz, labels, tuple(units), tuple(map(type_from_label, labels)))
    physical = struct.unpack_from(f"<{2 * count}d", table, 104 * count)
    digital = struct.unpack_from(f"<{2 * count}{'q' if old else 'd'}", table, 120 * count)
    scales = [Scale.between(*physical[index::count], *digital[index::count]) for index in range(count)]
    layout = Records(
        header_size, records, value_type, samples * count, samples, range(0, samples * count, samples), scales
    )
    file = RecordFile(path, "GDF", info, layout)
    if not whole:
        file.note(f"It was cut short or never closed: it holds {file.sample_count / rate_hz:g} s, and no events.")
    elif markers is None:
        file.note("Its table of events is cut short, and was left out.")
    file.add_events(markers or [])
    return file


def _read_events(table: bytes, version: bytes, rate_hz: float) -> list[Marker] | None:
    """Markers named by their decimal codes, or None if the table is incomplete."""
    if len(table) < 8:
        return None if table.strip(b"\0") else []
    short = int.from_bytes(table[1:4], "little")
    table_hz, count = (
        (short, struct.unpack_from("<I", table, 4)[0])
        if version < b"1.94"
        else (*struct.unpack("<f", table[4:8]), short)
    )
    has_lengths = bool(table[0] & 2)
    if len(table) < 8 + count * (12 if has_lengths else 6):
        return None
    scale = rate_hz / table_hz if 1e-3 < table_hz < 1e7 else 1.0
    places = struct.unpack_from(f"<{count}I", table, 8)
    codes = struct.unpack_from(f"<{count}H", table, 8 + 4 * count)
    lengths = struct.unpack_from(f"<{count}I", table, 8 + 8 * count) if has_lengths else (0,) * count
    return [
        Marker(round(max(place - 1, 0) * scale), str(code), round(length * scale))
        for place, code, length in zip(places, codes, lengths, strict=True)
    ]
