import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, sosfilt

from bci_stream.errors import BciStreamError
from bci_stream.mapping.bands.power import measure_bands
from bci_stream.mapping.eeg import Eeg, filtered
from bci_stream.mapping.selection import Contrast, Selection
from bci_stream.mapping.sources.frames import gather_frames
from bci_stream.messages import Block
from tests.files.makers import invoke
from tests.mapping.synthetic import RATE_HZ, TEN_TWENTY, map_json, run_map, signal_of, write_fif

NOISE = np.random.default_rng(0).normal(0, 10, (1000, 19))
CENTRED = NOISE - NOISE.mean(axis=1, keepdims=True)


@given(st.lists(st.integers(0, 999), max_size=12), st.integers(1, 400), st.integers(0, 999))
def test_epochs_are_slices_of_the_signal_however_it_comes_in_blocks(onsets, block, bad):
    onsets, faults = sorted([100, 700, *onsets]), (np.arange(1000) == bad).astype(np.uint8)
    signal = signal_of(NOISE, TEN_TWENTY, [(onset, "go") for onset in onsets], faults, block)
    selection = Selection([signal], Contrast(("go",), (0, 1), (), (-0.25, 0)), 1)
    epochs = list(selection.epochs())
    for is_baseline, (first, last) in ((False, (0, 128)), (True, (-32, 0))):
        spans = [range(onset + first, onset + last) for onset in onsets]
        expected = [CENTRED[span] for span in spans if span.start >= 0 and span.stop <= 1000 and bad not in span]
        np.testing.assert_allclose([epoch.samples for epoch in epochs if epoch.is_baseline == is_baseline], expected)
    assert selection.left_out.total() == 2 * len(onsets) - len(epochs)


def test_frames_are_means_of_the_samples_products():
    frames = gather_frames(Selection([signal_of(NOISE[:800], TEN_TWENTY)], Contrast(), 0.25))
    parts = CENTRED[:800].reshape(100, 8, 19)
    np.testing.assert_allclose(frames.products, parts.transpose(0, 2, 1) @ parts / 8, atol=1e-9)
    np.testing.assert_allclose(frames.times_s, (8 * np.arange(100) + 3.5) / RATE_HZ)


def test_the_filter_ignores_blocks_and_offsets_and_starts_afresh_after_a_fault():
    samples, faults = NOISE + 1e5, (np.arange(1000) == 500).astype(np.uint8)
    signal = filtered(signal_of(samples, TEN_TWENTY, faults=faults, block=37), (8, 13))
    out, sections = (
        np.concatenate([b.samples for b in signal.blocks()]),
        butter(4, (8, 13), "band", fs=128, output="sos"),
    )
    for part in (slice(0, 500), slice(501, None)):
        np.testing.assert_allclose(out[part], sosfilt(sections, NOISE[part] - NOISE[part][0], axis=0), atol=1e-5)


@pytest.mark.parametrize(("analyse", "piece_s"), [(gather_frames, 0.25), (measure_bands, 2)])
def test_memory_does_not_grow_with_length(analyse, piece_s):
    def peak_bytes(count):
        def blocks():
            return (
                Block(1000 * index, NOISE.copy(), np.zeros(1000), np.zeros(1000, np.uint8)) for index in range(count)
            )

        tracemalloc.start()
        try:
            analyse(Selection([Eeg("long", TEN_TWENTY, RATE_HZ, 1000 * count, blocks)], Contrast(), piece_s))
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak_bytes(4) * 1.2 > peak_bytes(40)


@pytest.fixture
def file(tmp_path):
    return write_fif(tmp_path / "in.fif", NOISE, TEN_TWENTY, [(1, 2, "left"), (4, 2, "rest")])


