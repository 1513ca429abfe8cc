"""The options that the `map` commands share, each declared once."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bci_stream.cli import options

if TYPE_CHECKING:
    from bci_stream.mapping.selection import Contrast


def text_option(name: str, metavar: str, help: str) -> object:
    return typer.Option(name, metavar=metavar, help=help)


Runs = Annotated[
    list[Path],
    typer.Argument(metavar="FILES...", help="One person's runs, or a folder with a sub-ID folder for each person."),
]


class Change(StrEnum):
    any = "any"
    fall = "fall"
    rise = "rise"


@dataclass(frozen=True)
class Request:
    """What every `map` command is given, as typed."""

    report: options.Report = None
    as_json: options.Json = False
    events: Annotated[str | None, text_option("--events", "A,B", "Analyse epochs at these events, not all.")] = None
    window: Annotated[
        str | None,
        text_option("--window", "START,END", "Seconds from each event. By default its duration, or else 0,1."),
    ] = None
    baseline: Annotated[str | None, text_option("--baseline", "A,B", "Compare with the epochs at these events.")] = None
    baseline_window: Annotated[
        str | None,
        text_option("--baseline-window", "START,END", "The baseline's seconds from its events, or else from --events."),
    ] = None
    baseline_file: Annotated[
        Path | None, text_option("--baseline-file", "FILE", "Compare with the whole of a resting file.")
    ] = None
    profile: options.ProfileName = None
    overrides: options.Overrides = None
    rate: options.Rate = None
    unit: options.Unit = None
    labels: options.Labels = None
    stream: options.FileStream = None
    encoding: options.Encoding = None

    @property
    def has_baseline(self) -> bool:
        return bool(self.baseline or self.baseline_window or self.baseline_file)

    def contrast(self, band: str | None = None) -> "Contrast":
        from bci_stream.mapping.cuts import MAX_WINDOW_S
        from bci_stream.mapping.selection import Contrast

        if self.window and not self.events:
            raise typer.BadParameter("it counts from events. Add --events.", param_hint="--window")
        if self.baseline_window and not (self.events or self.baseline):
            raise typer.BadParameter(
                "it counts from events. Add --events or --baseline.", param_hint="--baseline-window"
            )
        if self.baseline_file and (self.baseline or self.baseline_window):
            raise typer.BadParameter("give either it or a baseline in the same file.", param_hint="--baseline-file")
        return Contrast(
            names_from(self.events, "--events"),
            pair_from(self.window, "--window", widest=MAX_WINDOW_S),
            names_from(self.baseline, "--baseline"),
            pair_from(self.baseline_window, "--baseline-window", widest=MAX_WINDOW_S),
            pair_from(band, "--band", least=0),
        )


@dataclass(frozen=True)
class SourceOptions:
    """What `map sources` and `map regions` share."""

    band: Annotated[str | None, text_option("--band", "LOW,HIGH", "Keep this band, in Hz, such as 8,13.")] = None
    change: Annotated[Change, typer.Option(help="Which changes from the baseline are looked for.")] = Change.any
    permutations: Annotated[int, typer.Option(min=100, max=100_000, metavar="N", help="Of the cluster test.")] = 1000
    evoked: Annotated[
        bool, typer.Option("--evoked", help="Average the epochs first, for event-related potentials.")
    ] = False
    stc: Annotated[Path | None, text_option("--stc", "NAME", "Save the maps for MNE, as NAME-lh.stc and others.")] = (
        None
    )


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """A parameter that is a dataclass appears on the command line as its fields."""
    parameters = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: each.annotation for name, each in parameters.items() if is_dataclass(each.annotation)
    }
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}

    def run(**given: Any) -> None:
        gathered = {name: groups[name](**{field: given.pop(field) for field in members[name]}) for name in groups}
        command(**given, **gathered)

    flat = [each for name, each in parameters.items() if name not in groups]
    flat += [field for fields in members.values() for field in fields.values()]
    run.__name__, run.__doc__ = command.__name__, command.__doc__
    run.__annotations__ = {each.name: each.annotation for each in flat}
    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    return run


def names_from(text: str | None, option: str) -> tuple[str, ...]:
    names = tuple(filter(None, (name.strip() for name in (text or "").split(","))))
    if text is not None and not names:
        raise typer.BadParameter("found no name, expected names with commas between them.", param_hint=option)
    return names


def pair_from(
    text: str | None, option: str, least: float = -3600, widest: float = math.inf
) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        low, high = map(float, text.split(","))
    except ValueError:
        low = high = math.nan
    if not (least <= low < high < 1e6):
        message = f"found {text!r}, expected two rising numbers from {least:g} up with a comma between, such as 1,3.5."
        raise typer.BadParameter(message, param_hint=option)
    if high - low > widest:
        raise typer.BadParameter(f"found a length of {high - low:g}, and the limit is {widest:g}.", param_hint=option)
    return low, high
