"""The detector and the gates, as the acquisition node uses them."""

from collections.abc import Sequence

import numpy as np

from bci_stream.artifacts.detector import Detector
from bci_stream.artifacts.episodes import Episode
from bci_stream.artifacts.gates import Gates
from bci_stream.electrodes.labels import plain_label
from bci_stream.errors import BciStreamError, suggest
from bci_stream.messages import Block, Floats, Layout, Mask
from bci_stream.profile.settings import ArtifactSettings


class Guard:
    def __init__(self, settings: ArtifactSettings, layout: Layout) -> None:
        self.detector = Detector(layout.rate_hz, layout.filter.columns, layout.positions, settings.sensitivity)
        self._dropped = layout.dropped
        self.gates: Gates | None = None
        if settings.emg or settings.eog:
            self.gates = Gates(layout.input_rate_hz, settings.emg, settings.eog, settings.sensitivity)
        self.parts = [self.detector, *([self.gates] if self.gates else [])]

    def read_from(self, labels: Sequence[str], source: str) -> None:
        """Find the gates' channels among a source's labels."""
        if self.gates is None:
            return
        places = {plain_label(label).casefold(): index for index, label in enumerate(labels)}
        for index, name in enumerate(self.gates.labels):
            if plain_label(name).casefold() not in places:
                raise BciStreamError(
                    f"artifacts.emg or artifacts.eog names {name!r}, which is no channel of {source}. "
                    + suggest(name, labels)
                )
            self.gates.conditioner.columns[index] = places[plain_label(name).casefold()]

    def adopt(self, layout: Layout, watched: Mask) -> None:
        if layout.dropped != self._dropped:  # while its electrode can still be named
            self.detector.end_episode()
        self._dropped = layout.dropped
        self.detector.choose_channels(np.array([name not in layout.dropped for name in layout.filter.columns]), watched)

    def mark(self, block: Block, raw: Floats, times: Floats, taken: int) -> None:
        """The first `taken` samples of `raw` became the block."""
        if self.gates:
            gated = block.faults.copy()
            self.gates.mark_raw(raw[:taken], times, gated)
        self.detector.mark(block.samples, block.faults)
        if self.gates:
            np.maximum(block.faults, gated, out=block.faults)

    def take_ended(self, is_last: bool = False) -> list[Episode]:
        if is_last:
            for part in self.parts:
                part.end_episode()
        return [episode for part in self.parts for episode in part.take_ended()]

    def restart(self) -> None:
        for part in self.parts:
            part.restart()
