"""The installed command between a real LSL outlet and a plain subscriber."""

import csv
import json
import os
import re
import signal
import sys
import time

import mne
import numpy as np
import pylsl
import pytest
import pyxdf

import bci_stream as api
from bci_stream.files.recording.reader import Recording
from bci_stream.messages import Event
from tests.lab import posix, recorded_eeg, same_as_replay, verify
from tests.signals import C3, LABELS, eeg
from tests.support import COMMAND, bci_stream, wait_until


def test_real_eeg_gives_25_commands_a_second_equal_to_its_replay(data, lab):
    raw = mne.io.read_raw_edf(data / "eegmmidb/S001R04.edf", preload=True, verbose="error").crop(0, 10)
    mne.datasets.eegbci.standardize(raw)
    samples = raw.pick(list(LABELS)).resample(200, verbose="error").get_data(units="uV").T[:1200].astype(np.float32)
    subscriber, service = lab.subscriber(), lab.run()
    lab.amplifier(samples, repeat=False)
    subscriber.next("cursor", lambda cursor: cursor["sample"] == 1200, since=0)
    log = service.stop()
    assert [cursor["seq"] for cursor in subscriber.all("cursor")] == list(range(25 * 6))
    same_as_replay(subscriber.all("cursor"), samples)
    status = subscriber.all("status")[-2]
    assert status["measured_rate_hz"] == pytest.approx(200, rel=0.2)
    assert status["latency"]["median_ms"] > 0
    assert [channel["label"] for channel in status["channels"]].count("C3") == 1
    assert "Latency: median" in log


def test_chunks_of_any_size_with_jitter_give_the_same_commands_and_no_gap(lab):
    jitter, samples = np.random.default_rng(0), eeg(6.0)
    lab.amplifier(samples, chunks=(500, 500, 64, 7, 1), stamp=lambda now, _: now + jitter.normal(0, 0.02), repeat=False)
    subscriber, service = lab.subscriber(), lab.run("--set", "input.stall_s=2")
    subscriber.next("cursor", lambda cursor: cursor["sample"] == 1000, since=0)
    service.stop()
    same_as_replay(subscriber.all("cursor"), samples[:1000])


def test_leaping_time_stamps_are_logged_and_change_nothing(lab):
    samples = eeg(4)
    lab.amplifier(samples, stamp=lambda now, count: now + 200_000 * (count > 200) - 10 * (count > 500), repeat=False)
    subscriber, service = lab.subscriber(), lab.run()
    subscriber.next("cursor", lambda cursor: cursor["sample"] == 800, since=0)
    service.says("leapt by +200000")
    service.says("leapt by -")
    service.stop()
    same_as_replay(subscriber.all("cursor"), samples)


@pytest.mark.parametrize("scale", [1, 1000])
def test_with_unix_time_stamps_control_works_and_latency_is_unknown(lab, scale):
    lab.amplifier(stamp=lambda *_: time.time() * scale)
    subscriber, service = lab.subscriber(), lab.run("--no-record")
    assert subscriber.next("status", lambda status: status["valid"])["latency"] is None
    assert "Latency: unknown" in service.stop()
    assert not (lab.folder / "recordings").exists()


def test_a_wrong_rate_holds_the_cursor_and_the_advice_cures_it(lab):
    lab.amplifier(true_rate_hz=110)
    subscriber, service = lab.subscriber(), lab.run()
    status = subscriber.next("status", lambda status: "declares 200 Hz but sends" in "".join(status["problems"]))
    assert status["measured_rate_hz"] == pytest.approx(110, rel=0.2)
    assert status["sample"] < 110 * 8
    held = subscriber.next("cursor", lambda cursor: cursor["sample"] > status["sample"] + 100)
    setting = re.search(r"--set (input.rate_hz=\d+)", service.stop())[1]
    assert not any(cursor["valid"] for cursor in subscriber.all("cursor") if cursor["seq"] > held["seq"] - 8)
    assert "measured at" in Recording(lab.recording).notes[0]
    verify(lab.recording)
    lab.recording.unlink()
    service = lab.run("--set", setting)
    status = subscriber.next("status", lambda new: new["session"] != status["session"] and new["measured_rate_hz"])
    assert status["declared_rate_hz"] == pytest.approx(110, rel=0.1) and subscriber.next_valid()
    assert "sends" not in service.stop()
    assert Recording(lab.recording).info.rate_hz == status["declared_rate_hz"]


