"""The `bci-stream` command. Each module here is one command, and imports its machinery only when it runs."""

import importlib
import logging
import os
import sys
from typing import Annotated

import typer

from bci_stream.cli.allowing import with_allow
from bci_stream.errors import BciStreamError

_COMMANDS = (
    "demo", "run", "replay", "streams", "listen", "play", "simulate", "inspect", "export", "calibrate", "score",
    "report", "head", "map", "bci2000", "node",
)  # fmt: skip
_RUN_A_CHAIN = ("demo", "run", "replay", "score", "node")


def _print_version(wanted: bool) -> None:
    if wanted:
        from bci_stream.version import VERSION

        print(f"bci-stream {VERSION}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """A real-time brain-computer interface: EEG in over LSL, cursor commands out over ZeroMQ."""


def build_app() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_root)
    for name in _COMMANDS:
        command = importlib.import_module(f"{__name__}.{name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(with_allow(command) if name in _RUN_A_CHAIN else command)
    return app


def main() -> None:
    from bci_stream.cli.terminal import log_to_terminal

    log_to_terminal()
    if sys.argv[1:2] and sys.argv[1] in ("run", "node", "demo", "simulate", "replay", "play"):
        # Their matrices are small, and BLAS's idle threads would spin on the cores that the commands need.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        build_app()(prog_name="bci-stream")
    except BciStreamError as error:
        logging.getLogger(__name__).error("%s", error)
        sys.exit(1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        place = f" ({os.fsdecode(error.filename)})" if isinstance(error.filename, str | bytes | os.PathLike) else ""
        logging.getLogger(__name__).error("%s%s.", error.strerror or error, place)
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(130)
