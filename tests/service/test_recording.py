import csv
import errno
import json
import logging
import os
import signal
import struct
import time

import numpy as np
import pylsl
import pytest
import pyxdf
from hypothesis import given
from hypothesis import strategies as st

import bci_stream as api
from bci_stream.files.recording.layout import Note
from bci_stream.files.recording.reader import Recording
from bci_stream.files.recording.recorder import Recorder
from tests.files.makers import invoke
from tests.lab import posix
from tests.signals import LABELS, eeg, info
from tests.support import SAMPLES, bci_stream, wait_until

SAMPLE_RECORDING = SAMPLES / "recording-v1.xdf"


def load_quietly(path, caplog):
    with caplog.at_level(logging.WARNING):
        streams, header = pyxdf.load_xdf(path)
    assert not caplog.records, caplog.text
    return {stream["info"]["name"][0]: stream for stream in streams}, header


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recording")
    invoke("demo", "--speed", "max", "--trials", 6, "--record", folder)
    return next(folder.glob("*.xdf"))


@posix
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_everything_is_recorded_and_replays_exactly(lab, caplog, number):
    samples = np.round(eeg(20, 61)).astype(np.int16)
    amplifier = lab.amplifier(samples, [*LABELS, "Counter", "<b>&\x01"], sample_format="int16")
    subscriber, service = lab.subscriber(), lab.run()
    subscriber.next_valid()
    requests = [
        ("set_target", {"target": "up"}), ("set_target", {"target": "down"}), ("marker", {"label": "=1+1 é"}),
        ("set_target", {"phase": "result", "outcome": "hit"}), ("freeze", {}), ("pause", {}), ("start", {}),
        ("unfreeze", {}), ("stop", {}), ("start", {}),
    ]  # fmt: skip
    places = []
    with api.Client(lab.address) as client:
        for name, fields in requests:
            places.append(client.request(name, timeout_s=30, **fields))
            subscriber.next("cursor", lambda cursor: cursor["sample"] > places[-1] + 24)
    amplifier.hung = True
    subscriber.next("status", lambda status: status["data_age_s"] > 0.3)
    service.process.send_signal(number)
    assert f"The recording is {lab.recording}" in service.wait()

    streams, header = load_quietly(lab.recording, caplog)
    assert header["info"]["bci_stream_format"] == ["2"]
    assert streams["amp"]["time_series"].dtype == np.int16
    np.testing.assert_array_equal(streams["amp"]["time_series"], np.concatenate(amplifier.sent))
    assert streams["amp"]["info"]["desc"][0]["channels"][0]["channel"][60]["label"] == ["<b>&\ufffd"]
    assert streams["amp"]["footer"]["info"]["sample_count"] == [str(amplifier.count)]
    assert len(streams["amp"]["clock_times"]) >= 1
    published = [
        [c["seq"], c["sample"], c["time"], *c["velocity"], *c["position"], c["valid"]] for c in subscriber.all("cursor")
    ]
    assert streams["bci-stream commands"]["time_series"][:, :8].tolist() == published
    assert len(streams["bci-stream trials"]["time_series"]) == len(subscriber.all("trial"))
    journal = [json.loads(text) for (text,) in streams["bci-stream journal"]["time_series"]]
    events = [(entry["kind"], entry["sample"]) for entry in journal if entry["entry"] == "event"]
    assert events[1:-1] == [(name, place) for (name, _), place in zip(requests, places, strict=True)]
    first = {entry["entry"]: entry for entry in reversed(journal)}
    assert first["session"]["software"]["bci-stream"] == api.__version__
    assert first["session"]["profile"]["task"]["seed"] is not None
    assert first["session"]["normalizer"]["mode"] == "warming_up"
    np.testing.assert_allclose(first["filter"]["matrix"], api.build_g_roi(first["filter"]["columns"]).matrix)
    assert f"all {len(published)} commands" in bci_stream("replay", lab.recording, "--verify").stdout


