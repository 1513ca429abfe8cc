import gzip
import struct

import numpy as np
import pytest
import pyxdf

from bci_stream.errors import BciStreamError
from bci_stream.files import xdf_chunks
from bci_stream.files.timing import fit_timeline
from tests.files.makers import events, noise, read, xdf_bytes, xdf_stream

SAMPLES = noise(4000).astype("f4")
STAMPS = 1000 + np.arange(4000) / 200


def read_bytes(tmp_path, content, name="a.xdf", **options):
    (tmp_path / name).write_bytes(content)
    return read(tmp_path / name, **options)


def test_markers_on_another_clock_are_aligned_across_a_gap(tmp_path):
    stamps = STAMPS + 0.5 * (np.arange(4000) >= 2000)
    markers = xdf_stream(2, "cues", ["early", "a", "lost", "b"], np.array([-9, 1, 10.25, 15.5]) + 50, offset_s=950)
    file, samples, times = read_bytes(tmp_path, xdf_bytes(xdf_stream(1, "amp", SAMPLES, stamps), markers))
    np.testing.assert_array_equal(samples, SAMPLES)
    np.testing.assert_allclose(times, stamps - 1000, atol=1e-6)
    assert file.gaps == (2000,) and events(file) == [(200, "a", 0), (2000, "lost", 0), (3000, "b", 0)]
    assert "Left out 1 of its events" in file.notes[0]


def test_stamps_that_go_back_are_noted_and_nothing_is_reordered(tmp_path):
    stamps = STAMPS - 10 * (np.arange(4000) >= 3000)
    file, samples, times = read_bytes(tmp_path, xdf_bytes(xdf_stream(1, "amp", SAMPLES, stamps)))
    np.testing.assert_array_equal(samples, SAMPLES)
    assert not file.gaps and (np.diff(times) > 0).all() and "go back at 15.0 s" in file.notes[0]


def test_stamps_in_milliseconds_make_no_gaps(tmp_path):
    file, _, times = read_bytes(tmp_path, xdf_bytes(xdf_stream(1, "amp", SAMPLES, 1.7e12 + 1000 * STAMPS)))
    assert not file.gaps and not file.notes and times[200] == 1


def test_two_eeg_streams_need_a_choice(tmp_path):
    content = xdf_bytes(xdf_stream(1, "amp", SAMPLES, STAMPS), xdf_stream(2, "amp", -SAMPLES, STAMPS))
    for options in ({}, {"stream": "amp"}):
        with pytest.raises(BciStreamError, match=r"number 1.*number 2.*--stream"):
            read_bytes(tmp_path, content, **options)
    with pytest.raises(BciStreamError, match=r"called 'other'.*'amp'"):
        read_bytes(tmp_path, content, stream="other")
    np.testing.assert_array_equal(read_bytes(tmp_path, content, stream="2")[1], -SAMPLES)


def test_an_irregular_stream_needs_a_rate(tmp_path):
    content = xdf_bytes(xdf_stream(1, "amp", SAMPLES, STAMPS, rate_hz=0))
    with pytest.raises(BciStreamError, match=r"suggest 200 Hz.*--rate"):
        read_bytes(tmp_path, content)
    assert read_bytes(tmp_path, content, rate_hz=200)[0].info.rate_hz == 200


@pytest.mark.parametrize("kept_bytes", [1, 3, 9, 500, 2100])
def test_a_file_cut_in_a_chunk_gives_the_whole_ones_and_states_the_loss(tmp_path, caplog, kept_bytes):
    chunks = xdf_stream(1, "amp", SAMPLES, STAMPS)
    content = xdf_bytes(chunks)
    _, samples, _ = read_bytes(tmp_path, content[: content.index(chunks[-2]) + kept_bytes])
    np.testing.assert_array_equal(samples, SAMPLES[:3900])
    assert f"{kept_bytes} bytes are lost" in caplog.text


def test_damage_in_the_middle_costs_one_chunk_and_leaves_a_gap(tmp_path):
    chunks = xdf_stream(1, "amp", SAMPLES, STAMPS)
    chunks[44] = b"\x07" + chunks[44][1:]
    file, samples, _ = read_bytes(tmp_path, xdf_bytes(chunks))
    np.testing.assert_array_equal(samples, np.delete(SAMPLES, slice(2000, 2100), axis=0))
    assert file.gaps == (2000,) and "damaged" in file.notes[0]


