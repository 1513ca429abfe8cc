"""Which stretches of one person's runs are analysed, and which are the baseline that they are compared with."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Final

import numpy as np

from bci_stream.errors import BciStreamError, listing
from bci_stream.mapping.cuts import Cause, Span, Window, check_events, cut, seconds, usual_window_s
from bci_stream.mapping.eeg import Eeg, filtered
from bci_stream.messages import Floats
from bci_stream.protocol import Pair

logger = logging.getLogger(__name__)

RESULT_VERSION: Final = 1
CAUSES: Final[dict[Cause, str]] = {
    "artifacts": "for artifacts",
    "bad_samples": "for flat, missing or railed samples",
    "beyond_file": "for reaching beyond the file",
}
_TRIAL_S: Final = 2.0  # of the pieces that stand in for trials where there are no events
_MOST_PIECES: Final = 200
_LEAST_CLEAN_SHARE: Final = 0.25


@dataclass(frozen=True)
class Contrast:
    """Without `events` the whole file is analysed. A baseline window without markers of its own follows the events."""

    events: tuple[str, ...] = ()
    window_s: Pair | None = None
    baseline: tuple[str, ...] = ()
    baseline_window_s: Pair | None = None
    band_hz: Pair | None = None

    @property
    def baseline_events(self) -> tuple[str, ...]:
        return self.baseline or (self.events if self.baseline_window_s else ())

    @property
    def is_paired(self) -> bool:
        """Whether each trial has a baseline of its own."""
        return bool(self.events) and set(self.baseline_events) == set(self.events)

    def with_windows(self, runs: Sequence[Eeg], name: str) -> "Contrast":
        """With the windows that were left to the markers filled in."""
        check_events(runs, self.events + self.baseline, name)
        window_s, baseline_s = self.window_s, self.baseline_window_s or (self.window_s if self.baseline else None)
        if self.events and not window_s:
            window_s = usual_window_s(runs, self.events)
        if self.baseline and not baseline_s:
            baseline_s = usual_window_s(runs, self.baseline)
        return replace(self, window_s=window_s, baseline_window_s=baseline_s)


@dataclass(frozen=True)
class Epoch:
    """Average-referenced samples. `offset` is where they lie in the selection's span: 0 for an event's epoch."""

    samples: Floats
    offset: int
    is_baseline: bool
    run: int
    onset: int
    marked: float = 0.0  # the share of it that is an artifact


class MostlyArtifactsError(BciStreamError):
    """Setting the selection's `keeps_artifacts` makes a map possible."""


