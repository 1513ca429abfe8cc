"""Marker streams: found and read on threads of their own, so that the first and the last marker are both heard."""

import logging
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Final

from bci_stream.errors import BciStreamError
from bci_stream.files.recording.layout import MarkerSample
from bci_stream.transport import lsl
from bci_stream.transport.inlets import MarkerInlet, StreamGoneError
from bci_stream.transport.lsl import Stream

logger = logging.getLogger(__name__)

_REMEMBERED_STREAMS: Final = 200


class _Listener:
    def __init__(self, inlet: MarkerInlet, heard: deque[MarkerInlet | MarkerSample]) -> None:
        self.inlet = inlet
        self._thread = threading.Thread(target=self._listen, args=(heard,), name="markers", daemon=True)
        self._thread.start()

    def _listen(self, heard: deque[MarkerInlet | MarkerSample]) -> None:
        inlet = self.inlet
        while not inlet.lost:
            heard.extend([MarkerSample(inlet.stream.uid, inlet.info, *marker) for marker in inlet.pull()])

    def close(self) -> None:
        self.inlet.lost = True
        self._thread.join()
        self.inlet.close()


class MarkerStreams:
    """`names` chooses the streams. Without it, all that carry markers are heard."""

    def __init__(self, names: tuple[str, ...] | None) -> None:
        self._names = names
        self._listeners: list[_Listener] = []
        self._settled: deque[str] = deque(maxlen=_REMEMBERED_STREAMS)  # the uids that are open or not wanted
        self._newcomers: deque[Stream] = deque()
        self._lock = threading.Lock()
        self._heard: deque[MarkerInlet | MarkerSample] = deque()
        self._recent: deque[MarkerSample] = deque(maxlen=64)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._search_until_closed, name="marker finder", daemon=True)
        if names != ():
            self._thread.start()

    def inlets(self) -> list[MarkerInlet]:
        return [listener.inlet for listener in self._listeners if not listener.inlet.lost]

    def open_wanted(self, streams: Sequence[Stream]) -> bool:
        """False if one could not be opened, which the next search tries again."""
        all_opened = True
        with self._lock:
            taken = {*self._settled, *(inlet.stream.uid for inlet in self.inlets())}
            for stream in streams:
                wanted = stream.is_markers if self._names is None else stream.name in self._names
                try:
                    if wanted and stream.uid not in taken and not stream.source_id.startswith(lsl.OWN_OUTPUT):
                        self._open(stream)
                except BciStreamError as error:
                    if isinstance(error, StreamGoneError):
                        all_opened = False
                        continue
                    logger.warning("%s", error)
                if stream.uid not in self._settled:
                    self._settled.append(stream.uid)
        return all_opened

    def take(self) -> list[MarkerInlet | MarkerSample]:
        """The streams that have been opened and the markers that have come, in order."""
        taken: list[MarkerInlet | MarkerSample] = []
        while self._heard:
            news = self._heard.popleft()
            if isinstance(news, MarkerSample):
                if any(_is_echo(news, earlier) for earlier in self._recent):
                    continue
                self._recent.append(news)
            taken.append(news)
        return taken

    def stop(self) -> None:
        """Let the threads begin to end, without waiting for them."""
        self._closing.set()
        for inlet in self.inlets():
            inlet.lost = True

    def close(self) -> None:
        self.stop()
        if self._thread.is_alive():
            self._thread.join()
        for listener in self._listeners:
            listener.close()

    def _search_until_closed(self) -> None:
        while not self._closing.is_set():
            with self._lock:
                self._listeners = [listener for listener in self._listeners if not listener.inlet.lost]
                settled = list(self._settled)
            if not self.open_wanted(lsl.first_other_than(settled)):
                self._closing.wait(0.3)
            while self._newcomers:
                self._retire_forerunners(self._newcomers.popleft())

    def _open(self, stream: Stream) -> None:
        inlet = MarkerInlet(stream)
        inlet.open()
        self._heard.append(inlet)
        self._listeners = [*self._listeners, _Listener(inlet, self._heard)]
        self._newcomers.append(stream)

    def _retire_forerunners(self, new: Stream) -> None:
        """liblsl would join the inlet of a program that was restarted to its new outlet as well."""
        for listener in self._listeners:
            old = listener.inlet.stream
            is_same_source = (old.name, old.source_id) == (new.name, new.source_id) and old.uid != new.uid
            if is_same_source and not listener.inlet.lost and not lsl.answers(old):
                listener.close()
                with self._lock, suppress(ValueError):  # in case it was only slow to answer
                    self._settled.remove(old.uid)


def _is_echo(marker: MarkerSample, earlier: MarkerSample) -> bool:
    """Whether it came through two inlets, in the moment before the older one is retired."""
    is_same = (marker.time, marker.texts, marker.info) == (earlier.time, earlier.texts, earlier.info)
    return is_same and marker.stream != earlier.stream
