"""Slow, obvious versions of the kernels' maths, on the vectorised form."""

import itertools
from functools import reduce

import numpy as np
from scipy import linalg, stats

from kronmix.kernels.normal.density import standard_normals
from kronmix.kernels.normal.tables import set_parameters


def random_normals(rng, k, shape):
    """Kernel parameters, with the same means (k, cells) and full covariances (k, cells, cells)."""
    precisions = [stats.wishart(d + 3, np.eye(d)).rvs(k, rng).reshape(k, d, d) / d for d in shape]
    normals = standard_normals(k, shape)
    set_parameters(normals, rng.normal(size=(k, *shape)), precisions)
    full = [np.linalg.inv(reduce(np.kron, [p[c] for p in precisions])) for c in range(k)]
    return normals, normals.means.copy(), np.array(full)


def toeplitz_of_partials(partials):
    """Each correlation follows from the partial one, given the entries between."""
    row = np.ones(1)
    for partial in partials:
        between, near = linalg.toeplitz(row)[1:, 1:], row[1:]
        slopes = np.linalg.solve(between, near)
        row = np.append(row, slopes @ near[::-1] + partial * (1 - slopes @ near))
    return linalg.toeplitz(row)


def pattern(form, times, values):
    """The correlation matrix of CS, TOEP or EXP. The last takes its range and three shares."""
    if form == "toeplitz":
        return toeplitz_of_partials(values)
    if form == "compound":
        return values[0] + (1 - values[0]) * np.eye(len(times))
    reach, stable, decaying, noise = values
    lags = np.abs(np.subtract.outer(times, times))
    return stable + decaying * np.exp(-lags / reach) + noise * np.eye(len(times))


def log_density(unit, mean, covariance):
    """Log density of the observed cells of one unit."""
    seen = ~np.isnan(unit.ravel())
    if not seen.any():
        return 0.0
    marginal = stats.multivariate_normal(mean.ravel()[seen], covariance[np.ix_(seen, seen)])
    return marginal.logpdf(unit.ravel()[seen])


def conditional(unit, mean, covariance):
    """Mean and covariance of the missing cells of one unit."""
    gap = np.isnan(unit.ravel())
    slope = np.linalg.solve(covariance[np.ix_(~gap, ~gap)], covariance[np.ix_(~gap, gap)]).T
    centre = mean[gap] + slope @ (unit.ravel() - mean)[~gap]
    return centre, covariance[np.ix_(gap, gap)] - slope @ covariance[np.ix_(~gap, gap)]


def path_weights(log_densities, weights, transitions):
    """The joint density of one unit and each of its paths, from a list of log densities by wave."""
    result = {}
    for path in itertools.product(*(range(len(wave)) for wave in log_densities)):
        moves = [q[a, b] for q, (a, b) in zip(transitions, itertools.pairwise(path), strict=True)]
        evidence = sum(wave[c] for wave, c in zip(log_densities, path, strict=True))
        result[path] = weights[path[0]] * np.prod(moves) * np.exp(evidence)
    return result
