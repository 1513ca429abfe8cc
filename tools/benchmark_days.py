"""Later days: calibrate on a person's first runs, then predict every later trial in order, before its label is seen.

FOLDER holds LABORATORY/PERSON/dayD-runR.edf, with the markers `left` and `right`. Ours goes through the code of
`calibrate` and of `replay --classes --save-profile`, file by file, and is judged by its mean velocity in each trial.
The peers see each whole trial, also those that our detector holds, and get the best of their settings in hindsight.
"""

import argparse
import logging
import os
import tempfile
import threading
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
from joblib import Parallel, delayed
from mne.decoding import CSP
from pyriemann.estimation import Covariances
from pyriemann.geometry.base import expm, invsqrtm, logm
from pyriemann.tangentspace import TangentSpace
from scipy import stats
from scipy.signal import butter, sosfilt
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression

from bci_stream import Profile, load_profile
from bci_stream.calibration.fit import calibrate
from bci_stream.files.reading import open_file
from bci_stream.offline.trials import find_trials
from bci_stream.service.playback import replay

CLASSES = {"left": "left", "right": "right"}
LEAST_FIRST_TRIALS = {"gelcap": 80, "graz": 120}  # the screening runs; elsewhere 40
LEARNING_PEER = "learning tangent"
PENALTIES, HALF_LIVES = (0.01, 0.03, 0.1, 1.0), (8, 15, 30)
BANDS_HZ = ((8, 14), (14, 22), (22, 30))


def opened(paths: list[Path], shuffled: bool) -> tuple[list, list]:
    """The first runs, and the later ones."""
    files, random = [open_file(path) for path in paths], np.random.default_rng(0)
    for file in files if shuffled else ():
        cues = [marker for marker in file.markers if marker.label in CLASSES]
        labels = random.permutation([marker.label for marker in cues]).tolist()
        file.markers = tuple(replace(marker, label=label) for marker, label in zip(cues, labels, strict=True))
    counts = np.cumsum([len(find_trials(file, CLASSES)) for file in files])
    first = 1 + int(np.argmax(counts >= LEAST_FIRST_TRIALS.get(paths[0].parents[1].name, 40) - 1))
    return files[:first], files[first:]


def ours(paths: list[Path], decoder: str, shuffled: bool = False) -> float:
    logging.disable(logging.WARNING)
    (first, later), hits = opened(paths, shuffled), []
    with tempfile.TemporaryDirectory() as folder:
        saved, commands = Path(folder, "subject.toml"), Path(folder, "commands.csv")
        calibrate(first, Profile(), CLASSES, decoder).save(saved)
        for file in later:
            replay(
                file, load_profile(saved), threading.Event(), speed=np.inf, sockets=False, display=False, out=commands,
                verify=False, progress=lambda _: None, classes=CLASSES, save_profile=saved,
            )  # fmt: skip
            sample, vx = np.loadtxt(commands, delimiter=",", skiprows=1, usecols=(0, 2), unpack=True)
            for trial in find_trials(file, CLASSES):
                moved = vx[(sample > trial.start) & (sample <= trial.stop)].sum()
                hits.append(moved > 0 if trial.name == "right" else moved < 0)
    return float(np.mean(hits))


def epochs_of(files: list, band_hz: tuple[int, int]) -> tuple[list[np.ndarray], np.ndarray]:
    epochs, labels = [], []
    for file in files:
        samples = np.concatenate([block.samples for block in file.blocks()])
        filtered = sosfilt(butter(4, band_hz, "bandpass", fs=file.info.rate_hz, output="sos"), samples, axis=0)
        for trial in find_trials(file, CLASSES):
            epochs.append(filtered[trial.start : trial.stop].T)
            labels.append(trial.name == "right")
    return epochs, np.array(labels)


def covariances_of(epochs: list[np.ndarray]) -> np.ndarray:
    matrices = np.concatenate([Covariances().transform(epoch[None]) for epoch in epochs])
    size = matrices.shape[-1]
    return matrices + 0.01 * np.trace(matrices, axis1=1, axis2=2)[:, None, None] / size * np.eye(size)


