"""Reading and writing profiles, with errors that name the file, the key and the nearest valid name."""

import logging
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from bci_stream.errors import BciStreamError, listing, suggest
from bci_stream.profile.held import HeldMatrix
from bci_stream.profile.settings import FORMAT_VERSION, Profile
from bci_stream.profile.typed import repaired, validate_typed
from bci_stream.storage.saving import write_whole
from bci_stream.storage.text import read_text

logger = logging.getLogger(__name__)

_PACKAGE = Path(__file__).parent.parent
# A wheel holds the profiles inside the package; a checkout has them beside it.
_SHIPPED = _PACKAGE / "profiles" if (_PACKAGE / "profiles").is_dir() else _PACKAGE.parent / "profiles"


def shipped_profiles() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_SHIPPED.glob("*.toml"))}


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file that a person wrote, however it was saved. A valid one is never altered."""
    text = read_text(path)
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(repaired(text))
    except (ValueError, RecursionError) as error:
        raise BciStreamError(
            f'{path} is not valid TOML: {error}. Text needs straight quotes ("left"), numbers a decimal point (0.3), '
            "and Windows paths single quotes ('C:\\data')."
        ) from error


def load_profile(
    source: Profile | str | os.PathLike[str] = "free", overrides: Mapping[str, object] | None = None
) -> Profile:
    """A profile from a TOML file, a shipped name or another Profile. `overrides` has keys such as "task.trials"."""
    if isinstance(source, Profile):
        return override(source, overrides or {})
    if not isinstance(source, str | os.PathLike):
        raise BciStreamError(f"Found a {type(source).__name__}, expected a Profile, its path or a shipped name.")
    shipped = shipped_profiles()
    path = Path(source)
    if not path.is_file():
        if str(source) not in shipped:
            nearest = suggest(str(source), [*shipped, *map(str, path.parent.glob("*.toml"))])
            raise BciStreamError(
                f"No profile {str(source)!r}: it is neither a file nor a shipped profile ({listing(shipped)}). "
                + (nearest if nearest.endswith("?") else "Check the path or the name.")
            )
        path = shipped[str(source)]
    document = read_toml(path)
    if not document:
        raise BciStreamError(f'{path} has no settings. A profile can start with one line, such as: base = "free"')
    if (base := document.pop("base", None)) is not None:
        if not isinstance(base, str) or base not in shipped:
            raise BciStreamError(f"{path}: base is {base!r}, expected a shipped profile. {suggest(str(base), shipped)}")
        inherited = tomllib.loads(read_text(shipped[base]))
        if "learner" not in document:  # a file keeps its weights unless it says otherwise itself
            inherited.pop("learner", None)
        document = _merged(inherited, document)
    profile = _map_paths(validate_profile(document, str(path)), lambda name: Path(os.path.abspath(path.parent / name)))  # noqa: PTH100
    changed = override(profile, overrides or {})
    keys = [key.partition(".")[0] for key in overrides or ()]
    if path in shipped.values() and "learner" not in keys and _decoder_of(changed) != _decoder_of(profile):
        return override(changed, {"learner.enabled": False})  # a decoder that was asked for must not be learnt away
    return changed


def _decoder_of(profile: Profile) -> object:
    return profile.filter.kind, profile.filter.regions, profile.features, profile.control.x, profile.control.y


def validate_profile(document: Mapping[str, Any], origin: str) -> Profile:
    version = document.get("version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise BciStreamError(
            f"{origin} is a profile of format {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade bci-stream."
        )
    try:
        return validate_typed(Profile, document)
    except ValidationError as error:
        raise BciStreamError(_explain(error, origin)) from error


def override(profile: Profile, overrides: Mapping[str, object]) -> Profile:
    """The profile with some settings replaced. Relative paths among them start at the working directory."""
    if not overrides:
        return profile
    document = profile.model_dump()
    for key, value in overrides.items():
        *sections, name = key.split(".")
        table = document
        for section in sections:
            table = table.setdefault(section, {})
            if not isinstance(table, dict):
                raise BciStreamError(f"Cannot set {key}: {section} is a setting, not a section. Set it as a whole.")
        table[name] = value
    return _map_paths(validate_profile(document, "The override"), Path.absolute)


def parse_overrides(assignments: Iterable[str]) -> dict[str, object]:
    """Read `section.key=value` texts. A value is TOML, `none` unsets, and anything else is taken as text."""
    overrides: dict[str, object] = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not key:
            raise BciStreamError(f"Found {assignment!r}, expected section.key=value, such as task.trials=20.")
        field = _field_at(key.split("."))
        if text == "none" and field is not None and type(None) in get_args(field.annotation):
            overrides[key] = None
            continue
        if field is not None and field.annotation in (str, str | None) and not text.startswith(("'", '"')):
            overrides[key] = text
            continue
        try:
            overrides[key] = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            is_list = field is not None and (field.default == () or (field.default is None and "," in text))
            overrides[key] = [item.strip(" \"'") for item in text.strip("[]").split(",")] if is_list else text
    return overrides


def save_profile(profile: Profile, path: Path, heading: str = "", backup: bool = True) -> Profile:
    """Write the settings that differ from the defaults, commented. Files are named relative to the profile.

    A matrix in memory is written first, so that a kill at any moment leaves a pair that fits. The result names it.
    """
    import tomlkit

    if isinstance(held := profile.filter.matrix, HeldMatrix):
        on_disk = profile.filter.model_copy(update={"matrix": held.save_beside(path)})
        profile, heading = profile.model_copy(update={"filter": on_disk}), heading or held.origin

    def relative(name: Path) -> Path:
        try:
            return Path(os.path.relpath(name.resolve(), path.resolve().parent))
        except ValueError:  # on another Windows drive
            return name

    def plain(value: Any) -> Any:
        if isinstance(value, Path):
            return value.as_posix()
        if isinstance(value, tuple):
            array = tomlkit.array()
            array.extend(plain(item) for item in value)
            return array.multiline(any(isinstance(item, BaseModel) for item in value))
        if isinstance(value, BaseModel | dict):
            inline = tomlkit.inline_table()
            inline.update({key: plain(item) for key, item in dict(value).items()})
            return inline
        return value

    def fill(table: Any, section: BaseModel) -> Any:
        for name, field in type(section).model_fields.items():
            value = getattr(section, name)
            if value == field.get_default(call_default_factory=True) and name != "version":
                continue
            if isinstance(value, BaseModel):
                table.add(name, fill(tomlkit.table(), value))
            else:
                table.add(tomlkit.comment(field.description or name))
                table.add(name, plain(value))
        return table

    document = tomlkit.document()
    for line in heading.splitlines():
        document.add(tomlkit.comment("".join(char for char in line if char.isprintable())))
    content = tomlkit.dumps(fill(document, _map_paths(profile, relative))).encode()
    if backup and path.is_file() and (earlier := path.read_bytes()) != content:
        kept = path.with_name(f"{path.name}.bak")
        write_whole(kept, earlier)
        logger.warning("Replacing %s. The earlier profile is kept as %s.", path, kept.name)
    write_whole(path, content)
    return profile


def files_of(profile: Profile) -> list[Path]:
    """The files that the profile names."""
    return [value for _, value in (*profile.input, *profile.filter) if isinstance(value, Path)]


def _merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    return base | {
        key: _merged(base[key], value) if isinstance(value, dict) and isinstance(base.get(key), dict) else value
        for key, value in changes.items()
    }


def _map_paths(profile: Profile, change: Callable[[Path], Path]) -> Profile:
    sections = {
        name: section.model_copy(update={key: change(value) for key, value in section if isinstance(value, Path)})
        for name, section in profile
        if isinstance(section, BaseModel)
    }
    return profile.model_copy(update=sections)


def _section_of(annotation: Any) -> type[BaseModel] | None:
    for candidate in (annotation, *get_args(annotation)):
        if isinstance(candidate, type) and not get_args(candidate) and issubclass(candidate, BaseModel):
            return candidate
    return None


def _field_at(location: Iterable[str | int]) -> Any:
    section: type[BaseModel] | None = Profile
    field = None
    for name in location:
        if isinstance(name, str):
            if section is None or name not in section.model_fields:
                return None
            field = section.model_fields[name]
            section = _section_of(field.annotation)
    return field


def setting_keys(section: type[BaseModel] = Profile, prefix: str = "") -> list[str]:
    """Every setting's dotted name."""
    keys = []
    for name, field in section.model_fields.items():
        inner = _section_of(field.annotation) if isinstance(field.default, BaseModel) else None
        keys += setting_keys(inner, f"{prefix}{name}.") if inner else [prefix + name]
    return keys


