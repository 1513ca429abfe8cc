"""One node as a process of its own."""

import hashlib
import logging
import secrets
import socket
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Final, Literal

from bci_stream.dsp.schedule import next_frame_end
from bci_stream.files.recording.recorder import Recorder
from bci_stream.filters.design import FilterDesign
from bci_stream.messages import Block, Event, Featured, Frame, Layout
from bci_stream.nodes.acquisition import AcquisitionNode
from bci_stream.nodes.chain import Chain, Passage
from bci_stream.nodes.stepped import control_node, feature_node, filter_node
from bci_stream.offline.cleaning import resolve_profile
from bci_stream.profile.settings import Profile
from bci_stream.profile.toml import override
from bci_stream.protocol import StatusMessage
from bci_stream.service.assembly import prepare_for_live_work, zmq_context
from bci_stream.service.loop import Loop
from bci_stream.service.processes import detours
from bci_stream.service.processes.linked import LinkedNodes
from bci_stream.service.run import Launch, with_seed
from bci_stream.service.sinks.learning import Learning, coached
from bci_stream.service.sinks.publishing import Context, Outlets, Publishing, no_signal
from bci_stream.service.sources.lsl import LslSource
from bci_stream.steps.watch import step_problems
from bci_stream.transport.frames import Linked, Report
from bci_stream.transport.links import DATA, HELLO_S, MONITOR, Hello, Receiver, Sender
from bci_stream.transport.requests import RequestServer

logger = logging.getLogger(__name__)

_UPSTREAM: Final = {"filter": "acquisition", "feature": "filter", "control": "feature"}
_SHARED_SECTIONS: Final = ("input", "artifacts", "filter", "features", "control", "learner", "steps", "task")
_LOCAL_SETTINGS: Final = ("stream", "wait_s", "markers", "rate_hz")  # they concern the source, not what becomes of it
_CHAIN_WAIT_S: Final = 20.0


def _hello(node: str, profile: Profile) -> Hello:
    """Files count by name alone, as hosts keep them in different folders and only the acquisition node reads them."""
    digests = {}
    for name in _SHARED_SECTIONS:
        section = getattr(profile, name)
        names = {key: Path(value.name) for key, value in section if isinstance(value, Path)}
        text = section.model_copy(update=names).model_dump_json(exclude=set(_LOCAL_SETTINGS))
        digests[name] = hashlib.sha256(text.encode()).hexdigest()[:16]
    return Hello(node, digests)


class _Upstream:
    """A receiver that also says, again and again, when the node before this one is missing."""

    def __init__(self, context: Context, node: str, profile: Profile) -> None:
        name = _UPSTREAM[node]
        address = getattr(profile.links, name)
        self.receiver = Receiver(context, address, _hello(name, profile), profile.input.stall_s + 0.3)
        self._absent = f"The {name} node at {address} is not answering."
        self._report_due = 0.0

    def receive(self) -> list[Linked]:
        messages = self.receiver.receive()
        if self.receiver.silent and time.monotonic() >= self._report_due:
            self._report_due = time.monotonic() + HELLO_S
            lost = {"connection": "stalled", "data_age_s": None, "problems": [self._absent]}
            signal = lost if self.receiver.hello else no_signal(self._absent)
            messages.append(Report("signal", {"signal": signal, "clock_shift_s": None}))
        return messages


def _with_step_problems(report: Report) -> Report:
    """Each process adds the troubles of its own step to the news that passes through it."""
    if report.topic == "signal":
        report.body["signal"]["problems"] += step_problems().values()
    return report


def run_acquisition(profile: Profile, launch: Launch, stop: threading.Event, patient: bool) -> None:
    hello = _hello("acquisition", profile)
    profile = with_seed(resolve_profile(profile))
    design = FilterDesign(profile.filter)
    design.read_files()
    with ExitStack() as stack:
        context = stack.enter_context(zmq_context())
        hello = replace(hello, host=socket.gethostname(), seed=profile.task.seed, session=secrets.token_hex(4))
        sender = Sender(context, profile.links.acquisition, hello)
        requests = RequestServer(context, profile.output)
        source = stack.enter_context(closing(LslSource(profile.input, patient)))
        recorder = Recorder(launch.record, profile.task.kind, source.clock) if launch.record else None
        if recorder:
            stack.callback(recorder.close)
        linked = LinkedNodes(context, sender, profile.output.publish, recorder)
        loop = Loop(profile, design, source, Chain(profile, design, linked), linked, requests, recorder)
        stack.enter_context(coached(loop, profile, design, True, Learning(launch.save_profile)))
        loop.autostart = launch.autostart
        prepare_for_live_work(stop)
        deadline = time.monotonic() + _CHAIN_WAIT_S
        while not (sender.wanted(DATA) and linked.normalizer()) and not stop.wait(0.02):
            linked.collect()
            if time.monotonic() > deadline:
                logger.warning(
                    "The other nodes have not all joined, or output.publish (%s) does not reach the control node. "
                    "Starting without them, so that the EEG is recorded.", profile.output.publish,
                )  # fmt: skip
                break
        stack.callback(_note_unanswered, linked, loop.chain.acquisition, profile)
        stack.callback(loop.finish, settle_s=0.3)
        loop.run(stop, launch.duration_s, launch.until_completed)


