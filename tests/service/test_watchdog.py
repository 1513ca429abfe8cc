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
