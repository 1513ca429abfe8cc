"""The text files of amplifier makers' programs, laid out as those programs write them."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from bci_stream.errors import BciStreamError
from tests.files.makers import events, noise, read

COUNT = 3000
INDICES = np.arange(COUNT)
UNIX_S = 1_700_000_000
MARKS = np.zeros(COUNT)
MARKS[[400, 2000]] = 2, 1
EVENTS = [(400, "2", 0), (2000, "1", 0)]


def eeg(channels):
    return noise(COUNT, channels).round(3)


def arrivals(rate_hz, burst=10):
    """A computer stamps a burst of packets alike, and late."""
    delays = np.random.default_rng(1).exponential(0.004, COUNT)[INDICES // burst]
    return UNIX_S + (INDICES // burst + 1) * burst / rate_hz + delays


def save(path, columns, header="", delimiter=",", lost=()):
    table = np.delete(np.column_stack(columns), list(lost), axis=0)
    np.savetxt(path, table, "%.6f", delimiter, header=header, comments="")
    return path


def test_muse_lsl(tmp_path):
    columns = [(UNIX_S + INDICES / 256).round(3), eeg(4), 0 * MARKS, MARKS]
    file, samples, _ = read(save(tmp_path / "a.csv", columns, "timestamps,TP9,AF7,AF8,TP10,Right AUX,Marker0"))
    assert (file.info.rate_hz, file.info.units, events(file)) == (256, ("uV",) * 4 + ("",), EVENTS)
    assert not file.gaps and not file.notes
    np.testing.assert_array_equal(samples[:, :4], eeg(4))


def test_mind_monitor_has_dates_and_rows_for_events(tmp_path):
    lines = ["TimeStamp,Delta_TP9,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10,Battery,Elements"]
    for index, (stamp, row) in enumerate(zip(arrivals(256, 12) - UNIX_S, eeg(4), strict=True)):
        date = (datetime(2024, 1, 2, 23, 59, 55) + timedelta(seconds=stamp)).isoformat(" ", "milliseconds")
        lines += [f"{date},,,,,,,/Marker/1"] * (index == 400)
        lines += [f"{date},0.5,{','.join(map(str, row))},80"] * (not 1200 <= index < 1440)
    (tmp_path / "a.csv").write_text("\n".join(lines), encoding="utf-8")
    file, samples, _ = read(tmp_path / "a.csv")
    assert (file.info.rate_hz, file.info.labels) == (256, ("TP9", "AF7", "AF8", "TP10"))
    assert (events(file), file.gaps, file.notes) == ([(400, "/Marker/1", 0)], (1200,), ())
    np.testing.assert_array_equal(samples[:1200], eeg(4)[:1200])


@pytest.mark.parametrize("rate", ["256", "eeg_256;mot_64;pm_0.1"])
def test_emotiv(tmp_path, rate):
    lines = [f"title:a, headset type:EPOCX, sampling rate:{rate}, samples:{COUNT}"]
    lines += ["Timestamp,EEG.Counter,EEG.Interpolated,EEG.AF3,EEG.T7,EEG.RawCq,MarkerIndex,MarkerType,MarkerValueInt,"]
    lines[-1] += "EEG.MarkerHardware,CQ.AF3,MOT.AccX"
    for index, (first, second) in enumerate(eeg(2) + 4200):
        marker = f"5,1,{MARKS[index]:.0f}" if MARKS[index] else ",,"
        cells = f"{index % 256},{int(2500 <= index < 2504)},{first},{second},500,{marker},0,4,{'' if index % 4 else 1}"
        lines += [f"{UNIX_S + index / 256:.6f},{cells}"] * (index != 2800)
    (tmp_path / "a.csv").write_text("\n".join(lines), encoding="utf-8")
    file, samples, _ = read(tmp_path / "a.csv")
    assert (file.info.rate_hz, file.info.labels[1:], file.info.units[1:]) == (256, ("EEG.AF3", "EEG.T7"), ("uV",) * 2)
    assert (events(file), file.gaps) == (EVENTS, (2800,))
    assert np.flatnonzero(np.isnan(samples[:, 1])).tolist() == [2500, 2501, 2502, 2503]
    assert file.notes == ("Its recorder marks 4 samples as lost and filled in. They count as invalid.",)


@pytest.mark.parametrize(("channels", "others"), [(8, 3), (8, 0), (20, 4), (32, 3), (5, 0)])
def test_neuroelectrics(tmp_path, channels, others):
    labels = tuple(f"C{number}" for number in range(channels))
    columns = [eeg(channels) * 1000, np.ones((COUNT, others)), MARKS, UNIX_S * 1000 + 2 * INDICES]
    path = save(tmp_path / "a.easy", columns, delimiter="\t", lost=range(2500, 2505))
    if channels == 5:
        with pytest.raises(BciStreamError, match=r"a\.info is missing"):
            read(path)
    else:
        assert read(path, labels=labels)[0].info.labels[:channels] == labels
    info = [f"Number of EEG channels: {channels}", "EEG sampling rate: 500 Samples/second", "EEG montage: "]
    info += [f"\tChannel {number}: {label}" for number, label in enumerate(labels, 1)]
    path.with_suffix(".info").write_text("\r\n".join(info), encoding="utf-8")
    file, samples, _ = read(path.with_suffix(".info"))
    assert (file.info.rate_hz, file.info.labels[:channels], file.info.units[0]) == (500, labels, "nV")
    assert (events(file), file.gaps) == (EVENTS, (2500,))
    np.testing.assert_allclose(samples[:2500, :channels], eeg(channels)[:2500] * 1000)


@pytest.mark.parametrize(
    ("width", "channels", "rate_hz", "counter"),
    [
        (15, 4, 200, INDICES % 200),
        (15, 4, 200, np.r_[0, np.repeat(np.arange(101, 201), 2)][INDICES % 201]),
        (24, 8, 250, INDICES % 256),
        (24, 8, 1000, INDICES % 256),
        (32, 16, 125, 2 * INDICES % 256),
    ],
)
def test_brainflow(tmp_path, width, channels, rate_hz, counter):
    columns = [counter, eeg(channels), np.zeros((COUNT, width - channels - 3)), arrivals(rate_hz), MARKS]
    labels = tuple(f"C{number}" for number in range(channels))
    path = save(tmp_path / "a.csv", columns, delimiter="\t", lost=range(2501, 2505))
    file, samples, times = read(path, labels=labels)
    assert (file.info.rate_hz, file.info.labels, set(file.info.units)) == (rate_hz, labels, {"uV"})
    assert (events(file), file.gaps) == (EVENTS, (2501,)) and times[-1] == pytest.approx((COUNT - 1) / rate_hz)
    np.testing.assert_array_equal(samples[:2500], eeg(channels)[:2500])
    assert read(path, labels=("counter", *labels, *"x" * (width - channels - 1)))[0].info.labels == labels


def test_unicorn(tmp_path):
    header = [f"EEG {number}" for number in range(1, 9)] + ["Gyroscope X", "Battery Level", "Counter"]
    columns = [eeg(8), np.ones((COUNT, 2)), INDICES + 1, INDICES != 70]
    path = save(tmp_path / "a.csv", columns, ",".join([*header, "Validation Indicator"]), lost=[900])
    labels = ("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8")
    file, samples, _ = read(path, labels=labels)
    assert (file.info.rate_hz, file.info.labels[:8], file.info.units[0], file.gaps) == (250, labels, "uV", (900,))
    assert np.flatnonzero(np.isnan(samples[:, 0])).tolist() == [70]


@pytest.mark.parametrize("lost", [0, 10, 256, 266, 512])
@pytest.mark.parametrize("per_second", [1, 1000])
def test_openbci_losses_of_any_length(tmp_path, lost, per_second):
    header = "%OpenBCI Raw EXG Data\n%Sample Rate = 250 Hz\nSample Index, EXG Channel 0, Timestamp, Marker Channel"
    columns = [INDICES % 256, eeg(1), arrivals(250) * per_second, MARKS]
    file, _, times = read(save(tmp_path / "a.txt", columns, header, lost=range(1000, 1000 + lost)))
    assert file.gaps == (1000,) * bool(lost) and times[-1] == pytest.approx((COUNT - 1) / 250)
