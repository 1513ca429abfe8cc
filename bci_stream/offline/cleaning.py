"""A file as clean microvolts, and the settings that are chosen from them."""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bci_stream.artifacts.episodes import Episode
from bci_stream.electrodes.position_file import read_labels
from bci_stream.errors import BciStreamError
from bci_stream.files.base import EegFile
from bci_stream.filters.design import FilterDesign
from bci_stream.messages import Block, Event
from bci_stream.nodes.acquisition import AcquisitionNode
from bci_stream.nodes.chain import acquisition_for
from bci_stream.offline.inputs import gap_events, interleave
from bci_stream.profile.settings import ControlSettings, Profile
from bci_stream.profile.toml import override

logger = logging.getLogger(__name__)

_UNIT_PATIENCE_S = 20.0


def check_usable(acquisition: AcquisitionNode, at_end: bool) -> None:
    """Live, the operator can mend a wrong scale while the service waits. A file will not get better."""
    layout = acquisition.layout
    if layout and acquisition.problem and (at_end or acquisition.sample > _UNIT_PATIENCE_S * layout.input_rate_hz):
        raise BciStreamError(acquisition.problem)


class CleanEeg:
    """The acquisition node over a file. Blocks are in microvolts, before the spatial filter."""

    def __init__(self, file: EegFile, profile: Profile) -> None:
        self._file = file
        # With no control features, a fault on any channel that the filter reads marks the sample.
        featureless = ControlSettings(bci2000_compatible=profile.control.bci2000_compatible)
        self._profile = resolve_profile(profile, file).model_copy(update={"control": featureless})
        self._design = FilterDesign(self._profile.filter)
        layout = self._start().layout
        assert layout
        self.layout = layout
        self.labels = layout.filter.columns
        self.episodes: list[Episode] = []  # of artifacts, in the last pass over the blocks

    def _start(self) -> AcquisitionNode:
        node = acquisition_for(self._profile, self._design)
        node.process(self._file.info)
        return node

    def blocks(self) -> Iterator[Block]:
        node = self._start()
        after_gap, self.episodes = False, []
        for message in interleave(self._file.blocks(), gap_events(self._file)):
            for acquired in node.process(message):
                if isinstance(acquired, Block) and len(acquired.samples):
                    if after_gap:  # so that no window spans the gap
                        acquired.faults[0] = max(acquired.faults[0], 1)
                    after_gap = False
                    yield acquired
                elif isinstance(acquired, Event):
                    after_gap = True
            check_usable(node, at_end=False)
            self.episodes += node.guard.take_ended() if node.guard else ()
        self.episodes += node.guard.take_ended(is_last=True) if node.guard else ()
        check_usable(node, at_end=True)


def resolve_profile(profile: Profile, file: EegFile | None = None) -> Profile:
    """Replace what needs other files by its value: a label file by labels, a regularization method by its number."""
    if isinstance(profile.input.labels, Path):
        profile = override(profile, {"input.labels": read_labels(profile.input.labels)})
    method = profile.filter.regularization
    if not isinstance(method, str):
        return profile
    fixed = override(profile, {"filter.regularization": 0.1})
    if profile.filter.kind != "g_roi":
        return fixed
    if profile.filter.regularization_data is not None:
        from bci_stream.files.reading import open_file

        file = open_file(profile.filter.regularization_data)
    if file is None:
        raise BciStreamError(
            f'filter.regularization = "{method}" chooses from data, and none is given. Set '
            "filter.regularization_data to a minute of this subject's EEG, or use a number such as 0.1."
        )
    signal = CleanEeg(file, fixed)
    products, count = np.zeros((len(signal.labels),) * 2), 0
    for block in signal.blocks():
        valid = block.samples[block.faults == 0]
        products += valid.T @ valid
        count += len(valid)
    if count < 10 * len(signal.labels):
        raise BciStreamError(
            f"{file.info.name} has {count} valid samples, too few to choose the regularization from. "
            "Use a longer file, or a number such as 0.1."
        )
    value = FilterDesign(profile.filter).choose_regularization(signal.labels, products / count)
    logger.info("Regularization by %s: %.3g", method, value)
    return override(profile, {"filter.regularization": value})