@pytest.mark.parametrize("witness", ["its time stamps", "its counter"])
def test_a_short_loss_is_reported_and_recorded_and_frames_across_it_are_invalid(lab, witness):
    numbers = np.arange(800) + 16 * (np.arange(800) >= 560)
    by_stamps, start = witness == "its time stamps", pylsl.local_clock()
    samples = np.column_stack([eeg(4), np.zeros(800) if by_stamps else numbers % 256])

    def stamp(_, count):
        return start + (numbers[count] if by_stamps else count) / 200

    lab.amplifier(samples, [*LABELS, "Ch60"], stamp=stamp, repeat=False)
    subscriber, service = lab.subscriber(), lab.run()
    subscriber.next("cursor", lambda cursor: cursor["sample"] == 800, since=0)
    assert "lost 16 samples (0.08 s)" in service.stop()
    assert any("lost 16 samples" in "".join(status["problems"]) for status in subscriber.all("status"))
    held = [cursor["sample"] for cursor in subscriber.all("cursor") if not cursor["valid"] and cursor["sample"] > 400]
    assert held == list(range(568, 560 + round(200 * api.load_profile("free").features.window_s) + 1, 8))
    recording = Recording(lab.recording)
    assert (560, Event("loss", f"16 samples, by {witness}", sample=560)) in recording.script
    assert recording.gaps == (560,)
    verify(lab.recording)


@pytest.mark.parametrize("way", ["hangs", "same id", "new id", "reordered"])
def test_a_source_that_goes_and_returns(lab, way):
    first = lab.amplifier()
    subscriber = lab.subscriber()
    service = lab.run("--profile", "up-down", "--set", "task.rest_s=0.2", "--set", "task.feedback_s=60", patient=False)
    subscriber.next("cursor", lambda cursor: cursor["phase"] == "feedback")
    mark = len(subscriber.log)
    if way == "hangs":
        first.hung = True
    else:
        first.close()
    assert not subscriber.next("status", lambda status: status["connection"] == "stalled", mark)["valid"]
    assert subscriber.next("trial", since=mark)["outcome"] == "void"
    stopped = subscriber.all("cursor")[-1]
    assert (stopped["valid"], stopped["velocity"]) == (False, [0, 0])
    mark = len(subscriber.log)
    order = np.arange(59)[:: -1 if way == "reordered" else 1]
    if way == "hangs":
        first.hung, second = False, None
    else:
        second = lab.amplifier(
            eeg(20)[:, order], [LABELS[i] for i in order], source_id="amp-2" if way == "new id" else "amp-1"
        )
    resumed = subscriber.next("cursor", lambda cursor: cursor["valid"], mark)
    assert resumed["sample"] >= stopped["sample"] + 60
    (second or first).close()
    service.stop()
    sent = np.concatenate(first.sent + [chunk[:, order] for chunk in (second.sent if second else [])])
    np.testing.assert_array_equal(np.concatenate([block.samples for block in Recording(lab.recording).blocks()]), sent)
    seqs = [cursor["seq"] for cursor in subscriber.all("cursor")]
    assert seqs == list(range(len(seqs)))
    verify(lab.recording)


def test_namesakes_need_a_choice_and_a_reconnect_never_switches(lab):
    chosen, other = lab.amplifier(source_id="left-booth"), lab.amplifier(source_id="right-booth")
    log = lab.run("--stream", "amp").wait(expect=1)
    assert "left-booth" in log and "right-booth" in log and "--stream" in log
    listed = json.loads(bci_stream("streams", "--json").stdout)["streams"]
    assert [stream["source_id"] for stream in listed] == ["left-booth", "right-booth"]
    other.close()
    subscriber, service = lab.subscriber(), lab.run("--stream", "amp")
    subscriber.next_valid()
    other = lab.amplifier(source_id="right-booth")
    time.sleep(0.5)
    chosen.close()
    subscriber.next("status", lambda status: status["connection"] == "stalled" and status["data_age_s"] > 2.5)
    assert not other.sent
    lab.amplifier(source_id="left-booth")
    subscriber.next_valid()
    service.stop()
    assert not other.sent


