import shutil
from pathlib import Path

import edfio
import mne
import mne_bids
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_stream.errors import BciStreamError
from bci_stream.files.export.content import Content
from bci_stream.files.export.edf import write_edf as write_our_edf
from bci_stream.messages import SourceInfo
from tests.files.makers import events, invoke, noise, read, write_brainvision, write_edf, xdf_bytes, xdf_stream
from tests.support import bci_stream

NAMES = ["a.vhdr", "a.edf", "a_raw.fif"]


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """An offset of 60 mV, NaN, infinity, a gap, an odd length and awkward marker texts."""
    samples = (noise(3001) + np.array([60_000, 0, 0])).astype("f4")
    samples[100:110, 1], samples[500, 2] = np.nan, np.inf
    stamps = 50 + np.arange(3001) / 200 + 3 * (np.arange(3001) >= 2000)
    markers = xdf_stream(2, "cues", ["links, groß 左", "a\nb", "Stimulus/S  1"], [51, 52, 64])
    path = tmp_path_factory.mktemp("source") / "awkward.xdf"
    path.write_bytes(xdf_bytes(xdf_stream(1, "amp", samples, stamps), markers))
    return path, np.where(np.isfinite(samples), samples, np.nan)


@pytest.mark.parametrize("name", NAMES)
def test_real_eeg_reads_back_in_mne(data, tmp_path, name):
    invoke("export", data / "eegmmidb/S001R04.edf", "--out", tmp_path / name)
    source, copy = (mne.io.read_raw(path, verbose="error") for path in (data / "eegmmidb/S001R04.edf", tmp_path / name))
    assert (copy.ch_names, copy.info["sfreq"]) == (source.ch_names, 160)
    np.testing.assert_allclose(copy.get_data(), source.get_data(), rtol=0, atol=2e-8 if name == "a.edf" else 1e-10)
    assert [text.removeprefix("Comment/") for text in copy.annotations.description] == list(
        source.annotations.description
    )
    for field in ("onset", "duration"):
        np.testing.assert_allclose(getattr(copy.annotations, field), getattr(source.annotations, field), atol=1e-4)


@pytest.mark.parametrize("name", NAMES)
def test_nan_gaps_and_awkward_markers_survive(awkward, tmp_path, caplog, name):
    invoke("export", awkward[0], "--out", tmp_path / name)
    file, samples, _ = read(tmp_path / name)
    samples = samples[:3001] * (1e6 if name.endswith("fif") else 1)
    expected = [(200, "links, groß 左", 0), (400, "a b", 0), (2200, "Stimulus/S  1", 0)]
    if name == "a.edf":
        expected += [(100, "BAD missing", 10), (500, "BAD missing", 1), (3001, "BAD padding", 19)]
        assert np.isfinite(samples).all() and "EDF has no NaN" in caplog.text
        samples[np.isnan(awkward[1])] = np.nan
    np.testing.assert_allclose(samples, awkward[1], rtol=0, atol=0.005)
    assert events(file) == sorted(expected) and file.gaps == (2000,)


@pytest.mark.parametrize("name", NAMES)
def test_a_trigger_channel_does_not_double_the_events(data, tmp_path, name):
    invoke("export", data / "formats/bdf/test.bdf", "--out", tmp_path / name)
    source, copy = read(data / "formats/bdf/test.bdf"), read(tmp_path / name)
    assert events(copy[0]) == events(source[0]) != []
    np.testing.assert_allclose(copy[1][:, -1], source[1][:, -1], rtol=1e-12)


@pytest.mark.parametrize("name", NAMES)
def test_an_unknown_unit_stays_unknown(tmp_path, caplog, name):
    source = write_edf(tmp_path / "source.edf", noise(), labels=("C3", "C3", ""), units=("", "", ""))
    invoke("export", source, "--out", tmp_path / name)
    file, samples, _ = read(tmp_path / name)
    assert file.info.labels == ("C3", "C3-2", "Ch3") and file.info.units == ("",) * 3 and "--unit" in caplog.text
    np.testing.assert_allclose(samples, noise(), atol=0.01)


