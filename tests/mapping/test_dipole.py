import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.signal import butter, find_peaks, sosfiltfilt

from bci_stream.errors import BciStreamError
from bci_stream.files.reading import open_file
from bci_stream.head.sphere import BRAIN_RADIUS_M, sphere_lead_field
from bci_stream.mapping.dipole import network as dipole_network
from bci_stream.mapping.dipole.console import LiveDipole
from bci_stream.mapping.dipole.network import load_network
from bci_stream.mapping.dipole.track import DipolePath, Fits, Locator
from tests.mapping.synthetic import (
    RATE_HZ,
    SAMPLES,
    TEN_TWENTY,
    map_json,
    mne_sphere_field,
    points_in_brain,
    run_map,
    sine,
    write_fif,
)
from tests.support import wait_until

PLACE = np.array([[0.03, -0.02, 0.05]])


@pytest.fixture(scope="module")
def by_mne():
    """An independent dipole in each of 200 samples, with potentials from MNE's model and of about 10 µV."""
    random = np.random.default_rng(3)
    points = points_in_brain(200, random)
    return points, (mne_sphere_field(points) @ random.normal(size=(200, 3, 1)))[:, :, 0] / 5


@pytest.fixture
def pattern(fit):
    return sphere_lead_field(PLACE, fit.electrodes)[0] @ (0.1, 0.1, 0.2)


def error_mm(found, truth):
    return 1000 * np.linalg.norm(found - truth, axis=1)


def read_rows(path):
    assert path.read_text(encoding="utf-8").startswith("time,x,y,z,dipolarity\n")
    return np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)


def track_file(tmp_path, samples, *flags, labels=TEN_TWENTY, events=()):
    file = write_fif(tmp_path / "in.fif", samples, labels, events)
    document = map_json("dipole", file, "--out", tmp_path / "out.csv", *flags)
    return read_rows(tmp_path / "out.csv"), document


def test_a_damaged_cache_is_trained_again_and_the_network_beats_the_paper(fit, cached_file, caplog, monkeypatch):
    cached_file.write_bytes(cached_file.read_bytes()[:500])
    alone = Locator(TEN_TWENTY, refine=False)
    assert "damaged" in caplog.text
    assert [weights.shape[1] for weights in load_network(cached_file, 19).weights] == [30, 30, 3]
    monkeypatch.delattr(dipole_network, "train_network")  # the second locator must come from the cache
    truth, patterns = fit.random_dipoles(1000, np.random.default_rng(77))
    positions, dipolarity = alone(patterns)
    assert dipolarity.mean() >= 0.998
    assert np.median(error_mm(positions, truth)) < 6
    assert error_mm(Locator(TEN_TWENTY)(patterns)[0], truth).max() < 0.5


def test_the_stored_sample_opens_and_others_are_refused(fit, tmp_path):
    truth, patterns = fit.random_dipoles(100, np.random.default_rng(5))
    assert np.median(error_mm(load_network(SAMPLES / "dipole-network-v1.npz", 19).predict(patterns), truth)) < 6
    np.savez(tmp_path / "new.npz", version=2)
    np.savez(tmp_path / "pickled.npz", version=np.array([{}]))
    for path, electrodes, message in [
        (tmp_path / "new.npz", 19, "format 2"),
        (tmp_path / "pickled.npz", 19, "damaged"),
        (SAMPLES / "dipole-network-v1.npz", 20, "damaged"),
    ]:
        with pytest.raises(BciStreamError, match=message):
            load_network(path, electrodes)


def test_under_noise_no_fit_is_worse_than_scipys_from_the_true_place(fit):
    truth, patterns = fit.random_dipoles(25, np.random.default_rng(8), snr_db=15)
    positions, dipolarity = Locator(TEN_TWENTY)(patterns)
    assert np.linalg.norm(positions, axis=1).max() <= BRAIN_RADIUS_M * (1 + 1e-9)
    for start, measured, ours in zip(truth, patterns, dipolarity, strict=True):

        def residuals(position, measured=measured):
            position = position * min(1, BRAIN_RADIUS_M / np.linalg.norm(position))
            columns = np.c_[sphere_lead_field(position[None], fit.electrodes)[0], np.ones(19)]
            return measured - columns @ np.linalg.lstsq(columns, measured)[0]

        assert ours == pytest.approx(np.sqrt(1 - 2 * least_squares(residuals, start, x_scale=0.01).cost), abs=1e-4)


