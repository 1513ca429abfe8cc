"""The report's numbers, against those that pyxdf and SciPy give."""

import re
from itertools import product
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy import signal, stats

from bci_stream.files.recording.layout import Note
from bci_stream.files.study_folder import run_path
from bci_stream.messages import Event
from bci_stream.results.curves import chance_r2
from bci_stream.results.page import figures
from bci_stream.results.rhythms import TargetSums, pooled_r2
from tests.results.making import Published, Report, clenched, lost, record

SUBJECTS = ("=2", "田中&amp;$x$")
TASK = {
    "task.targets": ["left", "right", "rest"],
    "task.trials": 12,
    "task.feedback_s": 1.6,
    "task.speed_per_s": 1.2,
    "task.dead_zone": 0.3,
    "control.y.features": [],
    "task.void_after_s": 1.3,
}
CONDITION = "Task: center-out (left, right, rest)"


def drawn(trial, delay_ms, **flags):
    fields = {"run": 1, "trial": trial, "phase": "cue", "time": 5.0, "delay_ms": delay_ms, "same_clock": True}
    return Note("drawn", fields | {"late": False, "late_frames": 0, "hidden": False} | flags)


def planned(plan, attempt=1):
    return Note("study", {"name": "practice", "frozen": False, "plan": plan, "attempt": attempt})


EVENTFUL = {
    1: [planned("aaa"), drawn(1, 12.0)],
    2: [drawn(2, 80.0, late=True, late_frames=3), *lost(8)],
    3: [drawn(3, 14.0, hidden=True), *lost(45)],  # void
    5: [Event("pause"), *lost(30), Event("start")],
    7: clenched(30),
    11: [*lost(1), Event("freeze")],
}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    for seed, (subject, session) in enumerate(product(SUBJECTS, (1, 2))):
        script, skill = {1: [planned("bbb", attempt=session)]} if seed else EVENTFUL, (0.05, 0.9)[session - 1]
        record(run_path(folder, subject, session, "reach", 1), "center-out", TASK, skill, seed, script)
    record(run_path(folder, SUBJECTS[0], 2, "follow", 2), "pursuit", {"task.trials": 3, "task.feedback_s": 10})
    return folder


@pytest.fixture(scope="module")
def published(study):
    return {key: Published(run_path(study, *key, "reach", 1)) for key in product(SUBJECTS, (1, 2))}


@pytest.fixture(scope="module")
def report(study, tmp_path_factory):
    drawing, kept = figures._drawing, {}

    def keep(topic, kind, figure, caption):
        kept.setdefault(kind, figure)
        return drawing(topic, kind, figure, caption)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(figures, "_drawing", keep)
        made = Report(tmp_path_factory.mktemp("report"), study)
    made.figures = kept
    return made


def numbers(text):
    return [float(number) for number in re.findall(r"-?\d+\.?\d*", text)]


def hits_of(*recordings):
    outcomes = [trial["outcome"] for recording in recordings for trial in recording.trials]
    return stats.binomtest(outcomes.count("hit"), len(outcomes) - outcomes.count("void"), 1 / 3)


def efficiency(trial):
    path = np.vstack([(0, 0), trial["xy"]])
    return np.hypot(*path[-1]) / np.hypot(*np.diff(path, axis=0).T).sum()


def test_the_csv_has_every_trial_as_it_was_published(report, published):
    rows = [row for row in report.rows if row["task"] == "center-out"]
    trials = [(*key, trial) for key, recording in published.items() for trial in recording.trials]
    assert {trial["outcome"] for *_, trial in trials} == {"hit", "miss", "timeout", "void"}
    assert list(rows[0])[:7] == ["subject", "session", "run", "trial", "target", "outcome", "duration_s"]
    for row, (subject, session, trial) in zip(rows, trials, strict=True):
        assert row["subject"] == subject.replace("=", "'=")  # or a spreadsheet would run it
        expected = session, 1, trial["trial"], trial["target"], trial["outcome"]
        assert list(row.values())[1:6] == list(map(str, expected))
        assert float(row["duration_s"]) == pytest.approx(trial["seconds"])
        assert float(row["invalid_s"]) == pytest.approx(0.04 * trial["held_frames"])
        assert (float(row["held_s"]), int(row["held"])) == (trial["held_s"], trial["held"])
        if trial["outcome"] == "hit" and trial["target"] != "rest":
            assert float(row["path_efficiency"]) == pytest.approx(efficiency(trial), abs=1e-6)
        else:
            assert not row["path_efficiency"]
    flags = [[row[name] for name in ("cue_late", "late_frames", "hidden")] for row in rows[:4]]
    assert flags == [["0", "0", "0"], ["1", "3", "0"], ["0", "0", "1"], ["", "", ""]]
    assert [row["trial"] for row in rows if row["frozen"] == "1"] == ["12", "13", "14"]


