"""A file as an LSL stream."""

import logging
import threading
from dataclasses import replace
from typing import Final

import numpy as np

from bci_stream.errors import BciStreamError
from bci_stream.files.base import EegFile
from bci_stream.messages import Event, RawBlock
from bci_stream.offline.inputs import gap_events, interleave
from bci_stream.transport import lsl

logger = logging.getLogger(__name__)

_CHUNK_S: Final = 0.04
_GAP_S: Final = 1.0  # long enough to be seen as a stall


def play(file: EegFile, name: str, loop: bool, stop: threading.Event) -> None:
    """Samples go as doubles in the file's own units, so that a live run gives what a replay gives."""
    rate_hz, clock = file.info.rate_hz, lsl.library().local_clock
    if not file.sample_count:
        raise BciStreamError(f"{file.path} has no samples to play.")
    markers = lsl.open_marker_outlet(f"{name} markers", f"bci-stream-play-{name}-markers") if file.markers else None
    outlet = lsl.open_outlet(replace(file.info, name=name), "EEG", "double64", f"bci-stream-play-{name}")
    logger.info("The stream %r is ready, and starts when something connects to it.", name)
    while not outlet.wait_for_consumers(0.1):
        if stop.is_set():
            return
    events = gap_events(file) + [(marker.sample, Event("marker", marker.label)) for marker in file.markers]
    events.sort(key=lambda item: item[0])
    size, start, count = max(1, round(_CHUNK_S * rate_hz)), clock(), 0
    while True:
        for message in interleave(file.blocks(), events):
            if isinstance(message, RawBlock):
                for first in range(0, len(message.samples), size):
                    chunk = np.ascontiguousarray(message.samples[first : first + size], np.float64)
                    count += len(chunk)
                    if stop.wait(max(0.0, start + count / rate_hz - clock())):
                        return
                    outlet.push_chunk(chunk, start + count / rate_hz)
            elif isinstance(message, Event) and message.kind == "gap":
                start += _GAP_S
            elif isinstance(message, Event) and markers:
                markers.push_sample([message.label], start + (count + 1) / rate_hz)
        if not loop:
            stop.wait(0.25)  # closing an outlet discards what it has not yet sent
            return