def test_the_command_places_mnes_dipoles_whatever_the_order_of_the_columns(tmp_path, by_mne):
    truth, samples = by_mne
    table = np.c_[np.arange(200) / 500, samples[:, ::-1]]
    np.savetxt(tmp_path / "in.csv", table, delimiter=",", header=",".join(["time", *TEN_TWENTY[::-1]]), comments="")
    run_map("dipole", tmp_path / "in.csv", "--out", tmp_path / "out.csv")
    rows = read_rows(tmp_path / "out.csv")
    np.testing.assert_allclose(rows[:, 0], table[:, 0], atol=1e-7)
    assert np.median(error_mm(rows[:, 1:4], truth)) < 0.5
    assert 0.999 < rows[:, 4].min() <= rows[:, 4].max() <= 1


@pytest.mark.parametrize(("count", "scale"), [(1, 1.0), (7, 1e-12), (200, 1e12)])
def test_neither_length_nor_size_nor_reference_matters(tmp_path, by_mne, count, scale):
    truth, samples = (part[:count] for part in by_mne)
    rows, _ = track_file(tmp_path, (samples + 3 * samples[:, :1]) * scale)
    assert len(rows) == count
    assert np.median(error_mm(rows[:, 1:4], truth)) < 1.5


def test_a_steady_dipole_in_noise_is_not_filtered_away(tmp_path, pattern):
    noise = np.random.default_rng(0).normal(0, pattern.std() / 10, (400, 19))
    rows, document = track_file(tmp_path, pattern + noise)
    assert document["notes"][0].startswith("Not filtered")
    assert error_mm(np.median(rows[:, 1:4], axis=0, keepdims=True), PLACE) < 2


def test_electrode_offsets_are_removed_and_that_is_said(tmp_path, pattern):
    samples = sine(10, 4) * pattern + np.random.default_rng(0).normal(0, 20_000, 19)
    rows, document = track_file(tmp_path, samples)
    assert "below 1 Hz was removed" in document["notes"][0]
    assert np.median(error_mm(rows[:, 1:4], PLACE)) < 0.5
    assert map_json("dipole", tmp_path / "in.fif", "--band", "none")["mean_dipolarity"] < 0.9


def test_samples_without_signal_keep_their_rows_and_spoil_no_other(tmp_path, by_mne):
    samples = by_mne[1].copy()
    samples[3], samples[5, 2], samples[9, 4] = 7.0, np.nan, np.inf
    rows, document = track_file(tmp_path, samples)
    assert not rows[[3, 5, 9], 1:].any()
    assert document["samples_without_signal"] == 3
    whole = track_file(tmp_path, by_mne[1])[0]
    np.testing.assert_allclose(np.delete(rows, [3, 5, 9], 0), np.delete(whole, [3, 5, 9], 0), atol=1e-6)


def test_events_are_averaged_and_the_baseline_subtracted(tmp_path, pattern):
    random = np.random.default_rng(0)
    samples = random.normal(0, pattern.std() / 3, (42 * RATE_HZ, 19)) + random.normal(0, 500, 19)
    samples[RATE_HZ + 32 : 41 * RATE_HZ : RATE_HZ] += pattern
    flags = ["--events", "tone", "--window", "-0.25,0.5", "--baseline-window", "-0.25,0"]
    rows, document = track_file(tmp_path, samples, *flags, events=[(second, 0, "tone") for second in range(1, 41)])
    assert (len(rows), rows[0, 0], document["epochs"]) == (96, -0.25, 40)
    assert document["peaks"][0]["time_s"] == 0.25
    assert error_mm(np.array([document["peaks"][0]["position_m"]]), PLACE) < 6


