"""The options of the `map` commands, and the selection that they describe."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bci_stream.cli import options, terminal

if TYPE_CHECKING:
    from bci_stream.files.base import EegFile
    from bci_stream.mapping.eeg import Eeg
    from bci_stream.mapping.selection import Contrast, Selection
    from bci_stream.profile.settings import Profile


def text_option(name: str, metavar: str, help: str) -> object:
    return typer.Option(name, metavar=metavar, help=help)


Events = Annotated[str | None, text_option("--events", "A,B", "Analyse epochs at these events, not the whole file.")]
Window = Annotated[
    str | None, text_option("--window", "START,END", "Seconds from each event. By default its duration, or else 0,1.")
]
Baseline = Annotated[str | None, text_option("--baseline", "A,B", "Subtract the epochs at these events.")]
BaselineWindow = Annotated[
    str | None,
    text_option("--baseline-window", "START,END", "The baseline's seconds from its events, or else from --events."),
]
BaselineFile = Annotated[Path | None, text_option("--baseline-file", "FILE", "Subtract the whole of a resting file.")]
Band = Annotated[str | None, text_option("--band", "LOW,HIGH", "Keep this band, in Hz, such as 8,13.")]
Evoked = Annotated[bool, typer.Option("--evoked", help="Average the epochs first, for event-related potentials.")]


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


@dataclass(frozen=True)
class Request:
    """What every `map` command is given, as typed."""

    file: Path
    events: str | None
    window: str | None
    baseline: str | None
    baseline_window: str | None
    baseline_file: Path | None
    profile: str | None
    overrides: list[str] | None
    reading: tuple[float | None, str | None, str | None, str | None, str | None]  # as `options.open_from` takes them

    def contrast(self) -> "Contrast":
        from bci_stream.mapping.selection import MAX_WINDOW_S, Contrast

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
        )

    def check(self, *outputs: Path | None) -> "Profile":
        """Refuse a wrong call before any work is done, and return the profile."""
        self.contrast()
        profile = self._settings()
        options.check_outputs_of(profile, outputs, [self.file, self.baseline_file, self.profile, self.reading[2]])
        return profile

    def _settings(self) -> "Profile":
        """Without a profile, one of our recordings is read as it was live: its labels, unit, channels and head."""
        from bci_stream.calibration.carry_over import recorded_base
        from bci_stream.files.recording.reader import Recording, is_recording
        from bci_stream.profile.toml import override

        if self.profile is None and self.file.is_file() and is_recording(self.file):
            return override(recorded_base([Recording(self.file)]), options.overrides_from(self.overrides))
        return options.profile_from(self.profile, self.overrides)

    def signals(self, read: Callable[["EegFile"], "Eeg"]) -> list["Eeg"]:
        """The file's, and then the resting file's if there is one."""
        return [read(options.open_from(path, *self.reading)) for path in (self.file, self.baseline_file) if path]

    @contextmanager
    def selection(
        self, signals: list["Eeg"], band: tuple[float, float] | None, piece_s: float
    ) -> Iterator["Selection"]:
        """A progress bar follows the reading of the file for as long as the context lasts."""
        from bci_stream.mapping.eeg import filtered, reporting
        from bci_stream.mapping.selection import Selection

        eeg, *rest = [filtered(eeg, band) for eeg in signals] if band else signals
        with terminal.progress(f"Mapping {eeg.name}") as progress:
            yield Selection(reporting(eeg, progress), self.contrast(), piece_s, *rest)
