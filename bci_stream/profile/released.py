"""How earlier releases behaved where a setting did not exist yet."""

from collections.abc import Mapping
from typing import Any, Final

# A recording lists every setting that its release had, so one that is absent takes its value from here.
BEFORE_THE_SETTING: Final[dict[str, dict[str, object]]] = {
    "input": {"cap": "none"},
    "task": {"order": "blocks", "jitter": 0.0, "fixation": False},
    "artifacts": {"enabled": False},
    "control": {"adapt_while_waiting": True},
}


def as_recorded(document: Mapping[str, Any]) -> dict[str, Any]:
    """A recording's profile, completed so that no newer default applies to its replay."""
    completed = dict(document)
    for section, values in BEFORE_THE_SETTING.items():
        completed[section] = {**values, **document.get(section, {})}
    return completed
