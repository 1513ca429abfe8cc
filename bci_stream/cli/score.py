"""`bci-stream score`: a profile's trial accuracy on other runs."""

from pathlib import Path
from typing import Annotated

import typer

from bci_stream.calibration.given import saved_origin, warn_if_fitted_on
from bci_stream.cli import options
from bci_stream.cli.calibrate import Files, Window, check_distinct, window_from
from bci_stream.cli.terminal import print_json, print_table


def command(
    files: Files,
    profile: Annotated[
        str, typer.Option("--profile", metavar="PROFILE", help="A profile's path, or a shipped profile's name.")
    ],
    classes: options.Classes = None,
    window: Window = None,
    assignments: options.Overrides = None,
    rate: options.Rate = None,
    unit: options.Unit = None,
    labels: options.Labels = None,
    stream: options.FileStream = None,
    encoding: options.Encoding = None,
    as_json: options.Json = False,
) -> None:
    """Run a profile causally over cued runs, and count the trials in which the cursor went the right way."""
    named, window_s = options.classes_from(classes), window_from(window)
    check_distinct(files)

    from bci_stream.calibration.scoring import score

    settings = options.profile_from(profile, assignments)
    opened = [options.open_from(path, rate, unit, labels, stream, encoding) for path in files]
    accuracy = score(opened, settings, named, window_s)
    warn_if_fitted_on(saved_origin(Path(profile)), files)
    if as_json:
        print_json(accuracy.document())
        return
    print(f"Accuracy: {accuracy.describe()}. Chance is {accuracy.chance:.0%} (p = {accuracy.binomial_p:.2g}).")
    by_axis = accuracy.by_axis()
    rows = accuracy.by_class() | {f"{name} axis": part for name, part in by_axis.items() if len(by_axis) > 1}
    print_table(
        ("class", "trials", "hits", "accuracy"),
        ((name, part.trials, part.hits, f"{part.share:.0%}") for name, part in rows.items()),
    )
