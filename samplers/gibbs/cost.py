"""The work of a sweep, by a formula, so that the length of a run never depends on a clock.

The unit is a second on one core of the machine that docs/performance.md describes. The terms were
fitted to timings there, and are good to about a factor of two.
"""

import numpy as np

from ...data.measurement.scheme import Measurement
from ...data.schema.families import CLUSTER_FAMILIES
from ...data.schema.layout import ClusterSet
from ...models.mixture import Mixture

MICROSECOND = 1e-6
# An iteration of birth-death costs this many sweeps, of a mixture with a typical k, and Python.
SWEEPS_IN_AN_ITERATION, TYPICAL_K, ITERATION_OVERHEAD = 2.5, 5, 400 * MICROSECOND


def sweep_seconds(mixture: Mixture, k: int | None = None) -> float:
    """The work of one plain sweep; with `k`, as if the mixture had that many clusters."""
    total, waves = 0.0, mixture.waves
    for number, clusters in enumerate(mixture.clusters):
        count = k or clusters.cluster_set.n_components
        sizes = np.array(clusters.cluster_set.shape, dtype=float)
        total += 25 + count * (5 + 0.18 * np.sum(sizes**2) + 0.0055 * np.sum(sizes**3))
        for wave in mixture.waves_of(number):
            total += _units(waves[wave], sizes, count) + _measured(
                clusters.cluster_set, waves[wave]
            )
        if mixture.field is not None:
            total += 0.3 * mixture.n_units * count
    return float(total * MICROSECOND)


def iteration_seconds(mixture: Mixture) -> float:
    """The work of one iteration of birth-death, for a mixture with the most components allowed."""
    k = min(TYPICAL_K, mixture.clusters[0].cluster_set.k)
    return ITERATION_OVERHEAD + SWEEPS_IN_AN_ITERATION * sweep_seconds(mixture, k)


def _units(values: np.ndarray, sizes: np.ndarray, k: int) -> float:
    """Microseconds for one wave's labels, densities, scatter matrices and missing cells."""
    gaps = np.isnan(values).reshape(len(values), -1).sum(axis=1)
    gaps = gaps[(gaps > 0) & (gaps < sizes.prod())]
    labels = 0.01 * len(values) * k
    products = 8e-5 * values.size * sizes.sum() * (k + 3)
    return labels + products + (k + 1) * (0.15 * len(gaps) + 0.0014 * gaps.sum() * sizes.prod())


def _measured(cluster_set: ClusterSet, values: np.ndarray) -> float:
    """Microseconds for one wave's weights, powers and interval cells."""
    measurement, total = Measurement.of(cluster_set), 0.0
    if CLUSTER_FAMILIES[cluster_set.family].has_tails:
        total += 15 + 0.04 * len(values)
    if measurement.learned:
        total += 25 + 0.006 * values.size
    share = np.mean([one.has_intervals for one in measurement.recordings])
    return total + 0.02 * share * values.size
