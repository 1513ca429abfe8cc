"""The detector's slow half: baselines, and faults that show in a second of signal with no baseline at all."""

import math
from typing import Final

import numpy as np

from bci_stream.artifacts import state as s
from bci_stream.dsp.jit import kernel
from bci_stream.messages import Floats

_BASELINE_HOPS: Final = 200
_MOST_RISE, _MOST_FALL = 0.7, 3.0  # of a baseline's logarithm towards a level, so that it keeps to the quiet times
_LEAST_HOPS: Final = 3
_DRIFT_RATIO, _DRIFT_UV = 4.5, 45.0  # of one channel's slow level against its neighbours'
_NOISE_RATIO, _NOISE_UV = 3.5, 35.0
_MUSCLE_RATIO, _MUSCLE_UV = 3.5, 6.0  # of the whole cap's fast level against its slow one
_LEAST_BASELINE: Final = 0.25  # of the cap's usual amplitude: a burst that is small beside the EEG moves no cursor
_MOST_SLOW_UV, _MOST_UNREFERENCED_SLOW_UV = 12.0, 30.0
_MOST_FAST: Final = 4.0  # of the cap's usual slow amplitude
_UNRELATED: Final = 0.3  # the correlation of neighbouring channels, which on a head share their sources
_RELEASE: Final = 0.5  # of a power's limit, once it has been passed


@kernel
def median_of(values: Floats, used: Floats) -> float:
    """By counting, which for a few hundred values is quicker than sorting them."""
    half = (used.sum() - 1) // 2
    for c in range(len(values)):
        below = equal = 0.0
        for other in range(len(values)):
            below += used[other] * (values[other] < values[c])
            equal += used[other] * (values[other] == values[c])
        if below <= half < below + equal:
            return float(values[c])
    return 0.0


@kernel
def blink_in(powers: Floats, channels: Floats) -> float:
    """What both sides of the forehead have. A cable pulls at one side only."""
    left = right = 0.0
    for c in range(len(powers)):
        left = max(left, channels[s.LEFT_EYE, c] * channels[s.USED, c] * powers[c])
        right = max(right, channels[s.RIGHT_EYE, c] * channels[s.USED, c] * powers[c])
    return min(left, right) if left and right else max(left, right)


@kernel
def _has_focal_burst(level: Floats, channels: Floats, numbers: Floats) -> bool:
    """Strong muscle is white too, but it has a focus, and it comes on top of what was there."""
    strongest = int((level[s.FAST] * channels[s.USED]).argmax())
    is_over = numbers[s.COUNT] - channels[s.OVER_AT, strongest] < s.HOPS * numbers[s.HOP_LENGTH]
    return bool(is_over and level[s.FAST, strongest] > 6 * median_of(level[s.FAST], channels[s.USED]))


@kernel
def _judge_whole_cap(level: Floats, used: Floats, numbers: Floats) -> None:
    """EEG falls with frequency, and neighbouring electrodes share it. An amplifier's noise does neither."""
    count = pairs = slope = correlation = rhythm = hum = 0.0
    for c in range(len(used)):
        own = level[s.RHYTHM, c]
        if used[c] and own > 0 and level[s.OWN_FAST, c] > 0:
            count += 1
            slope += math.log(own / level[s.OWN_FAST, c] / numbers[s.WHITE_RATIO])
            rhythm += math.log(own)
            hum += level[s.MAINS, c] > 25 * own
            if c and used[c - 1] and level[s.RHYTHM, c - 1] > 0:
                pairs += 1
                correlation += abs(level[s.RHYTHM_PRODUCT, c]) / math.sqrt(own * level[s.RHYTHM, c - 1])
    if not count:
        return
    # With few channels these estimates scatter, so the verdict is slow to come and slow to go.
    slack = 0.6 / math.sqrt(count) * (2 if numbers[s.NOT_EEG] else 0.5) + 0.1 * numbers[s.NOT_EEG]
    is_white = abs(slope / count) < 0.2 + slack
    is_unrelated = pairs >= 1 and correlation / pairs < _UNRELATED + slack / 4
    is_faint = rhythm / count < math.log(0.15**2)
    numbers[s.NOT_EEG] = is_faint or (is_unrelated and (slope / count < 0.5 + slack or hum > count / 2))
    if is_white and (not pairs or hum > count / 2):
        numbers[s.NOT_EEG] = True


@kernel
def _judge_contacts(level: Floats, lasting: Floats, channels: Floats, numbers: Floats) -> None:
    """Brain and muscle both spread over the scalp. What one electrode has alone comes from its contact."""
    eye_slow = blink_in(level[s.SLOW], channels)
    for c in range(channels.shape[1]):
        slow = wide = 0.0
        for row in range(s.NEIGHBOURS, s.CHANNEL_ROWS):
            other = int(channels[row, c])
            if other != c and channels[s.USED, other]:
                slow, wide = max(slow, level[s.SLOW, other]), max(wide, level[s.WIDE, other])
        scale = numbers[s.RELEVANCE] * (_RELEASE if channels[s.STANDS_OUT, c] else 1.0)
        blink = channels[s.BLINK_SHARE, c] * eye_slow
        drifts = lasting[s.SLOW, c] > max(scale * max(_DRIFT_RATIO**2 * slow, _DRIFT_UV**2), blink)
        is_noisy = lasting[s.WIDE, c] > max(scale * max(_NOISE_RATIO**2 * wide, _NOISE_UV**2), 2 * blink)
        channels[s.STANDS_OUT, c] = channels[s.USED, c] and wide > 0 and (drifts or is_noisy)


