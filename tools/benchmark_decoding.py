"""Left/right imagery on PhysioNet: our decoders through the online chain, against the usual offline peers.

Each of a subject's three runs is tested in turn after fitting on the other two. The population's weights are learnt
again without the subject being tested.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path

import mne
import numpy as np
from joblib import Parallel, delayed
from mne.decoding import CSP
from physionet import IMAGINED_FISTS_FEET, IMAGINED_LEFT_RIGHT, Runs, default_folder, examples_of, subjects_in
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy import stats
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from bci_stream.calibration.fit import calibrate
from bci_stream.calibration.r2 import compared_filters, epoch_spectra
from bci_stream.calibration.runs import load_dataset
from bci_stream.calibration.scoring import score
from bci_stream.decoding.classes import poles
from bci_stream.decoding.population import Population, learn_population, load_population
from bci_stream.files.reading import open_file
from bci_stream.offline.trials import WINDOW_S
from bci_stream.profile.toml import load_profile

CLASSES = IMAGINED_LEFT_RIGHT.classes
DECODERS = ("learner", "blend", "population", "lda", "paper")
PEERS = {
    "CSP + LDA": lambda: make_pipeline(
        CSP(n_components=6, reg="ledoit_wolf", log=True), LinearDiscriminantAnalysis("lsqr", shrinkage="auto")
    ),
    "tangent + LR": lambda: make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression(max_iter=1000)),
}
SHUFFLES = 50


def our_accuracies(paths: list[Path], population: Population, channels: list[str]) -> dict[str, float]:
    files, free = [open_file(path) for path in paths], load_profile("free", {"input.channels": channels})
    shares: dict[str, list[float]] = {name: [] for name in (*DECODERS, "free")}
    with tempfile.TemporaryDirectory() as folder:
        saved = Path(folder, "subject.toml")
        for tested in files:
            others = [file for file in files if file is not tested]
            for decoder in DECODERS:
                labels = None if decoder == "population" else CLASSES
                calibrate(others, free, labels, decoder, population=population).save(saved)
                shares[decoder].append(score([tested], load_profile(saved), CLASSES).share)
            shares["free"].append(score([tested], free, CLASSES).share)
    return {name: float(np.mean(values)) for name, values in shares.items()}


def peer_accuracies(paths: list[Path], channels: list[str]) -> dict[str, float]:
    """The peers get what they usually get: MNE's reader, a zero-phase 8-30 Hz filter and each whole trial at once."""
    mne.set_log_level("ERROR")
    runs = []
    for path in paths:
        raw = mne.io.read_raw_edf(path, preload=True).filter(8, 30)
        mne.datasets.eegbci.standardize(raw)
        events, _ = mne.events_from_annotations(raw, {"T1": 1, "T2": 2})
        epochs = mne.Epochs(raw, events, None, *WINDOW_S, baseline=None, picks=channels or None, preload=True)
        runs.append((epochs.get_data(units="uV"), epochs.events[:, 2]))
    shares: dict[str, list[float]] = {name: [] for name in PEERS}
    for tested in runs:
        samples, labels = map(np.concatenate, zip(*(run for run in runs if run is not tested), strict=True))
        for name, make in PEERS.items():
            shares[name].append(make().fit(samples, labels).score(*tested))
    return {name: float(np.mean(values)) for name, values in shares.items()}


def best_r2(paths: list[Path], channels: list[str]) -> dict[str, float]:
    """The paper's comparison: the strongest r2 under each filter, and what shuffled labels give there."""
    profile = load_profile("free", {"input.channels": channels})
    dataset = load_dataset([open_file(path) for path in paths], profile, CLASSES)
    signs, random = poles(dataset.names)[:, 0], np.random.default_rng(0)
    best = {}
    for name, spatial in compared_filters(profile.filter, dataset.labels).items():
        spectra = epoch_spectra(dataset, spatial)
        best[name] = abs(spectra.peak(signs).r2)
        shuffled = [abs(spectra.peak(random.permutation(signs)).r2) for _ in range(SHUFFLES)]
        best[f"{name}, shuffled"] = float(np.mean(shuffled))
    return best


def fists_feet_accuracies(runs: Runs, population: Population, channels: list[str]) -> dict[str, float]:
    """The y axis with no labels. The beamformers come from the left/right runs, so the tested runs play no part."""
    tested = [open_file(path) for path in IMAGINED_FISTS_FEET.paths(runs)]
    if not tested:
        return {}
    free = load_profile("free", {"input.channels": channels})
    others = [open_file(path) for path in IMAGINED_LEFT_RIGHT.paths(runs)]
    with tempfile.TemporaryDirectory() as folder:
        fitted = calibrate(others, free, None, "population", population=population).save(Path(folder, "subject.toml"))
        profiles = {"population": fitted, "free": free}
        return {name: score(tested, profile, IMAGINED_FISTS_FEET.classes).share for name, profile in profiles.items()}


