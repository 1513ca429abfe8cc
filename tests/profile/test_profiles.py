import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_stream import BciStreamError, load_profile
from bci_stream.profile.toml import parse_overrides, save_profile, setting_keys, shipped_profiles


@pytest.mark.parametrize("name", shipped_profiles())
def test_a_shipped_profile_survives_saving(name, tmp_path):
    save_profile(load_profile(name), tmp_path / "copy.toml", "A heading\nof two lines")
    assert load_profile(tmp_path / "copy.toml") == load_profile(name)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[features]\nwindow = 0.3", r"features\.window: no such setting\. Did you mean 'window_s'"),
        ("[feature]\norder = 8", r"feature: no such setting\. Did you mean 'features'"),
        ("[input]\norder = 8", r"Did you mean 'features\.order'"),
        ('[filter]\nkind = "groi"', r"filter\.kind: found 'groi'.*Did you mean 'g_roi'"),
        ("[task]\ntrials = 0", r"task\.trials: found 0"),
        ("[features]\nwindow_s = nan", "finite"),
        ("[features]\nwindow_s = 1,300", r"line 2.*decimal point"),
        ('[task]\nkind = "up-down"\ncues = {T1 = "upp"}', "Did you mean 'up'"),
        ('[[control.x.features]]\nchannel = "C3"\nweight = 1', r"features\[1\]\.frequency_hz: missing"),
        ("version = 2", "Upgrade"),
        ("# nothing", "no settings"),
        ('base = "updown"', "Did you mean 'up-down'"),
    ],
)
def test_a_mistake_names_the_file_the_key_and_the_cure(text, message, tmp_path):
    (tmp_path / "mine.toml").write_text(text, encoding="utf-8")
    with pytest.raises(BciStreamError, match=f"(?s)mine.toml.*{message}"):
        load_profile(tmp_path / "mine.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_profile_saved_by_notepad_reads_the_same(encoding, tmp_path):
    (tmp_path / "p.toml").write_bytes("# 20 µV\r\n[task]\r\ntrials\u00a0= 7\r\n".encode(encoding))
    assert load_profile(tmp_path / "p.toml").task.trials == 7


def test_a_profile_can_start_from_a_shipped_one(tmp_path):
    (tmp_path / "p.toml").write_text('base = "up-down"\n[task]\ntrials = 7', encoding="utf-8")
    assert load_profile(tmp_path / "p.toml") == load_profile("up-down", {"task.trials": 7, "learner.enabled": False})
    (tmp_path / "p.toml").write_text('base = "up-down"\n[learner]\nenabled = true', encoding="utf-8")
    assert load_profile(tmp_path / "p.toml") == load_profile("up-down")


def test_files_are_found_beside_the_profile_after_a_move(tmp_path):
    (tmp_path / "a").mkdir()
    profile = load_profile("free", {"filter.kind": "matrix", "filter.matrix": tmp_path / "a/g.npz"})
    save_profile(profile, tmp_path / "a/p.toml")
    (tmp_path / "a").rename(tmp_path / "b")
    assert load_profile(tmp_path / "b/p.toml").filter.matrix == tmp_path / "b/g.npz"


def test_overrides_are_read_as_people_type_them():
    typed = ["input.exclude=C3", "input.channels=[C4, Cz]", "input.labels=a,b", "filter.kind=none", "task.seed=none"]
    profile = load_profile(
        "free", parse_overrides([*typed, "task.cues.T1=left", "input.stream=2024", "input.unit=0.1"])
    )
    assert (profile.input.exclude, profile.input.channels, profile.input.labels) == (("C3",), ("C4", "Cz"), ("a", "b"))
    assert (profile.filter.kind, profile.task.seed, profile.task.cues) == ("none", None, {"T1": "left"})
    assert (profile.input.stream, profile.input.unit) == ("2024", 0.1)


@given(st.sampled_from(setting_keys()), st.text(max_size=12) | st.sampled_from(["[]", "{}", "-1", "1e999", "[[1]]"]))
def test_any_override_is_taken_or_explained(key, text):
    try:
        assert load_profile("free", parse_overrides([f"{key}={text}"])).version == 1
    except BciStreamError as error:
        assert key.split(".")[0] in str(error) or "format" in str(error)


@pytest.mark.parametrize(("typed", "meant"), [("updown", "up-down"), ("subject", "subject.toml")])
def test_a_mistyped_profile_gets_the_nearest_name(typed, meant, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "subject.toml").touch()
    with pytest.raises(BciStreamError, match=f"Did you mean '{meant}'"):
        load_profile(typed)