def test_a_compressed_file(tmp_path):
    content = gzip.compress(xdf_bytes(xdf_stream(1, "amp", SAMPLES, STAMPS)))
    np.testing.assert_array_equal(read_bytes(tmp_path, content, "a.xdfz")[1], SAMPLES)


@pytest.mark.parametrize("gap_s", [0, 1, 2e5])
@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("jitter_s", [0.001, 0.02])
@pytest.mark.parametrize("chunk", [1, 7, 64, 500])
def test_jitter_is_no_gap_and_a_gap_is_found(chunk, jitter_s, shared, gap_s):
    indices = np.arange(30_000)
    first_after = chunk * (15_000 // chunk)
    delays = np.random.default_rng(0).exponential(jitter_s, len(indices))[indices // chunk]
    sent = (indices // chunk * chunk if shared else indices) / 500.1  # some drivers stamp a whole chunk alike
    jumps = fit_timeline(sent + delays + gap_s * (indices >= first_after), 500).jumps
    assert list(jumps) == [first_after] * bool(gap_s)
    assert sum(jumps.values()) / 500.1 == pytest.approx(gap_s, rel=0.01, abs=0.1)


@pytest.mark.parametrize("place", [65_535, 65_536, 66_667, 133_334, 199_000])
def test_a_gap_is_found_once_wherever_the_pieces_of_a_long_file_meet(place):
    indices = np.arange(200_000)
    stamps = indices / 500.1 + np.random.default_rng(0).exponential(0.002, len(indices)) + (indices >= place)
    timeline = fit_timeline(stamps, 500)
    assert timeline.jumps == {place: pytest.approx(500, abs=3)}
    assert 1 / timeline.period == pytest.approx(500.1, rel=1e-5)


def test_a_trigger_line_gives_an_event_at_each_change(tmp_path):
    line = np.zeros((6000, 1))
    line[300:330], line[330:340], line[2040:2060], line[4500:4530] = 2, 1, 7, 2
    stamps = 1000 + np.arange(6000) / 300
    codes = xdf_stream(2, "line", line, stamps, kind="Markers", rate_hz=300, labels=("code",))
    sparse = xdf_stream(3, "rare", np.full((2, 1), 9), stamps[[900, 3000]], kind="Markers", rate_hz=300, labels=("x",))
    file = read_bytes(tmp_path, xdf_bytes(xdf_stream(1, "amp", SAMPLES, STAMPS), codes, sparse))[0]
    found = [(200, "2"), (220, "1"), (600, "9"), (1360, "7"), (2000, "9"), (3000, "2")]
    assert [event[:2] for event in events(file)] == found


def test_samples_without_stamps_are_read_as_pyxdf_reads_them(tmp_path):
    chunks = xdf_stream(1, "amp", SAMPLES, STAMPS, offset_s=7)[:4]
    for start in range(0, 4000, 50):
        stamp = STAMPS[start] + (start >= 3000)
        rows = [b"\0" + row.tobytes() for row in SAMPLES[start : start + 50]]
        rows[0] = struct.pack("<Bd", 8, stamp) + rows[0][1:] if start % 1000 == 0 else rows[0]
        content = struct.pack("<HIBB", xdf_chunks.SAMPLES, 1, 1, 50) + b"".join(rows)
        chunks.append(struct.pack("<BI", 4, len(content)) + content)
    file, samples, times = read_bytes(tmp_path, xdf_bytes(chunks))
    (theirs,), _ = pyxdf.load_xdf(tmp_path / "a.xdf", dejitter_timestamps=False)
    np.testing.assert_array_equal(samples, theirs["time_series"])
    np.testing.assert_allclose(times, theirs["time_stamps"] - 1007, atol=1e-5)
    assert file.gaps == (3000,)


def test_one_lost_sample_shows_in_exact_stamps():
    assert fit_timeline(np.delete(STAMPS, 700), 200).jumps == {700: pytest.approx(1)}