def test_bids_reads_back_and_takes_a_second_run(awkward, tmp_path):
    call = ["export", awkward[0], "--format", "bids", "--out", tmp_path / "set", "--subject", "07", "--run"]
    invoke(*call, 1)
    with pytest.raises(BciStreamError, match="never replaced"):
        invoke(*call, 1)
    invoke(*call, 2)
    for run in (1, 2):
        place = mne_bids.BIDSPath("07", task="bci", run=run, root=tmp_path / "set", datatype="eeg")
        raw = mne_bids.read_raw_bids(place, verbose="error")
        np.testing.assert_allclose(raw.get_data(units="uV").T, awkward[1], rtol=0, atol=0.01)
        assert list(raw.annotations.description) == ["links, groß 左", "a b", "BAD boundary", "Stimulus/S  1"]
        np.testing.assert_allclose(raw.annotations.onset, [1, 2, 10, 11])
    ours = read(raw.filenames[0])[0]
    assert (events(ours)[0], ours.gaps) == ((200, "links, groß 左", 0), (2000,))


def test_nothing_is_replaced(tmp_path):
    source = write_brainvision(tmp_path / "a.vhdr", noise())
    shutil.copy(tmp_path / "a.eeg", tmp_path / "b.eeg")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert "a.vhdr exists" in bci_stream("export", source, cwd=tmp_path, expect=1).stderr
    with pytest.raises(BciStreamError, match=r"b\.eeg exists"):
        invoke("export", source, "--out", tmp_path / "b.vhdr")
    with pytest.raises(BciStreamError, match="not a BIDS dataset"):
        invoke("export", source, "--format", "bids", "--out", tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_name_and_the_format_follow_from_each_other(tmp_path, monkeypatch):
    source = write_brainvision(tmp_path / "a.vhdr", noise())
    monkeypatch.chdir(tmp_path)
    assert invoke("export", source, "--format", "fif").stdout.split() == ["a_raw.fif"]
    assert invoke("export", source, "--format", "edf", "--out", "b").stdout.split() == ["b.edf"]
    for wrong in (["--out", "c.mat"], ["--out", "c.edf", "--format", "fif"], ["--format", "bids", "--subject", "../x"]):
        invoke("export", source, *wrong, expect=2)


@settings(max_examples=20)
@given(st.sampled_from([100, 160, 200.05, 256, 499.9987, 1000 / 3, 2048, 5000]), st.integers(1, 6000))
def test_edf_keeps_any_rate_and_length(tmp_path_factory, rate_hz, count):
    path, samples = tmp_path_factory.getbasetemp() / "any.edf", noise(count, 1).T
    info = SourceInfo("a", rate_hz, ("C3",), ("µV",), ("",))
    write_our_edf(Content(info, count, lambda: iter(np.array_split(samples.T, min(count, 3)))), path)
    np.testing.assert_allclose(edfio.read_edf(path).signals[0].data[:count], samples[0], atol=0.002)
    raw = mne.io.read_raw_edf(path, verbose="error")
    assert raw.info["sfreq"] == pytest.approx(rate_hz, rel=1e-6)
    np.testing.assert_allclose(raw.get_data(units="uV")[:, :count], samples, atol=0.002)


@pytest.mark.parametrize("name", NAMES)
def test_our_own_recording_reads_back_under_new_labels(tmp_path, name):
    path = Path(__file__).parent.parent / "samples/recording-v1.xdf"
    source, samples, _ = read(path)
    labels = tuple(f"E{number}" for number in range(len(source.info.labels)))
    invoke("export", path, "--out", tmp_path / name, "--labels", ",".join(labels))
    file, copy, _ = read(tmp_path / name)
    known = np.isfinite(samples)
    copy = copy[: len(samples)] * np.where(np.array(file.info.units) == "V", 1e6, 1)
    np.testing.assert_allclose(copy[known], samples[known], rtol=1e-6, atol=0.01)
    assert (file.info.labels, file.gaps) == (labels, source.gaps)
    assert [event for event in events(file) if not event[1].startswith("BAD")] == events(source) != []
