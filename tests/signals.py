"""Made-up EEG, and the chain over it."""

import numpy as np

from bci_stream import load_profile
from bci_stream.filters.design import FilterDesign
from bci_stream.messages import Command, Event, RawBlock, SourceInfo
from bci_stream.nodes.chain import Chain
from bci_stream.offline.inputs import interleave
from bci_stream.offline.replay import plan_file, replay_outputs

LABELS = load_profile("paper").input.channels
C3 = LABELS.index("C3")


def eeg(seconds, channels=59, rate_hz=200, seed=0):
    """Noise and a 12 Hz rhythm, in microvolts."""
    random = np.random.default_rng(seed)
    times = np.arange(round(seconds * rate_hz))[:, None] / rate_hz
    rhythm = 8 * np.sin(2 * np.pi * 12 * times + random.uniform(0, 6, channels))
    return (random.normal(0, 8, (len(times), channels)) + rhythm).astype(np.float32).astype(float)


def info(labels=LABELS, unit="uV", rate_hz=200.0, types=None):
    units = (unit,) * len(labels) if isinstance(unit, str) else tuple(unit)
    return SourceInfo("test", float(rate_hz), tuple(labels), units, tuple(types or ("EEG",) * len(labels)))


def outputs(samples, source=None, profile="free", settings=None, sizes=(1000,), events=()):
    source, profile = source or info(), load_profile(profile, settings)
    chain = Chain(profile, FilterDesign(profile.filter))
    edges = np.cumsum(np.resize(sizes, len(samples)))
    edges = edges[edges < len(samples)]
    times = np.arange(len(samples)) / source.rate_hz
    blocks = map(RawBlock, np.split(samples, edges), np.split(times, edges))
    inputs = [source, Event("start"), *interleave(blocks, events)]
    return [output for message in inputs for output in chain.process(message)]


def commands(*arguments, **options):
    return [output for output in outputs(*arguments, **options) if isinstance(output, Command)]


def velocities(some):
    return np.array([command.velocity for command in some])


def replay_file(file, profile, trials=None):
    return replay_outputs(plan_file(file, profile, trials, as_plain_eeg=True))
