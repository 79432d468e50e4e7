"""A hyper-matrix's part in a solution's mass: its prior, and Laplace's approximation over it."""

import math

import numpy as np

from ..gibbs.precisions import FactorState, ModeScatter, block_conditional
from ..gibbs.wishart import wishart_log_density
from ..runtime.compiled import kernel
from ..runtime.linalg import cholesky, solve_lower, solve_upper


@kernel
def hyper_log_prior(factor: FactorState, work: np.ndarray) -> float:
    """The log prior of the hyper-matrix. `work` is (3, widest, widest)."""
    result = 0.0
    for block in range(factor.n_blocks):
        hyper, rate = factor.hyper[block], factor.hyper_rate[block]
        result += wishart_log_density(hyper, factor.hyper_df, rate, work[0], factor.width)
    return result


@kernel
def _add_product(
    matrix: np.ndarray, root: np.ndarray, df: float, total: np.ndarray, spare: np.ndarray, size: int
) -> None:
    """Add `df * matrix @ inv(root @ root.T)` to `total`."""
    for i in range(size):
        for j in range(size):
            spare[j] = matrix[i, j]
        solve_lower(root, spare, size)
        solve_upper(root, spare, size)
        for j in range(size):
            total[i, j] += df * spare[j]


@kernel
def hyper_log_volume(
    factor: FactorState, size: int, mode_scatter: ModeScatter, rows: int, work: np.ndarray
) -> float:
    """Log of the hyper-matrix's prior over its posterior, at its current value.

    The posterior is taken as a Wishart whose degrees of freedom count, for each cluster, the
    harmonic sum of the prior's and the data's. One Newton step finds how far its peak is.
    """
    width, rate, slope, result = factor.width, work[0], work[1], hyper_log_prior(factor, work)
    for block in range(factor.n_blocks):
        hyper, effective, nominal = factor.hyper[block], factor.hyper_df, factor.hyper_df
        for i in range(width):
            for j in range(width):
                slope[i, j] = 0.0
                for m in range(width):
                    slope[i, j] += hyper[i, m] * factor.hyper_rate[block, m, j]
        for c in range(rows):
            df = block_conditional(factor, size, mode_scatter, c, block, rate)
            if not cholesky(rate, rate, width):
                return math.nan
            _add_product(hyper, rate, df, slope, work[2, 0], width)
            nominal += factor.df[c]
            effective += factor.df[c] * (1.0 - factor.df[c] / df)
        for i in range(width):
            slope[i, i] -= nominal
        for i in range(width):
            for j in range(width):
                result += 0.25 * slope[i, j] * slope[j, i] / effective
        # The density of a Wishart of that df at its own mean, `hyper`.
        for i in range(width):
            for j in range(width):
                rate[i, j] = hyper[i, j]
                slope[i, j] = 0.0
        if not cholesky(rate, rate, width):
            return math.nan
        for i in range(width):
            slope[i, i] = effective
            solve_lower(rate, slope[i], width)
            solve_upper(rate, slope[i], width)
        result -= wishart_log_density(hyper, effective, slope, rate, width)
    return result
