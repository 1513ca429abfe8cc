"""The people whom a map is made from, most often one, with their runs brought to common electrodes and one rate."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from bci_stream.errors import BciStreamError, listing
from bci_stream.mapping.cuts import Cause
from bci_stream.mapping.doubts import Doubts, find_doubts, of_several
from bci_stream.mapping.eeg import Eeg, check_band, picking
from bci_stream.mapping.selection import (
    CAUSES,
    RESULT_VERSION,
    Contrast,
    MostlyArtifactsError,
    Selection,
    left_out_text,
)

logger = logging.getLogger(__name__)

Result = TypeVar("Result")


class Group:
    """`people` holds a selection for each. Of several, one who cannot be mapped is left out, and that is noted."""

    def __init__(
        self,
        runs: Mapping[str, Sequence[Eeg]],
        contrast: Contrast,
        piece_s: float,
        fewest: int,
        rest: Eeg | None = None,
        one_cap: bool = False,
        name: str = "",
        notes: Sequence[str] = (),
    ) -> None:
        """A person's runs keep the electrodes that they share, at least `fewest`. With `one_cap`, everyone's do."""
        every_run = [run for own in runs.values() for run in own]
        self.name = name or listing([run.name for run in every_run], 3)
        self.is_several = len(runs) > 1
        self._notes, self.doubts = list(notes), Doubts()
        contrast = contrast.with_windows(every_run, self.name)
        kept = self._with_events(every_run, contrast)
        runs = {person: [run for run in own if run in kept] for person, own in runs.items()}
        signals = [run for own in runs.values() for run in own] + ([rest] if rest else [])
        rate_hz = self._common_rate(signals, contrast)
        shared = self._shared_electrodes(signals, fewest) if one_cap else None

        def select(person: str) -> Selection:
            if not (own := runs[person]):
                raise BciStreamError("No usable run has the events." if contrast.events else "No run is usable.")
            labels = shared or self._shared_electrodes([*own, rest] if rest else own, fewest)
            picked, resting = [picking(run, labels) for run in own], picking(rest, labels) if rest else None
            return Selection(picked, contrast, piece_s, resting, rate_hz, person if self.is_several else self.name)

        self.people = dict(self._for_each(list(runs), select))

    def each(self, analyse: Callable[[str, Selection], Result], is_contrast: bool) -> Iterator[Result]:
        """One person after another, so that a group needs no more memory than one of them. `doubts` are then known."""
        doubts: dict[str, Doubts] = {}

        def work(person: str) -> Result:
            selection, excuse = self.people[person], {}
            try:
                result = analyse(person, selection)
            except MostlyArtifactsError as error:
                selection.keeps_artifacts, excuse = True, {"artifacts": str(error)}
                result = analyse(person, selection)
            doubts[person] = find_doubts(selection) if is_contrast else Doubts()
            doubts[person].warnings.update(excuse)
            return result

        yield from (result for _, result in self._for_each(list(self.people), work))
        self.people = {person: self.people[person] for person in doubts}
        self.doubts = of_several(doubts) if self.is_several else next(iter(doubts.values()))

    def _for_each(self, people: Sequence[str], work: Callable[[str], Result]) -> Iterator[tuple[str, Result]]:
        failures = []
        for person in people:
            try:
                result = work(person)
            except BciStreamError as error:
                if not self.is_several:
                    raise
                failures.append(f"Left out {person}. {error}")
                self._warn(failures[-1])
            else:
                yield person, result
        if self.is_several and len(people) - len(failures) < 2:
            raise BciStreamError(f"Fewer than two people of {self.name} can be mapped. {failures[0]}")

    def _warn(self, note: str) -> None:
        logger.warning("%s", note)
        self._notes.append(note)

    def _with_events(self, runs: Sequence[Eeg], contrast: Contrast) -> list[Eeg]:
        """A session also has runs of rest and of other tasks, which must not cost the others their electrodes."""
        wanted = {*contrast.events, *contrast.baseline}
        kept = [run for run in runs if not contrast.events or any(marker.label in wanted for marker in run.markers)]
        if others := [run.name for run in runs if run not in kept]:
            self._notes.append(f"Left out for want of the events: {listing(others, 3)}.")
        return kept

    def _common_rate(self, signals: Sequence[Eeg], contrast: Contrast) -> float:
        lowest_hz = min(eeg.rate_hz for eeg in signals)
        if contrast.band_hz:
            check_band(contrast.band_hz, lowest_hz)
        if faster := [f"{eeg.name} ({eeg.rate_hz:g} Hz)" for eeg in signals if eeg.rate_hz != lowest_hz]:
            self._warn(f"Resampled to the lowest rate, {lowest_hz:g} Hz: {listing(faster, 3)}.")
        return lowest_hz

    def _shared_electrodes(self, signals: Sequence[Eeg], fewest: int) -> tuple[str, ...]:
        shared = shared_labels(signals, fewest)
        if lacking := _lacking(signals):
            self._warn(f"Kept the {len(shared)} electrodes that the runs share: {lacking}.")
        return shared

    @property
    def first(self) -> Selection:
        """Its contrast, windows and rate are everyone's."""
        return next(iter(self.people.values()))

    @property
    def _runs(self) -> list[Eeg]:
        return [run for selection in self.people.values() for run in selection.runs]

    def _counts(self) -> tuple[int, int]:
        return sum(s.used for s in self.people.values()), sum(s.baseline_used for s in self.people.values())

    def _left_out(self) -> Counter[Cause]:
        return sum((selection.left_out for selection in self.people.values()), Counter())

    def describe(self) -> str:
        """A sentence on what was analysed."""
        runs, text = self._runs, self.first.describe_epochs(*self._counts())
        if not self.first.contrast.events:
            whole = "The whole file" if len(runs) == 1 else "The whole of each run"
            text = f"{whole}, {sum(run.sample_count / run.rate_hz for run in runs):.1f} s{text and ', '}{text}"
        if len(runs) > 1:
            text += f", in {len(runs)} runs of {f'{len(self.people)} people' if self.is_several else 'one person'}"
        sizes = sorted({len(selection.labels) for selection in self.people.values()})
        return f"{text}; {sizes[0] if len(sizes) == 1 else f'{sizes[0]} to {sizes[-1]}'} electrodes."

    def notes(self) -> list[str]:
        """What was done to every run is said once, and anything else with the run's name."""
        runs, left_out = self._runs, self._left_out()
        names = {note: [run.name for run in runs if note in run.notes] for run in runs for note in run.notes}
        of_runs = [note if len(them) == len(runs) else f"{listing(them, 3)}: {note}" for note, them in names.items()]
        counted = [left_out_text(left_out, "epochs" if self.first.contrast.events else "pieces")] if left_out else []
        return [*of_runs, *self._notes, *counted, *self.doubts.notes]

    def document(self, kind: str) -> dict[str, Any]:
        """The fields with which every JSON result starts."""
        people = [
            {
                "subject": person.removeprefix("sub-") or None,
                "files": [run.name for run in selection.runs],
                "electrodes": len(selection.labels),
                "epochs": selection.used,
                "baseline_epochs": selection.baseline_used,
                "left_out": {cause: selection.left_out[cause] for cause in CAUSES},
            }
            for person, selection in self.people.items()
        ]
        return {
            "kind": kind,
            "version": RESULT_VERSION,
            "file": self.name,
            "electrodes": list(dict.fromkeys(label for s in self.people.values() for label in s.labels)),
            **self.first.document(*self._counts()),
            "left_out": {cause: self._left_out()[cause] for cause in CAUSES},
            "people": people,
            "warnings": self.doubts.warnings,
            "notes": self.notes(),
        }


def shared_labels(signals: Sequence[Eeg], fewest: int) -> tuple[str, ...]:
    shared = tuple(label for label in signals[0].labels if all(label in eeg.labels for eeg in signals))
    if len(shared) < fewest:
        raise BciStreamError(
            f"The runs share {len(shared)} usable electrodes ({listing(shared)}), and this map needs at least "
            f"{fewest}: {_lacking(signals)}. Map runs with different caps apart."
        )
    return shared


def _lacking(signals: Sequence[Eeg]) -> str:
    every = dict.fromkeys(label for eeg in signals for label in eeg.labels)
    lacks = [(eeg.name, [label for label in every if label not in eeg.labels]) for eeg in signals]
    causes = [f"{name} lacks {' '.join(labels)}" for name, labels in lacks if labels]
    return listing(causes, 4) if causes else ""
