"""The work of a sweep, by a formula, so that the length of a run never depends on a clock.

The unit is a second on one core of the machine that docs/performance.md describes. The terms were
fitted to timings there, and are good to about a factor of two.
"""

import numpy as np

from ...data.measurement.scheme import Measurement
from ...data.schema.families import CLUSTER_FAMILIES
from ...data.schema.layout import ClusterSet
from ...data.schema.patterns import Patterned
from ...models.mixture import ClusterModel, Mixture

MICROSECOND = 1e-6
# An iteration of birth-death costs this many sweeps, of a mixture with a typical k, and Python.
SWEEPS_IN_AN_ITERATION, TYPICAL_K, ITERATION_OVERHEAD = 2.5, 5, 400 * MICROSECOND


def sweep_seconds(mixture: Mixture, k: int | None = None) -> float:
    """The work of one plain sweep; with `k`, as if the mixture had that many clusters."""
    total, waves = 0.0, mixture.waves
    for number, clusters in enumerate(mixture.clusters):
        count = k or clusters.cluster_set.n_components
        sizes = np.array(clusters.cluster_set.shape, dtype=float)
        total += 25 + count * (5 + 0.18 * np.sum(sizes**2) + _means(clusters))
        total += _patterns(clusters.cluster_set, count)
        for wave in mixture.waves_of(number):
            total += _units(waves[wave], sizes, count) + _measured(
                clusters.cluster_set, waves[wave]
            )
        if mixture.field is not None:
            total += 0.3 * mixture.n_units * count
    largest = max(clusters.cluster_set.n_components for clusters in mixture.clusters)
    total += sum(0.2 * largest * design[..., 0].size for design in mixture.designs.arrays)
    return float(total * MICROSECOND)


def iteration_seconds(mixture: Mixture) -> float:
    """The work of one iteration of birth-death, for a mixture with the most components allowed."""
    k = min(TYPICAL_K, mixture.clusters[0].cluster_set.k)
    return ITERATION_OVERHEAD + SWEEPS_IN_AN_ITERATION * sweep_seconds(mixture, k)


def _means(clusters: ClusterModel) -> float:
    """Microseconds for one cluster's eigenvalues. Learning a spline's smoothness triples them."""
    cluster_set, trend = clusters.cluster_set, clusters.prior.trend
    ranks = np.array(cluster_set.shape, dtype=float)
    if trend is not None:
        ranks[0] = len(trend.basis)
    return 0.0055 * np.sum(ranks**3) * (3 if cluster_set.trend.is_smoothed else 1)


def _patterns(cluster_set: ClusterSet, k: int) -> float:
    """Microseconds for the slice samplers of patterned correlations."""
    return sum(
        (1 if structure.shared else k) * structure.n_parameters(size) * (2 + 0.012 * size**2)
        for structure, size in zip(cluster_set.structures, cluster_set.shape, strict=True)
        if isinstance(structure.form, Patterned)
    )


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
