"""The detector's fast half: each sample through the filter bank, and its envelopes against their limits."""

from typing import Final

import numpy as np
from numpy.typing import NDArray

from bci_stream.artifacts import state as s
from bci_stream.artifacts.levels import blink_in, take_stock
from bci_stream.dsp.jit import kernel
from bci_stream.messages import Fault, Floats

_ARTIFACT, _NOT_EEG = int(Fault.ARTIFACT), int(Fault.NOT_EEG)
_RELEASE: Final = 0.5  # of a limit, once it has been passed
_WIDESPREAD_LIMITS: Final = (0.33, 0.15, 0.1)  # of the limits: less counts if a share of the channels have it
_WIDESPREAD_LEAST, _WIDESPREAD_SHARE = 2.5, 0.12
_REPEAT_HOPS, _BRIDGE_HOPS = (2, 10), 3
_EPISODE_GAP_HOPS, _LONGEST_EPISODE_HOPS = 5, 50


@kernel
def _filter(source: Floats, out: Floats, sections: Floats, memory: Floats, span: tuple[int, int]) -> None:
    for c in range(len(source)):
        out[c] = source[c]
    for section in range(span[0], span[1]):
        b0, b1, b2 = sections[section, 0], sections[section, 1], sections[section, 2]
        a1, a2 = sections[section, 4], sections[section, 5]
        first, second = memory[section, 0], memory[section, 1]
        for c in range(len(source)):
            x = out[c]
            y = b0 * x + first[c]
            first[c] = b1 * x - a1 * y + second[c]
            second[c] = b2 * x - a2 * y
            out[c] = y


@kernel
def _measure(
    sample: Floats, sections: Floats, memory: Floats, work: Floats, bands: Floats, shares: Floats, sums: Floats,
    numbers: Floats,
) -> None:  # fmt: skip
    """Advance the envelopes, and add to this hop's sums."""
    rhythm, notched, width = work[s.RHYTHM], work[s.MAINS], len(sample)
    _filter(sample, notched, sections, memory, s.NOTCHES)
    _filter(notched, work[s.FAST], sections, memory, s.FAST_SECTIONS)
    _filter(notched, work[s.WIDE], sections, memory, s.WIDE_SECTIONS)
    _filter(work[s.WIDE], work[s.SLOW], sections, memory, s.SLOW_SECTIONS)
    _filter(notched, rhythm, sections, memory, s.RHYTHM_SECTIONS)
    for c in range(width):
        sums[s.RHYTHM, c] += rhythm[c] ** 2
        sums[s.OWN_FAST, c] += work[s.FAST, c] ** 2
        sums[s.MAINS, c] += (sample[c] - notched[c]) ** 2
    for c in range(1, width):
        sums[s.RHYTHM_PRODUCT, c] += rhythm[c] * rhythm[c - 1]
    for band in range(s.BANDS):
        reference = 0.0
        for c in range(width):
            reference += shares[c] * work[band, c]
        smoothing, envelope = numbers[s.SMOOTHING + band], bands[s.ENVELOPE, band]
        for c in range(width):
            power = (work[band, c] - reference) ** 2
            sums[band, c] += power
            envelope[c] += smoothing * (power - envelope[c])


@kernel
def _compare(bands: Floats, channels: Floats, numbers: Floats) -> bool:
    """Whether a watched channel is at fault. The forehead's slow waves are blinks, which the others may share."""
    width, now = channels.shape[1], numbers[s.COUNT]
    is_marked = False
    enough = _WIDESPREAD_LEAST + _WIDESPREAD_SHARE * channels[s.WATCHED].sum()
    for band in range(s.BANDS):
        envelope, limits, over = bands[s.ENVELOPE, band], bands[s.LIMIT, band], bands[s.OVER, band]
        blink = 0.0 if band == s.FAST else blink_in(envelope, channels)
        raised = 0.0
        for c in range(width):
            is_own = envelope[c] > channels[s.BLINK_SHARE, c] * blink
            over[c] = is_own & (envelope[c] > limits[c] * (_RELEASE if over[c] else 1.0))
            raised += channels[s.WATCHED, c] * (is_own & (envelope[c] > _WIDESPREAD_LIMITS[band] * limits[c]))
        is_marked |= raised >= enough and numbers[s.IS_EEG] > 0
    for c in range(width):
        is_over = bands[s.OVER, s.FAST, c] + bands[s.OVER, s.WIDE, c] + bands[s.OVER, s.SLOW, c] > 0
        if is_over or channels[s.STANDS_OUT, c]:
            if now - channels[s.OVER_AT, c] > s.QUIET_HOPS * numbers[s.HOP_LENGTH]:
                channels[s.TROUBLE_FROM, c] = now
            channels[s.OVER_AT, c] = now
            channels[s.TROUBLE, c] += 1
            is_marked |= channels[s.WATCHED, c] > 0
    return bool(is_marked or numbers[s.MUSCLE_ONLY])