@pytest.mark.parametrize("subject", SUBJECTS)
def test_a_subjects_measures(report, published, subject):
    row, own = report.table(CONDITION)[subject], [published[subject, session] for session in (1, 2)]
    trials, test = [trial for recording in own for trial in recording.trials], hits_of(*own)
    outcomes, rate = [trial["outcome"] for trial in trials], test.statistic
    assert [int(row[name]) for name in ("Hits", "Misses", "Time-outs", "Void")] == [
        outcomes.count(name) for name in ("hit", "miss", "timeout", "void")
    ]
    assert numbers(row["Hit rate (95% interval)"]) == pytest.approx(100 * np.r_[rate, test.proportion_ci()], abs=0.51)
    p = stats.binomtest(test.k, test.n, 1 / 3, alternative="greater").pvalue
    assert numbers(row["p"])[0] == pytest.approx(max(p, 0.001), abs=0.0005)
    reached = [trial for trial in trials if trial["outcome"] == "hit" and trial["target"] != "rest"]
    rests = [trial for trial in trials if trial["target"] == "rest" and trial["outcome"] != "void"]
    free_s = sum(trial["seconds"] - 0.04 * trial["held_frames"] for trial in rests)
    bits = np.log2(3) - stats.entropy([rate, (1 - rate) / 2, (1 - rate) / 2], base=2)
    expected = {
        "Time to hit (s)": (np.mean([trial["seconds"] for trial in reached]), 0.0051),
        "Path efficiency": (100 * np.mean(list(map(efficiency, reached))), 0.51),
        "ITR (bits/min)": (bits * test.n / sum(recording.minutes for recording in own), 0.06),
        "False activations a minute": (60 * sum(trial["outcome"] == "miss" for trial in rests) / free_s, 0.051),
        "Time held": (4 * sum(t["held_frames"] for t in trials) / sum(t["seconds"] for t in trials), 0.051),
        "Held by artifacts": (100 * sum(t["held_s"] for t in trials) / sum(t["seconds"] for t in trials), 0.051),
        "Mostly held": (sum(trial["held"] for trial in trials), 0),
    }
    for name, (value, rounding) in expected.items():
        assert numbers(row[name])[0] == pytest.approx(value, abs=rounding), name


def test_the_curves_that_are_drawn(report, published):
    tests = [[hits_of(published[subject, session]) for session in (1, 2)] for subject in SUBJECTS]
    rates = np.array([[test.statistic for test in own] for own in tests])
    for axes, own in zip(report.figures["curve"].axes, tests, strict=True):
        curve, *bars = axes.lines[:3]
        assert curve.get_xydata() == pytest.approx(np.array([(1, own[0].statistic), (2, own[1].statistic)]))
        assert np.array([bar.get_ydata() for bar in bars]) == pytest.approx(np.array([t.proportion_ci() for t in own]))
        assert axes.lines[-1].get_ydata() == pytest.approx(1 / 3)

    def interval(values):
        return values.mean() + stats.sem(values) * np.array(stats.t.interval(0.95, len(values) - 1))

    lines = np.array([line.get_ydata() for line in report.figures["group-curve"].axes[0].lines[:5]])
    assert lines == pytest.approx(np.vstack([rates, rates.mean(axis=0), np.clip(list(map(interval, rates.T)), 0, 1)]))
    gains = 100 * np.diff(rates).ravel()
    change = numbers(re.search(r"hit rate changed by (.*?) percentage", report.text)[1].replace("95%", ""))
    assert change == pytest.approx([gains.mean(), *interval(gains)], abs=0.051)
    paths = [trial["xy"][-1, 0] for trial in published[SUBJECTS[0], 1].trials if trial["outcome"] != "void"]
    ends = [line.get_xdata()[-1] for line in report.figures["paths"].axes[0].lines]
    assert np.array(ends) == pytest.approx(np.array(paths), abs=0.001)


def test_pursuit(report, study):
    errors, shuffled, correlations = [], [], []
    for trial in Published(run_path(study, SUBJECTS[0], 2, "follow", 2)).trials:
        cursor, points = trial["xy"], np.array(trial["wandering"])
        target = np.column_stack([np.interp(range(len(cursor)), 5 * np.arange(len(points)), c) for c in points.T])
        errors.append(np.sqrt(((cursor - target) ** 2).sum(1).mean()))
        shuffled.append(np.sqrt(((cursor[:, None] - target) ** 2).sum(2).mean()))
        correlations.append(stats.pearsonr(cursor, target).statistic.mean())
    rows, row = [row for row in report.rows if row["task"] == "pursuit"], report.table("Task: pursuit")[SUBJECTS[0]]
    for name, values in {"Tracking error": errors, "Shuffled error": shuffled, "Correlation": correlations}.items():
        assert [float(row[name.lower().replace(" ", "_")]) for row in rows] == pytest.approx(values, abs=1e-6)
        assert float(row[name]) == pytest.approx(np.mean(values), abs=0.0051)
    assert 0 < float(row["Shuffled, top 5%"]) < float(row["Correlation"]) and numbers(row["p"])[0] < 0.05


