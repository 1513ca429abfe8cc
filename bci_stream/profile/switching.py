"""Giving a profile another task, or another start."""

from typing import Final

from bci_stream.profile.settings import Profile
from bci_stream.profile.task import DIRECTIONS, TaskSettings
from bci_stream.profile.toml import load_profile, override, shipped_profiles
from bci_stream.protocol import NormalizerStatus

_OF_THE_KIND: Final = {"kind", "targets", "cues"}


def with_task(profile: Profile, kind: str) -> Profile:
    """The shipped task of this kind, with those timings and looks that the profile had changed in its own."""
    own = profile.task
    if own.kind == kind:
        return profile
    usual, task = (load_profile(shipped_profiles()[name]).task for name in (own.kind, kind))
    changed = {name: value for name, value in own if value != getattr(usual, name)}
    settings = task.model_dump() | {name: value for name, value in changed.items() if name not in _OF_THE_KIND}
    if kind == "pursuit" and sum(profile.moves_axes) == 1:
        settings["targets"] = ("left", "right") if profile.control.x.features else ("up", "down")
    # Targets and markers go along where the new task has them all.
    both = {name: changed[name] for name in ("targets", "cues") if name in changed}
    for kept in (both, {name: value for name, value in both.items() if name == "cues"}):
        try:
            return profile.model_copy(update={"task": TaskSettings.model_validate(settings | kept)})
        except ValueError:
            continue
    return profile.model_copy(update={"task": TaskSettings.model_validate(settings)})


def steered_axes(task: TaskSettings) -> set[int]:
    """The axes on which the task needs control: 0 is x, and 1 is y."""
    if task.kind == "pursuit":
        return set(task.pursuit_axes)
    if task.kind in ("free", "screening"):
        return set()
    return {axis for axis in (0, 1) for name in task.target_names if DIRECTIONS.get(name, (0, 0))[axis]}


def unsteered_axis(profile: Profile) -> str | None:
    """An axis that the task needs, and that has no control features."""
    return next(("xy"[axis] for axis in sorted(steered_axes(profile.task)) if not profile.moves_axes[axis]), None)


def starting_from(profile: Profile, normalizer: NormalizerStatus | None) -> Profile:
    """The profile with a normalizer's offsets and gains as its start, if that had warmed up."""
    if normalizer is None or normalizer["mode"] == "warming_up":
        return profile
    values: dict[str, object] = {}
    for axis, offset, gain in zip("xy", normalizer["offset"], normalizer["gain"], strict=True):
        values |= {f"control.{axis}.offset": offset, f"control.{axis}.gain": gain}
    return override(profile, values)
