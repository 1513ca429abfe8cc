"""The Burg kernel: autoregressive amplitude spectra of eight channels at a time."""

from typing import Any, Final

import numpy as np

from bci_stream.dsp.jit import kernel
from bci_stream.dsp.lanes import LANES, any_below, least, load, multiply_add, root, splat, store
from bci_stream.messages import Floats

POINTS_AT_ONCE: Final = 5  # as many sums as fit in sixteen AVX2 registers
_TINY: Final = 1e-300  # turns the 0 / 0 of a flat window into 0, and is far below any signal
_CANCELLATION: Final = 1e-5  # below this share of its largest term, the cosine series has lost too many digits


@kernel
def _aligned_rows(count: int) -> Floats:
    """Each row fills one cache line. Across two, every load and store would cost double."""
    room = np.empty((count + 1) * LANES)
    skipped = -(np.intp(room.ctypes.data) // room.itemsize) % LANES
    return room[skipped : skipped + count * LANES].reshape(count, LANES)


@kernel
def _copy_channels(window: Floats, first: int, used: int, rows: Floats) -> None:
    """Lanes that are left over repeat the last channel."""
    for t in range(len(window)):
        if used == LANES:
            store(rows, t, load(window[t, first:], 0))
        else:
            for lane in range(LANES):
                rows[t, lane] = window[t, np.uintp(first + min(lane, used - 1))]


@kernel
def _detrend(samples: Floats, degree: int) -> None:
    count = len(samples)
    middle = (count - 1) / 2
    total = moment = splat(0.0)
    for t in range(count):
        total = total + load(samples, t)
        moment = multiply_add(load(samples, t), splat(t - middle), moment)
    mean = total / splat(count)
    slope = moment / splat(count * (count * count - 1) / 12) if degree == 2 else splat(0.0)
    for t in range(count):
        store(samples, t, load(samples, t) - mean - slope * splat(t - middle))


@kernel
def _fit(forward: Floats, backward: Floats, model: Floats) -> Any:
    """Fill `model` with 1, a[1], ..., a[p] and return the innovation variance. `forward` holds the window."""
    count, order = len(forward), len(model) - 1
    zero, one = splat(0.0), splat(1.0)
    cross = forward_energy = backward_energy = zero
    earlier = load(forward, 0)
    store(backward, 0, earlier)
    for t in range(1, count):
        value = load(forward, t)
        store(backward, t, value)
        cross = multiply_add(value, earlier, cross)
        forward_energy = multiply_add(value, value, forward_energy)
        backward_energy = multiply_add(earlier, earlier, backward_energy)
        earlier = value
    variance = multiply_add(earlier, earlier, backward_energy) / splat(count)
    store(model, 0, one)
    for m in range(1, order + 1):
        k = splat(-2.0) * cross / (forward_energy + backward_energy + splat(_TINY))
        variance = variance * (one - k * k)
        store(model, m, k)
        for i in range(1, m // 2 + 1):
            low, high = load(model, i), load(model, m - i)
            store(model, i, multiply_add(k, high, low))
            store(model, m - i, multiply_add(k, low, high))
        if m == order:
            break
        # One pass updates the errors and gathers the next order's sums. backward[t] pairs with forward[t + m].
        cross = forward_energy = backward_energy = zero
        earlier = multiply_add(k, load(forward, m), load(backward, 0))
        store(backward, 0, earlier)
        for t in range(1, count - m):
            f, b = load(forward, t + m), load(backward, t)
            f, b = multiply_add(k, b, f), multiply_add(k, f, b)
            store(forward, t + m, f)
            store(backward, t, b)
            cross = multiply_add(f, earlier, cross)
            forward_energy = multiply_add(f, f, forward_energy)
            backward_energy = multiply_add(earlier, earlier, backward_energy)
            earlier = b
    return variance


@kernel
def _autocorrelate(model: Floats, series: Floats) -> None:
    """|A(w)|^2 = sum of series[k] cos(k w), which is half the work of A's real and imaginary parts."""
    for lag in range(len(model)):
        total = splat(0.0)
        for i in range(len(model) - lag):
            total = multiply_add(load(model, i), load(model, i + lag), total)
        store(series, lag, total + total if lag else total)


@kernel
def _bin_directly(model: Floats, waves: Floats, weights: Floats, j: int) -> Any:
    total = splat(0.0)
    for group in range(len(weights)):
        for point in range(POINTS_AT_ONCE):
            real = imaginary = splat(0.0)
            for k in range(len(model)):
                real = multiply_add(load(model, k), splat(waves[0, j, group, k, point]), real)
                imaginary = multiply_add(load(model, k), splat(waves[1, j, group, k, point]), imaginary)
            total = total + splat(weights[group, point]) / (real * real + imaginary * imaginary + splat(_TINY))
    return total


@kernel
def burg_amplitudes(window: Floats, degree: int, waves: Floats, weights: Floats, amplitude: Floats) -> None:
    """amplitude[c, j] = sqrt(mean over bin j's frequencies of 2 P / |A|^2), for the model of window[:, c].

    degree: 0 leaves the window alone, 1 removes its mean and 2 its line.
    waves: cosines and sines, shaped (2, bins, groups, order + 1, POINTS_AT_ONCE).
    weights: 2 / evaluations, or 0 for a point that only pads its group, shaped (groups, POINTS_AT_ONCE).
    """
    count, channels = window.shape
    bins, terms = waves.shape[1], waves.shape[3]
    forward, backward = _aligned_rows(count), _aligned_rows(count)
    model, series, result = _aligned_rows(terms), _aligned_rows(terms), _aligned_rows(bins)
    for first in range(0, channels, LANES):
        used = min(LANES, channels - first)
        _copy_channels(window, first, used, forward)
        if degree:
            _detrend(forward, degree)
        variance = _fit(forward, backward, model)
        _autocorrelate(model, series)
        constant = load(series, 0)
        for j in range(bins):
            total, smallest = splat(0.0), constant
            for group in range(len(weights)):
                p0 = p1 = p2 = p3 = p4 = constant
                for k in range(1, terms):
                    term, row = load(series, k), np.uintp(k)
                    p0 = multiply_add(term, splat(waves[0, j, group, row, 0]), p0)
                    p1 = multiply_add(term, splat(waves[0, j, group, row, 1]), p1)
                    p2 = multiply_add(term, splat(waves[0, j, group, row, 2]), p2)
                    p3 = multiply_add(term, splat(waves[0, j, group, row, 3]), p3)
                    p4 = multiply_add(term, splat(waves[0, j, group, row, 4]), p4)
                smallest = least(least(least(p0, p1), least(p2, p3)), least(p4, smallest))
                # Division is slow, so five fractions are brought to one denominator.
                w0, w1, w2 = splat(weights[group, 0]), splat(weights[group, 1]), splat(weights[group, 2])
                w3, w4 = splat(weights[group, 3]), splat(weights[group, 4])
                left, right = p0 * p1, p2 * p3
                upper = multiply_add(multiply_add(w0, p1, w1 * p0), right, multiply_add(w2, p3, w3 * p2) * left)
                lower = left * right
                total = total + multiply_add(upper, p4, w4 * lower) / (lower * p4)
            if any_below(smallest, constant * splat(_CANCELLATION)):
                total = _bin_directly(model, waves, weights, j)
            store(result, j, root(total * variance))
        for lane in range(used):
            for j in range(bins):
                amplitude[np.uintp(first + lane), j] = result[j, lane]
