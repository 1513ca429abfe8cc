"""Electrode quality and the thinned EEG, for the operator. None of this affects a command."""

import math
from collections.abc import Collection
from typing import Any, Final

import numpy as np

from bci_stream.artifacts.bridges import BridgeFinder
from bci_stream.errors import listing
from bci_stream.messages import Block, Fault, Floats, Layout
from bci_stream.nodes.acquisition import AcquisitionNode
from bci_stream.protocol import ChannelStatus, Quality

_JUDGE_S: Final = 1.0
_NOISY_UV: Final = 150.0
_NOISY_TIMES_TYPICAL: Final = 5.0
_MAINS_UV: Final = 10.0
_MAINS_SHARE: Final = 0.5  # of the variance
_DRAWN_VALUES_PER_S: Final = 32_000
_FAULT_QUALITY: Final[dict[Fault, Quality]] = {Fault.FLAT: "flat", Fault.RAILED: "railed", Fault.MISSING: "missing"}
_SYMPTOMS: Final = {"flat": "flat", "railed": "railed, or beyond input.limit_uv", "missing": "missing (NaN)"}


class Monitor:
    def __init__(self, acquisition: AcquisitionNode, layout: Layout, is_live: bool) -> None:
        self._acquisition, self._is_live = acquisition, is_live
        self._rate_hz = layout.rate_hz
        self._labels = layout.filter.columns
        self._positions = layout.positions
        self._length = round(_JUDGE_S * layout.rate_hz)
        angles = 2 * np.pi * np.outer([50.0, 60.0], np.arange(self._length)) / layout.rate_hz
        self._mains_waves = np.concatenate([np.cos(angles), np.sin(angles)]) * math.sqrt(2) / self._length
        self._thinning = math.ceil(max(layout.rate_hz / 256, layout.rate_hz * len(self._labels) / _DRAWN_VALUES_PER_S))
        self._unjudged: list[Floats] = []
        self._undrawn: list[Floats] = []
        self._unjudged_count = self._judged_up_to = 0
        self.channels: list[ChannelStatus] = []
        self.problems: dict[str, str] = {}
        self.bad_electrodes: list[str] = []
        self.bridges = BridgeFinder(self._labels, layout.rate_hz)

    def add(self, block: Block) -> None:
        self._unjudged.append(block.samples)
        self._undrawn.append(block.samples)
        self._unjudged_count += len(block.samples)

    @property
    def is_due(self) -> bool:
        return self._unjudged_count >= self._length

    def judge(self, troubled: Collection[str]) -> None:
        """`troubled` are the electrodes that the artifact detector blames."""
        samples = np.concatenate(self._unjudged)[-self._length :]
        faults = self._acquisition.channel_faults(self._judged_up_to)
        self._unjudged, self._unjudged_count, self._judged_up_to = [], 0, self._acquisition.sample
        if faults is None:
            self.channels, self.problems = [], {}
            return
        assert self._acquisition.layout
        with np.errstate(all="ignore"):
            samples = samples - samples.mean(axis=0)
            amplitude = np.nan_to_num(np.sqrt(np.einsum("tc,tc->c", samples, samples) / len(samples)))
            mains = np.sqrt((np.einsum("wt,tc->wc", self._mains_waves, samples) ** 2).sum(axis=0))
        noisy_above = min(_NOISY_UV, max(_NOISY_UV / 2, _NOISY_TIMES_TYPICAL * float(np.median(amplitude))))
        dropped = self._acquisition.layout.dropped
        self.bridges.judge(samples, [i for i, name in enumerate(self._labels) if not faults[i] and name not in dropped])
        bridged = {name for pair in self.bridges.pairs for name in pair}
        self.channels = []
        blocking: dict[str, list[str]] = {}
        for index, (label, rms, hum) in enumerate(zip(self._labels, amplitude.tolist(), mains.tolist(), strict=True)):
            quality: Quality = "noisy" if rms > noisy_above or label in troubled else "good"
            if label in dropped:
                quality = "dropped"
            elif faults[index]:
                quality = _FAULT_QUALITY[faults[index]]
                if self._acquisition.is_watched(index):
                    blocking.setdefault(quality, []).append(label)
            elif label in bridged:
                quality = "bridged"
            elif hum > _MAINS_UV and hum * hum > _MAINS_SHARE * rms * rms:
                quality = "mains"
            position = self._positions[index]
            self.channels.append({
                "label": label, "quality": quality, "amplitude_uv": round(rms, 1),
                "position": position and (round(position[0], 3), round(position[1], 3)),
            })  # fmt: skip
        self.problems = {f"{quality} {names}": self._explain(quality, names) for quality, names in blocking.items()}
        dead = [name for names in blocking.values() for name in names]
        self.bad_electrodes = dead if len(dead) <= max(1, len(self._labels) // 4) else []
        if pairs := [f"{first} and {second}" for first, second in self.bridges.pairs]:
            self.problems["bridged"] = (
                f"Bridged electrodes, which carry the same signal: {listing(pairs, 4)}. Wipe off the gel between "
                "them, or drop one of each pair."
            )

    def _explain(self, quality: str, names: list[str]) -> str:
        are_many = len(names) > max(2, len(self._labels) // 2)
        subject = f"{len(names)} channels" if are_many else listing(names)
        finding = f"{subject} {'is' if len(names) == 1 else 'are'} {_SYMPTOMS[quality]}"
        if not self._is_live:
            return f"{finding} at {self._acquisition.last_fault_s:.1f} s, so the cursor is held there."
        cure = "Mend the electrode, drop it in the console, or list it in input.exclude"
        return f"{finding}, so the cursor is held. {'Check the amplifier' if are_many else cure}."

    def take_eeg(self, wanted: bool) -> dict[str, Any] | None:
        """The samples since the last call, as the fields of an `eeg` message."""
        blocks, self._undrawn = self._undrawn, []
        if not wanted or not blocks:
            return None
        samples = np.concatenate(blocks)[-self._length :]
        whole = len(samples) - len(samples) % self._thinning
        self._undrawn.append(samples[whole:])
        if not whole:
            return None
        thinned = samples[:whole].reshape(-1, self._thinning, len(self._labels)).mean(axis=1)
        return {
            "rate_hz": self._rate_hz / self._thinning,
            "labels": self._labels,
            "samples_uv": thinned.T.round(1).tolist(),
        }
