import json

import numpy as np
import pytest

from bci_stream.errors import BciStreamError
from bci_stream.files.reading import open_file
from bci_stream.filters.design import FilterDesign
from bci_stream.filters.matrix_file import load_matrix
from bci_stream.messages import Command
from bci_stream.profile.toml import load_profile, override
from tests.files.makers import invoke
from tests.signals import replay_file

NAMES = "Source list ChannelNames= 4 C3 Cz C4 Aux\nSource int SamplingRate= 200\nSource int SampleBlockSize= 8\n"


def imported(tmp_path, *arguments):
    result = json.loads(invoke("bci2000", "import", *arguments, "--out", tmp_path / "in.toml", "--json").stdout)
    return load_profile(tmp_path / "in.toml"), result


def from_text(tmp_path, text, *arguments):
    (tmp_path / "a.prm").write_text(text, encoding="utf-8")
    return imported(tmp_path, tmp_path / "a.prm", *arguments)


def velocities(path, profile):
    commands = [item for item in replay_file(open_file(path), profile) if isinstance(item, Command)]
    return np.array([command.velocity for command in commands])


def test_a_recordings_settings_move_the_cursor_as_bci2000_did(data, tmp_path):
    path = data / "bci2000/CursorTaskS001R01.dat"
    profile, result = imported(tmp_path, path)
    features, control = profile.features, profile.control
    np.testing.assert_array_equal(load_matrix(profile.filter.matrix).matrix, np.arange(1, 21).reshape(4, 5))
    assert (features.window_s, features.step_s, features.order, features.detrend) == (0.5, 8 / 256, 16, "none")
    assert (features.first_bin_hz, features.bin_width_hz, features.bins, features.evaluations) == (0, 3, 11, 15)
    assert (control.x.offset, control.y.offset, control.x.gain, control.y.gain) == (
        25.8155,
        24.8334,
        0.103263,
        0.147705,
    )
    assert (control.x.targets, control.y.targets) == (("left", "right"), ("up", "down"))
    assert (control.smoothing_s, control.target_buffer_s, control.bci2000_compatible) == (1, 9, True)
    assert (profile.task.speed_per_s, profile.task.cursor_radius, profile.task.feedback_s) == (0.5, 0.1, 4)
    assert "MinRunLength" in result["not_carried_over"]["Application"]

    # Until the first trial ends the normalizer is as imported, so the steps of BCI2000's cursor are ours.
    reference = np.load(data / "reference/cursor_replay.npz", allow_pickle=False)
    first = int(np.argmax(reference["Feedback"]))
    steps = velocities(path, override(profile, {"input.unit": "uV"}))[first : first + 4] * 0.5 * 8 / 256
    ours = 2047.5 * (1 + np.cumsum(steps, axis=0).clip(-0.9, 0.9))
    theirs = np.c_[reference["CursorPosX"], reference["CursorPosY"]][first + 1 : first + 5]
    assert np.abs(theirs - 2047.5).max() > 500
    np.testing.assert_allclose(ours, theirs, atol=3)


@pytest.mark.parametrize(
    "name", ["CursorTask1D.prm", "CursorTask32Ch.prm", "MuFeedback.prm", "eeg1_1.dat", "TestData_v11_float32.dat"]
)
def test_every_shipped_example_gives_a_profile_and_an_account(data, tmp_path, name):
    _, result = imported(tmp_path, data / "bci2000" / name)
    assert result["notes"] and result["not_carried_over"]
    assert result["notes"][0][:30] in (tmp_path / "in.toml").read_text(encoding="utf-8")


def test_weights_written_as_arithmetic_and_a_smaller_cap(data, tmp_path):
    (tmp_path / "weights.prm").write_text("Filtering matrix Classifier= 1 4 C3 12Hz 1 -1/2\n", encoding="utf-8")
    files = data / "bci2000/LargeLaplacian.prm", tmp_path / "weights.prm"
    profile, result = imported(tmp_path, *files, "--labels", "F3,T7,C3,Cz,P3,O1")
    spatial = load_matrix(profile.filter.matrix)
    assert spatial.rows == ("C3",) and any("lack an input" in note for note in result["notes"])
    assert dict(zip(spatial.columns, spatial.matrix[0], strict=True)) == pytest.approx(
        {"C3": 1, "F3": -0.25, "T7": -0.25, "Cz": -0.25, "P3": -0.25}
    )
    assert dict(profile.control.x.features[0]) == {"channel": "C3", "frequency_hz": 12, "weight": -0.5}


def test_a_common_average_includes_every_transmitted_channel(tmp_path):
    text = (
        NAMES + "F int SpatialFilterType= 3\nF list SpatialFilterCAROutput= 2 C4 1\nF matrix Classifier= 1 4 1 5 2 1\n"
    )
    profile, _ = from_text(tmp_path, text)
    np.testing.assert_array_equal(load_matrix(profile.filter.matrix).matrix, np.eye(4)[[2, 0]] - 0.25)
    assert dict(profile.control.y.features[0]) == {"channel": "C4", "frequency_hz": 12, "weight": 1}
    (tmp_path / "other").mkdir()
    profile, _ = from_text(tmp_path / "other", text + "Source list TransmitChList= 3 1 2 3\n")
    assert (profile.filter.kind, profile.input.channels) == ("common_average", ("C3", "Cz", "C4"))


