"""Metropolis moves that pass scale from one mode's precision to another's.

They leave each Kronecker product, and so the likelihood, as it is. So does passing scale between a
t cluster and its units' weights. Gibbs draws alone creep along this trade, in steps that shrink as
the data grow.
"""

import math

import numpy as np

from ..normal.density import Normals
from ..runtime.compiled import kernel
from ..runtime.linalg import cholesky, log_diagonal, trace
from ..runtime.random import normal, uniform
from .precisions import FactorState, assemble, rescale


@kernel
def _rows(factor: FactorState, cluster: int) -> tuple[int, int]:
    if cluster >= 0:
        return cluster, cluster + 1
    return 0, 1 if factor.shared else len(factor.df)


@kernel
def _log_prior(factor: FactorState, cluster: int, shift: float, work: np.ndarray) -> float:
    """Log prior times the Jacobian, up to a constant, after `_rescale`."""
    width, scale, result = factor.width, math.exp(shift), 0.0
    first, last = _rows(factor, cluster)
    follows = cluster < 0 and factor.hyper_df > 0
    for block in range(factor.n_blocks):
        hyper, half_log_det = factor.hyper[block], 0.0
        if follows:
            for i in range(width):
                for j in range(i + 1):
                    work[i, j] = factor.rate[0, block, i, j] + hyper[i, j] / scale
            half_log_det = log_diagonal(work, width) if cholesky(work, work, width) else math.nan
            result -= 0.5 * factor.hyper_df * width * shift
            result -= 0.5 * trace(factor.hyper_rate[block], hyper, width) / scale
        for c in range(first, last):
            value = factor.value[c, block]
            result += factor.df[c] * (0.5 * width * shift + half_log_det)
            result -= 0.5 * scale * trace(factor.rate[c, block], value, width)
            if not follows:
                result -= 0.5 * scale * trace(hyper, value, width)
    return result


@kernel
def _rescale(factor: FactorState, cluster: int, shift: float) -> None:
    """Multiply a cluster's precision by exp(shift); for -1, all, dividing the hyper-matrix."""
    first, last = _rows(factor, cluster)
    scale = math.exp(shift)
    for c in range(first, last):
        rescale(factor, c, scale)
    for i in range(factor.hyper.size if cluster < 0 else 0):
        factor.hyper.flat[i] /= scale


@kernel
def _curvature(factor: FactorState, cluster: int) -> float:
    """The expected second derivative of minus `_log_prior`, which sets the size of a step."""
    first, last = _rows(factor, cluster)
    df = factor.hyper_df if cluster < 0 else 0.0
    if df == 0.0:
        for c in range(first, last):
            df += factor.df[c]
    return 0.5 * df * factor.width * factor.n_blocks


@kernel
def slide(
    handle: np.ndarray, one: FactorState, other: FactorState, normals: Normals, work: np.ndarray
) -> bool:
    """Trade scale for all clusters at once, then for each that has both precisions to itself.

    Returns False if a precision is singular to working precision.
    """
    for cluster in range(-1, 0 if one.shared or other.shared else len(one.df)):
        curvature = _curvature(one, cluster) + _curvature(other, cluster)
        shift = 2.4 * normal(handle) / math.sqrt(curvature)
        gain = _log_prior(one, cluster, shift, work) + _log_prior(other, cluster, -shift, work)
        gain -= _log_prior(one, cluster, 0.0, work) + _log_prior(other, cluster, 0.0, work)
        if math.log1p(-uniform(handle)) <= gain:
            _rescale(one, cluster, shift)
            _rescale(other, cluster, -shift)
    return assemble(one, normals) and assemble(other, normals)


@kernel
def slide_against_weights(
    handle: np.ndarray,
    factor: FactorState,
    normals: Normals,
    weights: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    work: np.ndarray,
) -> bool:
    """Multiply precisions by a number, and divide their units' weights by it, as in `slide`.

    `weights` has, by cluster: ν, the number of units, the sum of their weights, and room for the
    factor by which the caller must multiply their square roots. The prior of the means must not
    depend on the precisions.
    """
    df, counts, masses, changes = weights
    changes[:] = 1.0
    for cluster in range(-1, 0 if factor.shared else len(df)):
        first, last = (0, len(df)) if cluster < 0 else (cluster, cluster + 1)
        shape, rate = 0.0, 0.0
        for c in range(first, last):
            shape += 0.5 * df[c] * counts[c]
            rate += 0.5 * df[c] * masses[c] * changes[c] ** 2
        shift = 2.4 * normal(handle) / math.sqrt(_curvature(factor, cluster) + shape)
        gain = _log_prior(factor, cluster, shift, work) - _log_prior(factor, cluster, 0.0, work)
        if math.log1p(-uniform(handle)) <= gain - shape * shift - rate * math.expm1(-shift):
            _rescale(factor, cluster, shift)
            for c in range(first, last):
                changes[c] *= math.exp(-0.5 * shift)
    return assemble(factor, normals)