def _note_unanswered(linked: LinkedNodes, acquisition: AcquisitionNode, profile: Profile) -> None:
    """If the last frames or the stop brought no output, a node was lost and never came back."""
    last, layout = linked.last_output, acquisition.layout
    if last and layout:
        due = next_frame_end(last.sample // layout.decimation, profile.features.step_s * layout.rate_hz)
        if last.phase != "idle" or due * layout.decimation <= acquisition.sample:
            linked.note_detour({"step": "restart", "outputs": 0})


def run_middle(name: Literal["filter", "feature"], profile: Profile, stop: threading.Event) -> None:
    node = (filter_node if name == "filter" else feature_node)(profile.features, profile.steps)
    with zmq_context() as context:
        sender = Sender(context, getattr(profile.links, name), _hello(name, profile))
        prepare_for_live_work(stop)
        upstream = _Upstream(context, name, profile)
        receiver = upstream.receiver
        introduced = None
        while not stop.is_set():
            has_news = True
            for message in upstream.receive():
                if isinstance(message, Block | Layout | Event):
                    has_news = not isinstance(message, Block)
                    for result in node.process(message):
                        sender.send(result)
                else:
                    sender.send(_with_step_problems(message) if isinstance(message, Report) else message)
            if has_news:  # hellos come often enough for this, and blocks should not pay for it
                if receiver.hello is not None and receiver.hello != introduced:
                    introduced = receiver.hello
                    sender.introduce(replace(introduced, node=name, digests=sender.hello.digests))
                sender.tend()
                receiver.want(DATA, sender.wanted(DATA) and sender.hello.seed is not None)
                receiver.want(MONITOR, sender.wanted(MONITOR))


class _Control(Publishing):
    """The control node with its publishing, for one session."""

    def __init__(self, profile: Profile, outlets: Outlets, on_status: Callable[[StatusMessage], None] | None) -> None:
        super().__init__(profile, control_node(profile), outlets)
        self.signal, self.on_status = no_signal("Waiting for the other nodes."), on_status
        self._watch = detours.DetourWatch(profile.features, partial(self._publish, detours.TOPIC))

    def steer(self, message: Featured) -> None:
        message = self._watch.admit(message)
        outputs = self.control.process(message)
        self.take(Passage(featured=(message,), outputs=outputs))
        self._watch.outputs += len(outputs)


def run_control(profile: Profile, stop: threading.Event, on_status: Callable[[StatusMessage], None] | None) -> None:
    with zmq_context() as context, closing(Outlets(profile, context)) as outlets:
        publishing = _Control(profile, outlets, on_status)
        logger.info("Publishing on %s", profile.output.publish)
        prepare_for_live_work(stop)
        upstream = _Upstream(context, "control", profile)
        receiver, session, this_host = upstream.receiver, None, socket.gethostname()
        receiver.want(DATA, True)
        try:
            while not stop.is_set():
                messages = upstream.receive()
                hello = receiver.hello
                if hello and hello.session not in (None, session):
                    if session:  # a new recording begins, and it must replay alone
                        publishing.close(is_last=False)
                        publishing = _Control(profile, outlets, on_status)
                    # The acquisition node draws and records the seed.
                    publishing.control = control_node(override(profile, {"task.seed": hello.seed}))
                    session = hello.session
                for message in messages:
                    if isinstance(message, Frame | Layout | Event):
                        publishing.steer(message)
                    elif isinstance(message, Report):
                        publishing.report(_with_step_problems(message))
                        if hello is None or hello.host != this_host:  # its clock is not ours
                            publishing.clock_shift_s = None
                publishing.tend(periodic=not messages)
                if not messages:
                    receiver.want(MONITOR, publishing.is_watched())
        finally:
            publishing.close()
            publishing.log_latency()
