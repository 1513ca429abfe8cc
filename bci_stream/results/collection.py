"""The runs of a report, each with its subject and session, and what was wrong with any file."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Final, TypeVar

from pydantic import TypeAdapter

from bci_stream.errors import BciStreamError, listing
from bci_stream.profile.task import DIRECTIONS, REST
from bci_stream.results.cache import Shelf, content_key, stamp_of
from bci_stream.results.digest import Digest, digest_of
from bci_stream.results.sources import Sources, natural_order, subject_of
from bci_stream.results.trials import Trial
from bci_stream.results.workers import Workers

Key = TypeVar("Key", bound=Hashable)

UNNAMED: Final = "unnamed"  # the subject of loose recordings
_ONE_AXIS: Final[dict[tuple[int, ...], str]] = {(0,): " (horizontal)", (1,): " (vertical)"}
_PARALLEL_FROM: Final = 6  # recordings
_DIGESTS: Final = Shelf("recording", TypeAdapter(Digest))


@dataclass(frozen=True)
class Run:
    subject: str
    session: int
    number: int
    file: str
    content: str  # the file's SHA-256
    digest: Digest
    trials: list[Trial]

    @property
    def condition(self) -> str:
        """Only runs of one task with the same targets are ever pooled."""
        task, targets = self.digest.profile.task, self.digest.targets
        if task.kind == "pursuit":
            return task.kind + _ONE_AXIS.get(task.pursuit_axes, "")
        if set(targets) == set(task.kind.split("-")) or not targets:
            return task.kind
        names = ["8 directions", *(set(targets) - set(DIRECTIONS))] if set(DIRECTIONS) <= set(targets) else targets
        return f"{task.kind} ({listing(sorted(names, key=lambda name: (name == REST, name)))})"

    @property
    def is_steered(self) -> bool:
        return bool(self.trials) and self.digest.geometry["show_cursor"]


@dataclass(frozen=True)
class Problem:
    file: str
    text: str
    left_out: bool

    def __str__(self) -> str:
        return f"{self.file}{' is left out.' if self.left_out else ':'} {self.text}"


@dataclass(frozen=True)
class Collection:
    runs: list[Run]
    problems: list[Problem]
    reused: int  # recordings that an earlier report had read

    @property
    def copies(self) -> str | None:
        """A warning, since a file that was copied into the wrong place doubles its trials."""
        same = (
            list(dict.fromkeys(run.file for run in runs)) for runs in grouped(self.runs, lambda r: r.content).values()
        )
        pairs = [f"{copy} (of {first})" for first, *others in same for copy in others]
        return (
            f"Some files are exact copies, and their trials count again: {listing(pairs, most=3)}." if pairs else None
        )


def grouped(runs: Iterable[Run], key: Callable[[Run], Key]) -> dict[Key, list[Run]]:
    groups = defaultdict(list)
    for run in runs:
        groups[key(run)].append(run)
    return dict(groups)


def collect(sources: Sources, workers: Workers) -> Collection:
    names = _short_names([*sources.paths, *sources.left_out])
    left_out = dict(sources.left_out)
    contents: dict[Path, str] = {}
    for path, found in zip(sources.paths, workers.map("Checking files", _identify, sources.paths), strict=True):
        if isinstance(found, OSError):
            left_out[path] = f"It cannot be read: {found.strerror}."
        else:
            contents[path] = found
    known = {content: digest for content in set(contents.values()) if (digest := _DIGESTS.get(content))}
    reused = sum(content in known for content in contents.values())
    wanted = {content: path for path, content in contents.items() if content not in known}
    read = dict(
        zip(wanted, workers.map("Reading recordings", _read, list(wanted.values()), _PARALLEL_FROM), strict=True)
    )
    digests: dict[Path, Digest] = {}
    for path, content in contents.items():
        result = known.get(content) or read[content]
        if isinstance(result, str):
            left_out[path] = result
        else:
            digests[path] = result
    problems = [Problem(names[path], why, left_out=True) for path, why in left_out.items()]
    if not digests:
        raise BciStreamError("No recording can be reported. " + listing(map(str, problems), most=3))
    problems += [
        Problem(names[path], " ".join(d.problems), left_out=False) for path, d in digests.items() if d.problems
    ]

    def whole(path: Path, subject: str, session: int, number: int) -> Run:
        return Run(subject, session, number, names[path], contents[path], digests[path], digests[path].trials)

    runs = [whole(run.path, subject_of(run), run.session, run.run) for run in sources.runs if run.path in digests]
    loose = [path for path in sources.loose if path in digests]
    loose.sort(key=lambda path: (start_of(digests[path]).timestamp(), natural_order(path.name)))
    for session, path in enumerate(loose, start=1):
        file = whole(path, UNNAMED, session, 1)
        for number in sorted({trial.run for trial in file.trials}) or [1]:
            runs.append(replace(file, number=number, trials=[trial for trial in file.trials if trial.run == number]))
    return Collection(runs, sorted(problems, key=lambda problem: natural_order(problem.file)), reused)


def start_of(digest: Digest) -> datetime:
    try:
        return datetime.fromisoformat(digest.started)
    except ValueError:
        return datetime.fromtimestamp(86400)


def _short_names(paths: list[Path]) -> dict[Path, str]:
    """A page is passed on, so it gives a file's folders only where its name alone would be ambiguous."""
    names = [path.name for path in paths]
    return {path: path.name if names.count(path.name) == 1 else str(path) for path in paths}


def _identify(path: Path) -> str | OSError:
    try:
        return content_key(path)
    except OSError as error:
        return error


def _read(path: Path) -> Digest | str:
    """The digest, or why there is none."""
    try:
        if not path.stat().st_size:
            return "It is empty."
        stamp, content = stamp_of(path), content_key(path)
        digest = digest_of(path)
        if stamp_of(path) == stamp:  # else it is still being recorded
            _DIGESTS.put(content, digest)
    except BciStreamError as error:
        return str(error).replace(str(path), "It")
    except OSError as error:
        return f"It cannot be read: {error.strerror}."
    except (ValueError, LookupError, TypeError, ArithmeticError) as error:  # damage can leave well-formed nonsense
        return f"It is damaged beyond reading ({type(error).__name__}). Try another copy of it."
    return digest
