"""Start-up, replay speed, CPU, memory, and keeping up with 256 channels at 2 kHz."""

import argparse
import os
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import mne
import numpy as np
from rig import COMMAND, cpu_seconds, free_port, open_amplifier, running, simulated_eeg, sleep_until, subscribed
from scipy.signal import lfilter

from bci_stream.messages import SourceInfo
from bci_stream.protocol import decode


def timed(*arguments: object) -> float:
    start = time.perf_counter()
    subprocess.run([*COMMAND, *map(str, arguments)], check=True, capture_output=True)
    return time.perf_counter() - start


def addresses() -> tuple[str, list[str]]:
    address = f"tcp://127.0.0.1:{free_port()}"
    return address, ["--publish", address, f"--set=output.requests=tcp://127.0.0.1:{free_port()}"]


def start_up() -> None:
    print(f"--help: {statistics.median(timed('--help') for _ in range(7)):.2f} s")
    name, times = f"start {os.getpid()}", []
    with running([*COMMAND, "simulate", "--name", name, "--service", addresses()[0]]):
        time.sleep(3)
        for _ in range(6):
            (address, flags), start = addresses(), time.perf_counter()
            with (
                subscribed(address, "cursor") as subscriber,
                running([*COMMAND, "run", "--headless", "--stream", name, *flags]),
            ):
                assert subscriber.poll(60_000)
                times.append(time.perf_counter() - start)
    print(f"warm start to first command: {statistics.median(times[1:]):.2f} s")
    (address, flags), start = addresses(), time.perf_counter()
    flags += [f"--set=display.port={free_port()}", "--set=display.open_browser=false"]
    with subscribed(address, "cursor") as subscriber, running([*COMMAND, "demo", *flags]):
        while subscriber.poll(60_000) and decode(subscriber.recv())[1]["phase"] != "feedback":
            pass
        print(f"demo, warm start to a moving cursor: {time.perf_counter() - start:.1f} s")


def replay_speed() -> None:
    """Start-up is taken out by subtracting the time for a short file."""
    info, samples = simulated_eeg(60)
    with tempfile.TemporaryDirectory() as scratch:
        paths = {minutes: Path(scratch) / f"{minutes}.edf" for minutes in (1, 61)}
        for minutes, path in paths.items():
            described = mne.create_info(list(info.labels), info.rate_hz, "eeg")
            mne.io.RawArray(np.tile(samples.T, minutes) * 1e-6, described, verbose="error").export(
                path, verbose="error"
            )
        flags = ["--headless", "--speed", "max", "--out", Path(scratch) / "out.csv"]
        hours = [timed("replay", paths[61], *flags) - timed("replay", paths[1], *flags) for _ in range(3)]
    print(f"replay of a 59-channel EDF through G_ROI, with --out: {3600 / statistics.median(hours):.0f} x real time")


def live(info: SourceInfo, samples: np.ndarray, chunk: int, seconds: float) -> None:
    name, (address, flags) = f"load {os.getpid()}", addresses()
    outlet = open_amplifier(info, name)
    command = [*COMMAND, "run", "--headless", "--stream", name, *flags]
    with subscribed(address, "cursor", "status") as subscriber, running(command) as process:
        assert outlet.wait_for_consumers(60)
        cpu_before, start = cpu_seconds(process), time.perf_counter()
        for count in range(0, round(seconds * info.rate_hz), chunk):
            sleep_until(start + (count + chunk) / info.rate_hz)
            outlet.push_chunk(samples[count % len(samples) :][:chunk])
        share, memory = (cpu_seconds(process) - cpu_before) / seconds, process.memory_info().rss
        messages = []
        while subscriber.poll(200):
            messages.append(decode(subscriber.recv()))
    # The stall at the end gives one more command, which is no frame.
    cursors = [body for topic, body in messages if topic == "cursor"]
    cursors = cursors[:-1] if cursors[-1]["sample"] == cursors[-2]["sample"] else cursors
    status = [body for topic, body in messages if topic == "status"][-1]
    print(
        f"{len(info.labels)} channels at {info.rate_hz:g} Hz for {seconds:g} s, recording: {share:.1%} of a core, "
        f"{memory / 1e6:.0f} MB; {len(cursors)} of {25 * seconds:.0f} frames, {status['late_frames']} late, "
        f"{sum(not cursor['valid'] for cursor in cursors[75:])} invalid after the warm-up; latency {status['latency']}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parts = ["start", "replay", "reference", "dense"]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--dense-s", type=float, default=120)
    arguments = parser.parse_args()
    if "start" in arguments.only:
        start_up()
    if "replay" in arguments.only:
        replay_speed()
    if "reference" in arguments.only:
        live(*simulated_eeg(20), chunk=8, seconds=60)
    if "dense" in arguments.only:
        labels = tuple(mne.channels.make_standard_montage("fsaverage_1005").ch_names[:256])
        white = np.random.default_rng(0).normal(0, 2, (20_000, 256))
        noise = lfilter([1], [1, -0.99], white, axis=0).astype(np.float32)  # white noise would hold the cursor
        live(SourceInfo("", 2000.0, labels, ("uV",) * 256, ("EEG",) * 256), noise, chunk=20, seconds=arguments.dense_s)


if __name__ == "__main__":
    main()
