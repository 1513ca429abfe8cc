"""The learner in closed loop with the simulated subject, and what an update costs. This says nothing about people.

On the second day the cap is turned by 15 mm. The subject's sources lie 35 mm behind our motor regions.
"""

import argparse
import logging
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

from bci_stream import Profile, load_profile
from bci_stream.calibration.fit import calibrate
from bci_stream.decoding.learning.learner import Lesson
from bci_stream.decoding.learning.tutor import Tutor
from bci_stream.electrodes.standard import standard_labels
from bci_stream.files.reading import open_file
from bci_stream.filters.design import FilterDesign
from bci_stream.messages import PhaseChange
from bci_stream.profile.switching import with_task
from bci_stream.profile.toml import override
from bci_stream.service.assembly import open_session
from bci_stream.service.sources.base import PacedSource
from bci_stream.simulation.brain import Brain
from bci_stream.simulation.loops import SteppedSubject
from bci_stream.simulation.subject import Subject

TURN_M, MOVED_M, TRIALS = 0.015, 0.035, 40


def hits_of(profile: Profile, skill: float, seed: int, day: int, record: Path | None = None) -> list[bool]:
    brain = Brain(seed, day, TURN_M * (day > 1), MOVED_M)
    subject, outcomes = SteppedSubject(Subject(skill, seed, brain=brain), profile.task.kind, None), []

    def take(outputs: list) -> None:
        subject.watch(outputs)
        outcomes.extend(o.outcome == "hit" for o in outputs if isinstance(o, PhaseChange) and o.outcome)

    profile, stop = override(profile, {"task.trials": TRIALS, "task.seed": seed + day}), threading.Event()
    source = PacedSource(subject.inputs(), np.inf)
    with open_session(profile, FilterDesign(profile.filter), source, stop, sockets=False, record=record) as loop:
        loop.on_outputs = take
        loop.run(stop, until_completed=True)
    return outcomes[:TRIALS]


def closed_loop(task: str, skill: float, seeds: int) -> None:
    found: dict[str, list[list[bool]]] = {}
    for seed in range(seeds):
        with tempfile.TemporaryDirectory() as name:
            folder, targets = Path(name), ("left", "right") if task == "left-right" else ("left", "right", "up", "down")
            hits_of(load_profile("screening", {"task.targets": targets}), skill, seed, 0, folder)
            files = [open_file(path) for path in folder.glob("*.xdf")]
            learner, blend = (
                with_task(calibrate(files, Profile(), None, decoder).save(folder / f"{decoder}.toml"), task)
                for decoder in ("learner", "blend")
            )
            frozen = override(learner, {"learner.frozen": True})
            runs = {
                "blend, cap turned": (blend, 2),
                "frozen, cap as calibrated": (frozen, 1),
                "frozen, cap turned": (frozen, 2),
                "learner, cap turned": (learner, 2),
                "learner, with no screening": (load_profile(task), 2),
            }
            for title, (profile, day) in runs.items():
                found.setdefault(title, []).append(hits_of(profile, skill, seed, day))
    print(f"{task}, skill {skill}, {seeds} heads: hits in trials 1-10, 11-20 and 21-{TRIALS}")
    for title, hits in found.items():
        print(f"  {title:30}" + "".join(f"{part.mean():7.2f}" for part in np.split(np.array(hits), [10, 20], axis=1)))


def update_cost() -> None:
    random, labels = np.random.default_rng(0), (*load_profile("paper").input.channels, "Fpz", "AFz", "T9", "T10", "Iz")
    for cap in (labels, standard_labels()[:256]):
        with tempfile.TemporaryDirectory() as folder:
            tutor, sizes = Tutor(load_profile("center-out"), 200.0, Path(folder, "saved.toml")), []
            for trial in range(6):
                if trial == 5:  # as after years of use
                    knowledge = tutor._learner.knowledge
                    knowledge.features[:] = random.normal(0, 0.1, knowledge.features.shape)
                    knowledge.signs[:], knowledge.trials = random.choice((-1, 1), knowledge.signs.shape), 100_000
                started = time.process_time()
                assert not tutor.obey(Lesson(random.normal(0, 10, (600, len(cap))), cap, (1, (-1) ** trial))).problem
                seconds = time.process_time() - started
                sizes.append(sum(path.stat().st_size for path in Path(folder).iterdir()) / 1e6)
        print(f"{len(cap)} channels, two axes, full memory: {seconds:.2f} s to update and save")
        print(f"  stored: {sizes[4]:.2f} MB after 5 trials, and {sizes[5]:.2f} MB after 100,000")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--skill", type=float, default=0.4)
    parser.add_argument("--heads", type=int, default=4)
    parser.add_argument("--tasks", nargs="*", default=["left-right", "center-out"])
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    update_cost()
    for task in arguments.tasks:
        closed_loop(task, arguments.skill, arguments.heads)


if __name__ == "__main__":
    main()
