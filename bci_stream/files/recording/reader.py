"""Reading our own recordings, streamed from disk: as any EEG file, or input by input for an exact replay."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Final

import numpy as np
from pydantic import TypeAdapter

from bci_stream.electrodes.standard import scalp_positions
from bci_stream.errors import BciStreamError, counted, listing
from bci_stream.files import xdf_chunks as xdf
from bci_stream.files.base import RUN_START, EegFile, Marker
from bci_stream.files.recording.detours import Step, read_step
from bci_stream.files.recording.index import read_commands, read_index, read_phase_change
from bci_stream.files.recording.layout import COMMANDS, FORMAT_VERSION, TRIALS, VERSION_TAG, SourceConnected
from bci_stream.files.recording.seals import is_sealed
from bci_stream.files.timing import nearest_samples
from bci_stream.limits import MAX_INPUT_CHANNELS
from bci_stream.messages import DecoderUpdate, Event, Layout, PhaseChange, RawBlock, Scripted, SourceInfo, SpatialFilter
from bci_stream.profile.released import as_recorded
from bci_stream.profile.settings import Profile
from bci_stream.profile.toml import validate_profile
from bci_stream.protocol import NormalizerStatus, Pair

_VERSION: Final = re.compile(rf"<{VERSION_TAG}>(\d{{1,9}})<".encode())
_STARTED: Final = re.compile(rb"<datetime>([\d:.T+-]+)<")
_BLOCK_SAMPLES: Final = 1000
_REACH_S: Final = 120  # the longest that an inlet holds samples back
_EVENT: Final = TypeAdapter(Event)
_INFO: Final = TypeAdapter(SourceInfo)
_SOURCE: Final = TypeAdapter(SourceConnected)
_NORMALIZER: Final = TypeAdapter(NormalizerStatus)


def _in_header(path: Path, pattern: re.Pattern[bytes]) -> str:
    with path.open("rb") as file:
        head = file.read(512)
    match = pattern.search(head) if head.startswith(xdf.MAGIC) else None
    return match[1].decode() if match else ""


def _version_of(path: Path) -> int | None:
    version = _in_header(path, _VERSION)
    with path.open("rb") as file:
        if is_sealed(file):  # that shows even if the header is damaged
            return max(2, int(version or 0))
    return int(version) if version else None


def is_recording(path: Path) -> bool:
    return _version_of(path) is not None


class RecordedDesign:
    """The filters of a session as they were, so that a replay depends on no other file and no linear algebra."""

    def __init__(self) -> None:
        self.required: tuple[str, ...] = ()
        self.names: dict[str, str | None] = {}
        self.layouts: list[Layout] = []

    def channel_name(self, label: str) -> str | None:
        return self.names.get(label)

    def positions(self, labels: Sequence[str]) -> list[Pair | None]:
        first = self.layouts[0]
        recorded = dict(zip(first.filter.columns, first.positions, strict=False))
        return [recorded.get(label, place) for label, place in zip(labels, scalp_positions(labels), strict=True)]

    def build(self, labels: Sequence[str]) -> SpatialFilter:
        for layout in self.layouts:
            whole = layout.filter
            kept = [index for index, name in enumerate(whole.columns) if name not in layout.dropped]
            if [whole.columns[index] for index in kept] == list(labels):
                return SpatialFilter(whole.matrix[:, kept], whole.rows, tuple(labels), whole.centres_m)
        raise BciStreamError("The recording holds no filter for these channels. Replay it with --profile.")


class Recording(EegFile):
    format_name = "bci-stream recording (XDF)"
    profile: Profile

    def __init__(self, path: Path) -> None:
        self.path = path
        if (version := _version_of(path)) is None:
            raise BciStreamError(f"{path} was not recorded by bci-stream. Give a file that `bci-stream run` wrote.")
        if version > FORMAT_VERSION:
            raise BciStreamError(
                f"{path} is a recording of format {version}, and this release reads up to {FORMAT_VERSION}. "
                "Upgrade bci-stream."
            )
        self.started = _in_header(path, _STARTED)  # as ISO 8601, or empty
        self.journal: list[dict[str, Any]] = []  # without the boundaries
        self.has_checksums = version >= 2
        self.design = RecordedDesign()
        self.script: list[tuple[int, Scripted]] = []  # everything but samples that reached the nodes
        self.detours: list[Step] = []
        self.cues: list[tuple[int, str]] = []  # where each trial began, and its target
        self.decoder_updates: list[int] = []  # the sample of each
        self.artifacts: list[dict[str, Any]] = []  # each episode's kind, channels, start and end
        self.normalizer: NormalizerStatus | None = None  # as last noted
        self.own_normalizer: NormalizerStatus | None = None  # the last that belonged to the profile's own features
        self._eeg: dict[int, SourceInfo] = {}
        self._marker_times: dict[int, float] = {}  # on the EEG's clock, by the marker's place in the script
        with path.open("rb") as file:
            self._index = read_index(file, self._read_entry)
        self.finished, self.sample_count = self._index.finished, self._index.sample_count
        if not self.script or not hasattr(self, "profile") or not hasattr(self, "info"):
            raise BciStreamError(
                f"{path} ends or is damaged before its first sample, so it cannot be read. Try another copy of it."
            )
        events = [(sample, item) for sample, item in self.script if isinstance(item, Event)]
        markers = self._given_markers() + self._trial_markers()
        self.markers = tuple(sorted((m for m in markers if m.sample < self.sample_count), key=lambda m: m.sample))
        breaks = {sample for sample, event in events if event.kind in ("gap", "loss")}
        self.gaps = tuple(sorted(sample for sample in breaks if 0 < sample < self.sample_count))
        self.damage = tuple(self._index.damage)  # spans of samples in which something differs from what was written
        self.is_cut = bool(self._index.unread_bytes or self._index.unchecked_bytes)
        self.notes = (*self._losses(), *self._live_faults([event for _, event in events]))

    def blocks(self) -> Iterator[RawBlock]:
        """In the first connection's channel order. Times leave out the gaps, which `gaps` lists."""
        count, first = 0, self._first  # self.info may have been relabelled since
        for info, block in self.stored_blocks():
            samples = block.samples
            if info != first:
                samples = np.full((len(samples), len(first.labels)), math.nan)
                for column, described in enumerate(zip(first.labels, first.units, strict=True)):
                    same = [
                        i for i, other in enumerate(zip(info.labels, info.units, strict=True)) if other == described
                    ]
                    if len(same) == 1 and info.rate_hz == first.rate_hz:
                        samples[:, column] = block.samples[:, same[0]]
            yield RawBlock(samples, np.arange(count, count + len(samples)) / self.info.rate_hz)
            count += len(samples)

    def stored_blocks(self) -> Iterator[tuple[SourceInfo, RawBlock]]:
        """The samples and time stamps as they arrived, each block with the description of its connection."""
        with self.path.open("rb") as file:
            for stretch in self._index.stretches:
                if stretch.lost:
                    yield from self._missing_blocks(stretch.lost)
                if stretch.is_sound:
                    yield from self._joined(stretch.contents(file, self._index.eeg_streams))

    def commands(self, also_damaged: bool = False) -> Iterator[list[float]]:
        """The commands that were published, as rows of COMMAND_COLUMNS."""
        for content in self._contents(COMMANDS, also_damaged):
            with suppress(ValueError):
                yield from read_commands(content)

    def phase_changes(self, also_damaged: bool = False) -> Iterator[PhaseChange]:
        for content in self._contents(TRIALS, also_damaged):
            with suppress(ValueError):
                yield read_phase_change(content)

    def _contents(self, stream: int, also_damaged: bool = False) -> Iterator[bytes]:
        with self.path.open("rb") as file:
            for stretch in self._index.stretches:
                if stretch.is_sound or also_damaged:
                    yield from (content for _, content in stretch.contents(file, (stream,)))

    def _joined(self, contents: Iterator[tuple[int, bytes]]) -> Iterator[tuple[SourceInfo, RawBlock]]:
        for stream, chunks in itertools.groupby(contents, key=lambda chunk: chunk[0]):
            parts = (xdf.read_numbers(content, *self._index.eeg_streams[stream]) for _, content in chunks)
            for first in parts:
                batch, count = [first], len(first[1])
                while count < _BLOCK_SAMPLES and (part := next(parts, None)):
                    batch.append(part)
                    count += len(part[1])
                samples, times = zip(*batch, strict=True)
                yield self._eeg[stream], RawBlock(np.concatenate(samples), np.concatenate(times))

    def _missing_blocks(self, lost: range) -> Iterator[tuple[SourceInfo, RawBlock]]:
        """NaN stands in for lost samples, so that every later sample and event keeps its index."""
        sources = [(sample, item) for sample, item in self.script if isinstance(item, SourceInfo)]
        edges = sorted({*lost[::_BLOCK_SAMPLES], lost.stop, *(sample for sample, _ in sources if sample in lost)})
        for start, stop in itertools.pairwise(edges):
            info = next((info for sample, info in reversed(sources) if sample <= start), self._first)
            yield info, RawBlock(np.full((stop - start, len(info.labels)), math.nan), np.zeros(stop - start))

    def _losses(self) -> Iterator[str]:
        rate_hz = self.info.rate_hz
        if self.damage:
            spans_s = [(span.start / rate_hz, span.stop / rate_hz) for span in self.damage]
            places = listing(f"from {a:.2f} to {b:.2f} s" if a < b else f"at {a:.2f} s" for a, b in spans_s)
            missing_s = sum(len(stretch.lost or ()) for stretch in self._index.stretches) / rate_hz
            samples = f"{missing_s:.2f} s of samples are read as missing" if missing_s else "Its samples are whole"
            yield (
                f"The recording is damaged {places}. {samples}, and the rest can be used. Events or commands may be "
                "lost there, so a replay may differ from there on. Try another copy of it."
            )
        if not self.finished:
            unread = self._index.unread_bytes
            state = "damaged" if self.damage and self.damage[-1].stop == self.sample_count else "not a whole chunk"
            cut = f" The last {unread} bytes are {state}, and are left out." if unread else ""
            yield (
                f"The recording was not finished: it breaks off after {self.sample_count / rate_hz:.2f} s, "
                f"and anything later is lost.{cut}"
            )

    def _live_faults(self, events: list[Event]) -> Iterator[str]:
        if count := sum(event.kind == "loss" for event in events):
            yield f"The amplifier lost samples in {counted(count, 'place')}. No window is taken across them."
        if wrong := [event.label for event in events if event.kind == "wrong_rate"]:
            yield (
                f"It declares {self.info.rate_hz:g} Hz, but the stream was measured at {wrong[0]}, so its frequencies "
                "and times may be wrong. `export` with --rate writes a file at the true rate."
            )

    def _read_entry(self, entry: dict[str, Any]) -> None:
        match entry["entry"]:
            case "session":
                self.profile = validate_profile(as_recorded(entry["profile"]), f"The profile in {self.path}")
            case "source":
                source = _SOURCE.validate_python(entry)
                info = self._source = source.info
                sizes = {len(info.labels), len(info.units), len(info.types)}
                if len(sizes) > 1 or not 0 < min(sizes) <= MAX_INPUT_CHANNELS or not 0 <= info.rate_hz < math.inf:
                    raise ValueError("a source's description is impossible")
                if not hasattr(self, "info") and info.rate_hz >= 1:
                    self.info = self._first = info
                self.design.names |= source.names
                self.design.required = source.required
                self.script.append((int(entry["sample"]), info))
            case "eeg_stream":
                self._eeg[entry["stream"]] = _INFO.validate_python(entry["info"]) if "info" in entry else self._source
            case "filter":
                self.design.layouts.append(Layout.from_plain(entry))
            case "decoder":
                layout = Layout.from_plain(entry)
                if layout.learnt is None:
                    raise ValueError("an update has no weights")
                self.decoder_updates.append(layout.sample)
                self.script.append((layout.sample, DecoderUpdate(layout.filter, layout.learnt)))
                entry = {"entry": "decoder", "sample": layout.sample, "trials": layout.learnt.trials}
            case "marker_time":  # of the event that follows
                self._marker_times[len(self.script)] = float(entry["time"])
            case "event":
                self.script.append((int(entry["sample"]), _EVENT.validate_python(entry)))
            case "artifact":
                self.artifacts.append(entry)
            case "detour":
                self.detours.append(read_step(entry))
            case "normalizer":
                self.normalizer = _NORMALIZER.validate_python(entry)
                if not self.decoder_updates:
                    self.own_normalizer = self.normalizer
        if entry["entry"] == "filter":  # `design` has the matrix, in a quarter of the memory
            entry = {key: value for key, value in entry.items() if key != "matrix"}
        if entry["entry"] != "boundary":
            self.journal.append(entry)

    def _given_markers(self) -> list[Marker]:
        """A marker acted when it arrived, but the EEG travels more slowly, so it belongs where it was stamped."""
        found = [
            (sample, item.label, self._marker_times.get(place, math.nan))
            for place, (sample, item) in enumerate(self.script)
            if isinstance(item, Event) and item.kind == "marker"
        ]
        samples = [sample for sample, _, _ in found]
        if self._marker_times:
            stamps, reach = (block.times for _, block in self.stored_blocks()), round(_REACH_S * self.info.rate_hz)
            samples = nearest_samples(stamps, samples, [time for _, _, time in found], reach)
        return [Marker(sample, label) for sample, (_, label, _) in zip(samples, found, strict=True)]

    def _trial_markers(self) -> list[Marker]:
        markers, lost = [], self._index.damage
        previous: PhaseChange | None = None
        for change in self.phase_changes():
            is_new_run = previous is None or change.run != previous.run
            if is_new_run:
                markers.append(Marker(change.sample, RUN_START))
            if change.target and change.trial and (previous is None or is_new_run or change.trial != previous.trial):
                self.cues.append((change.sample, change.target))
            if previous and any(previous.sample <= span.stop and span.start <= change.sample for span in lost):
                previous = None  # its end was lost, and its target must not run on into another trial
            if previous and previous.phase == "feedback" and previous.target and change.outcome != "void":
                markers.append(Marker(previous.sample, previous.target, change.sample - previous.sample))
            previous = change
        return markers
