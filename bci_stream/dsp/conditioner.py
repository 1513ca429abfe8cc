"""Sample-by-sample cleaning: scale, remove DC, mark faults, filter and decimate."""

import math
from typing import Final

import numpy as np
from numpy.typing import NDArray

from bci_stream.dsp.jit import kernel
from bci_stream.errors import BciStreamError
from bci_stream.messages import Block, Fault, Floats
from bci_stream.profile.input import InputSettings

_FLAT_S: Final = 0.05
_FLAT_SAMPLES: Final = 8
_BASELINE_HZ: Final = 0.5  # for the amplitude limit, when the high-pass is off
_FLAT, _RAILED, _MISSING = int(Fault.FLAT), int(Fault.RAILED), int(Fault.MISSING)

# Rows of the table of channels. Two arrays in place of a dozen make the kernel cheaper to call.
_COLUMN, _SCALE, _WATCHED, _PATIENCE, _PREVIOUS, _LEVEL, _REPEATS, _DEAD, _FAULT, _FAULT_AT, _FILTERS = range(11)
_POLE, _KEEP_DC, _LIMIT, _MOST_REPEATS, _DECIMATION, _SECTIONS = range(6)


@kernel
def _condition(
    raw: Floats, times: Floats, count: int, settings: Floats, table: Floats, out: Floats, out_times: Floats,
    faults: NDArray[np.uint8],
) -> int:  # fmt: skip
    """Return how many samples were taken, negated if it stopped where a channel's patience ran out."""
    channels = table.shape[1]
    pole, limit, decimation = settings[_POLE], settings[_LIMIT], int(settings[_DECIMATION])
    values = np.empty(channels)
    row = 0
    for t in range(len(raw)):
        worst = dead = zeros = 0
        for c in range(channels):
            x = raw[t, int(table[_COLUMN, c])] * table[_SCALE, c]
            zeros += x == 0.0
            fault, is_dead, level = 0, False, 0.0
            if not abs(x) < 1e100:
                fault, is_dead, x = _MISSING, True, math.nan
            elif not math.isnan(table[_PREVIOUS, c]):  # else this sample is the new baseline, so there is no transient
                level = pole * (table[_LEVEL, c] + (x - table[_PREVIOUS, c]))
                table[_REPEATS, c] = table[_REPEATS, c] + 1 if x == table[_PREVIOUS, c] else 0
                if table[_REPEATS, c] >= settings[_MOST_REPEATS]:
                    fault, is_dead = (_RAILED if abs(x) > limit else _FLAT), True
                elif abs(level) > limit:
                    fault = _RAILED
            table[_PREVIOUS, c] = x
            table[_DEAD, c] = table[_DEAD, c] + 1 if is_dead else 0
            dead += is_dead
            if fault:
                table[_FAULT, c], table[_FAULT_AT, c], table[_LEVEL, c], values[c] = fault, count + t, 0.0, 0.0
                table[_FILTERS:, c] = 0.0
                if table[_WATCHED, c]:
                    worst = max(worst, fault)
            else:
                table[_LEVEL, c] = level
                values[c] = x if settings[_KEEP_DC] else level
        if zeros == channels >= 8:  # zero padding needs no waiting for
            worst = max(worst, _FLAT)
        for section in range((len(settings) - _SECTIONS) // 6):
            b0, b1, b2, _, a1, a2 = settings[_SECTIONS + 6 * section : _SECTIONS + 6 * section + 6]
            first, second = table[_FILTERS + 2 * section], table[_FILTERS + 2 * section + 1]
            for c in range(channels):
                y = b0 * values[c] + first[c]
                first[c] = b1 * values[c] - a1 * y + second[c]
                second[c] = b2 * values[c] - a2 * y
                values[c] = y
        faults[row] = max(faults[row], worst)
        if (count + t + 1) % decimation == 0:
            for c in range(channels):
                out[row, c] = values[c]
            out_times[row] = times[t]
            row += 1
        if dead > channels // 4:  # the amplifier is at fault, not an electrode
            table[_DEAD] = 0.0
        elif dead and (table[_DEAD] >= table[_PATIENCE]).any():
            return -(t + 1)
    return len(raw)


def decimation_for(rate_hz: float) -> int:
    """An AR order only means the same at a similar rate, so high rates are brought to between 200 and 400 Hz."""
    return max(1, math.floor(rate_hz / 200))


def _filter_sections(rate_hz: float, notch_hz: float | None) -> Floats:
    sections = [np.empty((0, 6))]
    if (decimation := decimation_for(rate_hz)) > 1:
        from scipy.signal import butter

        sections.append(butter(8, 0.4 * rate_hz / decimation, fs=rate_hz, output="sos"))
    if notch_hz is not None:
        if notch_hz >= rate_hz / 2:
            raise BciStreamError(
                f"input.notch_hz is {notch_hz:g}, expected less than half the sampling rate of {rate_hz:g} Hz. "
                "Remove the setting."
            )
        from scipy.signal import iirnotch

        sections.append(np.concatenate(iirnotch(notch_hz, notch_hz / 3, fs=rate_hz))[None])
    return np.concatenate(sections)


class Conditioner:
    """The state of the cleaning, for a fixed list of channels. A faulty sample comes out as zero, and marked."""

    def __init__(self, settings: InputSettings, rate_hz: float, channels: int) -> None:
        sections = _filter_sections(rate_hz, settings.notch_hz)
        self.decimation = decimation_for(rate_hz)
        self.count = 0
        self.has_given_up = False  # on some channel, at the last sample taken
        pole = math.exp(-2 * math.pi * (settings.highpass_hz or _BASELINE_HZ) / rate_hz)
        repeats = max(_FLAT_SAMPLES, round(_FLAT_S * rate_hz))
        self._settings = np.r_[
            pole, settings.highpass_hz == 0, settings.limit_uv, repeats, self.decimation, sections.ravel()
        ]
        self._table = np.zeros((_FILTERS + 2 * len(sections), channels))
        self._channels = channels
        self._pending_fault = 0  # among the samples that wait for the next decimated one
        self.columns, self.scale = self._table[_COLUMN], self._table[_SCALE]
        self.watched, self.patience = self._table[_WATCHED], self._table[_PATIENCE]
        self.patience[:] = math.ceil(settings.drop_dead_after_s * rate_hz) if settings.drop_dead_after_s else math.inf
        self.restart()

    def restart(self) -> None:
        """Forget the past, so that the samples on either side of a gap are not joined."""
        self._table[_PREVIOUS:] = 0.0
        self._table[_PREVIOUS] = math.nan

    def mark_next(self, fault: Fault) -> None:
        """Mark the next sample that comes out, so that every window across this point is invalid."""
        self._pending_fault = max(self._pending_fault, int(fault))

    def process(self, raw: Floats, times: Floats) -> tuple[Block, int]:
        """The cleaned block, and the number of input samples that it took."""
        first = self.count // self.decimation
        rows = (self.count + len(raw)) // self.decimation - first
        out, out_times, faults = np.empty((rows, self._channels)), np.empty(rows), np.zeros(rows + 1, np.uint8)
        if self._pending_fault:
            faults[0] = self._pending_fault
        taken = _condition(raw, times, self.count, self._settings, self._table, out, out_times, faults)
        self.has_given_up, taken = taken < 0, abs(taken)
        self.count += taken
        if taken < len(raw):
            rows = self.count // self.decimation - first
            out, out_times = out[:rows], out_times[:rows]
        if self.decimation > 1 or self._pending_fault:
            self._pending_fault = int(faults[rows])
        return Block(first, out, out_times, faults[:rows]), taken

    def given_up(self) -> NDArray[np.intp]:
        """The channels that have been dead for as long as their patience."""
        return np.flatnonzero(self._table[_DEAD] >= self.patience)

    def last_fault(self) -> int:
        return int((self._table[_FAULT_AT] * self.watched).max())

    def faults_since(self, sample: int) -> list[Fault]:
        recent = np.where(self._table[_FAULT_AT] >= sample, self._table[_FAULT], 0)
        return [Fault(code) for code in recent.astype(int).tolist()]
