import numpy as np
import pytest

from bci_stream.decoding.classes import judged_signs, match_markers, parse_classes, poles, spanned_axes
from bci_stream.errors import BciStreamError
from bci_stream.files.base import Marker
from bci_stream.offline.trials import Trial, find_classes, find_trials
from tests.calibration.synthetic import MemoryFile

STATES = {"StimulusCode=0", "StimulusCode=1", "StimulusCode=2", "Feedback=1"}


def marked(*markers):
    return MemoryFile("a.edf", np.zeros((3000, 1)), 100.0, ("Cz",), markers)


def test_the_class_follows_the_last_equals_sign():
    assert parse_classes(" StimulusCode=1=Up , T2 = down,") == {"StimulusCode=1": "up", "T2": "down"}
    assert parse_classes("switch,3,1=left,switch,3,2=right") == {"switch,3,1": "left", "switch,3,2": "right"}


@pytest.mark.parametrize(
    ("text", "message"),
    [("T1", "MARKER=CLASS"), ("", "no classes"), ("T1=hands", "not a class"), ("T1=left,T1=up", "both left and up")],
)
def test_bad_classes_are_explained(text, message):
    with pytest.raises(BciStreamError, match=message):
        parse_classes(text)


def test_bare_values_find_the_one_state_that_has_them_all():
    assert match_markers({"1": "up", "2": "down"}, STATES) == {"StimulusCode=1": "up", "StimulusCode=2": "down"}
    assert match_markers({"s1": "up"}, {"Stimulus/S  1", "Stimulus/S 11"}) == {"Stimulus/S  1": "up"}
    assert match_markers({"1": "up"}, STATES | {"1"}) == {"1": "up"}
    with pytest.raises(BciStreamError, match=r"Feedback=1, StimulusCode=1.*StimulusCode=1=up"):
        match_markers({"1": "up"}, STATES)
    with pytest.raises(BciStreamError, match=r"No marker is called 'T3'\. The markers are: T1, T2"):
        match_markers({"T3": "up"}, {"T1", "T2"})


def test_directions_give_the_axis_and_sign():
    assert poles(["right", "left", "up", "down", "rest"]).tolist() == [[1, 0], [-1, 0], [0, 1], [0, -1], [0, 0]]
    assert spanned_axes(poles(["up", "down"])) == [1]
    assert spanned_axes(poles(["up", "up"])) == []


def test_other_classes_stand_for_a_missing_end_but_are_not_judged_on_it():
    assert poles(["down", "rest"]).tolist() == [[0, -1], [0, 1]]
    assert poles(["left", "right", "up"]).tolist() == [[-1, -1], [1, -1], [0, 1]]
    assert judged_signs(["left", "right", "up", "rest"]).tolist() == [[-1, 0], [1, 0], [0, 1], [0, -1]]


def test_a_trial_ends_with_its_marker_the_next_cue_or_the_file():
    file = marked(
        Marker(0, "a"), Marker(500, "a", 300), Marker(1000, "a", 125), Marker(1500, "a"), Marker(1700, "b", 900),
        Marker(1800, "other"), Marker(1900, "b"), Marker(2700, "a"), Marker(2990, "b"),
    )  # fmt: skip
    spans = [(trial.start, trial.stop) for trial in find_trials(file, {"a": "up", "b": "down"})]
    assert spans == [(50, 400), (550, 800), (1050, 1400), (1550, 1700), (1750, 2300), (2750, 2990)]
    assert find_trials(file, {"a": "up"}, (1, 4.5))[1] == Trial("up", 500, 600, 950)


def test_unknown_classes_say_what_to_pass():
    assert find_classes([marked(Marker(0, "Left"), Marker(9, "right"))], None) == {"Left": "left", "right": "right"}
    with pytest.raises(BciStreamError, match="--classes T1=left,T2=right"):
        find_classes([marked(Marker(0, "T0"), Marker(1, "T1"), Marker(2, "T2"))], None)
    with pytest.raises(BciStreamError, match="no trials or markers"):
        find_classes([marked()], {"T1": "left"})
