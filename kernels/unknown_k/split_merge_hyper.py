"""The hyper-matrix in a split or a merge.

With few clusters it follows their precisions closely, and a move that held it fixed would seldom
be accepted. So it is proposed along with them, given the clusters that stay as they are.
"""

from typing import NamedTuple

import numpy as np

from ..gibbs.precisions import (
    FactorState,
    add_floor,
    draw_wishart,
    hyper_excess,
    wishart_log_density,
)
from ..runtime.compiled import kernel
from ..runtime.linalg import cholesky, solve_lower, solve_upper


class Bystanders(NamedTuple):
    """The Wishart law of `factor.rate + hyper`, given only the clusters that take no part."""

    df: np.ndarray  # (1,)
    rate: np.ndarray  # (blocks, width, width)


@kernel
def _conditional(
    factor: FactorState, others: Bystanders, count: int, block: int, rate: np.ndarray
) -> float:
    """Write the rate given `count` of the factor's clusters too, and return the df."""
    for i in range(factor.width):
        for j in range(factor.width):
            rate[i, j] = others.rate[block, i, j]
            for c in range(count):
                rate[i, j] += factor.value[c, block, i, j]
    return others.df[0] + count * factor.df[0]


@kernel
def _wishart_mean(df: float, rate: np.ndarray, result: np.ndarray, size: int) -> bool:
    if not cholesky(rate, rate, size):
        return False
    for i in range(size):
        for j in range(size):
            result[i, j] = df * (i == j)
        solve_lower(rate, result[i], size)
        solve_upper(rate, result[i], size)
    return True


@kernel
def fit_prior(factor: FactorState, others: Bystanders, work: np.ndarray, restart: bool) -> bool:
    """Put the hyper-matrix at its conditional mean. False if something is singular.

    With `restart`, only the bystanders count, and the factor's clusters go to their prior mean.
    """
    k, fine = 1 if factor.shared else len(factor.df), True
    for block in range(factor.n_blocks if factor.scaled else 0):
        if factor.hyper_df:
            df = _conditional(factor, others, 0 if restart else k, block, work[0])
            fine &= _wishart_mean(df, work[0], factor.hyper[block], factor.width)
        for c in range(k if restart else 0):
            add_floor(factor, block, factor.hyper[block], 1.0, work[0])
            fine &= _wishart_mean(factor.df[c], work[0], factor.value[c, block], factor.width)
    if restart:
        factor.coefficient[:] = 0.0
    return fine


@kernel
def weigh_hyper(
    handle: np.ndarray, factor: FactorState, others: Bystanders, work: np.ndarray, draw: bool
) -> float:
    """Draw the hyper-matrix, or take it as given. NaN if the draw lies outside its support.

    Returns log(its prior x the bystanders' prior given it / proposal), up to a constant.
    """
    k, width, whole, result = 1 if factor.shared else len(factor.df), factor.width, work[2], 0.0
    for block in range(factor.n_blocks):
        if draw:
            df = _conditional(factor, others, k, block, work[0])
            if not draw_wishart(handle, df, work[0], whole, work[1], width):
                return np.nan
            add_floor(factor, block, whole, -1.0, factor.hyper[block])
        add_floor(factor, block, factor.hyper[block], 1.0, whole)
        df = _conditional(factor, others, k, block, work[0])
        result -= wishart_log_density(whole, df, work[0], work[1], width)
        result += wishart_log_density(whole, others.df[0], others.rate[block], work[1], width)
        result += hyper_excess(factor, block, factor.hyper[block], work[0])
    return result
