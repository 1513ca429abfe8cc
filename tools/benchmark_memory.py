"""Peak memory and CPU time of `replay`, `inspect` and `export` on a long file against a short one.

Each file has 59 channels at 200 Hz and an event every 4 s. They are written to a temporary folder one at a time. An
hour takes up to 300 MB there, and as much again for a decoded copy and for an export.
"""

import argparse
import contextlib
import multiprocessing
import os
import shutil
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

from bci_stream.profile.toml import load_profile

RATE_HZ, EVENT_S, STEP_UV = 200, 4, 0.1
LABELS = load_profile("paper").input.channels
TARGET_RATIO = 1.25
COMMANDS = {
    "replay": ["replay", "--speed", "max", "--headless"],
    "inspect": ["inspect"],
    "export-vhdr": ["export", "--out", "out/a.vhdr"],
    "export-edf": ["export", "--out", "out/a.edf"],
    "export-fif": ["export", "--out", "out/a_raw.fif"],
    "export-bids": ["export", "--out", "out", "--format", "bids"],
}


def seconds_of_counts(seconds: int) -> Iterator[tuple[int, np.ndarray]]:
    minute = np.random.default_rng(0).normal(0, 200, (60, RATE_HZ, len(LABELS))).astype("<i2")
    return ((second, minute[second % 60]) for second in range(seconds))


def write_edf(path: Path, seconds: int) -> None:
    count, annotation_samples = len(LABELS) + 1, 30
    fields = [("0", 8), ("X X X X", 80), ("Startdate X X X X", 80), ("01.01.85", 8), ("00.00.00", 8)]
    fields += [(256 * (count + 1), 8), ("EDF+C", 44), (seconds, 8), (1, 8), (count, 4)]
    fields += [(label, 16) for label in (*LABELS, "EDF Annotations")]
    for value, width in (("", 80), ("uV", 8), (-3276.8, 8), (3276.7, 8), (-32768, 8), (32767, 8), ("", 80)):
        fields += [(value, width)] * count
    fields += [(RATE_HZ, 8)] * len(LABELS) + [(annotation_samples, 8)] + [("", 32)] * count
    with path.open("wb") as file:
        file.write("".join(str(value).ljust(width) for value, width in fields).encode())
        for second, counts in seconds_of_counts(seconds):
            text = f"+{second}\x14\x14\0" + f"+{second}\x15{EVENT_S}\x14cue\x14\0" * (second % EVENT_S == 0)
            file.write(counts.T.tobytes() + text.encode().ljust(2 * annotation_samples, b"\0"))


def write_brainvision(path: Path, seconds: int) -> None:
    lines = ["Brain Vision Data Exchange Header File Version 1.0", "[Common Infos]", f"DataFile={path.stem}.eeg"]
    lines += [f"MarkerFile={path.stem}.vmrk", "DataFormat=BINARY", "DataOrientation=MULTIPLEXED"]
    lines += [f"NumberOfChannels={len(LABELS)}", f"SamplingInterval={1e6 / RATE_HZ}"]
    lines += ["[Binary Infos]", "BinaryFormat=INT_16", "[Channel Infos]"]
    lines += [f"Ch{number}={label},,{STEP_UV},uV" for number, label in enumerate(LABELS, 1)]
    path.write_text("\n".join(lines), encoding="utf-8")
    starts = range(0, seconds * RATE_HZ, EVENT_S * RATE_HZ)
    lines = [f"Mk{number}=Stimulus,S  1,{start + 1},1,0" for number, start in enumerate(starts, 1)]
    path.with_suffix(".vmrk").write_text("\n".join(["[Marker Infos]", *lines]), encoding="utf-8")
    with path.with_suffix(".eeg").open("wb") as file:
        file.writelines(counts.tobytes() for _, counts in seconds_of_counts(seconds))


