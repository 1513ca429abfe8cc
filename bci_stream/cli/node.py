import logging
import threading
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from bci_stream.cli import options
from bci_stream.cli.terminal import live_terminal

if TYPE_CHECKING:
    from bci_stream.profile.settings import Profile

logger = logging.getLogger(__name__)


class Node(StrEnum):
    ACQUISITION = "acquisition"
    FILTER = "filter"
    FEATURE = "feature"
    CONTROL = "control"
    DISPLAY = "display"


def command(
    node: Annotated[Node, typer.Argument(metavar="NODE", help="acquisition, filter, feature, control or display.")],
    profile: options.ProfileName = None,
    overrides: options.Overrides = None,
    stream: options.StreamName = None,
    publish: options.Publish = None,
    record: options.Record = None,
    no_record: options.NoRecord = False,
    duration_s: options.Duration = None,
    wait: Annotated[bool, typer.Option("--wait", help="Wait for an operator to start the run.")] = False,
    until_completed: Annotated[bool, typer.Option("--until-completed", hidden=True)] = False,
    save_profile: options.SaveProfile = None,
    supervised: options.Supervised = False,
) -> None:
    """Run one node as its own process.

    Give every node the same profile. The stream, recording, duration and waiting concern the acquisition node.
    """
    from bci_stream.service.processes.stopping import stop_on_signals

    stop = stop_on_signals()
    folder = options.record_folder(record, no_record)
    flags: dict[str, object] = {"input.stream": stream, "output.publish": publish}
    settings = options.profile_from_parent(stop) if supervised else options.profile_from(profile, overrides, flags)
    if node == Node.DISPLAY:
        _serve_pages(settings, stop, open_browser=supervised and settings.display.open_browser)
        return
    from bci_stream.service.processes import nodes as node_processes
    from bci_stream.service.run import Launch

    with live_terminal() as show_status:
        if node == Node.ACQUISITION:
            options.check_saved_profile(save_profile)
            launch = Launch(folder, False, not wait, duration_s, until_completed, save_profile)
            node_processes.run_acquisition(settings, launch, stop, patient=not supervised)
        elif node == Node.CONTROL:
            node_processes.run_control(settings, stop, show_status)
        else:
            node_processes.run_middle("filter" if node == Node.FILTER else "feature", settings, stop)


def _serve_pages(profile: "Profile", stop: threading.Event, open_browser: bool) -> None:
    import webbrowser

    from bci_stream.display.server import serve

    def ready(url: str) -> None:
        logger.info("The console is at %s", url)
        if open_browser:
            threading.Thread(target=_open, args=(url,), daemon=True).start()

    def _open(url: str) -> None:
        try:
            browser = webbrowser.get()
        except webbrowser.Error:
            return
        if getattr(browser, "name", "") not in ("www-browser", "links", "elinks", "lynx", "w3m"):  # no canvas there
            browser.open(url)

    locate_dipole = None
    if profile.display.dipole:
        from bci_stream.mapping.dipole.console import LiveDipole

        locate_dipole = LiveDipole()
    serve(profile, stop=stop, ready=ready, locate_dipole=locate_dipole)
