"""Conditional distributions of the cluster means, under either kind of prior."""

import math
from typing import NamedTuple

import numpy as np

from ..normal.density import HALF_LOG_2PI, Normals, log_constant, stride
from ..normal.scatter import Moments, Staging, add_block
from ..runtime.compiled import kernel
from ..runtime.linalg import cholesky, dot, eigh, log_diagonal, solve_lower, solve_upper
from ..runtime.random import normal


class MeanPrior(NamedTuple):
    """Independent of the covariances, or conjugate: N(location, covariance / strength).

    Under a trend, the first mode's root is that of the coefficients of `basis`, scales included.
    """

    conjugate: bool
    location: np.ndarray  # (k, cells)
    strength: np.ndarray  # (k,) if conjugate
    mode_scales: np.ndarray  # (modes, widest) else, standard deviations along each mode
    cell_scales: np.ndarray  # (cells,) and their products
    correlated: bool  # whether the means are correlated along the modes
    roots: np.ndarray  # (modes, widest, widest) lower Cholesky factors of those correlations
    basis: np.ndarray  # (terms, first mode's size) orthonormal rows; none if the means are free


class MeanWork(NamedTuple):
    vectors: np.ndarray  # (4, cells)
    matrices: np.ndarray  # (modes + 1, widest, widest) by mode, the map on to the axes; scratch
    backs: np.ndarray  # (modes, widest, widest) the transposes of the maps back
    trend: np.ndarray  # (2, widest, widest) scratch


def mean_workspace(normals: Normals) -> MeanWork:
    n_modes, _, widest, _ = normals.roots.shape
    matrices = (np.zeros((count, widest, widest)) for count in (n_modes + 1, n_modes, 2))
    return MeanWork(np.zeros((4, normals.means.shape[1])), *matrices)


