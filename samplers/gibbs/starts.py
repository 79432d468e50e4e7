"""Starting points that lie in a good mode, yet differ enough for chains to be compared.

Each chain tries its own candidate partitions in short runs of a plain mixture, keeps the best,
and draws its parameters from a random part of the units. So chains can land in different modes,
and within one mode they start wider apart than the posterior is.
"""

import itertools
import threading
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.cluster.vq import kmeans2

from ...data.scales import cell_centre, variable_spread
from ...data.schema.layout import ClusterSet, Layout
from ...kernels.runtime.random import Stream
from ...kernels.summaries.matching import agreement, best_match
from ...models.mixture import ClusterModel, Mixture, own_groups
from .components import Components
from .sweep import Sweep

# Takes values (unit, *modes), the clusters, known classes or None, and a generator. Gives labels.
Proposer = Callable[
    [np.ndarray, ClusterSet, np.ndarray | None, np.random.Generator], np.ndarray | None
]

MOST_UNITS = 4000
TRIAL_SWEEPS = 20
KEPT_SHARE = 0.25
KEPT_UNITS = 40

# Two threads that overlap in `catch_warnings` would leave all warnings ignored for good.
_FILTERING = threading.Lock()


def start(sweep: Sweep, proposer: Proposer | None = None) -> None:
    """Put a sweep in a starting state. `proposer` adds a candidate partition, say from EM."""
    mixture, rng = sweep.mixture, sweep.stream.rng
    labels = np.full((mixture.layout.n_waves, mixture.n_units), -1)
    used = np.zeros(labels.shape, dtype=bool)
    for number, clusters in enumerate(mixture.clusters):
        waves, units = _choose_units(sweep, number)
        values = np.concatenate([mixture.waves[t][units[waves == t]] for t in np.unique(waves)])
        known = None if mixture.known is None else mixture.known[waves, units]
        partition = _best_partition(values, clusters, known, sweep.stream, proposer)
        kept = np.maximum(KEPT_SHARE, KEPT_UNITS / np.bincount(partition).clip(1))
        labels[waves, units] = partition
        used[waves, units] = rng.random(len(units)) < kept[partition]
    if len(mixture.clusters) > 1 and mixture.layout.one_labelling:
        _align_waves(mixture, labels)
    if mixture.typical_weights is not None:
        k = mixture.clusters[0].cluster_set.k
        log_weights = np.log(mixture.typical_weights[:, :k].clip(1e-300))
        gains = (labels[0] == np.arange(k)[:, None]) @ log_weights
        labels[0] = _permute(labels[0], gains, _alike(mixture, 0))
    sweep.start_from(np.where(used, labels, -1))


def _alike(mixture: Mixture, wave: int) -> np.ndarray:
    """(k, k): the pairs of clusters that a wave's own priors and known classes leave alike."""
    clusters = mixture.clusters[wave]
    known = None if mixture.known is None else mixture.known[wave]
    groups = np.array(
        own_groups(clusters.cluster_set, clusters.prior, clusters.concentration, known)
    )
    return groups[:, None] == groups


def _align_waves(mixture: Mixture, labels: np.ndarray) -> None:
    """Renumber each wave to agree with its neighbour. Fixed numbers spread forward, then back."""
    steps = list(itertools.pairwise(range(len(labels))))
    for neighbour, wave in steps + [step[::-1] for step in reversed(steps)]:
        alike = _alike(mixture, wave)
        labels[wave] = _rename(labels[wave], labels[neighbour], len(alike), alike)


def _choose_units(sweep: Sweep, cluster_set: int) -> tuple[np.ndarray, np.ndarray]:
    """Wave and unit of up to `MOST_UNITS` observations of a cluster set."""
    waves = sweep.mixture.waves_of(cluster_set)
    seen = np.stack([sweep.packed[t].seen for t in waves])
    seen[0, 0] |= not seen.any()
    places = np.flatnonzero(seen)
    if len(places) > MOST_UNITS:
        places = np.sort(sweep.stream.rng.choice(places, MOST_UNITS, replace=False))
    return waves[0] + places // seen.shape[1], places % seen.shape[1]


