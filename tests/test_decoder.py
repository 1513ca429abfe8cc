import pickle

import mne
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import bci_stream
from bci_stream import BciStreamError, Decoder
from tests.calibration.synthetic import CAP, make_run
from tests.test_api import as_raw


def cut(run):
    start, stop = (round(time_s * run.info.rate_hz) for time_s in (0.5, 3.5))
    volts = [1e-6 * run.samples[marker.sample + start : marker.sample + stop].T for marker in run.markers]
    return np.array(volts), np.array([marker.label for marker in run.markers])


X, Y = cut(make_run(1, trials=24))
UNSEEN = cut(make_run(2))


@pytest.fixture(scope="module")
def fitted():
    return Decoder(labels=CAP, rate_hz=128).fit(X, Y)


def test_it_works_with_the_tools_of_scikit_learn(fitted):
    with pytest.raises(NotFittedError):
        clone(fitted).predict(X)
    pipeline = make_pipeline(FunctionTransformer(lambda volts: 1e6 * volts), clone(fitted))
    assert cross_val_score(pipeline, X, Y, cv=2, scoring="roc_auc").min() > 0.9
    probabilities = CalibratedClassifierCV(clone(fitted), cv=2).fit(X, Y).predict_proba(UNSEEN[0])
    assert ((probabilities[:, 1] > 0.5) == (UNSEEN[1] == "right")).mean() > 0.9


def test_a_rare_class_is_found_as_well_as_a_common_one(fitted):
    decoder = clone(fitted).fit(*cut(make_run(7, ("left", "left", "left", "right"), trials=40, depth=0.5)))
    volts, names = cut(make_run(8, trials=30, depth=0.5))
    assert min(decoder.score(volts[names == name], names[names == name]) for name in ("left", "right")) > 0.8


def test_it_is_at_chance_on_classes_that_mean_nothing(fitted):
    volts, names = cut(make_run(3, trials=60, depth=0))
    assert 0.3 < cross_val_score(clone(fitted), volts, names, cv=2).mean() < 0.7


def test_predicting_changes_nothing_and_judges_each_epoch_alone(fitted):
    before = pickle.dumps(fitted)
    together = fitted.decision_function(UNSEEN[0])
    np.testing.assert_allclose([fitted.decision_function(epoch[None])[0] for epoch in UNSEEN[0]], together)
    assert pickle.dumps(fitted) == before


def test_epochs_one_at_a_time_teach_what_they_do_together(fitted):
    decoder = clone(fitted)
    for index in range(len(Y)):
        decoder.partial_fit(X[[index]], Y[[index]], classes=["left", "right"])
    with pytest.raises(ValueError, match="'up'"):
        decoder.partial_fit(X[:1], ["up"])
    np.testing.assert_allclose(decoder.decision_function(X), fitted.decision_function(X))


def test_numbered_classes_give_the_same_whichever_is_first(fitted):
    scores = [clone(fitted).fit(X, 1 + (name == Y)).decision_function(UNSEEN[0]) for name in ("right", "left")]
    np.testing.assert_allclose(scores[0], -scores[1])
    assert ((scores[0] > 0) == (UNSEEN[1] == "right")).all()


@pytest.mark.parametrize("labels", [CAP, None, [f"{name}-Fpz" for name in CAP]])
def test_three_classes_in_blocks_under_other_names(labels):
    names = {"left": "left_hand", "right": "right_hand", "down": "feet"}
    volts, directions = cut(make_run(4, tuple(names), trials=48))
    classes, order = np.array([names[name] for name in directions]), np.argsort(directions[:36], kind="stable")
    decoder = Decoder(labels, 128).fit(volts[order], classes[order])
    assert decoder.score(volts[36:], classes[36:]) > 0.8
    assert decoder.directions_ == {name: direction for direction, name in names.items()}


def test_mne_epochs_supply_the_rest_and_are_matched_by_name(fitted):
    events = np.column_stack([1000 * np.arange(len(Y)), np.zeros(len(Y), int), 1 + (Y == "right")])
    info = mne.create_info(list(CAP), 128, "eeg")
    epochs = mne.EpochsArray(X, info, events, event_id={"left": 1, "right": 2}, verbose="error")
    scores = Decoder().fit(epochs).decision_function(epochs.copy().reorder_channels(CAP[::-1]))
    np.testing.assert_allclose(scores, fitted.decision_function(X))
    assert cross_val_score(Decoder(), epochs, Y, cv=2).min() > 0.9


@pytest.mark.parametrize(("rate_hz", "labels"), [(128, CAP), (512, [f"input {name}" for name in CAP])])
def test_its_profile_steers_the_chain(rate_hz, labels, tmp_path):
    volts, names = cut(make_run(5, trials=16, rate_hz=rate_hz))
    decoder = Decoder(labels, rate_hz, directions={1: "right", 2: "left"}).fit(volts, 1 + (names == "left"))
    bci_stream.save_profile(decoder.to_profile(), tmp_path / "p.toml")
    raw = as_raw(make_run(6, rate_hz=rate_hz)).rename_channels(dict(zip(CAP, labels, strict=True)), verbose="error")
    assert bci_stream.score(raw, tmp_path / "p.toml").accuracy > 0.9


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda decoder: decoder.predict(X.swapaxes(1, 2)), r"\(trials, 16, samples\)"),
        (lambda decoder: decoder.predict(X[:, :, :20]), "0.5 s or more"),
        (lambda decoder: decoder.predict(X * np.nan), "not finite"),
        (lambda decoder: decoder.predict(X * 1e6), "in volts"),
        (lambda decoder: decoder.fit(X, Y[:5]), "one for each"),
        (lambda decoder: decoder.fit(X[:2], ["left"] * 2), "two or more"),
        (lambda decoder: clone(decoder).fit(X * 1e6, Y).to_profile(), "fit on volts"),
        (lambda decoder: Decoder().fit(X, Y), "rate_hz="),
    ],
)
def test_what_does_not_fit_is_explained(fitted, call, message):
    with pytest.raises(BciStreamError, match=message):
        call(fitted)
