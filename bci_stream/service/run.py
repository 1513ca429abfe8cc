"""A live session, in one thread or as four processes. The heavy imports wait until the search for streams has begun."""

import logging
import secrets
import socket
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from bci_stream.errors import BciStreamError
from bci_stream.messages import Output
from bci_stream.profile.settings import LinkSettings, Profile
from bci_stream.profile.switching import starting_from
from bci_stream.profile.toml import override
from bci_stream.protocol import StatusMessage
from bci_stream.service.processes.supervisor import Supervisor
from bci_stream.service.sources.lsl import LslSource

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Launch:
    record: Path | None
    display: bool
    autostart: bool
    duration_s: float | None
    until_completed: bool  # end when a run has had all its trials
    save_profile: Path | None = None


def with_seed(profile: Profile) -> Profile:
    return profile if profile.task.seed is not None else override(profile, {"task.seed": secrets.randbelow(2**31)})


def carried_over(profile: Profile, recording: Path) -> Profile:
    """The profile, starting from the normalizer with which a recording ended."""
    from bci_stream.files.recording.reader import Recording

    earlier = Recording(recording)
    state = earlier.own_normalizer
    is_warm = state is not None and state["mode"] != "warming_up"
    if not is_warm and not earlier.decoder_updates:
        raise BciStreamError(f"{recording} ended before its normalizer had warmed up. Leave out --carry-over.")

    def meaning(of: Profile) -> object:
        return of.filter.kind, of.features, of.control.log, of.control.x.features, of.control.y.features, of.steps

    if meaning(earlier.profile) != meaning(profile):
        raise BciStreamError(
            f"{recording} was made with another filter or other features, so its normalizer does not fit this "
            "profile. Use the same profile, or leave out --carry-over."
        )
    if earlier.decoder_updates:
        logger.warning(
            "--carry-over takes the normalizer from before the learner's first update in %s. To keep what a session "
            "learns, run it with --save-profile, and start from that profile.", recording,
        )  # fmt: skip
    return starting_from(profile, state) if state and is_warm else profile


def run_in_one_thread(
    profile: Profile,
    launch: Launch,
    stop: threading.Event,
    on_status: Callable[[StatusMessage], None] | None,
    on_outputs: Callable[[Sequence[Output]], None] | None = None,
) -> None:
    with closing(LslSource(profile.input)) as source:
        from bci_stream.filters.design import FilterDesign
        from bci_stream.offline.cleaning import resolve_profile
        from bci_stream.service.assembly import open_session
        from bci_stream.service.sinks.learning import Learning

        profile = with_seed(resolve_profile(profile))
        design = FilterDesign(profile.filter)
        design.read_files()
        with open_session(
            profile,
            design,
            source,
            stop,
            display=launch.display,
            record=launch.record,
            on_status=on_status,
            learning=Learning(launch.save_profile),
        ) as loop:
            loop.autostart, loop.on_outputs = launch.autostart, on_outputs
            loop.run(stop, launch.duration_s, launch.until_completed)


def run_in_processes(profile: Profile, launch: Launch, stop: threading.Event) -> None:
    flags = ["--record", str(launch.record)] if launch.record else ["--no-record"]
    flags += [] if launch.autostart else ["--wait"]
    flags += ["--duration", str(launch.duration_s)] if launch.duration_s else []
    flags += ["--until-completed"] if launch.until_completed else []
    flags += ["--save-profile", str(launch.save_profile)] if launch.save_profile else []
    with _with_private_links(profile) as linked, Supervisor(linked, stop) as supervisor:
        supervisor.start("acquisition", ["node", "acquisition", *flags], leads=True)
        for name in ("control", "feature", "filter"):
            supervisor.start(name, ["node", name])
        if launch.display:
            supervisor.start_display()
        while not stop.wait(0.2):  # in slices, as a long wait does not see Ctrl-C on Windows
            pass


@contextmanager
def _with_private_links(profile: Profile) -> Iterator[Profile]:
    """Unless the profile names its links, use addresses that no other session on this machine has."""
    names = [f"links.{node}" for node in LinkSettings.model_fields]
    if profile.links != LinkSettings():
        yield profile
    elif sys.platform == "win32":
        with ExitStack() as stack:
            ports = [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in names]
        yield override(profile, {name: f"tcp://127.0.0.1:{port}" for name, port in zip(names, ports, strict=True)})
    else:  # Unix sockets are quicker, and their paths must be short
        with tempfile.TemporaryDirectory(
            prefix="bci-", dir="/tmp" if len(tempfile.gettempdir()) > 64 else None
        ) as folder:
            yield override(profile, {name: f"ipc://{folder}/{name}" for name in names})
