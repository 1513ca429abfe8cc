"""What a source announces only once, kept for the chains that take it over later."""

from collections.abc import Sequence

from bci_stream.files.recording.layout import ClockOffset, MarkerSample, Note
from bci_stream.messages import Event, SourceInfo
from bci_stream.nodes.chain import Passage

_ENDED_BY = {"fresh": "stale", "right_rate": "wrong_rate"}


class Handover:
    def __init__(self) -> None:
        self.info: SourceInfo | None = None
        self.dropped: list[str] = []  # by the operator; one that died gets another chance, as it may be mended
        self._conditions: dict[str, Event] = {}
        self._extras: dict[object, ClockOffset | Note] = {}

    @property
    def conditions(self) -> Sequence[Event]:
        return list(self._conditions.values())

    @property
    def extras(self) -> Sequence[ClockOffset | Note]:
        return list(self._extras.values())

    def take(self, passage: Passage) -> None:
        given = passage.given
        if isinstance(given, SourceInfo):
            self.info = given
        elif isinstance(given, Event) and given.kind in _ENDED_BY.values():
            self._conditions[given.kind] = given
        elif isinstance(given, Event) and given.kind in _ENDED_BY:
            self._conditions.pop(_ENDED_BY[given.kind], None)
        elif isinstance(given, Event) and given.kind == "drop_channel" and given.label not in self.dropped:
            self.dropped.append(given.label)

    def keep(self, extra: MarkerSample | ClockOffset | Note) -> None:
        if isinstance(extra, ClockOffset):
            self._extras["clock", extra.stream] = extra
        elif isinstance(extra, Note) and extra.entry == "stream":
            self._extras["stream", extra.fields["name"]] = extra
