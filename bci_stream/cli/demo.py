import math
import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from bci_stream.cli import options
from bci_stream.cli.terminal import live_terminal, print_json, progress

if TYPE_CHECKING:
    import threading

    from bci_stream.messages import Output
    from bci_stream.profile.settings import Profile
    from bci_stream.service.run import Launch
    from bci_stream.simulation.cast import Cast
    from bci_stream.study.sitting import Booking

_FREE_S = 60.0  # a free run has no last trial


def command(
    task: Annotated[options.Task | None, typer.Option(help="The default is up-down, or the profile's own.")] = None,
    headless: options.Headless = False,
    trials: options.Trials = None,
    speed: options.Speed = None,
    skill: options.Skill = options.DEFAULT_SKILL,
    seed: options.Seed = 0,
    artifacts: options.Artifacts = None,
    profile: options.ProfileName = None,
    overrides: options.Overrides = None,
    publish: options.Publish = None,
    record: options.Record = None,
    duration_s: options.Duration = None,
    as_json: options.Json = False,
    study: options.Study = None,
    subject: options.Subject = None,
    new_session: options.NewSession = False,
) -> None:
    """Run a simulated subject in closed loop, and open the console.

    In real time the subject is a real LSL stream, kept to this machine. At any other speed it is stepped in this
    process, and the same seed gives the same run. At max there is no web server, and no socket without --publish.
    """
    from bci_stream.service.processes.stopping import stop_on_signals
    from bci_stream.simulation.cast import Cast

    cast = Cast(skill, seed, [kind.value for kind in artifacts or ()])
    stop, pace = stop_on_signals(), options.speed_from(speed, 1.0)
    flags: dict[str, object] = {"task.trials": trials, "task.seed": seed, "output.publish": publish}
    display = not headless and not math.isinf(pace)
    options.check_study_flags(study, subject, new_session, {"--record": record})
    if study is not None and subject is not None:
        booking = options.booking_from(study, subject, new_session, profile, task, overrides, flags, simulated=True)
        _sitting(booking, stop, cast, pace, display, publish is not None, duration_s, as_json)
        return
    settings = options.profile_for_task(profile, task or (None if profile else options.Task.UP_DOWN), overrides, flags)
    from bci_stream.messages import PhaseChange
    from bci_stream.service.run import Launch
    from bci_stream.tasks.score import Scoreboard
    from bci_stream.transport.lsl import keep_to_this_machine

    keep_to_this_machine()
    ends = as_json or not display
    if ends and (settings.task.kind == "free" or settings.task.cues):
        duration_s = duration_s or _FREE_S
    launch = Launch(record, display, autostart=True, duration_s=duration_s, until_completed=ends)
    result = {"task": settings.task.kind, "skill": skill, "seed": seed, **Scoreboard(0).summary()}
    with progress("Simulating", shown=math.isinf(pace)) as advance:

        def keep_score(outputs: Sequence["Output"]) -> None:
            for output in outputs:
                if isinstance(output, PhaseChange):
                    result.update(output.score)
                    advance(output.score["trials"] / settings.task.trials)

        if pace == 1:
            _over_lsl(settings, launch, stop, cast, keep_score)
        else:
            _stepped(settings, launch, stop, cast, keep_score, pace, publish is not None)
    if as_json:
        print_json(result)


def _sitting(
    booking: "Booking", stop: "threading.Event", cast: "Cast", pace: float, display: bool, publishes: bool,
    duration_s: float | None, as_json: bool,
) -> None:  # fmt: skip
    from bci_stream.study.rehearsal import rehearse

    with live_terminal() as show_status:
        record = rehearse(booking, stop, cast, pace, display, publishes, duration_s, show_status)
    if as_json:
        print_json(record.model_dump(mode="json"))


def _over_lsl(
    profile: "Profile", launch: "Launch", stop: "threading.Event", cast: "Cast",
    on_outputs: Callable[[Sequence["Output"]], None],
) -> None:  # fmt: skip
    from bci_stream.profile.toml import override
    from bci_stream.service.processes.supervisor import Supervisor
    from bci_stream.service.run import run_in_one_thread

    name = f"bci-stream demo {os.getpid()}"
    profile = override(profile, {"input.stream": name, "input.wait_s": 60, "input.markers": ()})
    with live_terminal() as show_status, Supervisor(profile, stop) as supervisor:
        supervisor.start("simulator", cast.command(name, profile.output.publish))
        run_in_one_thread(profile, launch, stop, show_status, on_outputs)


def _stepped(
    profile: "Profile", launch: "Launch", stop: "threading.Event", cast: "Cast",
    on_outputs: Callable[[Sequence["Output"]], None], pace: float, publishes: bool,
) -> None:  # fmt: skip
    from bci_stream.filters.design import FilterDesign
    from bci_stream.offline.cleaning import resolve_profile
    from bci_stream.service.assembly import open_session
    from bci_stream.service.sources.base import PacedSource
    from bci_stream.simulation.loops import SteppedSubject

    profile = resolve_profile(profile)
    subject = SteppedSubject(cast.subject(), profile.task.kind, launch.duration_s)
    source, sockets = PacedSource(subject.inputs(), pace), publishes or not math.isinf(pace)

    def take(outputs: Sequence["Output"]) -> None:
        subject.watch(outputs)
        on_outputs(outputs)

    with open_session(
        profile,
        FilterDesign(profile.filter),
        source,
        stop,
        sockets=sockets,
        display=launch.display,
        record=launch.record,
    ) as loop:
        loop.on_outputs = take
        loop.run(stop, until_completed=launch.until_completed)
