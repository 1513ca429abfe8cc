"""Every public file reads as an independent reader reads it, or is refused for its real cause."""

from collections import Counter

import mne
import numpy as np
import pytest
import pyxdf

from bci_stream.errors import BciStreamError
from bci_stream.files.reading import from_raw, open_file
from tests.files.makers import events, read

VOLTS = {"V": 1, "mV": 1e-3, "uV": 1e-6, "µV": 1e-6, "nV": 1e-9}
RECORDINGS = ("*.edf", "*.bdf", "*.gdf", "*.vhdr", "*.vmrk", "*.eeg", "*.set", "*.fdt", "*.fif", "*.xdf", "*.dat")
RECORDINGS += ("*.cnt",)
REFUSED = {
    "SC4001EC-Hypnogram.edf": "only annotations",
    "test_raw_h5.set": r"\.fdt file, which is missing",
    "*.prm": "bci2000 import",
    "*.tar.xz": "archive",
    "*.npz": "archive",
    "*.json": "metadata",
    "*.md": "a document",
    "SOURCES.tsv": "no rows of numbers",
    "*.loc": "electrode positions",
    "electrodes/*": "electrode positions",
}


def test_every_file_is_read_or_refused_for_its_cause(data):
    outcomes = Counter()
    for path in sorted(path for path in data.rglob("*") if path.is_file()):
        cause = next((cause for pattern, cause in REFUSED.items() if path.match(pattern)), None)
        outcomes[cause is None] += 1
        if cause:
            with pytest.raises(BciStreamError, match=cause):
                open_file(path)
        else:
            assert any(map(path.match, (*RECORDINGS, "*.txt", "*.csv"))), path
            file, samples, times = read(path)
            assert samples.shape == (file.sample_count, len(file.info.labels)), path
            assert times[0] == 0 and (np.diff(times) > 0).all() and np.isfinite(samples).all(), path
    assert outcomes[True] > 80 and outcomes[False] > 15


@pytest.mark.parametrize(
    "name",
    [
        "eegmmidb/S001R04.edf",
        "formats/bdf/test.bdf",
        "formats/edf/chtypes_edf.edf",
        "formats/edf/subsecond_starttime.edf",
        "formats/edf/test_utf8_annotations.edf",
        "formats/brainvision/test.vhdr",
        "formats/brainvision/test_units.vhdr",
        "formats/brainvision/Analyzer_nV_Export.vhdr",
        "formats/brainvision/bv_dig_test.vhdr",
        "formats/brainvision/test_old_layout_latin1_software_filter.vhdr",
        "formats/eeglab/test_raw_2021.set",
        "formats/eeglab/test_raw_chanloc.set",
        "formats/fif/test_bin_raw.fif",
        "formats/gdf/test_gdf125.gdf",
        "formats/cnt/scan41_short.cnt",
        "formats/cnt/test_CA_208.cnt",
    ],
)
def test_volts_and_events_are_mnes(data, name):
    file, samples, _ = read(data / name)
    if "scan41" in name:
        raw = mne.io.read_raw_cnt(data / name, data_format="int16", recompute_n_samples=True, verbose="error")
    else:
        raw = (mne.io.read_raw_ant if name.endswith("cnt") else mne.io.read_raw)(data / name, verbose="error")
    assert (file.info.rate_hz, list(file.info.labels)) == (raw.info["sfreq"], raw.ch_names)
    voltages = [index for index, unit in enumerate(file.info.units) if unit in VOLTS]
    assert len(voltages) > len(raw.ch_names) / 2
    volts = samples[:, voltages] * [VOLTS[file.info.units[index]] for index in voltages]
    np.testing.assert_allclose(volts, raw.get_data(voltages).T, rtol=1e-6, atol=1e-15)
    onsets = raw.time_as_index(raw.annotations.onset, use_rounding=True).tolist()
    expected = [
        (sample, label.removeprefix("Comment/"))
        for sample, label in zip(onsets, raw.annotations.description, strict=True)
        if label not in ("boundary", "New Segment/")
    ]
    if "stim" in file.info.types:
        found = mne.find_events(raw, consecutive=True, initial_event=True, shortest_event=1, verbose="error")
        expected += [(sample, str(code & 0xFFFF)) for sample, _, code in found.tolist() if code & 0xFFFF]
    assert sorted(event[:2] for event in events(file)) == sorted(expected)


def test_a_gdf_in_microvolts_is_not_taken_for_volts(data):
    file, samples, _ = read(data / "formats/gdf/biosig_erds_sample.gdf")
    assert set(file.info.units) == {"µV"} and 1 < samples.std() < 20
    assert Counter(marker.label for marker in file.markers).items() >= {"769": 20, "770": 20}.items()


def test_a_gdf_with_a_third_header_equals_its_older_twin(data):
    new, old = (read(data / f"formats/gdf/test_gdf{version}.gdf") for version in (211, 125))
    assert new[0].info.rate_hz == old[0].info.rate_hz == 512
    np.testing.assert_allclose(new[1], old[1])


