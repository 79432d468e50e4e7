"""A proposal for a group's covariances given its labels, so close to their posterior that
prior x likelihood / proposal is nearly the marginal likelihood of the labels.

The means are integrated out. Mode by mode, the hyper-matrix is drawn as if the mode's precisions
were integrated out too, and then the precisions given it. The data pin only the product of the
modes' scales, so a mode's scale is spread as widely as the later modes' priors let it range.
"""

import math

import numpy as np

from ..gibbs.means import MeanWork, diagonalise, locate_mean
from ..gibbs.precisions import (
    FactorState,
    ModeScatter,
    add_floor,
    assemble,
    block_conditional,
    coefficient_log_prior,
    hyper_excess,
    pool,
)
from ..gibbs.wishart import draw_wishart, wishart_log_density
from ..normal.density import log_constant
from ..runtime.compiled import kernel
from ..runtime.linalg import lower_trace, trace
from ..runtime.random import gamma, uniform
from .fit import data_df, fit_coefficients, fit_hyper, improve, invert, restart, rows_of
from .group import Group, Mode, centre, gather

# The fit ends after so many steps, or once a step changes the log determinants by so little a cell.
MOST_STEPS, SETTLED = 8, 0.003


@kernel
def _log_gamma_density(x: float, shape: float) -> float:
    """Of log(x), if x is gamma with mean one."""
    return shape * (math.log(shape * x) - x) - math.lgamma(shape)


@kernel
def _scale(value: np.ndarray, df: float, rate: np.ndarray) -> float:
    """The scale of Wishart blocks: it is gamma with mean one, and independent of their shape."""
    result, width = 0.0, value.shape[1]
    for block in range(len(value)):
        result += trace(rate[block], value[block], width)
    return result / (df * len(value) * width)


@kernel
def _spread_wishart(
    handle: np.ndarray,
    law: tuple[float, np.ndarray, float],
    value: np.ndarray,
    work: np.ndarray,
    draw: bool,
) -> float:
    """Draw Wishart blocks, but with a scale of another gamma shape. Returns the log density.

    `law` is the degrees of freedom, the rates and that shape. Without `draw`, `value` is given.
    """
    (df, rate, shape), width, result = law, value.shape[1], 0.0
    for block in range(len(value) if draw else 0):
        for i in range(width):
            for j in range(i + 1):
                work[0, i, j] = rate[block, i, j]
        if not draw_wishart(handle, df, work[0], value[block], work[1], width):
            return math.nan
    if draw:
        by = gamma(handle, shape) / shape / _scale(value, df, rate)
        for i in range(value.size):
            value.flat[i] *= by
    for block in range(len(value)):
        result += wishart_log_density(value[block], df, rate[block], work[0], width)
    scale, usual = _scale(value, df, rate), 0.5 * df * len(value) * width
    return result + _log_gamma_density(scale, shape) - _log_gamma_density(scale, usual)


@kernel
def _leeway(modes: tuple[Mode, ...], later: np.ndarray, shared: bool) -> tuple[float, float]:
    """Prior variances of the later modes' log scales: a row's own, and that common to all rows."""
    own, common = 0.0, 0.0
    for number in later:
        mode = modes[number]
        factor, half = mode.factor, 0.5 * mode.factor.n_blocks * mode.factor.width
        own += 1.0 / (half * factor.df[0] * (rows_of(factor) if shared else 1))
        if factor.hyper_df:
            common += 1.0 / (half * mode.outer_df[0])
    return own, common


@kernel
def _link(factor: FactorState, size: int, series: float, own_leeway: float) -> float:
    """The precision with which one row ties its hyper-matrix's log scale to the later modes'.

    The variances of its prior, of its data and of the later modes' priors add up.
    """
    half = 0.5 * factor.n_blocks * factor.width
    data = half * data_df(factor, size, series)
    return data / (1.0 + data * (1.0 / (half * factor.df[0]) + own_leeway))


@kernel
def _weigh_hyper(
    handle: np.ndarray,
    mode: Mode,
    size: int,
    statistics: ModeScatter,
    leeway: tuple[float, float, float],
    work: np.ndarray,
    draw: bool,
) -> float:
    """Propose the hyper-matrix. Its prior includes that of the clusters outside the group."""
    factor, width, rate, (own, common, links) = mode.factor, mode.factor.width, mode.rates, leeway
    df, skew = mode.outer_df[0], 0.0
    for c in range(rows_of(factor)):
        data = data_df(factor, size, statistics.series[c])
        share = factor.df[c] / (factor.df[c] + data)
        df, skew = df + share * data, skew + share**2 * data
    # Tightly pooled, it is nearer an inverse Wishart, which lies higher about the same peak.
    lift = math.exp((width + 1.0) * skew / df**2)
    whole = factor.hyper
    for block in range(factor.n_blocks):
        add_floor(factor, block, whole[block], 1.0, work[0])
        if not invert(work[0], df / lift, rate[block], work[1], width):
            return math.nan
        add_floor(factor, block, mode.old_hyper[block], 1.0, whole[block])
    shape = 0.5 * mode.outer_df[0] * factor.n_blocks * width + links / (1.0 + links * common)
    result = -_spread_wishart(handle, (df, rate, shape), whole, work, draw)

    # The later modes will follow the drawn scale, and the scatter is whitened by them.
    shift = math.log(_scale(whole, df, rate)) / (1.0 + links * common)
    for c in range(rows_of(factor) if own else 0):
        link = _link(factor, size, statistics.series[c], own)
        by = math.exp(shift * (links * common + own * link))
        for i in range(size):
            for j in range(i + 1):
                statistics.scatter[c, i, j] *= by

    for block in range(factor.n_blocks):
        outer = (mode.outer_df[0], mode.outer_rate[block])
        result += wishart_log_density(whole[block], *outer, work[0], width)
        add_floor(factor, block, whole[block], -1.0, factor.hyper[block])
        result += hyper_excess(factor, block, factor.hyper[block], work[0])
    return result


