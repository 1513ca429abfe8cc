"""Artifacts, as they would reach a cap. Each is shaped (samples, channels), in microvolts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np

from bci_stream.electrodes.standard import template_positions
from bci_stream.messages import Floats

_EVERY_S, _LASTING_S = 14.0, 6.0
_TEMPLES: Final = ("FT7", "FT8")


@dataclass(frozen=True)
class ArtifactMaker:
    labels: Sequence[str]
    rate_hz: float
    random: np.random.Generator

    def muscle(self, count: int, near: str, rms_uv: float = 60.0, reach_m: float = 0.05) -> Floats:
        """Noise above 15 Hz that fades with distance. Half is shared, and half is from the fibres under each one."""
        fields = np.array([self._field(near, reach_m, scatter_m=0.01) for _ in range(4)])
        noise = self._noise(count, len(fields) + len(self.labels), 15.0, 100.0)
        shared, own = noise[:, : len(fields)] @ fields / 2, noise[:, len(fields) :] * self._field(near, reach_m)
        return np.asarray(rms_uv * (shared + own) / np.sqrt(2))

    def loose(self, count: int, at: str, noise_uv: float = 70.0, drift_uv: float = 150.0) -> Floats:
        trace = noise_uv * self._noise(count, 1, 0.0, 100.0) + drift_uv * self._noise(count, 1, 0.1, 1.5)
        return np.asarray(trace * (np.array(self.labels) == at))

    def pop(self, count: int, at: str, step_uv: float = 400.0, decay_s: float = 0.08, per_s: float = 3.0) -> Floats:
        trace = np.zeros((count, 1))
        for start in self._beats(count, per_s):
            decay = np.exp(-np.arange(count - start) / self.rate_hz / decay_s)
            trace[start:, 0] += self.random.choice((-1, 1)) * step_uv * decay
        return np.asarray(trace * (np.array(self.labels) == at))

    def movement(self, count: int, near: str, knock_uv: float = 250.0, per_s: float = 2.0) -> Floats:
        """Each knock rings for a moment, and each electrode feels it in its own measure."""
        trace = np.zeros((count, 1))
        for start in self._beats(count, per_s):
            times_s = np.arange(count - start) / self.rate_hz
            trace[start:, 0] += np.sin(2 * np.pi * self.random.uniform(2, 6) * times_s) * np.exp(-times_s / 0.12)
        gains = self._field(near, 0.15) * self.random.uniform(0.5, 1.0, len(self.labels))
        return np.asarray(knock_uv * trace / np.abs(trace).max() * gains / gains.max())

    def cap_off(self, count: int, noise_uv: float = 3.0, hum_uv: float = 40.0, mains_hz: float = 50.0) -> Floats:
        """This takes the EEG's place."""
        width = len(self.labels)
        angles = 2 * np.pi * mains_hz * np.arange(count)[:, None] / self.rate_hz + self.random.uniform(0, 6, width)
        hum = hum_uv * self.random.uniform(0.3, 1.7, width) * np.sin(angles)
        return np.asarray(hum + self.random.normal(0, noise_uv, (count, width)))

    def _beats(self, count: int, per_s: float) -> list[int]:
        intervals = self.rate_hz / per_s * self.random.uniform(0.7, 1.3, int(2 * count * per_s / self.rate_hz) + 1)
        return [0, *(int(start) for start in np.cumsum(intervals) if start < count)]

    def _field(self, near: str, reach_m: float, scatter_m: float = 0.0) -> Floats:
        centre_m = template_positions([near]) + self.random.normal(0, scatter_m, 3)
        return np.asarray(np.exp(-np.linalg.norm(template_positions(self.labels) - centre_m, axis=1) / reach_m))

    def _noise(self, count: int, width: int, low_hz: float, high_hz: float) -> Floats:
        length = count + round(4 * self.rate_hz)  # long enough to hold the lowest frequencies
        spectrum = np.fft.rfft(self.random.normal(size=(length, width)), axis=0)
        frequencies_hz = np.fft.rfftfreq(length, 1 / self.rate_hz)
        with np.errstate(divide="ignore", invalid="ignore"):
            gain = (1 + (low_hz / frequencies_hz) ** 4 + (frequencies_hz / high_hz) ** 8) ** -0.5
        spectrum *= np.nan_to_num(gain)[:, None]
        noise = np.fft.irfft(spectrum, length, axis=0)
        return np.asarray(noise[:count] / noise.std(axis=0))


class Mishaps:
    """For practice: the kinds take turns, for 6 s in every 14. A bridge is there throughout."""

    def __init__(self, kinds: Sequence[str], maker: ArtifactMaker) -> None:
        self._is_bridged = "bridge" in kinds
        self._kinds = [kind for kind in kinds if kind != "bridge"]
        self._maker = maker
        self._period, self._length = round(_EVERY_S * maker.rate_hz), round(_LASTING_S * maker.rate_hz)
        self._artifact = np.empty((0, 0))
        self._count = 0

    def spoil(self, samples: Floats) -> Floats:
        """Blocks must divide a second."""
        turn, place = divmod(self._count, self._period)
        place -= self._period - self._length
        self._count += len(samples)
        if self._kinds and place >= 0:
            kind = self._kinds[turn % len(self._kinds)]
            if place == 0:
                self._artifact = self._make(kind, turn)
            samples = (kind != "cap-off") * samples + self._artifact[place : place + len(samples)]
        if self._is_bridged:
            pair = [self._maker.labels.index(name) for name in ("CP3", "CP1")]
            samples[:, pair] = samples[:, pair].mean(axis=1, keepdims=True)
            samples[:, pair] += self._maker.random.normal(0, 0.3, (len(samples), 2))
        return samples

    def _make(self, kind: str, turn: int) -> Floats:
        maker, count = self._maker, self._length
        if kind == "muscle":
            return maker.muscle(count, _TEMPLES[turn % 2])
        if kind == "loose":
            return maker.loose(count, "FC3")
        if kind == "pop":
            return maker.pop(count, "CP4")
        return maker.movement(count, "TP7") if kind == "movement" else maker.cap_off(count)
