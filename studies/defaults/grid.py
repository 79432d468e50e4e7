"""The planted designs. Each is a function of a seed."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial.distance import pdist

from studies.designs import Simulated, draw_units, growth, separated, tilted, viroli

WEAK, STRONG = 0.3, 0.9
OCCASIONS = 6
# The Mahalanobis distance between the two nearest means.
DISTANCE = 4.0


class Design(NamedTuple):
    draw: Callable[[int], Simulated]
    developed_on: bool = False


def covariance(serial, variables=3):
    """AR(1) occasions, and variables that all correlate at 0.3."""
    return np.kron(linalg.toeplitz(serial ** np.arange(OCCASIONS)), 0.3 + 0.7 * np.eye(variables))


def apart(seed, n, k, serial, *, trend=False, variables=3, relevant=3, weights=None):
    """Clusters of one covariance, whose levels or slopes differ in the first few variables."""
    rng, common = np.random.default_rng(seed), covariance(serial, variables)
    # Corners of an octahedron, so that no cluster lies far from all others.
    corners = np.zeros((k, variables))
    corners[np.arange(k), np.arange(k) % relevant] = (-1.0) ** (np.arange(k) // relevant)
    course = np.linspace(-1, 1, OCCASIONS) if trend else np.ones(OCCASIONS)
    means = course[:, None] * corners[:, None]
    if k > 1:
        means *= DISTANCE / pdist(means.reshape(k, -1), "mahalanobis", VI=linalg.inv(common)).min()
    return draw_units(rng, rng.choice(k, n, p=weights), means, [common] * k)


def unlike(seed, n, covariances):
    """Clusters with one mean."""
    rng, k = np.random.default_rng(seed), len(covariances)
    return draw_units(rng, rng.integers(k, size=n), np.zeros((k, OCCASIONS, 3)), covariances)


def one_normal(seed, n):
    """Vectors of two variables."""
    return draw_units(np.random.default_rng(seed), np.zeros(n, int), [[0, 0]], [np.eye(2)])


def design(function, **arguments):
    return Design(partial(function, **arguments))


GRID = {
    "growth": Design(partial(growth, n=120), developed_on=True),
    "one cluster of vectors": Design(partial(one_normal, n=100), developed_on=True),
    "one cluster, strong": design(apart, n=60, k=1, serial=STRONG),
    "one cluster, weak": design(apart, n=500, k=1, serial=WEAK),
    "levels, weak": design(apart, n=60, k=2, serial=WEAK),
    "levels, strong": design(apart, n=200, k=3, serial=STRONG),
    "trends, weak": design(apart, n=300, k=4, serial=WEAK, trend=True),
    "trends, strong": design(apart, n=2000, k=6, serial=STRONG, trend=True),
    "a cluster of 5%": design(apart, n=300, k=3, serial=STRONG, weights=[0.7, 0.25, 0.05]),
    "2 of 12 variables": design(apart, n=150, k=3, serial=WEAK, variables=12, relevant=2),
    "variances": design(unlike, n=200, covariances=[covariance(WEAK), 3 * covariance(WEAK)]),
    "serial correlations": design(unlike, n=100, covariances=[*map(covariance, (WEAK, STRONG))]),
    "Viroli's": design(viroli, n=300),
    "round vectors": design(separated, n=150, shape=(3,), k=3, distance=DISTANCE),
    "tilted vectors": design(tilted, n=300, shape=(2,)),
}
