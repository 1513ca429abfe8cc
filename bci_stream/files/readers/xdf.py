"""XDF files from other recorders. The EEG is decoded piece by piece, and pyxdf aligns the clocks."""

import gzip
import math
import shutil
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, Final

import numpy as np
from numpy.typing import NDArray

from bci_stream.errors import BciStreamError, listing
from bci_stream.files import xdf_chunks
from bci_stream.files.base import Marker, ReadOptions
from bci_stream.files.readers.xdf_streams import (
    NumberDecoder,
    Stream,
    decode_texts,
    on_recorders_clock,
    samples_in,
    survey,
    whole_chunks,
)
from bci_stream.files.sampled import MAX_MARKERS, TRIGGER_NAMES, SampledFile, check_channel_count, check_rate, damaged
from bci_stream.files.spool import ReadingProgress, Spool, SpooledFile
from bci_stream.files.timing import Timeline, fit_timeline, typical_period
from bci_stream.messages import SourceInfo
from bci_stream.storage.text import open_binary

_RATE_TOLERANCE: Final = 0.02
_BATCH: Final = 2048  # samples
_STEPS_KEPT: Final = 3  # of each batch
_SILENCE_S: Final = 1.0


class _Signal:
    """The EEG, on disk. Only a few stamps need aligning, since the correction is a straight line between resets."""

    def __init__(self, stream: Stream) -> None:
        self.stream, self.decoder = stream, NumberDecoder(stream)
        self.samples, self._stamps = Spool((stream.channel_count,), self.decoder.value_type), Spool()
        self._knots: dict[int, float] = {}

    def flush(self) -> None:
        values, stamps = self.decoder.take()
        if len(stamps):
            with np.errstate(all="ignore"):
                steps = np.argsort(np.abs(np.diff(stamps)))[-_STEPS_KEPT:]  # a reset of the clock is among them
            for index in np.unique([0, *steps, *(steps + 1), len(stamps) - 1]).tolist():
                self._knots[len(self._stamps) + index] = stamps[index]
        self.samples.append(values)
        self._stamps.append(stamps)

    def aligned_stamps(self, path: Path) -> Spool:
        own = np.array(list(self._knots.values()))
        places, aligned = np.array(list(self._knots)), Spool()
        with np.errstate(all="ignore"):
            corrections = on_recorders_clock(path, self.stream, own) - own
            for first, piece in self._stamps.pieces():
                stamps = piece + np.interp(first + np.arange(len(piece)), places, corrections)
                if not (np.abs(stamps) < 1e18).all():
                    break
                aligned.append(stamps)
        if not 0 < len(aligned) == len(self.samples):
            raise damaged(path, "XDF", f"the samples or time stamps of {self.stream.name!r} are damaged")
        return aligned


class _Codes:
    """A marker stream of numbers. With a regular rate it is a trigger line, where only a change is an event."""

    def __init__(self, stream: Stream) -> None:
        self.stream, self.decoder = stream, NumberDecoder(stream)
        self.codes: list[float] = []
        self.stamps: list[float] = []
        self.count = 0
        self._last = 0.0, -math.inf

    def flush(self) -> None:
        values, stamps = self.decoder.take()
        codes: NDArray[Any] = values[:, 0]
        self.count += len(codes)
        if self.stream.rate_hz and len(codes):
            with np.errstate(all="ignore"):
                codes = np.where(np.isfinite(codes), codes, 0).astype(np.float64)
                changed = np.diff(codes, prepend=self._last[0]) != 0
                # Some programs declare a rate and send only their events.
                resumed = np.diff(stamps, prepend=self._last[1]) > max(_SILENCE_S, 5 / self.stream.rate_hz)
            self._last = codes[-1], stamps[-1]
            is_event = (changed | resumed) & (codes != 0)
            codes, stamps = codes[is_event], stamps[is_event]
        if len(self.codes) <= MAX_MARKERS:
            self.codes += codes.tolist()
            self.stamps += stamps.tolist()


