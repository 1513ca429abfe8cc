"""The page's tables."""

from collections.abc import Callable, Mapping, Sequence
from typing import Final

from bci_stream.report.page import Page
from bci_stream.results import curves
from bci_stream.results.collection import Run
from bci_stream.results.curves import Separation
from bci_stream.results.page.wording import ABSENT, band_text, p_text, span, with_interval, written
from bci_stream.results.scores import SHARE, Estimate, Scores, mean_of, over_subjects

PERCENT: Final = "{:.0%}"
_MEANS: Final[dict[str, tuple[Callable[[Scores], float | None], str]]] = {
    "Time to hit (s)": (lambda scores: scores.time_to_hit_s, "{:.2f}"),
    "Path efficiency": (lambda scores: scores.path_efficiency, PERCENT),
    "ITR (bits/min)": (lambda scores: scores.bits_per_minute, "{:.1f}"),
    "Time held": (lambda scores: scores.held_share, "{:.1%}"),
}


def group_hit_rate(groups: Sequence[Sequence[Run]]) -> Estimate | None:
    return over_subjects((Scores(runs).hit_rate for runs in groups), SHARE)


def scores_table(page: Page, heading: str, groups: Mapping[str, Sequence[Run]], *, with_mean: bool = False) -> None:
    all_scores = [Scores(runs) for runs in groups.values()]
    rows: list[Sequence[object]] = [
        (
            name, scores.scored, *(scores.outcomes[outcome] for outcome in ("hit", "miss", "timeout", "void")),
            with_interval(scores.hit_estimate, PERCENT), p_text(scores.p),
            *(written(of(scores), form) for of, form in _MEANS.values()),
        )
        for name, scores in zip(groups, all_scores, strict=True)
    ]  # fmt: skip
    if with_mean:
        cells = (written(mean_of(map(of, all_scores)), form) for of, form in _MEANS.values())
        rows.append(("Mean", *[""] * 5, with_interval(group_hit_rate(list(groups.values())), PERCENT), "", *cells))
    headings = (heading, "Scored", "Hits", "Misses", "Time-outs", "Void", "Hit rate (95% interval)", "p", *_MEANS)
    page.table(headings, rows)


def sessions_table(page: Page, runs: Sequence[Run], separations: Sequence[Separation]) -> None:
    """The hit rate beside its two causes: the person's EEG, and the decoder."""
    columns: dict[str, dict[int, str]] = {}
    for condition, own in curves.by_condition(runs).items():
        curve = curves.curve_of(own, "session", lambda scores: scores.hit_rate)
        columns[f"Hit rate, {condition}"] = {session: written(value, PERCENT) for session, value in curve.items()}
    for separation in separations:
        for feature in filter(None, (separation.feature("scalp"), separation.feature("cortex"))):
            heading = f"r², {separation.contrast}: {feature.row}, {band_text(feature.band)}"
            columns[heading] = {session: written(value, "{:.2f}") for session, value in feature.curve.items()}
    letters, sessions = _decoder_names(runs), curves.by_step(runs, "session")
    columns["Decoder"] = {
        session: ", ".join(dict.fromkeys(letters[run.digest.decoder] for run in group if _is_steered(run))) or ABSENT
        for session, group in sessions.items()
    }
    rows = ((session, *(column.get(session, ABSENT) for column in columns.values())) for session in sessions)
    page.table(("Session", *columns), rows)


def runs_table(page: Page, runs: Sequence[Run]) -> None:
    letters = _decoder_names(runs)
    rows = (
        (
            run.session, run.number, run.digest.started[:16].replace("T", " "), run.condition, len(run.trials),
            f"{scores.hits} of {scores.scored}" if (scores := Scores([run])).scored else ABSENT,
            letters[run.digest.decoder] if _is_steered(run) else ABSENT, run.file,
        )
        for run in runs
    )  # fmt: skip
    page.table(("Session", "Run", "Recorded", "Task", "Trials", "Hits", "Decoder", "File"), rows)


def changes_table(page: Page, runs: Sequence[Run], subjects: Mapping[str, Separation]) -> None:
    rows = []
    for subject, separation in subjects.items():
        feature, own = separation.feature("scalp"), curves.by_subject(runs)[subject]
        assert feature
        values = list(feature.curve.values())
        rows.append((
            subject, f"{feature.row}, {band_text(feature.band)}", span(feature.curve), written(values[0], "{:.2f}"),
            written(values[-1], "{:.2f}"), written(curves.slope_of(feature.curve), "{:+.3f}"), len(_decoder_names(own)),
        ))  # fmt: skip
    page.table(("Subject", "Feature", "Sessions", "First r²", "Last r²", "Change a session", "Decoders"), rows)


def _is_steered(run: Run) -> bool:
    return bool(run.trials) and run.digest.geometry["show_cursor"]


def _decoder_names(runs: Sequence[Run]) -> dict[str, str]:
    """Numbered in the order in which the subject met them."""
    met = dict.fromkeys(run.digest.decoder for run in runs if _is_steered(run))
    return {decoder: f"D{number}" for number, decoder in enumerate(met, start=1)}
