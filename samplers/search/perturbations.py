"""Partitions near a good one, from which a short run may reach a better solution.

Each takes a plain mixture's sweep that holds the good state, and returns labels (unit,).
"""

import numpy as np

from ...kernels.runtime.units import unpack
from ...kernels.summaries.matching import agreement
from ..gibbs.sweep import Sweep

SHAKING_SWEEPS = 8


def move_a_cluster(sweep: Sweep) -> np.ndarray:
    """Dissolve one cluster, and give its number to a part of another."""
    rng, k = sweep.stream.rng, sweep.components[0].cluster_set.k
    # Small clusters are the likelier to be wrong, and large ones to hide another.
    freed = rng.choice(k, p=_normalised(1 / np.sqrt(1 + _sizes(sweep.membership.allocation, k))))
    labels = _dissolved(sweep, freed)
    chances = np.where(np.arange(k) == freed, 0, 1 + _sizes(labels, k))
    return _split(sweep, labels, rng.choice(k, p=_normalised(chances)), freed)


def redraw_a_border(sweep: Sweep) -> np.ndarray:
    """Merge a cluster with one of its neighbours, and split them anew."""
    labels, k = sweep.membership.allocation.copy(), sweep.components[0].cluster_set.k
    rng = sweep.stream.rng
    freed = int(rng.integers(k))
    chances = np.where(
        np.arange(k) == freed, 0, 1 + _sizes(_dissolved(sweep, freed)[labels == freed], k)
    )
    whole = rng.choice(k, p=_normalised(chances))
    labels[labels == freed] = whole
    return _split(sweep, labels, whole, freed)


def borrow_a_cluster(sweep: Sweep, donor: np.ndarray) -> np.ndarray:
    """Dissolve one cluster, and put in its place one of the partition `donor` that is new."""
    rng, k = sweep.stream.rng, sweep.components[0].cluster_set.k
    both = agreement(donor, sweep.membership.allocation, k)
    overlaps = both / (both.sum(axis=0) + both.sum(axis=1)[:, None] - both).clip(1)
    given = rng.choice(k, p=_normalised(1.01 - overlaps.max(axis=1)))
    freed = rng.choice(k, p=_normalised(1.01 - overlaps.max(axis=0)))
    return np.where(donor == given, freed, _dissolved(sweep, freed))


def shake(sweep: Sweep) -> np.ndarray:
    """Run a few sweeps in which the data count less for the labels, so that doubtful units roam."""
    membership = sweep.membership
    for power in np.linspace(sweep.stream.rng.uniform(0.1, 0.7), 1, SHAKING_SWEEPS, endpoint=False):
        sweep.fill_table()
        table = membership.table.copy()
        membership.table *= power
        membership.advance(scored=False)
        membership.table[:] = table
        sweep.update_components()
    return membership.allocation.copy()


def _dissolved(sweep: Sweep, cluster: int) -> np.ndarray:
    """The labels, with a cluster's units in the components that suit them next best."""
    sweep.fill_table()
    labels = sweep.membership.allocation
    table = sweep.membership.table[0, :, : len(labels)].copy()
    table[cluster] = -np.inf
    return np.where(labels == cluster, table.argmax(axis=0), labels)


def _split(sweep: Sweep, labels: np.ndarray, whole: int, freed: int) -> np.ndarray:
    """Give the label `freed` to a part of the cluster `whole`: its fringe, or one of its ends."""
    rng, members = sweep.stream.rng, np.flatnonzero(labels == whole)
    if len(members) < 2:
        return labels
    residuals = _residuals(sweep, members, whole, whitened=rng.random() < 0.7)
    if rng.random() < 0.25:
        leaning = np.square(residuals).sum(axis=1)
    else:
        # A unit's direction, turned more or less towards the cluster's longest axis.
        leaning = residuals @ residuals[rng.integers(len(members))]
        for _ in range(rng.choice([0, 1, 3, 8])):
            leaning = residuals @ (leaning @ residuals) / (np.abs(leaning).max() or 1.0)
    most = len(members) / 2
    count = most if rng.random() < 0.5 else most ** rng.uniform(0.2, 1)
    labels[members[np.argsort(-leaning, kind="stable")[: round(count)]]] = freed
    return labels


def _residuals(sweep: Sweep, members: np.ndarray, cluster: int, whitened: bool) -> np.ndarray:
    """(member, cell) about their average, whitened by a cluster or in the units of the prior."""
    own = sweep.components[0]
    (wave,) = own.waves
    values = np.nan_to_num(unpack(wave.filled, wave.units)[members])
    values -= values.mean(axis=0)
    if not whitened:
        spreads = values.reshape(-1, values.shape[-1]).std(axis=0)
        return (values / np.where(spreads > 0, spreads, 1.0)).reshape(len(members), -1)
    for mode, size in enumerate(own.cluster_set.shape):
        values = np.moveaxis(values, 1, -1) @ np.tril(
            own.normals.roots[mode, cluster, :size, :size]
        )
    return values.reshape(len(members), -1)


def _sizes(labels: np.ndarray, k: int) -> np.ndarray:
    return np.bincount(labels, minlength=k)[:k]


def _normalised(chances: np.ndarray) -> np.ndarray:
    return chances / chances.sum()
