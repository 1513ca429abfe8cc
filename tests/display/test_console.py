import threading

import numpy as np
import pytest
from playwright.sync_api import expect

from bci_stream.errors import BciStreamError
from tests.display.stage import NORMALIZER, SCORE, TASK, Server, centre_of, channel, pixels, wait_for_colour
from tests.support import wait_until

FREQUENCIES_HZ = list(range(1, 60, 2))


@pytest.fixture
def console(service, server, page):
    page.goto(server.url)
    service.wait_for_subscriber("activity")
    service.wait_for_subscriber("eeg")
    return page


def publish_activity(service, labels, mu_gains, centres_m=None, count=1):
    """Spectra of 1 µV with a 10 µV rhythm at 11 Hz, all of 8-14 Hz scaled by a gain for each label."""
    spectra = [
        [(10 if hz == 11 else 1) * (mu_gains.get(label, 1) if 8 <= hz <= 14 else 1) for hz in FREQUENCIES_HZ]
        for label in labels
    ]
    features = [{"axis": "y", "channel": labels[0], "band_hz": (8, 14), "weight": -1.0}]
    for _ in range(count):
        service.publish(
            "activity",
            labels=labels,
            centres_m=centres_m,
            frequencies_hz=FREQUENCIES_HZ,
            amplitude_uv=spectra,
            features=features,
        )


def test_buttons_reach_the_service_and_follow_its_state(service, console):
    def press(name, **expected):
        service.requests.clear()
        console.get_by_role("button", name=name, exact=True).click()
        assert wait_until(lambda: service.requests) == [expected]

    expect(console.locator("#pause")).to_be_enabled()
    expect(console.locator("#start")).to_be_disabled()
    press("Pause", request="pause")
    service.set(phase="paused")
    press("Resume", request="start")
    press("Stop", request="stop")
    service.set(phase="idle")
    press("Start", request="start")
    press("Freeze adaptation", request="freeze")
    service.set(normalizer=NORMALIZER | {"frozen": True})
    press("Unfreeze adaptation", request="unfreeze")
    expect(console.locator("#normalizer")).to_have_text("Frozen")
    console.get_by_label("Marker text").fill('subject said "ow"')
    press("Add marker", request="marker", label='subject said "ow"')
    expect(console.locator("#reply")).to_contain_text("added at sample 321")

    service.reply = {"v": 1, "ok": False, "error": "There is no signal yet."}
    press("Start", request="start")
    expect(console.locator("#banner")).to_contain_text("Could not start. There is no signal yet.")


def test_an_electrode_is_dropped_only_after_confirmation(service, console):
    service.set(channels=[channel("C3", (-0.5, 0)), channel("Fp2", (0.3, 0.95), "flat")])
    dead = console.get_by_role("button", name="Fp2: flat")
    expect(dead).to_be_visible()  # until then, C3 is the mark of the earlier cap, which is about to be replaced
    good, bad = console.get_by_role("button", name="C3: good").bounding_box(), dead.bounding_box()
    assert bad["x"] > good["x"]
    assert bad["y"] < good["y"]
    dead.click()
    console.get_by_role("button", name="Drop…").click()
    console.get_by_role("button", name="Keep it").click()
    console.get_by_role("button", name="Drop…").click()
    console.keyboard.press("Escape")
    console.get_by_role("button", name="Drop…").click()
    console.get_by_role("button", name="Drop it").click()
    expect(console.locator("#reply")).to_contain_text("Fp2 dropped")
    assert service.requests == [{"request": "drop_channel", "channel": "Fp2"}]


def test_muscle_rings_its_electrodes_while_it_lasts(service, console):
    service.set(artifact={"kind": "muscle", "channels": ["C4"]})
    expect(console.get_by_role("button", name="C4: good, muscle").locator("path")).to_have_css("stroke-width", "2px")
    expect(console.locator("#head .ringed")).to_have_count(1)
    expect(console.locator("#quality-key")).to_contain_text("muscle")
    service.set(artifact=None)
    expect(console.locator(".ringed")).to_have_count(0)


def test_a_long_name_is_shortened_in_the_middle_and_keeps_its_side(service, console):
    console.evaluate("""() => {
        const fillText = CanvasRenderingContext2D.prototype.fillText;
        window.written = new Set();
        CanvasRenderingContext2D.prototype.fillText = function (text, ...rest) {
            written.add(text);
            fillText.call(this, text, ...rest);
        };
    }""")
    labels = [f"the hand area of the precentral gyrus {side}" for side in ("left", "right")]
    service.publish("eeg", rate_hz=200, labels=labels, samples_uv=[[0.0] * 40] * 2)

    def endings():
        return {text[-3:] for text in console.evaluate("[...written]") if text.startswith("the") and "…" in text}

    wait_until(lambda: endings() == {"eft", "ght"})