@pytest.mark.parametrize(
    "flags",
    [
        "--window 0,1", "--events left --window 2,1", "--events left --window nan,1", "--events left --window 0,999",
        "--band 8", "--band -1,4", "--evoked", "--baseline-window 0,1", "--baseline rest --baseline-file x.edf",
        "--events ,", "--change fall", "--count 0", "--significant", "--baseline rest --permutations 5",
        "--baseline rest --change fall --method pca", "--events left --baseline rest --evoked --significant",
    ],
)  # fmt: skip
def test_a_wrong_call_exits_with_2(file, flags):
    run_map("regions", file, *flags.split(), expect=2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("sources --events lfet", "no event 'lfet'. Did you mean 'left'"),
        ("sources --events left --window 20,21", "No epoch .* is usable"),
        ("sources --events left --baseline-window -9,-8", "No baseline epoch"),
        ("sources --events left --window 0,0.001", "holds no sample"),
        ("sources --band 70,80", "expected less than 64 Hz"),
        ("sources --set input.channels=C3,C4", "at least 12"),
        ("sources --unit nV", "declared unit"),
        ("bands --events left --window 0,0.1", "at least 0.25 s"),
        ("bands --band 10.1,10.2", "resolve no frequency"),
        ("bands --start C3,C4,CP3", "cannot start at 'CP3'"),
        ("bands --start C3,c3,C4", "3 to 9 different"),
        ("bands --cases nowhere", "not a folder"),
    ],
)
def test_a_mistake_is_explained(file, arguments, message):
    with pytest.raises(BciStreamError, match=message):
        run_map(*arguments.split(), file)


def test_a_dead_electrode_is_left_out_and_one_that_keeps_failing_is_named(tmp_path):
    samples = NOISE.copy()
    samples[:, 8] = 0
    document = map_json("bands", write_fif(tmp_path / "dead.fif", samples, TEN_TWENTY))
    assert "C3" not in document["electrodes"]
    assert "Left out as dead: C3." in document["notes"]
    samples[50::100, 10] = 9000
    with pytest.raises(BciStreamError, match="mostly on C4:"):
        run_map("bands", write_fif(tmp_path / "popping.fif", samples, TEN_TWENTY))


def test_a_resting_file_is_subtracted_on_the_electrodes_that_both_have(file, tmp_path):
    document = map_json("bands", file, "--baseline-file", file)
    assert not np.any(document["bands"]["alpha"]["amplitude_uv"]["values"])
    assert document["bands"]["alpha"]["amplitude_uv"]["asymmetry"] == {"up": None, "down": None}
    rest = write_fif(tmp_path / "rest.fif", NOISE[:, 17::-1], TEN_TWENTY[17::-1])
    document = map_json("bands", file, "--baseline-file", rest)
    assert "Kept the 18 electrodes that the runs share: rest.fif lacks O2." in document["notes"]
    np.testing.assert_allclose(document["bands"]["alpha"]["amplitude_uv"]["values"], 0, atol=1e-9)


def test_events_keep_their_place_in_a_file_that_is_decimated(tmp_path):
    samples = np.random.default_rng(0).normal(0, 5, (6000, 19))
    samples[3000:5000, 8] += 20 * np.sin(2 * np.pi * 10 * np.arange(2000) / 1000)
    file = write_fif(tmp_path / "fast.fif", samples, TEN_TWENTY, [(3, 2, "on")], rate_hz=1000)
    document = map_json("bands", file, "--events", "on")
    amplitude_uv = document["bands"]["alpha"]["amplitude_uv"]["values"][document["electrodes"].index("C3")]
    assert amplitude_uv == pytest.approx(20 / np.sqrt(2) * 18 / 19, rel=0.05)


def test_a_map_of_the_simulator_says_so(tmp_path):
    invoke("demo", "--speed", "max", "--trials", 1, "--record", tmp_path)
    (recording,) = tmp_path.glob("*.xdf")
    assert "This EEG is simulated" in run_map("sources", recording).stdout


def test_nothing_of_a_clean_file_is_left_out(file):
    assert map_json("bands", file)["notes"] == []
