"""The acquisition node: whatever arrives becomes microvolts, in a known order, with a validity mark."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Final

import numpy as np

from bci_stream.artifacts.guard import Guard
from bci_stream.dsp.conditioner import Conditioner, decimation_for
from bci_stream.dsp.schedule import window_samples
from bci_stream.errors import BciStreamError, listing, suggest
from bci_stream.limits import MAX_RATE_HZ, MIN_RATE_HZ
from bci_stream.messages import (
    Acquired,
    Block,
    DecoderUpdate,
    Fault,
    Floats,
    Input,
    Layout,
    Mask,
    RawBlock,
    SourceInfo,
)
from bci_stream.nodes.channels import ChannelSelection, Design, build_without, name_of, select_channels, source_labels
from bci_stream.nodes.last_window import LastWindow
from bci_stream.nodes.units import UnitProbe, microvolts_per
from bci_stream.profile.input import FITTED_DROP_DEAD_AFTER_S
from bci_stream.profile.settings import Profile

logger = logging.getLogger(__name__)

_DROP_CHECK: Final = 128  # samples between two looks for an electrode that stays bad


class AcquisitionNode:
    """Takes a SourceInfo whenever a source connects, then its blocks, and events at any time.

    `watched` gives the channels of a layout whose faults make a sample invalid.
    """

    def __init__(self, profile: Profile, design: Design, watched: Callable[[Layout], Mask]) -> None:
        self._watched = watched
        self._profile = profile
        self._design = design
        self._info: SourceInfo | None = None
        self._conditioner: Conditioner | None = None
        self._probe: UnitProbe | None = None
        self._mismatch: str | None = None
        self._given_up: set[int] = set()
        self._width = 0  # of the last source that could be used
        self._stale = self._wrong_rate = False
        self._drop_after_s = profile.artifacts.drop_after_s if profile.detects_artifacts else None
        self._last_window = LastWindow() if profile.has_learner else None
        self.layout: Layout | None = None
        self.guard: Guard | None = None

    @property
    def sample(self) -> int:
        return self._conditioner.count if self._conditioner else 0

    @property
    def problem(self) -> str | None:
        """Why the source's samples cannot be used at all."""
        return self._mismatch or (self._probe.problem if self._probe else None)

    @property
    def last_fault_s(self) -> float:
        """The time, from the first sample, of the latest fault that held the cursor."""
        assert self._conditioner and self.layout
        return (self.sample if self._probe else self._conditioner.last_fault()) / self.layout.input_rate_hz

    def channel_faults(self, since_sample: int) -> list[Fault] | None:
        """Each channel's latest fault, or None while the samples are not yet judged."""
        if self._conditioner is None or self._mismatch:
            return None
        if self._probe:
            return [Fault.FLAT] * len(self._conditioner.scale) if self._probe.fault == Fault.FLAT else None
        return self._conditioner.faults_since(since_sample)

    def is_watched(self, channel: int) -> bool:
        """Whether a fault on this channel invalidates commands."""
        return self._conditioner is not None and bool(self._conditioner.watched[channel])

    def process(self, message: Input) -> list[Acquired]:
        if isinstance(message, RawBlock):
            acquired = self._clean(message)
            if self._last_window:
                self._last_window.keep(acquired)
            return acquired
        if isinstance(message, DecoderUpdate):
            return self._update(message)
        if isinstance(message, SourceInfo):
            return self._reconnect(message) if self._conditioner else self._connect(message)
        event = replace(message, sample=self.sample)
        if event.kind == "drop_channel":
            return [event, self._drop(name_of(event.label, self._design))]
        if event.kind == "gap" and self._conditioner:
            self._restart()
        elif event.kind == "loss" and self._conditioner:
            self._conditioner.mark_next(Fault.LOST)
        elif event.kind in ("stale", "fresh"):
            self._stale = event.kind == "stale"
        elif event.kind in ("wrong_rate", "right_rate"):
            self._wrong_rate = event.kind == "wrong_rate"
        return [event]

    def _connect(self, info: SourceInfo) -> list[Acquired]:
        if not MIN_RATE_HZ <= info.rate_hz <= MAX_RATE_HZ:
            raise BciStreamError(
                f"{info.name} has a sampling rate of {info.rate_hz:g} Hz, expected {MIN_RATE_HZ:g} to "
                f"{MAX_RATE_HZ:g} Hz. Check that it is the EEG, and the amplifier's setting. If only the "
                "declared rate is wrong, give the true one: --set input.rate_hz=HZ for a stream, --rate for a file."
            )
        selection = select_channels(info, self._profile.eeg_input, self._design)
        if selection.absent:
            logger.warning("%s lacks %s. Building the filter without.", info.name, listing(selection.absent))
        spatial, positions = self._design.build(selection.labels), tuple(self._design.positions(selection.labels))
        layout = Layout(info.rate_hz, decimation_for(info.rate_hz), spatial, positions=positions)
        window = window_samples(self._profile.features, layout.rate_hz)
        if self._last_window:
            self._last_window.length = window
        conditioner = Conditioner(self._profile.input, info.rate_hz, len(selection.labels))
        if self._profile.detects_artifacts:
            self.guard = Guard(self._profile.artifacts, layout)
            self._find_gates(info)
        self._adopt(layout, conditioner)
        self._read_from(info, selection)
        return [layout]

    def _reconnect(self, info: SourceInfo) -> list[Acquired]:
        assert self.layout
        if info == self._info:
            return []
        layouts: list[Acquired] = []
        try:
            if info.rate_hz != self.layout.input_rate_hz:
                raise BciStreamError(
                    f"Its rate is {info.rate_hz:g} Hz, and was {self.layout.input_rate_hz:g} Hz. "
                    "Restore the rate, or start a new session."
                )
            selection = select_channels(info, self._profile.eeg_input, self._design)
            self._find_gates(info)
            lost = [
                name for name in self.layout.filter.columns if name not in (*selection.labels, *self.layout.dropped)
            ]
            if lost:
                layouts.append(self._drop(*lost))
        except BciStreamError as error:
            self._info, self._mismatch = info, f"{info.name} came back changed, and is recorded but not used. {error}"
        else:
            self._read_from(info, selection)
        return layouts

    def _adopt(self, layout: Layout, conditioner: Conditioner) -> None:
        conditioner.watched[:] = watched = self._watched(layout)
        if self.guard:
            self.guard.adopt(layout, watched)
        self.layout, self._conditioner = layout, conditioner

    def _find_gates(self, info: SourceInfo) -> None:
        if self.guard:
            self.guard.read_from(source_labels(info, self._profile.input), info.name)

    def _restart(self) -> None:
        assert self._conditioner
        self._conditioner.restart()
        if self._last_window:
            self._last_window.forget()
        if self.guard:
            self.guard.restart()

    def _read_from(self, info: SourceInfo, selection: ChannelSelection) -> None:
        assert self.layout and self._conditioner
        self._info, self._mismatch, self._width = info, None, len(info.labels)
        places = dict(zip(selection.labels, selection.indices, strict=True))
        columns = [places.get(name, selection.indices[0]) for name in self.layout.filter.columns]
        self._conditioner.columns[:] = columns
        unit = self._profile.input.unit
        units = [info.units[column] for column in columns]
        self._probe = None if unit else UnitProbe(self.layout.filter.columns, units, info.rate_hz)
        self._set_scale(microvolts_per(unit) if isinstance(unit, str) else unit)

    def _set_scale(self, scale: Floats | float | None) -> None:
        assert self._conditioner
        self._conditioner.scale[:] = math.nan if scale is None else scale
        self._restart()

    def _update(self, update: DecoderUpdate) -> list[Acquired]:
        """The last window goes through the new matrix too, so that no frame is lost to refilling."""
        if not (self.layout and self._conditioner and self._last_window):
            return []
        if self.layout.learnt is None and self._profile.input.drop_dead_after_s is None:
            is_in_use = [name not in self.layout.dropped for name in self.layout.filter.columns]
            self._conditioner.patience[is_in_use] = math.ceil(FITTED_DROP_DEAD_AFTER_S * self.layout.input_rate_hz)
        layout = replace(self.layout, filter=update.filter, learnt=update.learnt, sample=self.sample)
        self._adopt(layout, self._conditioner)
        return [layout, *self._last_window.again()]

    def _drop(self, *names: str) -> Layout:
        if self.layout is None or self._conditioner is None:
            raise BciStreamError("No stream is connected yet, so there is no channel to drop.")
        columns = self.layout.filter.columns
        for name in names:
            if name not in columns or name in self.layout.dropped:
                in_use = [column for column in columns if column not in self.layout.dropped]
                raise BciStreamError(f"{name!r} is not a channel in use. {suggest(name, in_use)}")
        if self._design.required:
            raise BciStreamError(
                f"Cannot drop {listing(names)}: the profile's matrix is fixed. Mend the electrode, or calibrate again "
                "with it in input.exclude."
            )
        dropped = (*self.layout.dropped, *names)
        if len(dropped) == len(columns):
            raise BciStreamError(f"Cannot drop {listing(names)}: no channel would be left.")
        spatial = build_without(self._design, columns, dropped)
        layout = replace(self.layout, filter=spatial, dropped=dropped, sample=self.sample)
        self._adopt(layout, self._conditioner)
        self._conditioner.patience[[columns.index(name) for name in names]] = math.inf
        logger.warning("Dropped %s at sample %d, and rebuilt the filter.", listing(names), self.sample)
        return layout

    def _clean(self, raw: RawBlock) -> list[Acquired]:
        conditioner = self._conditioner
        assert conditioner, "a SourceInfo comes first"
        samples, times = np.ascontiguousarray(raw.samples, np.float64), np.ascontiguousarray(raw.times, np.float64)
        messages: list[Acquired] = []
        while len(samples):
            block, taken = self._clean_part(conditioner, samples, times)
            messages.append(block)
            if conditioner.has_given_up or self._drop_after_s:
                messages += self._drop_bad(conditioner)
            if taken == len(samples):
                break
            samples, times = samples[taken:], times[taken:]
        return messages

    def _clean_part(self, conditioner: Conditioner, samples: Floats, times: Floats) -> tuple[Block, int]:
        """Up to the next sample at which something may be decided, so that chunking never matters."""
        if self._drop_after_s:
            samples = samples[: _DROP_CHECK - self.sample % _DROP_CHECK]
        if self._mismatch:
            samples = np.full((len(samples), self._width), math.nan)
            held = Fault.NO_SIGNAL
        elif self._probe:
            samples, held = samples[: self._probe.wanted], self._probe.fault
        else:
            held = Fault.STALE if self._stale else Fault.WRONG_RATE if self._wrong_rate else Fault.NONE
        block, taken = conditioner.process(samples, times)
        if held:
            block.faults[:] = held
        if self.guard:
            self.guard.mark(block, samples, times, taken)
        if self._probe and not self._mismatch:
            scale = self._probe.feed(samples[:taken, conditioner.columns.astype(int)])
            if scale is not None:
                self._probe = None
                self._set_scale(scale)
        return block, taken

    def _drop_bad(self, conditioner: Conditioner) -> list[Layout]:
        assert self.layout
        columns, after_s = self.layout.filter.columns, self._drop_after_s
        bad = set(conditioner.given_up().tolist())
        if self.guard and after_s and self.sample % _DROP_CHECK == 0:
            bad |= {columns.index(name) for name in self.guard.detector.bad_for(after_s)}
        bad -= self._given_up
        if not bad:
            return []
        self._given_up |= bad
        conditioner.patience[sorted(bad)] = math.inf
        try:
            return [self._drop(*(columns[index] for index in sorted(bad)))]
        except BciStreamError as error:
            logger.warning("%s", error)
            return []
