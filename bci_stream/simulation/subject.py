"""A subject who watches the screen, and imagines the movement that it asks for."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Final

import numpy as np

from bci_stream.messages import RawBlock
from bci_stream.profile.task import DIRECTIONS
from bci_stream.protocol import Pair
from bci_stream.simulation.artifacts import ArtifactMaker, Mishaps
from bci_stream.simulation.brain import BLOCK, RATE_HZ, Brain

_BLOCK_S: Final = BLOCK / RATE_HZ
_REACTION_S: Final = 0.32
_SETTLING_S: Final = 0.15
_DEEPEST: Final = math.log(6)  # at full skill, a rhythm falls to a sixth
_TARGET_DISTANCE: Final = 0.85
_FULL_EFFORT_DISTANCE: Final = 0.15  # from a wandering target


class Subject:
    """Both hands are up, the feet are down, and one hand is its own side. Each lowers its cortical area's rhythms."""

    def __init__(
        self, skill: float, seed: int, sitting: int = 0, artifacts: Sequence[str] = (), brain: Brain | None = None
    ) -> None:
        self._brain = brain or Brain(seed, sitting)
        self.info = self._brain.info
        self._mishaps = Mishaps(artifacts, ArtifactMaker(self.info.labels, RATE_HZ, np.random.default_rng(seed)))
        self._skill = skill
        self._seen = np.zeros(3)
        self._reacting = deque([self._seen] * round(_REACTION_S / _BLOCK_S))
        self._effort = np.zeros(3)
        self._count = 0

    def see(self, task: str, phase: str, target: str | None, position: Pair, pursued: Pair | None = None) -> None:
        """`pursued` is where a wandering target is. For the rest target, the subject imagines nothing."""
        if phase in ("cue", "feedback") and pursued:
            x, y = np.clip(np.subtract(pursued, position) / _FULL_EFFORT_DISTANCE, -1, 1)
        elif phase in ("cue", "feedback") and target in DIRECTIONS:
            x, y = map(float, DIRECTIONS[target])
        else:
            self._seen = np.zeros(3)
            return
        if task == "center-out":  # with two axes, a person steers from where the cursor is
            x, y = x * _TARGET_DISTANCE - position[0], y * _TARGET_DISTANCE - position[1]
            longest = max(abs(x), abs(y), 1e-9)
            x, y = x / longest, y / longest
        self._seen = np.clip(np.array([1 + y + x, 1 + y - x, 1 - y]) / 2, 0, 1)

    def next_block(self) -> RawBlock:
        """40 ms of EEG, stamped in seconds from the start."""
        self._reacting.append(self._seen)
        self._effort += (self._reacting.popleft() - self._effort) * (1 - math.exp(-_BLOCK_S / _SETTLING_S))
        samples = self._brain.next_block(np.exp(-_DEEPEST * self._skill * self._effort))
        self._count += BLOCK
        return RawBlock(
            self._mishaps.spoil(samples).astype(np.float32), np.arange(self._count - BLOCK, self._count) / RATE_HZ
        )
