from typing import Annotated

import typer

from bci_stream.cli import options
from bci_stream.protocol import DEFAULT_ADDRESS


def command(
    name: Annotated[str, typer.Option("--name", help="The stream's name.")] = "bci-stream simulator",
    service: Annotated[
        str, typer.Option("--service", metavar="ADDR", help="Where the service publishes the target.")
    ] = DEFAULT_ADDRESS,
    skill: options.Skill = options.DEFAULT_SKILL,
    seed: options.Seed = 0,
    duration_s: options.Duration = None,
    artifacts: options.Artifacts = None,
    sitting: Annotated[int, typer.Option("--sitting", hidden=True)] = 0,
    supervised: options.Supervised = False,
) -> None:
    """Stream a simulated subject over LSL: 59 channels at 200 Hz, reacting to the service's targets."""
    from bci_stream.service.processes.stopping import follow_parent, stop_on_signals

    stop = stop_on_signals()
    if supervised:
        follow_parent(stop)
    from bci_stream.simulation.loops import stream_subject
    from bci_stream.simulation.subject import Subject

    stream_subject(Subject(skill, seed, sitting, artifacts or ()), name, service, duration_s, stop)
