"""Conditional distributions of one mode's precision, and of the hyper-matrix above it.

With W(df, inv(rate)) the Wishart of mean df inv(rate), every structure is one model:

    value[c] ~ W(df[c], inv(rate[c] + hyper)),    hyper ~ W(hyper_df, inv(hyper_rate)).

A full precision is one such block. A diagonal one is a row of independent 1 x 1 blocks, which are
gammas. Any other is a single 1 x 1 block times a correlation's inverse.
"""

import math
from typing import NamedTuple

import numpy as np

from ..normal.autoregressive import ar1_distance, ar1_log_likelihood, ar1_precision, ar1_traces
from ..normal.density import Normals
from ..runtime.batches import FEW, batched, set_identities
from ..runtime.compiled import kernel
from ..runtime.linalg import cholesky, lower_trace
from ..runtime.random import normal, uniform
from .wishart import draw_triangle, draw_wishart, half_log_det, wishart_from, wishart_log_density

# The entries of `FactorState.coefficient_prior`.
CENTRE, SPREAD = 0, 1


class FactorState(NamedTuple):
    """Structure, prior and state of one mode's precisions. Shared ones live in row 0."""

    mode: int
    n_blocks: int
    width: int  # of a block; 1 unless the precision is full
    scalar: bool  # one number scales the whole mode
    autoregressive: bool
    scaled: bool  # False leaves that number at one
    shared: bool
    df: np.ndarray  # (k,)
    rate: np.ndarray  # (k, blocks, width, width)
    hyper_df: float  # zero if there is no hyper-matrix
    hyper_rate: np.ndarray  # (blocks, width, width)
    hyper: np.ndarray  # (blocks, width, width)
    value: np.ndarray  # (k, blocks, width, width)
    coefficient: np.ndarray  # (k,) zero unless autoregressive
    coefficient_prior: np.ndarray  # (2,) of atanh(coefficient); a spread of zero means uniform
    inverses: np.ndarray  # (k, size, size) of a correlation other than AR(1); else empty
    batches: np.ndarray  # (2, width, width, FEW) scratch
    lanes: np.ndarray  # (2, FEW) likewise


class ModeScatter(NamedTuple):
    """What the data say of one mode's precisions."""

    series: np.ndarray  # (k,) number of vectors along the mode that make up the scatter
    scatter: np.ndarray  # (k, widest, widest), lower triangle


@kernel
def assemble(factor: FactorState, normals: Normals) -> bool:
    """Write the mode's precisions and roots from the factor's state. False if one is singular."""
    mode, width = factor.mode, factor.width
    size = normals.shape[mode]
    for c in range(len(normals.means)):
        source, precision = 0 if factor.shared else c, normals.precisions[mode, c]
        value = factor.value[source]
        if len(factor.inverses):
            for i in range(size):
                for j in range(size):
                    precision[i, j] = value[0, 0, 0] * factor.inverses[source, i, j]
        elif factor.scalar:
            ar1_precision(factor.coefficient[source], value[0, 0, 0], precision, size)
        else:
            for block in range(factor.n_blocks):
                for i in range(width):
                    for j in range(width):
                        precision[block + i, block + j] = value[block, i, j]
        if not cholesky(precision, normals.roots[mode, c], size):
            return False
    return True


@kernel
def rescale(factor: FactorState, c: int, by: float) -> None:
    """Multiply a cluster's precision by a number. `assemble` must follow."""
    for block in range(factor.n_blocks):
        for i in range(factor.width):
            for j in range(factor.width):
                factor.value[c, block, i, j] *= by


@kernel
def pool(factor: FactorState, mode_scatter: ModeScatter) -> int:
    """If clusters share the factor, add all counts and scatters into row 0. Returns the rows."""
    k, widest = mode_scatter.scatter.shape[:2]
    if not factor.shared:
        return k
    for c in range(1, k):
        mode_scatter.series[0] += mode_scatter.series[c]
        mode_scatter.series[c] = 0.0
        for i in range(widest):
            for j in range(i + 1):
                mode_scatter.scatter[0, i, j] += mode_scatter.scatter[c, i, j]
                mode_scatter.scatter[c, i, j] = 0.0
    return 1


