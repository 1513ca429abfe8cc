"""Latency from pushing a frame's last sample into LSL to receiving its command from ZeroMQ, against a bare relay.

bci-stream runs a cued task, and records, detects artifacts and learns.
The contenders take turns, round after round, so that a drift of the machine affects all alike. The peers are
optional: pip install mne-lsl ezmsg ezmsg-lsl. The console needs Playwright and Chromium.
"""

import argparse
import importlib.util
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import zmq
from rig import COMMAND, cpu_seconds, free_port, open_amplifier, running, simulated_eeg, sleep_until, subscribed

from bci_stream import Client
from bci_stream.files.recording.reader import Recording
from bci_stream.messages import SourceInfo
from bci_stream.transport.lsl import library

WARM_UP_FRAMES = 100
NEEDS = {
    "relay": None,
    "one thread": None,
    "no detector": None,
    "console": "playwright",
    "processes": None,
    "mne-lsl": "mne_lsl",
    "ezmsg": "ezmsg",
}


@contextmanager
def console(port: int) -> Iterator[None]:
    from playwright.sync_api import Error, sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        for _ in range(100):
            try:
                page.goto(f"http://127.0.0.1:{port}/")
                break
            except Error:
                time.sleep(0.2)
        page.wait_for_selector("canvas")
        yield
        browser.close()


@dataclass
class Round:
    latencies: list[float]
    core_share: float
    updates: int = 0


def command_of(contender: str, stream: str, address: str, requests: str, port: int) -> list[str]:
    ours = [*COMMAND, "run", "--profile=left-right", "--set=task.trials=100000", "--stream", stream]
    ours += ["--publish", address, f"--set=output.requests={requests}"]
    peer = [sys.executable, str(Path(__file__).with_name("latency_peers.py").resolve()), contender, stream, address]
    return {
        "one thread": [*ours, "--headless"],
        "no detector": [*ours, "--headless", "--set=artifacts.enabled=false"],
        "processes": [*ours, "--headless", "--processes"],
        "console": [*ours, f"--set=display.port={port}", "--set=display.open_browser=false"],
    }.get(contender, peer)


def time_frames(outlet: Any, subscriber: zmq.Socket, samples: np.ndarray, process: psutil.Process) -> Round:
    clock, latencies, due = library().local_clock, [], time.perf_counter()
    subscriber.rcvtimeo = 2000
    for frame, chunk in enumerate(np.split(samples, len(samples) // 8), -WARM_UP_FRAMES):
        if frame == 0:
            cpu_before, started = cpu_seconds(process), time.perf_counter()
        sleep_until(due := due + 0.04)
        while subscriber.poll(0):
            subscriber.recv()
        pushed = time.perf_counter()
        outlet.push_chunk(chunk, clock())
        if frame >= 0:
            subscriber.recv()
            latencies.append(time.perf_counter() - pushed)
    return Round(latencies, (cpu_seconds(process) - cpu_before) / (time.perf_counter() - started))


def measure(contender: str, info: SourceInfo, samples: np.ndarray) -> Round:
    stream, port = f"latency {os.getpid()} {free_port()}", free_port()
    address, requests = f"tcp://127.0.0.1:{free_port()}", f"tcp://127.0.0.1:{free_port()}"
    outlet = open_amplifier(info, stream)
    with tempfile.TemporaryDirectory() as folder:
        with ExitStack() as stack:
            command = command_of(contender, stream, address, requests, port)
            process = stack.enter_context(running(command, Path(folder)))
            subscriber = stack.enter_context(subscribed(address, "cursor"))
            assert outlet.wait_for_consumers(60), f"{contender} never connected"
            if contender == "console":
                stack.enter_context(console(port))
                with Client(address, requests=requests) as client:
                    client.request("start")
            time.sleep(2)
            result = time_frames(outlet, subscriber, samples, process)
        result.updates = sum(len(Recording(path).decoder_updates) for path in Path(folder).rglob("*.xdf"))
    return result


def spread(rounds: list[Round], percentile: int) -> str:
    values = [1e3 * np.percentile(result.latencies, percentile) for result in rounds]
    return f"{min(values):.2f}-{max(values):.2f}"


def print_table(rounds: dict[str, list[Round]]) -> None:
    pooled = {name: np.percentile([result.latencies for result in rounds[name]], [50, 99]) for name in rounds}
    headings = "median ms", "x relay", "by round", "p99 ms", "x relay", "by round", "CPU", "updates"
    print(f"{'':12}", *(f"{heading:>10}" for heading in headings))
    for name, results in rounds.items():
        (median, p99), (median_ratio, p99_ratio) = pooled[name], pooled[name] / pooled["relay"]
        cells = [f"{median * 1e3:.3f}", f"{median_ratio:.2f}", spread(results, 50)]
        cells += [f"{p99 * 1e3:.3f}", f"{p99_ratio:.2f}", spread(results, 99)]
        cells += [f"{np.mean([result.core_share for result in results]):.1%}"]
        cells += [str(sum(result.updates for result in results))]
        print(f"{name:12}", *(f"{cell:>10}" for cell in cells))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--frames", type=int, default=2000, help="in a round; the learner needs about 1000 to begin")
    parser.add_argument("--only", nargs="+", choices=list(NEEDS), default=list(NEEDS))
    arguments = parser.parse_args()
    rounds: dict[str, list[Round]] = {
        name: []
        for name, module in NEEDS.items()
        if name in ("relay", *arguments.only) and (not module or importlib.util.find_spec(module))
    }
    info, samples = simulated_eeg((WARM_UP_FRAMES + arguments.frames) * 0.04)
    psutil.cpu_times_percent()
    for round_number in range(arguments.rounds):
        for name in list(rounds)[:: -1 if round_number % 2 else 1]:
            rounds[name].append(measure(name, info, samples))
    print(f"Time that the host took from this machine: {getattr(psutil.cpu_times_percent(), 'steal', 0.0):.1f}%")
    print_table(rounds)


if __name__ == "__main__":
    main()
