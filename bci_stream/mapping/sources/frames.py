"""A selection of any length, reduced to at most a hundred frames of electrode products."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from bci_stream.mapping.selection import Selection
from bci_stream.messages import Floats

MOST_FRAMES: Final = 100
PIECE_S: Final = 0.25


@dataclass(frozen=True)
class Frames:
    """Means of x x': `products` is shaped (frames, electrodes, electrodes). `weights` are shares of the samples."""

    times_s: Floats
    weights: Floats
    products: Floats
    baseline: Floats | None


def gather_frames(selection: Selection, evoked: bool = False, most: int = MOST_FRAMES) -> Frames:
    """Power is averaged over epochs, which keeps rhythms of any phase. With `evoked` the epochs are averaged first."""
    electrodes, frames = len(selection.labels), min(most, selection.span)
    products, counts, centres = np.zeros((frames, electrodes, electrodes)), np.zeros(frames), np.zeros(frames)
    resting, resting_count = np.zeros((electrodes, electrodes)), 0

    def add(samples: Floats, offset: int) -> None:
        indices = offset + np.arange(len(samples))
        places = indices * frames // selection.span
        for frame in range(places[0], places[-1] + 1):
            inside = places == frame
            products[frame] += samples[inside].T @ samples[inside]
            counts[frame] += inside.sum()
            centres[frame] += indices[inside].sum()

    if evoked:
        add(selection.average(), 0)
    for epoch in () if evoked else selection.epochs():
        if epoch.is_baseline:
            resting += epoch.samples.T @ epoch.samples
            resting_count += len(epoch.samples)
        else:
            add(epoch.samples, epoch.offset)
    seen = counts > 0
    return Frames(
        selection.start_s + centres[seen] / counts[seen] / selection.rate_hz,
        counts[seen] / counts.sum(),
        products[seen] / counts[seen, None, None],
        resting / resting_count if resting_count else None,
    )
