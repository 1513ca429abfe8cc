"""Any change to a recording is seen and located, and the rest is read in its right place."""

import json
from dataclasses import replace

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bci_stream as api
from bci_stream.files.base import RUN_START, Marker
from bci_stream.files.recording.encoder import Encoder
from bci_stream.files.recording.layout import Note, SourceConnected
from bci_stream.files.recording.reader import Recording
from bci_stream.filters.design import FilterDesign
from bci_stream.messages import Event, PhaseChange, RawBlock
from bci_stream.nodes.chain import acquisition_for
from bci_stream.tasks.score import Scoreboard
from tests.files.makers import invoke
from tests.signals import LABELS, eeg, info
from tests.support import SAMPLES as STORED
from tests.support import bci_stream

SAMPLES = eeg(40, 59).astype(np.float32)
BATCH, LATE_MARKER = 80, 7200


def opening(profile_name, source_info):
    """What a service records when it starts and connects: the session's note, then the source and its filter."""
    few = {"filter.kind": "none", "control": {}} if len(source_info.labels) < 59 else {}
    profile = api.load_profile(profile_name, few)
    node = acquisition_for(profile, FilterDesign(profile.filter))
    source = SourceConnected(source_info, {label: label for label in source_info.labels}, ())
    return [Note("session", {"profile": profile.model_dump(mode="json")}), source, *node.process(source_info)]


def encode(reordered_at=None, count=8000, channels=59):
    """A session's bytes, and where each batch of 0.4 s begins in them."""
    encoder = Encoder()
    data, places, samples = bytearray(encoder.begin()), {}, SAMPLES[:, :channels]
    for first in range(0, count, BATCH):
        items = [] if first else opening("free-scalp", info(LABELS[:channels]))
        if first == reordered_at:
            _, *items = opening("free-scalp", replace(info(), labels=tuple(reversed(LABELS))))
            samples = SAMPLES[:, ::-1]
        items += {0: [Event("start")], LATE_MARKER: [Event("marker", "late", sample=LATE_MARKER)]}.get(first, [])
        items.append(RawBlock(samples[first : first + BATCH], np.arange(first, first + BATCH) / 200))
        places[first] = len(data)
        data += encoder.encode([(first / 200, item) for item in items])
    return bytes(data + encoder.end()), places


WHOLE, PLACES = encode()


def read(path):
    recording = Recording(path)
    samples = np.concatenate([block.samples for block in recording.blocks()])
    missing = np.isnan(samples).all(axis=1)
    np.testing.assert_array_equal(samples[~missing], SAMPLES[~missing])
    assert (LATE_MARKER, "late") in [(marker.sample, marker.label) for marker in recording.markers]
    return recording, missing


@given(st.integers(PLACES[BATCH], PLACES[5600]), st.sampled_from([b"\0", b"\xff", b""]))
def test_later_samples_and_markers_keep_their_places(tmp_path_factory, place, filling):
    path = tmp_path_factory.getbasetemp() / "bad-sector.xdf"
    path.write_bytes(WHOLE[:place] + filling * 4096 + WHOLE[place + 4096 :])
    recording, missing = read(path)
    (span,) = recording.damage
    assert recording.finished and "is damaged" in recording.notes[0]
    assert len(span) <= 2 * BATCH and set(np.flatnonzero(missing)) <= set(span)
    assert span.start <= max(first for first, start in PLACES.items() if start <= place + 4096) <= span.stop + BATCH


SHORT = encode(count=4 * BATCH, channels=2)[0]


def test_every_byte_is_checked_and_none_costs_more_than_its_batch(tmp_path):
    path = tmp_path / "flipped.xdf"
    for place in range(4, len(SHORT), 11):
        path.write_bytes(SHORT[:place] + bytes([SHORT[place] ^ 1 << place % 8]) + SHORT[place + 1 :])
        recording = Recording(path)
        samples = np.concatenate([block.samples for block in recording.blocks()])
        missing = np.isnan(samples[:, 0])
        assert (recording.damage or recording.is_cut) and missing.sum() <= BATCH, place
        np.testing.assert_array_equal(samples[~missing], SAMPLES[: 4 * BATCH, :2][~missing])


def check(path):
    return json.loads(invoke("inspect", path, "--check", "--json").stdout)


def test_check_passes_a_whole_recording_and_locates_one_changed_bit(tmp_path):
    path, place = tmp_path / "a.xdf", WHOLE.index(SAMPLES[5000].tobytes())
    path.write_bytes(WHOLE)
    assert check(path)["check"] == {"samples_read": 8000, "checksums": True, "intact": True, "damaged_s": []}
    path.write_bytes(WHOLE[:place] + bytes([WHOLE[place] ^ 1]) + WHOLE[place + 1 :])
    result = bci_stream("inspect", path, "--check", expect=1)
    assert "damaged from 24.80 to 25.20 s" in result.stdout and "differs from what was written" in result.stderr
    assert np.flatnonzero(read(path)[1]).tolist() == list(range(4960, 5040))


