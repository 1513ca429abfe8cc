"""The section that names the user's own classes. Reading it imports nothing."""

import json
from typing import Literal

from pydantic import Field, JsonValue, field_validator

from bci_stream.profile.section import Section

Place = Literal["filter", "features", "control"]


class StepChoice(Section):
    use: str | None = None
    """Your own class, as `module:Class`. It runs only with `--allow module`."""
    settings: dict[str, JsonValue] = Field(default_factory=dict)
    """The arguments of its constructor."""

    @field_validator("use")
    @classmethod
    def _names_a_class(cls, use: str | None) -> str | None:
        if use is not None:
            module, _, name = use.partition(":")
            if module.endswith(".py") or not all(part.isidentifier() for part in (*module.split("."), name)):
                raise ValueError(f'found {use!r:.60}, expected module:Class, such as "mine:Step" for Step in mine.py')
        return use

    @field_validator("settings")
    @classmethod
    def _can_be_recorded(cls, settings: dict[str, JsonValue]) -> dict[str, JsonValue]:
        try:
            json.dumps(settings, allow_nan=False)
        except ValueError:
            raise ValueError("found nan or inf, expected finite numbers") from None
        return settings


class StepSettings(Section):
    filter: StepChoice = StepChoice()
    features: StepChoice = StepChoice()
    control: StepChoice = StepChoice()

    @property
    def named(self) -> dict[Place, StepChoice]:
        choices: dict[Place, StepChoice] = {"filter": self.filter, "features": self.features, "control": self.control}
        return {place: choice for place, choice in choices.items() if choice.use}