def test_bare_numbers_are_blocks_and_shares_of_the_rate(tmp_path):
    text = "F int WindowLength= 7.5\nF float LPTimeConstant= 5\nF float BinWidth= 0.01\nF float FirstBinCenter= 1Hz\n"
    profile, _ = from_text(tmp_path, NAMES + text + "F matrix Classifier= 1 4 C3 12Hz 1 1")
    assert (profile.features.window_s, profile.control.smoothing_s, profile.features.bin_width_hz) == (0.3, 0.2, 2)
    assert profile.control.x.features[0].frequency_hz == 13  # a tie goes up


def test_what_changes_the_signal_is_named_and_voids_the_gains(tmp_path):
    text = "F matrix Classifier= 2 4 C3 4 1 1 C4 4 3 1\nF floatlist NormalizerOffsets= 1 5\nF int OutputType= 1\n"
    profile, result = from_text(tmp_path, NAMES + text + "F matrix Expressions= 1 1 Signal(1,1)^2\n")
    assert profile.control.x.offset is None and not profile.control.bci2000_compatible
    assert all(name in " ".join(result["notes"]) for name in ("OutputType", "Expressions", "output 3"))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("F matrix Classifier= 1 4 C3 4 1 open('made','w')", "plain arithmetic"),
        ("F matrix Classifier= 1 4 P3 4 1 1", "channel 'P3'"),
        ("F matrix Classifier= 1 4 C3 90Hz 1 1", "bin '90Hz'"),
        ("F matrix SpatialFilter= 1 2 1 1", "2 columns for 4 channels"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(tmp_path, monkeypatch, line, cause):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(BciStreamError, match=cause):
        from_text(tmp_path, NAMES + line)
    assert [path.name for path in tmp_path.iterdir()] == ["a.prm"]


def test_g_roi_and_its_weights_come_back_from_a_fragment(data, tmp_path):
    settings = {"control.y.adapt": "none", "control.y.offset": 2, "control.y.gain": -0.5, "input.highpass_hz": 0}
    settings["artifacts.enabled"] = False  # as in an imported profile, since BCI2000 has no such check
    settings["control.y.features"] = [{"channel": "hand_motor_left", "frequency_hz": [8, 14], "weight": -1}]
    overrides = [f"--set={key}={json.dumps(value).replace(':', '=')}" for key, value in settings.items()]
    output = invoke("bci2000", "export", "--profile", "paper", *overrides, "--out", tmp_path / "g.prm").stdout
    assert "SampleBlockSize" in output and "1 = up, 2 = down" in output
    original, (copy, _) = load_profile("paper", settings), imported(tmp_path, tmp_path / "g.prm")
    spatial = load_matrix(copy.filter.matrix)
    np.testing.assert_array_equal(spatial.matrix, FilterDesign(original.filter).build(spatial.columns).matrix)
    assert copy.features == original.features
    before, after = (velocities(data / "eegmmidb/S001R04.edf", profile)[100:1000] for profile in (original, copy))
    assert before[:, 1].std() > 0
    np.testing.assert_allclose(after, before, rtol=1e-6, atol=1e-9)


def test_export_asks_for_channels_names_the_logarithm_and_replaces_nothing(data, tmp_path):
    call = ["bci2000", "export", "--out", tmp_path / "g.prm"]
    with pytest.raises(BciStreamError, match="--labels"):
        invoke(*call)
    call += ["--labels", data / "bci2000/eeg64.loc"]
    assert "control.log" in invoke(*call).stdout
    assert "ChannelNames= 64 " in (tmp_path / "g.prm").read_text(encoding="ascii")
    with pytest.raises(BciStreamError, match="never replaced"):
        invoke(*call)


def test_labels_that_bci2000_would_take_for_ranges_are_listed_by_number(tmp_path):
    (tmp_path / "m.csv").write_text(",C3,C4,a b*,左\n手 1,1,2,3,4\n手 2,5,6,7,8\n", encoding="utf-8")
    features = '[{channel="手 2", frequency_hz=12, weight=1}]'
    settings = ["filter.kind=matrix", f"filter.matrix={tmp_path / 'm.csv'}", f"control.x.features={features}"]
    call = [part for setting in (*settings, "control.y.features=[]") for part in ("--set", setting)]
    invoke("bci2000", "export", *call, "--labels", "EOG,EEG C4-REF,C3,左,a b*", "--out", tmp_path / "g.prm")
    lines = {line.split()[2]: line.split()[3:] for line in (tmp_path / "g.prm").read_text("ascii").splitlines()}
    assert lines["ChannelNames="] == ["5", "EOG", "EEG%20C4-REF", "C3", "Ch4", "a%20b*"]
    assert lines["TransmitChList="] == ["4", "C3", "2", "5", "Ch4"]
    assert lines["SpatialFilter="][:4] == ["{", "out1", "out2", "}"] and "out2" in lines["Classifier="]