@kernel
def block_conditional(
    factor: FactorState, size: int, mode_scatter: ModeScatter, c: int, block: int, rate: np.ndarray
) -> float:
    """Write the rate of one block's Wishart conditional, and return its degrees of freedom."""
    for i in range(factor.width):
        for j in range(i + 1):
            rate[i, j] = factor.rate[c, block, i, j] + factor.hyper[block, i, j]
            if not factor.scalar:
                rate[i, j] += mode_scatter.scatter[c, block + i, block + j]
    if not factor.scalar:
        return factor.df[c] + mode_scatter.series[c]
    if len(factor.inverses):
        rate[0, 0] += lower_trace(factor.inverses[c], mode_scatter.scatter[c], size)
    else:
        rate[0, 0] += ar1_distance(factor.coefficient[c], ar1_traces(mode_scatter.scatter[c], size))
    return factor.df[c] + mode_scatter.series[c] * size


@kernel
def coefficient_log_prior(factor: FactorState, coefficient: float) -> float:
    """The log prior density of an AR(1) coefficient, over that of the uniform on (-1, 1)."""
    centre, spread = factor.coefficient_prior[CENTRE], factor.coefficient_prior[SPREAD]
    if spread == 0.0:
        return 0.0
    distance = (math.atanh(coefficient) - centre) / spread
    width = math.sqrt(0.5 * math.pi) * spread * (1.0 - coefficient**2)
    return -0.5 * distance**2 - math.log(width)


@kernel
def coefficient_log_density(
    coefficient: float, factor: FactorState, size: int, mode_scatter: ModeScatter, c: int
) -> float:
    """The conditional of an AR(1) coefficient, up to a constant."""
    traces = ar1_traces(mode_scatter.scatter[c], size)
    scale = factor.value[c, 0, 0, 0]
    fit = ar1_log_likelihood(coefficient, scale, traces, mode_scatter.series[c], size)
    return fit + coefficient_log_prior(factor, coefficient)


@kernel
def _slice_coefficient(
    handle: np.ndarray, factor: FactorState, size: int, mode_scatter: ModeScatter, c: int
) -> float:
    """Neal's slice sampler, shrinking from the whole of (-1, 1).

    Without data, the draw does not depend on the current value, which a birth relies on.
    """
    centre, spread = factor.coefficient_prior[CENTRE], factor.coefficient_prior[SPREAD]
    if spread > 0.0 and mode_scatter.series[c] == 0.0:
        return math.tanh(centre + spread * normal(handle))
    current = factor.coefficient[c]
    level = coefficient_log_density(current, factor, size, mode_scatter, c)
    level += math.log1p(-uniform(handle))
    low, high = -1.0, 1.0
    while math.isfinite(level):
        proposal = low + (high - low) * uniform(handle)
        if coefficient_log_density(proposal, factor, size, mode_scatter, c) >= level:
            return proposal
        low, high = (proposal, high) if proposal < current else (low, proposal)
    return math.nan


@kernel
def draw_blocks(
    handle: np.ndarray,
    factor: FactorState,
    size: int,
    mode_scatter: ModeScatter,
    first: int,
    last: int,
) -> bool:
    """Draw the Wishart blocks of clusters `first` up to `last`. False if one is singular."""
    rates, triangles, width = factor.batches[0], factor.batches[1], factor.width
    end = last * factor.n_blocks if factor.scaled else 0
    for start in range(first * factor.n_blocks, end, FEW):
        set_identities(rates, width)
        set_identities(triangles, width)
        for lane in range(min(FEW, end - start)):
            c, block = divmod(start + lane, factor.n_blocks)
            df = block_conditional(factor, size, mode_scatter, c, block, rates[:, :, lane])
            draw_triangle(handle, df, triangles[:, :, lane], width)
        if not wishart_from(batched(rates), batched(triangles), batched(rates), width):
            return False
        for lane in range(min(FEW, end - start)):
            value = factor.value[divmod(start + lane, factor.n_blocks)]
            for i in range(width):
                for j in range(width):
                    value[i, j] = rates[i, j, lane]
    return True