class Selection:
    """One pass over the runs yields their epochs. Time runs over `span` samples from `start_s`."""

    def __init__(
        self,
        runs: Sequence[Eeg],
        contrast: Contrast,
        piece_s: float,
        rest: Eeg | None = None,
        rate_hz: float | None = None,
        name: str = "",
    ) -> None:
        """All have the same electrodes, and are brought down to `rate_hz` or the lowest rate among them.

        Runs without events, like the resting file `rest`, are cut into pieces of `piece_s`.
        """
        self._unfiltered = [*runs, rest] if rest else list(runs)
        self.rate_hz = rate_hz or min(eeg.rate_hz for eeg in self._unfiltered)
        self._signals = [filtered(eeg, contrast.band_hz) if contrast.band_hz else eeg for eeg in self._unfiltered]
        self.runs, self.rest = self._signals[: len(runs)], rest
        self.name, self.labels = name or listing([run.name for run in runs], 3), runs[0].labels
        self.contrast = contrast = contrast.with_windows(runs, self.name)
        self._piece_s = piece_s
        self.window = Window.of(contrast.window_s, self.rate_hz) if contrast.window_s else self._pieces(runs, piece_s)
        self._baseline = Window.of(contrast.baseline_window_s, self.rate_hz) if contrast.baseline_window_s else None
        self.start_s = self.window.edges_s[0]
        pieces = 1 if contrast.events else sum(len(self.window.in_pieces(run, False)) for run in runs)
        self.span = pieces * self.window.length
        self.has_baseline = self._baseline is not None or rest is not None
        self.used = self.baseline_used = 0
        self.left_out: Counter[Cause] = Counter()
        self.keeps_artifacts = False

    def _pieces(self, runs: Sequence[Eeg], piece_s: float) -> Window:
        longest = max(int(run.sample_count * self.rate_hz / run.rate_hz) for run in runs)
        return Window(0, max(1, min(round(piece_s * self.rate_hz), longest)), self.rate_hz)

    def _spans(self, index: int, window: Window, rest_piece_s: float, most: int | None = None) -> list[Span]:
        eeg, contrast = self._signals[index], self.contrast
        if index == len(self.runs):
            return self._pieces([eeg], rest_piece_s).in_pieces(eeg, True, most)
        resting = self._baseline.around_markers(eeg, contrast.baseline_events, True) if self._baseline else []
        if contrast.events:
            return window.around_markers(eeg, contrast.events, False) + resting
        return window.in_pieces(eeg, False, most and max(1, most // len(self.runs))) + resting

    def epochs(self, only_baseline: bool = False) -> Iterator[Epoch]:
        """Those that lie inside their file and have no marked sample, in no particular order. They are counted."""
        self.used = self.baseline_used = offset = 0
        self.left_out, spoilt = Counter(), Counter[bool]()
        for index, eeg in enumerate(self._signals):
            spans = [s for s in self._spans(index, self.window, self._piece_s) if s.is_baseline or not only_baseline]
            for span, samples, marked in cut(eeg, spans, self.rate_hz):
                if isinstance(samples, str):
                    self.left_out[samples] += 1
                elif marked and not self.keeps_artifacts:
                    self.left_out["artifacts"] += 1
                    spoilt[span.is_baseline] += 1
                else:
                    self.used += not span.is_baseline
                    self.baseline_used += span.is_baseline
                    yield Epoch(_referenced(samples), offset, span.is_baseline, index, span.onset)
                if not (self.contrast.events or span.is_baseline):
                    offset += span.wanted
        for clean, count in ((self.used, spoilt[False]), (self.baseline_used, spoilt[True])):
            if clean < _LEAST_CLEAN_SHARE * (clean + count):
                raise MostlyArtifactsError(
                    f"{count} of the {clean + count} epochs of a condition have artifacts or do not look like EEG, so "
                    "the map had to use those too."
                )
        self._check_counts(only_baseline)

    def trials(self, as_recorded: bool = False) -> Iterator[Epoch]:
        """The epochs as a test takes them: where there are no events, a limited number of longer pieces.

        `as_recorded` means without the filter and the reference, and with the artifacts.
        """
        window = self.window if self.contrast.events else self._pieces(self.runs, _TRIAL_S)
        for index, eeg in enumerate(self._unfiltered if as_recorded else self._signals):
            spans = self._spans(index, window, window.length / self.rate_hz, _MOST_PIECES)
            for span, samples, marked in cut(eeg, spans, self.rate_hz):
                if isinstance(samples, str) or (marked and not (as_recorded or self.keeps_artifacts)):
                    continue
                samples = samples if as_recorded else _referenced(samples)
                yield Epoch(samples, 0, span.is_baseline, index, span.onset, marked)

    @property
    def shortest_trial(self) -> int:
        """In samples, of either condition."""
        window = self.window if self.contrast.events else self._pieces(self.runs, _TRIAL_S)
        other = self._pieces([self.rest], window.length / self.rate_hz) if self.rest else self._baseline or window
        return min(window.length, other.length)

    def _check_counts(self, only_baseline: bool) -> None:
        suspects = dict.fromkeys(label for eeg in self._signals for label in eeg.suspects())
        advice = f" Bad samples are mostly on {listing(suspects)}: see input.exclude and input.limit_uv."
        advice *= bool(suspects and self.left_out["bad_samples"])
        has_events = self.used or only_baseline
        if not has_events or (self.has_baseline and not self.baseline_used):
            raise BciStreamError(
                f"No {'baseline ' if has_events else ''}epoch of {self.name} is usable. "
                f"{left_out_text(self.left_out, 'epochs')}{advice or ' Check the window and the file.'}"
            )
        planned = self.used + self.baseline_used + self.left_out.total()
        if self.left_out.total() > 0.2 * planned:
            logger.warning("%s: %s%s", self.name, left_out_text(self.left_out, f"{planned} epochs"), advice)

    def average(self) -> Floats:
        """The mean of the events' epochs, less each electrode's mean over the baseline."""
        total = np.zeros((self.span, len(self.labels)))
        level = np.zeros(len(self.labels))
        for epoch in self.epochs():
            if epoch.is_baseline:
                level += epoch.samples.mean(axis=0)
            else:
                total += epoch.samples
        return total / self.used - level / max(1, self.baseline_used)

    def baseline_level(self) -> Floats:
        """Each electrode's mean over the baseline, and zeros if there is none."""
        level = np.zeros(len(self.labels))
        for epoch in self.epochs(only_baseline=True) if self.has_baseline else ():
            level += epoch.samples.mean(axis=0)
        return level / max(1, self.baseline_used)

    def describe_epochs(self, used: int, baseline_used: int) -> str:
        text = f"{used} epochs of {' and '.join(self.contrast.events)} ({seconds(self.window.edges_s)})"
        parts = [text] if self.contrast.events else []
        if self.rest:
            parts.append(f"against the whole of {self.rest.name}")
        elif self._baseline:
            markers = " and ".join(self.contrast.baseline_events)
            parts.append(f"against {baseline_used} baseline epochs of {markers} ({seconds(self._baseline.edges_s)})")
        return ", ".join(parts)

    def document(self, used: int, baseline_used: int) -> dict[str, Any]:
        baseline = {
            "file": self.rest.name if self.rest else None,
            "events": list(self.contrast.baseline_events),
            "window_s": self._baseline.edges_s if self._baseline else None,
            "epochs": baseline_used,
        }
        return {
            "events": list(self.contrast.events),
            "window_s": self.window.edges_s if self.contrast.events else None,
            "epochs": used if self.contrast.events else None,
            "baseline": baseline if self.has_baseline else None,
        }


def left_out_text(left_out: Counter[Cause], unit: str) -> str:
    causes = ", ".join(f"{left_out[cause]} {text}" for cause, text in CAUSES.items() if left_out[cause])
    return f"Left out {left_out.total()} of the {unit}: {causes or 'there are none'}."


def _referenced(samples: Floats) -> Floats:
    return np.asarray(samples - samples.mean(axis=1, keepdims=True))
