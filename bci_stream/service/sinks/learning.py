"""A loop's coach, and the profile that `--save-profile` keeps."""

import logging
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from bci_stream.filters.design import FilterDesign
from bci_stream.nodes.channels import Design
from bci_stream.offline.coach import BETWEEN_TRIALS, Coach, InlineTutor
from bci_stream.profile.settings import Profile
from bci_stream.profile.switching import starting_from
from bci_stream.profile.toml import override, save_profile
from bci_stream.protocol import Phase
from bci_stream.service.loop import Loop
from bci_stream.service.processes.tutor import RemoteTutor

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Learning:
    save_to: Path | None = None
    kept: Profile | None = None  # the settings to save, where the run's own were changed for it alone
    applies_in: Collection[Phase] = BETWEEN_TRIALS


@contextmanager
def coached(loop: Loop, profile: Profile, design: Design, is_live: bool, learning: Learning) -> Iterator[None]:
    """A recording's own design brings its updates with it, so only a FilterDesign is coached."""
    # A seed or a private link would make the next session a copy of this one.
    kept = override(learning.kept or profile, {"task.seed": None, "links": {}})
    coach = None
    if profile.has_learner and isinstance(design, FilterDesign):
        tutor = (RemoteTutor if is_live else InlineTutor)(kept, learning.save_to)
        coach = Coach(profile, design, tutor, learning.applies_in)
        loop.attach(coach)
    try:
        yield
    finally:
        if coach:
            coach.close()
            if coach.tally.predicted:
                logger.info("%s", coach.tally.sentence())
            if coach.problem:
                logger.warning("%s", coach.problem)
        if learning.save_to and loop.chain.acquisition.layout:
            if not (coach and coach.has_learnt and learning.save_to.exists()):
                save_profile(starting_from(kept, loop.normalizer()), learning.save_to)
            logger.info("The profile as it now stands is %s", learning.save_to)
