"""A study's plan: what happens in each session."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from string import Template
from typing import Any, Final, Literal, Self, get_args

from pydantic import Field, PositiveInt, ValidationError, field_validator, model_validator

from bci_stream.errors import BciStreamError, suggest
from bci_stream.profile.section import Section
from bci_stream.profile.task import TaskKind
from bci_stream.profile.toml import read_toml
from bci_stream.profile.typed import validate_typed
from bci_stream.protocol import StepKind

FORMAT_VERSION: Final = 1
_DEFAULT_S: Final = {"check": 5.0, "rest": 60.0, "break": 30.0}
_ONLY_IN_RUNS: Final = ("task", "trials", "targets", "frozen")
_MOVEMENTS: Final = {"left": "the left hand", "right": "the right hand", "up": "both hands", "down": "both feet"}


def _dotted(table: object) -> object:
    """TOML reads `task.trials = 20` as nested tables, and an override names one setting."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, object] = {}
    for key, value in table.items():
        inner = _dotted(value)
        flat |= {f"{key}.{name}": item for name, item in inner.items()} if isinstance(inner, dict) else {key: value}
    return flat


class Step(Section):
    name: str = Field(default="", max_length=80)
    kind: StepKind = "run"
    sessions: Literal["all", "first", "later"] | tuple[PositiveInt, ...] = "all"
    task: TaskKind | None = None
    trials: int | None = None
    targets: tuple[str, ...] | None = None
    frozen: bool = False
    duration_s: float | None = Field(default=None, ge=1, le=86_400)
    instructions: str | None = None
    settings: dict[str, Any] = Field(default_factory=dict)

    _flatten = field_validator("settings", mode="before")(_dotted)

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        if self.kind == "run" and self.task is None:
            raise ValueError('a step needs a task, such as task = "up-down", or another kind, such as kind = "break"')
        for key in _ONLY_IN_RUNS:
            if self.kind != "run" and key in self.model_fields_set:
                raise ValueError(f"{key} belongs to a run, and this step's kind is {self.kind}. Remove one of them")
        for key in self.settings:
            if not key.startswith("task."):
                raise ValueError(f"a step's settings may only change the task. Move {key} to the plan's [settings]")
        return self

    @property
    def length_s(self) -> float | None:
        return self.duration_s or _DEFAULT_S.get(self.kind)

    @property
    def has_feedback(self) -> bool:
        return self.task not in (None, "screening")

    def applies_to(self, session: int, is_first: bool) -> bool:
        if isinstance(self.sessions, tuple):
            return session in self.sessions
        return self.sessions in ("all", "first" if is_first else "later")


class Plan(Section):
    version: Literal[1] = FORMAT_VERSION
    profile: str | None = None
    settings: dict[str, Any] = Field(default_factory=dict)
    step: tuple[Step, ...] = Field(min_length=1, max_length=200)

    _flatten = field_validator("settings", mode="before")(_dotted)

    @property
    def digest(self) -> str:
        """Of what it says, so that a new comment or line ending is no change."""
        text = json.dumps(self.model_dump(mode="json", exclude_defaults=True), sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:12]

    def steps_of(self, session: int, is_first: bool) -> list[Step]:
        """Each with a name of its own, by which a resumed session finds it again."""
        steps: list[Step] = []
        for step in self.step:
            if step.applies_to(session, is_first):
                name = stem = step.name.strip() or (step.task or step.kind).capitalize()
                taken, number = {earlier.name for earlier in steps}, 1
                while name in taken:
                    name = f"{stem} ({(number := number + 1)})"
                steps.append(step.model_copy(update={"name": name}))
        return steps


def default_plan_text(task: str) -> str:
    """Its screening has the movements that the task needs."""
    if task in ("screening", "free"):
        raise BciStreamError(
            f"The default plan leads to feedback trials, and the task {task} has none. Choose another with --task, "
            "and edit the plan afterwards."
        )
    targets = {"up-down": ["up", "down"], "left-right": ["left", "right"]}.get(task, list(_MOVEMENTS))
    return Template(Path(__file__).with_name("default-plan.toml").read_text(encoding="utf-8")).substitute(
        task=task,
        trials={"center-out": 24, "pursuit": 3}.get(task, 20),
        targets=json.dumps(targets),
        screening_trials=10 * len(targets),
        movements="\\n".join(f"{name.capitalize()}: {_MOVEMENTS[name]}" for name in targets),
    )


def read_plan(path: Path) -> Plan:
    return validate_plan(read_toml(path), str(path))


def validate_plan(document: Mapping[str, Any], origin: str) -> Plan:
    version = document.get("version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise BciStreamError(
            f"{origin} is a plan of format {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade bci-stream."
        )
    try:
        return validate_typed(Plan, document)
    except ValidationError as error:
        # A list whose items are all wrong is also reported as too short.
        items = [item for item in error.errors() if item["type"] != "too_short"] or error.errors()
        lines = list(dict.fromkeys(map(_explain, items)))
        heading = f"{origin} has {'a mistake' if len(lines) == 1 else 'mistakes'}:"
        raise BciStreamError("\n  ".join([heading, *lines[:10]])) from error


def _explain(item: Mapping[str, Any]) -> str:
    location = list(item["loc"])
    in_step = len(location) > 1 and isinstance(location[1], int)
    place = f"step {location[1] + 1}" if in_step else ""
    key = str(next(iter(location[2:] if in_step else location), ""))
    found = f"found {item['input']!r:.60}"
    if item["type"] == "extra_forbidden":
        advice = f"no such key. {suggest(key, (Step if in_step else Plan).model_fields)}"
    elif item["type"] == "value_error":
        advice = item["msg"].removeprefix("Value error, ")
    elif key == "step" and not in_step:
        advice = "expected at least one step, each under a line [[step]]"
    elif key == "sessions":
        advice = 'expected "all", "first", "later", or a list of numbers from 1, such as [1, 8]'
    elif key in ("kind", "task"):
        advice = f"{found}. {suggest(str(item['input']), get_args(StepKind if key == 'kind' else TaskKind))}"
    else:
        advice = f"{found}, {item['msg'].replace('Input should be', 'expected').replace('valid tuple', 'list in [ ]')}"
    return f"{', '.join(filter(None, (place, key)))}: {advice}"
