"""The flag `--allow`, which is the same on every command that runs a chain."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

_Allow = Annotated[
    list[str] | None,
    typer.Option(metavar="MODULE", help="Let the profile's [steps] run this module, by name or path. Repeatable."),
]


def with_allow(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def allowing(allow: list[str] | None = None, **given: Any) -> None:
        if allow:
            from bci_stream.steps.allowance import allow_from

            profile, study = given.get("profile"), given.get("study")
            allow_from(allow, filter(None, (profile and Path(profile).parent, study)))
        command(**given)

    signature = inspect.signature(command)
    flag = inspect.Parameter("allow", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=_Allow)
    vars(allowing)["__signature__"] = signature.replace(parameters=[*signature.parameters.values(), flag])
    allowing.__annotations__ = {**command.__annotations__, "allow": _Allow}
    return allowing
