"""The learner's own process, beside a live service."""

import psutil
from playwright.sync_api import expect

from bci_stream import load_profile
from bci_stream.decoding.learning.keeping import stored_knowledge
from bci_stream.files.recording.reader import Recording
from tests.lab import verify
from tests.support import free_port

BRISK = {"rest_s": 0.2, "cue_s": 0.1, "feedback_s": 1.0, "result_s": 0.3, "trials": 1000, "jitter": 0}
FLAGS = ["--profile=left-right", *(f"--set=task.{key}={value}" for key, value in BRISK.items())]


def has_updated(status):
    return status["learner"] and status["learner"]["patterns"]


def assert_no_update_moved_a_cursor(path):
    recording = Recording(path)
    assert recording.decoder_updates
    for sample in recording.decoder_updates:
        assert [change.phase for change in recording.phase_changes() if change.sample <= sample][-1] != "feedback"


def test_four_processes_learn_and_verify_and_outlive_the_learner(lab):
    lab.amplifier()
    subscriber = lab.subscriber()
    service = lab.run(*FLAGS, "--processes", "--save-profile", "next.toml")
    subscriber.next("status", has_updated)
    family = psutil.Process(service.process.pid).children(recursive=True)
    (tutor,) = [child for child in family if child.cmdline()[-1].endswith(".tutor")]
    tutor.kill()
    status = subscriber.next("status", lambda status: any("learner's process" in text for text in status["problems"]))
    subscriber.next_valid()
    service.stop()
    assert stored_knowledge(load_profile(lab.folder / "next.toml")).trials >= status["learner"]["trials"] >= 4
    assert_no_update_moved_a_cursor(lab.recording)
    verify(lab.recording)


def test_the_console_shows_freezes_and_reverts_it(lab, browser):
    lab.amplifier()
    subscriber, port = lab.subscriber(), free_port()
    flags = [f"--set=display.port={port}", "--set=display.open_browser=false", "--set=input.stall_s=20"]
    service = lab.start("run", "--publish", lab.address, "--set=input.wait_s=60", *flags, *FLAGS)
    service.says("The console is at")
    with browser.new_context(viewport={"width": 1366, "height": 768}) as window:
        page = window.new_page()
        page.goto(f"http://127.0.0.1:{port}/")
        page.get_by_role("button", name="Start", exact=True).click()
        expect(page.locator("#patterns figure")).to_have_count(2, timeout=90_000)
        expect(page.locator("#learner-verdict")).to_contain_text("of the last")
        page.get_by_role("button", name="Freeze adaptation").click()
        expect(page.locator("#learner-state")).to_have_text("Frozen")
        page.locator("#revert").click()
        expect(page.locator("#patterns figure")).to_have_count(0, timeout=30_000)
    subscriber.next_valid()
    service.stop()
    assert_no_update_moved_a_cursor(lab.recording)
    verify(lab.recording)
