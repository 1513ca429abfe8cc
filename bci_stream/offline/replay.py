"""A file through the whole chain."""

import logging
from collections.abc import Iterator

from bci_stream.errors import listing
from bci_stream.files.base import EegFile
from bci_stream.filters.design import FilterDesign
from bci_stream.messages import Event, Input, Output
from bci_stream.nodes.chain import Chain
from bci_stream.offline.cleaning import check_usable, resolve_profile
from bci_stream.offline.inputs import gap_events, interleave
from bci_stream.profile.settings import Profile

logger = logging.getLogger(__name__)


def file_inputs(file: EegFile, profile: Profile) -> Iterator[Input]:
    """The file as one run. Markers act only if the profile has cues."""
    cues = [marker for marker in file.markers if marker.label in profile.task.cues]
    if profile.task.cues and not cues:
        logger.warning(
            "No marker of %s is in task.cues, so there will be no trials. Its markers are: %s.",
            file.info.name, listing(sorted({marker.label for marker in file.markers})),
        )  # fmt: skip
    events = gap_events(file) + [(marker.sample, Event("marker", marker.label)) for marker in cues]
    yield file.info
    yield Event("start")
    yield from interleave(file.blocks(), sorted(events, key=lambda item: item[0]))
    yield Event("stop")


def replay_file(file: EegFile, profile: Profile) -> Iterator[Output]:
    profile = resolve_profile(profile, file)
    chain = Chain(profile, FilterDesign(profile.filter))
    for message in file_inputs(file, profile):
        yield from chain.process(message)
        check_usable(chain.acquisition, at_end=False)
    check_usable(chain.acquisition, at_end=True)
