"""What is checked before the start, and that no code runs unless it is allowed."""

import json

import pytest

from bci_stream import BciStreamError, load_profile, replay
from bci_stream.nodes.chain import Steering
from bci_stream.profile.toml import save_profile
from bci_stream.steps import allow, allowance
from tests.files.makers import invoke
from tests.support import ROOT

TELLTALE = "open('ran', 'w').close()\n"
STILL = "class Still:\n    def process(self, amplitudes):\n        return 0, 0\n"


def build(use, **settings):
    return Steering(load_profile("free", {"steps.control": {"use": use, "settings": settings}}))


def test_not_even_a_parent_package_is_imported_until_it_is_allowed(folder, monkeypatch):
    (folder / "pack").mkdir()
    (folder / "pack/__init__.py").write_text(TELLTALE)
    (folder / "pack/inner.py").write_text(STILL)
    monkeypatch.syspath_prepend(folder)
    allow("mine", "pack.other", "pac")
    with pytest.raises(BciStreamError, match=r"add --allow pack\.inner "):
        build("pack.inner:Still")
    assert not (folder / "ran").exists()
    allow("pack.inner")
    build("pack.inner:Still")
    assert (folder / "ran").exists()


def test_a_file_beside_the_module_must_be_allowed_too(folder):
    (folder / "needy.py").write_text("import sibling\n" + STILL)
    (folder / "sibling.py").write_text(TELLTALE)
    allow("needy")
    with pytest.raises(BciStreamError, match="add --allow sibling"):
        build("needy:Still")
    assert not (folder / "ran").exists()
    allow(folder / "sibling.py")
    build("needy:Still")


@pytest.mark.parametrize(
    ("use", "settings", "message"),
    [
        ("mine.py:Counting", {}, "expected module:Class"),
        ("mine", {}, "expected module:Class"),
        ("mine:Countng", {}, "defines no class Countng. Did you mean 'Counting'"),
        ("mine:Popen", {"args": "true"}, "defines no class Popen"),
        ("mine:Misspelt", {}, "no method `process`"),
        ("mine:Idle", {}, "no method `process`"),
        ("mine:Counting", {"gian": 2}, "settings.gian: no such setting. Did you mean 'gain'"),
        ("mine:Counting", {"gain": "much"}, "settings.gain: found 'much', expected a valid number"),
        ("mine:Counting", {"gain": float("nan")}, "finite"),
        ("mine:Counting", {"band": [1, 2, 3]}, "settings.band: found"),
        ("mine:Counting", {"gain": 0}, r"ValueError: gain must not be zero \(mine.py, line \d+\)"),
        ("mine:Moody", {"like": "Counting"}, "settings.mood: missing"),
        ("absent:Step", {}, "--allow path/to/absent.py"),
        ("broken:Step", {}, r"SyntaxError.*\(broken.py, line 2\)"),
        ("json:Still", {}, "another module is called json too"),
    ],
)
def test_mistakes_are_found_before_the_start(folder, use, settings, message):
    (folder / "broken.py").write_text("\nclass Step(:\n")
    (folder / "json.py").write_text(STILL)
    allow("mine", "absent", "broken", "json.py")
    with pytest.raises(BciStreamError, match=message):
        build(use, **settings)


def test_a_saved_profile_keeps_its_steps_and_does_not_learn(folder):
    settings = {"band": [1, 2], "table": {"a": [{"b": 1.5}]}}
    profile = load_profile("free", {"steps.control": {"use": "mine:Counting", "settings": settings}})
    save_profile(profile, folder / "saved.toml")
    assert load_profile(folder / "saved.toml") == profile
    assert load_profile("free").has_learner and not profile.has_learner


def test_the_example_steers_and_its_recording_runs_only_when_allowed(folder, monkeypatch):
    demo = ["demo", "--profile", ROOT / "examples/own_step.toml", "--speed", "max", "--trials", 6, "--seed", 1]
    with pytest.raises(BciStreamError, match="--allow own_step"):
        invoke(*demo, "--record", "refused")
    assert not list(folder.glob("refused/*"))
    assert json.loads(invoke(*demo, "--record", "made", "--json", "--allow", "own_step").stdout)["hits"] >= 5

    (recording,) = folder.glob("made/*.xdf")
    monkeypatch.setattr(allowance, "_folders_of", {})
    invoke("inspect", recording)
    invoke("export", recording, "--out", "exported.edf")
    for run in (lambda: invoke("replay", recording, "--verify"), lambda: replay(recording)):
        with pytest.raises(BciStreamError, match="--allow own_step"):
            run()
    assert "Verified" in invoke("replay", recording, "--verify", "--allow", ROOT / "examples/own_step.py").stdout
