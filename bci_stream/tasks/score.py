"""The score of a run."""

import math
from collections import Counter

from bci_stream.protocol import Outcome, Score
from bci_stream.tasks.tracking import Tracking


def bits_per_trial(accuracy: float, targets: int) -> float:
    """Wolpaw's information transfer rate, taken as 0 at or below chance."""
    if accuracy <= 1 / targets:
        return 0.0
    errors = (1 - accuracy) * math.log2((1 - accuracy) / (targets - 1)) if accuracy < 1 else 0.0
    return math.log2(targets) + accuracy * math.log2(accuracy) + errors


class Scoreboard:
    def __init__(self, targets: int, measures_rest: bool = False, tracking: Tracking | None = None) -> None:
        self._targets, self._measures_rest, self.tracking = targets, measures_rest, tracking
        self._false_activations, self._rest_hits, self._rest_s = 0, 0, 0.0
        self._counts: Counter[Outcome] = Counter()
        self.held = 0
        self._hit_time_s = 0.0
        self._elapsed_s = 0.0

    @property
    def trials(self) -> int:
        return self._counts.total() - self._counts["void"]

    def add(self, outcome: Outcome, feedback_s: float, run_s: float) -> None:
        self._counts[outcome] += 1
        self._hit_time_s += feedback_s if outcome == "hit" else 0.0
        self._elapsed_s = run_s

    def add_rest(self, outcome: Outcome, steering_s: float) -> None:
        """A trial of the rest target, in which the cursor could move for this long."""
        self._false_activations += outcome == "miss"
        self._rest_s += steering_s
        self._rest_hits += outcome == "hit"

    def summary(self) -> Score:
        score = self._counted()
        if self.held:
            score["held"] = self.held
        if self._measures_rest:
            rate = self._false_activations * 60 / self._rest_s if self._rest_s else None
            score["false_activations"], score["false_activations_per_minute"] = self._false_activations, rate
        if self.tracking:
            score["tracking_error"], score["shuffled_error"] = self.tracking.error, self.tracking.shuffled_error
            score["correlation"] = self.tracking.correlation
        return score

    def _counted(self) -> Score:
        hits, misses = self._counts["hit"], self._counts["miss"] + self._counts["timeout"]
        accuracy = hits / (hits + misses) if hits + misses else None
        reached, bit_rate = hits - self._rest_hits, None
        if accuracy is not None and self._targets > 1 and self._elapsed_s:
            bit_rate = bits_per_trial(accuracy, self._targets) * (hits + misses) * 60 / self._elapsed_s
        return {
            "trials": self.trials,
            "hits": hits,
            "misses": misses,
            "timeouts": self._counts["timeout"],
            "void": self._counts["void"],
            "accuracy": accuracy,
            "chance": 1 / self._targets if self._targets else None,
            "time_to_target_s": self._hit_time_s / reached if reached else None,
            "bits_per_minute": bit_rate,
        }
