"""The EEG of a simulated head: 1/f background, sensorimotor rhythms, alpha, blinks, mains and sensor noise."""

from typing import Final

import numpy as np

from bci_stream.head.catalogue import load_head
from bci_stream.head.model import HeadModel
from bci_stream.head.registration import electrode_positions
from bci_stream.messages import Floats, SourceInfo
from bci_stream.profile.toml import load_profile

RATE_HZ: Final = 200.0
BLOCK: Final = 8
_AHEAD: Final = 25 * BLOCK  # everything that intent does not change is made a second at a time

# Left hand area, right hand area, foot area, visual cortex: centre in metres, and RMS at the strongest electrode.
_PATCHES: Final = (
    ((-0.038, -0.022, 0.056), 11.0),
    ((0.038, -0.022, 0.056), 11.0),
    ((0.0, -0.028, 0.068), 8.0),
    ((0.0, -0.090, 0.010), 8.0),
)
_HEAD_RADIUS_M: Final = 0.085
_BACKWARDS: Final = np.array([0.0, -0.95, -0.3])  # along the cortex
_PATCH_RADIUS_M: Final = 0.015
_BETA_SHARE: Final = np.array([0.45, 0.45, 0.6, 0.0])
_SOURCE_SHIFT_M, _CAP_SHIFT_M, _ELECTRODE_SCATTER_M = 0.005, 0.004, 0.002
_BACKGROUND_UV, _SENSOR_UV, _MAINS_UV, _BLINK_UV = 9.0, 1.0, 2.0, 110.0
_BACKGROUND_CORNERS_HZ: Final = np.array([0.5, 2.0, 8.0, 32.0])  # equal parts, evenly spread in octaves, make 1/f
_BLINK_EVERY_S, _BLINK_SAMPLES = 6.0, 60


class Brain:
    """Its electrodes and sources are displaced from the template's, so the service never inverts the true head."""

    def __init__(self, seed: int, sitting: int = 0, cap_turn_m: float = 0.0, sources_moved_m: float = 0.0) -> None:
        """The same seed is the same head. Each `sitting` has its own noise.

        The cap is turned about the vertical by `cap_turn_m` at the ears, and the motor sources are moved backwards.
        """
        self._random = random = np.random.default_rng(seed)
        labels = load_profile("paper").input.channels
        self.info = SourceInfo("bci-stream simulator", RATE_HZ, labels, ("microvolts",) * 59, ("EEG",) * 59)
        head = load_head("template")
        electrodes_m = electrode_positions(head, labels) + _CAP_SHIFT_M * self._direction()
        electrodes_m += random.normal(0, _ELECTRODE_SCATTER_M, electrodes_m.shape)
        cosine, sine = np.cos(cap_turn_m / _HEAD_RADIUS_M), np.sin(cap_turn_m / _HEAD_RADIUS_M)
        electrodes_m[:, :2] = electrodes_m[:, :2] @ np.array([[cosine, sine], [-sine, cosine]])
        field = head.lead_field_at(electrodes_m)
        field -= field.mean(axis=0)
        centres_m = np.array([centre for centre, _ in _PATCHES])
        centres_m[:3] += sources_moved_m * _BACKWARDS
        patterns = [self._patch(head, field, centre_m) for centre_m in centres_m]
        self._patches = np.array([amplitude for _, amplitude in _PATCHES])[:, None] * patterns
        values, vectors = np.linalg.eigh(field @ field.T)
        mixing = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T  # as if every source had its own noise
        self._background = mixing * _BACKGROUND_UV / np.median(np.linalg.norm(mixing, axis=0))
        eyes = np.exp(-np.linalg.norm(electrodes_m - (0, 0.085, -0.03), axis=1) / 0.035)
        self._blink = _BLINK_UV * eyes / eyes.max()
        self._mains = random.normal(0, _MAINS_UV, len(labels))
        self._poles = np.exp(-2 * np.pi * _BACKGROUND_CORNERS_HZ / RATE_HZ)[:, None]
        self._noise = random.normal(size=(len(self._poles), len(labels)))
        self._frequencies_hz = np.array([[10.5], [21.0]]) + random.uniform(-0.7, 0.7, (2, len(_PATCHES)))
        self._phases = random.uniform(0, 2 * np.pi, self._frequencies_hz.shape)
        self._waxing = np.zeros(self._frequencies_hz.shape)
        self._count = 0
        if sitting:
            self._random = np.random.default_rng([seed, sitting])

    def next_block(self, gains: Floats) -> Floats:
        """Eight samples in microvolts. `gains` scales the rhythms of the left hand, right hand and foot areas."""
        start = self._count % _AHEAD
        if start == 0:
            self._rest, self._rhythms = self._make_ahead()
        self._count += BLOCK
        rhythms = self._rhythms[start : start + BLOCK] * (*gains, 1.0)
        block: Floats = self._rest[start : start + BLOCK] + rhythms @ self._patches
        return block

    def _direction(self) -> Floats:
        vector = self._random.normal(size=3)
        return vector / np.linalg.norm(vector)

    def _patch(self, head: HeadModel, field: Floats, centre_m: Floats) -> Floats:
        distances_m = np.linalg.norm(head.sources_m - centre_m - _SOURCE_SHIFT_M * self._direction(), axis=1)
        pattern: Floats = field[:, distances_m < _PATCH_RADIUS_M].sum(axis=1)
        return pattern / float(np.abs(pattern).max())

    def _make_ahead(self) -> tuple[Floats, Floats]:
        random, channels = self._random, len(self._mains)
        kicks = random.normal(size=(_AHEAD, *self._noise.shape)) * np.sqrt(1 - self._poles**2)
        for kick in kicks:
            kick += self._poles * self._noise
            self._noise = kick
        rest = kicks.sum(axis=1) / np.sqrt(len(self._poles)) @ self._background
        rest += random.normal(0, _SENSOR_UV, (_AHEAD, channels))
        rest += np.sin(2 * np.pi * 50 * np.arange(_AHEAD) / RATE_HZ)[:, None] * self._mains
        if random.random() < _AHEAD / RATE_HZ / _BLINK_EVERY_S:
            start = random.integers(_AHEAD - _BLINK_SAMPLES)
            rest[start : start + _BLINK_SAMPLES] += np.hanning(_BLINK_SAMPLES)[:, None] * self._blink
        shape = (_AHEAD, *self._phases.shape)
        phases = self._phases + np.cumsum(2 * np.pi * self._frequencies_hz / RATE_HZ + random.normal(0, 0.1, shape), 0)
        waxing = np.linspace(self._waxing, random.normal(0, 0.25, self._waxing.shape), _AHEAD)
        self._phases, self._waxing = phases[-1] % (2 * np.pi), waxing[-1]
        mu, beta = (np.sqrt(2) * np.exp(waxing) * np.sin(phases)).transpose(1, 0, 2)
        return rest, mu + _BETA_SHARE * beta
