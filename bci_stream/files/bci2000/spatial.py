"""The channels and spatial filter that a set of BCI2000 parameters describes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np

from bci_stream.electrodes.labels import canonical_label
from bci_stream.errors import BciStreamError, listing
from bci_stream.files.bci2000.parameters import Matrix, Parameters
from bci_stream.limits import MAX_EEG_CHANNELS, MAX_INPUT_CHANNELS
from bci_stream.messages import SpatialFilter

_NONE, _FULL, _SPARSE, _COMMON_AVERAGE = "0123"
_SCALP_KINDS: Final = {_NONE: "none", _COMMON_AVERAGE: "common_average"}


@dataclass(frozen=True)
class Spatial:
    """`outputs` are in BCI2000's order, which the classifier counts by. Only the kind `matrix` has a filter."""

    kind: str
    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    source_labels: tuple[str, ...] | None  # to be set in the profile, where the amplifier may not supply them
    filter: SpatialFilter | None = None


def find_channel(name: str, channels: Sequence[str]) -> int | None:
    """BCI2000 addresses a channel by its label, in any case, or by its number from 1."""
    for key in (str.lower, lambda label: canonical_label(label) or label):
        keys = [key(channel) for channel in channels]
        if key(name) in keys:
            return keys.index(key(name))
    return int(name) - 1 if _is_number(name) and 1 <= int(name) <= len(channels) else None


def read_spatial(
    parameters: Parameters, labels: Sequence[str] | None, wanted: Sequence[str], notes: list[str]
) -> Spatial:
    """`wanted` are the channels that the classifier names."""
    name = "SpatialFilterKernal" if "SpatialFilterKernal" in parameters else "SpatialFilter"
    kind = parameters.text("SpatialFilterType", _FULL if name in parameters else _NONE)
    if kind not in (_NONE, _FULL, _SPARSE, _COMMON_AVERAGE):
        raise parameters.error("SpatialFilterType", f"found {kind!r}, expected 0, 1, 2 or 3")
    table = parameters.matrix(name) if kind in (_FULL, _SPARSE) else Matrix()
    parameters.used |= {
        name,
        "SpatialFilterCAROutput",
        "SpatialFilterMissingChannels",
        "TransmitCh",
        "SpatialFilteredChannels",
    }
    if kind in (_FULL, _SPARSE) and (not table.cells or (kind == _SPARSE and len(table.cells[0]) != 3)):
        raise parameters.error(name, "it is empty, or does not have the shape that SpatialFilterType calls for")
    if kind == _FULL:
        mentioned = table.column_labels or (str(len(table.cells[0])),)
    else:
        mentioned = tuple(row[0] for row in table.cells) or tuple(wanted)
    transmitted = tuple(entry for entry in parameters.values("TransmitChList") if entry not in ("*", "auto"))
    source, positional = _source_channels(parameters, labels, transmitted or mentioned, notes)
    inputs = tuple(source[_index(parameters, "TransmitChList", entry, source)] for entry in transmitted) or source
    given = source if positional else None

    if kind in _SCALP_KINDS:
        chosen = parameters.values("SpatialFilterCAROutput") if kind == _COMMON_AVERAGE else ()
        if not (labels or transmitted or parameters.values("ChannelNames") or "SourceCh" in parameters):
            if all(map(canonical_label, (*wanted, *chosen))):  # whatever the cap, these can be found in it
                return Spatial(_SCALP_KINDS[kind], chosen or inputs, (), None)
            if kind == _COMMON_AVERAGE:
                raise BciStreamError(f"{parameters.path} averages over channels that it does not list. Give --labels.")
        rows = [_index(parameters, "SpatialFilterCAROutput", entry, inputs) for entry in chosen]
        outputs = tuple(inputs[row] for row in rows) or inputs
        if all(map(canonical_label, inputs)):
            return Spatial(_SCALP_KINDS[kind], outputs, inputs, given)
        _check_size(parameters, outputs, inputs)
        matrix = (np.eye(len(inputs)) - (kind == _COMMON_AVERAGE) / len(inputs))[rows or slice(None)]
        built = SpatialFilter(matrix, outputs, inputs)
    elif kind == _FULL:
        if len(table.cells[0]) != len(inputs):
            raise parameters.error(name, f"it has {len(table.cells[0])} columns for {len(inputs)} channels")
        outputs = tuple(_named(row, "out") for row in table.row_labels or map(str, range(1, len(table.cells) + 1)))
        _check_size(parameters, outputs, inputs)
        built = SpatialFilter(
            np.array([[parameters.number(name, c) for c in row] for row in table.cells]), outputs, inputs
        )
    else:
        built = _sparse(parameters, table, inputs, notes)
    return Spatial("matrix", built.rows, built.columns, given, built)


