"""Short losses, told from jitter by time stamps and counters. Arrival times are made up, so nothing here waits."""

import numpy as np
import pytest

from bci_stream.messages import Event, RawBlock
from bci_stream.service.sources.losses import LossFinder

RATE_HZ = 250


def exact(random, due):
    return due, due


def scattered(sigma_s):
    return lambda random, due: (due, due + random.normal(0, sigma_s, len(due)))


def stamped_on_arrival(random, due):
    """Small delays, and now and then a long one, after which the backlog comes at once."""
    delays = random.exponential(0.002, len(due)) + (random.random(len(due)) < 0.02) * random.uniform(0, 0.25, len(due))
    arrivals = np.maximum.accumulate(due + delays)
    return arrivals, arrivals


def in_milliseconds(random, due):
    return due, 1.7e12 + 1000 * due


def fast_clock(random, due):
    return due / 1.04, due / 1.04


def receive(seconds, lost=(), timing=exact, chunk=10, counter=None, seed=0, stamps_skip=True):
    """The places of the loss events, their sizes, and the true places. `lost` has (time, length) pairs in seconds."""
    random = np.random.default_rng(seed)
    kept = np.ones(round(seconds * RATE_HZ), bool)
    for start_s, length_s in lost:
        first = round(start_s * RATE_HZ / chunk) * chunk
        kept[first : first + round(length_s * RATE_HZ)] = False
    numbers = np.flatnonzero(kept)
    true_places = (np.flatnonzero(np.diff(numbers) > 1) + 1).tolist()
    samples = np.round(random.normal(0, 2, (len(numbers), 3)))
    if counter:
        samples[:, 1] = counter(numbers)
    ends = np.arange(chunk, len(numbers) + 1, chunk)
    arrivals, stamps = timing(random, (numbers[ends - 1] if stamps_skip else ends) / RATE_HZ)
    finder, messages, tend_at = LossFinder(RATE_HZ, ("C3", "", "C4")), [], 0.0
    for end, arrival, stamp in zip(ends.tolist(), arrivals.tolist(), stamps.tolist(), strict=True):
        messages += finder.take(None, arrival - 1e-3)
        messages += finder.take(
            RawBlock(samples[end - chunk : end], stamp + np.arange(1 - chunk, 1) / RATE_HZ), arrival
        )
        if arrival >= tend_at:
            tend_at = arrival + 0.3
            finder.tend()
    places, sizes, blocks, count = [], [], [], 0
    for message in messages + finder.release():
        if isinstance(message, Event):
            places.append(count)
            sizes.append(int(message.label.split()[0]))
        else:
            blocks.append(message.samples)
            count += len(message.samples)
    np.testing.assert_array_equal(np.concatenate(blocks), samples[: ends[-1]])
    return places, sizes, true_places


LOSSES = [(3, 0.052), (6, 0.2), (7, 0.1), (12, 0.052)]


@pytest.mark.parametrize("chunk", [1, 10, 32])
@pytest.mark.parametrize("timing", [exact, scattered(0.003), in_milliseconds, fast_clock])
def test_skipping_stamps_put_a_loss_before_the_first_sample_after_it(timing, chunk):
    places, sizes, true_places = receive(15, LOSSES, timing, chunk)
    assert len(places) == 4 and np.abs(np.subtract(true_places, places)).max() < chunk
    assert places[0] == true_places[0]
    assert sizes == pytest.approx([13, 50, 25, 13], abs=3)


def test_losses_are_found_among_delays():
    places, _, true_places = receive(15, [(3, 0.08), (6, 0.2), (12, 0.08)], stamped_on_arrival)
    assert places == true_places


@pytest.mark.parametrize("chunk", [4, 10, 64, 500])
@pytest.mark.parametrize("timing", [scattered(0.005), scattered(0.02), scattered(0.06), stamped_on_arrival, fast_clock])
def test_jitter_alone_is_no_loss(timing, chunk):
    assert receive(100, (), timing, chunk)[0] == []


@pytest.mark.parametrize("step_s", [200_000, 3, -10, -0.2])
def test_a_clock_that_is_set_is_no_loss(step_s):
    places, _, true_places = receive(10, [(8, 0.08)], lambda _, due: (due, due + step_s * (due > 4)))
    assert places == true_places


@pytest.mark.parametrize(
    "counter",
    [
        lambda n: n + 1000, lambda n: (n + 77) % 256, lambda n: n % 129, lambda n: 2 * n % 256, lambda n: n % 200 + 1,
        lambda n: n // 2 % 100, lambda n: (n + 31_000).astype(np.int16), lambda n: (n + 65_000) % 65_536,
    ],
)  # fmt: skip
@pytest.mark.parametrize("stamps_skip", [False, True])
def test_an_unnamed_counter_gives_each_loss_once_and_exactly(counter, stamps_skip):
    lost = [(3.03, 0.056), (6, 0.2), (7, 0.008), (8.15, 0.12)]
    places, sizes, true_places = receive(10, lost, counter=counter, stamps_skip=stamps_skip)
    assert (places, sizes) == (true_places, [14, 50, 2, 30])


@pytest.mark.parametrize("channel", [lambda n: n // 250 * (n // 250 + 1), lambda n: n // 10 % 2, lambda n: n * 0.37])
def test_triggers_and_drifts_are_not_taken_for_counters(channel):
    assert receive(15, counter=channel)[0] == []
