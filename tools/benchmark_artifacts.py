"""The artifact detector on real recordings, untouched and with artifacts added, beside pyRiemann's potato field.

FOLDER holds eegmmidb/ and days/. Artifacts vary in place, in length (0.5 to 4 s) and in strength (half to twice the
simulator's). False movement is the mean distance of a valid command from the untouched run's, in the normalizer's
standard deviations.
"""

import argparse
import logging
import os
from collections import defaultdict
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from pyriemann.artifact_detection import PotatoField
from scipy.signal import butter, sosfilt

import bci_stream
from bci_stream.electrodes.standard import template_positions
from bci_stream.files.reading import open_file
from bci_stream.offline.cleaning import CleanEeg
from bci_stream.simulation.artifacts import ArtifactMaker

KINDS = ("muscle", "loose", "pop", "movement")
ON = bci_stream.load_profile("free")
OFF = bci_stream.load_profile("free", {"artifacts.enabled": False})
DROPPING = bci_stream.load_profile("free", {"artifacts.drop_after_s": 5})
QUIET_START_S, EVERY_S, WINDOW_S = 20, 10, 0.3
POTATO_CHANNELS = 5


def people(folder: Path) -> dict[str, list[Path]]:
    """The continuous recordings. Those from Graz are trials joined end to end."""
    found = defaultdict(list)
    for path in sorted(folder.glob("eegmmidb/*.edf")):
        found[path.name[:4]].append(path)
    for path in sorted([*folder.glob("days/gelcap/*/*.edf"), *folder.glob("days/openbci/*/*.edf")]):
        found[path.parent.name].append(path)
    return found


def kept_shares(paths: list[Path]) -> list[float]:
    """Of the frames that are valid with no detector: how many stay so, without and with unattended dropping."""
    logging.disable(logging.WARNING)
    counts = np.array([[bci_stream.replay(path, p).valid.sum() for p in (OFF, ON, DROPPING)] for path in paths]).sum(0)
    return list(counts[1:] / counts[0])


def one_artifact(maker: ArtifactMaker, kind: str, count: int) -> np.ndarray:
    random, strength = maker.random, 2 ** maker.random.uniform(-1, 1)
    central = [label for label in maker.labels if label.startswith(("C", "FC"))]
    if kind == "muscle":
        return maker.muscle(count, random.choice(["FT7", "FT8", "T7", "T8", "AF7", "PO9", "PO10"]), 60 * strength)
    if kind == "loose":
        return maker.loose(count, random.choice(central), 70 * strength, random.uniform(0, 300))
    if kind == "pop":
        return maker.pop(count, random.choice(central), 400 * strength, random.uniform(0.03, 0.3), random.uniform(1, 4))
    return maker.movement(count, random.choice(["T7", "T8", "P7", "P8"]), 250 * strength, random.uniform(1, 3))


def spoiled(samples: np.ndarray, maker: ArtifactMaker, kind: str) -> tuple[np.ndarray, list[tuple[int, int]]]:
    samples, spans, rate_hz = samples.copy(), [], maker.rate_hz
    for start in range(round(QUIET_START_S * rate_hz), len(samples) - round(5 * rate_hz), round(EVERY_S * rate_hz)):
        count = round(maker.random.uniform(0.5, 4) * rate_hz)
        samples[start : start + count] += one_artifact(maker, kind, count)
        spans.append((start, start + count))
    return samples, spans


class Potatoes:
    """A potato for each few neighbouring electrodes, below 20 Hz and above 30, fitted on the run's untouched start."""

    def __init__(self, samples: np.ndarray, labels: tuple[str, ...], rate_hz: float, ends: np.ndarray) -> None:
        positions, left, self._groups = template_positions(labels), list(range(len(labels))), []
        while left:
            left.sort(key=lambda index, first=left[0]: np.linalg.norm(positions[index] - positions[first]))
            size = len(left) if len(left) < POTATO_CHANNELS + 2 else POTATO_CHANNELS
            self._groups.append(left[:size])
            left = left[size:]
        self._bands = [butter(4, band, "bandpass", fs=rate_hz, output="sos") for band in ((1, 20), (30, 45))]
        self._length = round(WINDOW_S * rate_hz)
        self._field = PotatoField(2 * len(self._groups), p_threshold=0.01, z_threshold=3)
        self._field.fit(self._covariances(samples, ends[(ends > 2 * rate_hz) & (ends < QUIET_START_S * rate_hz)][::3]))

    def cleanness(self, samples: np.ndarray, ends: np.ndarray) -> np.ndarray:
        return self._field.predict_proba(self._covariances(samples, ends))

    def _covariances(self, samples: np.ndarray, ends: np.ndarray) -> list[np.ndarray]:
        matrices = []
        for sections in self._bands:
            windows = sosfilt(sections, samples, axis=0)[ends[:, None] + np.arange(-self._length, 0)]
            for group in self._groups:
                products = windows[..., group].swapaxes(1, 2) @ windows[..., group]
                loading = 0.01 * np.trace(products, axis1=1, axis2=2)[:, None, None] / len(group) + 1e-9
                matrices.append(products + loading * np.eye(len(group)))
        return matrices