@posix
def test_after_a_pause_of_our_process_nothing_is_lost_and_nothing_stale_is_valid(lab):
    amplifier, subscriber, service = lab.amplifier(), lab.subscriber(), lab.run(patient=False)
    subscriber.next_valid()
    service.process.send_signal(signal.SIGSTOP)
    time.sleep(0.2)
    first = amplifier.count
    time.sleep(2.8)
    last = amplifier.count
    service.process.send_signal(signal.SIGCONT)
    subscriber.next("cursor", lambda cursor: cursor["valid"] and cursor["sample"] > last)
    service.process.send_signal(signal.SIGSTOP)
    time.sleep(1)
    service.process.send_signal(signal.SIGCONT)
    subscriber.next("status", lambda status: "held up for 1." in "".join(status["problems"]))
    subscriber.next_valid()
    amplifier.close()
    log = service.stop()
    assert log.count("This process was held up") >= 2 and "but sends" not in log and "lost" not in log
    backlog = [cursor for cursor in subscriber.all("cursor") if first < cursor["sample"] <= last]
    assert len(backlog) > 50 and not any(cursor["valid"] for cursor in backlog)
    np.testing.assert_array_equal(recorded_eeg(lab.recording)[0]["time_series"], np.concatenate(amplifier.sent))
    verify(lab.recording)


def test_a_dead_electrode_is_flagged_and_the_operator_drops_it(lab):
    amplifier, subscriber = lab.amplifier(), lab.subscriber()
    service = lab.run("--set", "artifacts.enabled=false")  # the noisy electrode would hold the cursor too
    subscriber.next_valid()
    gains = np.ones(59)
    gains[[C3, 0]] = 0, 20
    hum = np.eye(59)[1] * 80 * np.sin(np.pi / 2 * np.arange(8))[:, None]
    amplifier.change = lambda chunk: chunk * gains + hum

    def qualities(status):
        return {c["label"]: c["quality"] for c in status["channels"] if c["quality"] != "good"}

    status = subscriber.next(
        "status", lambda status: qualities(status) == {"C3": "flat", "Fp1": "noisy", "Fp2": "mains"}
    )
    assert not status["valid"] and "C3 is flat" in status["problems"][0]
    with api.Client(lab.address) as client:
        with pytest.raises(api.BciStreamError, match="not a channel in use"):
            client.request("drop_channel", channel="C33", timeout_s=30)
        sample = client.request("drop_channel", channel="C3", timeout_s=30)
    subscriber.next("status", lambda status: status["valid"] and qualities(status)["C3"] == "dropped")
    assert f"Dropped C3 at sample {sample}" in service.stop()
    verify(lab.recording)


def test_eeg_and_markers_from_separate_processes_are_both_recorded(lab):
    script = (
        "import pylsl, time\n"
        "outlet = pylsl.StreamOutlet(pylsl.StreamInfo('cues', 'Markers', 1, 0, 'string', 'cues-1'))\n"
        "while True: outlet.push_sample(['<go> & é']); time.sleep(0.3)"
    )
    lab.spawn(sys.executable, "-c", script)
    lab.amplifier()
    subscriber, service = lab.subscriber(), lab.run("--set", 'task.cues={"<go> & é"="up"}')
    subscriber.next("cursor", lambda cursor: cursor["target"] == "up")
    service.stop()
    (cues,) = [stream for stream in pyxdf.load_xdf(lab.recording)[0] if stream["info"]["name"] == ["cues"]]
    assert cues["time_series"][0] == ["<go> & é"]
    verify(lab.recording)


