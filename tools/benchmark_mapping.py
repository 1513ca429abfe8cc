"""The figures of docs/source-mapping.md.

python tools/benchmark_mapping.py dipole | regions | memory
python tools/benchmark_mapping.py blinks FILE...
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import mne
import numpy as np
import psutil
from scipy.signal import butter, find_peaks, sosfiltfilt
from scipy.spatial import KDTree

from bci_stream.files.reading import open_file
from bci_stream.head.catalogue import load_head
from bci_stream.head.registration import electrode_positions, lead_field
from bci_stream.head.sphere import CONDUCTIVITIES_S_PER_M, HEAD_RADIUS_M, RELATIVE_RADII, sphere_lead_field
from bci_stream.mapping.dipole.network import CACHE_VARIABLE
from bci_stream.mapping.dipole.track import Locator
from bci_stream.mapping.eeg import filtered, unchanged_signal
from bci_stream.mapping.regions.choice import greatest_apart, peaks_apart
from bci_stream.mapping.sources.sloreta import sloreta_operator, source_power
from bci_stream.profile.toml import load_profile

TEN_TWENTY = [
    "Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T7", "C3", "Cz", "C4", "T8", "P7", "P3", "Pz", "P4", "P8", "O1", "O2",
]  # fmt: skip
SEED = 2024  # used neither in training nor in choosing anything


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def errors_mm(found, truth):
    return 1000 * np.linalg.norm(found - truth, axis=-1)


def dipole(_):
    with tempfile.TemporaryDirectory() as folder:
        os.environ[CACHE_VARIABLE] = folder
        alone, training_s = timed(Locator, TEN_TWENTY, refine=False)
        refined = Locator(TEN_TWENTY)
    print(f"Training: {training_s:.1f} s of CPU\n")
    print("| noise | fit | mean dipolarity | median error, mm | 95th percentile, mm |\n|---|---|---|---|---|")
    for snr_db in (np.inf, 20, 10):
        truth, patterns = refined.fit.random_dipoles(1000, np.random.default_rng(SEED), snr_db)
        for name, locator in (("network alone", alone), ("refined", refined)):
            positions, dipolarity = locator(patterns)
            median, most = np.percentile(errors_mm(positions, truth), (50, 95))
            noise = "none" if np.isinf(snr_db) else f"{snr_db} dB"
            print(f"| {noise} | {name} | {dipolarity.mean():.2%} | {median:.3f} | {most:.3f} |")

    info = mne.create_info(TEN_TWENTY, 100, "eeg").set_montage("spherical_1005")
    sphere = mne.make_sphere_model(
        (0, 0, 0), HEAD_RADIUS_M, relative_radii=RELATIVE_RADII, sigmas=CONDUCTIVITIES_S_PER_M
    )
    space = mne.setup_volume_source_space(pos={"rr": truth, "nn": np.tile([0.0, 0, 1], (len(truth), 1))})
    theirs = mne.make_forward_solution(info, None, space, sphere, meg=False)["sol"]["data"]
    theirs = theirs.reshape(len(TEN_TWENTY), -1, 3).transpose(1, 0, 2)
    gaps = np.linalg.norm(sphere_lead_field(truth, refined.fit.electrodes) - theirs, axis=1)
    gaps /= np.linalg.norm(theirs, axis=1)
    print(f"\nLead field against MNE's: median {np.median(gaps):.2%}, worst {gaps.max():.2%}")
    by_mne = (theirs @ np.random.default_rng(SEED + 1).normal(size=(len(truth), 3, 1)))[:, :, 0]
    median, most = np.percentile(errors_mm(refined(by_mne)[0], truth), (50, 95))
    print(f"Refined, on potentials from MNE's model: median {median:.2f} mm, 95th percentile {most:.2f} mm\n")

    truth, patterns = refined.fit.random_dipoles(300, np.random.default_rng(SEED), 20)
    evoked = mne.EvokedArray(1e-5 * patterns.T, info).set_eeg_reference(projection=True)
    (fitted, _), mne_s = timed(mne.fit_dipole, evoked, mne.make_ad_hoc_cov(evoked.info), sphere, min_dist=0)
    print("| fit of 300 samples at 20 dB | ms a fit | times as fast | median error, mm |\n|---|---|---|---|")
    rows = [("mne.fit_dipole", fitted.pos, mne_s)]
    for name, locator in (("refined", refined), ("network alone", alone)):
        runs = [timed(locator, patterns) for _ in range(9)]
        rows.append((name, runs[0][0][0], np.median([seconds for _, seconds in runs])))
    for name, positions, seconds in rows:
        error = np.median(errors_mm(positions, truth))
        print(f"| {name} | {1000 * seconds / len(truth):.3g} | {mne_s / seconds:.0f} | {error:.1f} |")


def blinks(files):
    """Blinks are peaks of Fp1 + Fp2 beyond five robust standard deviations. The fit knows nothing of that."""
    at_blinks, elsewhere = [], []
    for path in files:
        signal = filtered(unchanged_signal(open_file(path), load_profile(), 19), (1, 15))
        forehead = [signal.labels.index(label) for label in ("Fp1", "Fp2")]
        samples, locator = np.concatenate([block.samples for block in signal.blocks()]), Locator(signal.labels)
        trace = sosfiltfilt(butter(2, 10, fs=signal.rate_hz, output="sos"), samples[:, forehead].mean(axis=1))
        peaks = find_peaks(trace, height=5 * np.median(np.abs(trace)) / 0.6745, distance=signal.rate_hz / 2)[0]
        at_blinks.append(np.column_stack(locator(samples[peaks])))
        elsewhere.append(np.column_stack(locator(samples[::100])))
    for name, parts in (("blinks", at_blinks), ("every 100th sample", elsewhere)):
        fits = np.concatenate(parts)
        toward_eyes = (fits[:, 1] > 0.04) & (fits[:, 2] < 0.02)
        print(
            f"{name}: {len(fits)} fits in {sum(len(part) > 0 for part in parts)} files, median "
            f"{(1000 * np.median(fits[:, :3], axis=0)).round()} mm, dipolarity {np.median(fits[:, 3]):.1%}, "
            f"{toward_eyes.mean():.0%} with y > 40 mm and z < 20 mm"
        )


def regions(_):
    """Three patches of 8 mm radius and equal scalp power, within 40 mm of an electrode and 60 mm or more apart."""
    head, labels, random = load_head(), load_profile("paper").input.channels, np.random.default_rng(SEED)
    sources, electrodes, field = head.sources_m, electrode_positions(head, labels), lead_field(head, labels)
    operator = sloreta_operator(head.free_lead_field(sources, electrodes), 0.1)
    shallow = sources[KDTree(electrodes).query(sources)[0] < 0.04]
    rules = {"peaks, 3": (peaks_apart, 3), "maxima, 3": (greatest_apart, 3), "maxima, 12": (greatest_apart, 12)}
    errors = {name: [] for name in rules}
    while len(errors["peaks, 3"]) < 100:
        centres = random.choice(shallow, 3)
        if errors_mm(centres, np.roll(centres, 1, axis=0)).min() < 60:
            continue
        patterns = (errors_mm(sources, centres[:, None]) <= 8) @ (field - field.mean(axis=0)).T
        samples = random.normal(size=(3000, 3)) @ (patterns / np.linalg.norm(patterns, axis=1, keepdims=True))
        samples += random.normal(0, samples.std() / np.sqrt(10), samples.shape)
        power = source_power(operator, (samples.T @ samples)[None])[0]
        for name, (rule, count) in rules.items():
            errors[name].append(errors_mm(sources[rule(power, sources, count, 0.02)], centres[:, None]).min(axis=1))
    for name, found in errors.items():
        print(f"{name}: all three within 20 mm in {(np.max(found, axis=1) <= 20).sum()} of 100 heads")


def memory(_):
    print("| command | peak MB, 2 minutes | peak MB, 40 minutes | ratio |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        files, random = [Path(folder, f"{minutes}.vhdr") for minutes in (2, 40)], np.random.default_rng(SEED)
        patterns = Locator(TEN_TWENTY).fit.random_dipoles(1000, random, 20)[1]  # also trains, so that no run has to
        for path in files:
            samples = 5e-5 * random.choice(patterns, int(path.stem) * 60 * 200).T
            mne.io.RawArray(samples, mne.create_info(TEN_TWENTY, 200, "eeg")).export(path, verbose="error")
        for name in ("sources", "regions", "bands", "dipole"):
            outputs = ["--out", Path(folder, "out"), "--report", Path(folder, "out.html")]
            short, long = (peak_megabytes("map", name, path, *outputs) for path in files)
            print(f"| `map {name}` | {short:.0f} | {long:.0f} | {long / short:.2f} |", flush=True)


def peak_megabytes(*arguments):
    process, peak = psutil.Popen([sys.executable, "-m", "bci_stream", *arguments], stdout=subprocess.DEVNULL), 0
    while process.poll() is None:
        try:
            peak = max(peak, process.memory_info().rss)
        except psutil.NoSuchProcess:
            break
        time.sleep(0.02)
    if process.wait():
        sys.exit(f"{arguments} failed")
    return peak / 2**20


if __name__ == "__main__":
    parts = {part.__name__: part for part in (dipole, blinks, regions, memory)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("files", nargs="*", type=Path)
    chosen = parser.parse_args()
    if (chosen.part == "blinks") != bool(chosen.files):
        parser.error("blinks takes EEG files, and the other parts take none")
    mne.set_log_level("error")
    parts[chosen.part](chosen.files)
