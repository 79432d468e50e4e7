"""Giving each cluster of a partition the number whose prior, class or weights suit it."""

import itertools
from dataclasses import replace

import numpy as np

from ...kernels.summaries.matching import agreement, best_match
from ...models.mixture import Mixture, own_groups
from ..gibbs.components import Components
from ..gibbs.sweep import Sweep


def suit_the_model(mixture: Mixture, labels: np.ndarray) -> np.ndarray:
    """Labels (wave, unit), renumbered to suit the ties between waves and the user's weights."""
    labels = labels.copy()
    if len(mixture.clusters) > 1 and mixture.layout.one_labelling:
        _align_waves(mixture, labels)
    if mixture.typical_weights is not None:
        k = mixture.clusters[0].cluster_set.k
        log_weights = np.log(mixture.typical_weights[:, :k].clip(1e-300))
        gains = (labels[0] == np.arange(k)[:, None]) @ log_weights
        labels[0] = _permute(labels[0], gains, _alike(mixture, 0))
    return labels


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
        labels[wave] = rename(labels[wave], labels[neighbour], len(alike), alike)


def rename(
    labels: np.ndarray, reference: np.ndarray, k: int, allowed: np.ndarray | bool = True
) -> np.ndarray:
    """Permute the first k labels to agree with `reference` as often as they can."""
    return _permute(labels, agreement(labels, reference, k), allowed)


def _permute(
    labels: np.ndarray, gains: np.ndarray, allowed: np.ndarray | bool = True
) -> np.ndarray:
    names = best_match(gains, allowed)
    return np.concatenate([names, [len(names), -1]])[labels]


def suit_priors(trial: Sweep) -> np.ndarray:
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
