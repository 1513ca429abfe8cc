"""A file's EEG channels as blocks that can be read again and again, and never have to fit in memory."""

import logging
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter, sosfilt, sosfilt_zi

from bci_stream.electrodes.labels import canonical_label
from bci_stream.errors import BciStreamError, listing
from bci_stream.files.base import EegFile, Marker
from bci_stream.filters.design import FilterDesign
from bci_stream.messages import Block, Fault, Floats, Mask, is_simulator
from bci_stream.nodes.channels import select_channels
from bci_stream.nodes.units import microvolts_per
from bci_stream.offline.cleaning import CleanEeg
from bci_stream.profile.settings import Profile
from bci_stream.profile.toml import override
from bci_stream.protocol import Pair

logger = logging.getLogger(__name__)

NameOf = Callable[[str], str | None]  # None for a label that has no position

_PROBE_S = 30.0
_LOOSE_SHARE = 0.1  # of the time
_FEWEST_PROBE_SAMPLES = 20


@dataclass(frozen=True, eq=False)
class Eeg:
    """Markers count samples at `rate_hz`. `notes` say what was done to the file's own numbers."""

    name: str
    labels: tuple[str, ...]
    rate_hz: float
    sample_count: int
    blocks: Callable[[], Iterator[Block]]
    markers: tuple[Marker, ...] = ()
    notes: tuple[str, ...] = ()
    suspects: Callable[[], list[str]] = list  # the electrodes that were to blame for the bad samples read so far

    def noting(self, note: str) -> "Eeg":
        return replace(self, notes=(*self.notes, note))