def open_xdf(path: Path, options: ReadOptions) -> SpooledFile:
    with _unpacked(path) as source:
        streams, notes = survey(source, path)
        eeg = _choose(path, streams, options.stream, notes)
        check_channel_count(path, eeg.channel_count)
        marker_streams = [stream for stream in streams if stream.holds_markers and stream is not eeg]
        signal, events = _decode(source, path, eeg, marker_streams, notes)
    stamps = signal.aligned_stamps(path)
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
    file = SpooledFile(path, "XDF", SourceInfo(eeg.name or path.name, rate_hz, labels, units, types), signal.samples)
    file.notes = tuple(notes)
    timeline = fit_timeline(stamps, rate_hz)
    _add_timing(file, timeline, options.rate_hz or rate_hz)
    file.add_markers(
        Marker(timeline.sample_at(stamp) if abs(stamp) < 1e18 else -1, label) for label, stamp in events if label
    )
    named = [TRIGGER_NAMES.fullmatch(label) or TRIGGER_NAMES.fullmatch(kind) for label, _, kind in eeg.channels]
    file.add_trigger_channels([index for index, is_trigger in enumerate(named) if is_trigger])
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


def _choose(path: Path, streams: Sequence[Stream], wanted: str | None, notes: list[str]) -> Stream:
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


def _decode(
    source: BinaryIO, path: Path, eeg: Stream, marker_streams: Sequence[Stream], notes: list[str]
) -> tuple[_Signal, list[tuple[str, float]]]:
    """The EEG, and each marker's text with its stamp on the recorder's clock."""
    signal = _Signal(eeg)
    lines = [_Codes(stream) for stream in marker_streams if stream.value_format != "string"]
    numeric: dict[int, _Signal | _Codes] = {eeg.id: signal, **{line.stream.id: line for line in lines}}
    texts: dict[int, list[bytes]] = {stream.id: [] for stream in marker_streams if stream.id not in numeric}
    wanted = {stream.id: stream for stream in (eeg, *marker_streams)}
    progress, size = ReadingProgress(path), source.seek(0, 2)
    for chunk in whole_chunks(source, []):
        stream = wanted.get(chunk.stream)
        if chunk.tag != xdf_chunks.SAMPLES or stream is None or not (count := samples_in(source, stream, chunk)):
            continue
        if stream.id in texts:
            texts[stream.id].append(xdf_chunks.content(source, chunk))
            continue
        taker = numeric[stream.id]
        taker.decoder.feed(xdf_chunks.content(source, chunk), count)
        if taker.decoder.waiting >= _BATCH:
            taker.flush()
            progress.reach(chunk.start / size)
    for taker in numeric.values():
        taker.flush()

    events: list[tuple[str, float]] = []
    counts = {eeg.id: len(signal.samples)} | {line.stream.id: line.count for line in lines}
    for stream in marker_streams:
        if isinstance(line := numeric.get(stream.id), _Codes):
            labels = [f"{code:.10g}" for code in line.codes]
            stamps = on_recorders_clock(path, stream, np.array(line.stamps))
        else:
            values, stamps = decode_texts(path, stream, texts[stream.id]) if texts[stream.id] else ([], np.empty(0))
            labels, counts[stream.id] = ["/".join(sample).strip("/") for sample in values], len(values)
        if len(labels) > MAX_MARKERS:
            notes.append(f"The marker stream {stream.name!r} varies like a signal, so no events were taken from it.")
        else:
            events += zip(labels, stamps.tolist(), strict=True)
    for stream in wanted.values():
        if (lost := stream.sample_count - counts[stream.id]) > 0:
            notes.append(f"Left out {lost} damaged samples of {stream.name!r}.")
    return signal, events


def _add_timing(file: SampledFile, timeline: Timeline, rate_hz: float) -> None:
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
