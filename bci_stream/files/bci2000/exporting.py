"""A profile's spatial filter, spectra, weights and normalizer as a BCI2000 parameter fragment."""

import re
from collections.abc import Sequence
from typing import Final

from bci_stream.errors import listing
from bci_stream.files.bci2000.parameters import format_line
from bci_stream.messages import SpatialFilter
from bci_stream.profile.settings import Profile

_CLASSIFIER_COLUMNS: Final = ("input channel", "input element (bin)", "output channel", "weight")
_ADAPTATION: Final = {"none": 0, "offset": 1, "offset_and_gain": 2}
_DETREND: Final = {"none": 0, "mean": 1, "linear": 2}
# Even once escaped, - and : make a range of channels, * ? [ and ! a pattern, and digits alone a channel's number.
_PLAIN_NAME: Final = re.compile(r"[A-Za-z][A-Za-z0-9_.]*")

Term = tuple[int, int, int, int, float]  # axis, row of the filter, first bin, end bin, weight


def export_parameters(
    profile: Profile, spatial: SpatialFilter, terms: Sequence[Term], channels: Sequence[str], source: Sequence[str]
) -> tuple[str, list[str]]:
    """The fragment, and what it cannot express.

    `channels` are the amplifier's labels for the filter's columns. `source` is all its labels in order, if known.
    """
    features, control = profile.features, profile.control
    axes = (control.x, control.y)
    # BCI2000's adaptation makes every gain positive, so a negative one moves into the weights.
    signs = [-1 if (axis.gain or 0) < 0 and not control.bci2000_compatible else 1 for axis in axes]

    outputs, names = _in_latin_1(spatial.rows, "out"), _in_latin_1(source, "Ch")
    codes = {name: code for code, name in enumerate(profile.task.target_names, 1)}
    notes = _not_carried(profile, codes)
    if source:
        places = [source.index(label) for label in channels]
        transmitted, channels = [_reference(names, place) for place in places], [names[place] for place in places]
    else:
        transmitted = list(channels)
        if odd := [label for label in channels if not _PLAIN_NAME.fullmatch(label)]:
            notes.append(
                f"TransmitChList: BCI2000 may take {listing(odd, 3)} for ranges, patterns or numbers. Give all the "
                "amplifier's channels in order with --labels, and they are listed by number."
            )

    def hertz(index: int) -> str:
        return f"{features.first_bin_hz + index * features.bin_width_hz:.12g}Hz"

    rows = [
        (_reference(outputs, row), hertz(index), axis + 1, signs[axis] * weight / (stop - start))
        for axis, row, start, stop, weight in terms
        for index in range(start, stop)
    ]
    if not any(row[2] == 2 for row in rows):  # BCI2000 has only as many outputs as the highest that is named
        rows.append((_reference(outputs, 0), hertz(0), 2, 0.0))
    offsets = [sign * (axis.offset or 0.0) * (not control.log) for sign, axis in zip(signs, axes, strict=True)]
    gains = [
        1.0 if control.log or axis.gain is None else sign * axis.gain for sign, axis in zip(signs, axes, strict=True)
    ]
    adaptation = [_ADAPTATION[axis.adapt] if axis.features else 0 for axis in axes]
    columns = [
        [f"(Feedback)&&(TargetCode=={codes[name]})" for name in axis.targets or codes if name in codes]
        if codes
        else ["1"]
        for axis in axes
    ]
    depth = max(1, *map(len, columns))
    conditions = [(column + ["0"] * depth)[row] for row in range(depth) for column in columns]

    single = {
        "int SpatialFilterType": 1,
        "int SpectralEstimator": 1,
        "float WindowLength": f"{features.window_s:.12g}s",
        "int Detrend": _DETREND[features.detrend],
        "int WindowFunction": 0,
        "int ModelOrder": features.order,
        "int OutputType": 0,
        "float FirstBinCenter": hertz(0),
        "float LastBinCenter": hertz(features.bins - 1),
        "float BinWidth": f"{features.bin_width_hz:.12g}Hz",
        "int EvaluationsPerBin": features.evaluations,
        "float LPTimeConstant": f"{control.smoothing_s:.12g}s",
        "float BufferLength": f"{control.target_buffer_s if codes else control.rolling_buffer_s:.12g}s",
        "string UpdateTrigger": "(Feedback==0)" if codes else "",
    }
    lines = [format_line("Source", "list", "ChannelNames", names, len(source))] if source else []
    lines += [
        format_line("Source", "list", "TransmitChList", transmitted, len(channels)),
        format_line("Filtering", "matrix", "SpatialFilter", spatial.matrix.ravel().tolist(), outputs, channels),
        format_line("Filtering", "matrix", "Classifier", sum(rows, ()), len(rows), _CLASSIFIER_COLUMNS),
        format_line("Filtering", "floatlist", "NormalizerOffsets", offsets, 2),
        format_line("Filtering", "floatlist", "NormalizerGains", gains, 2),
        format_line("Filtering", "intlist", "Adaptation", adaptation, 2),
        format_line("Filtering", "matrix", "BufferConditions", conditions, depth, 2),
    ]
    for declaration, value in single.items():
        kind, name = declaration.split()
        lines.append(format_line("Filtering", kind, name, [value]))
    return "".join(f"{line}\r\n" for line in lines), notes


def _in_latin_1(labels: Sequence[str], prefix: str) -> list[str]:
    """Other characters have no escape, so such a label gives way to a numbered one."""
    return [
        label if all(ord(char) < 256 for char in label) else f"{prefix}{number}"
        for number, label in enumerate(labels, 1)
    ]


def _reference(labels: Sequence[str], index: int) -> str:
    return labels[index] if _PLAIN_NAME.fullmatch(labels[index]) else str(index + 1)


def _not_carried(profile: Profile, codes: dict[str, int]) -> list[str]:
    control, settings = profile.control, profile.input
    notes = [
        f"steps.{place}: BCI2000 cannot run {choice.use}, so THE CONTROL SIGNAL WILL DIFFER."
        for place, choice in profile.steps.named.items()
    ]
    if control.log:
        notes.append(
            "control.log: BCI2000 will weight the amplitudes and not their logarithms, so THE CONTROL SIGNAL WILL "
            "DIFFER, and offsets and gains are left out. For the same signal, use a profile with control.log = false."
        )
    elif any(axis.features and axis.gain is None for axis in (control.x, control.y)):
        notes.append("control.warmup_s: BCI2000 has no warm-up, and starts from an offset of 0 and a gain of 1.")
    notes.append(
        f"features.step_s: set SampleBlockSize to {profile.features.step_s:g} s of samples. BCI2000 does not decimate, "
        "so record below 400 Hz for the same spectra."
    )
    if settings.highpass_hz or settings.notch_hz:
        notes.append("input.highpass_hz and input.notch_hz: set the source filters in BCI2000.")
    notes.append("The checks on the signal: BCI2000 moves the cursor on artifacts and on flat or missing samples too.")
    if codes:
        numbering = ", ".join(f"{code} = {name}" for name, code in codes.items())
        notes.append(f"task: set it up in BCI2000. BufferConditions expects the TargetCode {numbering}.")
    notes.append("output and display: they have no counterpart.")
    return notes