def clean_signal(file: EegFile, profile: Profile, fewest: int, name_of: NameOf = canonical_label) -> Eeg:
    """Microvolts as the live service sees them: without offsets, decimated, and with bad samples marked."""
    raw = unchanged_signal(file, profile, fewest, name_of)
    profile = override(_without_filter(profile), {"input.channels": raw.labels})
    clean = CleanEeg(file, profile)
    while profile.artifacts.enabled and (loose := _loosest(clean, file)) and len(clean.labels) > fewest:
        raw = raw.noting(f"Left out as loose or popping: {loose}.")
        logger.warning("%s: %s", raw.name, raw.notes[-1])
        profile = override(profile, {"input.channels": [label for label in clean.labels if label != loose]})
        clean = CleanEeg(file, profile)
    chosen = select_channels(file.info, profile.input, FilterDesign(profile.filter)).indices
    factors = {microvolts_per(file.info.units[index]) for index in chosen}
    # Checking the unit uses up the first samples. Once the file has passed, read it again without the check.
    declared = factors.pop() if len(factors) == 1 and profile.input.unit is None else None
    if declared and any(is_measured(block.faults).any() for block in clean.blocks()):
        clean = CleanEeg(file, override(profile, {"input.unit": declared}))
    step = clean.layout.decimation
    markers = tuple(Marker(marker.sample // step, marker.label, marker.length // step) for marker in file.markers)
    blamed = np.zeros(len(clean.labels))

    def blocks() -> Iterator[Block]:
        for block in clean.blocks():
            zeroed = block.samples[~is_measured(block.faults)] == 0
            blamed[:] += zeroed[zeroed.mean(axis=1) < 0.5].sum(axis=0)  # when most fail, no electrode is the cause
            yield block

    def suspects() -> list[str]:
        return [label for label, count in zip(clean.labels, blamed, strict=True) if count > blamed.max() / 4]

    rate_hz, count = clean.layout.rate_hz, file.sample_count // step
    return Eeg(raw.name, clean.labels, rate_hz, count, blocks, markers, raw.notes, suspects)


def _loosest(clean: CleanEeg, file: EegFile) -> str | None:
    """An electrode whose contact would cost so many epochs that the map is better without it."""
    deque(clean.blocks(), maxlen=0)
    blamed: Counter[str] = Counter()
    for episode in clean.episodes:
        if episode.kind in ("loose", "pop"):
            blamed[episode.channels[0]] += episode.end - episode.start
    limit = _LOOSE_SHARE * file.sample_count / clean.layout.decimation
    return next((label for label, samples in blamed.most_common(1) if samples > limit), None)


def unchanged_signal(file: EegFile, profile: Profile, fewest: int, name_of: NameOf = canonical_label) -> Eeg:
    """Every sample at the file's own rate and size. Only those that are not numbers are marked."""
    selection = select_channels(file.info, profile.input, FilterDesign(_without_filter(profile).filter))
    if file.sample_count == 0:
        raise BciStreamError(f"{file.path.name} holds no samples. Check that it is the right file.")
    columns = dict(zip(selection.labels, selection.indices, strict=True))
    dead = _dead_channels(file, columns)
    unplaced = [label for label in columns if not name_of(label)]
    reasons = {
        "Not in the file": selection.absent,
        "Left out as dead": dead,
        "Left out for want of a position": unplaced,
    }
    notes = tuple(f"{reason}: {listing(labels)}." for reason, labels in reasons.items() if labels)
    if is_simulator(file.info.name):
        notes = ("This EEG is simulated, and says nothing about a person.", *notes)
    for note in notes:
        logger.warning("%s: %s", file.path.name, note)
    labels = tuple(label for label in columns if label not in (*dead, *unplaced))
    if len(labels) < fewest:
        raise BciStreamError(
            f"{file.path.name} has {len(labels)} usable electrodes ({listing(labels)}), and this map needs at least "
            f"{fewest} with known positions. `bci-stream inspect` shows how its channels are read; --labels names them."
        )
    indices = [columns[label] for label in labels]
    scale = np.array([microvolts_per(file.info.units[index]) or np.nan for index in indices])
    scale[np.isnan(scale)] = 1.0 if np.isnan(scale).all() else np.nanmedian(scale)

    def blocks() -> Iterator[Block]:
        first = 0
        for block in file.blocks():
            with np.errstate(invalid="ignore", over="ignore"):
                samples = block.samples[:, indices] * scale
            missing = ~(np.abs(samples) < 1e100).all(axis=1)
            samples[missing] = 0.0
            if len(samples):
                yield Block(first, samples, block.times, (missing * Fault.MISSING).astype(np.uint8))
            first += len(samples)

    return Eeg(file.path.name, labels, file.info.rate_hz, file.sample_count, blocks, file.markers, notes)


def _without_filter(profile: Profile) -> Profile:
    unset = {"filter.matrix": None, "filter.regions": None, "filter.regularization": 0.1}
    return override(profile, {"filter.kind": "none", **unset})


def _dead_channels(file: EegFile, columns: dict[str, int]) -> list[str]:
    """Those that never change in the first half minute, while most of the others do."""
    low, high, count = np.full(len(columns), np.inf), np.full(len(columns), -np.inf), 0
    for block in file.blocks():
        samples = block.samples[:, list(columns.values())].astype(np.float64)
        low = np.fmin(low, np.fmin.reduce(samples, axis=0, initial=np.inf))
        high = np.fmax(high, np.fmax.reduce(samples, axis=0, initial=-np.inf))
        count += len(samples)
        if count >= _PROBE_S * file.info.rate_hz:
            break
    dead = [label for label, varies in zip(columns, high > low, strict=True) if not varies]
    return dead if count >= _FEWEST_PROBE_SAMPLES and len(dead) < len(columns) / 2 else []


def is_artifact(faults: NDArray[np.uint8]) -> Mask:
    """Such samples were measured, unlike those with any other fault."""
    return np.isin(faults, (Fault.ARTIFACT, Fault.NOT_EEG))


def is_measured(faults: NDArray[np.uint8]) -> Mask:
    return np.asarray((faults == 0) | is_artifact(faults))


def opening(eeg: Eeg) -> Floats:
    """The valid samples of the first half minute."""
    parts = [np.empty((0, len(eeg.labels)))]
    for block in eeg.blocks():
        parts.append(block.samples[block.faults == 0])
        if block.first + len(block.samples) >= _PROBE_S * eeg.rate_hz:
            break
    return np.concatenate(parts)


def check_band(band_hz: Pair, rate_hz: float) -> None:
    if band_hz[0] >= rate_hz / 2:
        raise BciStreamError(
            f"The band starts at {band_hz[0]:g} Hz, expected less than {rate_hz / 2:g} Hz, which is half the rate at "
            "which the file is analysed. Choose a lower --band."
        )


def filtered(eeg: Eeg, band_hz: Pair) -> Eeg:
    """Through a causal Butterworth filter. An edge at 0, or beyond half the rate, is no edge."""
    check_band(band_hz, eeg.rate_hz)
    low, high = band_hz
    edges = {kind: hz for kind, hz in (("highpass", low), ("lowpass", high)) if 0 < hz < eeg.rate_hz / 2}
    if not edges:
        return eeg
    kind, corners = ("bandpass", [low, high]) if len(edges) == 2 else next(iter(edges.items()))
    sections = np.asarray(butter(4, corners, kind, fs=eeg.rate_hz, output="sos"))  # type: ignore[call-overload]
    settled = sosfilt_zi(sections)[:, :, None]

    def blocks() -> Iterator[Block]:
        state = None
        for block in eeg.blocks():
            out = np.zeros_like(block.samples)
            measured = is_measured(block.faults)
            changes = np.flatnonzero(np.diff(measured)) + 1
            for start, stop in pairwise([0, *changes, len(out)]):
                if not measured[start]:
                    state = None
                    continue
                if state is None:  # as if the first value had always been there, so that an offset does not ring
                    state = settled * block.samples[start]
                out[start:stop], state = sosfilt(sections, block.samples[start:stop], axis=0, zi=state)
            yield replace(block, samples=out)

    passed = {"bandpass": f"{low:g} to {high:g}", "highpass": f"above {low:g}", "lowpass": f"below {high:g}"}[kind]
    return replace(eeg, blocks=blocks).noting(f"Filtered causally, keeping {passed} Hz.")


def picking(eeg: Eeg, labels: Sequence[str]) -> Eeg:
    """These of its electrodes, in this order."""
    if tuple(labels) == eeg.labels:
        return eeg
    columns = [eeg.labels.index(label) for label in labels]

    def blocks() -> Iterator[Block]:
        return (replace(block, samples=block.samples[:, columns]) for block in eeg.blocks())

    return replace(eeg, labels=tuple(labels), blocks=blocks)


def reporting(eeg: Eeg, advance: Callable[[int], None]) -> Eeg:
    """`advance` is told how many samples have been read, block by block."""

    def blocks() -> Iterator[Block]:
        for block in eeg.blocks():
            yield block
            advance(len(block.samples))

    return replace(eeg, blocks=blocks)
