"""The page's figures with their captions: those of all runs together, and those of one subject."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Final, Literal

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pydantic import TypeAdapter

from bci_stream.errors import counted
from bci_stream.report.page import to_svg
from bci_stream.report.scalp import LEAST_R2_SCALE
from bci_stream.results import curves
from bci_stream.results.cache import Shelf
from bci_stream.results.collection import Run
from bci_stream.results.curves import Separation, Step
from bci_stream.results.page import plots
from bci_stream.results.page.measures import HIT_RATE, main_measure, other_measures
from bci_stream.results.rhythms import Place
from bci_stream.results.scores import SHARE, SIGNED_SHARE, Estimate, Scores
from bci_stream.results.wording import band_text, span
from bci_stream.results.workers import Workers

_PARALLEL_FROM: Final = 4  # subjects
_PLACES: Final[tuple[Place, ...]] = ("scalp", "cortex")


@dataclass(frozen=True)
class Drawing:
    topic: str  # the condition or contrast under which it is shown
    name: str
    caption: str
    svg: str


@dataclass(frozen=True)
class Commission:
    scope: Literal["overall", "subject"]
    runs: list[Run]
    step: Step

    @property
    def key(self) -> str:
        return repr((self.scope, self.step, [(run.subject, run.session, run.number, run.content) for run in self.runs]))


_DRAWINGS: Final = Shelf("figures", TypeAdapter(list[Drawing]))


def draw_all(runs: list[Run], workers: Workers) -> tuple[list[Drawing], dict[str, list[Drawing]]]:
    """The figures of all runs together, and each subject's. Those whose runs have not changed come from the cache."""
    step, subjects = curves.step_of(runs), curves.by_subject(runs)
    commissions = [Commission("overall", runs, step), *(Commission("subject", own, step) for own in subjects.values())]
    done = {job.key: drawings for job in commissions if (drawings := _DRAWINGS.get(job.key)) is not None}
    wanted = [job for job in commissions if job.key not in done]
    drawn = workers.map("Drawing", _draw, wanted, spread=len(wanted) >= _PARALLEL_FROM)
    done |= zip((job.key for job in wanted), drawn, strict=True)
    overall, *others = (done[job.key] for job in commissions)
    return overall, dict(zip(subjects, others, strict=True))


def _draw(job: Commission) -> list[Drawing]:
    drawings = list((_overall if job.scope == "overall" else _of_subject)(job.runs, job.step))
    _DRAWINGS.put(job.key, drawings)
    return drawings


def _drawing(topic: str, kind: str, figure: Figure, caption: str) -> Drawing:
    return Drawing(topic, re.sub(r"\W+", "-", f"{kind} {topic}").strip("-")[:80], caption, to_svg(figure))


def _overall(runs: list[Run], step: Step) -> Iterator[Drawing]:
    is_group = len(curves.by_subject(runs)) > 1
    for condition, of_condition in curves.by_condition(runs).items():
        if len(curves.by_step(of_condition, step)) > 1:
            if is_group:
                yield _group_curve(condition, of_condition, step)
            yield _subject_curves(condition, of_condition, step)
            if other_measures(of_condition):
                yield _measures(condition, of_condition, step)
    for contrast, subjects in curves.by_contrast(runs).items():
        group = list(subjects.values())
        if len({session for separation in group for session in separation.trials}) > 1:
            yield _r2_curves(contrast, group)
        if len(group) > 1:
            yield _group_maps(contrast, group)


def _of_subject(runs: list[Run], step: Step) -> Iterator[Drawing]:
    for condition, of_condition in curves.by_condition(runs).items():
        groups = {f"{step.capitalize()} {n}": group for n, group in curves.by_step(of_condition, step).items()}
        if Scores(of_condition).pursuits:
            caption = f"The cursor and its target in each {step}'s median trial of {condition}, by correlation."
            yield _drawing(condition, "paths", plots.pursuit_figure(groups), caption)
        elif any(trial.path for run in of_condition for trial in run.trials):
            caption = (
                f"Cursor paths in {condition}, coloured by target. Misses and time-outs are dotted. A panel with more "
                f"than {plots.MOST_PATHS} trials shows {plots.MOST_PATHS}, evenly spaced in time."
            )
            yield _drawing(condition, "paths", plots.paths_figure(groups), caption)
    for separation in curves.separations(runs):
        scalp, band = separation.feature("scalp"), separation.band
        titles = {session: f"Session {session}\n{counted(n, 'trial')}" for session, n in separation.trials.items()}
        ringed = [scalp.row] if scalp else []
        figure = plots.maps_figure(separation.maps["scalp"], separation.maps["cortex"], band, titles, ringed)
        caption = f"r² at {band_text(band)}, this subject's strongest band. {_map_key(separation)}"
        yield _drawing(separation.contrast, "r2-maps", figure, caption)


def _group_curve(condition: str, runs: list[Run], step: Step) -> Drawing:
    (axes,), measure, steps = plots.panels(1, 1, (6.5, 3.3)), main_measure(runs), list(curves.by_step(runs, step))
    subjects = [curves.curve_of(own, step, measure.of) for own in curves.by_subject(runs).values()]
    plots.draw_group(axes, subjects, measure.bounds)
    plots.draw_chance(axes, dict.fromkeys(steps, Scores(runs).chance or 0.0), "chance")
    plots.from_zero(axes, measure.least_top, measure.bounds == SHARE)
    plots.label(axes, steps, step, measure.label)
    plots.legend([axes])
    sizes = span(sum(number in curve for curve in subjects) for number in steps)
    caption = f"The group's {measure.label.lower()} in {condition}. Subjects in each {step}: {sizes}."
    return _drawing(condition, "group-curve", plots.figure_of(axes), caption)


