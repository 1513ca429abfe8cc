import re
import tomllib

import pytest

from bci_stream import BciStreamError
from bci_stream.files.study_folder import read_session
from bci_stream.study.plan import default_plan_text, read_plan, validate_plan
from bci_stream.study.profiles import Profiles
from bci_stream.study.sitting import Booking, open_sitting
from bci_stream.study.subjects import subject_in
from tests.support import ROOT, SAMPLES


def test_a_plan_of_format_1_opens():
    plan = read_plan(SAMPLES / "plan-v1.toml")
    assert [step.name for step in plan.steps_of(1, True)] == ["Check", "Repos", "Left-right", "Break", "Left-right (2)"]
    assert [step.name for step in plan.steps_of(3, False)] == ["Check", "Left-right", "Left-right (2)", "Pursuit"]
    task = Profiles(SAMPLES, plan, None, {}).of(plan.step[4]).task
    assert (task.kind, task.trials, task.jitter, task.words) == ("left-right", 2, 0, {"ready": "Prêt"})


def test_a_session_of_format_1_opens(tmp_path):
    (tmp_path / "session.json").write_bytes((SAMPLES / "session-v1.json").read_bytes())
    record = read_session(tmp_path)
    assert (record.subject, record.finished, record.notes[0].text) == ("Zoë", False, "Cz was loose")
    assert [(run.run, run.trials, run.whole) for run in record.steps[1].runs] == [(1, 0, False), (2, 20, True)]
    assert record.plans[0] == read_plan(SAMPLES / "plan-v1.toml").digest, "a stored digest must keep its meaning"


def test_the_default_plans_and_those_of_the_manual_are_sound(tmp_path):
    in_manual = re.findall(r"^```ini\n(.*?)^```", (ROOT / "docs/studies.md").read_text(encoding="utf-8"), re.S | re.M)
    assert in_manual
    for text in [*map(default_plan_text, ("up-down", "left-right", "center-out", "pursuit")), *in_manual]:
        plan = validate_plan(tomllib.loads(text), "plan")
        profiles = Profiles(tmp_path, plan, None, {})
        assert all(profiles.of_run(step, (), "run").task.kind == (step.task or "free") for step in plan.step)
        assert "calibrate" in [step.kind for step in plan.steps_of(1, True)]
        assert "calibrate" not in [step.kind for step in plan.steps_of(2, False)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", r"at least one step"),
        ("[step]\ntask = 'up-down'", r"under a line \[\[step\]\]"),
        ("[[steps]]\ntask = 'up-down'", r"Did you mean 'step'"),
        ("version = 2", "format 2.*Upgrade"),
        ("[[step]]\ntask = 'updown'", r"step 1, task: found 'updown'. Did you mean 'up-down'"),
        ("[[step]]\nkind = 'break'\n[[step]]\ntask = 'up-down'\ntrails = 3", r"step 2, trails.*'trials'"),
        ("[[step]]\nname = 'x'", "needs a task"),
        ("[[step]]\nkind = 'Break'\ntrials = 3", "trials belongs to a run"),
        ("[[step]]\nkind = 'break'\nsessions = [0]", "list of numbers from 1"),
        ("[[step]]\nkind = 'break'\nsessions = [2]", "no step for session 1"),
        ("[[step]]\ntask = 'free'", "step 1.*duration_s"),
        ("[[step]]\ntask = 'up-down'\ntargets = ['left']", "(?s)step 1.*no target 'left'"),
        ("[[step]]\ntask = 'up-down'\nsettings = {input.notch_hz = 50}", r"Move input.notch_hz"),
        ("[settings]\ntask.words.redy = 'x'\n[[step]]\nkind = 'rest'", r"(?s)\[settings\].*'ready'"),
        ("profile = 'lab.toml'\n[[step]]\nkind = 'rest'", "No profile 'lab.toml'"),
    ],
)
def test_a_mistake_in_the_plan_is_named_before_any_session_is_made(tmp_path, text, message):
    (tmp_path / "plan.toml").write_text(text, encoding="utf-8")
    with pytest.raises(BciStreamError, match=message), open_sitting(Booking(tmp_path, "S1")):
        pass
    assert not list(tmp_path.glob("sub-*/ses-*"))


def test_a_short_rehearsal_keeps_enough_screening_to_calibrate(tmp_path):
    plan = validate_plan(tomllib.loads(default_plan_text("center-out")), "plan")
    profiles = Profiles(tmp_path, plan, None, {"task.trials": 2})
    assert [profiles.of(step).task.trials for step in plan.step if step.task] == [20, 20, 2, 2, 2]


def test_ids_in_any_script_and_ids_that_would_collide(tmp_path):
    for typed in ("01", "王芳", "हिन्दी", "Юлия", "علی"):
        assert subject_in(tmp_path, typed) == subject_in(tmp_path, f" sub-{typed}") == typed
    for typed in ("", "..", "a/b", "P_01", "a b", "x" * 200):
        with pytest.raises(BciStreamError, match="subject ID"):
            subject_in(tmp_path, typed)
    for name in ("Straße", "Zoe\u0308"):
        (tmp_path / f"sub-{name}").mkdir()
    assert (tmp_path / f"sub-{subject_in(tmp_path, 'Zoë')}").exists()
    assert subject_in(tmp_path, "STRASSE", lambda question: True) == "Straße"
    for confirm in (None, lambda question: False):
        with pytest.raises(BciStreamError, match="Did you mean --subject Straße"):
            subject_in(tmp_path, "straße", confirm)
