"""The further formats that MNE reads, in files built from their specifications or by their makers' libraries."""

import importlib.util
import struct
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from bci_stream.errors import BciStreamError
from tests.files.makers import events, noise, read


def neuroscan_bytes(counts, width, claimed, block=1):
    """One count is 0.5 µV. There is one event, with the code 7."""
    length, channels = counts.shape
    start = 900 + 75 * channels
    header = bytearray(b"Version 3.0".ljust(start, b"\0"))
    struct.pack_into("<H4xH", header, 370, channels, 250)
    struct.pack_into("<i", header, 864, claimed)
    struct.pack_into("<ifi", header, 886, start + counts.size * width, 0, block * width if block > 1 else 1)
    for index in range(channels):
        place, angle = 900 + 75 * index, 2 * np.pi * index / channels
        struct.pack_into("<10s9x2f", header, place, b"C%d" % index, (1 + index) * np.cos(angle), np.sin(angle))
        struct.pack_into("<f8xf", header, place + 59, 102.4, 1)
    stored = counts.reshape(length // block, block, channels).transpose(0, 2, 1).astype(f"<i{width}")
    table = struct.pack("<BiiHBci", 1, 8, 0, 7, 0, b"\0", start + 101 * channels * width)
    return bytes(header) + stored.tobytes() + table


@pytest.mark.parametrize(("channels", "offset", "block"), [(4, 0, 1), (5, 0, 1), (5, 9000, 1), (4, 0, 48)])
@pytest.mark.parametrize("claimed", [6000, 0, 3000, 12_000, -7])
@pytest.mark.parametrize("width", [2, 4])
def test_neuroscans_sample_width_is_worked_out_whatever_the_header_says(
    tmp_path, width, claimed, channels, offset, block
):
    counts = noise(6000, channels).round() + offset * 10 ** (width - 2)
    (tmp_path / "a.cnt").write_bytes(neuroscan_bytes(counts, width, claimed, block))
    file, samples, _ = read(tmp_path / "a.cnt")
    assert (file.info.rate_hz, file.info.units[0], events(file)) == (250, "uV", [(100, "7", 0)])
    np.testing.assert_allclose(samples, counts / 2, rtol=1e-6)


def test_a_neuroscan_file_that_shows_no_width_is_refused(tmp_path):
    (tmp_path / "a.cnt").write_bytes(neuroscan_bytes(np.zeros((600, 4)), 4, 0))
    with pytest.raises(BciStreamError, match="16 or 32 bits"):
        read(tmp_path / "a.cnt")


@pytest.mark.parametrize(("version", "value_type", "bits", "step_uv"), [(4, ">f4", 0, 1), (2, ">i2", 12, 0.25)])
def test_egis_simple_binary(tmp_path, version, value_type, bits, step_uv):
    table = np.c_[noise().round(), np.arange(400) == 50, np.arange(400) == 90]
    header = struct.pack(">i6hi5hih", version, 2024, 1, 2, 3, 4, 5, 0, 250, 3, 1, bits, 1024 * bool(bits), 400, 2)
    content = header + b"leftrigh" + table.astype(value_type).tobytes()
    (tmp_path / "a.raw").write_bytes(content)
    file, samples, _ = read(tmp_path / "a.raw")
    assert (file.info.labels[:3], file.info.units[0]) == (("E1", "E2", "E3"), "uV")
    assert events(file) == [(50, "left", 0), (90, "righ", 0)]
    np.testing.assert_allclose(samples[:, :3], table[:, :3] * step_uv, rtol=1e-6)
    (tmp_path / "a.raw").write_bytes(content[:-400])
    with pytest.raises(BciStreamError, match="EGI simple binary"):
        read(tmp_path / "a.raw")


@pytest.mark.filterwarnings("ignore")  # mffpy leaves its files open
def test_egis_folder(tmp_path, monkeypatch):
    from mffpy import Writer
    from mffpy.bin_writer import BinWriter

    folder, start, values = tmp_path / "a.mff", datetime(2024, 1, 2, tzinfo=UTC), noise(1000, 33).astype("f4")
    writer, signal = Writer(str(folder)), BinWriter(250)
    signal.add_block(values.T)
    writer.addxml("fileInfo", recordTime=start)
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    cue = {"beginTime": start + timedelta(seconds=2), "duration": 1000, "code": "left"}
    writer.addxml("eventTrack", filename="Events_cues.xml", name="cues", trackType="STIM", events=[cue])
    writer.addbin(signal)
    writer.write()
    for path in (folder, folder / "signal1.bin"):
        file, samples, _ = read(path)
        assert (file.format_name, file.info.labels[4], events(file)) == ("EGI MFF", "E5", [(500, "left", 0)])
        np.testing.assert_allclose(samples[:, :33], values, rtol=1e-5)
    with monkeypatch.context() as patch, pytest.raises(BciStreamError, match="pip install mffpy"):
        patch.setattr(importlib.util, "find_spec", lambda name: None)
        read(folder)
    (folder / "signal1.bin").unlink()
    with pytest.raises(BciStreamError, match=r"MFF format, but lacks signal1\.bin"):
        read(folder)


def test_neuroelectrics_binary(tmp_path):
    counts, channels = np.abs(noise(9003, 32)).round().astype(">u4"), "".join(f"<C>C{n}</C>" for n in range(32))
    header = (
        "<nedf><NEDFversion>1.4</NEDFversion><NumberOfChannelsOfAccelerometer>3</NumberOfChannelsOfAccelerometer>"
        "<EEGSettings><TotalNumberOfChannels>32</TotalNumberOfChannels><EEGSamplingRate>500</EEGSamplingRate>"
        f"<NumberOfRecordsOfEEG>9003</NumberOfRecordsOfEEG><EEGMontage>{channels}</EEGMontage></EEGSettings></nedf>"
    )
    triplets = counts.view("u1").reshape(9003, 32, 4)[..., 1:]
    rows = [bytes(6 * (n % 5 == 0)) + triplets[n].tobytes() + struct.pack(">i", 3 * (n == 4100)) for n in range(9003)]
    (tmp_path / "a.nedf").write_bytes(header.encode().ljust(10240, b"\0") + b"".join(rows))
    file, samples, _ = read(tmp_path / "a.nedf")
    np.testing.assert_allclose(samples[:, :32], counts * 2.4e6 / (6 * 8388607), rtol=1e-6)
    assert events(file) == [(4100, "3", 1)]


def test_nicolet(tmp_path):
    header = "start_ts=2024-01-02 03:04:05.000\nnum_samples=400\nsample_freq=256\nconversion_factor=0.5\n"
    (tmp_path / "a.head").write_text(header + "num_channels=3\nelec_names=[C3,Cz,C4]\n", encoding="ascii")
    noise().round().astype("<i2").tofile(tmp_path / "a.data")
    file, samples, _ = read(tmp_path / "a.head")
    assert (file.info.labels, file.info.rate_hz) == (("C3", "Cz", "C4"), 256)
    np.testing.assert_allclose(samples, noise().round() / 2, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "start", "format_name"),
    [
        ("a.cnt", b"RIFF", "ANT CNT"),
        ("a.cnt", b"Version 3.0", "Neuroscan CNT"),
        ("a.cdt", b"", "Curry"),
        ("a.eeg", b"EEG-1100A V01.00", "Nihon Kohden"),
        ("a.lay", b"", "Persyst"),
        ("a.ns3", b"", "Blackrock NSx"),
    ],
)
def test_a_damaged_file_is_refused_under_its_formats_name(tmp_path, name, start, format_name):
    (tmp_path / name).write_bytes(start + b"\1" * 300)
    with pytest.raises(BciStreamError, match=f"cannot be read as {format_name}"):
        read(tmp_path / name)
