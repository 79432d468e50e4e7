"""Metropolis steps for the powers of the transformed variables, given labels and precisions.

New powers are proposed for all variables at once. The old and the new values stand side by side
as twice as many variables, and one pass takes their scatter. From it, each variable's proposal is
accepted or refused in turn at almost no cost.

A cluster's mean moves with its units' average. It would otherwise pin the power.
"""

import math
from typing import NamedTuple

import numpy as np

from ..normal.density import Normals
from ..normal.scatter import Moments, add_block, clear
from ..runtime.compiled import kernel
from ..runtime.lanes import exp, if_less, load, store
from ..runtime.random import normal, uniform


class Curves(NamedTuple):
    """The variables whose powers are learned. `data/measurement/transforms.py` has the maths."""

    variables: np.ndarray  # (powers,) positions on the last mode
    width: int  # of the last mode
    centres: np.ndarray  # (powers,)
    anchors: np.ndarray  # (powers, 2) the two parts of the centre's logarithm
    two_sided: np.ndarray  # (powers,) whether any value has a second part
    least_rate: float
    prior_mean: float
    prior_sd: float


class PowerMove(NamedTuple):
    """One proposal."""

    powers: np.ndarray  # (powers,) the chain's
    proposed: np.ndarray
    steps: np.ndarray  # (powers,) typical lengths
    log_sums: np.ndarray  # (powers,) the slope of the log Jacobian in each power
    form: np.ndarray  # (2 variables, 2 variables) lower triangle of the quadratic form
    sources: np.ndarray  # (variables,) the column of the pair that each variable has at present


class Pair(NamedTuple):
    """The clusters of one block, over the old and the new variables."""

    normals: Normals
    prior: Normals  # the prior of the means, whose precision is `strengths` times these
    strengths: np.ndarray  # (k,)
    moments: Moments  # of all units
    single: Moments  # scratch
    block: np.ndarray  # (cells of the pair, LANES) scratch
    weights: np.ndarray  # (LANES,) scratch, zero past the first


@kernel
def _away_from_zero(rate: float, least: float) -> float:
    return rate if abs(rate) > least else least


@kernel
def transform(curves: Curves, powers: np.ndarray, parts: np.ndarray, blocks: np.ndarray) -> None:
    """Write the transformed values, from `parts` (2, blocks, cells, LANES). Gaps stay NaN."""
    for number in range(len(powers)):
        power, above, below = powers[number], curves.anchors[number, 0], curves.anchors[number, 1]
        up = _away_from_zero(power, curves.least_rate)
        down = _away_from_zero(power - 2.0, curves.least_rate)
        up_gain = math.exp(above - (power - 1.0) * below) / up
        down_gain = math.exp(-below - (power - 1.0) * above) / down
        for block in range(len(blocks)):
            for cell in range(curves.variables[number], blocks.shape[1], curves.width):
                value = up_gain * (exp(up * load(parts, (0, block, cell, 0))) - 1.0)
                if curves.two_sided[number]:
                    value += down_gain * (exp(down * load(parts, (1, block, cell, 0))) - 1.0)
                old = load(blocks, (block, cell, 0))
                value = if_less(old, np.inf, value + curves.centres[number], old)
                store(blocks, (block, cell, 0), value)


@kernel
def propose(handle: np.ndarray, move: PowerMove) -> None:
    """Steps vary in length, since the typical one is only a guess."""
    for number in range(len(move.powers)):
        length = move.steps[number] * math.exp(2.0 * uniform(handle) - 1.0)
        move.proposed[number] = move.powers[number] + length * normal(handle)
    move.form[:] = 0.0
    move.log_sums[:] = 0.0


@kernel
def side_by_side(filled: np.ndarray, proposed: np.ndarray, width: int, pair: np.ndarray) -> None:
    """Each row's current variables, then the proposed ones. Gaps keep their imputations."""
    for block in range(len(filled)):
        for row in range(0, filled.shape[1], width):
            for j in range(width):
                old, new = load(filled, (block, row + j, 0)), load(proposed, (block, row + j, 0))
                store(pair, (block, 2 * row + j, 0), old)
                store(pair, (block, 2 * row + width + j, 0), if_less(new, np.inf, new, old))


@kernel
def add_log_sums(
    by_unit: np.ndarray, labelled: tuple[np.ndarray, int, int], move: PowerMove
) -> None:
    """Add the columns of `by_unit` (powers, padded units) for (labels, first, count) clusters."""
    labels, first, count = labelled
    for number in range(len(by_unit)):
        added = 0.0
        for unit in range(len(labels)):
            added += by_unit[number, unit] if first <= labels[unit] < first + count else 0.0
        move.log_sums[number] += added


