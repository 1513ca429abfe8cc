"""What has been offered stays offered, and what has been stored keeps opening.

The samples of matrices, head models and regions are opened in tests/head/test_stored_files.py.
"""

import dataclasses
import enum
import inspect
import typing

import numpy as np
import pytest
import typer.main

import bci_stream
import bci_stream.steps
from bci_stream.cli import build_app
from bci_stream.files.recording.reader import Recording
from bci_stream.filters.matrix_file import load_matrix
from bci_stream.profile.toml import setting_keys, shipped_profiles
from tests.files.makers import invoke
from tests.support import ROOT, SAMPLES
from tools.write_schemas import schemas


def command_line(command, name):
    yield f"command {name}"
    hints = typing.get_type_hints(inspect.unwrap(command.callback)) if command.callback else {}
    for parameter in command.params:
        if not getattr(parameter, "hidden", False):
            hint = hints.get(parameter.name)
            enums = [kind for kind in (hint, *typing.get_args(hint)) if isinstance(kind, enum.EnumType)]
            for flag in (*parameter.opts, *parameter.secondary_opts):
                flag = flag if flag.startswith("-") else "ARGUMENT"
                yield f"flag {name} {flag}"
                yield from (f"flag {name} {flag} {choice.value}" for kind in enums for choice in kind)
    for subname, subcommand in getattr(command, "commands", {}).items():
        yield from command_line(subcommand, f"{name} {subname}")


def choices(schema):
    return [*schema.get("enum", ()), *(value for part in schema.get("anyOf", ()) for value in choices(part))]


def fields(prefix, definitions):
    for name, definition in definitions.items():
        for field, schema in definition.get("properties", {}).items():
            yield f"{prefix} {name}.{field}"
            yield from (f"{prefix} {name}.{field} {value}" for value in choices(schema))
        if "$ref" in definition:
            yield f"{prefix} {name}"


def python_api():
    for name in bci_stream.__all__:
        exported = getattr(bci_stream, name)
        yield f"python {name}"
        if dataclasses.is_dataclass(exported):
            yield from (f"python {name}.{field.name}" for field in dataclasses.fields(exported))
        has_methods = exported in (bci_stream.Client, bci_stream.Decoder)
        members = vars(exported) if has_methods else {"": exported}
        for member, function in members.items():
            if inspect.isfunction(function) and (member == "__init__" or not member.startswith("_")):
                for place, parameter in enumerate(inspect.signature(function).parameters.values()):
                    where = "keyword" if parameter.kind == parameter.KEYWORD_ONLY else place
                    need = " required" if parameter.default is parameter.empty else ""
                    yield f"python {name}{member and '.'}{member}({parameter.name}) {where}{need}"


def surface():
    return {
        *command_line(typer.main.get_command(build_app()), "bci-stream"),
        *(f"profile {name}" for name in shipped_profiles()),
        *(f"key {key}" for key in setting_keys()),
        *(line for line in fields("value", bci_stream.Profile.model_json_schema()["$defs"]) if line.count(" ") == 2),
        *fields("message", schemas()["$defs"]),
        *python_api(),
        *(f"python steps.{name}" for name in bci_stream.steps.__all__),
        *(f"python steps.StepInfo.{field.name}" for field in dataclasses.fields(bci_stream.steps.StepInfo)),
    }


def test_the_public_surface_is_the_listed_one():
    listed = set((ROOT / "tests/surface.txt").read_text(encoding="utf-8").splitlines())
    assert not sorted(listed - surface()), "these have been released, and must keep working"
    assert not sorted(surface() - listed), "add these to tests/surface.txt if they are to be kept for good"


def test_a_recording_of_format_1_opens_and_replays():
    recording = Recording(SAMPLES / "recording-v1.xdf")
    assert (recording.info.labels, recording.sample_count, recording.gaps) == (("C3", "Cz", "C4", "Pz"), 500, (250,))
    assert "hello" in [marker.label for marker in recording.markers]
    published, replayed = np.array(list(recording.commands())), bci_stream.replay(recording.path)
    assert published[:, 7].sum() > 50
    # Not bit for bit, as the sample may have been made on another kind of processor.
    ours = np.column_stack([replayed.velocity, replayed.position, replayed.valid])
    np.testing.assert_allclose(ours, published[:, 3:8], atol=1e-7)


def test_a_profile_of_format_1_opens_with_its_matrix():
    profile = bci_stream.load_profile(SAMPLES / "profile-v1.toml")
    assert (profile.control.y.features[0].frequency_hz, profile.task.cues) == ((8, 14), {"T1": "up", "T2": "down"})
    assert profile.control.y.features[0].channel in load_matrix(profile.filter.matrix).rows


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("release-*/*.xdf")), ids=lambda path: path.name)
def test_a_released_recording_verifies(path):
    assert "Verified: all" in invoke("replay", path, "--verify").output


@pytest.mark.parametrize("decoder", ["blend", "population", "lda", "paper"])
def test_a_released_calibration_gives_the_same_commands(decoder):
    folder = SAMPLES / "release-1"
    expected = np.loadtxt(folder / f"{decoder}.csv", delimiter=",", skiprows=1, usecols=range(2, 7))
    replayed = bci_stream.replay(folder / "free.xdf", folder / f"{decoder}.toml")
    assert expected[:, 4].sum() > 100
    ours = np.column_stack([replayed.velocity, replayed.position, replayed.valid])
    np.testing.assert_allclose(ours, expected, atol=1e-7)
