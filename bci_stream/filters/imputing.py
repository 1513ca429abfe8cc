"""A fitted filter for fewer electrodes than it was fitted on."""

from dataclasses import dataclass, field

import numpy as np

from bci_stream.messages import Floats, Mask, SpatialFilter

_LOADING = 1e-4


@dataclass(frozen=True, eq=False)
class FittedFilter(SpatialFilter):
    """`covariance` is that of its columns in mu and beta. From it, a lost electrode is estimated from the others."""

    covariance: Floats = field(kw_only=True)


def imputer(covariance: Floats, present: Mask) -> Floats:
    """The least-squares estimate of every channel from those present, shaped (channels, present)."""
    estimate: Floats = np.eye(len(present))[:, present]
    if not present.all():
        among = covariance[np.ix_(present, present)]
        among = among + (_LOADING * np.trace(among) / len(among) + 1e-30) * np.eye(len(among))
        estimate[~present] = np.linalg.solve(among, covariance[np.ix_(present, ~present)]).T
    return estimate
