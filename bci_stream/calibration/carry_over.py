"""What a calibrated profile takes over from the recordings: how their channels were read, and their task."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Final

from bci_stream.decoding.classes import AXES
from bci_stream.errors import BciStreamError
from bci_stream.files.base import EegFile
from bci_stream.files.recording.reader import Recording
from bci_stream.profile.input import InputSettings
from bci_stream.profile.settings import Profile
from bci_stream.profile.task import TaskKind, TaskSettings
from bci_stream.profile.toml import load_profile, shipped_profiles

_AXES_OF: Final[dict[TaskKind, set[int]]] = {"left-right": {0}, "up-down": {1}, "center-out": {0, 1}, "pursuit": {0, 1}}


def shipped_task(kind: str) -> TaskSettings:
    return load_profile(shipped_profiles()[kind]).task


def recorded_base(files: Sequence[EegFile]) -> Profile:
    """The defaults, with the channels, unit and head of the last recording. Its stream and ports stay behind."""
    recorded = next((file.profile for file in reversed(files) if isinstance(file, Recording)), None)
    if recorded is None:
        return Profile()
    connection = {name: getattr(InputSettings(), name) for name in ("stream", "markers", "wait_s")}
    if recorded.input.cap == "none":  # what a recording from before that setting has
        connection["cap"] = "auto"
    base = Profile(input=recorded.input.model_copy(update=connection), features=recorded.features)
    base = base.model_copy(update={"artifacts": recorded.artifacts.model_copy(update={"enabled": True})})
    files_remain = all(value.exists() for _, value in recorded.filter if isinstance(value, Path))
    return (
        base.model_copy(update={"filter": recorded.filter})
        if recorded.filter.kind == "g_roi" and files_remain
        else base
    )


def next_task(base: TaskSettings, files: Sequence[EegFile], axes: Collection[int]) -> TaskSettings:
    """The base's task if these axes can steer it. Else, if it or a recording had trials, the task that they can."""
    if base.kind in _AXES_OF and (_AXES_OF[base.kind] <= set(axes) or not axes):
        return base
    recorded = [file.profile.task for file in files if isinstance(file, Recording)]
    kind = next((kind for kind, needed in _AXES_OF.items() if needed == set(axes)), None)
    if kind is None or all(task.kind == "free" for task in (base, *recorded)):
        return base
    same = [task for task in recorded if task.kind == kind]
    return same[-1].model_copy(update={"seed": None}) if same else shipped_task(kind)


def check_steerable(task: TaskSettings, axes: Collection[int]) -> None:
    if missing := sorted(_AXES_OF.get(task.kind, set()) - set(axes)):
        raise BciStreamError(
            f"The task {task.kind} needs the {AXES[missing[0]]} axis, and no class is "
            f"{('left or right', 'up or down')[missing[0]]}. Change --classes, or name another task with --task."
        )
