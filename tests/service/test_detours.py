"""Whatever a lost process does to the control node's inputs, the recorded steps bring back its outputs."""

import json

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_stream import load_profile
from bci_stream.files.recording.detours import read_step
from bci_stream.filters.design import FilterDesign
from bci_stream.messages import Block, Event, RawBlock
from bci_stream.nodes.chain import Spectra, acquisition_for
from bci_stream.nodes.control import ControlNode
from bci_stream.offline.detours import DetouredControl
from bci_stream.service.processes.detours import DetourWatch
from tests.signals import eeg, info

PROFILE = load_profile("up-down", {"control.warmup_s": 0.4, "task.rest_s": 0.2, "task.feedback_s": 1, "task.seed": 1})
EVENTS = {0: Event("start"), 60: Event("freeze"), 90: Event("gap", "the stream is silent"), 130: Event("pause")}
EVENTS |= {135: Event("start"), 160: Event("drop_channel", "Fp1")}


def acquired():
    node = acquisition_for(PROFILE, FilterDesign(PROFILE.filter))
    messages = list(node.process(info()))
    for index, samples in enumerate(np.split(eeg(8), 200)):
        messages += node.process(EVENTS[index]) if index in EVENTS else []
        messages += node.process(RawBlock(samples, index / 25 + np.arange(8) / 200))
    return messages


ACQUIRED = acquired()
UNBROKEN = Spectra(PROFILE.features).process(ACQUIRED)
OUTAGE = st.tuples(st.sampled_from(["link", "feature", "control"]), st.integers(0, 30))  # and its length in blocks


@settings(max_examples=25)
@given(st.dictionaries(st.integers(3, len(ACQUIRED)), OUTAGE, max_size=4))
def test_a_replay_gives_what_was_published(outages):
    published, steps, deaf_until = [], [], 0

    def tell(step):
        if step["step"] == "restart":
            step = {**step, "after_outputs": len(published) - step["outputs"]}
        steps.append(read_step(json.loads(json.dumps(step))))

    def steer(messages):
        for message in messages:
            outputs = control.process(watch.admit(message))
            published.extend(outputs)
            watch.outputs += len(outputs)

    spectra, control, watch = Spectra(PROFILE.features), ControlNode(PROFILE), DetourWatch(PROFILE.features, tell)
    standing, lost = [], None
    for index, message in enumerate(ACQUIRED):
        if index in outages and not lost and index < len(ACQUIRED) - 35:
            lost, deaf_until = outages[index][0], index + outages[index][1]
        if lost and index >= deaf_until and isinstance(message, Block):
            if lost == "control":
                control, watch = ControlNode(PROFILE), DetourWatch(PROFILE.features, tell)
            else:
                steer([Event("gap", "the feature node is silent", sample=control.sample)])
            if lost == "feature":
                spectra = Spectra(PROFILE.features)
                spectra.process(standing)
            steer(standing)
            lost = None
        featured = spectra.process([message])
        steer([] if lost else featured)
        if not isinstance(message, Block | Event):
            standing = [message, ACQUIRED[1]]
    replay = DetouredControl(PROFILE, steps)
    assert [output for message in UNBROKEN for output in replay.process(message)] == published
    assert len(published) > 70
