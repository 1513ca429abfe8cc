"""Runs arranged along the study: by subject, then by session, or by run where there is only one session."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from statistics import linear_regression
from typing import Final, Literal

import numpy as np
from scipy.special import betaincinv

from bci_stream.decoding.classes import CLASS_NAMES, pole_names, poles, spanned_axes
from bci_stream.decoding.epochs import BANDS_HZ
from bci_stream.messages import Floats
from bci_stream.results.collection import Run, grouped
from bci_stream.results.rhythms import Place, pooled_r2
from bci_stream.results.scores import Scores
from bci_stream.results.trials import Trial

Step = Literal["session", "run"]
Curve = dict[int, float]  # by session or run
Maps = dict[int, dict[str, Floats]]  # by session, each row's r2 in every band

_SENSORIMOTOR: Final = re.compile(r"(FC|FCC|C|CCP|CP)(z|[1-6]h?)|(hand|foot)_.*")
_ENDS: Final = (("rightward", "leftward"), ("upward", "downward"))


def step_of(runs: Sequence[Run]) -> Step:
    return "session" if len({run.session for run in runs}) > 1 else "run"


def by_subject(runs: Sequence[Run]) -> dict[str, list[Run]]:
    return grouped(runs, lambda run: run.subject)


def by_step(runs: Sequence[Run], step: Step) -> dict[int, list[Run]]:
    return dict(sorted(grouped(runs, lambda run: run.session if step == "session" else run.number).items()))


def by_condition(runs: Sequence[Run]) -> dict[str, list[Run]]:
    """Those with scored trials, the largest first."""
    groups = grouped((run for run in runs if run.trials), lambda run: run.condition)
    sizes = {name: (scores := Scores(group)).scored + scores.pursuits for name, group in groups.items()}
    return {name: groups[name] for name in sorted(groups, key=lambda name: -sizes[name]) if sizes[name]}


def with_trials(runs: Sequence[Run], wanted: Callable[[Trial], bool]) -> list[Run]:
    return [replace(run, trials=kept) for run in runs if (kept := list(filter(wanted, run.trials)))]


def frozen_part(runs: Sequence[Run]) -> list[Run]:
    """The trials with a frozen decoder, where there are others to set them apart from."""
    if all(trial.frozen for run in runs for trial in run.trials):
        return []
    return with_trials(runs, lambda trial: trial.frozen)


def curve_of(runs: Sequence[Run], step: Step, measure: Callable[[Scores], float | None]) -> Curve:
    values = {number: measure(Scores(group)) for number, group in by_step(runs, step).items()}
    return {number: value for number, value in values.items() if value is not None}


def slope_of(curve: Curve) -> float | None:
    return linear_regression(list(curve), list(curve.values())).slope if len(curve) > 1 else None


def chance_r2(trials: int) -> float:
    """What chance exceeds one time in 20. A trial counts as one observation, since its epochs are not independent."""
    return float(betaincinv(0.5, (trials - 2) / 2, 0.95))


@dataclass(frozen=True)
class Feature:
    """The sensorimotor electrode or region at which a subject's r2 is strongest, over all sessions together."""

    row: str
    band: int
    curve: Curve  # positive where the sign is the subject's usual one


@dataclass(frozen=True, eq=False)
class Separation:
    """One subject's r2 between the two ends of an axis."""

    axis: int
    positive: str
    negative: str
    maps: dict[Place, Maps]
    trials: dict[int, int]  # by session

    @property
    def contrast(self) -> str:
        return f"{self.positive} against {self.negative}"

    @property
    def band(self) -> int:
        return self._strongest("scalp", range(len(BANDS_HZ)))[1]

    def feature(self, place: Place) -> Feature | None:
        if not self.maps[place]:
            return None
        row, band, sign = self._strongest(place, [self.band])
        return Feature(row, band, {n: sign * float(r2[row][band]) for n, r2 in self.maps[place].items() if row in r2})

    def _strongest(self, place: Place, bands: Sequence[int]) -> tuple[str, int, float]:
        maps = list(self.maps[place].values())
        rows = list(dict.fromkeys(row for r2 in maps for row in r2))
        totals = {
            (row, band): sum(float(r2[row][band]) for r2 in maps if row in r2)
            for row in list(filter(_SENSORIMOTOR.fullmatch, rows)) or rows
            for band in bands
        }
        row, band = max(totals, key=lambda key: abs(totals[key]))
        return row, band, -1.0 if totals[row, band] < 0 else 1.0


def separations(runs: Sequence[Run]) -> list[Separation]:
    """Of one subject, for each axis whose two ends were cued."""
    sums = {
        session: [part for digest in {run.file: run.digest for run in group}.values() for part in digest.rhythms]
        for session, group in by_step(runs, "session").items()
    }
    targets = [name for name in CLASS_NAMES if any(part.target == name for parts in sums.values() for part in parts)]
    found = []
    for axis in spanned_axes(poles(targets)):
        signs = dict(zip(targets, poles(targets)[:, axis].tolist(), strict=True))
        maps: dict[Place, Maps] = {"scalp": {}, "cortex": {}}
        for place, of_place in maps.items():
            for session, parts in sums.items():
                if r2 := pooled_r2((part for part in parts if part.place == place), signs):
                    of_place[session] = r2
        trials = {
            session: sum(part.trials for part in sums[session] if part.place == "scalp" and signs[part.target])
            for session in maps["scalp"]
        }
        names = pole_names(targets, axis)
        positive, negative = _ENDS[axis] if " or " in "".join(names) else names
        if maps["scalp"]:
            found.append(Separation(axis, positive, negative, maps, trials))
    return found


def by_contrast(runs: Sequence[Run]) -> dict[str, dict[str, Separation]]:
    """Each subject's separation, under the name of what is contrasted."""
    contrasts: dict[str, dict[str, Separation]] = {}
    for subject, own in by_subject(runs).items():
        for separation in separations(own):
            contrasts.setdefault(separation.contrast, {})[subject] = separation
    return contrasts


def commonest_band(group: Sequence[Separation]) -> int:
    return Counter(separation.band for separation in group).most_common(1)[0][0]


def mean_maps(group: Sequence[Separation], place: Place) -> Maps:
    """Each row's mean over the subjects who have it."""
    means: Maps = {}
    for session in sorted({session for separation in group for session in separation.maps[place]}):
        maps = [separation.maps[place][session] for separation in group if session in separation.maps[place]]
        rows = dict.fromkeys(row for r2 in maps for row in r2)
        means[session] = {row: np.mean([r2[row] for r2 in maps if row in r2], axis=0) for row in rows}
    return means