def recentred(covariances: np.ndarray, half_life: float) -> np.ndarray:
    """Each trial's tangent at the running mean of those before it."""
    rows, columns = np.triu_indices(covariances.shape[-1])
    mean, count, tangents = logm(covariances[0]), 0.0, []
    for covariance in covariances:
        whitener = invsqrtm(expm(mean))
        tangents.append(logm(whitener @ covariance @ whitener)[rows, columns] * np.where(rows == columns, 1, 2**0.5))
        count = count * 0.5 ** (1 / half_life) + 1
        mean = mean + (logm(covariance) - mean) / count
    return np.array(tangents)


def peers(paths: list[Path]) -> dict[tuple, float]:
    """Keyed by the peer's name and its settings."""
    mne.set_log_level("ERROR")
    first, later = opened(paths, False)
    start = sum(len(find_trials(file, CLASSES)) for file in first)
    epochs, labels = epochs_of([*first, *later], (8, 30))
    broad, found = covariances_of(epochs), {}
    shortest = min(epoch.shape[1] for epoch in epochs[:start])
    for components in (2, 4, 6):
        csp = CSP(min(components, len(broad[0])), reg="ledoit_wolf")
        csp.fit(np.array([epoch[:, :shortest] for epoch in epochs[:start]]), labels[:start])
        filters = csp.filters_[:components]
        powers = np.log(((filters @ broad) * filters).sum(axis=-1))
        lda = LinearDiscriminantAnalysis("lsqr", shrinkage="auto").fit(powers[:start], labels[:start])
        found["CSP + LDA", components] = lda.score(powers[start:], labels[start:])
    fixed = TangentSpace().fit(broad[:start]).transform(broad)
    for penalty in PENALTIES:
        model = LogisticRegression(C=penalty, max_iter=1000).fit(fixed[:start], labels[:start])
        found["fixed tangent", penalty] = model.score(fixed[start:], labels[start:])
    bank = [covariances_of(epochs_of([*first, *later], band_hz)[0]) for band_hz in BANDS_HZ]
    for half_life in HALF_LIVES:
        tangents = np.hstack([recentred(covariances, half_life) for covariances in bank])
        for penalty in PENALTIES:
            predicted = []
            for seen in range(start, len(labels), 5):
                weights = 0.5 ** (np.arange(seen)[::-1] / 200)
                model = LogisticRegression(C=penalty, max_iter=1000).fit(tangents[:seen], labels[:seen], weights)
                predicted += list(model.predict(tangents[seen : seen + 5]))
            found[LEARNING_PEER, half_life, penalty] = np.mean(predicted == labels[start:])
    return found


def one_person(paths: list[Path], quick: bool) -> dict[tuple, float]:
    found = {("learner",): ours(paths, "learner")}
    if not quick:
        found |= {("shuffled labels",): ours(paths, "learner", shuffled=True), ("blend",): ours(paths, "blend")}
    return found | peers(paths)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path(os.environ.get("BCI_STREAM_DATA", "."), "days"))
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--quick", action="store_true", help="leave out blend and the shuffled labels")
    arguments = parser.parse_args()
    people = sorted(path for path in arguments.folder.glob("*/*") if path.is_dir())
    results = Parallel(arguments.jobs)(delayed(one_person)(sorted(p.glob("*.edf")), arguments.quick) for p in people)
    by_setting = {key: np.array([result[key] for result in results]) for key in results[0]}
    best = {key[0]: key for key in sorted(by_setting, key=lambda key: by_setting[key].mean())}
    table = {name: by_setting[best[name]] for name in dict.fromkeys(key[0] for key in by_setting)}
    laboratories = np.array([person.parent.name for person in people])
    rows = {person.name: np.arange(len(people)) == index for index, person in enumerate(people)}
    rows |= {name: laboratories == name for name in dict.fromkeys(laboratories)} | {"all": laboratories != ""}
    print(f"{'':10}" + "".join(f"{name:>18}" for name in table))
    for title, chosen in rows.items():
        print(f"{title:10}" + "".join(f"{values[chosen].mean():18.3f}" for values in table.values()))
    for name, values in list(table.items())[1:]:
        difference = table["learner"] - values
        low, high = stats.ttest_1samp(difference, 0).confidence_interval()
        print(f"learner less {best[name]}: {difference.mean():+.3f} (95% interval {low:+.3f} to {high:+.3f})")
    usual = by_setting[LEARNING_PEER, 15, 0.1].mean()
    print(f"With a half-life of 15 trials and C = 0.1, not chosen in hindsight, the learning peer scores {usual:.3f}.")


if __name__ == "__main__":
    main()
