"""XDF files from other recorders. pyxdf decodes them and aligns the clocks, and is shown only chunks that are whole."""

import gzip
import io
import logging
import shutil
import tempfile
import warnings
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, Final

import numpy as np
from defusedxml import ElementTree

from bci_stream.errors import BciStreamError, listing
from bci_stream.files import xdf_chunks
from bci_stream.files.base import Marker, ReadOptions
from bci_stream.files.sampled import (
    TRIGGER_NAMES,
    ArrayFile,
    Runs,
    add_triggers,
    check_channel_count,
    check_rate,
    damaged,
)
from bci_stream.files.timing import Timeline, fit_timeline, typical_period
from bci_stream.limits import MAX_HEADER_BYTES, MAX_MESSAGE_BYTES
from bci_stream.messages import Floats, SourceInfo
from bci_stream.storage.text import open_binary

_RATE_TOLERANCE: Final = 0.02


@dataclass
class _Stream:
    id: int
    name: str
    kind: str
    source_id: str
    rate_hz: float
    value_format: str
    channel_count: int
    channels: list[tuple[str, ...]]  # label, unit and type
    sample_count: int = 0
    chunks: list[xdf_chunks.Chunk] = field(default_factory=list)

    @property
    def holds_markers(self) -> bool:
        if self.value_format == "string":
            return True
        return self.channel_count == 1 and (self.rate_hz == 0 or "marker" in self.kind.lower())

    def __str__(self) -> str:
        return f"{self.name!r} (number {self.id}, {self.kind}, {self.channel_count} channels, {self.rate_hz:g} Hz)"


def open_xdf(path: Path, options: ReadOptions) -> ArrayFile:
    with _unpacked(path) as source:
        streams, notes = _survey(source, path)
        eeg = _choose(path, streams, options.stream, notes)
        check_channel_count(path, eeg.channel_count)
        marker_streams = [stream for stream in streams if stream.holds_markers and stream is not eeg]
        samples, stamps = _decode(source, path, eeg, notes)
        events = [(stream, *_decode(source, path, stream, notes)) for stream in marker_streams if stream.sample_count]
    if not len(stamps) or not (np.abs(stamps) < 1e18).all():
        raise damaged(path, "XDF", f"the samples or time stamps of {eeg.name!r} are damaged")
    rate_hz = eeg.rate_hz or options.rate_hz
    if not rate_hz:
        period = typical_period(stamps, len(stamps))
        seen = f" Its time stamps suggest {1 / period:.5g} Hz." if period > 0 else ""
        raise BciStreamError(f"The stream {eeg.name!r} of {path} declares no sampling rate.{seen} Give it with --rate.")
    check_rate(path, rate_hz)
    if len(eeg.channels) != eeg.channel_count:
        if eeg.channels:
            notes.append(f"It describes {len(eeg.channels)} of its {eeg.channel_count} channels, so none has a label.")
        eeg.channels = [("", "", "")] * eeg.channel_count
    labels, units, types = zip(*eeg.channels, strict=True)
    file = ArrayFile(path, "XDF", SourceInfo(eeg.name or path.name, rate_hz, labels, units, types), samples)
    file.notes = tuple(notes)
    timeline = fit_timeline(stamps, rate_hz)
    _add_timing(file, timeline, options.rate_hz or rate_hz)
    file.add_markers(marker for _, values, times in events for marker in _markers(values, times, timeline))
    triggers = {}
    for index, (label, _, kind) in enumerate(eeg.channels):
        if TRIGGER_NAMES.fullmatch(label) or TRIGGER_NAMES.fullmatch(kind):
            triggers[label] = Runs()
            triggers[label].feed(samples[:, index])
    add_triggers(file, triggers)
    return file


@contextmanager
def _unpacked(path: Path) -> Iterator[BinaryIO]:
    with open_binary(path) as source:
        if source.read(4) == xdf_chunks.MAGIC:
            yield source
            return
    with tempfile.TemporaryFile() as copy:
        try:
            with gzip.open(path) as packed:
                if packed.read(4) != xdf_chunks.MAGIC:
                    raise damaged(path, "XDF", "the archive holds something else")
                copy.write(xdf_chunks.MAGIC)
                shutil.copyfileobj(packed, copy)
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise damaged(path, "XDF", f"the archive is damaged ({error})") from error
        copy.flush()
        yield copy


