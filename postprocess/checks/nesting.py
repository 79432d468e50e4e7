"""Clusters that lie one within another, which is how a normal mixture imitates heavy tails."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from ...data.kronecker import multiply_modes
from ..trace.parameters import ClusterDraws

# A cluster of fewer units has no spread to speak of.
FEWEST_MEMBERS = 3
# The wider cluster's standard deviation is at least so many times the other's.
LEAST_RATIO = 1.2


class Nest(NamedTuple):
    """Two clusters, and the ratio of their standard deviations over all directions."""

    ratio: float
    inner: int
    outer: int


def nests(clusters: ClusterDraws, sizes: np.ndarray) -> list[Nest]:
    """The pairs that share a centre, and of which one is wider in nearly all directions."""
    means, factors, found = clusters.means.mean(axis=0), clusters.mean_covariances, []
    large = np.flatnonzero(sizes[: len(means)] >= FEWEST_MEMBERS).tolist()
    for inner, outer in itertools.permutations(large, 2):
        # A Kronecker product's log eigenvalues are all sums of its factors'.
        logs = [np.log(eigh(f[outer], f[inner], eigvals_only=True)) for f in factors]
        widening, unevenness = sum(map(np.mean, logs)), np.sqrt(sum(map(np.var, logs)))
        ratio = float(np.exp(widening / 2))
        if not (ratio >= LEAST_RATIO and unevenness < widening):
            continue
        apart = means[outer] - means[inner]
        precisions = [np.linalg.inv(factor[outer]) for factor in factors]
        distance = np.vdot(apart, multiply_modes(apart, precisions, (1, 1, *apart.shape)))
        by_chance = apart.size * (1 / sizes[outer] + 1 / (sizes[inner] * ratio**2))
        # Noise aside, the means lie within one of the wider cluster's standard deviations.
        if distance < 1 + by_chance:
            found.append(Nest(ratio, inner, outer))
    return found