@kernel
def _weigh_blocks(
    handle: np.ndarray,
    mode: Mode,
    size: int,
    statistics: ModeScatter,
    leeway: tuple[float, float, float],
    work: np.ndarray,
    draw: bool,
) -> float:
    """Propose the Wishart blocks. Those of the last mode come from their exact conditional."""
    factor, width, rate, (own, common, links) = mode.factor, mode.factor.width, mode.rates, leeway
    half, result = 0.5 * factor.n_blocks * width, 0.0
    for c in range(rows_of(factor)):
        data, value = data_df(factor, size, statistics.series[c]), factor.value[c]
        for block in range(factor.n_blocks):
            block_conditional(factor, size, statistics, c, block, rate[block])
            for i in range(width):
                for j in range(i):
                    rate[block, j, i] = rate[block, i, j]
            add_floor(factor, block, mode.old_value[c, block], 0.0, value[block])
        others = links - _link(factor, size, statistics.series[c], own)
        later = own + common / (1.0 + common * others)
        shape = half * (factor.df[c] + data / (1.0 + half * data * later))
        result -= _spread_wishart(handle, (factor.df[c] + data, rate, shape), value, work, draw)
        for block in range(factor.n_blocks):
            add_floor(factor, block, factor.hyper[block], 1.0, work[1])
            result += wishart_log_density(value[block], factor.df[c], work[1], work[0], width)
    return result


@kernel
def _weigh_coefficients(handle: np.ndarray, mode: Mode, widths: np.ndarray, draw: bool) -> float:
    """Propose AR(1) coefficients: atanh of each is logistic about its fit."""
    factor, result = mode.factor, 0.0
    for c in range(rows_of(factor)):
        peak, width, value = (
            math.atanh(factor.coefficient[c]),
            widths[c, 0],
            mode.old_coefficient[c],
        )
        if draw:
            chance = uniform(handle)
            value = math.tanh(peak + width * math.log(chance / (1.0 - chance)))
        away = abs(math.atanh(value) - peak) / width
        result += away + 2.0 * math.log1p(math.exp(-away))
        result += math.log(0.5 * width * (1.0 - value**2)) + coefficient_log_prior(factor, value)
        factor.coefficient[c] = value
    return result


@kernel
def _log_likelihood(group: Group, mode: int, work: MeanWork) -> float:
    """With the means integrated out, from the scatter of a mode under the other modes' values."""
    normals, prior, scatter, result = group.normals, group.prior, group.moments.scatter, 0.0
    for c, count in enumerate(group.members.counts):
        result += count * log_constant(normals, c)
        result -= 0.5 * lower_trace(normals.precisions[mode, c], scatter[c], normals.shape[mode])
        if prior.conjugate:
            mass = group.members.masses[c]
            result -= 0.5 * normals.means.shape[1] * math.log1p(mass / prior.strength[c])
            continue
        # Bayes' rule: times the prior over the posterior, at the mean that the scatter is about.
        diagonalise(prior, normals, group.moments, c, work)
        locate_mean(prior, normals, c, work)
        for cell in range(normals.means.shape[1]):
            precision, point = work.vectors[1, cell], work.vectors[3, cell]
            away = point - work.vectors[0, cell]
            result -= 0.5 * (point * point + math.log(precision) - precision * away * away)
    return result


@kernel
def weigh(
    handle: np.ndarray,
    group: Group,
    modes: tuple[Mode, ...],
    scratch: tuple[np.ndarray, np.ndarray, MeanWork],
    draw: bool,
) -> float:
    """Draw the covariances of an enrolled group, or take the chain's.

    Returns log(prior x likelihood / proposal), up to a constant that depends only on the clusters
    outside the group. It is NaN if a matrix is singular or outside its prior's support.
    """
    (terms, work, mean_work), order, result = scratch, group.order, 0.0
    statistics = ModeScatter(group.series, group.moments.scatter)
    n_cells = group.normals.means.shape[1]
    centre(group.members, group.prior, group.normals.means)
    if not len(order):
        gather(group, 0)
        return _log_likelihood(group, 0, mean_work)
    fine, level = restart(group, modes, work), math.inf
    for _ in range(MOST_STEPS):
        fine, before, level = fine and improve(group, modes, terms, work, True), level, 0.0
        for c, count in enumerate(group.members.counts):
            level += count * log_constant(group.normals, c)
        if not abs(level - before) > 1.0 + SETTLED * group.members.ends[-1] * n_cells:
            break
    for place, number in enumerate(order):
        mode, size = modes[number], group.normals.shape[number]
        factor = mode.factor
        gather(group, number)
        if factor.autoregressive:
            fit_coefficients(factor, modes[order[-1]].factor, size, statistics, terms)
            result += _weigh_coefficients(handle, mode, terms, draw)
        pool(factor, statistics)
        if factor.scaled:
            (own, common), links = _leeway(modes, order[place + 1 :], factor.shared), 0.0
            for c in range(rows_of(factor)):
                links += _link(factor, size, group.series[c], own)
            given = (handle, mode, size, statistics, (own, common, links), work, draw)
            if factor.hyper_df:
                for _ in range(2 if place else 1):
                    fine = fine and fit_hyper(mode, size, statistics, work)
                result += _weigh_hyper(*given)
            result += _weigh_blocks(*given)
        if not (fine and assemble(factor, group.normals)):
            return math.nan
    return result + _log_likelihood(group, order[-1], mean_work)
