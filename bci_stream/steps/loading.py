"""From a profile's `module:Class` and settings to an object, with every mistake found before the start."""

import inspect
import traceback
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from pydantic import ConfigDict, TypeAdapter, ValidationError

from bci_stream.errors import BciStreamError, suggest
from bci_stream.profile.steps import Place, StepChoice, StepSettings
from bci_stream.steps.allowance import import_allowed, is_allowed

FAILURES = (Exception, SystemExit)


def check_steps(steps: StepSettings) -> None:
    _check_allowed(*steps.named.values())
    for place, choice in steps.named.items():
        _constructor(place, choice)


def build_step(place: Place, choice: StepChoice) -> Any:
    _check_allowed(choice)
    construct = _constructor(place, choice)
    try:
        return construct()
    except FAILURES as error:
        raise BciStreamError(
            f"The {place} step {choice.use} could not be made: {describe(error)}. Check steps.{place}.settings."
        ) from error


def describe(error: BaseException, module: str = "") -> str:
    """The error in one line, with its place: the last in `module`, or else the last of all."""
    frames = list(traceback.walk_tb(error.__traceback__))[1:]
    frames = [item for item in frames if item[0].f_globals.get("__name__") == module] or frames
    text = " ".join(traceback.format_exception_only(error)[-1].split())[:200].rstrip(".")
    if isinstance(error, SyntaxError):
        return f"{text} ({Path(error.filename or '').name}, line {error.lineno})"
    if not frames or frames[-1][0].f_code.co_filename.startswith("<frozen"):
        return text
    return f"{text} ({Path(frames[-1][0].f_code.co_filename).name}, line {frames[-1][1]})"


def module_of(choice: StepChoice) -> str:
    return str(choice.use).partition(":")[0]


def _check_allowed(*choices: StepChoice) -> None:
    if refused := [module for module in dict.fromkeys(map(module_of, choices)) if not is_allowed(module)]:
        raise BciStreamError(
            f"The profile's [steps] would run code from {' and '.join(refused)}, which you have not allowed. If you "
            f"trust that code, add {' '.join(f'--allow {module}' for module in refused)} "
            f"(in Python, bci_stream.steps.allow({', '.join(map(repr, refused))}))."
        )


def _constructor(place: Place, choice: StepChoice) -> Callable[[], Any]:
    module, name = _import(place, module_of(choice)), str(choice.use).partition(":")[2]
    package = module.__name__.partition(".")[0]
    # What the module has merely imported, such as subprocess.Popen, is not the code that the user allowed.
    classes = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and value.__module__.partition(".")[0] == package
    }
    if name not in classes:
        origin = getattr(module, "__file__", None) or module.__name__
        raise BciStreamError(f"steps.{place}.use: {origin} defines no class {name}. {suggest(name, classes)}")
    process = getattr(classes[name], "process", None)
    if not callable(process) or getattr(process, "__isabstractmethod__", False):
        raise BciStreamError(f"steps.{place}.use: {choice.use} has no method `process`, which every step needs.")
    return partial(classes[name], **_checked_settings(place, classes[name], choice))


def _import(place: Place, module: str) -> ModuleType:
    try:
        return import_allowed(module)
    except ModuleNotFoundError as error:
        if f"{module}.".startswith(f"{error.name}."):
            path = module.partition(".")[0] if "." in module else f"{module}.py"
            raise BciStreamError(
                f"steps.{place}.use: the module {module} is not installed, in the working folder or beside the "
                f"profile. Say where it is, by adding --allow path/to/{path}."
            ) from error
        raise BciStreamError(
            f"steps.{place}.use: {module} needs the module {error.name}. Install it, or if it is a file of your own, "
            f"add --allow {error.name}."
        ) from error
    except BciStreamError as error:
        raise BciStreamError(f"steps.{place}.use: {str(error).rstrip('.')}.") from error
    except FAILURES as error:
        raise BciStreamError(f"steps.{place}.use: importing {module} failed: {describe(error, module)}.") from error


def _checked_settings(place: Place, kind: type, choice: StepChoice) -> dict[str, Any]:
    """The settings, converted to the types with which the constructor is annotated."""
    try:
        signature = inspect.signature(kind, eval_str=True)
    except NameError:  # a type that is imported only for the type checker
        signature = inspect.signature(kind)
    every = signature.parameters.values()
    named = {item.name: item for item in every if item.kind in (item.POSITIONAL_OR_KEYWORD, item.KEYWORD_ONLY)}
    takes_any = any(item.kind == item.VAR_KEYWORD for item in every)
    checked: dict[str, Any] = {}
    mistakes = {key: "missing; add it" for key, item in named.items() if item.default is item.empty}
    for key, value in choice.model_dump()["settings"].items():  # a copy, so that the step cannot alter the profile
        mistakes.pop(key, None)
        if key not in named and not takes_any:
            mistakes[key] = f"no such setting. {suggest(key, named)}"
            continue
        try:
            checked[key] = _converted(value, named[key].annotation) if key in named else value
        except ValidationError as error:
            mistakes[key] = f"found {value!r:.60}, " + error.errors()[0]["msg"].replace("Input should be", "expected")
    if mistakes:
        lines = "".join(f"\n  steps.{place}.settings.{key}: {text}" for key, text in mistakes.items())
        raise BciStreamError(f"The settings do not fit {choice.use}:{lines}")
    return checked


def _converted(value: object, annotation: Any) -> object:
    if annotation is inspect.Parameter.empty or isinstance(annotation, str):
        return value
    # In a tuple, as pydantic takes no configuration for a model or dataclass by itself.
    adapter = TypeAdapter(tuple[annotation], config=ConfigDict(arbitrary_types_allowed=True))
    return adapter.validate_python((value,))[0]
