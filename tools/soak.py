"""A long live session with injected faults, and a long simulated one at full speed. Exits with 1 if a check fails."""

import argparse
import hashlib
import os
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil
from rig import COMMAND, free_port, open_amplifier, running, simulated_eeg, sleep_until, subscribed

from bci_stream.files.recording.reader import Recording
from bci_stream.protocol import decode
from bci_stream.simulation.artifacts import ArtifactMaker

FAULT_EVERY_S = 20
MOST_GROWTH = 1.05
FAULTS = ("restart", "hang", "frozen displays join", "displays leave", "NaN burst", "muscle", "pop", "movement")


def report(checks: dict[str, bool]) -> bool:
    for text, passed in checks.items():
        print("ok    " if passed else "FAILED", text, flush=True)
    return all(checks.values())


def memory_of(process: psutil.Process) -> int:
    """With the learner's process."""
    try:
        return sum(member.memory_info().rss for member in [process, *process.children()])
    except psutil.NoSuchProcess:
        return 0


def disturbance(fault: str, maker: ArtifactMaker, count: int) -> np.ndarray:
    if fault == "NaN burst":
        return np.tile(np.where(np.array(maker.labels) == "C3", np.nan, 0.0), (count, 1))
    return {"muscle": maker.muscle, "pop": maker.pop, "movement": maker.movement}[fault](count, "C4")


def shared_checks(recording: Recording, memory: list[int]) -> dict[str, bool]:
    early, late = max(memory[len(memory) // 10 : len(memory) // 5]), max(memory[-len(memory) // 10 :])
    command = [*COMMAND, "replay", recording.path, "--verify"]
    verified = subprocess.run(command, capture_output=True, text=True, check=False)
    return {
        f"{len(recording.decoder_updates)} updates of the decoder": bool(recording.decoder_updates),
        f"{len(recording.artifacts)} artifacts": bool(recording.artifacts),
        f"memory: {early / 1e6:.0f} MB early, {late / 1e6:.0f} MB late": late <= MOST_GROWTH * early,
        verified.stdout.strip() or verified.stderr.strip(): verified.returncode == 0,
    }


def live(minutes: float, folder: Path) -> bool:
    info, samples = simulated_eeg(60)
    name, address, choose = f"soak {os.getpid()}", f"tcp://127.0.0.1:{free_port()}", random.Random(0)
    command = [*COMMAND, "run", "--headless", "--profile", "up-down", "--stream", name, "--publish", address]
    command += [f"--set=output.requests=tcp://127.0.0.1:{free_port()}", "--set=task.trials=100000"]
    outlet, sent, count, memory, seqs, faults = open_amplifier(info, name), hashlib.sha256(), 0, [], [], Counter()
    maker = ArtifactMaker(info.labels, info.rate_hz, np.random.default_rng(0))
    with subscribed(address, "cursor") as subscriber, ExitStack() as displays:
        with running(command, folder) as process:
            assert outlet.wait_for_consumers(60)
            due, added = time.perf_counter(), samples[:0]
            end = due + 60 * minutes
            while due < end:
                sleep_until(due := due + 0.04)
                chunk = samples[count % len(samples) :][:8].copy()
                if len(added):
                    chunk, added = (chunk + added[:8]).astype(np.float32), added[8:]
                outlet.push_chunk(chunk)
                sent.update(chunk.tobytes())
                count += 8
                while subscriber.poll(0):
                    seqs.append(decode(subscriber.recv())[1]["seq"])
                if count % (200 * FAULT_EVERY_S):
                    continue
                memory.append(memory_of(process))
                fault = choose.choice(FAULTS)
                faults[fault] += 1
                if fault in ("restart", "hang"):
                    time.sleep(choose.uniform(1, 3))
                    if fault == "restart":
                        del outlet
                        outlet = open_amplifier(info, name)
                        assert outlet.wait_for_consumers(60)
                    due = time.perf_counter()
                elif "displays" not in fault:
                    added = disturbance(fault, maker, 8 * choose.randrange(10, 50))
                else:
                    displays.close()
                    for _ in range(2 if fault == "frozen displays join" else 0):
                        displays.enter_context(subscribed(address, "", queue=1))
            time.sleep(1)
        while subscriber.poll(200):
            seqs.append(decode(subscriber.recv())[1]["seq"])
    (path,) = folder.glob("recordings/*.xdf")
    recording, recorded = Recording(path), hashlib.sha256()
    for block in recording.blocks():
        recorded.update(block.samples.tobytes())
    print(f"{minutes:g} minutes live, with faults: {dict(faults)}")
    print(*(folder / "log.txt").read_text(encoding="utf-8").splitlines()[-3:-1], sep="\n")
    return report({
        f"{recording.sample_count} of {count} samples recorded, byte for byte": recorded.digest() == sent.digest(),
        f"{len(seqs)} commands with no gap in seq": seqs == list(range(len(seqs))) and len(seqs) >= count // 8,
        **shared_checks(recording, memory),
    })  # fmt: skip


def full_speed(hours: float, folder: Path) -> bool:
    command = [*COMMAND, "demo", "--speed=max", "--trials=1000000", f"--duration={3600 * hours}", "--record=."]
    command += ["--artifact=muscle", "--artifact=pop", "--artifact=movement"]
    memory = []
    with running(command, folder) as process:
        while process.poll() is None:
            memory.append(memory_of(process))
            time.sleep(0.2)
    (path,) = folder.glob("*.xdf")
    recording = Recording(path)
    count, expected = recording.sample_count, round(hours * 3600 * 200)
    print(f"{hours:g} hours of signal at full speed")
    return report({f"{count} of {expected} samples recorded": count == expected, **shared_checks(recording, memory)})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--live-minutes", type=float, default=30, help="0 leaves this part out")
    parser.add_argument("--full-speed-hours", type=float, default=8, help="0 leaves this part out")
    arguments = parser.parse_args()
    passed = True
    for part, length in ((live, arguments.live_minutes), (full_speed, arguments.full_speed_hours)):
        with tempfile.TemporaryDirectory() as scratch:
            passed &= not length or part(length, Path(scratch))
    sys.exit(0 if passed else 1)


if __name__ == "__main__":
    main()
