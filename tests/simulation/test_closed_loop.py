import json

import numpy as np
import pytest
from scipy.signal import welch
from scipy.stats import binomtest

from bci_stream import load_profile
from bci_stream.filters.design import FilterDesign
from bci_stream.messages import Command, Event, RawBlock
from bci_stream.nodes.chain import Chain
from bci_stream.simulation.loops import SteppedSubject
from bci_stream.simulation.subject import Subject
from tests.files.makers import invoke
from tests.signals import C3
from tests.support import bci_stream


def demo(*arguments):
    return json.loads(invoke("demo", "--headless", "--speed", "max", "--json", *arguments).stdout)


@pytest.mark.parametrize(("task", "least"), [("up-down", 90), ("left-right", 90), ("center-out", 80)])
def test_the_default_subject_hits(task, least):
    result = demo("--task", task, "--trials", 100)
    assert result["trials"] == 100
    assert result["hits"] >= least


def test_a_subject_with_no_skill_is_at_chance():
    result = demo("--trials", 100, "--skill", 0, "--seed", 3)
    assert binomtest(result["hits"], 100).pvalue > 0.01


def test_a_run_repeats_in_another_process():
    flags = ["--trials", 16, "--skill", 0, "--seed", 3]
    assert json.loads(bci_stream("demo", "--headless", "--speed", "max", "--json", *flags).stdout) == demo(*flags)


def test_with_no_skill_time_outs_count_as_misses():
    result = demo("--task", "center-out", "--trials", 24, "--skill", 0)
    assert result["timeouts"] > 0
    assert result["hits"] + result["misses"] == 24
    assert result["hits"] <= 7


def test_the_eeg_has_its_parts():
    subject = Subject(1.0, 0)
    rest = np.concatenate([subject.next_block().samples for _ in range(1500)])
    subject.see("left-right", "feedback", "right", (0, 0))
    imagery = np.concatenate([subject.next_block().samples for _ in range(1500)])
    power, suppressed = (welch(samples, 200, nperseg=200, axis=0)[1] for samples in (rest, imagery))
    typical = np.median(power, axis=1)
    assert typical[3] > 3 * typical[35]
    assert typical[50] > 1.5 * typical[45]
    assert power[9:13, C3].sum() > 3 * suppressed[9:13, C3].sum()
    assert rest[:, 0].max() > 90  # a blink at Fp1


def test_a_doubled_gain_and_uneven_targets_leave_no_lasting_drift():
    profile = load_profile("left-right", {"task.cues": {"left": "left", "right": "right"}})
    chain = Chain(profile, FilterDesign(profile.filter))
    subject = SteppedSubject(Subject(0.7, 1), "left-right", 300)
    late = {"left": [], "right": []}
    for count, message in enumerate(subject.inputs()):
        if count % 125 == 100:
            chain.process(Event("marker", "left" if count // 125 % 5 == 0 else "right"))
        if isinstance(message, RawBlock) and count > 2000:
            message.samples[:, C3] *= 2
        outputs = chain.process(message)
        subject.watch(outputs)
        for output in outputs:
            if isinstance(output, Command) and output.phase == "feedback" and count > 5000:
                late[output.target].append(output.velocity[0])
    left, right = np.mean(late["left"]), np.mean(late["right"])
    assert left < -0.5 and right > 0.5
    assert abs(left + right) < 0.3