def _survey(source: BinaryIO, path: Path) -> tuple[list[_Stream], list[str]]:
    """The streams with their whole chunks, and what is lost."""
    streams: dict[int, _Stream] = {}
    notes: list[str] = []
    unusable, closed = 0, False
    for chunk in _whole_chunks(source, notes):
        if chunk.tag == xdf_chunks.STREAM_HEADER and chunk.stream not in streams:
            streams[chunk.stream] = _describe(source, path, chunk)
        elif chunk.tag in (xdf_chunks.SAMPLES, xdf_chunks.CLOCK_OFFSET):
            unusable += not (chunk.stream in streams and _take(source, streams[chunk.stream], chunk))
        closed |= chunk.tag == xdf_chunks.STREAM_FOOTER
    if not closed and not notes:
        notes.append("Its recorder never closed it, so its last moments may be missing.")
    if unusable:
        notes.append(f"Left out {unusable} of its chunks, which are damaged.")
    return list(streams.values()), notes


def _whole_chunks(source: BinaryIO, notes: list[str]) -> Iterator[xdf_chunks.Chunk]:
    position, size = len(xdf_chunks.MAGIC), source.seek(0, 2)
    first_loss, lost = size, 0
    while position < size:
        for chunk in xdf_chunks.walk(source, MAX_MESSAGE_BYTES, position):
            position = chunk.start + chunk.size
            yield chunk
        resumed = xdf_chunks.after_boundary(source, position, size)
        first_loss, lost, position = min(first_loss, position), lost + resumed - position, resumed
    if lost:
        notes.append(
            f"It is cut short or damaged at byte {first_loss} of {size}. Its whole chunks were read, and {lost} bytes "
            "are lost."
        )


def _describe(source: BinaryIO, path: Path, chunk: xdf_chunks.Chunk) -> _Stream:
    if chunk.size > MAX_HEADER_BYTES:
        raise damaged(path, "XDF", f"a stream's header of {chunk.size} bytes is past the limit of {MAX_HEADER_BYTES}")
    try:
        root = ElementTree.fromstring(xdf_chunks.content(source, chunk).decode(errors="replace"))

        def texts(element: Any, *names: str) -> tuple[str, ...]:
            return tuple(element.findtext(name, "").strip() for name in names)

        name, kind, source_id, rate, value_format, count = texts(
            root, "name", "type", "source_id", "nominal_srate", "channel_format", "channel_count"
        )
        channels = [texts(channel, "label", "unit", "type") for channel in root.findall("desc/channels/channel")]
        stream = _Stream(chunk.stream, name, kind, source_id, float(rate), value_format, int(count), channels)
    except (ElementTree.ParseError, ValueError) as error:
        raise damaged(path, "XDF", f"the header of stream {chunk.stream} is invalid ({error})") from error
    if value_format not in ("string", *xdf_chunks.FORMATS) or stream.channel_count < 0 or not stream.rate_hz >= 0:
        raise damaged(path, "XDF", f"the stream {stream} has an invalid size, rate or format ({value_format!r})")
    return stream


def _take(source: BinaryIO, stream: _Stream, chunk: xdf_chunks.Chunk) -> bool:
    """Keep the chunk if the samples that it announces can be in it. pyxdf allocates for them unchecked."""
    if chunk.tag == xdf_chunks.CLOCK_OFFSET:
        count, fits = 0, chunk.size == 16
    else:
        try:
            count = xdf_chunks.sample_count(source, chunk)
        except ValueError:
            return False
        is_text = stream.value_format == "string"
        value_bytes = 2 if is_text else np.dtype(xdf_chunks.FORMATS[stream.value_format]).itemsize
        least = count * (1 + value_bytes * stream.channel_count)
        fits = least < chunk.size and (is_text or chunk.size <= least + 8 * count + 9)
    if fits:
        stream.chunks.append(chunk)
        stream.sample_count += count
    return fits


