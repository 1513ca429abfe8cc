"""The page: the result first, then what is missing, the tasks, the EEG, each subject, and the methods."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from typing import Final

from bci_stream.errors import counted
from bci_stream.report.page import Page
from bci_stream.results import curves
from bci_stream.results.collection import UNNAMED, Collection, Run
from bci_stream.results.curves import Step
from bci_stream.results.methods.analysis import describe_analysis
from bci_stream.results.methods.decoding import describe_decoding
from bci_stream.results.methods.tasks import describe_tasks
from bci_stream.results.page import tables
from bci_stream.results.page.figures import Drawing, draw_all
from bci_stream.results.page.measures import HIT_RATE, main_measure
from bci_stream.results.scores import Scores, over_subjects
from bci_stream.results.sessions import remarks
from bci_stream.results.wording import chance_text, p_text, with_interval, written
from bci_stream.results.workers import Workers

_STYLE: Final = """
table { font-size: 0.82rem; }
th, td { padding-right: 10px; }
td:not(:last-child) { white-space: nowrap; }
"""
_FEW_TRIALS: Final = 20
_MOST_OPEN_PROBLEMS: Final = 12
_FIXED_TIME: Final = "The cursor always takes equally long to cross, so time to hit does not measure skill here."
_TASK_NOTES: Final = {
    "up-down": _FIXED_TIME,
    "left-right": _FIXED_TIME,
    "center-out": "A cursor that wandered at random would also time out, and so score below that.",
    "pursuit": "Errors are distances in a workspace that is 2 wide. With control the tracking error lies below the "
    "shuffled one, and the correlation above the top 5% of shuffles.",
}
_PERSON_OR_DECODER: Final = (
    "r² is the share of a rhythm's variance that the target explains. It is measured here through filters that are "
    "the same in every session, whatever decoder was in use. If performance rises with r², the person's EEG has "
    "changed; if it rises while r² stays level, look to the decoder. r² also moves with the task and the fit of the "
    "cap, so trust a trend over like sessions more than one step. Control should lie over the motor strip: patches "
    "at the rim suggest muscles or eyes."
)
_DECODER_KEY: Final = "Under “Decoder”, an update is the learner's, and a change is any other to the filter or weights."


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
        page.section(f"Task: {condition}", " ".join(_task_notes(of_condition, step)))
        _scores(page, of_condition, step, is_group)
        _show(page, (drawing for drawing in overall if drawing.topic == condition))
    _rhythms(page, runs, overall, is_group)
    page.section("Each subject" if is_group else "Runs")
    for subject, own in curves.by_subject(runs).items():
        with page.folded(f"{subject}: {extent(own)}") if is_group else nullcontext():
            if is_group:
                _subject(page, own, step, of_subjects[subject])
            tables.runs_table(page, own)
            page.items(remarks([(n, record) for (whose, n), record in collection.records.items() if whose == subject]))
    page.section("Methods")
    records = list(collection.records.values())
    for sentences in (describe_decoding(runs, records), describe_tasks(runs, records), describe_analysis(runs)):
        page.text(" ".join(filter(None, sentences)))
    page.verdict(
        "For you to add",
        "The recordings do not tell who took part, their consent and its approval, the amplifier and its reference, "
        "or what was said to them.",
    )
    return page


def extent(runs: Sequence[Run]) -> str:
    subjects, days = len(curves.by_subject(runs)), sorted({run.digest.started[:10] for run in runs} - {""})
    parts = [counted(subjects, "subject")] if subjects > 1 else []
    parts += [counted(len({(run.subject, run.session) for run in runs}), "session"), counted(len(runs), "run")]
    parts += [counted(sum(len(run.trials) for run in runs), "trial")]
    return ", ".join(parts + ([" to ".join(dict.fromkeys((days[0], days[-1])))] if days else []))


def headline(runs: Sequence[Run]) -> tuple[str, str]:
    """Of the task with the most trials."""
    conditions = curves.by_condition(runs)
    if not conditions:
        return "No trial was scored", "These runs have no hits or misses, so there is no hit rate."
    condition, of_condition = next(iter(conditions.items()))
    subjects, scores = list(curves.by_subject(of_condition).values()), Scores(of_condition)
    measure = main_measure(of_condition)
    rival = "shuffled paths" if scores.pursuits else f"a chance level of {chance_text(scores.chance)}"
    if len(subjects) > 1:
        estimate = measure.over(subjects)
        above = sum(p is not None and p < 0.05 for p in (Scores(own).p for own in subjects))
        detail, test = f"The mean of {len(subjects)} subjects over all their runs.", f"{above or 'none'} had p < 0.05"
    else:
        estimate, p = scores.hit_estimate or measure.over(subjects), p_text(scores.p)
        detail = f"{scores.hits} of" if scores.scored else "The mean of"
        detail += f" {counted(scores.scored or scores.pursuits, 'trial')}."
        test = f"p {p}" if "<" in p else f"p = {p}"
    if scores.pursuits or scores.chance:
        detail += f" Against {rival}, {test}."
    return f"{measure.label} in {condition}: {with_interval(estimate, measure.form, named=True)}", detail


def _cautions(page: Page, collection: Collection) -> None:
    runs, problems = collection.runs, sorted(collection.problems, key=lambda problem: not problem.left_out)
    if simulated := sum(run.digest.simulated for run in runs):
        which = "All of this EEG" if simulated == len(runs) else f"The EEG of {counted(simulated, 'run')}"
        page.verdict("Simulated", f"{which} came from the simulator, and says nothing about people.", "bad")
    if collection.copies:
        page.verdict("Copies", collection.copies, "bad")
    if problems:
        left_out = sum(problem.left_out for problem in problems)
        detail = f"Left out: {left_out}. Reported, with a caution: {len(problems) - left_out}."
        page.verdict("To check", detail, "bad")
        page.items(map(str, problems[:_MOST_OPEN_PROBLEMS]))
        if others := problems[_MOST_OPEN_PROBLEMS:]:
            with page.folded(f"{len(others)} more"):
                page.items(map(str, others))
    if (loose := len({run.session for run in runs if run.subject == UNNAMED})) > 1:
        page.text(
            f"{loose} recordings are not named as a study's runs. They are taken as the sessions of one subject, "
            f"“{UNNAMED}”, in the order in which they were recorded."
        )


def _task_notes(runs: list[Run], step: Step) -> Iterator[str]:
    scores, measure = Scores(runs), main_measure(runs)
    if scores.chance:
        yield f"Chance is {chance_text(scores.chance)}, and p tests the hits against it."
    yield _TASK_NOTES.get(runs[0].digest.profile.task.kind, "")
    if scores.bits_per_minute is not None:
        yield "ITR is the information transfer rate."
    yield "Time held is the share of feedback in which artifacts or a bad signal kept the cursor still."
    if scores.mostly_held:
        subjects = curves.by_subject(curves.with_trials(runs, lambda trial: not trial.held))
        without = measure.over(list(subjects.values()))
        yield (
            f"Artifacts held it for most of {counted(scores.mostly_held, 'trial')}. Such trials count; without "
            f"them the {measure.label.lower()} would be {written(without.value if without else None, measure.form)}."
        )
    subject_curves = (curves.curve_of(own, step, measure.of) for own in curves.by_subject(runs).values())
    if slopes := [slope for slope in map(curves.slope_of, subject_curves) if slope is not None]:
        scale, form, unit = (100, "{:+.1f}", " percentage points") if measure is HIT_RATE else (1, "{:+.3f}", "")
        change = with_interval(over_subjects(scale * slope for slope in slopes), form, named=True)
        basis = f"the mean of {len(slopes)} subjects' fitted lines" if len(slopes) > 1 else "a fitted line"
        yield f"By {basis}, the {measure.label.lower()} changed by {change}{unit} a {step}."


def _scores(page: Page, runs: list[Run], step: Step, is_group: bool) -> None:
    def table(shown: list[Run]) -> None:
        if is_group:
            subjects = curves.by_subject(shown)
            tables.scores_table(page, "Subject", subjects, with_mean=len(subjects) > 1)
        else:
            groups = {str(number): group for number, group in curves.by_step(shown, step).items()}
            tables.scores_table(page, step.capitalize(), groups | ({"All": shown} if len(groups) > 1 else {}))

    table(runs)
    if frozen := curves.frozen_part(runs):
        page.text("Of those, the trials with the decoder frozen:")
        table(frozen)


def _rhythms(page: Page, runs: list[Run], drawings: Sequence[Drawing], is_group: bool) -> None:
    contrasts = curves.by_contrast(runs)
    if not contrasts:
        page.section("The person or the decoder", "r² needs a session with two clean trials each of opposite targets.")
        return
    page.section("The person or the decoder", f"{_PERSON_OR_DECODER} {_DECODER_KEY}")
    if not is_group:
        tables.sessions_table(page, runs)
    for contrast, subjects in contrasts.items():
        page.subsection(contrast.capitalize())
        if (fewest := min(min(separation.trials.values()) for separation in subjects.values())) < _FEW_TRIALS:
            page.text(
                f"A session here has only {fewest} trials. With so few, chance alone can give an r² of "
                f"{curves.chance_r2(fewest):.2f} at any one place, and more at the strongest, so its map may be noise."
            )
        if is_group:
            features = filter(None, (separation.feature("scalp") for separation in subjects.values()))
            if slope := over_subjects(curves.slope_of(feature.curve) for feature in features):
                page.text(f"On the scalp, r² changed by {with_interval(slope, '{:+.3f}', named=True)} a session.")
            tables.changes_table(page, runs, subjects)
        _show(page, (drawing for drawing in drawings if drawing.topic == contrast))


def _subject(page: Page, runs: list[Run], step: Step, drawings: Sequence[Drawing]) -> None:
    conditions, prefix = curves.by_condition(runs), f"sub-{runs[0].subject}_"
    for condition, of_condition in conditions.items():
        page.subsection(f"Task: {condition}")
        _scores(page, of_condition, step, is_group=False)
        _show(page, (drawing for drawing in drawings if drawing.topic == condition), prefix)
    page.subsection("The person or the decoder")
    tables.sessions_table(page, runs)
    _show(page, (drawing for drawing in drawings if drawing.topic not in conditions), prefix)
    page.subsection("Runs")


def _show(page: Page, drawings: Iterable[Drawing], prefix: str = "") -> None:
    for drawing in drawings:
        page.svg(drawing.svg, drawing.caption, f"{prefix}{drawing.name}.svg")
