"""A recording with a bad sector in the middle still gives what came after it, in the right place."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bci_stream as api
from bci_stream.files.base import RUN_START, Marker
from bci_stream.files.recording.layout import Encoder, Note, SourceConnected
from bci_stream.files.recording.reader import Recording
from bci_stream.filters.design import FilterDesign
from bci_stream.messages import Event, PhaseChange, RawBlock
from bci_stream.nodes.chain import acquisition_for
from bci_stream.tasks.score import Scoreboard
from tests.signals import LABELS, eeg, info
from tests.support import bci_stream

SAMPLES = eeg(40, 59).astype(np.float32)
BATCH, LATE_MARKER = 80, 7200


def opening(profile_name, source_info):
    """What a service records when it starts and connects: the session's note, then the source and its filter."""
    profile = api.load_profile(profile_name)
    node = acquisition_for(profile, FilterDesign(profile.filter))
    source = SourceConnected(source_info, {label: label for label in LABELS}, ())
    return [Note("session", {"profile": profile.model_dump(mode="json")}), source, *node.process(source_info)]


def encode(reordered_at=None):
    """A session's bytes, and where each batch of 0.4 s begins in them."""
    encoder = Encoder()
    data, places, samples = bytearray(encoder.begin()), {}, SAMPLES
    for first in range(0, len(SAMPLES), BATCH):
        items = [] if first else opening("free-scalp", info())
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
    lost = np.flatnonzero(missing)
    assert recording.finished and 0 < len(lost) <= 2 * 2000
    assert f"damaged from {lost[0] / 200:.2f} to {(lost[-1] + 1) / 200:.2f} s" in recording.notes[0]


def test_samples_whose_description_was_lost_are_not_read_under_the_old_one(tmp_path):
    data, places = encode(reordered_at=2400)
    (tmp_path / "lost.xdf").write_bytes(data[: places[2400]] + data[places[2400] + 100 :])
    recording, missing = read(tmp_path / "lost.xdf")
    assert np.flatnonzero(missing).tolist() == list(range(2400, len(SAMPLES)))
    assert "damaged from 12.00 to 40.00 s" in recording.notes[0]


def test_damage_near_the_end_is_not_taken_for_a_crash(tmp_path):
    (tmp_path / "tail.xdf").write_bytes(WHOLE[: PLACES[7600]] + bytes(100) + WHOLE[PLACES[7600] + 100 :])
    recording, _ = read(tmp_path / "tail.xdf")
    assert recording.finished and "damaged from 38.00 to 40.00 s" in recording.notes[0]


def test_the_commands_say_so_and_use_the_rest(tmp_path):
    path, place = tmp_path / "bad.xdf", PLACES[2400] + 1000
    path.write_bytes(WHOLE[:place] + bytes(4096) + WHOLE[place + 4096 :])
    assert "damaged from 12.00 to 20.40 s" in bci_stream("export", path, "--out", tmp_path / "out_raw.fif").stderr
    exported = mne.io.read_raw(tmp_path / "out_raw.fif", verbose="error").get_data(units="uV")
    np.testing.assert_allclose(exported[:, 4080:].T, SAMPLES[4080:], rtol=1e-5)
    commands = api.replay(path)
    assert not commands.valid[(commands.sample > 2400) & (commands.sample <= 4080)].any()
    assert commands.valid[commands.sample > 4200].all()


def test_damage_before_the_first_sample_is_named(tmp_path):
    (tmp_path / "head.xdf").write_bytes(WHOLE[:600] + bytes(4096) + WHOLE[4696:])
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
        data += bytes(len(batch)) if first == 800 else batch
    (tmp_path / "cut.xdf").write_bytes(data + encoder.end())
    assert Recording(tmp_path / "cut.xdf").markers == (Marker(400, RUN_START), Marker(3000, "up", 600))
