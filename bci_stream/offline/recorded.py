"""Replaying our own recordings: exactly as they ran, or under other settings."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace

from bci_stream.errors import BciStreamError
from bci_stream.files.recording.layout import COMMAND_COLUMNS, command_row
from bci_stream.files.recording.reader import Recording
from bci_stream.filters.design import FilterDesign
from bci_stream.messages import Command, DecoderUpdate, Event, Input, Output, Scripted
from bci_stream.nodes.channels import Design
from bci_stream.nodes.control import ControlNode
from bci_stream.offline.cleaning import resolve_profile
from bci_stream.offline.detours import DetouredControl, DetouredSteppedControl
from bci_stream.offline.inputs import interleave
from bci_stream.profile.settings import Profile
from bci_stream.profile.toml import override

logger = logging.getLogger(__name__)

_STEERING = ("artifacts", "features", "control", "learner", "steps", "task")
_DECODING = ("features", "control", "learner", "steps")
_CUE = "recorded cue: "


def plan_replay(
    recording: Recording, profile: Profile, learns_anew: bool = False
) -> tuple[Profile, Design, Iterator[Input]]:
    """The resolved profile, the source of filters, and the inputs: every sample and event, in its recorded place."""
    recorded, script = recording.profile, recording.script
    if profile.input.labels is None and recorded.input.labels is not None:  # these describe the source, not a method
        profile = override(profile, {"input.labels": recorded.input.labels})
    if profile.input.cap == "auto" and recorded.input.cap not in ("auto", "none"):
        profile = override(profile, {"input.cap": recorded.input.cap})
    if profile.input.unit is None and recorded.input.unit is not None:
        profile = override(profile, {"input.unit": recorded.input.unit})
    profile = resolve_profile(profile, recording)
    same_filter = (profile.filter, profile.eeg_input) == (recorded.filter, recorded.eeg_input)
    same_decoder = same_filter and all(getattr(profile, s) == getattr(recorded, s) for s in _DECODING)
    if learns_anew or (not same_decoder and (recording.decoder_updates or (profile.has_learner and recording.cues))):
        # What was learnt then fits other settings. The learner, if there is one, goes through the trials again.
        script, same_filter = [item for item in script if not isinstance(item[1], DecoderUpdate)], False
    design: Design = recording.design if same_filter else FilterDesign(profile.filter)
    if not same_filter or any(getattr(profile, s) != getattr(recorded, s) for s in _STEERING):
        profile, script = _under_recorded_cues(recording, profile, script)
    return profile, design, interleave((block for _, block in recording.stored_blocks()), script)


def control_for(recording: Recording, profile: Profile) -> ControlNode | None:
    """If a process was lost, a node that repeats what came of it. `profile` is the one that `plan_replay` gave."""
    sections = ("input", "filter", *_STEERING)
    if recording.detours and all(getattr(profile, name) == getattr(recording.profile, name) for name in sections):
        return (DetouredSteppedControl if profile.steps.control.use else DetouredControl)(profile, recording.detours)
    return None


def _under_recorded_cues(
    recording: Recording, profile: Profile, script: list[tuple[int, Scripted]]
) -> tuple[Profile, list[tuple[int, Scripted]]]:
    """The subject followed the targets on the screen, so other settings must be judged by those and not new ones."""
    shown = {target for _, target in recording.cues}
    task = profile.task
    if task.kind == "free" or task.cues or not shown:
        return profile, script
    if not shown <= set(task.target_names):
        logger.warning("The subject saw other targets than the task %s has, so its score means nothing.", task.kind)
        return profile, script
    cues = [(sample, Event("marker", _CUE + target)) for sample, target in recording.cues]
    script = sorted([*script, *cues], key=lambda item: item[0])
    # The seed also draws the path of a target that wanders.
    values = {"task.cues": {_CUE + name: name for name in task.target_names}, "task.seed": recording.profile.task.seed}
    return override(profile, values), script


def in_file_time(output: Command, rate_hz: float) -> Command:
    return replace(output, time=max(0, output.sample - 1) / rate_hz)


class Verifier:
    """Compares a replay's outputs with those that were published, and raises at the first difference."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._commands = recording.commands(also_damaged=True)
        self._changes = recording.phase_changes(also_damaged=True)
        self.commands = 0

    def check(self, outputs: Sequence[Output]) -> None:
        for output in outputs:
            if isinstance(output, Command):
                row = next(self._commands, None)
                published = dict(zip(COMMAND_COLUMNS, row, strict=True)) if row else None
                replayed = dict(zip(COMMAND_COLUMNS, map(float, command_row(output)), strict=True))
                what = f"command {output.seq}"
                self.commands += row is not None
            else:
                change = next(self._changes, None)
                published, replayed, what = asdict(change) if change else None, asdict(output), "a trial event"
            place = f"{what}, at sample {output.sample} ({output.sample / self._recording.info.rate_hz:.2f} s)"
            if published is None:
                if self._recording.finished:
                    raise BciStreamError(f"The replay differs at {place}: the recording has no such message.")
                continue  # the outputs are written last, so a crash may have cut them short
            for key, value in replayed.items():
                if published[key] != value:
                    raise BciStreamError(
                        f"The replay differs first at {place}: {key} was {published[key]!r} live, and is {value!r} now."
                    )

    def finish(self) -> None:
        if self._recording.damage:
            raise BciStreamError(f"{self._recording.path} is damaged, so it cannot be verified. Try another copy.")
        if (row := next(self._commands, None)) is not None:
            raise BciStreamError(f"The replay differs first at command {row[0]:.0f}: it was published, and is missing.")
        if (change := next(self._changes, None)) is not None:
            raise BciStreamError(f"The replay lacks the trial event that was published at sample {change.sample}.")
        if not self.commands:
            raise BciStreamError(f"{self._recording.path} holds no commands, so there is nothing to verify.")
