from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from bci_stream.cli import options
from bci_stream.cli.terminal import live_terminal


def command(
    study: options.Study = None,
    subject: options.Subject = None,
    new_session: options.NewSession = False,
    profile: options.ProfileName = None,
    task: Annotated[options.Task | None, typer.Option(help="The default is the profile's own.")] = None,
    trials: options.Trials = None,
    overrides: options.Overrides = None,
    stream: options.StreamName = None,
    publish: options.Publish = None,
    record: options.Record = None,
    no_record: options.NoRecord = False,
    headless: options.Headless = False,
    duration_s: options.Duration = None,
    carry_over: Annotated[
        Path | None, typer.Option(metavar="RECORDING", help="Start from the normalizer with which it ended.")
    ] = None,
    save_profile: options.SaveProfile = None,
    processes: Annotated[bool, typer.Option("--processes", help="Run each node as its own process.")] = False,
) -> None:
    """Run the live service on an LSL stream."""
    from bci_stream.service.processes.stopping import stop_on_signals

    stop = stop_on_signals()
    folder = options.record_folder(record, no_record)
    flags: dict[str, object] = {"task.trials": trials, "input.stream": stream, "output.publish": publish}
    unfit = {"--record": record, "--no-record": no_record, "--carry-over": carry_over, "--processes": processes}
    unfit["--save-profile"] = save_profile
    options.check_study_flags(study, subject, new_session, dict(unfit))
    if study is not None and subject is not None:
        from bci_stream.service.sources.lsl import LslSource
        from bci_stream.study.sitting import open_sitting

        with (
            open_sitting(options.booking_from(study, subject, new_session, profile, task, overrides, flags)) as sitting,
            closing(LslSource(sitting.profiles.general.input)) as source,
            live_terminal() as show_status,
        ):
            sitting.run(source, stop, display=not headless, duration_s=duration_s, on_status=show_status)
        return
    settings = options.profile_for_task(profile, task, overrides, flags)
    from bci_stream.service.run import Launch, carried_over, run_in_one_thread, run_in_processes

    options.check_saved_profile(save_profile)
    if carry_over:
        settings = carried_over(settings, carry_over)
    launch = Launch(
        folder,
        not headless,
        headless,
        duration_s,
        until_completed=headless and duration_s is None,
        save_profile=save_profile,
    )
    if processes:
        run_in_processes(settings, launch, stop)
        return
    with live_terminal() as show_status:
        run_in_one_thread(settings, launch, stop, show_status)
