import asyncio
import json
import signal
import socket
import subprocess
import sys
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_stream.display import forwarding, websocket
from bci_stream.display.mailbox import MAX_WAITING, Mailbox
from bci_stream.errors import BciStreamError
from bci_stream.limits import MAX_REQUEST_BYTES
from bci_stream.protocol import TOPICS
from tests.display.stage import ScriptedService, Server, WebSocket
from tests.support import free_port, wait_until


def test_every_frame_of_the_chosen_topics_arrives_unchanged(service, connect):
    client = connect("?topics=cursor")
    frames = [client.receive() for _ in range(8)]
    assert {topic for topic, _ in frames} == {"cursor"}
    first = frames[0][1]["seq"]
    assert [message["seq"] for _, message in frames] == list(range(first, first + 8))
    assert frames[0][1] == {"v": 1, "session": "aaaa0000", "sample": 0, "seq": first, "time": first * 0.04} | {
        "velocity": [0, 1],
        "position": [0, 0],
        "valid": True,
        "phase": "feedback",
        "target": "up",
    }


def test_a_mistyped_topic_is_named(server):
    response = server.get("/ws?topics=cursor,staus")
    assert response.status == 400
    assert "Did you mean 'status'?" in response.text


def test_a_late_joiner_gets_the_status_without_waiting_for_the_next(keep):
    service = keep(ScriptedService(status_s=3600))
    server = keep(Server(service.port))
    service.wait_for_subscriber("status")
    service.set(trial=7)
    wait_until(lambda: json.loads(server.get("/health").text) == {"ok": True, "service": True})
    assert keep(WebSocket(server.port)).next("status")["task"]["kind"] == "up-down"


def test_monitor_data_is_subscribed_to_only_while_somebody_wants_it(service, connect):
    connect()
    wait_until(lambda: service.subscriptions == {"cursor", "trial", "status"})
    console = connect("?topics=eeg,activity,cursor")
    wait_until(lambda: service.subscriptions == set(TOPICS))
    console.close()
    wait_until(lambda: service.subscriptions == {"cursor", "trial", "status"})


