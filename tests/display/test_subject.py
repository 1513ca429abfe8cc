import time

import numpy as np
import pytest
from playwright.sync_api import expect

from bci_stream.profile.task import TaskSettings
from bci_stream.tasks.catalogue import make_task
from tests.display.stage import (
    GREEN,
    NORMALIZER,
    SCORE,
    SKY,
    VERMILION,
    WHITE,
    ScriptedService,
    Server,
    find,
    wait_for_colour,
)
from tests.support import free_port, wait_until

BOTH_PAGES = pytest.mark.parametrize("path", ["subject", ""], ids=["subject", "console"])


def geometry(kind, **settings):
    return make_task(TaskSettings(kind=kind, **settings), 0.04).geometry()


@BOTH_PAGES
def test_the_cursor_on_the_canvas_follows_the_commands(service, server, page, path):
    service.set(position=(-0.3, 0.2))
    page.goto(server.url + path)
    wait_for_colour(page, WHITE, (-0.3, 0.2))
    wait_for_colour(page, SKY, (0.95, 0.5))
    service.hold_status_position()
    for position in [(0.5, 0.7), (-0.95, -0.95), (0.1, -0.4)]:
        service.state["position"] = position
        wait_for_colour(page, WHITE, position)


def test_the_cursor_glides_between_commands_and_a_still_picture_is_not_redrawn(service, server, page):
    page.goto(server.url + "subject")
    wait_for_colour(page, WHITE, (0, 0))
    page.evaluate("""() => {
        const context = document.querySelector("canvas").getContext("2d");
        const arc = context.arc.bind(context);
        window.drawn = [];
        context.arc = (x, ...rest) => (drawn.push(2 * x / context.canvas.width - 1), arc(x, ...rest));
    }""")
    page.wait_for_timeout(300)
    assert page.evaluate("drawn") == []
    for x in [0.5, -0.5] * 3:
        service.state["position"] = (x, 0.0)
        wait_for_colour(page, WHITE, (x, 0))
    reach = np.abs(page.evaluate("drawn"))
    assert reach.min() < 0.49
    assert reach.max() < 0.505


def test_each_task_and_outcome_is_drawn(service, server, page):
    page.goto(server.url + "subject")
    service.set(phase="result", outcome="hit", target="down")
    wait_for_colour(page, GREEN, (0.95, -0.5))
    service.set(task=geometry("center-out"), outcome="timeout", target="up-left")
    wait_for_colour(page, VERMILION, (-0.8, 0.8))
    service.set(task=geometry("screening"), phase="feedback", outcome=None, target="down")
    wait_for_colour(page, SKY, (0.95, -0.5))
    assert find(page, WHITE) is None
    service.set(task=geometry("free"), target=None, position=(0.4, 0.4))
    wait_for_colour(page, WHITE, (0.4, 0.4))
    assert find(page, SKY) is None
    service.set(task=geometry("up-down"), phase="rest")
    wait_for_colour(page, WHITE, None)
    assert page.locator("#scene").inner_text().strip() == ""


def test_a_central_cue_the_cross_the_patch_and_the_subjects_language(service, server, page):
    words = {"instructions": "<b>Denken</b> Sie an die Hände.", "words": {"paused": "Pause, bitte"}}
    service.set(task=geometry("screening", central_cue=True, photodiode=True, **words), phase="idle", target=None)
    page.goto(server.url + "subject")
    expect(page.get_by_role("status")).to_have_text(words["instructions"])
    service.set(phase="rest")
    wait_for_colour(page, (147, 160, 178), (0, 0))
    expect(page.locator("#photodiode")).to_have_css("background-color", "rgb(0, 0, 0)")
    for target, side in (("up", 1), ("down", -1)):
        service.set(phase="cue", target=target)
        wait_until(lambda side=side: 0 < side * (find(page, SKY) or (0, 0))[1] < 0.05)  # the arrow's head
    expect(page.locator("#photodiode")).to_have_css("background-color", "rgb(255, 255, 255)")
    service.set(phase="paused", target=None)
    expect(page.get_by_role("status")).to_have_text("Pause, bitte")


def test_the_display_reports_its_drawing_its_late_frames_and_being_hidden(service, server, page):
    page.goto(server.url + "subject")
    wait_for_colour(page, WHITE, (0, 0))  # an empty page looks like a rest, so first see that it is connected
    service.set(phase="rest", target=None)
    wait_for_colour(page, WHITE, None)

    def enter(phase):
        count = len(service.requests)
        service.set(phase=phase, target="up")
        service.publish("trial", run=1, trial=1, phase=phase, target="up", outcome=None, score=SCORE)
        return wait_until(lambda: service.requests[count:])[0]["drawing"]

    before = time.time()
    cue = enter("cue")
    assert before + cue["delay_ms"] / 1000 - 0.005 <= cue["unix_time_s"] <= time.time()
    assert not cue["hidden"]
    page.evaluate("for (const end = performance.now() + 120; performance.now() < end; );")
    assert enter("feedback")["late_frames"] >= 1
    page.evaluate("Object.defineProperty(document, 'hidden', {value: true})")  # a headless tab is never hidden
    result = enter("result")
    assert result["hidden"] and "delay_ms" not in result


def test_plain_signs_replace_the_task(service, server, page):
    service.set(valid=False, normalizer=NORMALIZER | {"mode": "warming_up"})
    page.goto(server.url + "subject")
    sign = page.get_by_role("status")
    expect(sign).to_contain_text("Getting ready")
    for state, text in [
        ({"valid": True, "normalizer": NORMALIZER, "phase": "idle"}, "Ready"),
        ({"phase": "feedback", "valid": False}, "Signal lost"),
        ({"phase": "paused", "valid": True}, "Paused"),
        ({"phase": "feedback", "connection": "stalled"}, "Signal lost"),
        ({"connection": "waiting"}, "Waiting for the signal"),
    ]:
        service.set(**state)
        expect(sign).to_contain_text(text)
        assert find(page, WHITE) is None
    service.set(connection="connected", phase="idle", score=SCORE | {"trials": 30, "hits": 27, "accuracy": 0.9})
    expect(sign).to_contain_text("27 hits in 30 trials (90%)")
    service.set(score=SCORE | {"trials": 1, "hits": 1, "accuracy": 1.0})
    expect(sign).to_contain_text("1 hit in 1 trial (100%)")
    service.set(connection="ended", phase="rest")
    expect(sign).to_contain_text("The session has ended")


@BOTH_PAGES
def test_a_page_outlives_the_service_and_the_web_server(keep, page, path):
    port = free_port()
    server = keep(Server(port))
    page.goto(server.url + path)
    sign = page.locator(".sign")
    expect(sign).to_contain_text("Waiting for the session")
    service = keep(ScriptedService(port, position=(0.2, 0.2)))
    wait_for_colour(page, WHITE, (0.2, 0.2))

    service.close()
    expect(sign).to_contain_text("Signal lost")
    service = keep(ScriptedService(port, "bbbb1111", task=geometry("center-out"), target="left"))
    wait_for_colour(page, SKY, (-0.8, 0))

    server.close()
    expect(sign).to_contain_text("Signal lost")
    service.set(position=(-0.1, 0.3))
    keep(Server(port, port=server.port))
    wait_for_colour(page, WHITE, (-0.1, 0.3))
    assert sign.inner_text().strip() == ""
