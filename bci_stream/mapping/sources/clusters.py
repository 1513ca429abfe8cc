"""The cluster permutation test of Maris and Oostenveld (2007) on the cortex, run by MNE."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import Any, Final, Literal

import numpy as np
from scipy import sparse, stats
from scipy.spatial import KDTree

from bci_stream.head.model import HeadModel
from bci_stream.mapping.anatomy import Anatomy, is_left, source_faces
from bci_stream.mapping.sources.observations import Observations
from bci_stream.messages import Floats, Indices

Change = Literal["any", "fall", "rise"]
ALPHA: Final = 0.05
# The p at which a source joins a cluster. At MNE's 0.05, trials whose power is high everywhere make shuffled clusters
# so vast that they hide a strong local effect. People differ in anatomy, so their effect is wider and lower.
FORMING_P: Final = {"trials": 0.001, "people": 0.01}
SEED: Final = 0
_TAILS: Final[dict[Change, int]] = {"any": 0, "fall": -1, "rise": 1}
_NEIGHBOURS: Final = 6
_MOST_NAMES: Final = 5


@dataclass(frozen=True)
class Cluster:
    sources: Indices
    mass: float  # the sum of t over the sources
    p: float

    @property
    def is_significant(self) -> bool:
        return self.p < ALPHA


@dataclass(frozen=True)
class ClusterTest:
    """`clusters` come in order of p. With too few observations there are none, and `t` is zero."""

    observations: Observations
    change: Change
    permutations: int
    threshold_t: float | None
    t: Floats
    clusters: list[Cluster]

    @property
    def significant(self) -> list[Cluster]:
        return [cluster for cluster in self.clusters if cluster.is_significant]

    def numbers(self) -> Indices:
        """For each source, the rank of its cluster from 1 if that is significant, and otherwise 0."""
        numbers = np.zeros(len(self.t), np.intp)
        for rank, cluster in enumerate(self.significant, 1):
            numbers[cluster.sources] = rank
        return numbers

    def significant_change(self) -> Floats:
        """The typical change as a share of the baseline inside the significant clusters, and 0 outside."""
        if not self.significant:
            return np.zeros(len(self.t))
        return np.where(self.numbers() > 0, np.expm1(self.observations.difference()), 0.0)

    def strength(self, baseline_power: Floats) -> Floats:
        """What a cluster's peak is the greatest of: the change in power, times the fourth power of its log ratio.

        Around a strong source the ratio is the same for centimetres, so its own maximum is set by the noise. The
        difference alone finds that source, but in real EEG it is drawn to wherever power is high.
        """
        ratio = self.observations.difference()
        return np.asarray(np.abs(baseline_power * np.expm1(ratio)) * ratio**4)

    def least_p(self) -> float:
        """That of an effect so great that no other arrangement of the observations comes up to it."""
        counts = self.observations.counts
        if self.threshold_t is None:
            return 1.0
        if len(counts) == 1:
            return max(2.0 ** (1 - counts[0]), 1 / self.permutations)
        mirrored = self.change == "any" and counts[0] == counts[1]
        return max((1 + mirrored) / math.comb(sum(counts), counts[0]), 1 / self.permutations)

    def document(self, anatomy: Anatomy, baseline_power: Floats) -> dict[str, Any]:
        test = {
            "over": self.observations.over,
            "paired": self.observations.baseline is None,
            "counts": self.observations.counts,
            "change": self.change,
            "permutations": self.permutations,
            "seed": SEED,
            "threshold_t": self.threshold_t,
            "least_p": self.least_p(),
            "caveat": self.observations.caveat,
        }
        return {"test": test, "clusters": [self._entry(cluster, anatomy, baseline_power) for cluster in self.clusters]}

    def _entry(self, cluster: Cluster, anatomy: Anatomy, baseline_power: Floats) -> dict[str, Any]:
        difference = self.observations.difference()
        peak = cluster.sources[self.strength(baseline_power)[cluster.sources].argmax()]
        names, sizes = np.unique(anatomy.labels[cluster.sources], return_counts=True)
        return {
            "p": cluster.p,
            "significant": cluster.is_significant,
            "direction": "rise" if cluster.mass > 0 else "fall",
            "sources": len(cluster.sources),
            "share_of_cortex": len(cluster.sources) / len(self.t),
            "mass": cluster.mass,
            "effect_size": self.observations.effect_size(cluster.sources.tolist()),
            "change": float(np.expm1(difference[cluster.sources].mean())),
            "position_m": anatomy.head.sources_m[peak].round(5).tolist(),
            **anatomy.name(anatomy.head.sources_m[peak]),
            "covers": names[np.argsort(-sizes, kind="stable")[:_MOST_NAMES]].tolist(),
        }


def adjacency_of(head: HeadModel) -> sparse.coo_array:
    """Sources that share an edge of the mesh, or their nearest neighbours on a head that kept no mesh."""
    faces, size = source_faces(head), len(head.sources_m)
    pairs = np.concatenate([faces[:, [0, 1]], faces[:, [1, 2]], faces[:, [2, 0]]])
    if not len(pairs):
        points = np.c_[head.sources_m, is_left(head)]  # the hemispheres are kept a metre apart
        nearest = np.asarray(KDTree(points).query(points, min(size, _NEIGHBOURS + 1))[1]).reshape(size, -1)
        pairs = np.c_[np.repeat(np.arange(size), nearest.shape[1]), nearest.ravel()]
    rows, columns = np.unique(np.concatenate([pairs, pairs[:, ::-1]]), axis=0).T
    return sparse.coo_array((np.ones(len(rows)), (rows, columns)), shape=(size, size))


def cluster_test(
    observations: Observations,
    adjacency: sparse.coo_array,
    change: Change = "any",
    permutations: int = 1000,
    progress: Callable[[float], None] = lambda share: None,
) -> ClusterTest:
    counts, size = observations.counts, adjacency.shape[0]
    if min(counts) < 2:
        return ClusterTest(observations, change, 0, None, np.zeros(size), [])
    tail = _TAILS[change]
    threshold = float(stats.t.ppf(1 - FORMING_P[observations.over] / (1 if tail else 2), sum(counts) - len(counts)))
    calls = count()

    def counted(statistic: Callable[..., Floats]) -> Callable[..., Floats]:
        def call(*groups: Floats) -> Floats:
            progress(next(calls) / permutations)
            with np.errstate(divide="ignore", invalid="ignore"):
                return np.nan_to_num(statistic(*groups), posinf=0, neginf=0)

        return call

    settings = {"n_permutations": permutations, "rng": SEED, "buffer_size": None, "verbose": "error"}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No clusters found")
        run = _flip_signs if observations.baseline is None else _shuffle_labels
        t, members, p, null = run(observations.groups, adjacency, tail, threshold, counted, settings)
    clusters = [
        Cluster(sources, float(t[sources].sum()), float(each)) for sources, each in zip(members, p, strict=True)
    ]
    clusters.sort(key=lambda cluster: (cluster.p, -abs(cluster.mass)))
    return ClusterTest(observations, change, len(null) or permutations, threshold, t, clusters)


_Counted = Callable[[Callable[..., Floats]], Callable[..., Floats]]
_Outcome = tuple[Floats, list[Indices], Floats, Floats]  # t, the clusters' sources, their p, the null distribution


def _flip_signs(
    groups: list[Floats], adjacency: Any, tail: int, threshold: float, counted: _Counted, settings: dict[str, Any]
) -> _Outcome:
    from mne.stats import permutation_cluster_1samp_test, ttest_1samp_no_p

    t, clusters, p, null = permutation_cluster_1samp_test(
        groups[0],
        threshold * (tail or 1),
        tail=tail,
        stat_fun=counted(ttest_1samp_no_p),
        adjacency=adjacency,
        **settings,
    )
    return t, [sources for (sources,) in clusters], p, null


def _shuffle_labels(
    groups: list[Floats], adjacency: Any, tail: int, threshold: float, counted: _Counted, settings: dict[str, Any]
) -> _Outcome:
    """Always as an upper-tailed test, on a copy of the cortex for each direction.

    Of each shuffle of two samples MNE keeps the most positive cluster, and not the largest. With a signed t and
    tail=0 or tail=-1, its p-values would be too small.
    """
    from mne.stats import permutation_cluster_test, ttest_ind_no_p

    signs, size = [tail] if tail else [1, -1], adjacency.shape[0]

    def welch(active: Floats, resting: Floats) -> Floats:
        t = ttest_ind_no_p(active[:, :size], resting[:, :size], equal_var=False)
        return np.concatenate([sign * t for sign in signs])

    copies = [np.tile(group, len(signs)) for group in groups]
    t, clusters, p, null = permutation_cluster_test(
        copies, threshold, tail=1, stat_fun=counted(welch), adjacency=sparse.block_diag([adjacency] * len(signs)),
        **settings,
    )  # fmt: skip
    return signs[0] * t[:size], [sources % size for (sources,) in clusters], p, null
