"""A name for a stretch of marks: what kind of artifact it is, and where."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np

from bci_stream.artifacts import state as s
from bci_stream.messages import Floats
from bci_stream.protocol import ArtifactKind

_NAMED_SHARE: Final = 0.15  # of the strongest electrode's excess power
_MOST_ALONE, _MOST_NAMED = 2, 6
_MUSCLE_SLOW_SHARE: Final = 0.05  # muscle has next to nothing below 10 Hz
_STEADY: Final = 0.42  # mean size squared over mean square, which is 0.64 for noise and far less for spikes
_BRIEF_HOPS: Final = 6


@dataclass(frozen=True)
class Episode:
    """`start` and `end` count samples at the working rate. The strongest channel comes first."""

    kind: ArtifactKind
    channels: tuple[str, ...]
    start: int
    end: int


def diagnose(bands: Floats, channels: Floats, numbers: Floats, labels: Sequence[str]) -> tuple[ArtifactKind, list[str]]:
    if 2 * numbers[s.NOT_EEG_MARKS] > numbers[s.MARKED]:
        return "not_eeg", []
    troubled = channels[s.TROUBLE] * channels[s.WATCHED] > 0
    # An electrode that was bad from the start has no baseline of its own.
    baseline = np.minimum(bands[s.BASELINE], np.median(bands[s.BASELINE], axis=1, keepdims=True))
    excess = (bands[s.EXCESS] / numbers[s.MARKED] - baseline).clip(0) * channels[s.WATCHED]
    size = (excess[s.FAST] + excess[s.WIDE]) * (troubled | (channels[s.BLINK_SHARE] < s.FAR_FROM_EYES))
    order = np.argsort(-size, kind="stable")
    named = order[size[order] >= _NAMED_SHARE * size.max()]
    names = [labels[index] for index in named[:_MOST_NAMED]]
    fast, slow = excess[s.FAST, named].sum(), excess[s.SLOW, named].sum()
    if slow < _MUSCLE_SLOW_SHARE * fast:
        return "muscle", names
    if not troubled.any() or len(named) > min(_MOST_ALONE, max(1, len(labels) // 4)):
        return "muscle" if 2 * fast > slow else "movement", names
    sizes, squares = channels[s.FAST_SIZES, order[0]], channels[s.FAST_SQUARES, order[0]]
    is_steady = sizes**2 > _STEADY * squares * numbers[s.MARKED]
    return "loose" if is_steady and numbers[s.MARKED] > _BRIEF_HOPS * numbers[s.HOP_LENGTH] else "pop", names
