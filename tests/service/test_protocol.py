"""What outside displays rely on."""

import json
import os
import socket
import subprocess
import sys
import time

import jsonschema
import pytest
import zmq

from bci_stream import BciStreamError, Client
from bci_stream.protocol import TOPICS
from bci_stream.transport.addresses import requests_address
from tests.lab import verify
from tests.support import ROOT, bci_stream, free_port, wait_until
from tools.write_schemas import PATH, schemas

QUICK = [f"--set=task.{phase}_s=0.3" for phase in ("rest", "cue", "feedback", "result")]


def validate(name, message):
    jsonschema.validate(message, {**schemas(), "$ref": f"#/$defs/{name}"})


def ask(address, *frames, kind=zmq.REQ):
    with zmq.Context() as context, context.socket(kind) as requester:
        requester.linger, requester.rcvtimeo = 0, 30_000
        requester.connect(requests_address(address))
        requester.send_multipart(frames)
        return json.loads(requester.recv())


def test_the_documented_schemas_are_those_of_the_code():
    assert json.loads(PATH.read_text(encoding="utf-8")) == schemas(), "run tools/write_schemas.py"
    assert not [(a, b) for a in TOPICS for b in TOPICS if a != b and a.startswith(b)]


def test_a_headless_run_obeys_the_schemas_and_ends_with_its_score(lab):
    lab.amplifier()
    subscriber = lab.subscriber("")
    log = lab.run("--profile", "center-out", "--set", "task.trials=2", *QUICK).wait()
    assert "Run 1: 0 hits and 2 misses (2 of them time-outs)" in log
    assert subscriber.next("status", lambda status: status["connection"] == "ended", 0)["score"]["trials"] == 2
    for topic in TOPICS:
        messages = subscriber.all(topic)
        for message in (messages[0], messages[len(messages) // 2], messages[-1]):
            validate(topic, message)
    assert len({body["session"] for _, body, _ in subscriber.log}) == 1


def test_a_session_that_ends_while_paused_still_gives_its_score(lab):
    lab.amplifier()
    subscriber = lab.subscriber()
    service = lab.run("--profile", "up-down", "--set", "input.exclude=C33", *QUICK)
    subscriber.next("trial", lambda trial: trial["score"]["trials"])
    assert ask(lab.address, b'{"request":"pause"}')["ok"]
    service.stop()
    service.says("Run 1: ")
    service.says("input.exclude lists 'C33', which is no channel of amp. Did you mean 'C3'?")


def test_bad_requests_get_an_error_and_disturb_nothing(lab):
    lab.amplifier()
    subscriber, service = lab.subscriber(), lab.run("--profile", "up-down")
    subscriber.next_valid()
    bad = [
        b"", b"\xff\xfe", b"start", b"[]", b"null", b"[" * 50_000, b" " * 2_000_000, b'{"request":"explode"}',
        b'{"request":"marker"}', b'{"request":"marker","label":7}', b'{"request":"marker","label":"\\ud800"}',
        b'{"request":"stop","v":2}', b'{"request":"stop","labl":"x"}', b'{"request":"set_target","target":"up"}',
    ]  # fmt: skip
    for frames in [*([frame] for frame in bad), [b'{"request":"stop"}', b"more"]]:
        reply = ask(lab.address, *frames)
        validate("reply", reply)
        assert not reply["ok"] and reply["error"], frames
    assert ask(lab.address, b'{"request":"marker","label":"x"}', kind=zmq.DEALER)["ok"]
    assert subscriber.next_valid()["phase"] != "idle"
    service.stop()
    verify(lab.recording)


def test_slow_frozen_and_late_displays(lab):
    lab.amplifier()
    subscriber = lab.subscriber()
    service = lab.run("--profile", "up-down", "--no-record", "--set", "task.rest_s=0.1", "--set", "task.feedback_s=60")
    with Client(lab.address) as slow, zmq.Context() as context, context.socket(zmq.SUB) as frozen:
        frozen.linger, frozen.rcvhwm, frozen.rcvbuf = 0, 1, 1024
        frozen.subscribe("")
        frozen.connect(lab.address)
        assert slow.latest(timeout_s=60)
        example = lab.spawn(sys.executable, ROOT / "examples/zmq_display.py", lab.address)
        target = subscriber.next("cursor", lambda cursor: cursor["phase"] == "feedback")["target"]
        for _ in range(2):
            time.sleep(1)
            before = subscriber.all("cursor")[-1]["seq"]
            assert slow.latest()["seq"] >= before - 5  # a queue would be 25 behind
        with Client(lab.address) as late:
            status = late.latest("status", timeout_s=30)
            assert (status["phase"], status["target"]) == ("feedback", target)
            assert [shape["name"] for shape in status["task"]["targets"]] == ["up", "down"]
            messages = late.messages("cursor")
            first, second = (next(messages)[1]["seq"] for _ in range(2))
            assert second == first + 1
        example.says(f"| up   {target}")
        service.stop()
        seqs = [cursor["seq"] for cursor in subscriber.all("cursor")]
        assert seqs == list(range(len(seqs)))
        lab.run("--no-record")
        wait_until(lambda: slow.latest()["session"] != status["session"], 60)
    lines = bci_stream("listen", lab.address, "--duration", 1.5).stdout.splitlines()
    assert {line.split()[0] for line in lines} >= {"cursor", "status"}


def test_a_taken_port_is_explained(lab):
    for setting, flags in (("output.publish", []), ("display.port", ["--set", "display.open_browser=false"])):
        with socket.create_server(("127.0.0.1", port := free_port())):
            value = port if flags else f"tcp://127.0.0.1:{port}"
            stderr = bci_stream(
                "run",
                "--no-record",
                f"--set=output.publish={lab.address}",
                f"--set={setting}={value}",
                *flags,
                expect=1,
            ).stderr
        assert str(port) in stderr and f"--set {setting}=" in stderr


def test_requests_off_loopback_need_a_secret(lab, monkeypatch):
    flags = ["--no-record", "--set", f"output.requests={requests_address(lab.address).replace('127.0.0.1', '0.0.0.0')}"]
    assert "BCI_STREAM_SECRET" in lab.run(*flags).wait(expect=1)
    lab.run(*flags, env={**os.environ, "BCI_STREAM_SECRET": "sésame"})
    with Client(lab.address) as client:
        with pytest.raises(BciStreamError, match="secret"):
            client.request("freeze", timeout_s=60)
        monkeypatch.setenv("BCI_STREAM_SECRET", "sésame")
        assert client.request("freeze", timeout_s=60) == 0


def test_a_replay_at_full_speed_publishes_every_command_and_otherwise_opens_no_socket(lab):
    sample = ROOT / "tests/samples/recording-v1.xdf"
    subscriber = lab.subscriber()
    bci_stream("replay", sample, "--speed", "max", "--publish", lab.address)
    subscriber.next("status", lambda status: status["connection"] == "ended", 0)
    assert [cursor["seq"] for cursor in subscriber.all("cursor")] == list(range(126))
    with socket.create_server(("127.0.0.1", port := free_port())):
        bci_stream("replay", sample, "--speed", "max", "--set", f"output.publish=tcp://127.0.0.1:{port}")


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("from bci_stream import Client", "numpy pydantic numba"),
        ("from bci_stream.cli import build_app; build_app()", "numpy pydantic zmq"),
        (
            "import bci_stream.service.processes.nodes, bci_stream.service.playback;"
            "from bci_stream.filters.design import FilterDesign; from bci_stream import load_profile;"
            "p = load_profile('paper'); FilterDesign(p.filter).build(p.input.channels)",
            "mne sklearn matplotlib bci_stream.mapping bci_stream.calibration",
        ),
    ],
)
def test_nothing_heavy_is_imported(code, absent):
    script = f"{code}; import sys; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "bci_stream" in loaded
    assert not set(absent.split()) & set(loaded)
