"""What the decoders are fitted on."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from bci_stream.messages import Floats, Indices, Mask

BANDS_HZ: Final = ((8.0, 14.0), (14.0, 22.0), (22.0, 30.0))


@dataclass(frozen=True, eq=False)
class Epochs:
    """Epochs without artifacts, shaped (epochs, features), and the number of the trial that each is from."""

    values: Floats
    trials: Indices

    def among(self, chosen: Mask) -> "Epochs":
        kept = chosen[self.trials]
        return Epochs(self.values[kept], self.trials[kept])

    def trial_means(self) -> "Epochs":
        numbers, firsts, counts = np.unique(self.trials, return_index=True, return_counts=True)
        return Epochs(np.add.reduceat(self.values, firsts) / counts[:, None], numbers)


def signed_r2(values: Floats, signs: Floats) -> Floats:
    """r |r| of each column with the signs, over the rows whose sign is not 0. A constant column gives 0."""
    values, signs = values[signs != 0], signs[signs != 0]
    if len(set(signs)) < 2:
        return np.zeros(values.shape[1])
    values, signs = values - values.mean(axis=0), signs - signs.mean()
    spread = np.linalg.norm(values, axis=0) * np.linalg.norm(signs)
    r: Floats = np.divide(signs @ values, spread, out=np.zeros_like(spread), where=spread > 0)
    return r * np.abs(r)
