"""`bci-stream inspect`: what a file holds, and how it will be read."""

import logging
from collections import Counter
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bci_stream.cli import options
from bci_stream.cli.terminal import print_json, print_table, printable, progress
from bci_stream.errors import BciStreamError, listing

if TYPE_CHECKING:
    from bci_stream.files.base import EegFile
    from bci_stream.nodes.channels import Design
    from bci_stream.profile.settings import Profile

_TRIAL_S = 21.0  # a little longer than a replay waits for a plausible scale
_MOST_EVENT_ROWS = 30
_VERDICTS = {
    True: "Every checksum matches.",
    False: "The file differs from what was written.",
    None: "The file has no checksums to compare them with.",
}


def command(
    path: options.File,
    profile: options.ProfileName = None,
    overrides: options.Overrides = None,
    as_json: options.Json = False,
    check: Annotated[
        bool, typer.Option("--check", help="Read every sample. Fail if a recording differs from what was written.")
    ] = False,
    rate_hz: options.Rate = None,
    unit: options.Unit = None,
    labels: options.Labels = None,
    stream: options.FileStream = None,
    encoding: options.Encoding = None,
) -> None:
    """Show a file's rate, duration, units and events, and which channels a profile would use."""
    from bci_stream.files.recording.reader import Recording
    from bci_stream.filters.design import FilterDesign
    from bci_stream.profile.toml import override

    reading_log = logging.getLogger("bci_stream.files.reading")
    reading_log.disabled = True  # its notes are part of the result here
    try:
        file = options.open_from(path, rate_hz, unit, labels, stream, encoding)
    finally:
        reading_log.disabled = False
    design: Design
    if isinstance(file, Recording) and profile is None:
        settings, name = override(file.profile, options.overrides_from(overrides)), None
        as_it_ran = not (overrides or labels) and file.design.layouts
        design = file.design if as_it_ran else FilterDesign(settings.filter)
    else:
        settings, name = options.profile_from(profile, overrides), profile or "free"
        if isinstance(settings.filter.regularization, str):  # its value has no bearing on what is shown
            settings = override(settings, {"filter.regularization": 0.1})
        design = FilterDesign(settings.filter)
    notes = list(file.notes)
    problem = _obstacle(file, settings, design, notes)
    description: dict[str, Any] = {
        "file": str(file.path),
        "format": file.format_name,
        "name": file.info.name,
        "rate_hz": file.info.rate_hz,
        "samples": file.sample_count,
        "duration_s": file.sample_count / file.info.rate_hz,
        "channels": _channels(file, settings, design),
        "events": _events(file),
        "gaps_s": [sample / file.info.rate_hz for sample in file.gaps],
        "notes": notes,
        "profile": name,
        "replayable": problem is None,
        "problem": problem,
    }
    if isinstance(file, Recording) and not file.has_checksums:
        notes.append("It is of format 1, which has no checksums, so a changed value would go unseen.")
    if check:
        description["check"] = _check(file)
    if as_json:
        print_json(description)
    else:
        _show(description)
    if check and description["check"]["intact"] is False:
        raise BciStreamError(f"{path} differs from what was written. {file.notes[0]}")


def _check(file: "EegFile") -> dict[str, Any]:
    """A recording's checksums were compared when it was opened. `intact` is None if there are none to compare."""
    from bci_stream.files.recording.reader import Recording

    count = 0
    with progress(f"Checking {file.path.name}") as advance:
        for block in file.blocks():
            count += len(block.samples)
            advance(count / max(1, file.sample_count))
    if not isinstance(file, Recording):
        return {"samples_read": count, "checksums": False, "intact": None, "damaged_s": []}
    rate_hz = file.info.rate_hz
    return {
        "samples_read": count,
        "checksums": file.has_checksums,
        "intact": False if file.damage or file.is_cut else file.has_checksums or None,
        "damaged_s": [[span.start / rate_hz, span.stop / rate_hz] for span in file.damage],
    }


def _obstacle(file: "EegFile", profile: "Profile", design: "Design", notes: list[str]) -> str | None:
    """Why a replay would fail or show nothing, found by giving the real acquisition node the first seconds."""
    from bci_stream.messages import Fault
    from bci_stream.nodes.chain import acquisition_for
    from bci_stream.nodes.channels import stray_exclusions
    from bci_stream.offline.cleaning import check_usable

    node = acquisition_for(profile, design)
    try:
        node.process(file.info)
        for block in file.blocks():
            node.process(block)
            if node.sample > _TRIAL_S * file.info.rate_hz:
                break
        check_usable(node, at_end=True)
    except BciStreamError as error:
        return str(error)
    assert node.layout
    notes += stray_exclusions(file.info, profile.input, design)
    faults = dict(zip(node.layout.filter.columns, node.channel_faults(0) or (), strict=False))
    for fault in (Fault.FLAT, Fault.RAILED, Fault.MISSING):
        if names := [name for name, found in faults.items() if found == fault]:
            notes.append(
                f"Found {fault.name.lower()} samples on {listing(names)} in the first "
                f"{node.sample / file.info.rate_hz:.0f} s. Commands that depend on them are invalid; input.exclude "
                "leaves a channel out."
            )
    if file.sample_count < profile.features.window_s * file.info.rate_hz:
        return f"Its {file.sample_count} samples are fewer than one window of {profile.features.window_s:g} s."
    return None