def _best_partition(
    values: np.ndarray,
    clusters: ClusterModel,
    known: np.ndarray | None,
    stream: Stream,
    proposer: Proposer | None,
) -> np.ndarray:
    cluster_set = clusters.cluster_set
    plain = Mixture(
        Layout("start", "dirichlet", (cluster_set,)),
        xr.DataArray(values),
        (clusters,),
        {},
        None if known is None else known[None],
    )
    trial = Sweep(plain, stream)
    candidates = list(_candidates(values, cluster_set, stream.rng))
    if known is not None:
        candidates = [_rename(labels, known, cluster_set.k) for labels in candidates]
        candidates = [np.where(known < 0, labels, known) for labels in candidates]
    if proposer is not None and cluster_set.k > 1 and len(values) > cluster_set.k:
        proposed = proposer(values, cluster_set, known, stream.rng)
        candidates += [] if proposed is None else [proposed]

    priors_differ = any(own_groups(cluster_set, clusters.prior, clusters.concentration, None))

    def outcome(labels: np.ndarray) -> tuple[float, np.ndarray]:
        trial.start_from(labels[None])
        if priors_differ:
            trial.start_from(_suit_priors(trial)[None])
        fits = []
        for _ in range(TRIAL_SWEEPS):
            trial.run()
            # Its prior keeps a normal deviant from winning by serving as one more cluster.
            wide = sum(components.log_prior() for components in trial.components[1:])
            fits.append(trial.membership.log_lik.sum() + wide)
        # A poor candidate finds its clusters only during the trial, in any order.
        found = _suit_priors(trial) if priors_differ else trial.membership.allocation.copy()
        return float(np.mean(fits[-5:])), found

    return max(map(outcome, candidates), key=lambda pair: pair[0])[1]


def _candidates(
    values: np.ndarray, cluster_set: ClusterSet, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """k-means on standardised and on whitened units, and a random partition."""
    n, k = len(values), cluster_set.k
    points = np.nan_to_num((values - cell_centre(values)) / variable_spread(values)).reshape(n, -1)
    # Left out, the farthest units neither get a centre of their own nor widen a cluster.
    distances = np.square(points).sum(axis=1)
    near = distances <= np.quantile(distances, 0.9 if cluster_set.deviant else 1.0)
    yield np.where(near, rng.integers(k, size=n), -1)
    if not 1 < k < len(np.unique(distances[near])):
        return
    axes, lengths, _ = np.linalg.svd(points[near] - points[near].mean(axis=0), full_matrices=False)
    whitened = axes[:, lengths > 1e-8 * lengths[0]]
    for view in (axes * lengths, axes * lengths, whitened):
        labels = np.full(n, -1)
        with _FILTERING, warnings.catch_warnings(action="ignore"):  # an empty cluster does no harm
            labels[near] = kmeans2(view, k, minit="++", seed=rng)[1]
        yield labels


def _rename(
    labels: np.ndarray, reference: np.ndarray, k: int, allowed: np.ndarray | bool = True
) -> np.ndarray:
    """Permute the first k labels to agree with `reference` as often as they can."""
    return _permute(labels, agreement(labels, reference, k), allowed)


def _permute(
    labels: np.ndarray, gains: np.ndarray, allowed: np.ndarray | bool = True
) -> np.ndarray:
    names = best_match(gains, allowed)
    return np.concatenate([names, [len(names), -1]])[labels]


def _suit_priors(trial: Sweep) -> np.ndarray:
    """The trial's labels, renamed so that each cluster gets the prior that suits it best."""
    clusters, components = trial.mixture.clusters[0], trial.components[0]
    k, labels = clusters.cluster_set.k, trial.membership.allocation
    shares = (np.bincount(labels, minlength=k)[:k] + 1) / (len(labels) + k)
    gains = np.outer(np.log(shares), clusters.concentration[:k])
    single = replace(clusters.cluster_set, k=1)
    for slot in range(k):
        holder = Components(single, clusters.prior.take([slot]), components.waves, trial.stream)
        for c in range(k):
            holder.copy_cluster(0, components, c)
            gains[c, slot] += holder.log_prior()
    known = trial.mixture.known
    free = ~np.isin(np.arange(k), [] if known is None else known)
    return _permute(labels, gains, np.outer(free, free) | np.eye(k, dtype=bool))
