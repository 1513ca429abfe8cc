"""Finding the EEG stream, and finding it again, on a thread that may wait."""

import socket
import threading
import time
from collections import deque
from collections.abc import Sequence
from typing import Final

from bci_stream.errors import BciStreamError, suggest
from bci_stream.profile.input import InputSettings
from bci_stream.service.sources.markers import MarkerStreams
from bci_stream.transport import lsl
from bci_stream.transport.inlets import EegInlet, StreamGoneError
from bci_stream.transport.lsl import Stream

_BETWEEN_SEARCHES_S: Final = 2.0


def choose_stream(streams: Sequence[Stream], wanted: str | None) -> Stream | None:
    if wanted:
        matches = [stream for stream in streams if wanted in (stream.name, stream.source_id, stream.uid)]
        matches = [stream for stream in matches if not stream.is_markers] or matches
    else:
        matches = [stream for stream in streams if stream.type.lower() == "eeg"]
    if len(matches) > 1:
        ids = [stream.source_id for stream in matches]
        lines = [f"  {s}" + (f", uid {s.uid!r}" if ids.count(s.source_id) > 1 else "") for s in matches]
        raise BciStreamError(
            f"Found {len(matches)} {f'streams called {wanted!r}' if wanted else 'EEG streams'}, expected one:\n"
            + "\n".join(lines)
            + "\nChoose with --stream and a name or id that only one of them has."
        )
    return matches[0] if matches else None


def _not_found(streams: Sequence[Stream], wanted: str | None, wait_s: float) -> BciStreamError:
    message = f"Found no LSL stream {f'called {wanted!r}' if wanted else 'of type EEG'} in {wait_s:g} s."
    if not streams:
        return BciStreamError(
            f"{message} Start the amplifier's LSL program, and check the network and firewall. "
            "To try without an amplifier, run `bci-stream simulate` or `bci-stream demo`."
        )
    advice = suggest(wanted, [stream.name for stream in streams]) if wanted else ""
    return BciStreamError(
        f"{message} There are:\n" + "".join(f"  {s}\n" for s in streams) + f"Choose one with --stream. {advice}"
    )


class Finder:
    """Puts inlets, or the error that ends the search, into `found`."""

    def __init__(self, settings: InputSettings, patient: bool) -> None:
        self._settings, self._patient = settings, patient
        self._clock = lsl.library().local_clock
        self._eeg: EegInlet | None = None
        self.markers = MarkerStreams(settings.markers)
        self._rivals: set[str] = set()  # ids of namesakes that existed while our stream was alive
        self._closing = False
        self._wake = threading.Event()
        self.found: deque[EegInlet | BciStreamError] = deque()
        self.silent_since: float | None = None  # on LSL's clock
        self._thread = threading.Thread(target=self._search_until_closed, name="finder", daemon=True)
        self._thread.start()

    def report_silence(self, for_s: float) -> None:
        self.silent_since = self._clock() - for_s
        self._wake.set()

    def close(self) -> None:
        self._closing = True
        self._wake.set()
        self.markers.stop()
        self._thread.join()  # liblsl must not be in use while the interpreter ends
        self.markers.close()

    def _search_until_closed(self) -> None:
        started = time.monotonic()
        while not self._closing:
            self._wake.clear()
            streams = lsl.search()
            try:
                self.markers.open_wanted(streams)  # first, as a source may start once its EEG is opened
                if self._eeg is None:
                    self._open_first(streams, time.monotonic() - started)
                else:
                    self._follow(self._eeg, streams)
            except BciStreamError as error:
                if self._eeg is None and not (self._patient and isinstance(error, StreamGoneError)):
                    self.found.append(error)
                    return
            if self._eeg and self.silent_since is None and not self._closing:
                self._wake.wait(_BETWEEN_SEARCHES_S)

    def _open_first(self, streams: Sequence[Stream], waited_s: float) -> None:
        stream = choose_stream(streams, self._settings.stream)
        if stream is not None:
            self._hand_over(stream)
            self._note_rivals(stream, streams)
        elif waited_s >= self._settings.wait_s and not self._patient:
            raise _not_found(streams, self._settings.stream, self._settings.wait_s)

    def _hand_over(self, stream: Stream) -> None:
        self._eeg = EegInlet(stream)
        self.silent_since = None
        self.found.append(self._eeg)

    def _note_rivals(self, ours: Stream, streams: Sequence[Stream]) -> None:
        for stream in streams:
            if stream.name == ours.name and stream.uid != ours.uid:
                self._rivals |= {stream.uid, stream.source_id} - {ours.source_id, ""}

    def _follow(self, inlet: EegInlet, streams: Sequence[Stream]) -> None:
        ours, silent_since = inlet.stream, self.silent_since
        if silent_since is None:
            # A namesake with our source id may be our own source, restarted a moment ago.
            self._note_rivals(ours, [s for s in streams if s.source_id != ours.source_id and self._is_older(s, 1.0)])
            return
        namesakes = [
            stream
            for stream in streams
            if (stream.name, stream.type) == (ours.name, ours.type)
            and not {stream.uid, stream.source_id} & self._rivals
            and (inlet.lost or stream.uid != ours.uid)
        ]
        same = [s for s in namesakes if s.uid == ours.uid or (s.source_id and s.source_id == ours.source_id)]
        if not same and self._settings.stream not in (ours.source_id, ours.uid):
            # Under a new id, it must have appeared after ours fell silent, and ours must be gone.
            gone = inlet.lost or all(stream.uid != ours.uid for stream in streams)
            newer = [s for s in namesakes if s.host != socket.gethostname() or s.created_at >= silent_since]
            same = [stream for stream in newer if gone and stream.host == ours.host]
        if len(same) == 1 and self.silent_since is not None:
            self._hand_over(same[0])

    def _is_older(self, stream: Stream, than_s: float) -> bool:
        return stream.host != socket.gethostname() or bool(stream.created_at < self._clock() - than_s)
