"""Simulation designs of Viroli's and Franzén's papers, for tests, benchmarks and reproductions."""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.optimize import linear_sum_assignment


class Simulated(NamedTuple):
    """Units (unit, *modes) with the truth behind them. Covariances are of the vectorised unit."""

    values: np.ndarray
    labels: np.ndarray
    weights: np.ndarray
    means: np.ndarray
    covariances: np.ndarray

    def log_densities(self):
        flat = self.values.reshape(len(self.values), -1)
        pairs = zip(self.means, self.covariances, strict=True)
        return np.column_stack(
            [stats.multivariate_normal(m.ravel(), c).logpdf(flat) for m, c in pairs]
        )

    def best_labels(self):
        """The classifier that knows the true parameters."""
        return (self.log_densities() + np.log(self.weights)).argmax(axis=1)


def draw_units(rng, labels, means, covariances):
    means, covariances = np.asarray(means, float), np.asarray(covariances, float)
    noise = rng.standard_normal((len(labels), means[0].size))
    for c, covariance in enumerate(covariances):
        noise[labels == c] = noise[labels == c] @ np.linalg.cholesky(covariance).T
    values = noise.reshape(-1, *means.shape[1:])
    values += means[labels]
    weights = np.bincount(labels, minlength=len(means)) / len(labels)
    return Simulated(values, labels, weights, means, covariances)


def matching(labels, truth):
    """For each true cluster, the fitted cluster that stands for it."""
    k = max(labels.max(), truth.max()) + 1
    both = (labels >= 0) & (truth >= 0)
    agreement = np.bincount(truth[both] * k + labels[both], minlength=k * k).reshape(k, k)
    return linear_sum_assignment(agreement, maximize=True)[1]


def accuracy(labels, truth):
    """Share of correct labels, after the best renaming. -1 stays -1."""
    labels = np.asarray(labels)
    return np.mean(np.append(matching(labels, truth), -1)[truth] == labels)


def random_covariance(rng, size):
    """Joe's (2006) uniform correlation matrix, with variances uniform on (1, 10).

    The partial correlations of a vine are independent betas. Viroli does not state her variances;
    this range gives errors of the size in her Table 2.
    """
    root = np.zeros((size, size))
    for i in range(size):
        for j in range(i):
            shape = (size - j) / 2
            root[i, j] = (2 * rng.beta(shape, shape) - 1) * np.sqrt(1 - root[i] @ root[i])
        root[i, i] = np.sqrt(1 - root[i] @ root[i])
    root *= np.sqrt(rng.uniform(1, 10, size))[:, None]
    return root @ root.T


def random_kronecker(rng, shape):
    """A Kronecker product of random covariances, all but the last with a mean variance of one."""
    factors = [random_covariance(rng, size) for size in shape]
    return reduce(np.kron, [*(f / f.diagonal().mean() for f in factors[:-1]), factors[-1]])


VIROLI_MEANS = np.array(
    [
        [
            [-0.18, -0.25, -0.42, -0.78, -0.36],
            [-0.88, 0.08, -0.47, -0.45, -1.00],
            [-0.03, 0.26, -0.69, 0.09, 0.37],
        ],
        [
            [-0.44, 0.34, -0.46, 0.72, -0.42],
            [0.28, -0.80, -0.85, 0.78, 0.11],
            [-0.63, -0.15, -0.60, 0.02, 0.02],
        ],
        [
            [-0.19, -0.28, 0.91, -0.15, 0.50],
            [0.99, -0.13, 0.67, 0.19, 0.76],
            [-0.25, 0.43, -0.08, 0.85, -0.19],
        ],
    ]
)


def viroli(seed, n=500):
    """Section 6.1 of Viroli (2011, Bayesian Analysis): three clusters of 3 x 5 matrices."""
    rng = np.random.default_rng(seed)
    covariances = [random_kronecker(rng, (3, 5)) for _ in range(3)]
    return draw_units(rng, rng.choice(3, n, p=[0.3, 0.4, 0.3]), VIROLI_MEANS, covariances)


def separated(seed, n, shape, k, distance=6.0):
    """k equal clusters of unit variance, whose means lie `distance` or more apart."""
    rng, cells = np.random.default_rng(seed), int(np.prod(shape))
    means = rng.standard_normal((k, cells))
    gaps = np.linalg.norm(means[:, None] - means, axis=-1) + np.diag(np.full(k, np.inf))
    means *= distance / gaps.min()
    return draw_units(rng, np.arange(n) % k, means.reshape(k, *shape), [np.eye(cells)] * k)


def growth(seed, n, distance=1.0):
    """Three classes of trajectories over ten occasions, in which each unit keeps its own level.

    One class is flat, one rises in two variables, and one starts higher and falls in two. With
    `distance` zero they are one class.
    """
    rng, time = np.random.default_rng(seed), np.linspace(0, 1, 10)[:, None]
    means = [0 * time * [1, 1, 1], 1.2 * time * [1, 1, 0], 0.5 - 1.2 * time * [0, 1, 1]]
    lags = np.abs(np.subtract.outer(range(10), range(10)))
    covariance = np.kron(0.9 + 0.08 * 0.6**lags + 0.02 * np.eye(10), 0.4 + 0.6 * np.eye(3))
    return draw_units(rng, rng.integers(3, size=n), distance * np.array(means), [covariance] * 3)


def tilted(seed, n, shape):
    """Two parallel clusters, 8 standard deviations apart across their length, and not along axes.

    The first two variables of a cell go up and down together, 20 times as far as they part.
    """
    along, across = np.zeros((2, shape[-1]))
    along[:2], across[:2] = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
    repeats = int(np.prod(shape[:-1]))
    covariance = np.kron(np.eye(repeats), np.eye(shape[-1]) + 399 * np.outer(along, along))
    means = [np.zeros(shape), np.broadcast_to(8 * across / np.sqrt(repeats), shape)]
    return draw_units(np.random.default_rng(seed), np.arange(n) % 2, means, [covariance] * 2)


def with_gaps(seed, values, share):
    """A copy with cells missing completely at random."""
    return np.where(np.random.default_rng(seed).random(values.shape) < share, np.nan, values)
