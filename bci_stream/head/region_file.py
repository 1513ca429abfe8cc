"""Regions chosen from data, as a JSON file of positions that suits any head."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Final

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, StringConstraints, ValidationError

from bci_stream.errors import BciStreamError
from bci_stream.head.geometry import nearest
from bci_stream.head.model import HeadModel
from bci_stream.limits import MAX_EEG_CHANNELS
from bci_stream.messages import Floats, Indices
from bci_stream.storage.archive import check_version
from bci_stream.storage.saving import write_whole
from bci_stream.storage.text import read_text

FORMAT_VERSION: Final = 1
_FORMAT: Final = "bci-stream regions"
_MEMBER_REACH_M: Final = 0.008  # a member further than this from the cortex has no dipole
_CENTRE_REACH_M: Final = 0.04
_REMEDY: Final = "Make it with `bci-stream map regions`."


@dataclass(frozen=True, eq=False)
class Region:
    """The dipoles within `radius_m` of the centre, or those at `members_m`, shaped (members, 3). MRI coordinates."""

    name: str
    centre_m: Floats
    radius_m: float | None = None
    members_m: Floats | None = None


_Metres = Annotated[float, Field(ge=-0.5, le=0.5)]  # also catches millimetres


class _Stored(BaseModel):
    model_config = ConfigDict(extra="forbid")

    name: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200)]
    centre_m: tuple[_Metres, _Metres, _Metres]
    radius_m: float | None = Field(None, ge=0, le=0.5)
    members_m: list[tuple[_Metres, _Metres, _Metres]] | None = Field(None, min_length=1, max_length=100_000)


class _File(BaseModel):
    regions: list[_Stored] = Field(min_length=1, max_length=MAX_EEG_CHANNELS)


def save_regions(regions: Sequence[Region], path: Path) -> None:
    lines = []
    for region in regions:
        stored: dict[str, object] = {"name": region.name, "centre_m": np.round(region.centre_m, 6).tolist()}
        if region.members_m is None:
            stored["radius_m"] = region.radius_m
        else:
            stored["members_m"] = np.round(region.members_m, 6).tolist()
        lines.append(json.dumps(stored, allow_nan=False))
    body = ",\n  ".join(lines)
    write_whole(path, f'{{"format": "{_FORMAT}", "version": {FORMAT_VERSION}, "regions": [\n  {body}\n]}}\n'.encode())


def load_regions(path: Path) -> tuple[Region, ...]:
    try:
        document = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise BciStreamError(f"{path} is not a regions file: it is not JSON ({error}). {_REMEDY}") from error
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise BciStreamError(f'{path} is not a regions file: it lacks "format": "{_FORMAT}". {_REMEDY}')
    check_version(path, document.get("version"), FORMAT_VERSION)
    try:
        stored = _File.model_validate(document).regions
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise BciStreamError(f"{path}, {place}: {first['msg']}. Positions and radii are in metres.") from error
    names = [region.name for region in stored]
    for region in stored:
        if names.count(region.name) > 1:
            raise BciStreamError(f"{path} has two regions named {region.name!r}. Rename one.")
        if (region.radius_m is None) == (region.members_m is None):
            raise BciStreamError(f"{path}: the region {region.name!r} needs either radius_m or members_m. Give one.")
    return tuple(
        Region(r.name, np.array(r.centre_m), r.radius_m, None if r.members_m is None else np.array(r.members_m))
        for r in stored
    )


def region_members(regions: Sequence[Region], head: HeadModel) -> dict[str, Indices]:
    """The sources of each region on this head. One that holds no cortex gets the dipole nearest to its centre."""
    found = {}
    for region in regions:
        from_centre_m = np.linalg.norm(head.sources_m - region.centre_m, axis=1)
        if region.members_m is None:
            members = np.flatnonzero(from_centre_m <= (region.radius_m or 0))
        else:
            closest = nearest(region.members_m, head.sources_m)
            gaps_m = np.linalg.norm(head.sources_m[closest] - region.members_m, axis=1)
            members = np.unique(closest[gaps_m <= _MEMBER_REACH_M])
        if not len(members) and from_centre_m.min() > _CENTRE_REACH_M:
            raise BciStreamError(
                f"The region {region.name!r} lies {from_centre_m.min() * 1000:.0f} mm from the cortex of the head "
                f"{head.name}; expected under {_CENTRE_REACH_M * 1000:.0f} mm. Remove it, or choose the regions again "
                "on this head."
            )
        found[region.name] = members if len(members) else np.array([from_centre_m.argmin()])
    return found
