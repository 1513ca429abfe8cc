"""The four nodes in a chain. Live runs, replay and calibration are all wired here."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from bci_stream.artifacts.detector import Detector
from bci_stream.dsp.conditioner import Conditioner
from bci_stream.dsp.product import spatial_product, weighted_sums
from bci_stream.dsp.schedule import next_frame_end
from bci_stream.dsp.spectra import ArSpectra
from bci_stream.messages import Acquired, Featured, Input, Output
from bci_stream.nodes.acquisition import AcquisitionNode
from bci_stream.nodes.channels import Design
from bci_stream.nodes.control import ControlNode
from bci_stream.nodes.stepped import control_node, feature_node, filter_node
from bci_stream.nodes.terms import steering_channels
from bci_stream.profile.input import InputSettings
from bci_stream.profile.settings import FeatureSettings, Profile
from bci_stream.profile.steps import StepSettings


@dataclass(slots=True)
class Passage:
    """What one input became after the acquisition, feature and control nodes. Sinks take what concerns them."""

    given: Input | None = None
    acquired: Sequence[Acquired] = ()
    featured: Sequence[Featured] = ()
    outputs: Sequence[Output] = ()


class LaterNodes(Protocol):
    """The nodes after acquisition, here or in other processes."""

    def complete(self, passage: Passage) -> None:
        """Pass `acquired` on, and fill in as much of the rest as is known at once."""


class Chain:
    def __init__(self, profile: Profile, design: Design, later: LaterNodes | None = None) -> None:
        self.acquisition = acquisition_for(profile, design)
        self._later = later or Steering(profile)
        self._step_s = profile.features.step_s

    def feed(self, message: Input) -> Passage:
        passage = Passage(message, self.acquisition.process(message))
        self._later.complete(passage)
        return passage

    def process(self, message: Input) -> Sequence[Output]:
        return self.feed(message).outputs

    def samples_to_next_frame(self) -> int:
        layout, sample = self.acquisition.layout, self.acquisition.sample
        if layout is None:
            return 1
        end = next_frame_end(sample // layout.decimation, self._step_s * layout.rate_hz)
        return end * layout.decimation - sample


def acquisition_for(profile: Profile, design: Design) -> AcquisitionNode:
    """Only the channels that reach a control feature can invalidate a command."""
    return AcquisitionNode(profile, design, partial(steering_channels, profile))


class Spectra:
    """The filter and feature nodes. Calibration passes clean EEG through them once for each filter that it tries."""

    def __init__(self, settings: FeatureSettings, steps: StepSettings | None = None) -> None:
        steps = steps or StepSettings()
        self._filter = filter_node(settings, steps)
        self._feature = feature_node(settings, steps)

    def process(self, acquired: Sequence[Acquired]) -> list[Featured]:
        featured: list[Featured] = []
        for message in acquired:
            for filtered in self._filter.process(message):
                featured += self._feature.process(filtered)
        return featured


class Steering:
    """The filter, feature and control nodes, in this thread."""

    def __init__(self, profile: Profile, control: ControlNode | None = None) -> None:
        self._spectra = Spectra(profile.features, profile.steps)
        self.control = control or control_node(profile)

    def complete(self, passage: Passage) -> None:
        passage.featured = self._spectra.process(passage.acquired)
        outputs: list[Output] = []
        for message in passage.featured:
            outputs += self.control.process(message)
        passage.outputs = outputs


def warm_up() -> None:
    """Compile or load every kernel, so that no live sample waits for it."""
    samples = np.ones((60, 1))
    Conditioner(InputSettings(), 200.0, 1).process(samples, np.zeros(60))
    Detector(200.0, ["Cz"], [None], 1.0).mark(samples, np.zeros(60, np.uint8))
    spatial_product(samples, np.ones((1, 1)), np.empty((60, 1)))
    weighted_sums(ArSpectra(FeatureSettings(), 200.0)(samples), np.empty((0, 4), np.int64), np.empty(0), True)
