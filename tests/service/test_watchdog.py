import numpy as np
import pytest

from bci_stream.service.sinks.latency import LatencyMeter
from bci_stream.service.sources.watchdog import Watchdog


def after(seconds, true_rate_hz=200.0, chunk=8):
    watchdog, jitter = Watchdog(200, 0.35), np.random.default_rng(0)
    for due in np.arange(chunk, seconds * true_rate_hz, chunk) / true_rate_hz:
        now = max(due + jitter.uniform(0, 0.05), watchdog.last_arrival or 0)
        assert not watchdog.is_stalled(now)
        watchdog.arrived(chunk, now)
    return watchdog


@pytest.mark.parametrize("chunk", [1, 7, 8, 20])
def test_a_silence_of_under_half_a_second_is_a_stall(chunk):
    watchdog = after(3, chunk=chunk)
    assert watchdog.is_stalled(watchdog.last_arrival + 0.44)


@pytest.mark.parametrize("chunk", [1, 7, 64, 500])
def test_a_slightly_fast_clock_passes_in_chunks_of_any_size(chunk):
    watchdog = after(20, 200.05, chunk)
    assert watchdog.measured_rate_hz() == pytest.approx(200, rel=0.02)
    assert not watchdog.is_off_rate()


@pytest.mark.parametrize("true_rate_hz", [110, 250])
def test_a_wrong_rate_shows_within_three_seconds(true_rate_hz):
    assert after(3, true_rate_hz).is_off_rate()


def test_latency_percentiles_are_those_of_numpy():
    meter, values = LatencyMeter(0.04), np.random.default_rng(0).lognormal(-6, 1.2, 5000)
    for value in values:
        meter.add(value)
    assert list(meter.overall().values()) == pytest.approx(1000 * np.percentile(values, [50, 95, 99]), rel=0.02)
    assert meter.recent()["median_ms"] == pytest.approx(1000 * np.median(values[-750:]), rel=0.02)
    assert meter.late_frames == (values > 0.04).sum() > 0


@pytest.mark.parametrize("delay_s", [0.3, 2.5])
@pytest.mark.parametrize("catches_up", [True, False])
def test_a_delay_is_never_taken_for_a_wrong_rate(delay_s, catches_up):
    watchdog = Watchdog(200, 20)
    for due in np.arange(0, 14, 0.04):
        now = due + delay_s * (due > 1.5) + delay_s * (due > 7)
        if catches_up:
            now = next((start + delay_s for start in (1.5, 7) if start < due < start + delay_s), due)
        watchdog.arrived(8, now)
        assert not watchdog.is_off_rate()


def test_samples_that_are_known_to_be_lost_are_no_wrong_rate():
    watchdog, lost = Watchdog(200, 0.35), 0
    for index, now in enumerate(np.arange(0, 12, 0.04)):
        if index % 10 < 2:
            lost += 8
        else:
            watchdog.arrived(8, now, lost)
    assert watchdog.is_off_rate() is False
