"""A file through the whole chain."""

import logging
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from bci_stream.errors import listing
from bci_stream.files.base import EegFile
from bci_stream.files.recording.reader import Recording
from bci_stream.filters.design import FilterDesign
from bci_stream.messages import Event, Input, Output
from bci_stream.nodes.chain import Chain, Steering
from bci_stream.nodes.channels import Design
from bci_stream.nodes.control import ControlNode
from bci_stream.offline.cleaning import check_usable, resolve_profile
from bci_stream.offline.coach import BETWEEN_TRIALS, Coach, InlineTutor
from bci_stream.offline.inputs import by_frames, gap_events, interleave
from bci_stream.offline.recorded import control_for, plan_replay
from bci_stream.offline.trials import Trial
from bci_stream.profile.settings import Profile
from bci_stream.profile.task import TaskSettings
from bci_stream.protocol import Phase

logger = logging.getLogger(__name__)

_AT_CUES: tuple[Phase, ...] = ("cue",)


@dataclass(frozen=True)
class ReplayPlan:
    """`profile` is the one that the chain runs. `applies_in` are the phases in which a learner's update may act."""

    profile: Profile
    design: Design
    inputs: Iterator[Input]
    control: ControlNode | None = None
    applies_in: Collection[Phase] = BETWEEN_TRIALS


def plan_file(
    file: EegFile, profile: Profile, trials: Sequence[Trial] | None = None, learns_anew: bool = False,
    as_plain_eeg: bool = False,
) -> ReplayPlan:  # fmt: skip
    """With `trials`, those take the place of the profile's task."""
    if trials is not None:
        task = TaskSettings(targets=tuple(dict.fromkeys(trial.name for trial in trials)))
        profile = resolve_profile(profile, file).model_copy(update={"task": task})
        # Nothing between one cue and the next depends on the first one's label.
        return ReplayPlan(profile, FilterDesign(profile.filter), _inputs(file, _trial_events(trials)), None, _AT_CUES)
    design: Design
    if isinstance(file, Recording) and not as_plain_eeg:
        profile, design, inputs = plan_replay(file, profile, learns_anew)
        control = None if learns_anew else control_for(file, profile)
    else:
        profile, control = resolve_profile(profile, file), None
        design, inputs = FilterDesign(profile.filter), _inputs(file, _cue_events(file, profile))
    if profile.has_learner and profile.task.kind != "free" and isinstance(design, FilterDesign):
        inputs = by_frames(inputs, profile.features.step_s)
    return ReplayPlan(profile, design, inputs, control)


def replay_outputs(plan: ReplayPlan, checks_usable: bool = True) -> Iterator[Output]:
    profile, design = plan.profile, plan.design
    chain, coach = Chain(profile, design, Steering(profile, plan.control)), None
    if profile.has_learner and isinstance(design, FilterDesign):
        coach = Coach(profile, design, InlineTutor(profile, None), plan.applies_in)
    for message in plan.inputs:
        passage = chain.feed(message)
        yield from passage.outputs
        if coach:
            coach.take(passage)
            if update := coach.due():
                coach.take(chain.feed(update))
        if checks_usable:
            check_usable(chain.acquisition, at_end=False)
    if checks_usable:
        check_usable(chain.acquisition, at_end=True)


def _inputs(file: EegFile, events: Sequence[tuple[int, Event]]) -> Iterator[Input]:
    """The file as one run."""
    yield file.info
    yield Event("start")
    yield from interleave(file.blocks(), sorted([*gap_events(file), *events], key=lambda item: item[0]))
    yield Event("stop")


def _cue_events(file: EegFile, profile: Profile) -> list[tuple[int, Event]]:
    """Markers act only if the profile has cues."""
    cues = [marker for marker in file.markers if marker.label in profile.task.cues]
    if profile.task.cues and not cues:
        logger.warning(
            "No marker of %s is in task.cues, so there will be no trials. Its markers are: %s.",
            file.info.name, listing(sorted({marker.label for marker in file.markers})),
        )  # fmt: skip
    return [(marker.sample, Event("marker", marker.label)) for marker in cues]


def _trial_events(trials: Sequence[Trial]) -> list[tuple[int, Event]]:
    events = [(0, Event("set_target", phase="rest"))]
    for trial in trials:
        events.append((trial.cue, Event("set_target", trial.name, "cue")))
        events.append((trial.start, Event("set_target", trial.name, "feedback")))
        events.append((trial.stop, Event("set_target", phase="rest", outcome="shown")))
    return events