@kernel
def _is_held(is_seen: bool, numbers: Floats) -> bool:
    """An artifact that has come twice will come again, so the lulls that follow are held too."""
    now, hop = numbers[s.COUNT], numbers[s.HOP_LENGTH]
    if is_seen:
        is_repeat = _REPEAT_HOPS[0] * hop <= now - numbers[s.SEEN_AT] <= _REPEAT_HOPS[1] * hop
        if is_repeat or now < numbers[s.HELD_UNTIL]:
            numbers[s.HELD_UNTIL] = now + _BRIDGE_HOPS * hop
        numbers[s.SEEN_AT] = now
    return bool(is_seen or now < numbers[s.HELD_UNTIL])


@kernel
def _add_to_episode(fast: Floats, bands: Floats, channels: Floats, numbers: Floats) -> None:
    if not numbers[s.MARKED]:
        numbers[s.MARKED_FROM] = numbers[s.COUNT] - 1
    numbers[s.MARKED] += 1
    numbers[s.MARKED_AT] = numbers[s.COUNT]
    numbers[s.NOT_EEG_MARKS] += numbers[s.NOT_EEG]
    for c in range(len(fast)):
        channels[s.FAST_SIZES, c] += abs(fast[c])
        channels[s.FAST_SQUARES, c] += fast[c] ** 2
    for band in range(s.BANDS):
        for c in range(bands.shape[2]):
            bands[s.EXCESS, band, c] += bands[s.ENVELOPE, band, c]


@kernel
def _ends_episode(numbers: Floats) -> bool:
    quiet_hops = (numbers[s.COUNT] - numbers[s.MARKED_AT]) / numbers[s.HOP_LENGTH]
    length_hops = (numbers[s.COUNT] - numbers[s.MARKED_FROM]) / numbers[s.HOP_LENGTH]
    return bool(numbers[s.MARKED] and (quiet_hops >= _EPISODE_GAP_HOPS or length_hops >= _LONGEST_EPISODE_HOPS))


@kernel
def watch(
    samples: Floats, faults: NDArray[np.uint8], sections: Floats, memory: Floats, bands: Floats, channels: Floats,
    sums: Floats, numbers: Floats,
) -> int:  # fmt: skip
    """Mark `faults`, and return how many samples were taken, negated if it stopped where an episode of marks ended."""
    work = np.empty((s.SUM_ROWS, samples.shape[1]))
    for t in range(len(samples)):
        hop = sums[int(numbers[s.FILLED]) % s.HOPS]
        if numbers[s.IN_HOP] == 0:
            hop[:] = 0.0
        _measure(samples[t], sections, memory, work, bands, channels[s.REFERENCE_SHARE], hop, numbers)
        is_artifact = _is_held(_compare(bands, channels, numbers), numbers)
        numbers[s.COUNT] += 1
        numbers[s.IN_HOP] += 1
        if faults[t]:
            numbers[s.SPOILT] = 1
        elif is_artifact or numbers[s.NOT_EEG]:
            faults[t] = _NOT_EEG if numbers[s.NOT_EEG] else _ARTIFACT
            _add_to_episode(work[s.FAST], bands, channels, numbers)
        if numbers[s.IN_HOP] == numbers[s.HOP_LENGTH]:
            if not numbers[s.SPOILT]:
                numbers[s.FILLED] += 1
                take_stock(bands, channels, sums, numbers)
            numbers[s.IN_HOP] = numbers[s.SPOILT] = 0
        if _ends_episode(numbers):
            return -(t + 1)
    return len(samples)
