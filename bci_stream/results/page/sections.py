"""The page: the result first, then what is missing, the tasks, the EEG, each subject, and the methods."""

from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from typing import Final

from bci_stream.report.page import Page
from bci_stream.results import curves
from bci_stream.results.collection import UNNAMED, Collection, Run
from bci_stream.results.curves import Step
from bci_stream.results.page import tables
from bci_stream.results.page.figures import Drawing, draw_all
from bci_stream.results.page.methods import methods
from bci_stream.results.page.tables import PERCENT
from bci_stream.results.page.wording import chance_text, count, p_text, with_interval
from bci_stream.results.scores import Scores, over_subjects
from bci_stream.results.workers import Workers

_STYLE: Final = (
    "table { font-size: 0.86rem; } th, td { padding-right: 14px; } td:not(:last-child) { white-space: nowrap; }"
)
_MOST_OPEN_PROBLEMS: Final = 8
_FIXED_TIME: Final = ("up-down", "left-right")
_PERSON_OR_DECODER: Final = (
    "r² is the share of a rhythm's variance that the target explains. It is measured here through filters that are "
    "the same in every session, whatever decoder was in use. If the hit rate rises with r², the person's EEG has "
    "changed; if it rises while r² stays level, look to the decoder. Control should lie over the motor strip: patches "
    "at the rim suggest muscles or eyes. r² also moves with the task and the fit of the cap, so trust a trend over "
    "like sessions more than one step."
)


def results_page(collection: Collection, title: str, workers: Workers) -> Page:
    runs, step = collection.runs, curves.step_of(collection.runs)
    overall, of_subjects = draw_all(runs, workers)
    is_group = len(of_subjects) > 1
    if not is_group:
        overall += of_subjects[runs[0].subject]
    page = Page(title, extent(runs))
    page.trusted_style(_STYLE)
    page.verdict(*headline(runs))
    _cautions(page, collection)
    for condition, of_condition in curves.by_condition(runs).items():
        _condition(page, condition, of_condition, step, is_group)
        _show(page, (drawing for drawing in overall if drawing.topic == condition))
    _rhythms(page, runs, overall, is_group)
    page.section("Each subject" if is_group else "Runs")
    for subject, own in curves.by_subject(runs).items():
        with page.folded(f"{subject}: {extent(own)}") if is_group else nullcontext():
            if is_group:
                _subject(page, own, step)
                _show(page, of_subjects[subject], f"sub-{subject}_")
            tables.runs_table(page, own)
    page.section("Methods")
    for paragraph in methods(runs):
        page.text(paragraph)
    page.verdict(
        "For you to add",
        "The recordings do not tell who took part, their consent and its approval, the amplifier and its reference, "
        "or what was said to them.",
    )
    return page


def extent(runs: Sequence[Run]) -> str:
    subjects, days = len(curves.by_subject(runs)), sorted({run.digest.started[:10] for run in runs} - {""})
    parts = [count(subjects, "subject")] if subjects > 1 else []
    parts += [count(len({(run.subject, run.session) for run in runs}), "session"), count(len(runs), "run")]
    parts += [count(sum(len(run.trials) for run in runs), "trial")]
    return ", ".join(parts + ([" to ".join(dict.fromkeys((days[0], days[-1])))] if days else []))


def headline(runs: Sequence[Run]) -> tuple[str, str]:
    """Of the task with the most trials."""
    conditions = curves.by_condition(runs)
    if not conditions:
        return "No trial was scored", "These runs have no hits or misses, so there is no hit rate."
    condition, of_condition = next(iter(conditions.items()))
    subjects, scores = list(curves.by_subject(of_condition).values()), Scores(of_condition)
    chance = f"Chance is {chance_text(scores.chance)}" if scores.chance else "With one target there is no chance level"
    if len(subjects) == 1:
        p = p_text(scores.p)
        test = f" (p {'' if '<' in p else '= '}{p})" if scores.chance else ""
        rate = with_interval(scores.hit_estimate, PERCENT, named=True)
        return f"Hit rate in {condition}: {rate}", f"{scores.hits} of {count(scores.scored, 'trial')}. {chance}{test}."
    above = sum(p is not None and p < 0.05 for p in (Scores(own).p for own in subjects))
    test = f", and {above} of them beat it at p < 0.05" if scores.chance else ""
    rate = with_interval(tables.group_hit_rate(subjects), PERCENT, named=True)
    return (
        f"Hit rate in {condition}: {rate}",
        f"The mean of {len(subjects)} subjects over all their runs. {chance}{test}.",
    )


