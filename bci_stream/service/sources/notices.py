"""What the operator is told of a live stream's losses, hold-ups and rate."""

import logging
from typing import Final

from bci_stream.limits import MAX_RATE_HZ, MIN_RATE_HZ
from bci_stream.service.sources.losses import LossFinder
from bci_stream.service.sources.watchdog import likely_rate_hz
from bci_stream.transport.lsl import Stream

logger = logging.getLogger(__name__)

_SHOWN_S: Final = 3.0
_LOSSES_TOLD_SINGLY: Final = 10


def wrong_rate(stream: Stream, setting_hz: float | None, measured_hz: float) -> str:
    true_hz = likely_rate_hz(measured_hz)
    if setting_hz is None:
        found = f"The stream {stream.name!r} declares {stream.rate_hz:g} Hz but sends {measured_hz:.0f} Hz"
    else:
        found = f"input.rate_hz is {setting_hz:g} Hz, but the stream {stream.name!r} sends {measured_hz:.0f} Hz"
    if MIN_RATE_HZ <= true_hz <= MAX_RATE_HZ:
        cure = f"If that is the amplifier's true rate, start again with --set input.rate_hz={true_hz}. If not, its link"
    else:
        cure = (
            f"input.rate_hz must be {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz, so change the amplifier's rate. Or its link"
        )
    return f"{found}, so every band is in the wrong place and the cursor is held. {cure} is dropping samples."


class Notices:
    """Things that are over as soon as they are known. Each is shown for a few seconds, under a key of its own."""

    def __init__(self) -> None:
        self._shown: dict[str, tuple[str, str, float]] = {}  # by subject: the key, the text, and until when
        self._hold_ups = self._losses = 0
        self._lost_s = 0.0
        self._counted: tuple[LossFinder | None, int, int] = None, 0, 0

    def held_up(self, for_s: float, now: float) -> None:
        self._hold_ups += 1
        text = (
            f"This process was held up for {for_s:.1f} s. The samples that waited are recorded, and move no cursor. "
            "Close other heavy programs on this computer."
        )
        self._shown["held up"] = f"held up {self._hold_ups}", text, now + _SHOWN_S

    def count_losses(self, name: str, finder: LossFinder, rate_hz: float, now: float) -> None:
        losses, samples = self._counted[1:] if self._counted[0] is finder else (0, 0)
        if finder.losses == losses:
            return
        self._counted = finder, finder.losses, finder.lost_samples
        missing = finder.lost_samples - samples
        self._losses += finder.losses - losses
        self._lost_s += missing / rate_hz
        so_far = f" That makes {self._losses} losses." if self._losses > 1 else ""
        text = (
            f"The stream {name!r} lost {missing} samples ({missing / rate_hz:.2f} s). Frames across the loss are "
            f"invalid.{so_far} If the amplifier is wireless, bring its receiver closer and check its battery."
        )
        key = self._losses if self._losses <= _LOSSES_TOLD_SINGLY else f"at {now // 30}"
        self._shown["loss"] = f"loss {key}", text, now + _SHOWN_S

    def current(self, now: float) -> dict[str, str]:
        return {key: text for key, text, until in self._shown.values() if now < until}

    def sum_up(self) -> None:
        if self._losses:
            places = "one place" if self._losses == 1 else f"{self._losses} places"
            logger.warning("In all, %.2f s of samples were lost, in %s.", self._lost_s, places)
