"""The figures of docs/source-mapping.md on the cluster test. BCI_STREAM_DATA names the folder of public recordings.

python tools/benchmark_clusters.py null | people | patches | cost
"""

import argparse
import json
import logging
import resource
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from physionet import IMAGINED_LEFT_RIGHT, default_folder, subjects_in
from scipy.spatial import KDTree
from scipy.stats import binomtest

from bci_stream.files.base import Marker
from bci_stream.files.reading import open_file
from bci_stream.filters.design import FilterDesign
from bci_stream.mapping.anatomy import Anatomy
from bci_stream.mapping.eeg import clean_signal, picking
from bci_stream.mapping.group import shared_labels
from bci_stream.mapping.selection import Contrast, Selection
from bci_stream.mapping.sources.clusters import adjacency_of, cluster_test
from bci_stream.mapping.sources.frames import gather_frames
from bci_stream.mapping.sources.imaging import Imager
from bci_stream.mapping.sources.maps import source_map
from bci_stream.mapping.sources.observations import Observations, observe_trials
from bci_stream.profile.toml import load_profile

SEED = 2024  # not used in choosing anything
CONTRASTS = 200
PERMUTATIONS = 200
BAND_HZ = (8, 30)
PROFILE = load_profile()
DESIGN = FilterDesign(PROFILE.filter)


def in_memory(path):
    run = clean_signal(open_file(path), PROFILE, 12)
    blocks = list(run.blocks())
    return replace(run, blocks=lambda: iter(blocks))


def read_people(subjects):
    """Each person's runs of left and right imagery, and the one imager that serves them all."""
    people = [[in_memory(path) for path in IMAGINED_LEFT_RIGHT.paths(runs)] for runs in subjects.values()]
    labels = shared_labels([run for runs in people for run in runs], 12)
    return [[picking(run, labels) for run in runs] for runs in people], Imager(DESIGN, labels, 0.1)


