"""Marker streams, over real LSL."""

import subprocess
import sys
import time
from contextlib import closing

import numpy as np
import pylsl
import pytest

from bci_stream import BciStreamError
from bci_stream.files.recording.layout import MarkerSample
from bci_stream.service.sources.markers import MarkerStreams
from bci_stream.transport import lsl
from bci_stream.transport.inlets import EegInlet
from tests.support import wait_until

BRIEF_PROGRAM = """
import pylsl, sys, time
outlet = pylsl.StreamOutlet(pylsl.StreamInfo("cues", "Markers", 1, 0, "string", sys.argv[1]))
assert outlet.wait_for_consumers(30)
time.sleep(0.3)
for text in sys.argv[2:]:
    outlet.push_sample([text])
time.sleep(0.05)
"""


@pytest.fixture
def hear():
    """Gives a function that waits for a number of markers, and returns all that have come."""
    heard = []
    with closing(MarkerStreams(None)) as streams:

        def texts():
            heard.extend(news.texts[0] for news in streams.take() if isinstance(news, MarkerSample))
            return heard

        yield lambda count: wait_until(lambda: len(texts()) >= count and heard)


def test_the_last_markers_of_programs_that_come_and_go_are_each_heard_once(hear):
    for source_id, *texts in (["task", "a", "b"], ["task", "c", "d"], ["", "e"]):
        subprocess.run([sys.executable, "-c", BRIEF_PROGRAM, source_id, *texts], check=True)
    assert hear(5) == list("abcde")


def test_a_trigger_line_gives_a_marker_at_each_change_to_other_than_zero(hear):
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo("line", "Markers", 1, 500, "float32", "line"))
    assert outlet.wait_for_consumers(30)
    for levels in ([0, 0, 3, 3], [3, 3, 0, np.nan, np.nan, 3], [5, 5, 0], [0, 9]):
        outlet.push_chunk(np.array(levels, np.float32)[:, None])
        time.sleep(0.05)
    assert hear(4) == ["3", "3", "5", "9"]


def test_int64_is_refused_by_name_where_pylsl_lacks_it(monkeypatch):
    def stand_in(*_):  # as pylsl defines it on Windows
        raise NotImplementedError("int64 support isn't enabled on your platform")

    outlet = pylsl.StreamOutlet(pylsl.StreamInfo("wide", "EEG", 2, 200, "int64", "wide"))
    (stream,) = wait_until(lambda: [found for found in lsl.search() if found.uid == outlet.get_info().uid()])
    assert EegInlet(stream).info.name == "wide"
    monkeypatch.setattr(pylsl.inlet, "fmt2pull_chunk", {pylsl.cf_int64: stand_in})
    with pytest.raises(BciStreamError, match="int64 numbers, which pylsl cannot read on Windows"):
        EegInlet(stream)