@kernel
def copy_clusters(normals: Normals, pair: Normals) -> None:
    """Both halves get the means. The last mode's precision is kept, but whitens nothing."""
    (k, n_cells), width = normals.means.shape, normals.shape[-1]
    for c in range(k):
        for cell in range(n_cells):
            place = 2 * cell - cell % width
            pair.means[c, place] = pair.means[c, place + width] = normals.means[c, cell]
        for mode in range(len(normals.shape)):
            for i in range(normals.shape[mode]):
                for j in range(normals.shape[mode]):
                    pair.roots[mode, c, i, j] = normals.roots[mode, c, i, j]
                    pair.precisions[mode, c, i, j] = normals.precisions[mode, c, i, j]


@kernel
def add_moments(addend: Moments, moments: Moments) -> None:
    for c in range(len(moments.counts)):
        moments.counts[c] += addend.counts[c]
    for i in range(moments.sums.size):
        moments.sums.flat[i] += addend.sums.flat[i]
    for i in range(moments.scatter.size):
        moments.scatter.flat[i] += addend.scatter.flat[i]


@kernel
def _fold(normals: Normals, c: int, scatter: np.ndarray, by: float, form: np.ndarray) -> None:
    precision, width = normals.precisions[len(normals.shape) - 1, c], len(form) // 2
    for a in range(len(form)):
        for b in range(a + 1):
            form[a, b] += by * precision[a % width, b % width] * scatter[a, b]


@kernel
def _fold_first_lane(pair: Pair, normals: Normals, c: int, by: float, form: np.ndarray) -> None:
    clear(pair.single)
    last = len(normals.shape) - 1
    add_block(pair.block, pair.weights, normals, c, last, pair.single, pair.block)
    _fold(normals, c, pair.single.scatter[c], by, form)


@kernel
def add_to_form(pair: Pair, form: np.ndarray) -> None:
    """Add the scatter about each cluster's average, and the prior of its mean.

    It leaves in `moments.sums` the means that go with the old and with the new values.
    """
    means, (counts, sums, scatter), width = pair.normals.means, pair.moments, len(form) // 2
    for c in range(len(means)):
        inverse = 1.0 / counts[c] if counts[c] else 0.0
        for cell in range(means.shape[1]):
            pair.block[cell, 0] = means[c, cell] + sums[c, cell] * inverse
        _fold(pair.normals, c, scatter[c], 1.0, form)
        _fold_first_lane(pair, pair.normals, c, -counts[c], form)
        for row in range(0, means.shape[1], 2 * width):
            for old in range(row, row + width):
                shift = (sums[c, old + width] - sums[c, old]) * inverse
                sums[c, old], sums[c, old + width] = means[c, old], means[c, old] + shift
        for cell in range(means.shape[1]):
            pair.block[cell, 0] = sums[c, cell]
        _fold_first_lane(pair, pair.prior, c, pair.strengths[c], form)


@kernel
def _terms_of(move: PowerMove, variable: int, column: int) -> float:
    """The terms of the quadratic form that hold a variable, if it takes this column."""
    result = move.form[column, column]
    for other in range(len(move.sources)):
        its = move.sources[other]
        if other != variable:
            result += 2.0 * move.form[max(column, its), min(column, its)]
    return result


@kernel
def log_ratio(curves: Curves, move: PowerMove, number: int) -> float:
    """Of the posterior with one more proposal accepted, to that without."""
    variable, old, new = curves.variables[number], move.powers[number], move.proposed[number]
    change = _terms_of(move, variable, variable + curves.width) - _terms_of(
        move, variable, variable
    )
    change += (new - old) * (new + old - 2.0 * curves.prior_mean) / curves.prior_sd**2
    return (new - old) * move.log_sums[number] - 0.5 * change


@kernel
def decide(handle: np.ndarray, curves: Curves, move: PowerMove) -> bool:
    """Accept or refuse each proposal. Returns whether any was accepted."""
    moved = False
    for variable in range(curves.width):
        move.sources[variable] = variable
    for number in range(len(move.powers)):
        if math.log(uniform(handle)) < log_ratio(curves, move, number) < math.inf:
            move.powers[number], moved = move.proposed[number], True
            move.sources[curves.variables[number]] += curves.width
    return moved


@kernel
def adopt_means(pair: Pair, sources: np.ndarray, means: np.ndarray) -> None:
    width = len(sources)
    for c in range(len(means)):
        for row in range(0, means.shape[1], width):
            for j in range(width):
                means[c, row + j] = pair.moments.sums[c, 2 * row + sources[j]]