@kernel
def _follow_baselines(level: Floats, bands: Floats, channels: Floats, numbers: Floats) -> None:
    """A channel learns nothing from a second in which it was at fault, so a long fault stays one."""
    is_starting = numbers[s.UPDATES] < s.HOPS
    rate = 1 / min(max(1.0, numbers[s.UPDATES] - s.HOPS + 2), _BASELINE_HOPS)
    quiet_since = numbers[s.COUNT] - s.HOPS * numbers[s.HOP_LENGTH]
    for band in range(s.BANDS):
        for c in range(channels.shape[1]):
            baseline, now = bands[s.BASELINE, band, c], level[band, c]
            if is_starting or not baseline > 0:
                bands[s.BASELINE, band, c] = now
            elif now > 0 and (now < baseline or channels[s.OVER_AT, c] < quiet_since):
                step = min(_MOST_RISE, max(-_MOST_FALL, math.log(now / baseline)))
                is_far_above = step == -_MOST_FALL  # it was learnt from a fault, which has now ended
                bands[s.BASELINE, band, c] = baseline * math.exp(step * (max(rate, 0.1) if is_far_above else rate))
    numbers[s.UPDATES] += 1


@kernel
def _set_limits(bands: Floats, channels: Floats, numbers: Floats) -> None:
    """A baseline counts only within what EEG can be, so a fault that was there from the start is still seen."""
    used = channels[s.USED]
    least, most = 0.0, np.full(s.BANDS, math.inf)
    if numbers[s.IS_EEG]:
        least = _LEAST_BASELINE**2 * median_of(bands[s.BASELINE, s.WIDE], used)
        most[s.SLOW] = (_MOST_SLOW_UV if channels[s.REFERENCE_SHARE].any() else _MOST_UNREFERENCED_SLOW_UV) ** 2
        most[s.FAST] = _MOST_FAST**2 * median_of(bands[s.BASELINE, s.SLOW], used)
    for band in range(s.BANDS):
        for c in range(len(used)):
            baseline = max(least, min(most[band], bands[s.BASELINE, band, c]))
            limit = max(bands[s.FACTOR, band, c] ** 2 * baseline, bands[s.FLOOR, band, c] ** 2)
            is_ready = numbers[s.UPDATES] >= _LEAST_HOPS and used[c] and baseline > 0
            bands[s.LIMIT, band, c] = limit if is_ready else math.inf


@kernel
def _lasting_level(sums: Floats, numbers: Floats, hops: int) -> Floats:
    """The lesser of the older and the newer hops' means, which one brief event cannot raise."""
    halves = np.zeros((2, s.BANDS, sums.shape[2]))
    newer = (hops + 1) // 2
    for age in range(hops):
        hop = sums[(int(numbers[s.FILLED]) - 1 - age) % s.HOPS]
        half, size = (0, newer) if age < newer else (1, hops - newer)
        for band in range(s.BANDS):
            for c in range(sums.shape[2]):
                halves[half, band, c] += hop[band, c] / (size * numbers[s.HOP_LENGTH])
    lasting: Floats = np.minimum(halves[0], halves[1])
    return lasting


@kernel
def take_stock(bands: Floats, channels: Floats, sums: Floats, numbers: Floats) -> None:
    """At the end of a hop: judge the last second, and set the limits for the next hop."""
    hops = min(s.HOPS, int(numbers[s.FILLED]))
    level = np.zeros(sums.shape[1:])
    for hop in range(hops):
        for row in range(s.SUM_ROWS):
            for c in range(sums.shape[2]):
                level[row, c] += sums[hop, row, c] / (hops * numbers[s.HOP_LENGTH])
    used = channels[s.USED]
    if numbers[s.IS_EEG] and hops >= _LEAST_HOPS:
        lasting = _lasting_level(sums, numbers, hops)
        _judge_contacts(level, lasting, channels, numbers)
        fast, slow = median_of(lasting[s.FAST], used), median_of(level[s.SLOW], used)
        scale = numbers[s.RELEVANCE] * (_RELEASE if numbers[s.MUSCLE_ONLY] else 1.0)
        numbers[s.MUSCLE_ONLY] = fast > scale * max(_MUSCLE_RATIO**2 * slow, _MUSCLE_UV**2)
    if numbers[s.IS_EEG] and hops == s.HOPS and (numbers[s.NOT_EEG] or not _has_focal_burst(level, channels, numbers)):
        _judge_whole_cap(level, used, numbers)
    if numbers[s.NOT_EEG]:  # the head, when it comes, will need baselines of its own
        numbers[s.UPDATES] = 0
    _follow_baselines(level, bands, channels, numbers)
    _set_limits(bands, channels, numbers)