def _cautions(page: Page, collection: Collection) -> None:
    runs, problems = collection.runs, collection.problems
    if simulated := sum(run.digest.simulated for run in runs):
        which = "All of this EEG" if simulated == len(runs) else f"The EEG of {count(simulated, 'run')}"
        page.verdict("Simulated", f"{which} came from the simulator, and says nothing about people.", "bad")
    if problems:
        left_out = sum(problem.left_out for problem in problems)
        page.verdict(
            f"Check {count(len(problems), 'file')}",
            f"Left out: {left_out}. Reported, with a caution: {len(problems) - left_out}.",
            "bad",
        )
        worst_first = sorted(problems, key=lambda problem: not problem.left_out)
        page.items(map(str, worst_first[:_MOST_OPEN_PROBLEMS]))
        if others := worst_first[_MOST_OPEN_PROBLEMS:]:
            with page.folded(f"{len(others)} more"):
                page.items(map(str, others))
    if collection.copies:
        page.verdict("Copies", collection.copies, "bad")
    if (loose := len({run.session for run in runs if run.subject == UNNAMED})) > 1:
        page.text(
            f"{loose} recordings are not named as a study's runs. They are taken as the sessions of one subject, "
            f"“{UNNAMED}”, in the order in which they were recorded."
        )


def _condition(page: Page, condition: str, runs: list[Run], step: Step, is_group: bool) -> None:
    scores, kind = Scores(runs), runs[0].digest.profile.task.kind
    page.section(f"Task: {condition}")
    notes = [f"Chance is {chance_text(scores.chance)}, and p tests the hits against it."] if scores.chance else []
    if kind in _FIXED_TIME:
        notes.append("Every trial of this task lasts equally long, so time to hit does not measure skill.")
    elif kind == "center-out":
        notes.append("A cursor that wandered at random would also time out, and so score below that.")
    notes.append(
        "ITR is the information transfer rate, and time held the share of feedback with artifacts or a bad signal."
    )
    page.text(" ".join([*notes, _trend(runs, step)]))
    if is_group:
        subjects = curves.by_subject(runs)
        tables.scores_table(page, "Subject", subjects, with_mean=len(subjects) > 1)
    else:
        _steps_table(page, runs, step)


def _steps_table(page: Page, runs: list[Run], step: Step) -> None:
    groups = {str(number): group for number, group in curves.by_step(runs, step).items()}
    tables.scores_table(page, step.capitalize(), groups | ({"All": runs} if len(groups) > 1 else {}))


def _trend(runs: Sequence[Run], step: Step) -> str:
    rates = (curves.curve_of(own, step, lambda s: s.hit_rate) for own in curves.by_subject(runs).values())
    slopes = [100 * slope for slope in map(curves.slope_of, rates) if slope is not None]
    if not slopes:
        return ""
    change = with_interval(over_subjects(slopes), "{:+.1f}", named=True)
    basis = f"the mean of {len(slopes)} subjects' fitted lines" if len(slopes) > 1 else "a fitted line"
    return f"By {basis}, the hit rate changed by {change} percentage points a {step}."


def _rhythms(page: Page, runs: list[Run], drawings: Sequence[Drawing], is_group: bool) -> None:
    contrasts = curves.by_contrast(runs)
    if not contrasts:
        page.section("The person or the decoder", "No session has two clean trials in each of two directions for r².")
        return
    page.section("The person or the decoder", _PERSON_OR_DECODER)
    if not is_group:
        tables.sessions_table(page, runs, curves.separations(runs))
    page.text("Decoders are numbered as a subject met them. A run has a new one if its matrix or weights differ.")
    for contrast, subjects in contrasts.items():
        page.subsection(contrast.capitalize())
        if is_group:
            features = filter(None, (separation.feature("scalp") for separation in subjects.values()))
            slope = over_subjects(curves.slope_of(feature.curve) for feature in features)
            if slope:
                page.text(f"On the scalp, r² changed by {with_interval(slope, '{:+.3f}', named=True)} a session.")
            tables.changes_table(page, runs, subjects)
        _show(page, (drawing for drawing in drawings if drawing.topic == contrast))


def _subject(page: Page, runs: list[Run], step: Step) -> None:
    for condition, of_condition in curves.by_condition(runs).items():
        page.subsection(f"Task: {condition}")
        _steps_table(page, of_condition, step)
    page.subsection("The person or the decoder")
    tables.sessions_table(page, runs, curves.separations(runs))


def _show(page: Page, drawings: Iterable[Drawing], prefix: str = "") -> None:
    for drawing in drawings:
        page.svg(drawing.svg, drawing.caption, f"{prefix}{drawing.name}.svg")