def test_a_played_file_gives_the_commands_of_its_replay_and_its_markers(data, lab):
    path = data / "eegmmidb/S001R04.edf"
    lab.start("play", path, "--name", "played")
    subscriber, service = lab.subscriber(), lab.run("--stream", "played", "--set", "task.cues.T2=right")
    assert subscriber.next("trial", lambda trial: trial["target"] == "right")["sample"] == pytest.approx(672, abs=40)
    service.stop()
    assert (672, "T2") in [(marker.sample, marker.label) for marker in Recording(lab.recording).markers]
    replayed = bci_stream(
        "replay", path, "--headless", "--speed", "max", "--set", "control.warmup_s=0.4", "--out", lab.folder / "o.csv"
    )
    with (lab.folder / "o.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 125 * 25
    assert "64 channels are flat at 125.0 s" in replayed.stderr  # the file ends in zeros
    assert [float(row["time"]) for row in rows] == pytest.approx([(int(row["sample"]) - 1) / 160 for row in rows])
    live = subscriber.all("cursor")[:100]
    assert [cursor["velocity"] for cursor in live] == [[float(row["vx"]), float(row["vy"])] for row in rows[:100]]
    assert 0.95 < np.mean([row["valid"] == "1" for row in rows]) < 1


def test_no_stream_is_explained_with_the_nearest_name(lab):
    lab.amplifier(name="BrainAmp")
    log = lab.run("--stream", "brainmap", "--set", "input.wait_s=1").wait(expect=1)
    assert "Found no LSL stream called 'brainmap'" in log and "Did you mean 'BrainAmp'?" in log
    assert not list(lab.folder.glob("recordings/*"))


def test_without_liblsl_files_work_and_live_commands_say_what_to_do(tmp_path):
    (tmp_path / "pylsl.py").write_text("raise RuntimeError('LSL binary library file was not found.')", encoding="utf-8")
    options = {"env": {**os.environ, "PYTHONPATH": str(tmp_path)}, "cwd": tmp_path}
    assert "replay" in bci_stream("--help", **options).stdout
    bci_stream("demo", "--speed", "max", "--trials", 1, "--record", ".", **options)
    bci_stream("replay", next(tmp_path.glob("*.xdf")), "--verify", **options)
    for command in ("run", "streams"):
        assert "PYLSL_LIB" in bci_stream(command, expect=1, **options).stderr


def test_a_missing_lsl_configuration_is_refused_rather_than_multicast(tmp_path):
    stderr = bci_stream("streams", expect=1, env={**os.environ, "LSLAPICFG": str(tmp_path / "gone.cfg")}).stderr
    assert "gone.cfg" in stderr


@posix
def test_a_terminal_gets_a_status_line(lab):
    import pty
    import subprocess

    lab.amplifier()
    screen, terminal = pty.openpty()
    arguments = ["run", "--headless", "--no-record", "--publish", lab.address, "--duration", "2"]
    with subprocess.Popen([*COMMAND, *arguments], stderr=terminal) as process:
        shown = b""
        while b"Latency" not in shown and b"Error" not in shown:
            shown += os.read(screen, 4096)
    os.close(screen), os.close(terminal)
    assert process.returncode == 0
    assert b"\rconnected | " in shown and b"not recording | feedback | 59/59 good" in shown


def test_the_outputs_for_lsl_and_bci2000_programs(lab):
    import socket

    lab.amplifier()
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", 0))
        udp.settimeout(60)
        flags = ["--set", "output.lsl=true", "--set", f"output.udp=127.0.0.1:{udp.getsockname()[1]}"]
        subscriber = lab.subscriber()
        lab.run("--profile", "up-down", "--set", "task.rest_s=0.3", *flags)
        while udp.recv(256) != b"Feedback 1\n":
            pass
        lines = dict(udp.recv(256).decode().split() for _ in range(9))
    cursor = subscriber.next("cursor", lambda cursor: cursor["phase"] == "feedback", since=0)
    assert float(lines["Signal(1,0)"]) == cursor["velocity"][1]
    assert int(lines["TargetCode"]) == {"up": 1, "down": 2}[cursor["target"]]
    control, trials = (
        pylsl.StreamInlet(pylsl.resolve_byprop("name", f"bci-stream {name}", timeout=30)[0])
        for name in ("control", "trials")
    )
    trials.open_stream(30)
    sample, _ = control.pull_sample(30)
    wait_until(lambda: sample[:4] in [cursor["velocity"] + cursor["position"] for cursor in subscriber.all("cursor")])
    assert trials.pull_sample(30)[0][0].split()[0] in ("rest", "cue", "feedback", "result")
