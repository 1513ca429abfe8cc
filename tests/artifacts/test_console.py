import numpy as np
from playwright.sync_api import expect

from bci_stream.files.recording.reader import Recording
from bci_stream.simulation.artifacts import ArtifactMaker
from tests.artifacts.test_detector import EEG
from tests.lab import verify
from tests.signals import LABELS
from tests.support import free_port


def test_an_operator_sees_a_bridge_and_drops_a_loose_electrode_with_one_click(lab, browser):
    samples, port = EEG.astype(np.float32), free_port()
    samples[:, LABELS.index("CP1")] = samples[:, LABELS.index("CP3")]
    samples[600:] += ArtifactMaker(LABELS, 200, np.random.default_rng(0)).loose(len(samples) - 600, "FC3")
    subscriber = lab.subscriber()
    flags = [f"--set=display.port={port}", "--set=display.open_browser=false", "--set=input.stall_s=20"]
    lab.amplifier(samples)
    service = lab.start("run", "--publish", lab.address, "--set=input.wait_s=60", *flags)
    service.says("The console is at")
    with browser.new_context(viewport={"width": 1366, "height": 768}) as window:
        console, subject = window.new_page(), window.new_page()
        console.goto(f"http://127.0.0.1:{port}/")
        subject.goto(f"http://127.0.0.1:{port}/subject")
        console.get_by_role("button", name="Start", exact=True).click()
        expect(console.locator("#problems")).to_contain_text("A loose electrode at FC3", timeout=60_000)
        expect(console.locator("#problems")).to_contain_text("CP3 and CP1")
        expect(subject.locator(".sign.hint")).to_have_text("One moment")
        offer = console.get_by_role("button", name="Drop FC3")
        expect(offer).to_be_visible(timeout=30_000)
        offer.click()
        subscriber.next_valid()
    assert "A loose electrode at FC3" in service.stop()
    assert ("loose", ["FC3"]) in [(entry["kind"], entry["channels"]) for entry in Recording(lab.recording).artifacts]
    verify(lab.recording)
