"""Partitions from which a search begins."""

import threading
import warnings
from collections.abc import Iterator

import numpy as np
from scipy.cluster.vq import kmeans2

from ...data.scales import cell_centre, variable_spread
from ...data.schema.layout import ClusterSet

# Two threads that overlap in `catch_warnings` would leave all warnings ignored for good.
_FILTERING = threading.Lock()


def fresh_partitions(
    values: np.ndarray, cluster_set: ClusterSet, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """k-means on standardised and on whitened units, and a random partition."""
    n, k = len(values), cluster_set.k
    points = np.nan_to_num((values - cell_centre(values)) / variable_spread(values)).reshape(n, -1)
    # Left out, the farthest units neither get a centre of their own nor widen a cluster.
    distances = np.square(points).sum(axis=1)
    near = distances <= np.quantile(distances, 0.9 if cluster_set.deviant else 1.0)
    random = np.where(near, rng.integers(k, size=n), -1)
    if not 1 < k < len(np.unique(distances[near])):
        yield random
        return
    axes, lengths, _ = np.linalg.svd(points[near] - points[near].mean(axis=0), full_matrices=False)
    whitened = axes[:, lengths > 1e-8 * lengths[0]]
    for view in (axes * lengths, whitened, axes * lengths):
        labels = np.full(n, -1)
        with _FILTERING, warnings.catch_warnings(action="ignore"):  # an empty cluster does no harm
            labels[near] = kmeans2(view, k, minit="++", seed=rng)[1]
        yield labels
    yield random