def write_dat(path: Path, seconds: int) -> None:
    count = len(LABELS)
    lines = ["", "[ State Vector Definition ] ", "StimulusCode 16 0 0 0", "[ Parameter Definition ] "]
    lines += [f"Source int SamplingRate= {RATE_HZ}", f"Source list ChannelNames= {count} {' '.join(LABELS)}"]
    lines += [f"Source floatlist SourceChGain= {count}{f' {STEP_UV}' * count}", "", ""]
    header = f"HeaderLen= {{:8}} SourceCh= {count} StatevectorLen= 2" + "\r\n".join(lines)
    with path.open("wb") as file:
        file.write(header.format(len(header.format(0))).encode())
        for second, counts in seconds_of_counts(seconds):
            file.write(np.c_[counts, np.full(RATE_HZ, second // EVENT_S % 3, "<i2")].tobytes())


def write_recording(path: Path, seconds: int) -> None:
    """Through the recorder's own encoder, in chunks of half a second, with 25 commands a second."""
    from bci_stream.files.recording.encoder import Encoder
    from bci_stream.files.recording.layout import Note, SourceConnected
    from bci_stream.filters.design import FilterDesign
    from bci_stream.messages import Command, Event, Layout, RawBlock, SourceInfo

    profile, encoder = load_profile("free"), Encoder()
    info = SourceInfo("noise", RATE_HZ, LABELS, ("uV",) * len(LABELS), ("EEG",) * len(LABELS))
    opening = [
        Note("session", {"profile": profile.model_dump(mode="json")}),
        SourceConnected(info, {label: label for label in LABELS}, ()),
        Layout(RATE_HZ, 1, FilterDesign(profile.filter).build(LABELS)),
        Event("start"),
    ]
    command = Command(0, 0, 0.0, (0.0, 0.0), (0.0, 0.0), True, "feedback", None)
    with path.open("wb") as file:
        file.write(encoder.begin() + encoder.encode([(0.0, item) for item in opening]))
        for second, counts in seconds_of_counts(seconds):
            samples, times = counts.astype("f4") * STEP_UV, second + np.arange(RATE_HZ) / RATE_HZ
            events = [Event("marker", "cue", sample=second * RATE_HZ)] * (second % EVENT_S == 0)
            for items in (
                [*events, RawBlock(samples[:100], times[:100]), *[command] * 12],
                [RawBlock(samples[100:], times[100:]), *[command] * 13],
            ):
                file.write(encoder.encode([(float(second), item) for item in items]))
        file.write(encoder.end())


def write_csv(path: Path, seconds: int) -> None:
    """With a label in every row, as many programs write it."""
    minute = [[",".join(f"{STEP_UV * n:.1f}" for n in row) for row in counts] for _, counts in seconds_of_counts(60)]
    with path.open("w", encoding="utf-8") as file:
        file.write(f"time,{','.join(f'{label} (uV)' for label in LABELS)},marker\n")
        for second in range(seconds):
            label = 1 + second // EVENT_S % 2
            file.writelines(f"{second + n / RATE_HZ:.3f},{row},{label}\n" for n, row in enumerate(minute[second % 60]))


def write_gdf(path: Path, seconds: int) -> None:
    count, starts = len(LABELS), range(1, seconds * RATE_HZ, EVENT_S * RATE_HZ)
    header = bytearray(b"GDF 2.10".ljust(256, b"\0"))
    struct.pack_into("<H", header, 184, 1 + count)
    struct.pack_into("<qIIH", header, 236, seconds, 1, 1, count)
    header += b"".join(label.encode().ljust(16) for label in LABELS) + bytes(86 * count)
    for form, value in (("H", 4275), ("d", -3276.8), ("d", 3276.7), ("d", -32768), ("d", 32767)):
        header += struct.pack(f"<{count}{form}", *[value] * count)
    header += bytes(80 * count) + struct.pack(f"<{2 * count}i", *[RATE_HZ] * count, *[3] * count) + bytes(32 * count)
    with path.open("wb") as file:
        file.write(header)
        file.writelines(counts.T.tobytes() for _, counts in seconds_of_counts(seconds))
        file.write(struct.pack(f"<If{len(starts)}I", 1 + (len(starts) << 8), RATE_HZ, *starts))
        file.write(struct.pack("<H", 769) * len(starts))


def write_other_xdf(path: Path, seconds: int) -> None:
    """As LabRecorder writes it: chunks of half a second, and a clock offset every 5 s."""
    from bci_stream.files import xdf_chunks as xdf

    channels = {"channels": {"channel": [{"label": label, "unit": "microvolts"} for label in LABELS]}}
    eeg = {"type": "EEG", "channel_count": len(LABELS), "nominal_srate": RATE_HZ, "channel_format": "float32"}
    markers = {"type": "Markers", "channel_count": 1, "nominal_srate": 0, "channel_format": "string"}
    with path.open("wb") as file:
        file.write(xdf.MAGIC + xdf.xml_chunk(xdf.FILE_HEADER, None, {"version": "1.0"}))
        file.write(xdf.xml_chunk(xdf.STREAM_HEADER, 1, {"name": "amp", **eeg, "desc": channels}))
        file.write(xdf.xml_chunk(xdf.STREAM_HEADER, 2, {"name": "cues", **markers}))
        for second, counts in seconds_of_counts(seconds):
            samples, times = counts.astype("f4") * STEP_UV, second + np.arange(RATE_HZ) / RATE_HZ
            file.writelines(xdf.numbers_chunk(1, samples[n : n + 100], times[n : n + 100]) for n in (0, 100))
            file.write(xdf.texts_chunk(2, ["cue"], second) * (second % EVENT_S == 0))
            file.writelines(xdf.clock_chunk(stream, second, 1e-6 * second) for stream in (1, 2) if second % 5 == 0)
        file.write(xdf.xml_chunk(xdf.STREAM_FOOTER, 1, {}))


WRITERS = {
    "edf": write_edf,
    "gdf": write_gdf,
    "vhdr": write_brainvision,
    "dat": write_dat,
    "xdf": write_recording,
    "other.xdf": write_other_xdf,
    "csv": write_csv,
}


def cost(command: str, path: Path) -> tuple[float, float]:
    """Peak resident megabytes, and CPU seconds."""
    shutil.rmtree(path.parent / "out", ignore_errors=True)
    call = [sys.executable, "-m", "bci_stream", *COMMANDS[command], str(path)]
    process = psutil.Popen(call, cwd=path.parent, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    if hasattr(os, "wait4"):
        _, status, usage = os.wait4(process.pid, 0)
        peak_bytes, cpu_s = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024), usage.ru_utime + usage.ru_stime
    else:
        while (status := process.poll()) is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                peak_bytes, cpu_s = process.memory_info().peak_wset, sum(process.cpu_times()[:2])
            time.sleep(0.05)
    if status:
        sys.exit(f"{command} failed on {path.name}. Run it by hand on a file of that format to see why.")
    return peak_bytes / 1e6, cpu_s


def measure(suffix: str, hours: float, commands: list[str]) -> list[tuple[float, float]]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"noise.{suffix}"
        # A child's peak starts from its parent's, so this process must stay small.
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            pool.apply(WRITERS[suffix], (path, round(3600 * hours)))
        return [cost(command, path) for command in commands]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, nargs=2, default=(0.1, 1), metavar=("SHORT", "LONG"))
    parser.add_argument("--formats", nargs="+", choices=WRITERS, default=list(WRITERS))
    parser.add_argument("--commands", nargs="+", choices=COMMANDS, default=list(COMMANDS))
    arguments = parser.parse_args()
    short, long = arguments.hours
    measure("dat", 0.002, ["replay"])  # compiling the kernel would otherwise count against the first file
    print(f"{short:g} h against {long:g} h; the target for memory is a ratio of {TARGET_RATIO} or less")
    for suffix in arguments.formats:
        costs = (measure(suffix, hours, arguments.commands) for hours in (short, long))
        for command, (short_mb, short_s), (long_mb, long_s) in zip(arguments.commands, *costs, strict=True):
            print(
                f"{suffix:9} {command:11} peak {short_mb:.0f} and {long_mb:.0f} MB, ratio {long_mb / short_mb:.2f}; "
                f"CPU {short_s:.1f} and {long_s:.1f} s",
                flush=True,
            )


if __name__ == "__main__":
    main()