def null(subjects):
    random, adjacency = np.random.default_rng(SEED), adjacency_of(DESIGN.head)
    people, imager = read_people(subjects)
    against_imagery = Contrast(("T0",), None, ("T1", "T2"), None, BAND_HZ)
    rests = [observe_trials(Selection(runs, against_imagery, 1), imager.cortex).values for runs in people]

    def halves(person):
        return Observations("trials", *np.array_split(random.permutation(rests[person % len(people)]), 2))

    def group(_):
        return Observations("people", np.array([halves(person).difference() for person in range(len(people))]))

    def sham(person):
        run = people[person % len(people)][person // len(people) % 3]
        step = round(6 * run.rate_hz)
        onsets = np.arange(0, run.sample_count - step, step)
        onsets += random.integers(step // 10, step * 8 // 10, len(onsets))
        run = replace(run, markers=tuple(Marker(int(onset), "sham") for onset in onsets))
        return observe_trials(Selection([run], Contrast(("sham",), (0, 1), (), (-0.5, 0), BAND_HZ), 1), imager.cortex)

    for kind in (halves, sham, group):
        tests = (cluster_test(kind(index), adjacency, "any", PERMUTATIONS) for index in range(CONTRASTS))
        count = sum(bool(test.significant) for test in tests)
        low, high = binomtest(count, CONTRASTS).proportion_ci()
        print(
            f"{kind.__name__}: {count} of {CONTRASTS} have a significant cluster ({low:.1%} to {high:.1%})", flush=True
        )


def patches(subjects):
    """A 10 Hz rhythm in a patch of 8 mm radius halves in every other second, amid a person's real EEG."""
    random, anatomy = np.random.default_rng(SEED), Anatomy(DESIGN.head)
    people, imager = read_people(subjects)
    sources_m, field, adjacency = DESIGN.head.sources_m, DESIGN.lead_field(imager.labels), adjacency_of(DESIGN.head)
    shallow = np.flatnonzero(KDTree(DESIGN.placement.positions_of(imager.labels)).query(sources_m)[0] < 0.035)
    errors_mm, named = [], 0
    for index, centre in enumerate(random.choice(shallow, 48)):
        pattern = (field - field.mean(axis=0)) @ (np.linalg.norm(sources_m - sources_m[centre], axis=1) <= 0.008)
        run = with_rhythm(people[index % len(people)][0], 20 * pattern / np.abs(pattern).max())
        selection = Selection([run], Contrast(("move",), None, ("rest",), None, (8, 13)), 1)
        test = cluster_test(observe_trials(selection, imager.cortex), adjacency, "fall", 100)
        if test.significant:
            contrast = source_map(gather_frames(selection, most=1), sources_m, imager.cortex)
            peak = test.document(anatomy, contrast.baseline)["clusters"][0]
            found_m = np.array([peak["position_m"], sources_m[contrast.mean.argmin()]])
            errors_mm.append(1000 * np.linalg.norm(found_m - sources_m[centre], axis=1))
            named += peak["label"] == anatomy.labels[centre]
    print(f"{len(errors_mm)} of 48 are significant, and {named} of those have the name of the patch's centre")
    for name, errors in zip(("the cluster's peak", "the greatest fall"), np.transpose(errors_mm), strict=True):
        print(f"{name}: median {np.median(errors):.0f} mm off, 95th percentile {np.percentile(errors, 95):.0f}")


def with_rhythm(run, pattern_uv):
    second = round(run.rate_hz)

    def blocks():
        for block in run.blocks():
            samples = block.first + np.arange(len(block.samples))
            wave = np.sin(2 * np.pi * 10 * samples / second) * np.where(samples // second % 2, 0.5, 1)
            yield replace(block, samples=block.samples + wave[:, None] * pattern_uv)

    markers = tuple(Marker(index * second, ("rest", "move")[index % 2], second) for index in range(60))
    return replace(run, blocks=blocks, markers=markers)


def map_sources(*arguments):
    command = [sys.executable, "-m", "bci_stream", "map", "sources", *arguments, "--band", "8,30", "--json"]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def show(title, document):
    print(
        f"\n{title}: {document['test']['counts']}, left out {document['left_out']}",
        *document["notes"],
        *document["warnings"].values(),
        sep="\n",
    )
    for cluster in document["clusters"][:4]:
        print("| {p:.3f} | {sources} | {change:+.0%} | {effect_size:+.2f} | {label} | {mni_mm} |".format(**cluster))


def people(subjects):
    with tempfile.TemporaryDirectory() as study:
        for name, runs in subjects.items():
            Path(study, f"sub-{name}").mkdir()
            for path in IMAGINED_LEFT_RIGHT.paths(runs):
                Path(study, f"sub-{name}", path.name).symlink_to(path.resolve())
        show("Imagery against rest", map_sources(study, "--events", "T1,T2", "--baseline", "T0"))
        show("Left against right", map_sources(study, "--events", "T1", "--baseline", "T2"))
    folder = default_folder().parent / "bci2000"
    flags = ["--labels", folder / "eeg64.loc", "--events", "StimulusCode=1", "--baseline", "StimulusCode=0"]
    show("BCI2000's hands against rest", map_sources(*sorted(folder.glob("eeg1_?.dat")), *flags))


def cost(subjects):
    runs = IMAGINED_LEFT_RIGHT.paths(next(iter(subjects.values())))
    with tempfile.TemporaryDirectory() as folder:
        document = map_sources(*runs, "--events", "T1,T2", "--baseline", "T0", "--report", Path(folder, "page.html"))
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    print(
        f"{document['test']}\n{used.ru_utime + used.ru_stime:.1f} s of CPU, {used.ru_maxrss / 1024:.0f} MB at the peak"
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (null, people, patches, cost)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=parts)
    part = parts[parser.parse_args().part]
    logging.disable(logging.WARNING)
    with subjects_in(default_folder()) as found:
        part(found)
