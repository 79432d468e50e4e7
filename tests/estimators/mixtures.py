"""Simulated mixtures, and their likelihood on the vectorised form."""

from functools import reduce

import numpy as np
from scipy import linalg, special

from kronmix.data.schema.structures import STRUCTURES
from tests.kernels import naive

# `moved` works from a matrix, which does not show the parameters of EXP. See test_patterns.py.
MOVABLE = [code for code, structure in STRUCTURES.items() if not structure.form.needs_times]


def simulate(rng, n, shape, k=2, separation=1.0, missing=0.0):
    """Units (n, *shape) with correlation along every mode, and their clusters."""
    truth = np.arange(n) % k
    values = np.empty((n, *shape))
    for cluster in range(k):
        noise = rng.normal(size=((truth == cluster).sum(), *shape))
        for size in shape:
            correlation = linalg.toeplitz(rng.uniform(-0.6, 0.8) ** np.arange(size))
            root = np.linalg.cholesky(correlation) * rng.uniform(0.8, 1.25, (size, 1))
            noise = np.moveaxis(noise, 1, -1) @ root.T
        values[truth == cluster] = noise + separation * rng.normal(size=shape)
    values[rng.random(values.shape) < missing] = np.nan
    return values, truth


def products(covariances):
    """Each cluster's covariance (k, cells, cells), from its factors."""
    return np.array([reduce(np.kron, factors) for factors in zip(*covariances, strict=True)])


def joint_log_densities(values, weights, means, covariances, widths=None):
    """(unit, component). With the `widths` of each cell, a uniform component comes last."""
    pairs = list(zip(means, products(covariances), strict=True))
    table = np.array([[naive.log_density(unit, *pair) for pair in pairs] for unit in values])
    if widths is not None:
        seen = ~np.isnan(values.reshape(len(values), -1))
        table = np.column_stack([table, -(seen @ np.log(widths))])
    return table + np.log(weights)


def log_likelihood(values, *parameters, widths=None, known=None):
    table = joint_log_densities(values, *parameters, widths)
    by_unit = special.logsumexp(table, axis=1)
    if known is not None:
        by_unit = np.where(known >= 0, table[np.arange(len(table)), known], by_unit)
    return by_unit.sum()


def moved(parameters, candidate, basis, steps):
    """Other parameters of the same model. `steps` yields a number for each raw parameter."""
    weights, means, covariances = parameters

    def take(*shape):
        return np.reshape([next(steps) for _ in range(int(np.prod(shape)))], shape)

    weights = weights * np.exp(take(len(weights)))
    basis = basis if len(basis) else np.eye(means.shape[1])
    shifts = take(len(means), len(basis), *means.shape[2:])
    factors = []
    for old, structure, scaled in zip(covariances, *candidate[1:], candidate.scaled, strict=True):
        count = 1 if structure.shared else len(old)
        new = [_moved_factor(factor, structure.form.name, scaled, take) for factor in old[:count]]
        factors.append(np.broadcast_to(new, old.shape))
    return weights / weights.sum(), means + np.einsum("ct...,ti->ci...", shifts, basis), factors


def _moved_factor(factor, form, scaled, take):
    size = len(factor)
    if form == "ar1":
        coefficient = factor[0, min(1, size - 1)] / factor[0, 0] * (size > 1) + take()
        scale = factor[0, 0] * np.exp(take() * scaled)
        return scale * linalg.toeplitz(coefficient ** np.arange(size))
    if form in ("compound", "toeplitz"):
        changes = np.full(size - 1, take() / 2) if form == "compound" else take(size - 1) / 2
        scale = factor[0, 0] * np.exp(take() * scaled)
        return scale * linalg.toeplitz(factor[0] / factor[0, 0] + np.append(0, changes))
    if form == "full":
        change = np.eye(size) + take(size, size)
    else:
        change = np.eye(size) * (1 + (take(size) if form == "diagonal" else take()))
    return change @ factor @ change.T
