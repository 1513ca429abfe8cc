"""Choosing a source's EEG channels by name."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Final, Protocol

import numpy as np

from bci_stream.electrodes import caps
from bci_stream.electrodes.labels import canonical_label, without_common_reference
from bci_stream.electrodes.position_file import read_labels
from bci_stream.errors import BciStreamError, listing, suggest
from bci_stream.limits import MAX_EEG_CHANNELS
from bci_stream.messages import SourceInfo, SpatialFilter
from bci_stream.profile.input import InputSettings
from bci_stream.protocol import Pair

logger = logging.getLogger(__name__)

_NOT_EEG: Final = re.compile(r"eog|emg|ecg|ekg|stim|trig|marker|event|counter|acc|gyro|resp|gsr|imped|meg", re.I)
_LEAST_NUMBERED: Final = 32  # fewer channels called 1, 2, 3 are an amplifier's inputs, not a cap
_ROWS: Final = {
    prefix: rank
    for rank, row in enumerate(["N", "Fp", "AF", "F", "FT FC", "T C A", "TP CP M", "P", "PO", "O", "I"])
    for prefix in row.split()
}


class Design(Protocol):
    """Where spatial filters come from: a head model, a matrix file, or a recording that is being replayed."""

    @property
    def required(self) -> tuple[str, ...]: ...

    def channel_name(self, label: str) -> str | None: ...

    def build(self, labels: Sequence[str]) -> SpatialFilter: ...

    def positions(self, labels: Sequence[str]) -> Sequence[Pair | None]: ...


@dataclass(frozen=True)
class ChannelSelection:
    indices: tuple[int, ...]
    labels: tuple[str, ...]
    left_out: dict[int, str]
    absent: tuple[str, ...]  # asked for by the profile, and not in the source


def source_labels(info: SourceInfo, settings: InputSettings) -> tuple[str, ...]:
    if settings.labels is None:
        return info.labels
    labels = read_labels(settings.labels) if isinstance(settings.labels, Path) else settings.labels
    if len(labels) != len(info.labels):
        raise BciStreamError(
            f"input.labels has {len(labels)} labels, and {info.name} has {len(info.labels)} channels. "
            "Give one label for every channel, in the source's order."
        )
    return labels


def name_of(label: str, design: Design) -> str:
    return design.channel_name(label) or canonical_label(label) or label.strip()


def channel_names(info: SourceInfo, settings: InputSettings, design: Design) -> tuple[str | None, ...]:
    """The electrode that each channel is read as."""
    placed = _placed_labels(info, settings, design)
    return tuple(design.channel_name(label) or canonical_label(label) for label in placed)


def select_channels(info: SourceInfo, settings: InputSettings, design: Design) -> ChannelSelection:
    """The channels to use, in an order that depends on their names alone."""
    labels = source_labels(info, settings)
    placed = _placed_labels(info, settings, design)
    excluded = {name_of(label, design) for label in _as_placed(settings.exclude, labels, placed)}
    asked = _as_placed(settings.channels, labels, placed) if _are_numbers(settings.channels) else settings.channels
    wanted = design.required or tuple(name_of(label, design) for label in asked)
    numbered_banks = {"A3", "A4", "B1"} <= set(placed) and not design.channel_name("A3")
    places: dict[str, int] = {}
    left_out: dict[int, str] = {}
    for index, (label, kind) in enumerate(zip(placed, info.types, strict=True)):
        name = name_of(label, design)
        if name in excluded:
            left_out[index] = "listed in input.exclude"
        elif wanted and name not in wanted:
            left_out[index] = "not in the matrix" if design.required else "not in input.channels"
        elif not wanted and _NOT_EEG.search(kind):
            left_out[index] = f"its type is {kind}"
        elif not wanted and not design.channel_name(label):
            left_out[index] = "not a known electrode" if name else "it has no label"
        elif not wanted and numbered_banks and re.fullmatch(r"[A-H]\d+", label):  # BioSemi's C3 is not the 10-20 C3
            left_out[index] = "a connector's number, not a position"
        elif name in places:
            raise BciStreamError(
                f"{info.name} has two channels for {name}: number {places[name] + 1} ({labels[places[name]]!r}) and "
                f"number {index + 1} ({labels[index]!r}). Correct the labels at the source or with input.labels, "
                "or leave both out with input.exclude."
            )
        else:
            places[name] = index
    absent = tuple(name for name in wanted if name not in places and (design.required or name not in excluded))
    if not places:
        fitting = caps.fitting_caps(placed) if len(placed) >= _LEAST_NUMBERED else []
        raise BciStreamError(
            f"No channel of {info.name} can be used. Found the labels: {listing(filter(None, labels))}; expected "
            f"{listing(wanted) if wanted else 'electrode names such as C3'}. Give the channel list in the source's "
            "order (--set input.labels=Fp1,Fp2,... or input.labels=FILE), or a positions file that has these labels "
            f"(--set filter.electrodes=FILE). {caps.cap_advice(fitting)}No order is ever assumed."
        )
    if absent and design.required:
        raise BciStreamError(
            f"The profile's matrix needs {listing(absent)}, which {info.name} lacks or input.exclude lists. A fixed "
            "matrix cannot be rebuilt: restore the channel, or calibrate or build the matrix again without it."
        )
    if len(places) > MAX_EEG_CHANNELS:
        raise BciStreamError(
            f"{info.name} has {len(places)} EEG channels, and the limit is {MAX_EEG_CHANNELS}. "
            "Choose some with input.channels."
        )
    names = tuple(sorted(places, key=_front_to_back))
    return ChannelSelection(tuple(places[name] for name in names), names, left_out, absent)


def stray_exclusions(info: SourceInfo, settings: InputSettings, design: Design) -> list[str]:
    """A warning for each name in input.exclude that matches no channel, since the bad electrode then stays in."""
    labels, placed = source_labels(info, settings), _placed_labels(info, settings, design)
    names = [name_of(label, design) for label in placed]
    return [
        f"input.exclude lists {typed!r}, which is no channel of {info.name}. {suggest(typed, names)}"
        for typed, label in zip(settings.exclude, _as_placed(settings.exclude, labels, placed), strict=True)
        if name_of(label, design) not in names
    ]


def _placed_labels(info: SourceInfo, settings: InputSettings, design: Design) -> list[str]:
    """The labels, rewritten where only all of them together show where an electrode is."""
    labels = source_labels(info, settings)
    if settings.cap == "none":
        return list(labels)
    asked = design.required or settings.channels
    labels = tuple(
        label if label.strip() in asked or design.channel_name(label) else stripped
        for label, stripped in zip(labels, without_common_reference(labels), strict=True)
    )
    eeg = [label for label, kind in zip(labels, info.types, strict=True) if not _NOT_EEG.search(kind)]
    cap: str | None = settings.cap
    if cap == "auto":
        cap = _evident_cap(eeg, asked, design, info.name)
    if cap is None:
        return list(labels)
    # What the cap lacks must not pass for a position either.
    placed = [
        caps.electrode_of(label, cap, not _are_numbers(asked)) or f"{label} (not on the cap)"
        if label in eeg and caps.number_of(label)
        else label
        for label in labels
    ]
    if not _are_numbers(asked):
        for place in filter(None, map(canonical_label, asked)):
            if (
                "@" not in place
                and place not in map(canonical_label, placed)
                and (name := caps.stand_in(place, placed))
            ):
                _say_once(f"In {info.name}, {place} is taken to mean that position, where the electrode is {name}.")
                placed[placed.index(name)] = place
    return placed


def _evident_cap(labels: Sequence[str], asked: Sequence[str], design: Design, source: str) -> str | None:
    """None if the labels are no numbers, or the profile itself says what they mean."""
    if not caps.are_numbered(labels) or any(map(design.channel_name, filter(caps.is_only_a_number, labels))):
        return None
    try:
        cap = caps.identify_cap(labels, source)
    except BciStreamError:
        if _are_numbers(asked):  # for a filter that needs no positions
            return None
        raise
    _say_once(
        f"The labels of {source} are numbers, and are placed as on {caps.TITLES[cap]}. If the cap is another, set "
        "input.cap or filter.electrodes."
    )
    return cap


def _are_numbers(asked: Sequence[str]) -> bool:
    """In a list with D19, C3 is a connector too."""
    return any(caps.number_of(label) and not canonical_label(label) for label in asked)


def _as_placed(typed: Sequence[str], labels: Sequence[str], placed: Sequence[str]) -> list[str]:
    """People name a channel by the label that they see."""
    renamed = {
        caps.number_of(label) or label.strip(): new for label, new in zip(labels, placed, strict=True) if new != label
    }
    renamed = {name.partition("@")[0]: name for name in placed if "@" in name and name not in labels} | renamed
    return [renamed.get(caps.number_of(label) or label.strip(), label) for label in typed]


@cache
def _say_once(text: str) -> None:
    """A source's channels are chosen again for each pass over it."""
    logger.warning("%s", text)


def _front_to_back(name: str) -> tuple[int, str, int, str]:
    """This is the order of summation, so a change to it would spoil the exact replay of older recordings."""
    match = re.fullmatch(r"([A-Za-z]*?)(z|\d{1,6})", name, re.ASCII)
    if match is None:
        return len(_ROWS), name, 0, name
    number = 0 if match[2] == "z" else int(match[2])
    if match[1] in _ROWS:
        return _ROWS[match[1]], "", -number if number % 2 else number, name
    return len(_ROWS), match[1], number, name


def build_without(design: Design, columns: tuple[str, ...], dropped: Sequence[str]) -> SpatialFilter:
    """Dropped channels keep their columns, with weights of zero."""
    kept = [index for index, name in enumerate(columns) if name not in dropped]
    built = design.build([columns[index] for index in kept])
    matrix = np.zeros((len(built.rows), len(columns)))
    matrix[:, kept] = built.matrix
    return SpatialFilter(matrix, built.rows, columns, built.centres_m)
