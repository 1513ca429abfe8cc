import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from bci_stream import BciStreamError
from bci_stream.messages import Block, Event, Frame, Layout, SpatialFilter
from bci_stream.nodes.features import FeatureNode
from bci_stream.profile.settings import FeatureSettings
from bci_stream.transport.frames import Report, pack, unpack
from bci_stream.transport.links import DATA, Hello, Receiver, Sender
from tests.signals import eeg
from tests.support import free_port, wait_until

LAYOUT = Layout(200.0, 1, SpatialFilter(np.array([[0.1, 1 / 3]]), ("row",), ("a", "b")))
HELLO = Hello("filter", {"input": "1"})


def block(first, count=2):
    return Block(first, np.random.default_rng(first).normal(size=(count, 3)), np.ones(count), np.ones(count, np.uint8))


MESSAGES = [block(5), block(0, 0), Frame(8, 0.1, np.eye(2), 3), LAYOUT, Event("marker", "é", sample=3), Report("a", {})]


@pytest.mark.parametrize("message", MESSAGES)
def test_messages_survive_the_wire(message):
    assert repr(unpack(pack(message))) == repr(message)
    assert pack(unpack(pack(message))) == pack(message)


@given(st.sampled_from(MESSAGES), st.integers(0, 60), st.binary(max_size=20))
def test_damaged_messages_raise_only_value_errors(message, cut, rest):
    try:
        assert unpack(pack(message)[:cut] + rest) is not None
    except ValueError as error:
        assert str(error)


def test_a_window_never_spans_a_lost_block():
    node = FeatureNode(FeatureSettings(), LAYOUT)
    blocks = [Block(first, eeg(0.4, 1), np.ones(80), np.zeros(80, np.uint8)) for first in (0, 88)]
    assert [frame.sample for some in blocks for frame in node.process(some) if not frame.fault] == [
        64,
        72,
        80,
        152,
        160,
        168,
    ]


@pytest.fixture
def link():
    context, address = zmq.Context(), f"tcp://127.0.0.1:{free_port()}"
    sender = Sender(context, address, HELLO)
    receivers = []  # kept until the context closes their sockets
    yield sender, lambda expected=HELLO: receivers.append(Receiver(context, address, expected, 60)) or receivers[-1]
    context.destroy(0)


def take(sender, receiver, count):
    messages = []
    wait_until(lambda: sender.tend() or messages.extend(receiver.receive()) or len(messages) >= count)
    return messages


def test_a_late_node_gets_what_stands_and_a_lost_block_becomes_a_gap(link):
    sender, connect = link
    for message in (LAYOUT, Event("start"), block(0), Event("pause", sample=2)):
        sender.send(message)
    receiver = connect()
    receiver.want(DATA, True)
    layout, event = take(sender, receiver, 2)
    assert (layout.filter.rows, event) == (("row",), Event("pause", sample=2))
    sender.send(block(2))
    assert take(sender, receiver, 1)[0].first == 2
    receiver.want(DATA, False)
    wait_until(lambda: sender.tend() or not sender.wanted(DATA))
    sender.send(block(4))
    receiver.want(DATA, True)
    (gap,) = take(sender, receiver, 1)
    assert (gap.kind, gap.sample) == ("gap", 4)


@pytest.mark.parametrize(
    ("expected", "message"), [(Hello("filter", {"input": "2"}), "input"), (Hello("feature", {}), "links.feature")]
)
def test_the_wrong_neighbour_is_refused(link, expected, message):
    sender, connect = link
    with pytest.raises(BciStreamError, match=message):
        take(sender, connect(expected), 1)
