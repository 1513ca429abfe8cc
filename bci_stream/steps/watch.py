"""Telling the operator of a step that fails or is slow. Nothing here reaches a command."""

import logging
import statistics
import time
from collections import deque
from typing import Final

logger = logging.getLogger(__name__)

_SHOWN_S: Final = 3.0  # so that a single bad frame can be read
_REPEAT_S: Final = 30.0
_TIMED_CALLS: Final = 10
_SLOW_SHARE: Final = 0.25  # of the time between frames, which three steps and the service share
_STALL_FRAMES: Final = 3

_recent: dict[str, tuple[str, float]] = {}  # of this process: each problem's sentence, and when it last happened


def step_problems() -> dict[str, str]:
    now = time.monotonic()
    return {key: text for key, (text, at) in _recent.items() if now - at < _SHOWN_S}


def is_step_problem(text: str) -> bool:
    return text.startswith(("The filter step ", "The features step ", "The control step "))


class Watch:
    def __init__(self, name: str, step_s: float) -> None:
        self._name, self._step_s = name, step_s
        self._durations_s: deque[float] = deque(maxlen=_TIMED_CALLS)
        self._calls = 0
        self._logged: dict[str, tuple[str, float]] = {}

    def failed(self, how: str) -> None:
        self._tell("failed", f"{self._name} {how}. The cursor is held while it fails.")

    def took(self, duration_s: float) -> None:
        self._calls += 1
        if self._calls == 1:  # it may compile or load
            return
        self._durations_s.append(duration_s)
        usual_s = statistics.median(self._durations_s) if self._calls > _TIMED_CALLS else 0.0
        if usual_s > _SLOW_SHARE * self._step_s or duration_s > _STALL_FRAMES * self._step_s:
            self._tell(
                "slow",
                f"{self._name} is slow: it took {1000 * max(usual_s, duration_s):.0f} ms, and frames are "
                f"{1000 * self._step_s:g} ms apart. Make it quicker, or raise features.step_s.",
            )

    def _tell(self, kind: str, text: str) -> None:
        """The sentence stays the same while the trouble lasts, as each change of it is published."""
        key, now = f"{self._name} {kind}", time.monotonic()
        logged = self._logged.get(kind)
        if logged is None or now - logged[1] >= _REPEAT_S:
            self._logged[kind] = text, now
            logger.warning("%s", text)
        _recent[key] = step_problems().get(key, text) if logged else text, now
