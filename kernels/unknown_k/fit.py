"""A quick fit of a group's precisions and hyper-matrices to its members, which draws nothing.

It starts from the prior and the clusters outside the group, never from the group's own state.
Proposals are centred on it. An error here would make them poor, but not wrong.
"""

import math

import numpy as np

from ..gibbs.ar_scale import RATE, SHAPE, gather_terms, marginal_log_density, scale_prior
from ..gibbs.precisions import (
    CENTRE,
    FactorState,
    ModeScatter,
    add_floor,
    assemble,
    block_conditional,
    pool,
    rescale,
)
from ..normal.pattern_fit import FIRM
from ..runtime.compiled import kernel
from ..runtime.linalg import cholesky, dot, solve_upper, trace
from .group import Group, Mode, gather

GOLDEN = (math.sqrt(5.0) - 1.0) / 2.0
# Scratch matrices, each as wide as the widest mode.
N_WORK = 5


@kernel
def rows_of(factor: FactorState) -> int:
    return 1 if factor.shared else len(factor.df)


@kernel
def data_df(factor: FactorState, size: int, series: float) -> float:
    """The degrees of freedom that so many series add to each of a factor's blocks."""
    return series * size if factor.scalar else series


@kernel
def invert(matrix: np.ndarray, by: float, result: np.ndarray, work: np.ndarray, size: int) -> bool:
    """Write `by` times the inverse, which may overwrite `matrix`. Destroys its lower triangle."""
    if not cholesky(matrix, matrix, size):
        return False
    for j in range(size):
        matrix[j, j] = 1.0 / matrix[j, j]
    # Row i of `work` is column i of the root's inverse.
    for j in range(size):
        work[j, j] = matrix[j, j]
        for i in range(j):
            work[i, j] = -matrix[j, j] * dot(matrix[j, i:], work[i, i:], j - i)
    for i in range(size):
        for j in range(i + 1):
            result[i, j] = result[j, i] = by * dot(work[i, i:], work[j, i:], size - i)
    return True


@kernel
def fit_blocks(factor: FactorState, size: int, statistics: ModeScatter, work: np.ndarray) -> bool:
    """Put the Wishart blocks at their conditional means."""
    for c in range(rows_of(factor)):
        for block in range(factor.n_blocks):
            df = block_conditional(factor, size, statistics, c, block, work[0])
            if not invert(work[0], df, factor.value[c, block], work[1], factor.width):
                return False
    return True


@kernel
def fit_hyper(mode: Mode, size: int, statistics: ModeScatter, work: np.ndarray) -> bool:
    """Move the hyper-matrix H towards the peak of its posterior with the blocks integrated out.

    The slope there is a difference P - Q of two positive matrices, and the step multiplies H by
    their ratio. For numbers it arrives at once, where EM would creep if the pooling is tight.
    """
    factor, width, df = mode.factor, mode.factor.width, mode.factor.df[0]
    root, rises, falls, steps = work[0], work[2], work[3], work[4]
    if not fit_blocks(factor, size, statistics, work):
        return False
    for block in range(factor.n_blocks):
        add_floor(factor, block, factor.hyper[block], 1.0, root)
        if not invert(root, mode.outer_df[0] + rows_of(factor) * df, rises, work[1], width):
            return False
        for i in range(width):
            root[i, i] = 1.0 / root[i, i]
            for j in range(i + 1):
                falls[i, j] = mode.outer_rate[block, i, j]
        for c in range(rows_of(factor)):
            share = df / (df + data_df(factor, size, statistics.series[c]))
            for i in range(width):
                for j in range(i + 1):
                    rises[i, j] -= share * factor.value[c, block, i, j]
                    falls[i, j] += (1.0 - share) * factor.value[c, block, i, j]
        if not (cholesky(rises, rises, width) and cholesky(falls, falls, width)):
            return False
        for i in range(width):
            for j in range(width):
                entry = 0.0
                for m in range(max(i, j), width):
                    entry += root[m, i] * rises[m, j]
                steps[i, j] = entry
            solve_upper(falls, steps[i], width)
        for i in range(width):
            for j in range(i + 1):
                entry = -factor.rate[0, block, i, j]
                for m in range(width):
                    entry += steps[m, i] * steps[m, j]
                factor.hyper[block, i, j] = factor.hyper[block, j, i] = entry
    return True


@kernel
def _profile(z: float, factor: FactorState, terms: np.ndarray, size: int) -> float:
    """The log posterior of z = atanh(β)."""
    coefficient = math.tanh(z)
    return marginal_log_density(coefficient, factor, terms, size) + math.log1p(-(coefficient**2))