def _subject_curves(condition: str, runs: list[Run], step: Step) -> Drawing:
    subjects, steps, measure = curves.by_subject(runs), list(curves.by_step(runs, step)), main_measure(runs)
    all_axes = plots.panels(len(subjects), 5, (6.2, 3.0) if len(subjects) == 1 else (2.6, 1.9), 0.3)
    for axes, (subject, own) in zip(all_axes, subjects.items(), strict=True):
        _draw_subject(axes, own, step)
        plots.from_zero(axes, measure.least_top, measure.bounds == SHARE)
        is_first_column = (place := axes.get_subplotspec()) is not None and place.is_first_col()
        plots.label(axes, steps, step, measure.label * is_first_column, subject[:24] * (len(subjects) > 1))
        axes.tick_params(labelleft=is_first_column)
    lowest = min(axes.get_ylim()[0] for axes in all_axes)
    for axes in all_axes:
        axes.set_ylim(lowest, 1.04)
    plots.legend(all_axes)
    caption = f"{measure.label} in {condition}{', for each subject' * (len(subjects) > 1)}."
    if measure is HIT_RATE:
        caption += " Bars are exact 95% intervals, and time-outs count as failures."
    return _drawing(condition, "curve", plots.figure_of(all_axes[0]), caption)


def _draw_subject(axes: Axes, runs: list[Run], step: Step) -> None:
    def estimate(scores: Scores) -> Estimate | None:
        return scores.hit_estimate if scores.correlation is None else Estimate(scores.correlation)

    for series, (name, shown) in enumerate((("all trials", runs), ("decoder frozen", curves.frozen_part(runs)))):
        if shown:
            estimates = {number: estimate(Scores(group)) for number, group in curves.by_step(shown, step).items()}
            plots.draw_estimates(axes, estimates, name, series, shift=0.15 * series)
    if main_measure(runs) is HIT_RATE:
        plots.draw_chance(axes, curves.curve_of(runs, step, lambda scores: scores.chance), "chance")
    else:
        levels = curves.curve_of(runs, step, lambda s: s.baseline.correlation_95 if s.baseline else None)
        plots.draw_chance(axes, levels, "top 5% of shuffles")


def _measures(condition: str, runs: list[Run], step: Step) -> Drawing:
    subjects, shown = curves.by_subject(runs).values(), other_measures(runs)
    all_axes = plots.panels(len(shown), 4, (2.5, 2.3))
    for axes, measure in zip(all_axes, shown, strict=True):
        plots.draw_group(axes, [curves.curve_of(own, step, measure.of) for own in subjects], measure.bounds)
        plots.from_zero(axes, measure.least_top, measure.bounds == SHARE)
        plots.label(axes, list(curves.by_step(runs, step)), step, measure.label)
    caption = f"The other measures of {condition}."
    if len(subjects) > 1:
        caption += " Subjects are grey, and their mean is blue with its 95% interval."
    return _drawing(condition, "measures", plots.figure_of(all_axes[0]), caption)


def _r2_curves(contrast: str, group: Sequence[Separation]) -> Drawing:
    features = {place: list(filter(None, (own.feature(place) for own in group))) for place in _PLACES}
    features = {place: found for place, found in features.items() if found}
    sessions = sorted({session for separation in group for session in separation.trials})
    all_axes = plots.panels(len(features), 2, (4.6, 2.9))
    for axes, (place, found) in zip(all_axes, features.items(), strict=True):
        plots.draw_group(axes, [feature.curve for feature in found], SIGNED_SHARE)
        fewest = {n: min(own.trials[n] for own in group if n in own.trials) for n in sessions}
        plots.draw_chance(axes, {n: curves.chance_r2(trials) for n, trials in fewest.items()}, "reach of chance")
        plots.from_zero(axes, least_top=LEAST_R2_SCALE)
        which = f": {found[0].row}, {band_text(found[0].band)}" if len(found) == 1 else ""
        plots.label(axes, sessions, "session", "r²", place.capitalize() + which)
    plots.legend(all_axes)
    caption = (
        f"r² for {contrast} at each subject's strongest sensorimotor electrode, region and band. These were chosen "
        "on all sessions together, which flatters the level. Unlike the maps, it has no direction: it is positive "
        "for the subject's usual difference, be that a rise or a fall, and negative for the reverse. "
        "Chance passes the dotted line at most about one time in 20, at a place chosen beforehand."
    )
    return _drawing(contrast, "r2", plots.figure_of(all_axes[0]), caption)


def _group_maps(contrast: str, group: Sequence[Separation]) -> Drawing:
    band, (scalp, cortex) = curves.commonest_band(group), (curves.mean_maps(group, place) for place in _PLACES)
    titles = {n: f"Session {n}\n{counted(sum(n in own.trials for own in group), 'subject')}" for n in scalp}
    caption = f"Mean r² of the subjects at {band_text(band)}, the band most often strongest. {_map_key(group[0])}"
    return _drawing(contrast, "group-r2-maps", plots.maps_figure(scalp, cortex, band, titles), caption)


def _map_key(separation: Separation) -> str:
    key = f"Blue is a lower amplitude for {separation.positive} than for {separation.negative}. The nose is at the top."
    cortex = " The lower row has the regions of the template cortex, seen from above; grey is in no region."
    return key + cortex * bool(separation.maps["cortex"])