def _channels(file: "EegFile", profile: "Profile", design: "Design") -> list[dict[str, Any]]:
    from bci_stream.nodes.channels import channel_names, select_channels, source_labels

    info, labels = file.info, file.info.labels
    read_as: tuple[str | None, ...] = (None,) * len(labels)
    try:
        labels = source_labels(info, profile.input)
        read_as = channel_names(info, profile.input, design)
        left_out = select_channels(info, profile.eeg_input, design).left_out
    except BciStreamError:
        # The whole is refused, yet each channel can be judged alone.
        left_out = {}
        names = [design.channel_name(name) if name else None for name in read_as]
        counts = Counter(names)
        for index, (label, name) in enumerate(zip(labels, names, strict=True)):
            if not name:
                known = "not in the matrix" if design.required else "not a known electrode"
                left_out[index] = known if label.strip() else "it has no label"
            else:
                left_out[index] = (
                    f"another channel is {name} too" if counts[name] > 1 else "the file cannot be replayed"
                )
    return [
        {
            "label": label,
            "name": read_as[index],
            "unit": unit or None,
            "type": kind or None,
            "used": index not in left_out,
            "reason": left_out.get(index),
        }
        for index, (label, unit, kind) in enumerate(zip(labels, info.units, info.types, strict=True))
    ]


def _events(file: "EegFile") -> list[dict[str, Any]]:
    from statistics import median

    by_label: dict[str, list[tuple[int, int]]] = {}
    for marker in file.markers:
        by_label.setdefault(marker.label, []).append((marker.sample, marker.length))
    return [
        {
            "label": label,
            "count": len(found),
            "first_s": found[0][0] / file.info.rate_hz,
            "median_length_s": median(length for _, length in found) / file.info.rate_hz,
        }
        for label, found in sorted(by_label.items())
    ]


def _show(found: dict[str, Any]) -> None:
    channels, events = found["channels"], found["events"]
    minutes, seconds = divmod(round(found["duration_s"]), 60)
    length = f"{found['duration_s']:.6g} s" + (f" ({minutes} min {seconds} s)" if minutes else "")
    print(
        printable(
            f"{found['file']}\n{found['format']}, {found['rate_hz']:g} Hz, {found['samples']} samples, {length}\n"
        )
    )
    print_table(
        ("#", "Label", "Read as", "Unit", "Type", "Use"),
        (
            (number, *(channel[key] or "-" for key in ("label", "name", "unit", "type")), _use(channel))
            for number, channel in enumerate(channels, 1)
        ),
    )
    print()
    if events:
        print_table(
            ("Event", "Count", "First at", "Median length"),
            (
                (
                    event["label"][:57] + "..." if len(event["label"]) > 60 else event["label"],
                    event["count"],
                    f"{event['first_s']:.2f} s",
                    f"{event['median_length_s']:.3g} s" if event["median_length_s"] else "-",
                )
                for event in events[:_MOST_EVENT_ROWS]
            ),
        )
    lines = [] if events else ["No events."]
    if len(events) > _MOST_EVENT_ROWS:
        lines.append(f"And {len(events) - _MOST_EVENT_ROWS} more kinds of event. --json lists them all.")
    lines.append("")
    if found["gaps_s"]:
        lines.append(f"The signal breaks at {listing(f'{time:.2f} s' for time in found['gaps_s'])}.")
    lines += [f"Note: {note}" for note in found["notes"]]
    used = f"{sum(channel['used'] for channel in channels)} of {len(channels)} channels"
    verdict = f"cannot be replayed. {found['problem']}" if found["problem"] else f"can be replayed, using {used}."
    lines.append(
        f"With {'its own profile' if found['profile'] is None else 'the profile ' + found['profile']}, it {verdict}"
    )
    if checked := found.get("check"):
        lines.append(f"Read all {checked['samples_read']} samples. {_VERDICTS[checked['intact']]}")
    print(printable("\n".join(lines)))


def _use(channel: dict[str, Any]) -> str:
    return "used" if channel["used"] else f"left out: {channel['reason']}"
