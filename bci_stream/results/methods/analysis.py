"""The paragraph on the report's own measures."""

from collections.abc import Iterator, Sequence

from bci_stream.results import curves
from bci_stream.results.collection import Run
from bci_stream.results.scores import SHUFFLES, Scores


def describe_analysis(runs: Sequence[Run]) -> Iterator[str]:
    scores = Scores(runs)
    if scores.scored:
        yield (
            "Hit rate is the share of scored trials that were hits, with time-outs counted as failures. It has an "
            "exact (Clopper–Pearson) 95% interval, and is tested one-sided against a chance level of one over the "
            "number of targets, with no correction for multiple tests. Time to hit is the mean duration of feedback "
            "in hits, and path efficiency the mean ratio of the straight distance to the length of their paths. The "
            "information transfer rate is Wolpaw's, over the whole time of the runs but for pauses."
        )
    if scores.false_activations_per_minute is not None:
        yield "False activations are per minute of valid feedback in rest trials, whose hits are not timed."
    if scores.pursuits:
        yield (
            "In pursuit, tracking error is the root mean square distance from cursor to target, and correlation is "
            "Pearson's, averaged over the axes; both are means over trials, of valid frames. The shuffled error pairs "
            "every position of a trial's cursor with every one of its target. The correlation is tested against "
            f"{SHUFFLES} shuffles, which deal the target's paths out among the trials and mirror them at random."
        )
    if len(curves.by_subject(runs)) > 1:
        yield "Group values are means over subjects, with Student's 95% interval."
    if places := {part.place for run in runs for part in run.digest.rhythms}:
        cortex = ", and for cortical regions by G_ROI on a template head" * ("cortex" in places)
        yield (
            "For each session, r² was computed between the target's direction and the band amplitude of half-"
            "overlapping 1 s epochs without artifacts, from screening and feedback trials alike: for electrodes "
            f"against their common average (as recorded, if fewer than three){cortex}. These filters did not depend "
            "on the decoder."
        )
