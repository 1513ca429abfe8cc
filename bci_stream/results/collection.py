"""The runs of a report, each with its subject and session, and what was wrong with any file."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Final, TypeVar

from pydantic import TypeAdapter

from bci_stream.errors import BciStreamError, listing
from bci_stream.files.study_folder import SessionRecord
from bci_stream.profile.task import DIRECTIONS, REST
from bci_stream.results.cache import Shelf, content_key, stamp_of
from bci_stream.results.digest import Digest, digest_of
from bci_stream.results.sessions import read_record
from bci_stream.results.sources import Sources, natural_order, session_of, subject_of
from bci_stream.results.trials import Trial
from bci_stream.results.workers import Workers

Key = TypeVar("Key", bound=Hashable)

UNNAMED: Final = "unnamed"  # the subject of loose recordings
_ONE_AXIS: Final[dict[tuple[int, ...], str]] = {(0,): " (horizontal)", (1,): " (vertical)"}
_MANY_FILES, _MANY_BYTES = 6, 200e6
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
    records: dict[tuple[str, int], SessionRecord]  # by subject and session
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
    contents, unreadable = _contents(sources.paths, workers)
    known = {content: digest for content in set(contents.values()) if (digest := _DIGESTS.get(content))}
    wanted = {content: path for path, content in contents.items() if content not in known}
    paths = list(wanted.values())
    is_much = len(paths) >= _MANY_FILES or sum(path.stat().st_size for path in paths) >= _MANY_BYTES
    read = dict(zip(wanted, workers.map("Reading recordings", _read, paths, spread=is_much), strict=True))
    files: dict[Path, Run] = {}
    problems = [Problem(names[path], why, left_out=True) for path, why in (sources.left_out | unreadable).items()]
    for path, content in contents.items():
        result = known.get(content) or read[content]
        if isinstance(result, str):
            problems.append(Problem(names[path], result, left_out=True))
            continue
        files[path] = Run(UNNAMED, 0, 0, names[path], content, result, result.trials)
        if result.problems:
            problems.append(Problem(names[path], " ".join(result.problems), left_out=False))
    if not files:
        raise BciStreamError("No recording can be reported. " + " ".join(map(str, problems[:3])))
    runs = [
        replace(files[run.path], subject=subject_of(run), session=run.session, number=run.run)
        for run in sources.runs
        if run.path in files
    ]
    runs += _as_sessions([files[path] for path in sources.loose if path in files])
    records, cautions = _records(sources.sessions)
    problems = sorted(problems + cautions, key=lambda problem: natural_order(problem.file))
    return Collection(runs, records, problems, reused=sum(content in known for content in contents.values()))


def _contents(paths: list[Path], workers: Workers) -> tuple[dict[Path, str], dict[Path, str]]:
    """Each file's SHA-256, and why the others have none."""
    found = dict(zip(paths, workers.map("Checking files", _identify, paths), strict=True))
    errors = {path: _unreadable(error) for path, error in found.items() if isinstance(error, OSError)}
    return {path: content for path, content in found.items() if isinstance(content, str)}, errors


def _as_sessions(loose: list[Run]) -> Iterator[Run]:
    """Outside a study a recording is a whole session, and may hold several runs."""
    in_order = sorted(loose, key=lambda file: (_start_s(file.digest), natural_order(file.file)))
    for session, file in enumerate(in_order, start=1):
        for number in sorted({trial.run for trial in file.trials}) or [1]:
            trials = [trial for trial in file.trials if trial.run == number]
            yield replace(file, session=session, number=number, trials=trials)


def _start_s(digest: Digest) -> float:
    try:
        return datetime.fromisoformat(digest.started).timestamp()
    except ValueError:
        return 0.0


def _records(folders: list[Path]) -> tuple[dict[tuple[str, int], SessionRecord], list[Problem]]:
    nearest = {
        place: folder for folder in sorted(folders, key=lambda f: -len(f.parts)) if (place := session_of(folder))
    }
    records, problems = {}, []
    for (subject, session), folder in sorted(nearest.items()):
        record, caution = read_record(folder)
        if record:
            records[subject, session] = record
        if caution:
            problems.append(Problem(f"sub-{subject}/{folder.absolute().name}", caution, left_out=False))
    return records, problems


def _short_names(paths: list[Path]) -> dict[Path, str]:
    """A page is passed on, so it gives a file's folders only where its name alone would be ambiguous."""
    names = [path.name for path in paths]
    return {path: path.name if names.count(path.name) == 1 else str(path) for path in paths}


def _identify(path: Path) -> str | OSError:
    try:
        return content_key(path)
    except OSError as error:
        return error


def _unreadable(error: OSError) -> str:
    return f"It cannot be read: {error.strerror}."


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
        return _unreadable(error)
    except (ValueError, LookupError, TypeError, ArithmeticError) as error:  # damage can leave well-formed nonsense
        return f"It is damaged beyond reading ({type(error).__name__}). Try another copy of it."
    return digest
