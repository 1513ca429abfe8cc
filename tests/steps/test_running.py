"""Steps in the chain: what they are given, and what becomes of their failures."""

import numpy as np
import pytest

from bci_stream.messages import Event, Fault
from bci_stream.steps import allow
from bci_stream.steps.watch import step_problems
from tests.files.makers import invoke
from tests.lab import posix, recorded_eeg
from tests.signals import C3, commands, eeg, velocities

CLASSES = {"filter": "Matrix", "features": "Spread", "control": "Counting"}
ALL = {f"steps.{place}.use": f"mine:{name}" for place, name in CLASSES.items()}
QUICK = {"control.warmup_s": 0.2, "artifacts.enabled": False}
SAMPLES = eeg(3)


@pytest.fixture(autouse=True)
def allowed(folder):
    allow("mine")


def moody(place, mood):
    return QUICK | {f"steps.{place}": {"use": "mine:Moody", "settings": {"like": CLASSES[place], "mood": mood}}}


def test_a_filter_step_that_applies_the_matrix_gives_the_built_in_commands():
    events = [(203, Event("drop_channel", "Cz")), (413, Event("gap"))]
    usual = commands(SAMPLES, settings=QUICK, events=events)
    own = commands(SAMPLES, settings=QUICK | {"steps.filter.use": "mine:Matrix"}, events=events, sizes=(3, 50))
    assert [(c.sample, c.valid) for c in own] == [(c.sample, c.valid) for c in usual]
    assert velocities(usual).any()
    np.testing.assert_allclose(velocities(own), velocities(usual), atol=1e-6)


def test_commands_do_not_depend_on_how_the_samples_arrive():
    settings, events = QUICK | ALL | {"features.step_s": 0.033}, [(301, Event("gap"))]
    whole = commands(SAMPLES, settings=settings, events=events)
    assert velocities(whole).any()
    for sizes in [(1,), (7, 1, 30)]:
        assert commands(SAMPLES, settings=settings, events=events, sizes=sizes) == whole


def test_a_control_step_gives_the_velocity_and_never_sees_bad_data():
    samples = SAMPLES.copy()
    samples[300:310, C3] = np.nan
    made = commands(samples, settings=QUICK | ALL | {"steps.control.settings.gain": 0.5})
    valid = [command for command in made if command.valid]
    assert [command.velocity[0] for command in valid] == [0.5 * (count + 1) for count in range(len(valid))]
    assert {command.fault for command in made if 300 < command.sample < 370} == {Fault.MISSING}
    assert made[-1].valid and not step_problems()


@pytest.mark.parametrize("place", CLASSES)
@pytest.mark.parametrize(
    ("mood", "words"),
    [
        ("raise", "raised ZeroDivisionError: division by zero (mine.py, line"), ("exit", "raised SystemExit"),
        ("nan", "returned NaN"), ("huge", "returned an infinite or huge"), ("none", "returned NoneType"),
        ("shape", "returned the shape"), ("complex", "returned an array of complex128"),
    ],
)  # fmt: skip
def test_a_failure_holds_the_cursor_for_a_while_and_names_the_step(place, mood, words, caplog):
    made = commands(SAMPLES, settings=moody(place, mood))
    held = [command for command in made if command.fault == Fault.STEP_FAILED]
    assert len(held) == (3 + 7 if place == "filter" else 3)  # a window spans 7.5 frames
    assert not velocities(held).any() and {command.position for command in held} == {made[held[0].seq - 1].position}
    assert made[-1].valid and np.isfinite(velocities(made)).all()
    assert caplog.text.count(f"The {place} step mine:Moody {words}") == 1


@pytest.mark.parametrize("place", CLASSES)
def test_a_step_that_cannot_start_never_moves_the_cursor(place, caplog):
    made = commands(SAMPLES, settings=moody(place, "start"))
    assert made[-1].fault == Fault.STEP_FAILED and not any(command.valid for command in made)
    assert f"The {place} step mine:Moody could not start: KeyError: 'C9'" in caplog.text


def test_a_slow_step_is_reported_and_changes_no_command(caplog):
    assert commands(SAMPLES, settings=moody("features", "slow")) == commands(
        SAMPLES, settings=QUICK | {"steps.features.use": "mine:Spread"}
    )
    assert "The features step mine:Moody is slow" in caplog.text


@posix
def test_steps_beside_the_profile_run_in_four_processes_and_verify(lab, folder):
    (folder / "code").mkdir()
    (folder / "mine.py").rename(folder / "code/mine.py")
    (folder / "code/own.toml").write_text(
        'base = "free"\n[steps]\nfilter.use = "mine:Matrix"\ncontrol.use = "mine:Counting"\n'
        'features = { use = "mine:Moody", settings = { like = "Spread", mood = "nan", first = 5, last = 20 } }'
    )
    lab.amplifier()
    subscriber = lab.subscriber()
    service = lab.run("--profile", "code/own.toml", "--processes", "--allow", "mine")
    named = "The features step mine:Moody returned NaN"
    subscriber.next("status", lambda status: any(named in text for text in status["problems"]), since=0)
    subscriber.next_valid()
    assert named in service.stop()
    assert named.encode() in lab.recording.read_bytes() and recorded_eeg(lab.recording)
    assert "Verified" in invoke("replay", lab.recording, "--verify", "--allow", "code/mine.py").stdout