@pytest.mark.parametrize(
    "data",
    [
        lambda: WHOLE[: PLACES[800]] + WHOLE[PLACES[880] :],
        lambda: WHOLE[: PLACES[880]] + WHOLE[PLACES[800] :],
        lambda: WHOLE + b"more",
        lambda: WHOLE[:-100],
        lambda: WHOLE[: PLACES[7600] + 500],
    ],
    ids=["batch removed", "batch repeated", "appended", "footer cut", "cut short"],
)
def test_bytes_that_were_added_or_removed_are_seen(tmp_path, data):
    (tmp_path / "a.xdf").write_bytes(data())
    recording = Recording(tmp_path / "a.xdf")
    assert recording.damage or recording.is_cut
    samples = np.concatenate([block.samples for block in recording.blocks()])
    kept = ~np.isnan(samples[:, 0])
    assert kept.sum() >= 7600
    np.testing.assert_array_equal(samples[kept], SAMPLES[: len(samples)][kept])


def test_a_killed_recording_is_as_it_was_written(tmp_path):
    (tmp_path / "a.xdf").write_bytes(WHOLE[: PLACES[800]])
    found = check(tmp_path / "a.xdf")
    assert found["check"]["intact"] and "not finished" in found["notes"][0]


def test_the_sample_of_format_2_is_intact_and_replays():
    path = STORED / "recording-v2.xdf"
    recording = Recording(path)
    assert check(path)["check"]["intact"] and (recording.sample_count, recording.gaps) == (600, (400,))
    assert "hello" in [marker.label for marker in recording.markers]
    published, replayed = np.array(list(recording.commands())), api.replay(path)
    assert 20 < published[:, 7].sum() < 70
    ours = np.column_stack([replayed.velocity, replayed.position, replayed.valid])
    np.testing.assert_allclose(ours, published[:, 3:8], atol=1e-7)


def test_format_1_is_said_to_have_no_checksums_and_resumes_at_its_boundaries(tmp_path):
    whole = STORED / "release-1/free.xdf"
    found = check(whole)
    assert found["check"]["intact"] is None and "no checksums" in found["notes"][-1]
    data = whole.read_bytes()
    place = data.index(next(Recording(whole).stored_blocks())[1].samples[200].tobytes())
    (tmp_path / "a.xdf").write_bytes(data[:place] + bytes(4096) + data[place + 4096 :])
    damaged = Recording(tmp_path / "a.xdf")
    assert damaged.finished and damaged.sample_count == found["samples"] and 200 in damaged.damage[0]


def test_samples_whose_description_was_lost_are_not_read_under_the_old_one(tmp_path):
    data, places = encode(reordered_at=2400)
    (tmp_path / "lost.xdf").write_bytes(data[: places[2400]] + data[places[2400] + 100 :])
    recording, missing = read(tmp_path / "lost.xdf")
    assert np.flatnonzero(missing).tolist() == list(range(2400, 2480))
    assert "damaged from 12.00 to 12.40 s" in recording.notes[0]


def test_damage_near_the_end_is_not_taken_for_a_crash(tmp_path):
    (tmp_path / "tail.xdf").write_bytes(WHOLE[: PLACES[7600]] + bytes(100) + WHOLE[PLACES[7600] + 100 :])
    recording, _ = read(tmp_path / "tail.xdf")
    assert recording.finished and "damaged from 38.00 to 38.40 s" in recording.notes[0]


def test_the_commands_say_so_and_use_the_rest(tmp_path):
    path, place = tmp_path / "bad.xdf", PLACES[2400] + 1000
    path.write_bytes(WHOLE[:place] + bytes(4096) + WHOLE[place + 4096 :])
    assert "damaged from 12.00 to 12.40 s" in bci_stream("export", path, "--out", tmp_path / "out_raw.fif").stderr
    exported = mne.io.read_raw(tmp_path / "out_raw.fif", verbose="error").get_data(units="uV")
    np.testing.assert_allclose(exported[:, 2480:].T, SAMPLES[2480:], rtol=1e-5)
    commands = api.replay(path)
    assert not commands.valid[(commands.sample > 2400) & (commands.sample <= 2480)].any()
    assert commands.valid[commands.sample > 2700].all()


def test_damage_before_the_first_sample_is_mended_from_the_copy_or_named(tmp_path):
    (tmp_path / "head.xdf").write_bytes(WHOLE[:600] + bytes(4096) + WHOLE[4696:])
    assert read(tmp_path / "head.xdf")[1].sum() == BATCH
    (tmp_path / "head.xdf").write_bytes(WHOLE[:600] + bytes(PLACES[2 * BATCH]) + WHOLE[600 + PLACES[2 * BATCH] :])
    with pytest.raises(api.BciStreamError, match="damaged before its first sample"):
        Recording(tmp_path / "head.xdf")


def test_a_trial_whose_end_was_lost_does_not_run_on_into_another(tmp_path):
    encoder = Encoder()
    changes = {400: (1, "feedback", "up"), 1000: (1, "rest", None), 1800: (2, "feedback", "down")}
    changes |= {2400: (2, "rest", None), 3000: (3, "feedback", "up"), 3600: (3, "rest", None)}
    data = encoder.begin()
    for first in range(0, 4000, 200):
        items = [] if first else opening("screening", info())
        items.append(RawBlock(SAMPLES[first : first + 200], np.arange(first, first + 200) / 200))
        if first in changes:
            items.append(PhaseChange(first, first / 200, 1, *changes[first], None, False, Scoreboard(2).summary()))
        batch = encoder.encode([(first / 200, item) for item in items])
        data += bytes(len(batch)) if 800 <= first <= 1800 else batch
    (tmp_path / "cut.xdf").write_bytes(data + encoder.end())
    assert Recording(tmp_path / "cut.xdf").markers == (Marker(400, RUN_START), Marker(3000, "up", 600))