def test_a_failure_leaves_the_earlier_output_and_the_input_is_never_written(tmp_path):
    flat, out = write_fif(tmp_path / "flat.fif", np.zeros((50, 19)), TEN_TWENTY), tmp_path / "out.csv"
    out.write_text("earlier", encoding="utf-8")
    with pytest.raises(BciStreamError, match="no dipole"):
        run_map("dipole", flat, "--out", out)
    with pytest.raises(BciStreamError, match="already an input"):
        run_map("dipole", flat, "--out", tmp_path / "sub" / ".." / "flat.fif")
    with pytest.raises(BciStreamError, match="looks like a recording"):
        run_map("dipole", out, "--report", flat)
    with pytest.raises(BciStreamError, match=r"3 usable electrodes.*at least 8"):
        run_map("dipole", flat, "--set", "input.channels=C3,Cz,C4")
    assert out.read_text(encoding="utf-8") == "earlier"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["flat.fif", "out.csv"]


def test_the_path_keeps_a_fixed_number_of_points_and_the_strongest():
    path, fields = DipolePath(50_000), np.random.default_rng(0).random(50_000)
    for part in np.array_split(np.arange(50_000), 37):
        path.add(Fits(part / 100, np.zeros((len(part), 3)), np.ones(len(part)), fields[part]))
    assert len(path.points) == 6000
    assert (np.diff(path.points[:, 0]) > 0).all()
    assert path.peaks()[0]["time_s"] == fields.argmax() / 100


def test_real_blinks_lie_toward_the_eyes(data, tmp_path):
    recording = data / "eegmmidb" / "S001R01.edf"
    channels = f"input.channels={','.join(TEN_TWENTY)}"
    run_map("dipole", recording, "--band", "1,15", "--set", channels, "--out", tmp_path / "out.csv")
    rows, file = read_rows(tmp_path / "out.csv"), open_file(recording)
    forehead = [index for index, label in enumerate(file.info.labels) if label.lower().startswith(("fp1", "fp2"))]
    trace = np.concatenate([block.samples[:, forehead].mean(axis=1) for block in file.blocks()])
    trace = sosfiltfilt(butter(2, (1, 10), "bandpass", fs=160, output="sos"), trace)
    blinks = find_peaks(trace, height=5 * np.median(np.abs(trace)) / 0.6745, distance=80)[0]
    x, y, z = np.median(rows[blinks, 1:4], axis=0)
    assert len(blinks) >= 5
    assert abs(x) < 0.025 and y > 0.05 and z < 0.01
    assert np.median(rows[:, 2]) < 0.03


def test_the_live_dipole_follows_the_strongest_sample(pattern):
    def message(labels, rows):
        return {"v": 1, "session": "s", "sample": 0, "rate_hz": 100.0, "labels": labels, "samples_uv": rows.tolist()}

    rows = np.c_[np.roll(pattern, 5) / 3, pattern, np.zeros(19)]
    full, live = message([*TEN_TWENTY, "unknown"], np.r_[rows, [[900, 0, 0]]]), LiveDipole()
    result = wait_until(lambda: live(full))
    np.testing.assert_allclose(result["position_m"], PLACE[0], atol=1e-5)
    assert result["dipolarity"] == pytest.approx(1)
    assert live(message(full["labels"], np.zeros((20, 3)))) is None
    assert live(message(full["labels"], np.zeros((20, 0)))) is None
    assert live(message(list(TEN_TWENTY[:4]), rows[:4])) is None
    assert wait_until(lambda: live(full)) == result


def test_the_report_plays_the_path(tmp_path, fit, open_page):
    path = np.linspace((-0.05, 0, 0.04), (0.05, 0.02, 0.04), 21)
    samples = sphere_lead_field(path, fit.electrodes)[:, :, 2] * np.hanning(23)[1:-1, None]
    run_map("dipole", write_fif(tmp_path / "<b>&.fif", samples, TEN_TWENTY), "--report", tmp_path / "report.html")
    page = open_page(tmp_path / "report.html")
    assert page.inner_text("h1") == "Dipole: <b>&.fif"
    page.fill("#time", "0")
    assert page.inner_text("#reading") == "x −50, y 0, z 40 mm · dipolarity 100.0%"
    page.click("#play")
    page.locator("#reading", has_text="x 50, y 20, z 40").wait_for()
    assert page.inner_text("#play") == "Play"
    at_the_dipole = "[...document.getElementById('above').getContext('2d').getImageData(435, 246, 1, 1).data]"
    assert page.evaluate(at_the_dipole) == [240, 228, 66, 255]
