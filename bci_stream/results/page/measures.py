"""Each measure's name and form, for tables and figures alike."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Final

from bci_stream.results.collection import Run
from bci_stream.results.scores import POSITIVE, SHARE, SIGNED_SHARE, Bounds, Estimate, Scores, over_subjects


@dataclass(frozen=True)
class Measure:
    label: str
    of: Callable[[Scores], float | None]
    form: str = "{:.2f}"
    bounds: Bounds = POSITIVE
    least_top: float = 0.0  # of its axis, so that a trifle does not fill the plot

    def over(self, subjects: Sequence[Sequence[Run]]) -> Estimate | None:
        return over_subjects((self.of(Scores(runs)) for runs in subjects), self.bounds)


HIT_RATE: Final = Measure("Hit rate", lambda scores: scores.hit_rate, "{:.0%}", SHARE, 1.0)
CORRELATION: Final = Measure("Correlation", lambda scores: scores.correlation, "{:.2f}", SIGNED_SHARE, 1.0)
_OTHERS: Final = (
    Measure("Time to hit (s)", lambda scores: scores.time_to_hit_s),
    Measure("Path efficiency", lambda scores: scores.path_efficiency, "{:.0%}", SHARE, 1.0),
    Measure("ITR (bits/min)", lambda scores: scores.bits_per_minute, "{:.1f}", least_top=1.0),
    Measure("False activations a minute", lambda scores: scores.false_activations_per_minute, "{:.1f}", least_top=1.0),
    Measure("Tracking error", lambda scores: scores.tracking_error),
    Measure("Shuffled error", lambda scores: scores.shuffled_error),
    Measure("Time held", lambda scores: scores.invalid_share, "{:.1%}", SHARE, 0.1),
)
_BY_ARTIFACTS: Final = Measure("Held by artifacts", lambda scores: scores.artifact_share, "{:.1%}", SHARE, 0.1)


def main_measure(runs: Sequence[Run]) -> Measure:
    return CORRELATION if runs[0].digest.profile.task.kind == "pursuit" else HIT_RATE


def other_measures(runs: Sequence[Run]) -> list[Measure]:
    """Those that these runs have."""
    scores = Scores(runs)
    measures = [measure for measure in _OTHERS if measure.of(scores) is not None]
    return [*measures, _BY_ARTIFACTS] if scores.artifact_share else measures
