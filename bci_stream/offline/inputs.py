"""A file's samples and events, in the order in which the chain takes them."""

from collections.abc import Iterable, Iterator

from bci_stream.dsp.conditioner import decimation_for
from bci_stream.dsp.schedule import next_frame_end
from bci_stream.files.base import EegFile
from bci_stream.messages import Event, Input, RawBlock, Scripted, SourceInfo


def interleave(blocks: Iterable[RawBlock], others: Iterable[tuple[int, Scripted]]) -> Iterator[Input]:
    """Blocks cut so that each of the others, given in order with its sample index, comes just before that sample."""
    pending = iter(others)
    upcoming = next(pending, None)
    count = 0
    for block in blocks:
        start = 0
        while upcoming is not None and upcoming[0] < count + len(block.samples):
            if (stop := upcoming[0] - count) > start:
                yield RawBlock(block.samples[start:stop], block.times[start:stop])
                start = stop
            yield upcoming[1]
            upcoming = next(pending, None)
        yield RawBlock(block.samples[start:], block.times[start:])
        count += len(block.samples)
    while upcoming is not None:
        if upcoming[0] <= count:
            yield upcoming[1]
        upcoming = next(pending, None)


def gap_events(file: EegFile) -> list[tuple[int, Scripted]]:
    return [(sample, Event("gap", "a break in the file")) for sample in file.gaps]


def by_frames(inputs: Iterable[Input], step_s: float) -> Iterator[Input]:
    """Blocks cut where frames end, as they are live, so that an update can act as soon as a trial is over."""
    count, step, decimation = 0, 0.0, 1
    for message in inputs:
        if isinstance(message, SourceInfo) and not step:
            decimation = decimation_for(message.rate_hz)
            step = max(1.0, step_s * message.rate_hz / decimation)
        if not isinstance(message, RawBlock):
            yield message
            continue
        first, end = count, count + len(message.samples)
        while count < end:
            part = slice(count - first, min(end, next_frame_end(count // decimation, step) * decimation) - first)
            yield RawBlock(message.samples[part], message.times[part])
            count = first + part.stop
