"""What pyxdf, with its defaults, finds in our recordings."""

import numpy as np
import pylsl
import pytest
import pyxdf

from bci_stream.files.recording.encoder import Encoder
from bci_stream.files.recording.layout import ClockOffset, MarkerSample, stream_note
from bci_stream.files.recording.reader import Recording
from bci_stream.messages import Event, RawBlock
from tests.files.test_damaged_recording import opening
from tests.signals import eeg, info

SOURCE = info(("C3", "C4"), rate_hz=250)


def record(path, items):
    encoder = Encoder()
    items = [*opening("free-scalp", SOURCE), *items]
    path.write_bytes(encoder.begin() + encoder.encode([(1.0, item) for item in items]) + encoder.end())
    return pyxdf.load_xdf(path)[0][3:]


@pytest.mark.parametrize("stall_s", [0.4, 1.5, 1.99, 3])
def test_the_rate_is_true_the_stamps_are_smooth_and_a_stall_stays_a_gap(tmp_path, stall_s):
    samples, true = eeg(8, 2, 250), 100 + np.arange(2000) / 250 + stall_s * (np.arange(2000) >= 1000)
    stamps = true + np.random.default_rng(0).normal(0, 0.003, 2000)
    halves = [RawBlock(samples[part], stamps[part]) for part in (slice(1000), slice(1000, None))]
    streams = record(tmp_path / "a.xdf", [ClockOffset(None, 100, 0.0), halves[0], Event("gap", sample=1000), halves[1]])
    assert [stream["info"]["effective_srate"] for stream in streams] == pytest.approx([250] * len(streams), rel=1e-3)
    np.testing.assert_allclose(np.concatenate([stream["time_stamps"] for stream in streams]), true, atol=1e-3)
    np.testing.assert_array_equal(np.concatenate([stream["time_series"] for stream in streams]), samples)
    recording = Recording(tmp_path / "a.xdf")
    np.testing.assert_array_equal(np.concatenate([block.samples for block in recording.blocks()]), samples)
    assert recording.gaps == (1000,)


def test_the_header_keeps_what_the_source_said(tmp_path):
    described = pylsl.StreamInfo("test", "EEG", 2, 200, "float32", "serial <42>")
    described.desc().append_child("synchronization").append_child_value("offset_mean", "0.012")
    channels = described.desc().append_child("channels")
    for name in ("C3", "C4"):
        channels.append_child("channel").append_child_value("name", name).append_child_value("impedance", "5\x01")
    xml = described.as_xml().replace("<hostname></hostname>", "<hostname>booth</hostname>")
    (stream,) = record(tmp_path / "a.xdf", [stream_note("test", xml), RawBlock(eeg(1, 2), np.arange(200) / 250)])
    header = stream["info"]
    assert (header["source_id"], header["hostname"]) == (["serial <42>"], ["booth"])
    assert (header["nominal_srate"], header["channel_format"]) == (["250.0"], ["double64"])
    assert header["desc"][0]["synchronization"][0]["offset_mean"] == ["0.012"]
    channel = header["desc"][0]["channels"][0]["channel"][1]
    assert (channel["label"], channel["impedance"]) == (["C4"], ["5\ufffd"])


def test_a_clock_offset_that_was_never_measured_is_said_to_be_unknown(tmp_path):
    markers = [MarkerSample(uid, info(("marker",), rate_hz=500), ["7"], 5.0) for uid in "ab"]
    items = [stream_note("test", "<not xml", "a"), *markers, ClockOffset("b", 5.0, 0.25)]
    unknown, measured = record(tmp_path / "a.xdf", items)
    assert (unknown["clock_values"], unknown["footer"]["info"]["clock_offset"]) == ([], ["unknown"])
    assert measured["time_stamps"].tolist() == [5.25] and "clock_offset" not in measured["footer"]["info"]
    assert measured["info"]["nominal_srate"] == ["0.0"]
