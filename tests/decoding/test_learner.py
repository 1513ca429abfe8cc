"""The learner through the chain, on subjects made of noise."""

import math
import shutil

import numpy as np
import pytest
from pyriemann.geometry.tangentspace import tangent_space

import bci_stream
from bci_stream import BciStreamError, Profile, load_profile
from bci_stream.calibration.fit import calibrate
from bci_stream.decoding.learning import learner
from bci_stream.decoding.learning.covariances import of_eigenvalues
from bci_stream.decoding.learning.keeping import open_learner, stored_knowledge
from bci_stream.decoding.learning.tally import Tally
from bci_stream.decoding.learning.view import at_sites
from bci_stream.files.recording.reader import Recording
from bci_stream.filters.design import FilterDesign
from bci_stream.messages import Command, Event, RawBlock
from bci_stream.nodes.chain import Chain
from bci_stream.offline.coach import Coach, InlineTutor
from bci_stream.offline.replay import plan_file
from bci_stream.offline.trials import find_trials
from bci_stream.profile.task import DIRECTIONS
from bci_stream.profile.toml import override
from tests.calibration.synthetic import CAP, MOTOR, MemoryFile, make_run
from tests.files.makers import invoke
from tests.support import SAMPLES

CLASSES = {name: name for name in MOTOR}
SWAPPED = {"left": ("C3",), "right": ("C4",)}


class Played:
    """A file through the chain and a coach. `orders` maps a trial's number to a request that comes before it."""

    def __init__(self, file, profile, save_to=None, orders=None):
        self.trials = find_trials(file, CLASSES)
        plan = plan_file(file, profile, self.trials)
        chain, cues = Chain(plan.profile, plan.design), 0
        self.coach = Coach(plan.profile, plan.design, InlineTutor(profile, save_to), plan.applies_in)
        self.commands, self.updates = [], []
        for message in plan.inputs:
            is_cue = isinstance(message, Event) and message.phase == "cue"
            for given in (*([orders[cues]] if is_cue and cues in (orders or ()) else ()), message):
                passage = chain.feed(given)
                self.commands += [output for output in passage.outputs if isinstance(output, Command)]
                self.coach.take(passage)
                if update := self.coach.due() if profile.has_learner else None:
                    self.updates.append((cues, update.learnt))
                    self.coach.take(chain.feed(update))
            cues += is_cue

    @property
    def moved(self):
        spans = [[c.velocity for c in self.commands if t.start < c.sample <= t.stop] for t in self.trials]
        return np.array([np.mean(span, axis=0) for span in spans])

    @property
    def hits(self):
        return (self.moved * [DIRECTIONS[trial.name] for trial in self.trials]).sum(axis=1) > 0


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    path = tmp_path_factory.mktemp("learner") / "subject.toml"
    return calibrate([make_run(0, trials=20)], Profile()).save(path)


def test_tangents_are_pyriemann_s():
    random, student = np.random.default_rng(0), open_learner(Profile(), CAP, 128.0)
    lessons = [learner.Lesson(random.normal(size=(400, len(CAP))), CAP, (1, 0)) for _ in range(3)]
    for lesson in lessons:
        student.learn(lesson)
    covariances, knowledge = student.covariances_of(lessons[0])[1], student.knowledge
    expected = tangent_space(at_sites(knowledge, covariances)[1:2], of_eigenvalues(np.exp, knowledge.log_mean[1]))
    tangents = student.view().features(covariances)[knowledge.region_features :].reshape(4, -1)
    np.testing.assert_allclose(tangents[1], expected[0], atol=1e-9)


@pytest.mark.parametrize(
    ("classes", "options"),
    [
        (("left", "right"), {"silenced": SWAPPED}),
        (("up", "down"), {"silenced": {"up": ("Pz",), "down": ()}}),
        (("left", "right", "up", "down"), {}),
        (("left", "right"), {"cap": ("C3", "Cz", "C4")}),
    ],
    ids=["opposite to the population", "away from the regions", "two axes", "three electrodes"],
)
def test_a_shipped_profile_comes_to_follow_the_subject(classes, options):
    played = Played(make_run(1, classes, trials=36, **options), load_profile("free"))
    assert played.hits[20:].mean() > 0.9
    assert all(command.valid for command in played.commands[100:])


def test_bipolar_channels_with_no_positions():
    run, labels = make_run(1, trials=24), ("FC3-CP3", "Fz-Pz", "FC4-CP4")
    pairs = np.array([[CAP.index(name) for name in label.split("-")] for label in labels])
    file = MemoryFile(
        "bipolar.edf", run.samples[:, pairs[:, 0]] - run.samples[:, pairs[:, 1]], 128.0, labels, run.markers
    )
    base = load_profile(
        "free", {"filter.kind": "none", "input.channels": labels, "control": {}, "learner.enabled": True}
    )
    assert Played(file, base).hits[12:].mean() > 0.9


def test_no_label_reaches_its_own_trial(calibrated):
    run = make_run(2, trials=8)
    names = [marker.label for marker in run.markers]
    names[5] = "left" if names[5] == "right" else "right"
    true, flipped = (
        [(c.sample, c.velocity) for c in Played(f, calibrated).commands] for f in (run, run.relabelled(names))
    )
    first = next(one[0] for one, other in zip(true, flipped, strict=True) if one != other)
    assert run.markers[6].sample < first < run.markers[7].sample