def with_artifacts(path: Path, seed: int, with_peer: bool) -> dict[str, float]:
    logging.disable(logging.WARNING)
    eeg = CleanEeg(open_file(path), OFF)
    rate_hz, maker = eeg.layout.rate_hz, ArtifactMaker(eeg.labels, eeg.layout.rate_hz, np.random.default_rng(seed))
    samples = np.concatenate([block.samples for block in eeg.blocks()])[: round(122 * rate_hz)]

    def replay(array: np.ndarray, profile: bci_stream.Profile = ON) -> bci_stream.Commands:
        return bci_stream.replay(array, profile, rate_hz=rate_hz, labels=eeg.labels, unit="uV")

    def distance(run: bci_stream.Commands, reference: bci_stream.Commands, frames: np.ndarray) -> float:
        compared = frames & run.valid & reference.valid
        return float(np.linalg.norm(run.velocity - reference.velocity, axis=1)[compared].sum() / max(1, compared.sum()))

    clean, unguarded, found = replay(samples), replay(samples, OFF), {}
    ends, tested = clean.sample, clean.sample > QUIET_START_S * rate_hz
    if with_peer:
        potatoes = Potatoes(samples, eeg.labels, rate_hz, ends)
        threshold = np.quantile(potatoes.cleanness(samples, ends[tested][::2]), 1 - clean.valid[tested].mean())
    for kind in KINDS:
        array, spans = spoiled(samples, maker, kind)
        during = np.any([(ends > start) & (ends < stop + WINDOW_S * rate_hz) for start, stop in spans], axis=0)
        near = np.any([(ends > start) & (ends < stop + 1.5 * rate_hz) for start, stop in spans], axis=0)
        run, without = replay(array), replay(array, OFF)
        found[f"{kind}: false movement with no detector"] = distance(without, unguarded, during)
        found[f"{kind}: false movement"] = distance(run, clean, during)
        found[f"{kind}: the same, with a held frame as 0"] = distance(run, clean, during) * run.valid[during].mean()
        found[f"{kind}: afterwards"] = distance(run, clean, tested & ~near)
        found[f"{kind}: caught"] = 1 - run.valid[during].mean()
        if with_peer:
            found[f"{kind}: caught by the potatoes"] = np.mean(
                potatoes.cleanness(array, ends[during][::2]) <= threshold
            )
        array = samples.copy()
        array[: round(60 * rate_hz)] += one_artifact(maker, kind, round(60 * rate_hz))
        found[f"{kind}: caught, for a minute from the start"] = 1 - replay(array).valid[ends < 60 * rate_hz].mean()
    for name, start in (("from the start", 0), ("midway", round(QUIET_START_S * rate_hz))):
        array, random = samples.copy(), maker.random
        noise_uv, hum_uv, mains_hz = 10 ** random.uniform(-0.5, 1), random.uniform(0, 200), random.choice([50, 60])
        array[start:] = maker.cap_off(len(array) - start, noise_uv, hum_uv, mains_hz)
        found[f"cap off {name}: valid after 2 s"] = replay(array).valid[ends > start + 2 * rate_hz].mean()
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path(os.environ.get("BCI_STREAM_DATA", ".")))
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--quick", action="store_true", help="leave out the untouched runs and the peer")
    arguments = parser.parse_args()
    runs = people(arguments.folder)
    with Parallel(arguments.jobs) as parallel:
        results = parallel(
            delayed(with_artifacts)(paths[1], 100 * arguments.seed + number, not arguments.quick)
            for number, paths in enumerate(runs.values())
        )
        shares = [] if arguments.quick else parallel(map(delayed(kept_shares), runs.values()))
    is_physionet = np.array([name.startswith("S") for name in runs])
    print(f"{'':48}{'PhysioNet':>10}{'days':>10}{'highest':>10}{'lowest':>10}")
    for measure in results[0]:
        values = np.array([result[measure] for result in results])
        cells = values[is_physionet].mean(), values[~is_physionet].mean(), values.max(), values.min()
        print(f"{measure:48}" + "".join(f"{cell:10.3f}" for cell in cells))
    for title, values in zip(("Untouched", "Dropping after 5 s"), np.transpose(shares), strict=False):
        print(f"\n{title}: PhysioNet {values[is_physionet].mean():.3f}, days {values[~is_physionet].mean():.3f}")
        print(" ".join(f"{name} {value:.3f}" for name, value in zip(runs, values, strict=True)))


if __name__ == "__main__":
    main()