def test_bad_requests_get_an_error_and_never_reach_the_service(service, connect):
    client = connect()
    large = {"request": "marker", "label": "x" * MAX_REQUEST_BYTES}
    grows_when_escaped = ('{"label": "' + "é" * (MAX_REQUEST_BYTES // 3) + '"}').encode()
    for request in [b"", b"start", b"[]", b'{"v": NaN}', b'{"v": 1e999}', b"\xff\xfe\xfd", b"[" * 50_000]:
        reply = client.ask(request)
        assert not reply["ok"]
        assert "Cannot read the request" in reply["error"]
    for request in [large, grows_when_escaped, b" " * 2**21]:
        assert str(MAX_REQUEST_BYTES) in client.ask(request)["error"]
    assert client.ask({"request": "marker", "label": "µ"}) == {"v": 1, "ok": True, "sample": 321}
    assert service.requests == [{"request": "marker", "label": "µ"}]


def test_a_huge_frame_is_refused_from_its_header(connect):
    client = connect("?topics=")
    client.send_header(2**30)
    assert client.receive() == ("closed", 1009)
    assert connect().ask({"request": "start"})["ok"]


def test_a_request_that_found_no_service_is_not_delivered_later(keep, monkeypatch):
    port = free_port()
    server = keep(Server(port))
    client = keep(WebSocket(server.port))
    assert json.loads(server.get("/health").text) == {"ok": True, "service": False}
    with monkeypatch.context() as patch:
        patch.setattr(forwarding, "REPLY_TIMEOUT_MS", 100)
        assert "did not answer" in client.ask({"request": "start"})["error"]
    service = keep(ScriptedService(port))
    client.next("status")
    assert client.ask({"request": "pause"})["ok"]
    assert service.requests == [{"request": "pause"}]


def test_a_frozen_reader_holds_little_memory_and_delays_nobody(service, connect):
    frozen, reader = connect("?topics=eeg"), connect("?topics=eeg")
    service.wait_for_subscriber("eeg")
    padding, count = "x" * 50_000, 1000
    tracemalloc.start()
    try:
        for number in range(count):
            service.publish("eeg", number=number, padding=padding)
            assert reader.next("eeg")["number"] == number
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes < 0.15 * count * len(padding)
    backlog = 1
    while frozen.next("eeg")["number"] < count - 1:
        backlog += 1
    assert backlog < 0.15 * count


def test_it_stops_cleanly_while_a_request_waits_for_a_service_that_has_gone(keep, caplog):
    server = keep(Server(free_port()))
    client = keep(WebSocket(server.port, "?topics=cursor"))
    client.send({"request": "start"})
    server.get("/health")
    server.close()
    assert not [record for record in caplog.records if record.levelname == "ERROR"]


def test_a_frozen_reader_does_not_keep_the_server_from_stopping(service, server, connect):
    _frozen, reader = connect("?topics=eeg"), connect("?topics=eeg")
    service.wait_for_subscriber("eeg")
    for _ in range(20):
        service.publish("eeg", padding="x" * 200_000)
        reader.next("eeg")
    server.close()
    assert reader.receive() == ("closed", 1001)


@given(st.lists(st.tuples(st.sampled_from(list(TOPICS)), st.integers(1, 80)), min_size=1, max_size=12))
def test_a_mailbox_is_bounded_ordered_and_keeps_the_newest_of_each_topic(bursts):
    topics = [topic for topic, count in bursts for _ in range(count)]
    mailbox = Mailbox(frozenset(TOPICS))
    for number, topic in enumerate(topics):
        mailbox.put(topic, b"%d" % number)
        assert len(mailbox) <= MAX_WAITING
    kept = []
    while len(mailbox):
        with pytest.raises(StopIteration) as returned:
            mailbox.take().send(None)
        kept.append(int(returned.value.value))
    assert kept == sorted(set(kept))
    assert set({topic: number for number, topic in enumerate(topics)}.values()) <= set(kept)
    assert len(topics) > MAX_WAITING or len(kept) == len(topics)


def test_what_is_not_http_is_refused_quietly(server, caplog):
    for text in [b"hello\r\n\r\n", b"GET / HTTP/1.1\r\nHost: localhost\r\nX: " + b"x" * 10_000 + b"\r\n\r\n"]:
        with socket.create_connection(("127.0.0.1", server.port), timeout=20) as connection:
            connection.sendall(text)
            assert connection.recv(100).split()[1] == b"400"
    assert server.get("/health").status == 200
    assert not caplog.records


def test_a_mistyped_address_is_a_clear_error():
    with pytest.raises(BciStreamError, match="port must be from 1 to 65535"):
        Server(70000)


def test_connections_are_limited(connect, monkeypatch):
    monkeypatch.setattr(websocket, "MAX_CONNECTIONS", 1)
    connect().next("status")
    assert connect().status == 503


def test_a_taken_port_is_a_clear_error(service, server):
    with pytest.raises(BciStreamError, match=rf"Port {server.port} is already in use.*display\.port"):
        Server(service.port, port=server.port)


def test_it_needs_neither_the_default_event_loop_nor_its_signal_handlers(keep, service, monkeypatch):
    monkeypatch.delattr(asyncio.events, "new_event_loop")
    monkeypatch.setattr(asyncio.SelectorEventLoop, "add_signal_handler", None)
    assert keep(WebSocket(keep(Server(service.port)).port)).next("cursor")["target"] == "up"


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these signals to one process")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_it_quietly(service, keep, number):
    port = free_port()
    settings = {"display": {"port": port}, "output": {"publish": f"tcp://127.0.0.1:{service.port}"}}
    program = (
        "from bci_stream.display.server import Profile, serve\n"
        f"serve(Profile.model_validate({settings}), ready=lambda url: print(url, flush=True))"
    )
    command = [sys.executable, "-W", "error", "-c", program]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == f"http://127.0.0.1:{port}/\n"
            client = keep(WebSocket(port))
            client.next("cursor")
            process.send_signal(number)
            assert process.communicate(timeout=20) == ("", "")
        finally:
            process.kill()
    assert process.returncode == 0
    assert client.next("closed") == 1001