def test_duplicate_labels_stay_as_they_are(data):
    labels = open_file(data / "formats/edf/duplicate_channel_labels.edf").info.labels
    assert labels == ("EEG F1-Ref", "EEG F2-Ref", "EEG F1-Ref")


def test_a_channel_at_another_rate_is_named(data):
    file = open_file(data / "formats/edf/test_uneven_samp.edf")
    assert file.info.labels == ("3Hz +5/-5 V",) and "0.2Hz Blk" in file.notes[0]


def test_a_labrecorder_file_is_pyxdfs(data):
    path = data / "formats/xdf/MISwitch_run-001.xdf"
    file, samples, _ = read(path)
    streams = {stream["info"]["name"][0]: stream for stream in pyxdf.load_xdf(path)[0]}
    eeg, unity = streams["g.USBamp-1"], streams["UnityMarkerStream"]
    np.testing.assert_array_equal(samples, eeg["time_series"])
    stamps = [
        stamp for stamp, text in zip(unity["time_stamps"], unity["time_series"], strict=True) if "Started" in text[0]
    ]
    expected = [np.abs(eeg["time_stamps"] - stamp).argmin() for stamp in stamps]
    assert [marker.sample for marker in file.markers if marker.label == "Trial Started"] == expected
    assert not file.gaps and not file.notes


def test_a_clock_reset_is_a_gap_and_a_wrong_rate_is_noted(data):
    file = open_file(data / "formats/xdf/clock_resets.xdf")
    assert file.gaps == (12876,) and len(file.markers) == 175
    assert "time stamps give 92" in file.notes[0]


def test_a_bci2000_file_has_the_reference_samples_and_states(data):
    with np.load(data / "reference/cursor_replay.npz", allow_pickle=False) as archive:
        reference = dict(archive)
    file, samples, _ = read(data / "bci2000/CursorTaskS001R01.dat")
    np.testing.assert_allclose(samples, reference["raw"][: len(samples)] * 0.033)
    shared = 1092  # the reference is another run on the same samples, in which the fifth trial ends two blocks later
    for name in ("Feedback", "TargetCode", "ResultCode"):
        state = np.zeros(len(samples))
        for start, label, length in events(file):
            if label.startswith(f"{name}="):
                state[start : start + length] = int(label.partition("=")[2])
        np.testing.assert_array_equal(state[::8][:shared], reference[name][:shared])
    assert {marker.label.partition("=")[0] for marker in file.markers} == {"Feedback", "TargetCode", "ResultCode"}


def test_labels_come_from_an_electrode_file(data):
    file, samples, _ = read(data / "bci2000/eeg1_1.dat", labels=data / "bci2000/eeg64.loc")
    assert file.info.labels[8].startswith("C3") and 10 < np.median(samples.std(axis=0)) < 50
    assert {"StimulusCode=0", "StimulusCode=1", "StimulusCode=2"} < {marker.label for marker in file.markers}


def test_openbci_exports(data):
    path = data / "formats/openbci/OpenBCI-RAW-2016.txt"
    table = np.loadtxt(path, delimiter=",", comments="%")
    file, samples, _ = read(path)
    np.testing.assert_array_equal(samples, table[:, 1:])
    assert file.info.rate_hz == 250 and file.info.units == ("uV",) * 8 + ("",) * 3
    assert list(file.gaps) == (np.flatnonzero(np.diff(table[:, 0]) % 256 != 1) + 1).tolist() != []

    path = data / "formats/openbci/OpenBCI_GUI-v6-first10s.txt"
    file, samples, _ = read(path, labels=tuple("abcdefgh"))
    np.testing.assert_array_equal(samples[:, :8], np.loadtxt(path, delimiter=",", skiprows=5, usecols=range(1, 9)))
    assert file.info.labels[7:9] == ("h", "Accel Channel 0") and file.info.types.count("eeg") == 8


def test_openvibe_exports(data):
    path = data / "formats/openvibe-csv/v1_semicolon_signal.csv"
    file, samples, _ = read(path)
    np.testing.assert_array_equal(samples, np.loadtxt(path, delimiter=";", skiprows=1, usecols=range(1, 5)))
    assert file.info.rate_hz == 512 and file.info.labels[0] == "Noise 1"
    file = open_file(data / "formats/openvibe-csv/v2_signal_with_events.csv")
    assert file.info.rate_hz == 512 and file.info.labels == ("Time signal",)
    assert events(file)[0] == (102, "33024", 0) and len(file.markers) == 11


def test_a_cropped_raw_keeps_its_events_in_place(data):
    raw = mne.io.read_raw(data / "eegmmidb/S001R04.edf", verbose="error").crop(10, 30).load_data(verbose="error")
    file = from_raw(raw)
    whole = [(sample - 1600, label) for sample, label, _ in events(open_file(data / "eegmmidb/S001R04.edf"))]
    assert [event[:2] for event in events(file)][1:] == [event for event in whole if 0 < event[0] <= 3200]
    np.testing.assert_array_equal(next(file.blocks()).samples, raw.get_data().T[:1600])
    assert set(file.info.units) == {"V"}