@kernel
def fit_coefficients(
    factor: FactorState, last: FactorState, size: int, statistics: ModeScatter, terms: np.ndarray
) -> None:
    """Put each atanh(β) at its peak, and write a logistic's width for it into `terms[c, 0]`.

    The scale of the factor is integrated out, or if it has none, that of the `last` mode.
    """
    trades = not factor.scaled and last.scaled and (factor.shared or not last.shared)
    carrier = last if trades else factor
    gather_terms(factor, carrier, size, statistics, terms)
    for c in range(rows_of(factor)):
        if not carrier.scaled:
            terms[c, SHAPE] = terms[c, RATE] = FIRM
        given = (factor, terms if factor.shared and not carrier.shared else terms[c : c + 1], size)
        low, high = -8.0, 8.0
        inner = low + GOLDEN * (high - low)
        best = _profile(inner, *given)
        for _ in range(20):
            outer = low + high - inner
            value = _profile(outer, *given)
            if value > best:
                inner, outer, best = outer, inner, value
            low, high = (outer, high) if outer < inner else (low, outer)
        bend = 2.0 * best - _profile(inner - 0.01, *given) - _profile(inner + 0.01, *given)
        factor.coefficient[c], terms[c, 0] = math.tanh(inner), 1.0 / math.sqrt(max(2e4 * bend, 4.0))


@kernel
def _best_scale(shape: float, up: float, down: float) -> float:
    """The x that maximises shape log(x) - up x - down / x."""
    root = math.sqrt(shape**2 + 4.0 * up * down) + abs(shape)
    return root / (2.0 * up) if shape > 0.0 else 2.0 * down / root


@kernel
def _common_scale_terms(mode: Mode) -> tuple[float, float, float]:
    """For `_best_scale`, the prior of a number that `_rescale_all` applies."""
    factor, shape, rate = mode.factor, 0.0, 0.0
    if factor.hyper_df:
        for block in range(factor.n_blocks):
            rate += trace(mode.outer_rate[block], factor.hyper[block], factor.width)
            rate += trace(mode.outer_rate[block], factor.rate[0, block], factor.width)
        return -0.5 * mode.outer_df[0] * factor.n_blocks * factor.width, 0.0, 0.5 * rate
    for c in range(rows_of(factor)):
        own_shape, own_rate = scale_prior(factor, c)
        shape, rate = shape + own_shape, rate + own_rate
    return shape, rate, 0.0


@kernel
def _rescale_all(factor: FactorState, by: float) -> None:
    """Multiply every precision by a number, and divide the whole hyper-matrix by it."""
    for c in range(rows_of(factor)):
        rescale(factor, c, by)
    for i in range(factor.hyper.size if factor.hyper_df else 0):
        floor = factor.rate.flat[i]
        factor.hyper.flat[i] = (factor.hyper.flat[i] + floor) / by - floor


@kernel
def _trade_scales(one: Mode, other: Mode) -> None:
    """Divide the scale between two modes as their priors would have it. The data do not care."""
    (shape, up, down), its = _common_scale_terms(one), _common_scale_terms(other)
    by = _best_scale(shape - its[0], up + its[2], down + its[1])
    _rescale_all(one.factor, by)
    _rescale_all(other.factor, 1.0 / by)
    for c in range(0 if one.factor.shared else len(one.factor.df)):
        (shape, up), (its_shape, down) = scale_prior(one.factor, c), scale_prior(other.factor, c)
        by = _best_scale(shape - its_shape, up, down)
        rescale(one.factor, c, by)
        rescale(other.factor, c, 1.0 / by)


@kernel
def restart(group: Group, modes: tuple[Mode, ...], work: np.ndarray) -> bool:
    """Put the proposed modes at the centre of their prior, given the clusters outside."""
    fine = True
    for number in group.order:
        mode = modes[number]
        factor, width = mode.factor, mode.factor.width
        factor.coefficient[:] = math.tanh(factor.coefficient_prior[CENTRE])
        for block in range(factor.n_blocks if factor.scaled else 0):
            if factor.hyper_df:
                add_floor(factor, block, mode.outer_rate[block], 0.0, work[0])
                fine &= invert(work[0], mode.outer_df[0], work[0], work[1], width)
                add_floor(factor, block, work[0], -1.0, factor.hyper[block])
            add_floor(factor, block, factor.hyper[block], 1.0, work[0])
            fine &= invert(work[0], factor.df[0], work[0], work[1], width)
            for c in range(rows_of(factor)):
                add_floor(factor, block, work[0], 0.0, factor.value[c, block])
        fine &= assemble(factor, group.normals)
    return fine


@kernel
def improve(
    group: Group, modes: tuple[Mode, ...], terms: np.ndarray, work: np.ndarray, hypers: bool
) -> bool:
    """Refit each proposed mode given the others, with its hyper-matrix if `hypers`."""
    statistics = ModeScatter(group.series, group.moments.scatter)
    for number in group.order:
        mode, last, size = modes[number], modes[group.order[-1]], group.normals.shape[number]
        factor = mode.factor
        gather(group, number)
        if factor.autoregressive:
            fit_coefficients(factor, last.factor, size, statistics, terms)
        pool(factor, statistics)
        if hypers and factor.hyper_df and not fit_hyper(mode, size, statistics, work):
            return False
        if factor.scaled and not fit_blocks(factor, size, statistics, work):
            return False
        if hypers and number == group.order[-1]:
            for other in group.order[:-1]:
                if modes[other].factor.scaled:
                    _trade_scales(modes[other], mode)
                    assemble(modes[other].factor, group.normals)
        if not assemble(factor, group.normals):
            return False
    return True