def test_after_kill_9_at_most_a_second_is_missing(lab, caplog):
    amplifier, subscriber, service = lab.amplifier(), lab.subscriber(), lab.run()
    last = subscriber.next("cursor", lambda cursor: cursor["sample"] > 700)
    service.process.kill()
    service.process.wait()
    samples = load_quietly(lab.recording, caplog)[0]["amp"]["time_series"]
    assert len(samples) >= last["sample"] - 200
    np.testing.assert_array_equal(samples, np.concatenate(amplifier.sent)[: len(samples)])
    result = bci_stream("replay", lab.recording, "--verify")
    assert "not finished" in result.stderr and "Verified" in result.stdout


@posix
def test_a_full_disk_is_loud_stops_no_command_and_loses_nothing(lab, caplog):
    import resource

    amplifier, subscriber, service = lab.amplifier(), lab.subscriber(), lab.run()
    subscriber.next_valid()
    _, hard = resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (lab.recording.stat().st_size + 5000, hard))
    subscriber.next("status", lambda status: "NOT BEING SAVED" in "".join(status["problems"]))
    service.says("NOT BEING SAVED")
    subscriber.next_valid()
    resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (hard, hard))
    service.says("being saved again")
    amplifier.close()
    service.stop()
    np.testing.assert_array_equal(
        load_quietly(lab.recording, caplog)[0]["amp"]["time_series"], np.concatenate(amplifier.sent)
    )


def test_a_short_disk_is_announced_and_no_file_is_overwritten(tmp_path, caplog):
    recorders = [Recorder(tmp_path, "free", time.monotonic) for _ in range(3)]
    for recorder in recorders:
        recorder.start(info(rate_hz=1e12))
    for recorder in recorders:
        recorder.close()
    assert len(list(tmp_path.iterdir())) == 3
    assert "The disk is short" in caplog.text


def test_an_exact_name_is_used_and_never_overwritten(tmp_path):
    recorders = [Recorder(tmp_path / "eeg", "run.xdf", time.monotonic, exact=True) for _ in range(2)]
    for recorder in recorders:
        recorder.start(info())
        recorder.close()
    assert [recorder.path.name for recorder in recorders] == ["run.xdf", "run_2.xdf"]
    with pytest.raises(api.BciStreamError, match="never overwritten"):
        Recorder(tmp_path / "eeg", "run.xdf", time.monotonic, exact=True)


def test_a_recorder_that_fails_says_so(tmp_path, caplog):
    recorder = Recorder(tmp_path, "free", time.monotonic)
    recorder.start(info())
    recorder.add(Note("unwritable", {"value": object()}))
    wait_until(lambda: recorder.problem)
    recorder.close()
    assert "THE RECORDING HAS STOPPED" in caplog.text


def test_a_drive_that_cannot_sync_is_still_written(tmp_path, monkeypatch):
    def refuse(_):
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(os, "fsync", refuse)
    recorder = Recorder(tmp_path, "free", time.monotonic)
    recorder.start(info())
    recorder.close()
    assert recorder.problem is None
    assert recorder.path.parent == tmp_path and len(pyxdf.load_xdf(recorder.path)[0]) == 3


def test_an_unwritable_folder_is_refused_before_the_start(tmp_path):
    (tmp_path / "file").touch()
    assert "--no-record" in bci_stream("demo", "--speed", "max", "--record", tmp_path / "file/x", expect=1).stderr


def test_verify_names_the_first_difference(recording, tmp_path):
    original = api.replay(recording)
    data = recording.read_bytes()
    altered = data.replace(
        struct.pack("<d", original.velocity[200, 1]), struct.pack("<d", np.nextafter(original.velocity[200, 1], 9))
    )
    (tmp_path / "altered.xdf").write_bytes(altered)
    stderr = bci_stream("replay", tmp_path / "altered.xdf", "--verify", expect=1).stderr
    assert "command 200, at sample 1608" in stderr and "vy was" in stderr


