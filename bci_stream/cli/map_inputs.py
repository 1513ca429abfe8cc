"""From the files and options of a `map` command to the people and runs that it analyses."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import typer

from bci_stream.calibration.carry_over import recorded_base
from bci_stream.cli import options, terminal
from bci_stream.cli.map_options import Request
from bci_stream.errors import BciStreamError, listing
from bci_stream.files.base import EegFile
from bci_stream.files.recording.reader import Recording
from bci_stream.filters.design import FilterDesign
from bci_stream.mapping.eeg import Eeg, reporting
from bci_stream.mapping.group import Group
from bci_stream.mapping.people import runs_by_person
from bci_stream.mapping.selection import Contrast
from bci_stream.profile.filter import FilterSettings
from bci_stream.profile.settings import Profile
from bci_stream.profile.toml import override

logger = logging.getLogger(__name__)

Read = TypeVar("Read")
Reader = Callable[[EegFile, Profile, str], Eeg]  # the last is the person


class Inputs:
    """Opening them refuses a wrong call before any work is done."""

    def __init__(self, paths: Sequence[Path], request: Request, *outputs: Path | None) -> None:
        self._paths, self._request, self._notes = paths, request, list[str]()
        self._name = listing([path.absolute().name for path in paths], 3)
        self._given = options.profile_from(request.profile, request.overrides)
        people = runs_by_person(paths)
        if request.baseline_file and len(people) > 1:
            raise typer.BadParameter("one person's rest is no baseline for a group.", param_hint="--baseline-file")
        inputs = [path for own in people.values() for path in own]
        named = [*inputs, request.baseline_file, request.profile, request.labels]
        options.check_outputs_of(self._given, [*outputs, request.report], named)
        self._files = {
            person: [file for path in own for file in self._unless_broken(path, self._open, path)]
            for person, own in people.items()
        }
        for settings in (self.settings(file) for own in self._files.values() for file in own):
            options.check_outputs_of(settings, [*outputs, request.report], ())  # a recording names files of its own

    def _open(self, path: Path) -> EegFile:
        request = self._request
        return options.open_from(path, request.rate, request.unit, request.labels, request.stream, request.encoding)

    def _unless_broken(self, path: Path, read: Callable[..., Read], *arguments: object) -> list[Read]:
        """One broken run of a folder does not stop the map, but a file that was asked for by name does."""
        try:
            return [read(*arguments)]
        except BciStreamError as error:
            if path in self._paths or not any(given.is_dir() for given in self._paths):
                raise
            self._warn(f"Left out {path.name}. {error}")
            return []

    def _warn(self, note: str) -> None:
        logger.warning("%s", note)
        self._notes.append(note)

    def settings(self, file: EegFile) -> Profile:
        """Without a profile, one of our recordings is read as it was live: its labels, unit, channels and head."""
        if self._request.profile is None and isinstance(file, Recording):
            return override(recorded_base([file]), options.overrides_from(self._request.overrides))
        return self._given

    @property
    def last_settings(self) -> Profile:
        return self.settings([file for own in self._files.values() for file in own][-1])

    @cached_property
    def designs(self) -> dict[str, FilterDesign]:
        """Each person's head and electrode positions are those of their last run. A group needs one head."""
        wanted = {"kind": "g_roi", "matrix": None, "regions": None}
        last = {person: self.settings(own[-1]).filter for person, own in self._files.items() if own}
        if len({settings.head for settings in last.values()}) > 1:
            self._warn("The people were recorded with different heads, so all are mapped on the template.")
            wanted["head"] = "template"
        shared: dict[FilterSettings, FilterDesign] = {}
        filters = {person: settings.model_copy(update=wanted) for person, settings in last.items()}
        return {person: shared.setdefault(each, FilterDesign(each)) for person, each in filters.items()}

    def read(self, reader: Reader) -> tuple[dict[str, list[Eeg]], Eeg | None]:
        """Each person's runs, and the resting file if there is one."""
        runs: dict[str, list[Eeg]] = {person: [] for person in self._files}
        names = [file.path.name for own in self._files.values() for file in own]
        for person, own in self._files.items():
            for file in own:
                for run in self._unless_broken(file.path, reader, file, self.settings(file), person):
                    folder = person if len(runs) > 1 else file.path.absolute().parent.name
                    runs[person].append(replace(run, name=f"{folder}/{run.name}") if names.count(run.name) > 1 else run)
        if not any(runs.values()):
            raise BciStreamError(f"No run of {self._name} can be mapped. {self._notes[0]}")
        resting = self._request.baseline_file
        return runs, reader(self._open(resting), self.last_settings, next(iter(runs))) if resting else None

    @contextmanager
    def group(
        self,
        runs: dict[str, list[Eeg]],
        rest: Eeg | None,
        contrast: Contrast,
        piece_s: float,
        fewest: int,
        passes: int = 1,
        one_cap: bool = False,
    ) -> Iterator[Group]:
        """A progress bar follows the `passes` over the runs for as long as the context lasts."""
        total, done = passes * sum(run.sample_count for own in runs.values() for run in own), 0

        def advance(samples: int) -> None:
            nonlocal done
            done += samples
            progress(done / max(1, total))

        followed = {person: [reporting(run, advance) for run in own] for person, own in runs.items()}
        group = Group(followed, contrast, piece_s, fewest, rest, one_cap, self._name, self._notes)
        with terminal.progress(f"Mapping {self._name}") as progress:
            yield group
