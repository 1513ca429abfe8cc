"""The causal artifact detector. It needs no calibration, and its marks do not depend on chunking."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Final

import numpy as np
from numpy.typing import NDArray

from bci_stream.artifacts import state as s
from bci_stream.artifacts.episodes import Episode, diagnose
from bci_stream.artifacts.filter_bank import filter_bank, white_ratio
from bci_stream.artifacts.places import blink_field, neighbours
from bci_stream.artifacts.watching import watch
from bci_stream.messages import Floats, Mask
from bci_stream.protocol import ArtifactKind, Pair

# For the fast, wide and slow bands.
_ENVELOPE_S: Final = (0.12, 0.008, 0.06)
_FACTORS: Final = (3.7, 10.0, 10.0)  # the limit of an envelope's amplitude, in baselines
_FLOORS_UV: Final = (4.0, 45.0, 40.0)
_FOREHEAD_LENIENCE: Final = 2.0  # it moves with every blink and frown, and is far from the motor cortex
_EPISODES_KEPT: Final = 256
_LEAST_FOR_REFERENCE: Final = 6


class Detector:
    """`sensitivity` divides every limit. `positions` are on the flat head, and None where unknown."""

    def __init__(
        self, rate_hz: float, labels: Sequence[str], positions: Sequence[Pair | None], sensitivity: float
    ) -> None:
        width = len(labels)
        self.labels, self._rate_hz = labels, rate_hz
        self._ended: deque[Episode] = deque(maxlen=_EPISODES_KEPT)
        self._last: Episode | None = None
        self._sections = filter_bank(rate_hz)
        self._memory = np.zeros((len(self._sections), 2, width))
        self._sums = np.zeros((s.HOPS, s.SUM_ROWS, width))
        self.bands = np.zeros((s.BAND_ROWS, s.BANDS, width))
        self.channels = np.zeros((s.CHANNEL_ROWS, width))
        self.numbers = np.zeros(s.NUMBERS)

        flat = np.array([position or (math.nan, math.nan) for position in positions])
        lenience = np.interp(np.nan_to_num(flat[:, 1]), (0.3, 0.6), (1.0, _FOREHEAD_LENIENCE)) / sensitivity
        self.bands[s.FACTOR] = np.outer(_FACTORS, lenience)
        self.bands[s.FLOOR] = np.outer(_FLOORS_UV, lenience)
        self.bands[s.LIMIT] = math.inf
        self.channels[[s.LEFT_EYE, s.RIGHT_EYE, s.BLINK_SHARE]] = blink_field(flat)
        self.channels[s.OVER_AT] = -math.inf
        self.channels[s.NEIGHBOURS :] = neighbours(flat)
        self.numbers[s.HOP_LENGTH] = round(s.HOP_S * rate_hz)
        self.numbers[s.SEEN_AT] = -math.inf
        self.numbers[s.IS_EEG] = True
        self.numbers[s.WHITE_RATIO] = white_ratio(self._sections)
        self.numbers[s.RELEVANCE] = sensitivity**-2
        self.numbers[s.SMOOTHING : s.SMOOTHING + s.BANDS] = 1 - np.exp(-1 / rate_hz / np.array(_ENVELOPE_S))
        self.choose_channels(np.ones(width, np.bool_), np.ones(width, np.bool_))

    def mark(self, samples: Floats, faults: NDArray[np.uint8]) -> None:
        """Mark those of the samples that have no fault yet."""
        state = self._sections, self._memory, self.bands, self.channels, self._sums, self.numbers
        while (taken := watch(samples, faults, *state)) < 0:
            self.end_episode()
            samples, faults = samples[-taken:], faults[-taken:]

    def choose_channels(self, used: Mask, watched: Mask) -> None:
        """Only `watched` channels cause a mark. All that are `used` serve as their reference and neighbours."""
        self.channels[s.USED], self.channels[s.WATCHED] = used, used & watched
        far_from_eyes = used & (self.channels[s.BLINK_SHARE] < s.FAR_FROM_EYES)
        has_reference = far_from_eyes.sum() >= _LEAST_FOR_REFERENCE
        self.channels[s.REFERENCE_SHARE] = far_from_eyes / far_from_eyes.sum() if has_reference else 0.0
        self.channels[s.STANDS_OUT] *= used
        self.bands[s.LIMIT][:, ~used] = math.inf

    def restart(self) -> None:
        """After a gap the filters start afresh, and the baselines stay."""
        self._memory[:] = self.bands[s.ENVELOPE] = 0.0

    def episode(self) -> Episode | None:
        """The one in progress."""
        if not self.numbers[s.MARKED]:
            return None
        kind, names = self._diagnose()
        return Episode(kind, tuple(names), int(self.numbers[s.MARKED_FROM]), int(self.numbers[s.MARKED_AT]))

    def end_episode(self) -> None:
        if episode := self.episode():
            self._ended.append(episode)
            self._last = episode
        self.bands[s.EXCESS] = self.channels[[s.TROUBLE, s.FAST_SIZES, s.FAST_SQUARES]] = 0.0
        self.numbers[s.MARKED] = self.numbers[s.NOT_EEG_MARKS] = 0.0

    def take_ended(self) -> list[Episode]:
        return [self._ended.popleft() for _ in range(len(self._ended))]

    def bad_for(self, least_s: float) -> list[str]:
        """The electrodes that have been bad for so long, where the trouble is their own and not the whole head's."""
        quiet = self.numbers[s.COUNT] - self.channels[s.OVER_AT]
        lasted = self.channels[s.OVER_AT] - self.channels[s.TROUBLE_FROM]
        is_bad = (quiet < s.QUIET_HOPS * self.numbers[s.HOP_LENGTH]) & (lasted >= least_s * self._rate_hz)
        names = [self.labels[index] for index in np.flatnonzero(is_bad * self.channels[s.WATCHED]).tolist()]
        episode = (self.episode() or self._last) if names else None
        if episode is None or len(episode.channels) > max(1, len(self.labels) // 16):
            return []
        return [name for name in names if name in episode.channels]

    def _diagnose(self) -> tuple[ArtifactKind, list[str]]:
        return diagnose(self.bands, self.channels, self.numbers, self.labels)