def _is_number(name: str) -> bool:
    return name.isascii() and name.isdigit() and len(name) < 9


def _named(label: str, prefix: str) -> str:
    return f"{prefix}{label}" if _is_number(label) else label


def _index(parameters: Parameters, name: str, entry: str, channels: Sequence[str]) -> int:
    if (index := find_channel(entry, channels)) is None:
        raise BciStreamError(
            f"{parameters.path}, parameter {name}: found the channel {entry[:40]!r}, expected one of "
            f"{listing(channels)}, or its number. Give the amplifier's labels in order with --labels."
        )
    return index


def _check_size(parameters: Parameters, outputs: Sequence[str], inputs: Sequence[str]) -> None:
    for names in (outputs, inputs):
        if not 0 < len(names) <= MAX_EEG_CHANNELS:
            raise parameters.error("SpatialFilter", f"it has {len(names)} channels, expected 1 to {MAX_EEG_CHANNELS}")
        if len({canonical_label(name) or name.lower() for name in names}) < len(names) or not all(
            map(str.strip, names)
        ):
            raise parameters.error("SpatialFilter", f"its channels need distinct names, and are {listing(names)}")


def _source_channels(
    parameters: Parameters, labels: Sequence[str] | None, mentioned: Sequence[str], notes: list[str]
) -> tuple[tuple[str, ...], bool]:
    """The amplifier's channels, and whether only their order identifies them."""
    stated = parameters.text("SourceCh") or parameters.text("SoftwareCh")
    count = int(stated) if _is_number(stated) else 0
    named = parameters.values("ChannelNames")
    names = tuple(labels or (() if named == ("auto",) else named))
    if labels and count and len(labels) != count:
        raise BciStreamError(f"Found {len(labels)} labels, and {parameters.path} has {count} channels. Give one each.")
    if not names and not all(map(_is_number, mentioned)):
        if any(map(_is_number, mentioned)):
            raise BciStreamError(f"{parameters.path} mixes channel names and numbers, and lists none. Give --labels.")
        return tuple({canonical_label(name) or name.lower(): name for name in mentioned}.values()), False
    count = count or len(names) or max(map(int, mentioned), default=0)
    if count > MAX_INPUT_CHANNELS:
        raise parameters.error("SourceCh", f"found {count} channels, and the limit is {MAX_INPUT_CHANNELS}")
    padded = (names + ("",) * count)[:count]
    source = tuple(_named(name or str(number), "ch") for number, name in enumerate(padded, 1))
    if not names and count:
        notes.append(
            f"Channel names: there are none, so input.labels numbers {count} channels by their order, and the source "
            "must have exactly that many. Import with --labels to name them."
        )
    return source, bool(labels) or source != names


def _sparse(parameters: Parameters, table: Matrix, inputs: Sequence[str], notes: list[str]) -> SpatialFilter:
    outputs = list({_named(row[1], "out").lower(): _named(row[1], "out") for row in table.cells}.values())
    if all(_is_number(row[1]) for row in table.cells):  # numbers are places, and unused places stay
        outputs = [f"out{number + 1}" for number in range(min(max(int(row[1]) for row in table.cells), 9999))]
    _check_size(parameters, outputs, inputs[:1])
    matrix, incomplete = np.zeros((len(outputs), len(inputs))), set()
    may_drop = parameters.text("SpatialFilterMissingChannels", "1") == "0"
    for source, target, weight in table.cells:
        row = _index(parameters, "SpatialFilter", _named(target, "out"), outputs)
        if may_drop and find_channel(source, inputs) is None:
            incomplete.add(row)
        else:
            matrix[row, _index(parameters, "SpatialFilter", source, inputs)] += parameters.number(
                "SpatialFilter", weight
            )
    rows = [row for row in range(len(outputs)) if row not in incomplete]
    columns = np.flatnonzero(matrix[rows].any(axis=0)).tolist()
    if not columns:
        raise parameters.error("SpatialFilter", f"none of its outputs can be made from {listing(inputs)}")
    if incomplete:
        notes.append(f"SpatialFilter: {listing(outputs[row] for row in sorted(incomplete))} lack an input.")
    elif may_drop:
        notes.append(
            f"SpatialFilterMissingChannels: the matrix needs all its {len(columns)} channels. For a smaller cap, "
            "import with --labels."
        )
    built = SpatialFilter(
        matrix[rows][:, columns], tuple(outputs[row] for row in rows), tuple(inputs[column] for column in columns)
    )
    _check_size(parameters, built.rows, built.columns)
    return built
