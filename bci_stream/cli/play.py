from typing import Annotated

import typer

from bci_stream.cli import options


def command(
    path: options.File,
    name: Annotated[str | None, typer.Option("--name", help="The stream's name. The default is the file's.")] = None,
    loop: Annotated[bool, typer.Option("--loop", help="Start again at the end.")] = False,
    rate_hz: options.Rate = None,
    unit: options.Unit = None,
    labels: options.Labels = None,
    stream: options.FileStream = None,
    encoding: options.Encoding = None,
) -> None:
    """Play a file as an LSL stream, with its markers. It starts when the first inlet connects."""
    from bci_stream.service.lsl_player import play
    from bci_stream.service.processes.stopping import stop_on_signals

    file = options.open_from(path, rate_hz, unit, labels, stream, encoding)
    play(file, name or path.stem, loop, stop_on_signals())
