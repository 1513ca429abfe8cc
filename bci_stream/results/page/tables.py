"""The page's tables."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

from bci_stream.errors import counted
from bci_stream.report.page import Page
from bci_stream.results import curves
from bci_stream.results.collection import Run, grouped
from bci_stream.results.curves import Separation
from bci_stream.results.page.measures import CORRELATION, HIT_RATE, main_measure, other_measures
from bci_stream.results.scores import Scores, mean_of
from bci_stream.results.wording import ABSENT, band_text, p_text, span, with_interval, written

_RATE_HEADING = "Hit rate (95% interval)"


def scores_table(page: Page, heading: str, groups: Mapping[str, Sequence[Run]], *, with_mean: bool = False) -> None:
    runs = [run for group in groups.values() for run in group]
    main, others, all_scores = main_measure(runs), other_measures(runs), list(map(Scores, groups.values()))
    rows = []
    for name, scores in zip(groups, all_scores, strict=True):
        row = {heading: name} | (_hit_cells(scores) if main is HIT_RATE else _pursuit_cells(scores))
        row |= {measure.label: written(measure.of(scores), measure.form) for measure in others}
        rows.append(row | ({"Mostly held": scores.mostly_held} if any(s.mostly_held for s in all_scores) else {}))
    if with_mean:
        row = {measure.label: written(mean_of(map(measure.of, all_scores)), measure.form) for measure in others}
        mean = with_interval(main.over(list(groups.values())), main.form)
        rows.append(row | {heading: "Mean", _RATE_HEADING: mean, CORRELATION.label: mean})
    page.table(list(rows[0]), ([row.get(column, "") for column in rows[0]] for row in rows))


def _hit_cells(scores: Scores) -> dict[str, object]:
    return {
        "Scored": scores.scored,
        "Hits": scores.hits,
        "Misses": scores.outcomes["miss"],
        "Time-outs": scores.outcomes["timeout"],
        "Void": scores.outcomes["void"],
        _RATE_HEADING: with_interval(scores.hit_estimate, HIT_RATE.form),
        "p": p_text(scores.p),
    }


def _pursuit_cells(scores: Scores) -> dict[str, object]:
    return {
        "Scored": scores.pursuits,
        "Void": scores.outcomes["void"],
        CORRELATION.label: written(scores.correlation, CORRELATION.form),
        "Shuffled, top 5%": written(scores.baseline.correlation_95 if scores.baseline else None, CORRELATION.form),
        "p": p_text(scores.p),
    }


def sessions_table(page: Page, runs: Sequence[Run]) -> None:
    """A subject's performance beside its two causes: the EEG, and the decoder."""
    columns: dict[str, dict[int, str]] = {}
    for condition, own in curves.by_condition(runs).items():
        measure = main_measure(own)
        curve = curves.curve_of(own, "session", measure.of)
        columns[f"{measure.label}, {condition}"] = {n: written(value, measure.form) for n, value in curve.items()}
    for separation in curves.separations(runs):
        for feature in filter(None, (separation.feature("scalp"), separation.feature("cortex"))):
            heading = f"r² at {feature.row}, {band_text(feature.band)}, {separation.contrast}"
            columns[heading] = {session: written(value, "{:.2f}") for session, value in feature.curve.items()}
    replaced, sessions = _with_new_decoder(runs), curves.by_step(runs, "session")
    columns["Decoder"] = {session: _decoder_text(group, replaced) for session, group in sessions.items()}
    rows = ((session, *(column.get(session, ABSENT) for column in columns.values())) for session in sessions)
    page.table(("Session", *columns), rows)


def runs_table(page: Page, runs: Sequence[Run]) -> None:
    replaced, rows = _with_new_decoder(runs), []
    for run in runs:
        scores, step = Scores([run]), run.digest.step
        task = run.condition
        if step:
            task = f"{step.name}: {task}" if run.is_steered else step.name
            task += f", attempt {step.attempt}" * (step.attempt > 1)
        rows.append((
            run.session, run.number, run.digest.started[:16].replace("T", " "), task, len(run.trials),
            f"{scores.hits} of {scores.scored}" if scores.scored else ABSENT, _decoder_text([run], replaced), run.file,
        ))  # fmt: skip
    page.table(("Session", "Run", "Recorded", "Task", "Trials", "Hits", "Decoder", "File"), rows)


def changes_table(page: Page, runs: Sequence[Run], subjects: Mapping[str, Separation]) -> None:
    rows = []
    for subject, separation in subjects.items():
        feature, own = separation.feature("scalp"), curves.by_subject(runs)[subject]
        assert feature
        values = list(feature.curve.values())
        rows.append((
            subject, f"{feature.row}, {band_text(feature.band)}", span(feature.curve), written(values[0], "{:.2f}"),
            written(values[-1], "{:.2f}"), written(curves.slope_of(feature.curve), "{:+.3f}"),
            _decoder_text(own, _with_new_decoder(own)),
        ))  # fmt: skip
    page.table(("Subject", "Feature", "Sessions", "First r²", "Last r²", "Change a session", "Decoder"), rows)


def _with_new_decoder(runs: Sequence[Run]) -> set[tuple[int, int]]:
    """A subject's runs that began with another decoder than the last run of their task had, unless that one learnt."""
    return {
        (run.session, run.number)
        for of_task in grouped((run for run in runs if run.is_steered), lambda run: run.condition).values()
        for before, run in pairwise(of_task)
        if run.digest.decoder != before.digest.decoder and not before.digest.updates
    }


def _decoder_text(runs: Sequence[Run], replaced: set[tuple[int, int]]) -> str:
    steered = [run for run in runs if run.is_steered]
    if not steered:
        return ABSENT
    replacements = sum((run.session, run.number) in replaced for run in steered)
    updates = sum({run.file: run.digest.updates for run in steered}.values())
    changes = [counted(replacements, "change")] * bool(replacements) + [counted(updates, "update")] * bool(updates)
    is_frozen = all(trial.frozen for run in steered for trial in run.trials)
    return ", ".join(changes + ["frozen"] * is_frozen) or "unchanged"
