"""The chain and G_ROI, for scripts and notebooks."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_stream.api.inputs import Classes, ProfileSource, classes_from, is_run, listed_runs, open_eeg
from bci_stream.dsp.spectra import bin_centres
from bci_stream.errors import BciStreamError, listing
from bci_stream.files.base import EegFile
from bci_stream.files.recording.reader import Recording
from bci_stream.filters.design import FilterDesign
from bci_stream.messages import Command, Floats, Frame, Layout, SpatialFilter
from bci_stream.nodes.chain import Chain
from bci_stream.offline.cleaning import check_usable, resolve_profile
from bci_stream.offline.recorded import in_file_time
from bci_stream.offline.replay import plan_file, replay_outputs
from bci_stream.offline.trials import cued_trials
from bci_stream.profile.settings import ControlSettings, Profile
from bci_stream.profile.task import TaskSettings
from bci_stream.profile.toml import load_profile, override
from bci_stream.service.wording import FAULTS

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Commands:
    """One row a frame. The fields are those of the `cursor` message, with `time` in seconds from the start."""

    sample: NDArray[np.int64]
    time: Floats
    velocity: Floats
    position: Floats
    valid: NDArray[np.bool_]
    phase: tuple[str, ...]
    target: tuple[str | None, ...]


@dataclass(frozen=True, eq=False)
class Features:
    """`amplitude` is shaped (frames, rows, bins). `sample` and `time` count from the start of the frame's `run`."""

    amplitude: Floats
    rows: tuple[str, ...]
    frequencies_hz: Floats
    run: NDArray[np.int64]
    sample: NDArray[np.int64]
    time: Floats
    valid: NDArray[np.bool_]


def replay(
    eeg: Any,
    profile: ProfileSource | None = None,
    *,
    classes: Classes | None = None,
    rate_hz: float | None = None,
    labels: Sequence[str] | None = None,
    unit: str | None = None,
) -> Commands:
    """Run the live service's nodes over a file's path, an MNE Raw, or an array shaped (samples, channels).

    An array needs `rate_hz` and `labels`. The profile defaults to a recording's own, and otherwise to `free`.
    With `classes`, the markers give each trial's target, and a learning profile learns from each once it has ended.
    """
    named, file = classes_from(classes), open_eeg(eeg, rate_hz, labels)
    trials = None if named is None else cued_trials(file, named)
    plan = plan_file(file, _settings(file, profile, labels, unit), trials)
    outputs = replay_outputs(plan, checks_usable=not isinstance(file, Recording))
    commands = [output for output in outputs if isinstance(output, Command)]
    if commands and not any(command.valid for command in commands):
        commonest = Counter(command.fault for command in commands).most_common(1)[0][0]
        logger.warning("No command is valid, mostly because %s.", FAULTS[commonest])
    if isinstance(file, Recording):
        commands = [in_file_time(command, file.info.rate_hz) for command in commands]
    return Commands(
        np.array([command.sample for command in commands], np.int64),
        np.array([command.time for command in commands]),
        np.array([command.velocity for command in commands]).reshape(-1, 2),
        np.array([command.position for command in commands]).reshape(-1, 2),
        np.array([command.valid for command in commands], np.bool_),
        tuple(command.phase for command in commands),
        tuple(command.target for command in commands),
    )


def features(
    eeg: Any,
    profile: ProfileSource | None = None,
    *,
    rate_hz: float | None = None,
    labels: Sequence[str] | None = None,
    unit: str | None = None,
) -> Features:
    """The spectra of the spatial filter's outputs, which the control node weighs. Nothing is learnt on the way.

    It takes what `replay` does, or several paths or Raws. A row that a frame lacks, such as a lost channel, is NaN.
    """
    is_several = isinstance(eeg, Iterator) or (isinstance(eeg, list | tuple) and all(map(is_run, eeg)))
    found: list[tuple[int, Layout, Frame]] = []
    bins: set[tuple[float, ...]] = set()
    for run, source in enumerate(listed_runs(eeg) if is_several else [eeg]):
        file = open_eeg(source, rate_hz, labels, run + 1)
        settings = _settings(file, profile, labels, unit)
        frames = [(run, layout, frame) for layout, frame in _frames(file, settings)]
        if not frames:
            raise BciStreamError(f"{file.path.name} has {file.sample_count} samples, too few for one frame.")
        bins.add(tuple(bin_centres(settings.features, frames[0][1].rate_hz).tolist()))
        found += frames
    if len(bins) > 1:
        raise BciStreamError("These runs have different bins, by their rates or profiles. Take them one at a time.")

    frequencies_hz = np.array(bins.pop())
    layouts = dict.fromkeys(layout for _, layout, _ in found)
    rows = tuple(dict.fromkeys(row for layout in layouts for row in layout.filter.rows))
    places = {layout: [rows.index(row) for row in layout.filter.rows] for layout in layouts}
    amplitude = np.full((len(found), len(rows), len(frequencies_hz)), np.nan)
    for spectra, (_, layout, frame) in zip(amplitude, found, strict=True):
        spectra[places[layout]] = frame.amplitude
    return Features(
        amplitude,
        rows,
        frequencies_hz,
        run=np.array([run for run, _, _ in found], np.int64),
        sample=np.array([frame.sample for _, _, frame in found], np.int64),
        time=np.array([(frame.sample - 1) / layout.input_rate_hz for _, layout, frame in found]),
        valid=np.array([not frame.fault for _, _, frame in found], np.bool_),
    )


def _frames(file: EegFile, settings: Profile) -> Iterator[tuple[Layout, Frame]]:
    is_recording = isinstance(file, Recording)
    if not is_recording:  # so that the rows need not be those that the control features name, and all are watched
        control = ControlSettings(bci2000_compatible=settings.control.bci2000_compatible)
        settings = settings.model_copy(update={"control": control, "task": TaskSettings()})
    plan = plan_file(file, settings)
    chain, layout = Chain(plan.profile, plan.design), None
    for message in plan.inputs:
        for featured in chain.feed(message).featured:
            if isinstance(featured, Layout):
                layout = featured
            elif isinstance(featured, Frame) and layout:
                yield layout, featured
        if not is_recording:
            check_usable(chain.acquisition, at_end=False)
    if not is_recording:
        check_usable(chain.acquisition, at_end=True)


def _settings(file: EegFile, profile: ProfileSource | None, labels: Sequence[str] | None, unit: str | None) -> Profile:
    given = {"input.labels": None if labels is None else tuple(labels), "input.unit": unit}
    settings = load_profile(profile or (file.profile if isinstance(file, Recording) else "free"))
    return override(settings, {key: value for key, value in given.items() if value})


def build_g_roi(labels: Sequence[str], profile: ProfileSource = "free") -> SpatialFilter:
    """G_ROI for these electrodes, in this order, from the head model and regularization in the profile's [filter]."""
    settings = override(load_profile(profile), {"filter.kind": "g_roi", "filter.matrix": None})
    design = FilterDesign(resolve_profile(settings).filter)
    names = [design.channel_name(label) for label in labels]
    if unknown := [label for label, name in zip(labels, names, strict=True) if name is None]:
        raise BciStreamError(
            f"No position is known for {listing(unknown)}. Leave them out, or set filter.electrodes in the profile."
        )
    if len(set(names)) < len(names):
        raise BciStreamError(f"These labels name one electrode twice: {listing(_repeated(labels, names))}.")
    return design.build([name for name in names if name])


def _repeated(labels: Sequence[str], names: list[str | None]) -> list[str]:
    return [label for label, name in zip(labels, names, strict=True) if names.count(name) > 1]