def test_marked_and_frozen_trials_teach_nothing_and_the_operator_can_go_back(calibrated, tmp_path):
    run = make_run(3, trials=10)
    run.samples[run.markers[1].sample + 200 :][:30, 6] += np.random.default_rng(0).normal(0, 200, 30)
    orders = {4: Event("freeze"), 6: Event("unfreeze"), 9: Event("revert")}
    played = Played(run, calibrated, tmp_path / "next.toml", orders)
    assert [(cue, learnt.trials) for cue, learnt in played.updates] == [
        (1, 21),
        (3, 22),
        (6, 23),
        (7, 24),
        (8, 25),
        (9, 0),
    ]
    assert played.updates[-1][1].axes is None and played.hits.all()
    assert stored_knowledge(load_profile(tmp_path / "next.toml")).trials == 21
    assert not Played(run, override(calibrated, {"learner.frozen": True})).updates


def test_a_failure_keeps_the_last_good_decoder(calibrated, monkeypatch):
    monkeypatch.setattr(learner, "Regression", lambda *_: np.linalg.cholesky(-np.eye(2)))
    played = Played(make_run(4, trials=6), calibrated)
    assert played.hits.all() and not played.updates and "last good decoder" in played.coach.problem


def test_the_next_day_goes_on_from_a_saved_profile_that_does_not_grow(calibrated, tmp_path):
    Played(make_run(5, trials=10), calibrated, tmp_path / "next.toml")
    saved, day_two = load_profile(tmp_path / "next.toml"), make_run(6, trials=14)
    assert stored_knowledge(saved).trials == 30 and len(list(tmp_path.iterdir())) == 2
    assert saved.filter.matrix.stat().st_size == calibrated.filter.matrix.stat().st_size
    day_two.samples[:] *= np.random.default_rng(0).uniform(0.5, 2, len(CAP))
    assert Played(day_two, saved).hits[4:].mean() >= 0.9


def test_uneven_targets_leave_no_drift_and_no_control_is_called_chance(calibrated):
    uneven = Played(make_run(7, ("left", *["right"] * 4), trials=40), calibrated)
    is_right = np.array([trial.name == "right" for trial in uneven.trials])[15:]
    left, right = uneven.moved[15:][~is_right, 0].mean(), uneven.moved[15:][is_right, 0].mean()
    assert left < -0.5 and right > 0.5 and abs(left + right) < 0.3
    assert uneven.coach.tally.verdict == "control"
    assert Played(make_run(8, trials=30, depth=0), calibrated).coach.tally.verdict == "chance"


def test_the_chance_band_is_the_binomial_one():
    from scipy.stats import binom

    tally = Tally()
    for _ in range(40):
        tally.add((1, math.nan), (1, 0))
    assert tally.chance_band == tuple(np.array(binom.interval(0.95, 40, 0.5)) / 40)


@pytest.mark.parametrize("decoder", ["learner", "blend", "population", "lda", "paper"])
def test_every_decoder_survives_a_dead_or_missing_electrode(decoder, calibrated, tmp_path):
    profile = calibrated
    if decoder != "learner":
        profile = calibrate([make_run(0, trials=16)], Profile(), decoder=decoder).save(tmp_path / "subject.toml")
    dying, missing = make_run(9), make_run(9, cap=tuple(name for name in CAP if name != "FC3"))
    dying.samples[128 * 10 :, CAP.index("FC3")] = 0
    for file in (dying, missing):
        played = Played(file, profile)
        assert all(command.valid for command in played.commands[25 * 13 :]) and played.hits[3:].mean() > 0.85


def test_another_cap_s_profile_is_refused(calibrated):
    with pytest.raises(BciStreamError, match="over half are missing"):
        Played(make_run(9, trials=1, cap=CAP[:7]), calibrated)


def test_waiting_keeps_the_calibrated_start(calibrated):
    def offset_after_waiting(profile):
        chain, rest = Chain(profile, FilterDesign(profile.filter)), make_run(10)
        chain.process(rest.info)
        chain.process(RawBlock(rest.samples * np.linspace(0.5, 2, len(CAP)), np.zeros(rest.sample_count)))
        return chain._later.control.normalizer_status()["offset"][0]

    assert offset_after_waiting(calibrated) == calibrated.control.x.offset
    assert (
        offset_after_waiting(override(calibrated, {"control.adapt_while_waiting": True})) != calibrated.control.x.offset
    )


def test_only_profiles_that_ask_for_it_learn(tmp_path):
    (tmp_path / "own.toml").write_text('base = "left-right"\n', encoding="utf-8")
    assert load_profile("left-right").has_learner
    assert not load_profile(tmp_path / "own.toml").has_learner
    assert not load_profile("left-right", {"control.x.adapt": "none"}).has_learner
    assert not load_profile(SAMPLES / "release-1/blend.toml").has_learner


def test_updates_are_recorded_between_trials_and_verify(tmp_path):
    invoke("demo", "--speed", "max", "--trials", 7, "--record", tmp_path)
    (path,) = tmp_path.glob("*.xdf")
    recording = Recording(path)
    ends = [change.sample for change in recording.phase_changes() if change.outcome]
    assert recording.decoder_updates == ends[3:]
    assert "Verified" in invoke("replay", path, "--verify").output
    fixed = bci_stream.replay(path, override(recording.profile, {"learner.enabled": False}))
    differs = np.flatnonzero((fixed.velocity != bci_stream.replay(path).velocity).any(axis=1))
    assert fixed.sample[differs[0]] > ends[3]
    invoke("replay", path, "--save-profile", tmp_path / "next.toml")
    assert stored_knowledge(load_profile(tmp_path / "next.toml")).trials == 7


def test_a_stored_learner_of_version_2_goes_on_learning(tmp_path):
    folder = shutil.copytree(SAMPLES / "learner-v2", tmp_path / "copy")
    played = Played(make_run(11, trials=6, cap=("C3", "Cz", "C4")), load_profile(folder / "subject.toml"))
    assert played.hits.all() and played.updates[0][1].trials == 13
