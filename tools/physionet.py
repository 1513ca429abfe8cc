"""Runs of PhysioNet's EEG Motor Movement/Imagery Dataset, for the population trainer and the decoding benchmark.

The data are by Schalk et al. (2004) and are distributed by PhysioNet (Goldberger et al. 2000) under the Open Data
Commons Attribution License: https://physionet.org/content/eegmmidb/1.0.0/
"""

import os
import re
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bci_stream.calibration.features import centre, epoch_means
from bci_stream.calibration.runs import load_dataset
from bci_stream.calibration.training import Trainer
from bci_stream.decoding.classes import poles
from bci_stream.decoding.population import Example
from bci_stream.files.reading import open_file
from bci_stream.profile.settings import Profile

Runs = dict[int, Path]


@dataclass(frozen=True)
class Task:
    runs: tuple[int, ...]
    classes: dict[str, str]
    axis: int

    def paths(self, runs: Runs) -> list[Path]:
        return [runs[number] for number in self.runs if number in runs]


IMAGINED_LEFT_RIGHT = Task((4, 8, 12), {"T1": "left", "T2": "right"}, 0)
IMAGINED_FISTS_FEET = Task((6, 10, 14), {"T1": "up", "T2": "down"}, 1)
TASKS = (
    IMAGINED_LEFT_RIGHT,
    Task((3, 7, 11), {"T1": "left", "T2": "right"}, 0),  # executed
    IMAGINED_FISTS_FEET,
    Task((5, 9, 13), {"T1": "up", "T2": "down"}, 1),  # executed
)
_RUN_NAME = re.compile(r"(S\d{3})R(\d\d)\.edf")


def default_folder() -> Path:
    return Path(os.environ.get("BCI_STREAM_DATA", "."), "eegmmidb")


@contextmanager
def subjects_in(folder: Path) -> Iterator[dict[str, Runs]]:
    """Every subject's runs in a folder, its subfolders and its .tar.xz archives."""
    with tempfile.TemporaryDirectory() as unpacked:
        for path in folder.glob("*.tar.xz"):
            with tarfile.open(path) as archive:
                archive.extractall(unpacked, filter="data")
        subjects: dict[str, Runs] = {}
        for path in (*Path(unpacked).rglob("*.edf"), *folder.rglob("*.edf")):
            if match := _RUN_NAME.fullmatch(path.name):
                subjects.setdefault(match[1], {})[int(match[2])] = path
        if not subjects:
            raise SystemExit(f"Found no file named like S001R04.edf in {folder}. Give the data set's folder.")
        yield dict(sorted(subjects.items()))


def examples_of(runs: Runs) -> list[Example]:
    """A subject's trials of each task, seen through beamformers made from that task's own EEG."""
    examples, profile = [], Profile()
    for task in TASKS:
        if paths := task.paths(runs):
            dataset = load_dataset([open_file(path) for path in paths], profile, task.classes)
            training = Trainer(dataset, profile.filter, "lda").prepare()
            mean = np.concatenate([frames.values for frames in training.frames]).mean(axis=0)
            trials = epoch_means(dataset, centre(dataset, training.frames, mean)).trial_means()
            examples.append(Example(training.space.filter.rows, trials, poles(dataset.names)[:, task.axis], task.axis))
    return examples