def _explain(error: ValidationError, origin: str) -> str:
    problems: dict[str, list[str]] = {}
    found: dict[str, str] = {}
    for item in error.errors():
        if item["type"] == "is_instance_of":  # a matrix in memory, which nobody can type
            continue
        location = list(item["loc"])
        if item["type"] == "extra_forbidden":
            advice = f"no such setting. {_nearest_key(location)}"
        else:
            while location and _field_at(location) is None:  # pydantic appends the member of a union that failed
                location.pop()
            advice = item["msg"].removeprefix("Value error, ").replace("Input should be", "expected")
            advice = advice.replace("Field required", "missing; add it").replace("valid tuple", "list in [ ]")
        key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")
        if item["type"] not in ("extra_forbidden", "value_error", "missing"):
            found.setdefault(key, f"found {item['input']!r:.60}, ")
        if item["type"] == "literal_error" and isinstance(item["input"], str):
            nearest = suggest(item["input"], re.findall(r"'([^']*)'", item["ctx"]["expected"]))
            advice += f". {nearest}" if nearest.endswith("?") else ""
        problems.setdefault(key, []).append(advice)
    lines = [f"{key}: {found.get(key, '')}{'; or '.join(dict.fromkeys(texts))}" for key, texts in problems.items()]
    return f"{origin} has {'a mistake' if len(lines) == 1 else 'mistakes'}:\n  " + "\n  ".join(lines[:10])


def _nearest_key(location: list[str | int]) -> str:
    name = str(location[-1])
    elsewhere = [key for key in setting_keys() if key.rpartition(".")[2] == name and not key.startswith("links.")]
    if elsewhere:
        return f"Did you mean {elsewhere[0]!r}?"
    parent = _field_at(location[:-1])
    section = _section_of(parent.annotation) if parent else Profile
    return suggest(name, section.model_fields if section else ())
