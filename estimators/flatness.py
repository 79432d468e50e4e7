"""Clusters of few units that lie almost flat. Among any units some do, and a search finds them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..data.kronecker import multiply_modes

# A cluster is almost flat if the largest one has this many times its variance in some direction.
FLAT_RATIO = 100.0
# Below the steady count, this ratio between two directions is enough for a caution.
DOUBTFUL_RATIO = 25.0
# Up to this multiple of a candidate's steady count, a cluster has few units.
FEW = 2.0
# A cluster stands apart from another if their squared Mahalanobis distance is at least the first
# number for each cell, plus the second.
APART_PER_CELL, APART = 4.0, 12.0


class FittedClusters(NamedTuple):
    """The clusters of a run."""

    counts: np.ndarray  # (k,) units
    means: np.ndarray  # (k, *modes)
    precisions: Sequence[np.ndarray]  # per mode, (k, size, size)


def is_spurious(fitted: FittedClusters, steady_count: float, searching: bool) -> bool:
    """Whether a cluster owes its likelihood to a chance alignment of its units.

    Below `steady_count` units, being almost flat is enough. A search is held to more: it may not
    cut a thin slice of few units out of another cluster.
    """
    for cluster in np.flatnonzero(
        fitted.counts < steady_count * (FEW if searching else 1.0)
    ).tolist():
        least, most = _precision_ratios(fitted, cluster)
        if most > FLAT_RATIO:
            is_slice = most > FLAT_RATIO * least and not _stands_apart(fitted, cluster)
            if is_slice or fitted.counts[cluster] < steady_count:
                return True
    return False


def flat_counts(fitted: FittedClusters, steady_count: float) -> tuple[int, ...]:
    """The sizes of the clusters of few units that are much thinner one way than another."""
    sizes = []
    for cluster in np.flatnonzero(fitted.counts < FEW * steady_count).tolist():
        count, (least, most) = fitted.counts[cluster], _precision_ratios(fitted, cluster)
        if most > least * (DOUBTFUL_RATIO if count < steady_count else FLAT_RATIO):
            sizes.append(round(count))
    return tuple(sizes)


def inverse_root(precision: np.ndarray) -> np.ndarray:
    """R with R @ R.T the covariance. An upper triangle needs no pivots, so units do not matter."""
    return np.linalg.inv(np.linalg.cholesky(precision, upper=True))


def _precision_ratios(fitted: FittedClusters, cluster: int) -> np.ndarray:
    """The least and the most, over directions, of its precision over the largest cluster's."""
    ratios = np.ones(2)
    for precision in fitted.precisions:
        root = inverse_root(precision[fitted.counts.argmax()])
        ratios *= np.linalg.eigvalsh(root.T @ precision[cluster] @ root)[[0, -1]]
    return ratios


def _stands_apart(fitted: FittedClusters, cluster: int) -> bool:
    """Whether its mean lies far out in every other cluster."""
    for other in np.flatnonzero(np.arange(len(fitted.counts)) != cluster):
        offset = (fitted.means[cluster] - fitted.means[other])[None, None]
        precisions = [precision[other] for precision in fitted.precisions]
        slope = multiply_modes(offset, precisions, offset.shape)
        if offset.ravel() @ slope.ravel() < APART_PER_CELL * offset.size + APART:
            return False
    return True