@kernel
def count_series(
    prior: MeanPrior,
    normals: Normals,
    mode: int,
    moments: Moments,
    staging: Staging,
    series: np.ndarray,
) -> None:
    """Complete a mode's moments with the prior, and write how many series they hold.

    A conjugate prior is one more unit, lying at its location, with its strength as the weight.
    """
    k, n_cells = normals.means.shape
    for c in range(k):
        series[c] = (moments.counts[c] + prior.conjugate) * (n_cells // normals.shape[mode])
        if prior.conjugate:
            block, weights = staging.blocks[c], staging.weights[len(staging.weights) // 2 - 1 :]
            for cell in range(n_cells):
                block[cell, 0] = prior.location[c, cell]
            weights[0] = math.sqrt(prior.strength[c])
            add_block(block, weights, normals, c, mode, moments, block)
            weights[0] = 1.0


@kernel
def _multiply(
    vector: np.ndarray,
    matrix: np.ndarray,
    transpose: bool,
    shape: np.ndarray,
    mode: int,
    spare: np.ndarray,
) -> None:
    """Multiply a flattened unit by a matrix, or its transpose, along one mode."""
    size, step = shape[mode], stride(shape, mode)
    for outer in range(0, len(vector), size * step):
        for first in range(outer, outer + step):
            for i in range(size):
                spare[i] = vector[first + i * step]
            for i in range(size):
                entry = 0.0
                for j in range(size):
                    entry += (matrix[j, i] if transpose else matrix[i, j]) * spare[j]
                vector[first + i * step] = entry


@kernel
def decorrelate(matrix: np.ndarray, root: np.ndarray, spare: np.ndarray, size: int) -> None:
    """Replace `matrix` by `root.T @ matrix @ root`."""
    for i in range(size):
        for j in range(size):
            spare[j, i] = 0.0
            for m in range(j, size):
                spare[j, i] += matrix[i, m] * root[m, j]
    for i in range(size):
        for j in range(i + 1):
            entry = 0.0
            for m in range(j, size):
                entry += spare[i, m] * root[m, j]
            matrix[i, j] = matrix[j, i] = entry


@kernel
def _find_maps(prior: MeanPrior, mode: int, size: int, work: MeanWork) -> None:
    """Turn a mode's eigenvectors V into the maps V inv(root) and V root.T."""
    root, onto, back = prior.roots[mode], work.matrices[mode], work.backs[mode]
    for i in range(size):
        for j in range(size):
            back[i, j] = dot(onto[i], root[j], j + 1) if prior.correlated else onto[i, j]
        if prior.correlated:
            solve_upper(root, onto[i], size)


@kernel
def _onto_trend(basis: np.ndarray, precision: np.ndarray, work: MeanWork) -> None:
    """Replace the first mode's precision by that of a unit's fitted coefficients.

    Row i of `work.trend[0]` becomes the weights of occasion i in them, by generalised least
    squares.
    """
    (terms, size), weights, root = basis.shape, work.trend[0], work.trend[1]
    for i in range(size):
        for a in range(terms):
            weights[i, a] = dot(precision[i], basis[a], size)
    for a in range(terms):
        for b in range(a + 1):
            entry = 0.0
            for i in range(size):
                entry += basis[a, i] * weights[i, b]
            precision[a, b] = precision[b, a] = entry
    cholesky(precision, root, terms)
    for i in range(size):
        solve_lower(root, weights[i], terms)
        solve_upper(root, weights[i], terms)


@kernel
def _back_to_occasions(basis: np.ndarray, values: np.ndarray, work: MeanWork) -> None:
    """Extend the first mode's maps from the coefficients to all occasions. No other axis moves."""
    (terms, size), onto, back = basis.shape, work.matrices[0], work.backs[0]
    onto_row, back_row = work.trend[1, 0], work.matrices[-1, 0]
    for a in range(size):
        for b in range(terms):
            onto_row[b], back_row[b] = onto[a, b], back[a, b]
        for i in range(size):
            onto[a, i] = back[a, i] = 0.0
            for b in range(terms if a < terms else 0):
                onto[a, i] += onto_row[b] * work.trend[0, i, b]
                back[a, i] += back_row[b] * basis[b, i]
        if a >= terms:
            values[a] = 0.0


@kernel
def scaled_sum(
    prior: MeanPrior, normals: Normals, moments: Moments, c: int, result: np.ndarray
) -> None:
    """The sum of a cluster's deviations from the prior's centre, in the prior's scales."""
    for cell in range(len(result)):
        offset = normals.means[c, cell] - prior.location[c, cell]
        summed = moments.sums[c, cell] + moments.counts[c] * offset
        result[cell] = summed / prior.cell_scales[cell]


@kernel
def scaled_precision(
    prior: MeanPrior, normals: Normals, mode: int, c: int, result: np.ndarray
) -> None:
    """A cluster's precision along one mode, in the prior's scales."""
    scales = prior.mode_scales[mode]
    for i in range(normals.shape[mode]):
        for j in range(normals.shape[mode]):
            result[i, j] = scales[i] * normals.precisions[mode, c, i, j] * scales[j]


@kernel
def diagonalise(
    prior: MeanPrior, normals: Normals, moments: Moments, c: int, work: MeanWork
) -> None:
    """Under the independent prior, find axes on which the conditional has independent entries.

    Each mode's precision is diagonalised on its own, in units in which the prior is white. Leaves
    the maps in `work`, and the mean and precision along the axes in `work.vectors[:2]`.
    """
    centre, precision, spare = work.vectors[0], work.vectors[1], work.vectors[2]
    shape, count, scaled = normals.shape, moments.counts[c], work.matrices[-1]
    scaled_sum(prior, normals, moments, c, centre)
    precision[:] = 1.0
    for mode in range(len(shape)):
        size, step = shape[mode], stride(shape, mode)
        scaled_precision(prior, normals, mode, c, scaled)
        has_trend = mode == 0 and len(prior.basis) > 0
        rank = len(prior.basis) if has_trend else size
        if has_trend:
            _onto_trend(prior.basis, scaled, work)
        if prior.correlated:
            decorrelate(scaled, prior.roots[mode], work.backs[mode], rank)
        eigh(scaled, spare, work.matrices[mode], rank)
        _find_maps(prior, mode, rank, work)
        if has_trend:
            _back_to_occasions(prior.basis, spare, work)
        for outer in range(0, len(centre), size * step):
            for i in range(size):
                for cell in range(outer + i * step, outer + (i + 1) * step):
                    precision[cell] *= max(spare[i], 0.0)
        _multiply(centre, work.matrices[mode], False, shape, mode, spare)
    for cell in range(len(centre)):
        centre[cell] *= precision[cell] / (1.0 + count * precision[cell])
        precision[cell] = 1.0 + count * precision[cell]


@kernel
def set_mean(prior: MeanPrior, normals: Normals, c: int, scaled: np.ndarray) -> None:
    """Set a cluster's mean from its deviation from the prior's centre, in the prior's scales."""
    for cell in range(len(scaled)):
        normals.means[c, cell] = prior.location[c, cell] + prior.cell_scales[cell] * scaled[cell]


@kernel
def draw_on_axes(
    handle: np.ndarray, prior: MeanPrior, normals: Normals, moments: Moments, c: int, work: MeanWork
) -> None:
    """Draw one cluster's mean under the independent prior."""
    draw, precision, spare = work.vectors[0], work.vectors[1], work.vectors[2]
    diagonalise(prior, normals, moments, c, work)
    for cell in range(len(draw)):
        draw[cell] += normal(handle) / math.sqrt(precision[cell])
    for mode in range(len(normals.shape)):
        _multiply(draw, work.backs[mode], True, normals.shape, mode, spare)
    set_mean(prior, normals, c, draw)


@kernel
def _draw_conjugate(
    handle: np.ndarray, normals: Normals, moments: Moments, c: int, work: MeanWork
) -> None:
    draw, count = work.vectors[0], moments.counts[c]
    for cell in range(len(draw)):
        draw[cell] = normal(handle)
    colour(draw, normals, c, work.vectors[2])
    for cell in range(len(draw)):
        normals.means[c, cell] += moments.sums[c, cell] / count + draw[cell] / math.sqrt(count)


@kernel
def draw_means(
    handle: np.ndarray, prior: MeanPrior, normals: Normals, moments: Moments, work: MeanWork
) -> None:
    """Draw every cluster's mean, given moments that `count_series` has completed."""
    for c in range(len(normals.means)):
        if prior.conjugate:
            _draw_conjugate(handle, normals, moments, c, work)
        else:
            draw_on_axes(handle, prior, normals, moments, c, work)


@kernel
def colour(vector: np.ndarray, normals: Normals, c: int, spare: np.ndarray) -> None:
    """Give white noise (cells,) the covariance of cluster c."""
    for mode in range(len(normals.shape)):
        size, step = normals.shape[mode], stride(normals.shape, mode)
        for outer in range(0, len(vector), size * step):
            for first in range(outer, outer + step):
                for i in range(size):
                    spare[i] = vector[first + i * step]
                solve_upper(normals.roots[mode, c], spare, size)
                for i in range(size):
                    vector[first + i * step] = spare[i]


@kernel
def locate_mean(prior: MeanPrior, normals: Normals, c: int, work: MeanWork) -> None:
    """After `diagonalise`, put the cluster's current mean along the axes in `work.vectors[3]`."""
    point = work.vectors[3]
    for cell in range(len(point)):
        point[cell] = (normals.means[c, cell] - prior.location[c, cell]) / prior.cell_scales[cell]
    for mode in range(len(normals.shape)):
        _multiply(point, work.matrices[mode], False, normals.shape, mode, work.vectors[2])


@kernel
def _white_log_constant(prior: MeanPrior, shape: np.ndarray) -> float:
    """The independent prior's log density at its centre: that of the coefficients, in a trend."""
    n_cells, terms, result = len(prior.cell_scales), len(prior.basis) or shape[0], 0.0
    for scale in prior.cell_scales:
        result -= HALF_LOG_2PI + math.log(scale)
    for mode in range(1, len(shape)):
        result -= n_cells // shape[mode] * log_diagonal(prior.roots[mode], shape[mode])
    return result * terms / shape[0] - n_cells // shape[0] * log_diagonal(prior.roots[0], terms)


@kernel
def score_means(prior: MeanPrior, normals: Normals, moments: Moments, work: MeanWork) -> float:
    """Log density of the current means under the conditionals of `draw_means`."""
    centre, precision, point, result = work.vectors[0], work.vectors[1], work.vectors[3], 0.0
    for c in range(len(normals.means)):
        if prior.conjugate:
            for cell in range(len(point)):
                point[cell] = moments.sums[c, cell] / moments.counts[c]
                centre[cell], precision[cell] = 0.0, moments.counts[c]
            for mode in range(len(normals.shape)):
                _multiply(point, normals.roots[mode, c], True, normals.shape, mode, work.vectors[2])
            result += log_constant(normals, c)
        else:
            diagonalise(prior, normals, moments, c, work)
            locate_mean(prior, normals, c, work)
            result += _white_log_constant(prior, normals.shape)
        for cell in range(len(point)):
            distance = precision[cell] * (point[cell] - centre[cell]) ** 2
            result += 0.5 * (math.log(precision[cell]) - distance)
    return result
