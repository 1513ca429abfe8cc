"""Small files in other programs' formats, and ways to read them whole."""

import struct

import edfio
import numpy as np
from typer.testing import CliRunner

from bci_stream.cli import build_app
from bci_stream.files import xdf_chunks
from bci_stream.files.base import ReadOptions
from bci_stream.files.reading import open_file


def noise(samples=400, channels=3, seed=0):
    return np.random.default_rng(seed).normal(0, 20, (samples, channels))


def read(path, **options):
    """The open file, its samples and their times."""
    file = open_file(path, ReadOptions(**options))
    blocks = list(file.blocks())
    return file, np.concatenate([block.samples for block in blocks]), np.concatenate([block.times for block in blocks])


def events(file):
    return [(marker.sample, marker.label, marker.length) for marker in file.markers]


def invoke(*arguments, expect=0):
    """Run a command in this process, which spares the imports. Our own errors are raised as they are."""
    result = CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == expect, result.output
    return result


def write_edf(path, samples, labels=("C3", "Cz", "C4"), units=("uV",) * 3, annotations=(), rate_hz=100):
    signals = [
        edfio.EdfSignal(values, rate_hz, label=label, physical_dimension=unit, physical_range=(-327.68, 327.67))
        for values, label, unit in zip(samples.T, labels, units, strict=True)
    ]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(*annotation) for annotation in annotations]).write(path)
    return path


def write_brainvision(path, samples, common="", channels=("C3,,0.5,µV", "Cz,,0.5,µV", "C4,,0.5,µV"), markers=()):
    lines = ["Brain Vision Data Exchange Header File Version 1.0", "[Common Infos]", "Codepage=UTF-8"]
    lines += [f"DataFile={path.stem}.eeg", f"MarkerFile={path.stem}.vmrk", "DataFormat=BINARY"]
    lines += ["DataOrientation=MULTIPLEXED", f"NumberOfChannels={len(channels)}", "SamplingInterval=5000", common]
    lines += ["[Binary Infos]", "BinaryFormat=INT_16", "[Channel Infos]"]
    lines += [f"Ch{number}={channel}" for number, channel in enumerate(channels, 1)]
    path.write_text("\n".join(lines), encoding="utf-8")
    lines = ["Brain Vision Data Exchange Marker File, Version 1.0", "[Marker Infos]"]
    lines += [f"Mk{number}={marker}" for number, marker in enumerate(markers, 1)]
    path.with_suffix(".vmrk").write_text("\n".join(lines), encoding="utf-8")
    path.with_suffix(".eeg").write_bytes(samples.astype("<i2").tobytes())
    return path


def dat_bytes(samples, states=(), parameters=(), value_type="int16"):
    """`states` are (name, bits, values), packed one after another with no regard for byte boundaries."""
    lines, vectors, bit = ["[ State Vector Definition ] "], [0] * len(samples), 0
    for name, bits, values in states:
        lines.append(f"{name} {bits} 0 {bit // 8} {bit % 8}")
        vectors = [vector | int(value) << bit for vector, value in zip(vectors, values, strict=True)]
        bit += bits
    count, state_bytes = samples.shape[1], bit // 8 + 1
    lines += ["[ Parameter Definition ] ", "Source int SamplingRate= 200Hz // rate"]
    lines += [
        f"Source floatlist SourceCh{name}= {count}{f' {value}' * count}" for name, value in (("Gain", 1), ("Offset", 0))
    ]
    rest = "\r\n".join(["", *lines, *parameters, "", ""])
    first = f"HeaderLen= {{:8}} SourceCh= {count} StatevectorLen= {state_bytes}"
    if value_type != "int16":
        first = f"BCI2000V= 1.1 {first} DataFormat= {value_type}"
    header = first.format(len(first.format(0)) + len(rest)) + rest
    rows = zip(samples.astype(value_type), vectors, strict=True)
    return header.encode("latin-1") + b"".join(
        row.tobytes() + vector.to_bytes(state_bytes, "little") for row, vector in rows
    )


def xdf_stream(number, name, samples, stamps, kind="EEG", rate_hz=200, offset_s=0.0, labels=("C3", "Cz", "C4")):
    """The chunks of a stream of numbers, or of markers if `samples` are texts."""
    is_text = isinstance(samples[0], str)
    fields = {"name": name, "type": kind, "channel_count": 1 if is_text else samples.shape[1]}
    fields |= {"nominal_srate": 0 if is_text else rate_hz, "channel_format": "string" if is_text else "float32"}
    if not is_text:
        fields["desc"] = {"channels": {"channel": [{"label": label, "unit": "microvolts"} for label in labels]}}
    chunks = [xdf_chunks.xml_chunk(xdf_chunks.STREAM_HEADER, number, fields)]
    chunks += [xdf_chunks.clock_chunk(number, stamps[0] + 5 * step, offset_s) for step in range(3)]
    if is_text:
        return chunks + [
            xdf_chunks.texts_chunk(number, [text], stamp) for text, stamp in zip(samples, stamps, strict=True)
        ]
    for start in range(0, len(samples), 100):
        part = slice(start, start + 100)
        chunks.append(xdf_chunks.numbers_chunk(number, samples[part].astype("f4"), stamps[part]))
        chunks.append(xdf_chunks.boundary_chunk())
    return chunks


def xdf_bytes(*streams):
    footer = xdf_chunks.xml_chunk(xdf_chunks.STREAM_FOOTER, 1, {})
    start = xdf_chunks.MAGIC + xdf_chunks.xml_chunk(xdf_chunks.FILE_HEADER, None, {"version": "1.0"})
    return start + b"".join(chunk for stream in streams for chunk in stream) + footer


def gdf_bytes(samples, codes=()):
    """GDF 2.10 at 100 Hz, in one record, with events as (position from 1, code)."""
    length, count = samples.shape
    fixed = bytearray(b"GDF 2.10".ljust(256, b"\0"))
    fixed[8:74], fixed[88:152] = b"X X".ljust(66), b"X".ljust(64)
    struct.pack_into("<H", fixed, 184, 1 + count)
    struct.pack_into("<qIIH", fixed, 236, 1, length, 100, count)
    table = b"".join(f"C{index + 1}".encode().ljust(16) for index in range(count)) + bytes(86 * count)
    for form, value in (("H", 4276), ("d", -32768), ("d", 32767), ("d", -32768), ("d", 32767)):
        table += struct.pack(f"<{count}{form}", *[value] * count)
    table += bytes(80 * count) + struct.pack(f"<{2 * count}i", *[length] * count, *[3] * count) + bytes(32 * count)
    tail = struct.pack(
        f"<If{len(codes)}I{len(codes)}H", 1 + (len(codes) << 8), 100, *(c[0] for c in codes), *(c[1] for c in codes)
    )
    return bytes(fixed) + table + samples.T.astype("<i2").tobytes() + tail
