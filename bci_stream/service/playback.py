"""A file through the service's own loop, with its sockets and displays if they are wanted."""

import logging
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

from bci_stream.errors import BciStreamError
from bci_stream.files.base import EegFile
from bci_stream.files.export.commands_csv import commands_csv
from bci_stream.files.recording.reader import Recording
from bci_stream.messages import Command, Output
from bci_stream.offline.cleaning import check_usable
from bci_stream.offline.recorded import Verifier, in_file_time
from bci_stream.offline.replay import plan_file
from bci_stream.offline.trials import cued_trials
from bci_stream.profile.settings import Profile
from bci_stream.service.assembly import open_session
from bci_stream.service.sinks.learning import Learning
from bci_stream.service.sources.base import PacedSource

logger = logging.getLogger(__name__)


def replay(
    file: EegFile,
    profile: Profile,
    stop: threading.Event,
    *,
    speed: float,
    sockets: bool,
    display: bool,
    out: Path | None,
    verify: bool,
    progress: Callable[[float], None],
    classes: Mapping[str, str] | None = None,
    save_profile: Path | None = None,
) -> None:
    if verify and not isinstance(file, Recording):
        raise BciStreamError(f"{file.path} was not recorded by bci-stream, so it has no commands to verify.")
    trials = None if classes is None else cued_trials(file, classes)
    plan = plan_file(file, profile, trials, learns_anew=save_profile is not None and profile.has_learner)
    learning = Learning(save_profile, profile, plan.applies_in)
    verifier = Verifier(file) if verify and isinstance(file, Recording) else None
    source = PacedSource(plan.inputs, speed)
    whole = False
    with ExitStack() as stack:
        write_row = stack.enter_context(commands_csv(out)) if out else None
        session = open_session(
            plan.profile, plan.design, source, stop, sockets=sockets, display=display, control=plan.control,
            learning=learning,
        )  # fmt: skip
        loop = stack.enter_context(session)

        def take(outputs: Sequence[Output]) -> None:
            if verifier:
                verifier.check(outputs)
            for output in outputs:
                if write_row and isinstance(output, Command):
                    write_row(in_file_time(output, file.info.rate_hz) if isinstance(file, Recording) else output)

        loop.on_outputs = take
        stack.callback(setattr, loop, "on_outputs", None)  # the session's own stop is no part of the file
        while not stop.is_set() and source.connection != "ended":
            loop.step()
            progress(source.samples / max(1, file.sample_count))
            if not isinstance(file, Recording):  # there, the operator may have mended the fault later on
                check_usable(loop.chain.acquisition, at_end=source.samples == file.sample_count)
        whole = source.connection == "ended"
    if not whole:
        logger.warning("Stopped after %.1f s of the file.", source.samples / file.info.rate_hz)
        if verifier:
            raise BciStreamError("The verification was not finished.")
        if out:
            raise BciStreamError(f"{out} holds only that part of the replay.")
    elif verifier:
        verifier.finish()
        print(f"Verified: all {verifier.commands} commands are identical, bit for bit, to those published live.")
