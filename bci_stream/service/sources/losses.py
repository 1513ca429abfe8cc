"""Finding where a live stream has lost a few samples, before any frame is computed across the place."""

import logging
from collections import deque
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from bci_stream.messages import Event, Input, RawBlock
from bci_stream.service.sources.counter import SampleCounter
from bci_stream.service.sources.stamps import DELIVERIES_TO_TELL, StampLine, Verdict

logger = logging.getLogger(__name__)

_COUNTER_SEARCH_S: Final = 10.0
_COUNTER_SAMPLES: Final = 1024
_LONGEST_HOLD_S: Final = 0.3  # beyond the wait for the next deliveries
_MOST_SKIPS: Final = 50  # between two calls of `tend`; a counter that skips more often has stopped counting


class LossFinder:
    """Passes blocks on with a `loss` event at each place. One whose stamp is late waits until the next tell why."""

    def __init__(self, rate_hz: float, labels: tuple[str, ...]) -> None:
        self._rate_hz, self._labels = rate_hz, labels
        self._line = StampLine(rate_hz)
        self._counter: SampleCounter | None = None
        self._candidates = [index for index, label in enumerate(labels) if "time" not in label.lower()]
        self._opening: deque[NDArray[Any]] | None = deque()  # kept while a counter is looked for
        self._number_type: np.dtype[Any] = np.dtype(np.float64)
        self._held: list[RawBlock] = []
        self._doubt_since: float | None = None
        self._hold_until = 0.0
        self._count = self._skips = 0
        self._last_stamp = 0.0
        self.losses = self.lost_samples = 0

    def take(self, block: RawBlock | None, now: float) -> list[Input]:
        if block is None:
            return self.release() if self._held and now > self._hold_until else []
        self._count += len(block.times)
        if self._opening is not None:
            self._opening.append(block.samples)
        elif self._counter and (skips := self._counter.skips(block.samples)):
            self._skips += len(skips)
            self._line.forget()  # its stamps may skip too, and that is the same loss
            return self.release() + self._split(block, skips, "its counter")
        verdict = self._line.judge(self._count, block.times.item(-1), now)
        if verdict is Verdict.ON_TIME and self._doubt_since is None:
            self._last_stamp = block.times.item(-1)
            return [block]
        return self._resolve(block, verdict, now)

    def release(self) -> list[Input]:
        held: list[Input] = [*self._held]
        if self._held:
            self._last_stamp = self._held[-1].times.item(-1)
            self._held.clear()
        return held

    def forget(self) -> None:
        """A stall is reported as one, and not again as a loss."""
        self._line.forget()
        self._doubt_since = None
        if self._counter:
            self._counter.forget()

    def tend(self) -> None:
        """The slower work, for a moment between commands."""
        self._line.refit()
        if self._opening:
            self._look_for_counter(self._opening)
        elif self._counter and (self._skips > _MOST_SKIPS or self._counter.is_exhausted(self._number_type)):
            logger.warning("%s has stopped counting. Only the time stamps show losses now.", self._name(self._counter))
            self._counter = None
        self._skips = 0

    def _look_for_counter(self, opening: deque[NDArray[Any]]) -> None:
        samples = np.concatenate(opening)[-_COUNTER_SAMPLES:]
        opening.clear()
        opening.append(samples)
        self._counter, self._number_type = SampleCounter.find(samples, self._candidates), samples.dtype
        if self._counter:
            logger.info("%s counts the samples, and is watched for losses.", self._name(self._counter))
        if self._counter or self._count > _COUNTER_SEARCH_S * self._rate_hz:
            self._opening = None

    def _name(self, counter: SampleCounter) -> str:
        label = self._labels[counter.column]
        return f"Channel {counter.column + 1}" + (f" ({label!r})" if label else "")

    def _resolve(self, block: RawBlock, verdict: Verdict, now: float) -> list[Input]:
        self._held.append(block)
        if verdict is Verdict.IN_DOUBT:
            self._doubt_since = self._doubt_since or now
            wait_s = 1.25 * self._line.spacing_s
            self._hold_until = min(now + wait_s, self._doubt_since + DELIVERIES_TO_TELL * wait_s) + _LONGEST_HOLD_S
            return self.release() if now > self._hold_until else []
        self._doubt_since = None
        if verdict is Verdict.ON_TIME:
            return self.release()
        samples = np.concatenate([held.samples for held in self._held])
        times = np.concatenate([held.times for held in self._held])
        self._held.clear()
        place = int(np.argmax(np.nan_to_num(np.diff(times, prepend=self._last_stamp))))
        missing = round(self._line.lost_s * self._rate_hz)
        return self._split(RawBlock(samples, times), [(place, missing)], "its time stamps")

    def _split(self, block: RawBlock, skips: list[tuple[int, int]], witness: str) -> list[Input]:
        messages: list[Input] = []
        start = 0
        for place, missing in skips:
            if place > start:
                messages.append(RawBlock(block.samples[start:place], block.times[start:place]))
            messages.append(Event("loss", f"{missing} samples, by {witness}"))
            self.losses += 1
            self.lost_samples += missing
            start = place
        self._doubt_since, self._last_stamp = None, block.times.item(-1)
        return [*messages, RawBlock(block.samples[start:], block.times[start:])]
