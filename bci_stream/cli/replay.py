import math
from pathlib import Path
from typing import Annotated

import typer

from bci_stream.cli import options
from bci_stream.cli.terminal import progress


def command(
    path: options.File,
    profile: options.ProfileName = None,
    overrides: options.Overrides = None,
    speed: options.Speed = None,
    publish: options.Publish = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Write one row a frame.")] = None,
    headless: options.Headless = False,
    verify: Annotated[
        bool, typer.Option("--verify", help="Check that a recording's commands come out again, bit for bit.")
    ] = False,
    classes: options.Classes = None,
    save_profile: options.SaveProfile = None,
    rate_hz: options.Rate = None,
    unit: options.Unit = None,
    labels: options.Labels = None,
    stream: options.FileStream = None,
    encoding: options.Encoding = None,
) -> None:
    """Replay a file through the same nodes.

    A recording uses its own profile unless another is given. The speed is real time, or max when only --out,
    --verify or --save-profile is asked for. At max there is no web server, and no socket without --publish.
    """
    pace = options.speed_from(speed, math.inf if (out or verify or save_profile) and not publish else 1.0)
    named = options.classes_from(classes)
    if verify and (named or save_profile):
        message = "it repeats the recorded session as it was, so it goes with neither --classes nor --save-profile"
        raise typer.BadParameter(message, param_hint="--verify")
    options.check_saved_profile(save_profile)
    from bci_stream.files.recording.reader import Recording
    from bci_stream.profile.toml import override
    from bci_stream.service.playback import replay
    from bci_stream.service.processes.stopping import stop_on_signals

    file = options.open_from(path, rate_hz, unit, labels, stream, encoding)
    flags: dict[str, object] = {"output.publish": publish}
    if isinstance(file, Recording):  # it is read connection by connection, so these must act as settings
        flags |= {"input.labels": file.info.labels if labels else None, "input.unit": unit}
    if isinstance(file, Recording) and profile is None:
        # Where the session sent its output is no reason to send this there.
        recorded = override(file.profile, {"output": {}, "display": {}})
        settings = override(recorded, options.overrides_from(overrides) | options.given(flags))
    else:
        settings = options.profile_from(profile, overrides, flags)
    options.check_outputs_of(settings, [out], [path, profile, labels])
    is_paced = not math.isinf(pace)
    with progress(f"Replaying {path.name}") as advance:
        replay(
            file, settings, stop_on_signals(), speed=pace, sockets=is_paced or publish is not None,
            display=is_paced and not headless, out=out, verify=verify, progress=advance, classes=named,
            save_profile=save_profile,
        )  # fmt: skip