@kernel
def draw_precisions(
    handle: np.ndarray, factor: FactorState, normals: Normals, mode_scatter: ModeScatter
) -> bool:
    """Draw the mode's precisions given its evidence.

    Returns False if a draw is singular to working precision.
    """
    size = normals.shape[factor.mode]
    rows = pool(factor, mode_scatter)
    together = 1 if factor.autoregressive else rows
    for c in range(0, rows, together):
        if factor.autoregressive:
            factor.coefficient[c] = _slice_coefficient(handle, factor, size, mode_scatter, c)
        if not draw_blocks(handle, factor, size, mode_scatter, c, c + together):
            return False
    return assemble(factor, normals)


@kernel
def score_precisions(
    factor: FactorState, normals: Normals, mode_scatter: ModeScatter, work: np.ndarray
) -> float:
    """Log density of the current Wishart blocks under the conditionals that they are drawn from."""
    size, result = normals.shape[factor.mode], 0.0
    for c in range(pool(factor, mode_scatter)):
        for block in range(factor.n_blocks if factor.scaled else 0):
            df = block_conditional(factor, size, mode_scatter, c, block, work[0])
            result += wishart_log_density(
                factor.value[c, block], df, work[0], work[1], factor.width
            )
    return result


@kernel
def _hyper_proposal(factor: FactorState, block: int, rate: np.ndarray) -> float:
    """The Wishart conditional of `factor.rate + hyper`, exact where `factor.rate` is zero."""
    rows, df = 1 if factor.shared else len(factor.df), factor.hyper_df
    for i in range(factor.width):
        for j in range(i + 1):
            rate[i, j] = factor.hyper_rate[block, i, j]
            for c in range(rows):
                rate[i, j] += factor.value[c, block, i, j]
    for c in range(rows):
        df += factor.df[c]
    return df


@kernel
def add_floor(
    factor: FactorState, block: int, matrix: np.ndarray, sign: float, result: np.ndarray
) -> None:
    """Write `matrix` plus `sign` times the floor, `factor.rate`."""
    for i in range(factor.width):
        for j in range(factor.width):
            result[i, j] = matrix[i, j] + sign * factor.rate[0, block, i, j]


@kernel
def hyper_excess(factor: FactorState, block: int, hyper: np.ndarray, work: np.ndarray) -> float:
    """Log ratio of the conditional to the proposal, up to a constant. NaN outside the support."""
    width = factor.width
    alone = half_log_det(hyper, work, width)
    add_floor(factor, block, hyper, 1.0, work)
    return (factor.hyper_df - width - 1) * (alone - half_log_det(work, work, width))


@kernel
def draw_hyper(handle: np.ndarray, factor: FactorState, work: np.ndarray) -> None:
    """Draw the hyper-matrix given the precisions.

    Here `factor.rate` is a small floor, common to the clusters. It keeps the posterior proper
    when a cluster's units are tied; a Metropolis test, all but always passed, corrects for it.
    """
    width, proposal = factor.width, work[2]
    for block in range(factor.n_blocks):
        df = _hyper_proposal(factor, block, work[0])
        if not draw_wishart(handle, df, work[0], proposal, work[1], width):
            continue
        add_floor(factor, block, proposal, -1.0, proposal)
        gain = hyper_excess(factor, block, proposal, work[0])
        gain -= hyper_excess(factor, block, factor.hyper[block], work[0])
        if math.log1p(-uniform(handle)) <= gain:
            add_floor(factor, block, proposal, 0.0, factor.hyper[block])


@kernel
def score_hyper(factor: FactorState, work: np.ndarray) -> float:
    """Log density that `draw_hyper` leaves invariant, up to a constant."""
    result = 0.0
    for block in range(factor.n_blocks):
        result += hyper_excess(factor, block, factor.hyper[block], work[0])
        df = _hyper_proposal(factor, block, work[0])
        add_floor(factor, block, factor.hyper[block], 1.0, work[2])
        result += wishart_log_density(work[2], df, work[0], work[1], factor.width)
    return result