def test_other_settings_are_judged_by_the_targets_that_the_subject_saw(recording, tmp_path):
    original = api.replay(recording)
    other = api.replay(recording, api.load_profile("paper", {"task.seed": 99}))
    assert (other.target, other.phase) == (original.target, original.phase)
    assert not np.array_equal(other.velocity, original.velocity)
    invoke("replay", recording, "--profile", "free", "--out", tmp_path / "free.csv")
    with (tmp_path / "free.csv").open(encoding="utf-8") as file:
        assert {row["target"] for row in csv.DictReader(file)} == {""}


def test_trials_are_markers_for_calibration(recording):
    markers = Recording(recording).markers
    assert markers[0].label == "run start"
    assert sorted((marker.label, marker.length) for marker in markers[1:]) == [("down", 600)] * 3 + [("up", 600)] * 3


def test_lsl_markers_are_read_where_they_were_stamped_however_late_the_eeg_comes(lab):
    start = pylsl.local_clock()
    markers = pylsl.StreamOutlet(pylsl.StreamInfo("cues", "Markers", 1, 0, "string", "cues"))
    amplifier = lab.amplifier(chunks=(64,), stamp=lambda now, count: start + (count + 63) / 200)
    subscriber, service = lab.subscriber(), lab.run()
    service.says("Receiving markers")
    arrival = subscriber.next("cursor", lambda cursor: cursor["sample"] > 200)["sample"]
    stamped = {"earlier": 101, "later": amplifier.count + 150}
    for label, sample in stamped.items():
        markers.push_sample([label], start + sample / 200)
    markers.push_sample(["another clock"], 1.7e9)
    subscriber.next("cursor", lambda cursor: cursor["sample"] > stamped["later"] + 100)
    service.stop()
    found = {marker.label: marker.sample for marker in Recording(lab.recording).markers}
    assert {label: found[label] for label in stamped} == stamped
    assert found["another clock"] >= arrival
    assert "Verified" in bci_stream("replay", lab.recording, "--verify").stdout


def test_the_normalizer_carries_over_to_the_next_session(recording, lab):
    lab.amplifier()
    subscriber, earlier = lab.subscriber(), Recording(recording).own_normalizer
    assert "other features" in lab.run("--carry-over", recording).wait(expect=1)
    lab.run("--profile", "up-down", "--carry-over", recording)
    normalizer = subscriber.next("status")["normalizer"]
    assert (normalizer["offset"][1], normalizer["gain"][1]) == (earlier["offset"][1], earlier["gain"][1])
    wait_until(lambda: subscriber.all("cursor")[20:])


def test_a_recording_cut_in_mid_chunk_loads_its_whole_chunks_and_states_the_loss(tmp_path):
    data = SAMPLE_RECORDING.read_bytes()
    (tmp_path / "cut.xdf").write_bytes(data[: len(data) * 2 // 3])
    cut, whole = Recording(tmp_path / "cut.xdf"), Recording(SAMPLE_RECORDING)
    assert 0 < cut.sample_count < whole.sample_count
    assert "not a whole chunk" in cut.notes[0]
    ours, all_of_them = (np.concatenate([block.samples for block in file.blocks()]) for file in (cut, whole))
    np.testing.assert_array_equal(ours, all_of_them[: cut.sample_count])


@given(st.lists(st.tuples(st.floats(0, 1, exclude_max=True), st.binary(max_size=4)), min_size=1, max_size=3))
def test_a_damaged_recording_raises_only_our_error(tmp_path_factory, edits):
    data = bytearray(SAMPLE_RECORDING.read_bytes())
    for share, replacement in edits:
        start = int(share**2 * len(data))
        data[start : start + len(replacement)] = replacement
    path = tmp_path_factory.getbasetemp() / "damaged.xdf"
    path.write_bytes(data)
    try:
        assert np.isfinite(api.replay(path).velocity).all()
    except api.BciStreamError as error:
        assert len(str(error)) > 20