def test_numbers_problems_and_unknowns_are_shown(service, console):
    score = {"trials": 10, "hits": 7, "misses": 3, "timeouts": 2, "void": 1, "accuracy": 0.7}
    service.set(trial=12, score=SCORE | score | {"time_to_target_s": 3.04, "bits_per_minute": 1.02})
    for selector, text in {
        "#accuracy": "70%",
        "#chance": "7 of 10 hit · chance 50%",
        "#progress": "up-down · run 1, trial 11 of 30",
        "#misses": "3",
        "#timeouts": "2",
        "#void": "1",
        "#time-to-target": "3.0 s",
        "#bit-rate": "1.0 bits/min",
        "#offset-y": "−1.25",
        "#gain-y": "3.50",
        "#rate": "199.9 Hz (declared 200)",
        "#age": "12 ms",
        "#latency": "1.2 ms (p99 3.4 ms)",
        "#recording": "recordings/one.xdf",
        "#state": "Signal good",
    }.items():
        expect(console.locator(selector)).to_have_text(text)
    problems = ["The disk is full.", "C3 is flat."]
    service.set(latency=None, recording=None, problems=problems)
    expect(console.locator("#problems li")).to_have_text(problems)
    expect(console.locator("#state")).to_have_text("Attention")
    expect(console.locator("#latency")).to_have_text("unknown")
    expect(console.locator("#recording")).to_have_text("Not recording")
    service.close()
    expect(console.locator("#state")).to_have_text("No service")
    expect(console.locator("#pause")).to_be_disabled()
    expect(console.locator("#rate")).to_have_text("unknown")


def test_text_from_streams_stays_text(service, console):
    script, image = "<script>", "<img src=x onerror=alert(1)>"
    channels = [channel(script, (0, 0), "flat"), channel(image, None), channel("__proto__", None)]
    service.set(channels=channels, stream=image, problems=[script], recording=image, target=image)
    labels = [script, image, *(f"{image}{number}" for number in range(20))]
    service.publish("eeg", rate_hz=200, labels=labels, samples_uv=[[0.0] * 40] * len(labels))
    publish_activity(service, [script, "constructor"], {})
    expect(console.locator("#activity-detail")).to_contain_text(script)
    expect(console.locator("#eeg-channels")).to_contain_text(script)
    for selector in ["#stream", "#recording", "#phase", "#unplaced"]:
        expect(console.locator(selector)).to_contain_text(image)
    expect(console.locator("#problems")).to_have_text(script)
    console.get_by_role("button", name=f"{script}: flat").click()
    console.get_by_role("button", name="Drop…").click()
    expect(console.locator("#drop-title")).to_have_text(f"Drop {script}?")
    assert (console.locator("script").count(), console.locator("img").count()) == (1, 1)


