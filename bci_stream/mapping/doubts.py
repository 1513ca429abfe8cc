"""Reasons to doubt that it is the brain that differs between a map's conditions, as `calibrate` looks for them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Final

import numpy as np
from scipy.stats import mannwhitneyu

from bci_stream.artifacts.confounds import MUSCLE_HZ, find_confounds
from bci_stream.electrodes.standard import scalp_positions
from bci_stream.errors import listing
from bci_stream.mapping.selection import Epoch, Selection

_FEWEST_TRIALS: Final = 4
_SHORTEST_S: Final = 0.25
_LONGEST_S: Final = 5.0
_MOST_NUMBERS: Final = 2**23  # held of each condition
_EYES_BELOW_HZ: Final = 7.0
_LEAST_MARKED_GAP: Final = 0.1  # between the conditions' shares of marked time
_SIGNIFICANCE: Final = 0.05


@dataclass(frozen=True)
class Doubts:
    """`warnings` are by cause: muscle, eyes or artifacts."""

    warnings: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def find_doubts(selection: Selection) -> Doubts:
    """Marked epochs count here too: what is strong enough to be marked has weaker edges that are not."""
    held: dict[bool, list[Epoch]] = {False: [], True: []}
    for epoch in selection.trials(as_recorded=True):
        samples = epoch.samples[: round(_LONGEST_S * selection.rate_hz)].copy()
        if len(held[epoch.is_baseline]) * samples.size < _MOST_NUMBERS:
            held[epoch.is_baseline].append(Epoch(samples, 0, epoch.is_baseline, epoch.run, epoch.onset, epoch.marked))
    if min(map(len, held.values())) < _FEWEST_TRIALS or selection.shortest_trial < _SHORTEST_S * selection.rate_hz:
        return Doubts(notes=["Muscle and the eyes could not be checked: the epochs are too few or too short."])
    epochs, doubts = held[False] + held[True], Doubts()
    confounds = find_confounds(
        [epoch.samples for epoch in epochs],
        np.array([not epoch.is_baseline for epoch in epochs]),
        np.array([epoch.run for epoch in epochs]),
        selection.labels,
        scalp_positions(selection.labels),
        selection.rate_hz,
    )
    if confounds.is_muscle:
        doubts.warnings["muscle"] = confounds.muscle_warning
    elif confounds.muscle is None:
        doubts.notes.append(f"Muscle could not be checked: the EEG has nothing above {MUSCLE_HZ[0]:g} Hz.")
    band_hz = selection.contrast.band_hz
    if confounds.is_eyes or (confounds.eyes_differ and (band_hz is None or band_hz[0] < _EYES_BELOW_HZ)):
        doubts.warnings["eyes"] = confounds.eyes_warning
    elif confounds.eyes_differ:
        doubts.notes.append("Gaze or blinking also differs, mostly below this band. Doubt a change at the forehead.")
    elif confounds.eyes is None:
        doubts.notes.append("Gaze and blinking could not be checked: no electrode is on the forehead.")
    active, resting = (np.array([epoch.marked for epoch in held[is_baseline]]) for is_baseline in (False, True))
    if (
        abs(active.mean() - resting.mean()) >= _LEAST_MARKED_GAP
        and mannwhitneyu(active, resting).pvalue <= _SIGNIFICANCE
    ):
        doubts.warnings["artifacts"] = (
            f"Artifacts fall mostly on one condition: they spoil {active.mean():.0%} of the time in the epochs, and "
            f"{resting.mean():.0%} in the baseline. What is left of them can pass for an effect."
        )
    return doubts


def of_several(people: Mapping[str, Doubts]) -> Doubts:
    """Each doubt once, with whom it concerns. A warning's figures are those of the first."""

    def among(them: list[str]) -> str:
        return f"In {len(them)} of {len(people)} people ({listing(them, 6)})"

    merged = Doubts()
    for cause in dict.fromkeys(cause for doubts in people.values() for cause in doubts.warnings):
        them = [person for person, doubts in people.items() if cause in doubts.warnings]
        example = f", as in {them[0]}" if them[1:] else ""
        merged.warnings[cause] = f"{among(them)}{example}: {people[them[0]].warnings[cause]}"
    for note in dict.fromkeys(note for doubts in people.values() for note in doubts.notes):
        merged.notes.append(f"{among([person for person in people if note in people[person].notes])}: {note}")
    return merged
