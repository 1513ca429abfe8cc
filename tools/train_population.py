"""Learn the population's weights from PhysioNet's motor runs, and write the file that the package ships."""

import argparse
from pathlib import Path

from joblib import Parallel, delayed
from physionet import default_folder, examples_of, subjects_in

from bci_stream.decoding.population import SHIPPED_PATH, learn_population, save_population


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=default_folder(), help="holds S001R04.edf and so on")
    parser.add_argument("--out", type=Path, default=SHIPPED_PATH)
    parser.add_argument("--jobs", type=int, default=-1, help="subjects at once (default: one a core)")
    arguments = parser.parse_args()
    with subjects_in(arguments.folder) as subjects:
        found = Parallel(arguments.jobs)(delayed(examples_of)(runs) for runs in subjects.values())
    examples = [example for of_subject in found for example in of_subject]
    for axis, task in enumerate(("left/right", "fists/feet")):
        trials = sum(len(example.trials.values) for example in examples if example.axis == axis)
        people = sum(any(example.axis == axis for example in of_subject) for of_subject in found)
        if not trials:
            raise SystemExit(f"{arguments.folder} has no {task} runs, and both tasks are needed.")
        print(f"{task}: {trials} trials of {people} people")
    save_population(learn_population(examples), arguments.out)
    print(f"Wrote {arguments.out} from {', '.join(subjects)}")


if __name__ == "__main__":
    main()