def test_the_eeg_scrolls_at_its_rate_with_positive_up(service, console):
    def pulse():
        picture = pixels(console, "#eeg")
        return centre_of(picture[: picture.shape[0] // 3, :, 2] > 110)  # the trace rests in the middle

    def publish(samples_uv):
        service.publish("eeg", rate_hz=200, labels=["C3"], samples_uv=[samples_uv])

    publish([0.0] * 99 + [60.0, 60.0] + [0.0] * 99)
    assert wait_until(pulse)[0] == pytest.approx(1 - 2 * 0.5 / 6, abs=0.01)
    for seconds_ago in [2, 3.5]:
        for _ in range(4):
            publish([0.0] * 75)
        wait_until(lambda ago=seconds_ago: pulse()[0] == pytest.approx(1 - 2 * ago / 6, abs=0.01))


def test_a_feature_spectrum_peaks_at_its_rhythm_inside_its_band(service, console):
    publish_activity(service, ["C3"], {})
    curve = wait_until(lambda: (mask := pixels(console, "#spectra")[..., 2] > 200).any() and [mask])[0]
    rows, columns = np.nonzero(curve)
    peak = columns[rows.argmin()]
    assert np.interp(peak, [columns.min(), columns.max()], [1, 59]) == pytest.approx(11, abs=0.5)
    red, _, blue = pixels(console, "#spectra-axes")[rows.min() + 7, peak]
    assert red > blue  # the band's warm fill


@pytest.mark.parametrize(
    ("labels", "centres_m", "title"),
    [
        (["hand_motor_left", "hand_motor_right"], [(-0.038, -0.022, 0.056), (0.038, -0.022, 0.056)], "Region"),
        (["peak_1", "peak_2"], [(-0.04, -0.02, 0.055), (0.04, -0.02, 0.055)], "Region"),
        (["C3", "C4"], None, "Scalp"),
        (["row 1", "row 2"], None, "Region"),
    ],
    ids=["anatomical", "custom", "scalp", "nameless"],
)
def test_a_fall_on_the_left_is_blue_on_the_left(service, console, labels, centres_m, title):
    few = service.state["channels"]
    channels = few + [few[1] | {"label": f"E{number}", "position": None} for number in range(30)]
    service.set(channels=[])  # as in a session's first second
    publish_activity(service, labels, {}, centres_m, count=40)
    expect(console.locator("#activity-detail")).to_contain_text("+0.0 dB")
    service.set(channels=channels)
    publish_activity(service, labels, {labels[0]: 0.1, labels[1]: 5}, centres_m, count=6)

    def centres():
        picture = pixels(console, "#activity")
        warmth = picture[..., 0] - picture[..., 2]
        found = centre_of(warmth < -100), centre_of(warmth > 100)
        return all(found) and found

    fall, rise = wait_until(centres)
    assert fall[0] < 0 < rise[0]
    expect(console.locator("#activity-detail")).to_contain_text(f"{labels[0]} −")
    expect(console.locator("#activity-title")).to_have_text(f"{title} activity")
    if centres_m:  # the rest of the cortex is there too, in grey
        picture = pixels(console, "#activity")
        assert ((picture.sum(axis=2) > 150) & (np.ptp(picture, axis=2) < 35)).mean() > 0.2
    console.get_by_label("Frequency band").select_option("16,30")
    expect(console.locator("#activity-detail")).to_contain_text("0.0 dB")
    service.set(channels=few)
    publish_activity(service, labels, {}, centres_m)
    expect(console.locator("#activity-detail")).to_contain_text("Too few electrodes" if centres_m else "dB")


def test_the_dipole_is_located_off_the_event_loop_and_only_when_asked(keep, service, console):
    expect(console.locator("#state")).to_have_text("Signal good")
    expect(console.locator("#dipole-panel")).to_be_hidden()
    release, fitted = threading.Event(), []

    def locate(message):
        fitted.append(message["sample"])
        assert release.wait(20)
        if message["labels"] == ["Cz"]:
            raise BciStreamError("Too few electrodes.")
        return {"position_m": [-0.03, 0.05, 0.02], "dipolarity": 0.987} if message["sample"] else None

    console.goto(keep(Server(service.port, locate_dipole=locate)).url)
    expect(console.locator("#dipole-position")).to_have_text("No fit")
    eeg = {"rate_hz": 200, "labels": ["C3"], "samples_uv": [[1.0]]}
    wait_until(lambda: service.publish("eeg", **eeg) or fitted)
    for sample in range(1, 6):
        service.publish("eeg", sample=sample, **eeg)
    service.set(position=(0.5, 0.5))
    wait_for_colour(console, (255, 255, 255), (0.5, 0.5))  # while the fit is stuck
    release.set()
    expect(console.locator("#dipole-position")).to_have_text("x −30, y +50, z +20 mm")
    expect(console.locator("#dipolarity")).to_contain_text("98.7%")
    assert fitted == [0, 5]
    service.publish("eeg", **eeg | {"labels": ["Cz"]})
    expect(console.locator("#dipole-position")).to_have_text("Too few electrodes.")


@pytest.mark.parametrize("height", [768, 640], ids=["full-screen", "in-a-window"])
def test_it_fits_a_laptop(service, console, height):
    console.set_viewport_size({"width": 1366, "height": height})
    problems = ["A long sentence about what is wrong and what to do. " * 5, "Another."]
    service.set(problems=problems, recording="folder/" * 40, stream="Amplifier" * 30, task=TASK | {"trials": 1000})
    expect(console.locator("#problems li")).to_have_count(2)
    overflowing = """() => [document.documentElement, ...document.querySelectorAll("section, header, footer")]
        .filter((box) => box.scrollHeight > box.clientHeight + 1 || box.scrollWidth > box.clientWidth + 1)
        .map((box) => box.id || box.tagName)"""
    assert console.evaluate(overflowing) == []
    assert console.get_by_role("link", name="Subject display").evaluate("link => link.pathname") == "/subject"


def test_hum_at_most_electrodes_is_not_called_a_good_signal(service, console):
    service.set(channels=[channel("C3", (-0.4, 0), "mains"), channel("Cz", (0, 0)), channel("C4", (0.4, 0), "mains")])
    expect(console.locator("#state")).to_have_text("Attention")
    expect(console.locator("#problems")).to_contain_text("input.notch_hz")
