"""BCI2000's cursor task as the nearest of ours."""

from collections.abc import Callable
from typing import Any, Final

from bci_stream.files.bci2000.parameters import Parameters
from bci_stream.profile.task import DIRECTIONS

_NAMES: Final = {direction: name for name, direction in DIRECTIONS.items()}
_CENTRE: Final = 50  # of a workspace that is 100 wide
_OFF_CENTRE: Final = 10
_PHASES: Final = {"rest_s": "ITIDuration", "cue_s": "PreFeedbackDuration", "result_s": "PostFeedbackDuration"}


def read_task(
    parameters: Parameters, seconds: Callable[[str], float], notes: list[str]
) -> tuple[dict[str, Any], dict[int, str]]:
    """The task's settings, and the target that each TargetCode stands for. Both are empty if no task fits."""
    rows = parameters.matrix("Targets").cells
    if not rows or len(rows[0]) != 6:
        parameters.used.discard("Targets")
        return {}, {}
    count = int(parameters.number("NumberTargets", parameters.text("NumberTargets", str(len(rows)))))
    sides = [tuple(_side(parameters.number("Targets", cell)) for cell in row[:2]) for row in rows[: max(count, 0)]]
    kind = "center-out"
    if len(sides) == 2 and sides[0][0] == sides[1][0] != 0 and sides[0][1] == -sides[1][1]:
        kind, sides = "up-down", [(0, y) for _, y in sides]
    elif len(sides) == 2 and sides[0][1] == sides[1][1] != 0 and sides[0][0] == -sides[1][0]:
        kind, sides = "left-right", [(x, 0) for x, _ in sides]
    if not sides or (0, 0) in sides or len(set(sides)) < len(sides):
        notes.append("Targets: they do not lie in distinct directions from the centre, so the profile has no trials.")
        return {}, {}
    targets = {code: _NAMES[x, y] for code, (x, y) in enumerate(sides, 1)}
    task: dict[str, Any] = {"kind": kind, "targets": tuple(targets.values())}
    task |= {key: seconds(name) for key, name in _PHASES.items() if parameters.text(name)}
    crossing_s = seconds("FeedbackDuration") if parameters.text("FeedbackDuration") else 0
    if crossing_s > 0:
        task["speed_per_s"] = 1 / crossing_s
        has_limit = kind == "center-out" and parameters.text("MaxFeedbackDuration")
        task["feedback_s"] = (has_limit and seconds("MaxFeedbackDuration")) or crossing_s
    if width := parameters.text("CursorWidth"):
        task["cursor_radius"] = parameters.number("CursorWidth", width) / (2 * _CENTRE)
    if trials := int(parameters.number("NumberOfTrials", parameters.text("NumberOfTrials", "0"))):
        task["trials"] = trials
    codes = ", ".join(f"{code} = {name}" for code, name in targets.items())
    notes.append(f"Targets: their directions are kept in the {kind} task ({codes}), but not their sizes and places.")
    return task, targets


def _side(position: float) -> int:
    return (position >= _CENTRE + _OFF_CENTRE) - (position <= _CENTRE - _OFF_CENTRE)
