"""Band maps on the scalp and the best set of electrodes, as one document."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bci_stream.electrodes.labels import canonical_label
from bci_stream.electrodes.standard import scalp_positions
from bci_stream.errors import BciStreamError, listing, suggest
from bci_stream.mapping.bands.activity import active_electrodes, asymmetry, deviations
from bci_stream.mapping.bands.electrode_sets import (
    FEWEST_IN_SET,
    MOST_IN_SET,
    STANDARD_SETS,
    eigenvalue_score,
    relocate,
)
from bci_stream.mapping.bands.power import BANDS_HZ, MEASURES, BandPower
from bci_stream.mapping.group import Group
from bci_stream.messages import Floats
from bci_stream.profile.settings import Profile
from bci_stream.profile.toml import override, save_profile

COLUMNS = ("electrode", "band", "relative_power", "amplitude_uv", "relative_power_sd", "amplitude_sd")


def start_set(names: Sequence[str], labels: Sequence[str]) -> list[int]:
    wanted = list(dict.fromkeys(canonical_label(name) or name for name in names))
    for name in wanted:
        if name not in labels:
            raise BciStreamError(f"The search cannot start at {name!r}, which is not in use. {suggest(name, labels)}")
    if not FEWEST_IN_SET <= len(wanted) <= MOST_IN_SET:
        raise BciStreamError(
            f"The search starts with {FEWEST_IN_SET} to {MOST_IN_SET} different electrodes, and was given "
            f"{listing(wanted)}. Change --start."
        )
    return [labels.index(name) for name in wanted]


def bands_document(group: Group, power: BandPower, threshold_sd: float, start: Sequence[int] = ()) -> dict[str, Any]:
    """The search is local. Without `start` it is run from the standard set that scores highest, and from as many
    electrodes around the strongest one, and the better end is kept.
    """
    labels, covariance = group.first.labels, power.covariance
    positions = np.array(scalp_positions(labels), dtype=np.float64)
    sets = {
        name: [labels.index(label) for label in members if label in labels] for name, members in STANDARD_SETS.items()
    }
    scores = {name: eigenvalue_score(covariance, members) for name, members in sets.items() if len(members) > 1}
    starts = [start]
    if not start:
        large = [name for name in scores if len(sets[name]) >= FEWEST_IN_SET]
        starts = [sets[max(large, key=scores.__getitem__)]] if large else []
        starts.append(_around_strongest(covariance, positions, len(starts[0]) if starts else FEWEST_IN_SET))
    search = max((relocate(covariance, positions, members) for members in starts), key=lambda search: search.score)
    measures = power.measures()
    return group.document("bands") | {
        "threshold_sd": threshold_sd,
        "bands": {
            band: {"band_hz": edges} | {name: _activity(labels, measures[name][row], threshold_sd) for name in MEASURES}
            for row, (band, edges) in enumerate(BANDS_HZ.items())
        },
        "sets": {
            name: {"electrodes": [labels[index] for index in members], "score_uv2": scores.get(name)}
            for name, members in sets.items()
        },
        "search": {
            "start": [labels[index] for index in search.start],
            "start_score_uv2": search.start_score,
            "found": [labels[index] for index in search.found],
            "score_uv2": search.score,
            "moves": [{"from": labels[a], "to": labels[b], "score_uv2": score} for a, b, score in search.moves],
        },
    }


def _around_strongest(covariance: Floats, positions: Floats, count: int) -> list[int]:
    distances = np.linalg.norm(positions - positions[np.abs(covariance.diagonal()).argmax()], axis=1)
    return [int(index) for index in np.argsort(distances, kind="stable")[:count]]


def _activity(labels: Sequence[str], values: Floats, threshold_sd: float) -> dict[str, Any]:
    active = active_electrodes(labels, values, threshold_sd)
    sides = {direction: asymmetry(names) for direction, names in active.items()}
    return {"values": values.tolist(), "active": active, "asymmetry": sides}


def table_rows(document: dict[str, Any]) -> Iterator[list[object]]:
    for band, entry in document["bands"].items():
        values = np.array([entry[measure]["values"] for measure in MEASURES])
        for label, numbers in zip(document["electrodes"], np.vstack([values, deviations(values)]).T, strict=True):
            yield [label, band, *numbers.tolist()]


def save_channel_profile(profile: Profile, document: dict[str, Any], path: Path) -> None:
    """So few electrodes cannot carry G_ROI, so the filter changes, and features that name regions go with it."""
    changes: dict[str, object] = {
        "input.channels": document["search"]["found"],
        "filter.kind": "common_average",
        "filter.matrix": None,
        "filter.regions": None,
        "control.x": {},
        "control.y": {},
    }
    heading = (
        f"The electrodes that `bci-stream map bands` found in {document['file']}.\n"
        "It has no control features yet: pass it to `bci-stream calibrate --profile` to fit them."
    )
    save_profile(override(profile, changes), path, heading)
