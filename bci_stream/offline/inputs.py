"""A file's samples and events, in the order in which the chain takes them."""

from collections.abc import Iterable, Iterator

from bci_stream.files.base import EegFile
from bci_stream.messages import Event, Input, RawBlock, SourceInfo


def interleave(blocks: Iterable[RawBlock], others: Iterable[tuple[int, Event | SourceInfo]]) -> Iterator[Input]:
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


def gap_events(file: EegFile) -> list[tuple[int, Event | SourceInfo]]:
    return [(sample, Event("gap", "a break in the file")) for sample in file.gaps]
