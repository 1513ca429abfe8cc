"""Time one frame of 59 channels x 60 samples: our kernel, a channel-vectorised NumPy Burg, and spectrum.arburg.

The floor does as many multiply-adds as the kernel has arithmetic operations, with no load, store or wait between them.
"""

import statistics
import time
from collections.abc import Callable

import numba
import numpy as np

from bci_stream.dsp.burg import POINTS_AT_ONCE
from bci_stream.dsp.lanes import LANES, load, multiply_add, splat, store
from bci_stream.dsp.spectra import ArSpectra
from bci_stream.messages import Floats
from bci_stream.profile.settings import FeatureSettings

RATE_HZ, ORDER, BINS, EVALUATIONS = 200, 16, 30, 15
ROUNDS = 15
_ANGLES = np.outer(2 * np.pi / RATE_HZ * 2 * (np.arange(BINS * EVALUATIONS) + 0.5) / EVALUATIONS, np.arange(ORDER + 1))
_COSINES, _SINES = np.cos(_ANGLES), np.sin(_ANGLES)


def numpy_burg(window: Floats) -> Floats:
    forward = backward = window - window.mean(axis=0)
    variance = np.einsum("tc,tc->c", forward, forward) / len(window)
    model = np.zeros((ORDER + 1, window.shape[1]))
    model[0] = 1
    for m in range(1, ORDER + 1):
        forward, backward = forward[1:], backward[:-1]
        energy = np.einsum("tc,tc->c", forward, forward) + np.einsum("tc,tc->c", backward, backward)
        k = -2 * np.einsum("tc,tc->c", forward, backward) / energy
        forward, backward = forward + k * backward, backward + k * forward
        model[1 : m + 1] += k * model[m - 1 :: -1]
        variance *= 1 - k * k
    power = 2 * variance / ((_COSINES @ model) ** 2 + (_SINES @ model) ** 2)
    return np.sqrt(power.reshape(BINS, EVALUATIONS, -1).mean(axis=1)).T


def operations_a_channel(samples: int) -> int:
    """A multiply-add counts as one, and so does a division."""
    detrending, first_sums = 4 * samples, 3 * samples
    lattice = sum(5 * (samples - m - 1) + m + 8 for m in range(1, ORDER + 1)) - 5 * (samples - ORDER - 1)
    autocorrelation = (ORDER + 1) * (ORDER + 2) // 2
    series, fractions = BINS * EVALUATIONS * ORDER, BINS * EVALUATIONS // POINTS_AT_ONCE * 14
    return detrending + first_sums + lattice + autocorrelation + series + fractions


def multiply_adder(chains: int) -> Callable[[int, Floats], None]:
    """Ten independent chains fill the units of AVX-512. With AVX2 a row takes two registers, and only five fit."""

    @numba.njit
    def multiply_adds(count: int, rows: Floats) -> None:
        a, b, c, d, e = load(rows, 0), load(rows, 1), load(rows, 2), load(rows, 3), load(rows, 4)
        f, g, h, i, j = load(rows, 5), load(rows, 6), load(rows, 7), load(rows, 8), load(rows, 9)
        half = splat(0.5)
        for _ in range(count // LANES // chains):
            a, b, c = multiply_add(a, half, half), multiply_add(b, half, half), multiply_add(c, half, half)
            d, e = multiply_add(d, half, half), multiply_add(e, half, half)
            if chains == 10:
                f, g, h = multiply_add(f, half, half), multiply_add(g, half, half), multiply_add(h, half, half)
                i, j = multiply_add(i, half, half), multiply_add(j, half, half)
        store(rows, 0, (a + b + c + d + e + f + g + h + i + j) / splat(10.0))

    return multiply_adds


def main() -> None:
    generator = np.random.default_rng(0)
    rhythm = 10 * np.sin(2 * np.pi * 11 * np.arange(60)[:, None] / RATE_HZ + generator.uniform(0, 6, 59))
    window = generator.normal(0, 3, (60, 59)).cumsum(axis=0) + rhythm
    contenders = {
        "kernel": (ArSpectra(FeatureSettings(), RATE_HZ), 300),
        "NumPy": (numpy_burg, 60),
        "spectrum.arburg": (ArSpectra(FeatureSettings(engine="spectrum"), RATE_HZ), 1),
    }
    for estimate, _ in contenders.values():
        np.testing.assert_allclose(estimate(window), numpy_burg(window), rtol=1e-9)
    operations, rows = window.shape[1] * operations_a_channel(len(window)), np.ones((10, LANES))
    for chains in (5, 10):
        adder = multiply_adder(chains)
        contenders[f"floor, {chains} chains"] = (lambda _, adder=adder: adder(operations, rows), 300)
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(ROUNDS):
        for name, (estimate, calls) in contenders.items():
            for _ in range(calls):
                start = time.perf_counter()
                estimate(window)
                times[name].append(time.perf_counter() - start)
    medians = {name: statistics.median(values) for name, values in times.items()}
    for name, median in medians.items():
        print(f"{name:16} {median * 1e6:10.1f} us  {median / medians['kernel']:8.2f} x")
    floor = min(medians["floor, 5 chains"], medians["floor, 10 chains"])
    print(f"The kernel takes {medians['kernel'] / floor:.2f} times its floor of {operations} operations.")


if __name__ == "__main__":
    main()
