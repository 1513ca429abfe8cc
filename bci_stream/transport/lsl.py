"""Loading and configuring liblsl, and describing and making streams."""

import functools
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Final

from bci_stream.errors import BciStreamError
from bci_stream.messages import SourceInfo

# Longer than the half second after which liblsl asks its known peers, so that a search hears every stream.
SEARCH_S: Final = 0.7
_QUICK_SEARCH_S: Final = 0.6
OWN_OUTPUT: Final = "bci-stream-output"
_FORMATS: Final = ("undefined", "float32", "double64", "string", "int32", "int16", "int8", "int64")
_CONFIG_FILES: Final = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")
# Asking this machine directly finds all of its streams even where multicast is blocked.
_DEFAULT_CONFIG: Final = "[lab]\nKnownPeers = {127.0.0.1}\n[log]\nlevel = -2\n"


def keep_to_this_machine() -> None:
    """Stop this process and its children from multicasting. Call it before any other use of LSL."""
    os.environ["LSLAPICFG"] = str(Path(__file__).with_name("this-machine.cfg"))


@functools.cache
def library() -> Any:
    """pylsl, imported late so that everything else works without liblsl."""
    config = os.environ.get("LSLAPICFG")
    if config and not Path(config).is_file():
        raise BciStreamError(
            f"LSLAPICFG names {config}, which is not a file, and liblsl would silently use multicast instead. "
            "Correct or unset the variable."
        )
    try:
        import pylsl
    except (ImportError, RuntimeError, OSError, AttributeError) as error:
        raise BciStreamError(
            f"Live streams need liblsl, which could not be loaded ({str(error).strip().partition(chr(10))[0]}). "
            "Install it (conda install -c conda-forge liblsl), or set PYLSL_LIB to the library's file. "
            "Commands that read files work without it."
        ) from error
    if not config and not any(Path(os.path.expanduser(name)).is_file() for name in _CONFIG_FILES):  # noqa: PTH111
        try:
            pylsl.set_config_content(_DEFAULT_CONFIG)
        except NotImplementedError:  # a liblsl older than 1.17.7 keeps its defaults
            return pylsl
    return pylsl


@dataclass(frozen=True)
class Stream:
    """A stream that answered a search. `uid` is new each time that its outlet is made."""

    name: str
    type: str
    channels: int
    rate_hz: float
    format: str
    source_id: str
    host: str
    uid: str
    created_at: float
    handle: Any = field(compare=False, repr=False)

    @property
    def is_markers(self) -> bool:
        return self.type.lower().startswith(("marker", "event")) or (self.format == "string" and not self.rate_hz)

    def __str__(self) -> str:
        return (
            f"{self.name!r} (type {self.type or 'none'}, {self.channels} channels, {self.rate_hz:g} Hz, "
            f"source id {self.source_id or self.uid!r}, on {self.host})"
        )


def text_of(getter: Any) -> str:
    """Drivers on Windows often write their own code page, which pylsl takes for UTF-8."""
    try:
        return str(getter())
    except UnicodeDecodeError as error:
        return error.object.decode("cp1252", errors="replace")


def search(wait_s: float = SEARCH_S) -> list[Stream]:
    return _streams(library().resolve_streams(wait_s))


def first_other_than(uids: Iterable[str]) -> list[Stream]:
    """A short search that ends as soon as a stream answers whose uid is none of these."""
    # The end of a uid tells it apart, and keeps the query short.
    known = " ".join(uid[-12:] for uid in uids if "'" not in uid)
    unknown = f"not(contains('{known}', substring(uid, string-length(uid) - 11)))"
    return _streams(library().resolve_bypred(unknown, 1, _QUICK_SEARCH_S))


def answers(stream: Stream) -> bool:
    return bool(library().resolve_byprop("uid", stream.uid, 1, _QUICK_SEARCH_S))


def _streams(answered: Iterable[Any]) -> list[Stream]:
    streams = [
        Stream(
            text_of(found.name), text_of(found.type), found.channel_count(), found.nominal_srate(),
            _FORMATS[found.channel_format()], text_of(found.source_id), text_of(found.hostname), found.uid(),
            found.created_at(), found,
        )
        for found in answered
    ]  # fmt: skip
    return sorted(streams, key=lambda stream: (stream.name, stream.source_id, stream.uid))


def describe(stream: Stream, full_info: Any) -> SourceInfo:
    """Labels, units and types from an opened inlet's description."""
    rows = []
    channel = full_info.desc().child("channels").first_child()
    while not channel.empty():
        if text_of(channel.name) == "channel":
            label, name, unit, units, kind = (
                text_of(functools.partial(channel.child_value, key)).strip()
                for key in ("label", "name", "unit", "units", "type")
            )
            rows.append((label or name, unit or units, kind))
        channel = channel.next_sibling()
    if len(rows) != stream.channels:  # there is no telling which channels the entries describe
        rows = [("", "", "")] * stream.channels
    labels, units_by_channel, types = zip(*rows, strict=True)
    return SourceInfo(stream.name, stream.rate_hz, labels, units_by_channel, types)


def open_outlet(info: SourceInfo, kind: str, sample_format: str, source_id: str) -> Any:
    pylsl = library()
    if not info.name:
        raise BciStreamError("A stream's name must not be empty. Give one with --name.")
    described = pylsl.StreamInfo(info.name, kind, len(info.labels), info.rate_hz, sample_format, source_id)
    channels = described.desc().append_child("channels")
    for values in zip(info.labels, info.units, info.types, strict=True):
        channel = channels.append_child("channel")
        for key, value in zip(("label", "unit", "type"), values, strict=True):
            channel.append_child_value(key, value)
    try:
        return pylsl.StreamOutlet(described)
    except RuntimeError as error:
        raise BciStreamError(f"Cannot open the LSL stream {info.name!r}. Close some streams to free ports.") from error


def open_marker_outlet(name: str, source_id: str) -> Any:
    return open_outlet(SourceInfo(name, 0.0, ("marker",), ("",), ("Marker",)), "Markers", "string", source_id)