def one_subject(runs: Runs, population: Population, channels: list[str]) -> dict[str, dict[str, float]]:
    paths = IMAGINED_LEFT_RIGHT.paths(runs)
    return {
        "accuracy": our_accuracies(paths, population, channels) | peer_accuracies(paths, channels),
        "r2": best_r2(paths, channels),
        "fists_feet": fists_feet_accuracies(runs, population, channels),
    }


def paired(first: np.ndarray, second: np.ndarray) -> str:
    difference = first - second
    if len(difference) < 2:
        return f"{difference.mean():+.3f}"
    p = stats.ttest_rel(first, second).pvalue
    return f"{difference.mean():+.3f} (standard error {stats.sem(difference):.3f}, paired t test p = {p:.3f})"


def print_results(results: dict[str, dict[str, dict[str, float]]]) -> None:
    first = next(iter(results.values()))
    accuracy, r2 = (
        {name: np.array([result[kind][name] for result in results.values()]) for name in first[kind]}
        for kind in ("accuracy", "r2")
    )
    print(" " * 6 + "".join(f"{name:>14}" for name in accuracy))
    for subject, result in results.items():
        print(f"{subject:6}" + "".join(f"{value:14.3f}" for value in result["accuracy"].values()))
    print(f"{'mean':6}" + "".join(f"{values.mean():14.3f}" for values in accuracy.values()), end="\n\n")
    peer = max(PEERS, key=lambda name: accuracy[name].mean())
    targets = (
        ("learner", "blend", 0.0),
        ("learner", peer, 0.04),
        ("population", peer, 0.0),
        ("population", "free", 0.02),
    )
    for ours, other, target in targets:
        outcome = "met" if (accuracy[ours] - accuracy[other]).mean() >= target - 1e-9 else "MISSED"
        print(f"{ours} - {other}: {paired(accuracy[ours], accuracy[other])}; target {target:+.2f} {outcome}")
    if pairs := [tuple(result["fists_feet"].values()) for result in results.values() if result["fists_feet"]]:
        ours, free = np.transpose(pairs)
        print(f"\nFists/feet, {len(pairs)} subjects: population {ours.mean():.3f}, free {free.mean():.3f}")
        print(f"population - free: {paired(ours, free)}")
    print("\nBest r2 in 8-32 Hz, mean (SD) over subjects")
    for name in (name for name in r2 if f"{name}, shuffled" in r2):
        spread = r2[name].std(ddof=1) if len(results) > 1 else 0.0
        line = f"{name:16}{r2[name].mean():.3f} ({spread:.3f}), shuffled {r2[f'{name}, shuffled'].mean():.3f}"
        print(line if name == "Raw" else f"{line}; less raw: {paired(r2[name], r2['Raw'])}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=default_folder(), help="holds S001R04.edf and so on")
    parser.add_argument("--jobs", type=int, default=-1, help="subjects at once (default: one a core)")
    parser.add_argument("--shipped", action="store_true", help="use the shipped weights: only for people not in them")
    parser.add_argument("--channels", default="", help="test with a smaller cap of 12 or more, such as C3,Cz,C4,...")
    parser.add_argument("--json", action="store_true", help="print each subject's figures as JSON")
    arguments = parser.parse_args()
    channels, started = list(filter(None, arguments.channels.split(","))), time.perf_counter()
    with subjects_in(arguments.folder) as subjects, Parallel(arguments.jobs) as parallel:
        tested = {name: runs for name, runs in subjects.items() if len(IMAGINED_LEFT_RIGHT.paths(runs)) == 3}
        if not tested or (len(subjects) < 2 and not arguments.shipped):
            raise SystemExit("Expected runs 4, 8 and 12 of a subject, and other subjects to learn from or --shipped.")
        if arguments.shipped:
            populations = dict.fromkeys(tested, load_population())
        else:
            examples = dict(zip(subjects, parallel(map(delayed(examples_of), subjects.values())), strict=True))
            populations = {
                name: learn_population([item for other in subjects if other != name for item in examples[other]])
                for name in tested
            }
        found = parallel(delayed(one_subject)(runs, populations[name], channels) for name, runs in tested.items())
    results = dict(zip(tested, found, strict=True))
    if arguments.json:
        print(json.dumps(results, indent=2))
    else:
        print_results(results)
        print(f"\n{len(results)} subjects in {time.perf_counter() - started:.0f} s")


if __name__ == "__main__":
    main()
