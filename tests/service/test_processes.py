"""The nodes as separate processes."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import psutil
import pytest
import yaml

from bci_stream import Client
from bci_stream.protocol import decode
from tests.lab import posix, recorded_eeg, same_as_replay, verify
from tests.signals import eeg
from tests.support import COMMAND, ROOT, free_port, wait_until

NODES = ("acquisition", "filter", "feature", "control")


def links():
    return [f"--set=links.{node}=tcp://127.0.0.1:{free_port()}" for node in NODES[:3]]


def child(service, name):
    children = psutil.Process(service.process.pid).children()
    return next((c for c in children if c.status() != "zombie" and name in c.cmdline()), None)


def test_nodes_started_in_any_order_give_the_commands_of_one_thread(lab):
    samples = eeg(4)
    lab.amplifier(samples, repeat=False)
    subscriber = lab.subscriber("")
    flags = [*links(), "--publish", lab.address, "--set=control.warmup_s=0.4", "--set=input.stall_s=20"]
    nodes = {name: lab.start("node", name, *flags) for name in ("feature", "acquisition", "control")}
    subscriber.next("status", lambda status: "filter node" in "".join(status["problems"]))
    nodes["filter"] = lab.start("node", "filter", *flags)
    subscriber.next("cursor", lambda cursor: cursor["sample"] == 800, since=0)
    same_as_replay(subscriber.all("cursor"), samples)
    assert subscriber.all("eeg") and subscriber.all("activity")
    assert subscriber.next("status")["latency"]["median_ms"] > 0
    for name in NODES:
        nodes[name].stop()
    verify(lab.recording)


def test_a_neighbour_with_another_profile_is_refused(lab):
    flags = links()
    lab.start("node", "filter", *flags)
    log = lab.start("node", "feature", *flags, "--set", "features.order=8").wait(expect=1)
    assert "different profile" in log and "features" in log


def test_any_node_may_be_killed_and_the_recording_stays_whole(lab):
    amplifier, subscriber = lab.amplifier(), lab.subscriber()
    service = lab.run("--processes", patient=False)
    for name in ("filter", "feature", "control"):
        before = subscriber.next_valid()
        mark = len(subscriber.log)
        child(service, name).kill()
        if name == "control":
            subscriber.next("cursor", lambda cursor, old=before["session"]: cursor["session"] != old, mark)
            continue
        status = subscriber.next("status", lambda s, name=name: f"{name} node" in "".join(s["problems"]), mark)
        assert not status["valid"]
        after = subscriber.next_valid()
        held = [cursor for cursor in subscriber.all("cursor", mark) if cursor["seq"] < after["seq"]]
        held = held[[cursor["valid"] for cursor in held].index(False) :]
        assert not any(cursor["valid"] for cursor in held)
        assert after["sample"] >= held[0]["sample"] + 60
    assert subscriber.next_valid()["phase"] == "feedback"
    amplifier.close()
    children = psutil.Process(service.process.pid).children()
    service.stop()
    assert not psutil.wait_procs(children, 5)[1]
    np.testing.assert_array_equal(recorded_eeg(lab.recording)[0]["time_series"], np.concatenate(amplifier.sent))
    verify(lab.recording)


@posix
def test_the_acquisition_node_returns_and_no_child_outlives_its_parent(lab):
    lab.amplifier()
    subscriber, service = lab.subscriber(), lab.run("--processes", patient=False)
    subscriber.next_valid()
    child(service, "acquisition").kill()
    subscriber.next("status", lambda status: not status["valid"] and "acquisition node" in "".join(status["problems"]))
    subscriber.next_valid()
    children = psutil.Process(service.process.pid).children()
    assert len(children) == 4
    service.process.kill()
    wait_until(lambda: not any(c.is_running() and c.status() != "zombie" for c in children))
    assert service.log.count("The recording is") == 1
    first, second = lab.folder.glob("recordings/*.xdf")
    verify(first), verify(second)


def test_the_compose_file_is_valid_and_its_commands_give_a_session(lab):
    if not shutil.which("docker-compose"):
        pytest.skip("docker-compose is not on PATH")
    environment = {**os.environ, "BCI_STREAM_SECRET": "test", "COMPOSE_PROFILES": "simulate"}
    config = subprocess.run(["docker-compose", "config"], cwd=ROOT, env=environment, capture_output=True, check=True)
    services = yaml.safe_load(config.stdout)["services"]
    assert set(services) == {*NODES, "display", "simulator"}
    assert [name for name, service in services.items() if "build" in service] == ["filter"]
    published = [str(port) for service in services.values() for port in service.get("ports", ())]
    assert len(published) == 3 and all("127.0.0.1" in port for port in published)
    base = int(lab.address.rpartition(":")[2])
    ports = {"5556": base, "5557": base + 1} | {port: free_port() for port in ("5561", "5562", "5563", "8765")}

    def on_this_machine(words):
        text = shlex.join(words) if isinstance(words, list) else words
        text = re.sub(r"//\w+:|//0\.0\.0\.0:", "//127.0.0.1:", text).replace("0.0.0.0", "127.0.0.1")
        return shlex.split(
            re.sub("|".join(ports), lambda m: str(ports[m[0]]), text).replace("/recordings", "recordings")
        )

    subscriber = lab.subscriber()
    checks = [
        [sys.executable, *on_this_machine(s["healthcheck"]["test"])[2:]]
        for s in services.values()
        if "healthcheck" in s
    ]
    assert len(checks) == 5 and subprocess.run(checks[1], check=False).returncode == 1
    for service in services.values():
        lab.start(*on_this_machine(service["command"]), env=environment)
    assert subscriber.next_valid()["phase"] == "idle"
    with Client(lab.address) as client:
        client.request("start", timeout_s=30)
    subscriber.next("cursor", lambda cursor: cursor["phase"] == "feedback" and cursor["position"][1] != 0)
    for check in checks:
        subprocess.run(check, check=True)
    assert lab.recording.stat().st_size


@pytest.mark.needs_root
def test_control_resumes_after_a_partition_between_two_hosts(lab):
    if not shutil.which("ip") or os.geteuid() != 0:
        pytest.skip("network namespaces need root and iproute2")
    hosts = [f"bci-{os.getpid()}-{side}" for side in "ab"]

    def ip(*arguments):
        subprocess.run(["ip", *arguments], check=True)

    with ExitStack() as stack:
        for host in hosts:
            ip("netns", "add", host)
            stack.callback(ip, "netns", "delete", host)
        ip("-n", hosts[0], "link", "add", "wire", "type", "veth", "peer", "name", "wire", "netns", hosts[1])
        for number, host in enumerate(hosts, 1):
            ip("-n", host, "address", "add", f"192.0.2.{number}/24", "dev", "wire")
            ip("-n", host, "link", "set", "wire", "up")
            ip("-n", host, "link", "set", "lo", "up")
        flags = [
            "--set=links.filter=tcp://192.0.2.1:5562",
            "--publish=tcp://192.0.2.2:5556",
            "--set=control.warmup_s=0.4",
        ]

        def start(side, *arguments):
            return lab.spawn("ip", "netns", "exec", hosts[side], *COMMAND, *arguments)

        start(0, "simulate")
        nodes = [start(index // 2, "node", name, *flags) for index, name in enumerate(NODES)]
        listener = start(1, "listen", "tcp://192.0.2.2:5556", "--topic", "cursor")

        def cursors():
            return [decode(line.encode())[1] for line in listener.log.split("\n")[:-1] if line.startswith("cursor")]

        wait_until(lambda: any(cursor["valid"] for cursor in cursors()[-1:]), 90)
        ip("-n", hosts[0], "link", "set", "wire", "down")
        time.sleep(3)
        held = wait_until(lambda: next((c for c in cursors()[-1:] if not c["valid"]), None))
        ip("-n", hosts[0], "link", "set", "wire", "up")
        resumed = wait_until(lambda: next((c for c in cursors() if c["valid"] and c["seq"] > held["seq"]), None), 60)
        assert resumed["sample"] > held["sample"] + 2 * 200  # what was queued in the partition moved nothing
        nodes[0].stop()
    times = recorded_eeg(lab.recording)[0]["time_stamps"]
    assert len(times) >= resumed["sample"]
    np.testing.assert_allclose(np.diff(times), 1 / 200, atol=1e-3)
