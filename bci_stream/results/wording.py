"""Numbers and sentences as a report writes them."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Final

from bci_stream.decoding.epochs import BANDS_HZ
from bci_stream.errors import counted
from bci_stream.results.collection import Run
from bci_stream.results.digest import Digest
from bci_stream.results.scores import Estimate

ABSENT: Final = "–"


def times(number: int) -> str:
    return {1: "once", 2: "twice"}.get(number, f"{number} times")


def written(value: float | None, form: str) -> str:
    return ABSENT if value is None else form.format(value).replace("-", "−")


def with_interval(estimate: Estimate | None, form: str, named: bool = False) -> str:
    if estimate is None or estimate.interval is None:
        return written(estimate.value if estimate else None, form)
    low, high = (written(end, form) for end in estimate.interval)
    return f"{written(estimate.value, form)} ({'95% interval ' * named}{low} to {high})"


def chance_text(chance: float | None) -> str:
    return ABSENT if chance is None else f"{100 * chance:.3g}%"


def p_text(p: float | None) -> str:
    return ABSENT if p is None else "< 0.001" if p < 0.001 else f"{p:.3f}"


def span(values: Iterable[float]) -> str:
    """One number, or the least and the greatest."""
    ordered = sorted(values)
    return f"{ordered[0]:g}" if ordered[0] == ordered[-1] else f"{ordered[0]:g} to {ordered[-1]:g}"


def band_text(band: int) -> str:
    return "{:g}–{:g} Hz".format(*BANDS_HZ[band])


def joined(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def as_run(runs: Sequence[Run], describe: Callable[[Digest], str]) -> str:
    """One sentence if it is true of every run, or else each version with its number of runs."""
    versions = Counter(describe(run.digest) for run in runs)
    if len(versions) == 1:
        return " ".join(f"{text[0].upper()}{text[1:]}." for text in versions if text)
    return " ".join(f"In {counted(number, 'run')}, {text}." for text, number in versions.most_common() if text)
