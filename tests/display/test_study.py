"""An operator runs two sessions from the console, and the program is killed in the middle of the first."""

from playwright.sync_api import Error, expect

from bci_stream import load_profile
from bci_stream.files.recording.reader import Recording
from bci_stream.files.shown import shown_trials
from bci_stream.files.study_folder import read_session, runs_in
from tests.support import free_port, wait_until

PLAN = """
[settings]
task = { rest_s = 0.3, cue_s = 0.5, feedback_s = 2, result_s = 0.2 }
display.open_browser = false

[[step]]
kind = "check"

[[step]]
task = "screening"
sessions = "first"
trials = 10

[[step]]
kind = "calibrate"
sessions = "first"

[[step]]
name = "<i>Feedback</i>"
task = "up-down"
trials = 9000

[[step]]
kind = "break"
duration_s = 86400
"""


def test_two_sessions_with_a_crash(lab, page):
    study, port = lab.folder / "study", free_port()
    study.mkdir()
    (study / "plan.toml").write_text(PLAN, encoding="utf-8")
    advice, steps = page.locator("#study-next"), page.locator("#steps li")

    def launch():
        flags = ["--speed", 6, "--publish", lab.address, "--set", f"display.port={port}"]
        return lab.start("demo", "--study", study, "--subject", "Ольга", *flags)

    def opens(tab, path=""):
        try:
            return tab.goto(f"http://127.0.0.1:{port}/{path}")
        except Error:
            return False

    def press(name, when):
        expect(advice).to_contain_text(when, timeout=120_000)
        page.get_by_role("button", name=name, exact=True).click()

    program = launch()
    wait_until(lambda: opens(page), 90)
    expect(page.locator("#electrode-count")).to_contain_text("of 59 good")
    press("Continue", "Mend the electrodes")
    press("Start", "Next is “Screening”")
    page.get_by_label("Note", exact=True).fill("<b>sneezed</b>")
    page.get_by_role("button", name="Add note").click()
    expect(page.locator("#notes")).to_have_text("<b>sneezed</b>")
    press("Start", "Next is “<i>Feedback</i>”")
    expect(steps.nth(2)).to_contain_text("Cross-validated")
    expect(page.locator("#progress")).to_contain_text("of 9000")
    with page.context.new_page() as screen:
        opens(screen, "subject")
        wait_until(lambda: shown_trials(runs_in(study)[-1].path), 60)
    press("Pause", "is running")
    expect(advice).to_contain_text("is paused")
    program.process.kill()
    expect(advice).to_contain_text("give the same command again")

    (study / "plan.toml").write_text(PLAN.replace("9000", "2"), encoding="utf-8")
    program = launch()
    press("Resume", "interrupted. Resume it at “<i>Feedback</i>”")
    press("Repeat <i>Feedback</i>", "Break: ")
    press("Start", "Next is “<i>Feedback</i>”")
    press("Skip this step", "Break: ")
    press("Finish session", "All steps are done")
    assert "Session 1 is finished" in program.wait()

    program = launch()
    expect(page.locator("#study-session")).to_have_text("session 2", timeout=90_000)
    press("Continue", "Mend the electrodes")
    press("Start", "Next is “<i>Feedback</i>”")
    expect(page.locator(".sign")).to_contain_text("Break", timeout=90_000)
    press("Continue", "Break: ")
    expect(steps.nth(2)).to_contain_text("Ended early, after")
    press("Repeat <i>Feedback</i>", "All steps are done")
    press("Finish session", "Next is “<i>Feedback</i>”")
    page.get_by_role("button", name="Finish it").click()
    assert "Session 2 is finished" in program.wait()

    first = read_session(study / "sub-Ольга/ses-01")
    assert [(run.trials, run.whole) for run in first.steps[3].runs] == [(0, False), (2, True), (2, True)]
    assert [run.plan for run in first.steps[3].runs] == [first.plans[0], first.plans[1], first.plans[1]]
    assert (first.steps[4].state, first.notes[0].text) == ("skipped", "<b>sneezed</b>")
    runs = runs_in(study)
    assert [(run.session, run.run) for run in runs] == [(1, 1), (1, 2), (1, 3), (1, 4), (2, 1)]
    screening, killed, *_, last = (Recording(run.path) for run in runs)
    assert not killed.finished and last.finished
    learnt = load_profile(max((study / "sub-Ольга/ses-01/profiles").glob("*.toml")))
    assert last.profile.control == learnt.control != screening.profile.control