def test_r2_rises_with_the_subjects_skill_as_it_does_by_periodograms(report, published):
    row = report.table("Right against left")[SUBJECTS[1]]
    electrode, band = row["Feature"].split(", ")
    (low_hz, high_hz), expected = numbers(band), []
    for recording in (published[SUBJECTS[1], session] for session in (1, 2)):
        wave = recording.eeg[:, recording.labels.index(electrode)] - recording.eeg.mean(axis=1)
        amplitudes, signs = [], []
        for trial in (trial for trial in recording.trials if trial["target"] != "rest"):
            for start in range(min(trial["start"], trial["sample"] - 200), trial["sample"] - 199, 100):
                hz, power = signal.periodogram(wave[start : start + 200], 200, ("tukey", 0.2), detrend="linear")
                amplitudes.append(np.sqrt(power[(hz >= low_hz) & (hz < high_hz)]).mean())
                signs.append(float(trial["target"] == "right"))
        expected.append(stats.pearsonr(amplitudes, signs).statistic ** 2)
    assert [abs(float(row["First r²"])), float(row["Last r²"])] == pytest.approx(expected, abs=0.12)
    assert expected[1] > expected[0] + 0.25 and row["Decoder"] == "unchanged"
    scalp = report.figures["group-r2-maps"].axes[2].images[0].get_array()  # the second session
    assert scalp[50:70, 20:50].mean() < -0.1 < 0.1 < scalp[50:70, 70:100].mean()  # the right hand calms the left side


def test_sums_over_runs_give_the_r2_of_all_their_epochs():
    random = np.random.default_rng(0)
    targets, signs = ["left", "right", "rest", "left", "right"], {"left": -1, "right": 1, "rest": 0}
    tables = [random.normal(5 + signs[target] * np.r_[-1, 0, 1], 1, (random.integers(3, 30), 3)) for target in targets]
    sums = [
        TargetSums("scalp", target, 2, len(table), {"C3": table.sum(0)}, {"C3": (table**2).sum(0)})
        for target, table in zip(targets, tables, strict=True)
    ]
    labels = np.repeat([float(signs[target]) for target in targets], list(map(len, tables)))
    r = stats.pearsonr(np.vstack(tables)[labels != 0], labels[labels != 0, None]).statistic
    assert pooled_r2(sums, signs)["C3"] == pytest.approx(r * abs(r))


def test_chance_reaches_its_r2_one_time_in_twenty():
    amplitudes = np.random.default_rng(0).normal(size=(12, 20_000))
    r = stats.pearsonr(amplitudes, np.repeat([0.0, 1.0], 6)[:, None]).statistic
    assert np.mean(r**2 > chance_r2(12)) == pytest.approx(0.05, abs=0.005)


def test_the_methods_and_cautions_say_what_was_run(report):
    said = (
        "5 runs from 2 simulated subjects, with 2 sessions each",
        "59 electrodes, sampled at 200 Hz",
        "a time limit of 1.6 s",
        "leaving it was a miss and a false activation",
        "varied at random by up to 25%",
        "(2 of 53 trials)",
        "frozen for 3 trials in 1 run",
        "3 of 53 cues, at a median delay of 14 ms (at most 80 ms)",
        "2 versions were used: aaa in 1 session and bbb in 3 sessions",
        "repeated or restarted twice",
        "display was hidden in 1 of its trials",
        "held it for most of 1 trial",
        "by kind, were: muscle 1",
    )
    assert [words for words in said if words not in report.text] == []
    assert report.table(CONDITION, 1)[SUBJECTS[0]]["Scored"] == "3"


def test_the_page_needs_nothing_else_and_its_figures_can_be_saved(report, browser, tmp_path):
    tab, requests = browser.new_page(), []
    tab.on("request", lambda request: requests.append(request.url))
    tab.goto(report.path.as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [report.path.as_uri()]
    assert tab.evaluate("[...document.images].filter(image => image.naturalWidth > 100).length") >= 10
    assert tab.evaluate("document.documentElement.scrollWidth <= innerWidth")
    with tab.expect_download() as download:
        tab.get_by_role("link", name="Save as SVG").nth(1).click()
    assert download.value.suggested_filename == "curve-center-out-left-right-rest.svg"
    download.value.save_as(tmp_path / "saved.svg")
    tab.close()
    assert {*SUBJECTS, "Session"} <= set(ElementTree.parse(tmp_path / "saved.svg").getroot().itertext())
