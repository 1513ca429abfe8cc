"""The profile of each step: the laboratory's settings, the step's task, and the decoder that has been learnt."""

import hashlib
import logging
from collections.abc import Mapping, Sequence
from contextlib import chdir
from pathlib import Path
from typing import Final

from bci_stream.errors import BciStreamError
from bci_stream.profile.settings import Profile
from bci_stream.profile.switching import unsteered_axis, with_task
from bci_stream.profile.toml import load_profile, override, shipped_profiles
from bci_stream.steps.loading import check_steps
from bci_stream.study.plan import Plan, Step

logger = logging.getLogger(__name__)

_SCREENED_A_TARGET: Final = 5
_LEARNT_SECTIONS: Final = ("filter", "features", "control")
_LEARNT_CONTROL: Final = ("control.x", "control.y", "control.log")


class Profiles:
    """`base` and `overrides` come from the command line, and rank above the plan."""

    def __init__(self, study: Path, plan: Plan, base: str | None, overrides: Mapping[str, object]) -> None:
        self._plan, self._overrides = plan, overrides
        self._folder = study if study.is_dir() else Path()
        self._base = load_profile(base) if base else None
        if plan.profile and not base:
            with chdir(self._folder):
                self._base = load_profile(plan.profile)
        self._planned: dict[str, Profile] = {}
        try:
            self.general = override(self._with_plan_settings(self._base_for("free")), overrides)
        except BciStreamError as error:
            raise BciStreamError(f"In the plan's [settings] or on the command line: {error}") from error
        check_steps(self.general.steps)
        for number, step in enumerate(plan.step, start=1):
            try:
                self._planned[self._key(step)] = self._plan_step(step)
            except BciStreamError as error:
                raise BciStreamError(f"In step {number} of the plan: {error}") from error

    def of(self, step: Step | None, learnt: Sequence[Path] = ()) -> Profile:
        """With the first of the `learnt` profiles that can steer the step's task, if any can."""
        planned = self._planned[self._key(step)] if step else self.general
        for path in learnt:
            profile = self._with_decoder(planned, path)
            if unsteered_axis(profile) is None:
                return profile
        return planned

    def of_run(self, step: Step, learnt: Sequence[Path], run_name: str) -> Profile:
        """A seed that the plan gives is the study's, and each run's own follows from it and the run's name."""
        profile = self.of(step, learnt)
        if axis := unsteered_axis(profile):
            raise BciStreamError(
                f"The task {step.task} needs the {axis} axis, and the profile has no features for it. Screen those "
                "directions and calibrate, or change the plan."
            )
        if learnt and profile is self.of(step):
            logger.warning("Nothing learnt so far can steer %s, so it starts from the plan's profile.", step.task)
        if step.frozen:
            profile = override(profile, {"learner.frozen": True})
        if not step.has_feedback:
            profile = override(profile, {"learner.enabled": False})
        if profile.task.seed is None or "task.seed" in step.settings:
            return profile
        digest = hashlib.sha256(f"{profile.task.seed} {run_name}".encode()).digest()
        return override(profile, {"task.seed": int.from_bytes(digest[:4]) // 2})

    @staticmethod
    def _key(step: Step) -> str:
        return step.model_dump_json(exclude={"name"})

    def _base_for(self, task: str) -> Profile:
        return with_task(self._base, task) if self._base else load_profile(shipped_profiles()[task])

    def _with_plan_settings(self, profile: Profile) -> Profile:
        with chdir(self._folder):  # files are named from the plan's folder
            return override(profile, self._plan.settings)

    def _plan_step(self, step: Step) -> Profile:
        own = {"task.trials": step.trials, "task.targets": step.targets, "task.instructions": step.instructions}
        own = {key: value for key, value in own.items() if value is not None}
        profile = self._with_plan_settings(self._base_for(step.task or "free"))
        planned = override(profile, {**own, **step.settings})
        profile = override(planned, {**self._overrides, "task.kind": step.task or "free"})
        if step.task == "screening":  # a sitting that is cut short with --trials must still be able to calibrate
            fewest = min(planned.task.trials, _SCREENED_A_TARGET * len(profile.task.target_names))
            profile = override(profile, {"task.trials": max(profile.task.trials, fewest)})
        if step.kind == "run" and step.duration_s is None and (step.task == "free" or profile.task.cues):
            raise BciStreamError("its trials come from outside, so it has no last one. Give it a duration_s.")
        if step.kind == "calibrate" and profile.steps.named:
            raise BciStreamError("it calibrates, which cannot fit the profile's own [steps]. Leave out one of the two.")
        check_steps(profile.steps)
        return profile

    def _with_decoder(self, profile: Profile, learnt: Path) -> Profile:
        try:
            decoder = load_profile(learnt)
        except BciStreamError as error:
            raise BciStreamError(f"{error}\nTo go back to the profile before it, remove {learnt}.") from error
        profile = profile.model_copy(update={name: getattr(decoder, name) for name in _LEARNT_SECTIONS})
        inherited = {
            "learner.enabled": profile.learner.enabled or decoder.learner.enabled,
            "input.drop_dead_after_s": profile.input.drop_dead_after_s or decoder.input.drop_dead_after_s,
        }
        chosen = {
            key: value
            for key, value in {**self._plan.settings, **self._overrides}.items()
            if key in inherited or (key.startswith("control.") and not key.startswith(_LEARNT_CONTROL))
        }
        return override(profile, inherited | chosen)
