"""How alike the clusters' covariances are, as a parameter with a uniform prior on (0, 1).

For Wishart blocks, this degree of pooling sets the degrees of freedom ν, on a log scale:

    value[c] ~ W(ν, inv(ν floor + hyper)),    hyper / ν ~ W(hyper_df, inv(hyper_rate)).

For AR(1) coefficients, it sets the spread of atanh(coefficient) about a common centre.
"""

import math
from typing import NamedTuple

import numpy as np

from ..runtime.batches import FEW, batched, set_identities
from ..runtime.compiled import kernel
from ..runtime.lanes import total
from ..runtime.random import normal, uniform
from .precisions import (
    CENTRE,
    SPREAD,
    FactorState,
    ModeScatter,
    add_floor,
    block_conditional,
    coefficient_log_prior,
    draw_blocks,
    draw_hyper,
)
from .wishart import wishart_log_constant


class BlockPooling(NamedTuple):
    """The pooling of a mode's Wishart blocks."""

    degree: np.ndarray  # (1,)
    loosest: float  # ν at degree 0
    tightest: float  # ν at degree 1
    floor: np.ndarray  # (blocks, width, width), for ν = 1
    hyper_rate: np.ndarray  # (blocks, width, width), for ν = 1


class CoefficientPooling(NamedTuple):
    """The pooling of a mode's AR(1) coefficients."""

    degree: np.ndarray  # (1,)
    centre: np.ndarray  # (1,) a coefficient, with a uniform prior
    loosest: float  # the spread at degree 0
    tightest: float  # the spread at degree 1


@kernel
def apply_to_blocks(pooling: BlockPooling, factor: FactorState) -> None:
    """Write the factor's degrees of freedom and rates, as the degree of pooling has them."""
    df = pooling.loosest * (pooling.tightest / pooling.loosest) ** pooling.degree[0]
    factor.df[:] = df
    for block in range(factor.n_blocks):
        for i in range(factor.width):
            for j in range(factor.width):
                factor.rate[:, block, i, j] = df * pooling.floor[block, i, j]
                factor.hyper_rate[block, i, j] = pooling.hyper_rate[block, i, j] / df


@kernel
def move_blocks(pooling: BlockPooling, factor: FactorState, degree: float) -> None:
    """Change the degree of pooling, and the hyper-matrix so that hyper / ν stays as it is."""
    before = factor.df[0]
    pooling.degree[0] = degree
    apply_to_blocks(pooling, factor)
    for i in range(factor.hyper.size):
        factor.hyper.flat[i] *= factor.df[0] / before


@kernel
def blocks_log_marginal(factor: FactorState, size: int, mode_scatter: ModeScatter) -> float:
    """The log likelihood with the mode's Wishart blocks integrated out, up to a constant.

    It is the prior's normalising factor for each cluster, over that of the cluster's conditional.
    """
    k, width, result = len(factor.df), factor.width, 0.0
    rates, dfs, powers = factor.batches[0], factor.lanes[0], factor.lanes[1]
    end = (k + 1) * factor.n_blocks
    for start in range(0, end, FEW):
        set_identities(rates, width)
        dfs[:], powers[:] = width, 0.0
        for lane in range(min(FEW, end - start)):
            (c, block), rate = divmod(start + lane, factor.n_blocks), rates[:, :, lane]
            if c < k:
                dfs[lane] = block_conditional(factor, size, mode_scatter, c, block, rate)
                powers[lane] = -1.0
            else:
                add_floor(factor, block, factor.hyper[block], 1.0, rate)
                dfs[lane], powers[lane] = factor.df[0], k
        df, power = batched(factor.lanes)
        result += total(power * wishart_log_constant(df, batched(rates), batched(rates), width))
    return result


@kernel
def draw_block_pooling(
    handle: np.ndarray,
    pooling: BlockPooling,
    factor: FactorState,
    size: int,
    mode_scatter: ModeScatter,
    work: np.ndarray,
) -> bool:
    """Slice-sample the degree with the blocks integrated out, then draw the blocks.

    Given the blocks, the degree could hardly move. Returns False if a draw is singular.
    """
    current, low, high = pooling.degree[0], 0.0, 1.0
    level = blocks_log_marginal(factor, size, mode_scatter) + math.log1p(-uniform(handle))
    while math.isfinite(level):
        proposal = low + (high - low) * uniform(handle)
        move_blocks(pooling, factor, proposal)
        # Rounding may leave even the current degree a little below the level.
        if blocks_log_marginal(factor, size, mode_scatter) >= level or high - low < 1e-9:
            break
        low, high = (proposal, high) if proposal < current else (low, proposal)
    if not draw_blocks(handle, factor, size, mode_scatter, 0, len(factor.df)):
        return False
    # Tightly pooled blocks and their hyper-matrix move in small steps, so they get this extra one.
    draw_hyper(handle, factor, work)
    return True


@kernel
def apply_to_coefficients(pooling: CoefficientPooling, factor: FactorState) -> None:
    """Write the prior of the factor's coefficients, as the centre and the degree have it."""
    ratio = pooling.tightest / pooling.loosest
    factor.coefficient_prior[CENTRE] = math.atanh(pooling.centre[0])
    factor.coefficient_prior[SPREAD] = pooling.loosest * ratio ** pooling.degree[0]


@kernel
def score_coefficients(factor: FactorState) -> float:
    """The log prior of all clusters' coefficients, over that of a uniform prior."""
    result = 0.0
    for coefficient in factor.coefficient:
        result += coefficient_log_prior(factor, coefficient)
    return result


@kernel
def draw_coefficient_pooling(
    handle: np.ndarray, pooling: CoefficientPooling, factor: FactorState
) -> bool:
    """Draw the centre and the degree given the coefficients, by Metropolis steps. Never fails."""
    k, average = len(factor.coefficient), 0.0
    for coefficient in factor.coefficient:
        average += math.atanh(coefficient) / k
    # The proposal is the conditional of atanh(centre) under a flat prior.
    centre = math.tanh(average + factor.coefficient_prior[SPREAD] * normal(handle) / math.sqrt(k))
    if uniform(handle) * (1.0 - pooling.centre[0] ** 2) < 1.0 - centre**2:
        pooling.centre[0] = centre
    for _ in range(3):
        apply_to_coefficients(pooling, factor)
        current, level = pooling.degree[0], score_coefficients(factor)
        pooling.degree[0] = uniform(handle)
        apply_to_coefficients(pooling, factor)
        if not math.log1p(-uniform(handle)) <= score_coefficients(factor) - level:
            pooling.degree[0] = current
    apply_to_coefficients(pooling, factor)
    return True
