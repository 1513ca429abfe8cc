"""Which files are reported, what damage costs, and what a second report reuses."""

import os
import shutil

import pytest

from bci_stream import BciStreamError
from bci_stream.files.recording.reader import Recording
from bci_stream.files.study_folder import SESSION_NAME, NoteRecord, RunRecord, SessionRecord, StepRecord, run_path
from bci_stream.messages import Event
from bci_stream.results import cache, collection
from bci_stream.results.page import figures
from tests.results.making import WRITTEN, Published, Report, lost, record
from tests.support import SAMPLES, bci_stream

RELEASED = SAMPLES / "release-1"


@pytest.fixture(autouse=True)
def cache_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("BCI_STREAM_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "_SETTLED_S", 0.0)
    return tmp_path / "cache"


@pytest.fixture
def read(monkeypatch):
    """The names of the recordings that have been read."""
    names, digest_of = [], collection.digest_of
    monkeypatch.setattr(collection, "digest_of", lambda path: names.append(path.name) or digest_of(path))
    return names


def place(study, subject, session, sample, run=1):
    path = run_path(study, subject, session, "cursor", run)
    path.parent.mkdir(parents=True, exist_ok=True)
    return shutil.copyfile(RELEASED / f"{sample}.xdf", path)


def outcomes(rows):
    return [(int(row["trial"]), row["target"], row["outcome"]) for row in rows]


def published(path):
    return [(trial["trial"], trial["target"], trial["outcome"]) for trial in Published(path).trials]


def test_the_command_reports_released_recordings_in_parallel_as_it_does_alone(tmp_path, monkeypatch):
    paths = [*sorted(RELEASED.glob("*.xdf")), SAMPLES / "recording-v1.xdf"]
    result = bci_stream("report", *paths, "--trials", "parallel.csv", "--jobs", 2, cwd=tmp_path)
    assert "Reading recordings: 7 of 7" in result.stderr and "Hit rate in up-down" in result.stdout
    monkeypatch.setenv("BCI_STREAM_CACHE", str(tmp_path / "another"))
    report = Report(tmp_path, RELEASED, paths[-1])
    assert (tmp_path / "parallel.csv").read_bytes() == (tmp_path / "trials.csv").read_bytes()
    for path in set(paths) - {RELEASED / "free.xdf"}:
        assert outcomes(row for row in report.rows if row["file"] == path.name) == published(path)
    assert "sessions of one subject" in report.text and "shuffled blocks" in report.text
    assert "Artifacts were not detected" in report.text and not any(row["held_s"] for row in report.rows)
    assert "Simulated" not in report.text and "fixation cross" not in report.text


def test_damaged_files_are_named_and_the_rest_is_reported(tmp_path):
    study = tmp_path / "study"
    whole, cut, empty, foreign = (place(study, "S10", 1, "dropped-channel", run) for run in (1, 2, 3, 4))
    cut.write_bytes(cut.read_bytes()[: cut.read_bytes().rindex(b'"outcome":"miss"')])
    empty.write_bytes(b"")
    foreign.write_bytes(b"XDF:" + bytes(2000))
    place(study, "S2", 1, "up-down").write_bytes(whole.read_bytes()[:3000])
    place(study, "S9", 1, "left-right")
    stray = shutil.copyfile(whole, whole.with_name("copy.xdf"))
    shutil.copytree(study / "sub-S9", study / "backup/sub-S9")
    report = Report(tmp_path, study, whole)
    assert list(dict.fromkeys((row["subject"], row["run"]) for row in report.rows))[:2] == [("S9", "1"), ("S10", "1")]
    assert outcomes(row for row in report.rows if row["file"] == whole.name) == published(whole)
    left = outcomes(row for row in report.rows if row["file"] == cut.name)
    assert left and left == published(whole)[: len(left)] != published(whole)
    assert f"{cut.name}: The recording was not finished" in report.text
    for name in (empty.name, foreign.name, stray.name, "sub-S2_ses-01_task-cursor_run-01_eeg.xdf"):
        assert f"{name} is left out" in report.text
    assert "same subject, session and run" in report.text


def test_damage_in_the_middle_costs_only_the_trials_there(tmp_path):
    path = record(
        tmp_path / "run.xdf", "up-down", {"task.trials": 8, "task.feedback_s": 1.6}, script={4: [WRITTEN], 5: [WRITTEN]}
    )
    sound, data = Report(tmp_path, path, page=False).rows, bytearray(path.read_bytes())
    start = data.index(b'"trial":4,"phase":"result"')
    data[start : start + 10] = bytes(10)
    path.write_bytes(data)
    report = Report(tmp_path, path, page=False)
    assert [row["trial"] for row in report.rows] == list("1235678") and report.rows[:3] == sound[:3]
    for row in report.rows:
        same = sound[int(row["trial"]) - 1]
        assert all(row[name] in ("", same[name]) for name in ("target", "outcome", "duration_s", "path_length"))


def test_trials_of_an_outside_display_and_later_runs_of_a_recording(tmp_path):
    def cue(target, outcome=None):
        return [Event("set_target", target, "result" if outcome else "feedback", outcome), *lost(2)]

    again = [Event("stop"), Event("start")]
    script = {0: [*cue("@cat"), *cue("@cat", "hit"), *cue("dog"), *cue("@cat"), *cue("@cat", "miss"), *again]}
    path = record(tmp_path / "free.xdf", "free", {}, script=script, duration_s=1)
    report = Report(tmp_path, path)
    expected = [(1, "'@cat", "hit"), (2, "dog", "unscored"), (3, "'@cat", "miss")]
    assert outcomes(report.rows)[:6] == expected * 2
    assert [row["run"] for row in report.rows[:6]] == list("111222")
    assert report.table("Task: free")["1"]["Scored"] == "2"


def test_a_sessions_record_adds_what_was_left_undone_and_the_notes(tmp_path):
    folder = place(tmp_path, "A", 1, "up-down").parents[1]
    (place(tmp_path, "A", 2, "up-down").parents[1] / SESSION_NAME).write_text("{")
    (folder / "between").mkdir()
    shutil.copyfile(RELEASED / "free.xdf", folder / "between/break.xdf")
    runs = [RunRecord(run=run, file=f"eeg/sub-A_ses-01_task-cursor_run-0{run}_eeg.xdf", plan="a") for run in (1, 2)]
    states = {"Rest": "skipped", "Practice": "done", "Test": "waiting"}
    steps = [StepRecord(name=name, kind="run", state=state) for name, state in states.items()]
    steps[1].runs = runs
    notes = [NoteRecord(time="", step="Rest", text="<b>sleepy")]
    session = SessionRecord(subject="A", session=1, is_first=True, steps=steps, notes=notes)
    (folder / SESSION_NAME).write_text(session.model_dump_json())
    text = Report(tmp_path, folder.parent).text
    said = (
        "sub-A/ses-01: The session is not finished. Still to do: Test.",
        "no longer there: sub-A_ses-01_task-cursor_run-02_eeg.xdf.",
        "sub-A/ses-02: Its session.json cannot be read",
        "Session 1, Rest: skipped.",
        "note at Rest: <b>sleepy",
        "exact copies",
    )
    assert [words for words in said if words not in text] == [] and "break.xdf" not in text


def test_the_learners_updates_are_counted_for_each_trial_and_told_apart_from_other_changes(tmp_path, monkeypatch):
    class Learning(Recording):
        def __init__(self, path):
            super().__init__(path)
            self.journal += [{"entry": "decoder", "sample": sample} for sample in (300, 700) if "ses-02" in path.name]

    monkeypatch.setattr("bci_stream.results.digest.Recording", Learning)
    shutil.copyfile(SAMPLES / "recording-v1.xdf", place(tmp_path, "A", 1, "up-down"))
    place(tmp_path, "A", 2, "up-down")
    report = Report(tmp_path, tmp_path)
    assert [row["decoder_updates"] for row in report.rows if row["session"] == "2"][:5] == list("01122")
    assert [row["Decoder"] for row in report.table("Runs</h2>").values()] == ["unchanged", "1 change, 2 updates"]
    assert "was updated twice" in report.text


def test_a_second_report_reads_and_draws_only_what_changed(tmp_path, read, monkeypatch):
    study = tmp_path / "study"
    place(study, "A", 1, "up-down")
    changed = place(study, "B", 1, "dropped-channel")
    before = sorted(study.rglob("*"))
    first = Report(tmp_path, study)
    assert len(read) == 2 and sorted(study.rglob("*")) == before
    drawn, draw = [], figures._draw
    monkeypatch.setattr(figures, "_draw", lambda job: drawn.append({run.subject for run in job.runs}) or draw(job))
    moved = shutil.copytree(study, tmp_path / "elsewhere/study")
    assert Report(tmp_path, study).html == Report(tmp_path, moved).html == first.html
    assert len(read) == 2 and not drawn

    status = changed.stat()  # the same size and time, and another outcome
    changed.write_bytes(changed.read_bytes().replace(b'"outcome":"miss"', b'"outcome":"hit" ', 1))
    os.utime(changed, ns=(status.st_atime_ns, status.st_mtime_ns))
    third = Report(tmp_path, study)
    assert read[2:] == [changed.name] and drawn == [{"A", "B"}, {"B"}]
    assert outcomes(row for row in third.rows if row["subject"] == "B") == published(changed)
    assert third.rows != first.rows

    place(moved, "C", 3, "up-down")
    last = Report(tmp_path, moved, page=False).rows[-1]
    assert len(read) == 3 and (last["subject"], last["session"]) == ("C", "3")


@pytest.mark.parametrize("content", [b"", b'{"trials": 1}', None])
def test_a_cache_that_is_damaged_or_cannot_be_written_changes_nothing(tmp_path, cache_folder, read, content):
    first = Report(tmp_path, RELEASED / "up-down.xdf", page=False)
    for entry in cache_folder.rglob("*.json"):
        entry.write_bytes(content or b"")
    if content is None:
        shutil.rmtree(cache_folder)
        cache_folder.touch()
    assert Report(tmp_path, RELEASED / "up-down.xdf", page=False).rows == first.rows and len(read) == 2


@pytest.mark.parametrize(
    ("name", "said"), [("absent", "does not exist"), ("", "Found no recordings"), ("notes.txt", "not recorded by")]
)
def test_what_cannot_be_reported_is_explained(tmp_path, name, said):
    (tmp_path / "notes.txt").write_text("not EEG")
    with pytest.raises(BciStreamError, match=said):
        Report(tmp_path, tmp_path / name)
    assert not (tmp_path / "report.html").exists()


def test_an_output_never_replaces_a_recording(tmp_path):
    path = place(tmp_path, "A", 1, "up-down")
    (tmp_path / "report.html").symlink_to(path)
    with pytest.raises(BciStreamError, match="already an input"):
        Report(tmp_path, tmp_path)
    assert path.read_bytes() == (RELEASED / "up-down.xdf").read_bytes()