def _choose(path: Path, streams: Sequence[_Stream], wanted: str | None, notes: list[str]) -> _Stream:
    usable = [stream for stream in streams if stream.value_format != "string" and stream.sample_count]
    if wanted is not None:
        chosen = [stream for stream in usable if wanted in (stream.name, stream.source_id)]
        chosen = chosen or [stream for stream in usable if wanted == str(stream.id)]
    else:
        chosen = [stream for stream in usable if stream.kind.lower() == "eeg"]
        chosen = chosen or [stream for stream in usable if not stream.holds_markers]
    if len(chosen) > 1:
        raise BciStreamError(
            f"{path} has {len(chosen)} streams that could be the EEG: {listing(map(str, chosen))}. "
            "Choose one with --stream, by its name or number."
        )
    if not chosen:
        what = "stream of samples" if wanted is None else f"stream of samples called {wanted!r}"
        found = listing(f"{stream} with {stream.sample_count} samples" for stream in streams)
        advice = "Choose one with --stream." if usable else "Check that the EEG stream was ticked in the recorder."
        raise BciStreamError(" ".join([f"{path} has no {what}. Its streams: {found}.", *notes, advice]))
    if wanted is None and chosen[0].kind.lower() != "eeg":
        notes.append(f"No stream with samples has the type EEG. Using the only signal, {chosen[0]}.")
    return chosen[0]


def _decode(source: BinaryIO, path: Path, stream: _Stream, notes: list[str]) -> tuple[Any, Floats]:
    """One stream's values, and its time stamps on the recorder's clock."""
    import pyxdf

    copy = io.BytesIO()
    fields = {"name": stream.id, "channel_count": stream.channel_count, "nominal_srate": stream.rate_hz}
    copy.write(xdf_chunks.MAGIC)
    copy.write(xdf_chunks.xml_chunk(xdf_chunks.STREAM_HEADER, 0, fields | {"channel_format": stream.value_format}))
    for chunk in stream.chunks:
        copy.write(b"\x04" + (chunk.size + 6).to_bytes(4, "little") + chunk.tag.to_bytes(2, "little") + bytes(4))
        copy.write(xdf_chunks.content(source, chunk) + xdf_chunks.boundary_chunk())  # where pyxdf resumes after a fault
    copy.seek(0)
    chatter = logging.getLogger("pyxdf.pyxdf")
    was_disabled, chatter.disabled = chatter.disabled, True
    try:
        with warnings.catch_warnings(action="ignore"):
            (loaded,), _ = pyxdf.load_xdf(copy, dejitter_timestamps=False)
    except Exception as error:  # pyxdf raises whatever its parsing ran into
        raise damaged(path, "XDF", f"the stream {stream.name!r} is damaged ({error})") from error
    finally:
        chatter.disabled = was_disabled
    if lost := stream.sample_count - len(loaded["time_stamps"]):
        notes.append(f"Left out {lost} damaged samples of {stream.name!r}.")
    return loaded["time_series"], loaded["time_stamps"]


def _add_timing(file: ArrayFile, timeline: Timeline, rate_hz: float) -> None:
    jumps = timeline.jumps
    file.add_gaps({sample: lost for sample, lost in jumps.items() if lost > 0})
    if back := [f"{sample / rate_hz:.1f} s" for sample, lost in jumps.items() if lost <= 0]:
        file.note(f"Its time stamps go back at {listing(back)}. The samples were kept in the order they came.")
    measured_hz = 1 / timeline.period
    # Some sources stamp in milliseconds.
    if file.sample_count > 4 * rate_hz and all(abs(measured_hz * n / rate_hz - 1) > _RATE_TOLERANCE for n in (1, 1e3)):
        file.note(
            f"It is read at {rate_hz:g} Hz, but its time stamps give {measured_hz:.4g} Hz. If that is the true rate, "
            "give it with --rate."
        )


def _markers(values: Any, stamps: Floats, timeline: Timeline) -> Iterator[Marker]:
    for sample, stamp in zip(values, stamps.tolist(), strict=True):
        label = "/".join(value if isinstance(value, str) else f"{value:.10g}" for value in sample).strip("/")
        if label:
            yield Marker(timeline.sample_at(stamp) if abs(stamp) < 1e18 else -1, label)
