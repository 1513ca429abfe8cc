"""The sink that records: every input, every matrix and every output."""

import platform
import time
from importlib.metadata import version
from typing import Final

from bci_stream.files.recording.layout import FORMAT_VERSION, Item, Note, SourceConnected
from bci_stream.files.recording.recorder import SYNC_S, Recorder
from bci_stream.messages import Block, DecoderUpdate, Layout, RawBlock, SourceInfo
from bci_stream.nodes.chain import Passage
from bci_stream.nodes.channels import Design
from bci_stream.profile.settings import Profile
from bci_stream.service.sinks.base import Outlet
from bci_stream.version import VERSION

_NORMALIZER_NOTE_S: Final = 10.0


class Journal:
    """With no recorder it does nothing."""

    def __init__(self, profile: Profile, design: Design, outlet: Outlet, recorder: Recorder | None) -> None:
        self._profile, self._design, self._outlet, self.recorder = profile, design, outlet, recorder
        self._columns: tuple[str, ...] = ()
        self._sync_due = self._note_due = 0.0

    def take(self, passage: Passage) -> None:
        recorder = self.recorder
        if recorder is None:
            return
        if isinstance(passage.given, RawBlock):
            recorder.add(passage.given)
        elif isinstance(passage.given, SourceInfo):
            self._connected(recorder, passage.given, passage)
        for message in passage.acquired:
            if isinstance(message, Layout) and isinstance(passage.given, DecoderUpdate):
                recorder.add(Note("decoder", message.to_plain()))
            elif not isinstance(message, Block):
                recorder.add(message)
        for output in passage.outputs:
            recorder.add(output)

    def add(self, item: Item) -> None:
        if self.recorder:
            self.recorder.add(item)

    def tend(self) -> None:
        now = time.perf_counter()
        if now >= self._note_due:
            self._note_due = now + _NORMALIZER_NOTE_S
            self.note_normalizer()
        if self.recorder and now >= self._sync_due:
            self._sync_due = now + 0.75 * SYNC_S
            self.recorder.sync_soon()

    def note_normalizer(self) -> None:
        if self._columns and (state := self._outlet.normalizer()):
            self.add(Note("normalizer", dict(state)))

    def _connected(self, recorder: Recorder, info: SourceInfo, passage: Passage) -> None:
        if not self._columns:
            self._columns = next(item.filter.columns for item in passage.acquired if isinstance(item, Layout))
            recorder.add(self._opening_note())
            recorder.start(info)
        settings = self._profile.input
        labels = (*info.labels, *settings.channels, *settings.exclude, *self._columns)
        if isinstance(settings.labels, tuple):
            labels += settings.labels
        names = {label: self._design.channel_name(label) for label in labels}
        recorder.add(SourceConnected(info, names, self._design.required))

    def _opening_note(self) -> Note:
        software = {name: version(name) for name in ("numpy", "scipy", "numba", "pylsl")}
        software |= {"bci-stream": VERSION, "python": platform.python_version()}
        session = {
            "format": FORMAT_VERSION,
            "software": software,
            "profile": self._profile.model_dump(mode="json"),
            "normalizer": self._outlet.normalizer(),
        }
        return Note("session", session)
