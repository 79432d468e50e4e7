"""Conditional distributions of the cluster means, under either kind of prior."""

import math
from typing import NamedTuple

import numpy as np

from ..normal.density import HALF_LOG_2PI, Normals, log_constant, stride
from ..normal.scatter import Moments, Staging, add_block
from ..runtime.compiled import kernel
from ..runtime.linalg import dot, eigh, log_diagonal, solve_upper
from ..runtime.random import normal


class MeanPrior(NamedTuple):
    """Independent of the covariances, or conjugate: N(location, covariance / strength)."""

    conjugate: bool
    location: np.ndarray  # (k, cells)
    strength: np.ndarray  # (k,) if conjugate
    mode_scales: np.ndarray  # (modes, widest) else, standard deviations along each mode
    cell_scales: np.ndarray  # (cells,) and their products
    correlated: bool  # whether the means are correlated along the modes
    roots: np.ndarray  # (modes, widest, widest) lower Cholesky factors of those correlations


class MeanWork(NamedTuple):
    vectors: np.ndarray  # (4, cells)
    matrices: np.ndarray  # (modes + 1, widest, widest) by mode, the map on to the axes; scratch
    backs: np.ndarray  # (modes, widest, widest) the transposes of the maps back


def mean_workspace(normals: Normals) -> MeanWork:
    n_modes, _, widest, _ = normals.roots.shape
    matrices, backs = (np.zeros((count, widest, widest)) for count in (n_modes + 1, n_modes))
    return MeanWork(np.zeros((4, normals.means.shape[1])), matrices, backs)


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
def _decorrelate(matrix: np.ndarray, root: np.ndarray, spare: np.ndarray, size: int) -> None:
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
def diagonalise(
    prior: MeanPrior, normals: Normals, moments: Moments, c: int, work: MeanWork
) -> None:
    """Under the independent prior, find axes on which the conditional has independent entries.

    Each mode's precision is diagonalised on its own, in units in which the prior is white. Leaves
    the maps in `work`, and the mean and precision along the axes in `work.vectors[:2]`.
    """
    centre, precision, spare = work.vectors[0], work.vectors[1], work.vectors[2]
    shape, count, scaled = normals.shape, moments.counts[c], work.matrices[-1]
    for cell in range(len(centre)):
        summed = moments.sums[c, cell] + count * (normals.means[c, cell] - prior.location[c, cell])
        centre[cell] = summed / prior.cell_scales[cell]
        precision[cell] = 1.0
    for mode in range(len(shape)):
        size, step, scales = shape[mode], stride(shape, mode), prior.mode_scales[mode]
        for i in range(size):
            for j in range(size):
                scaled[i, j] = scales[i] * normals.precisions[mode, c, i, j] * scales[j]
        if prior.correlated:
            _decorrelate(scaled, prior.roots[mode], work.backs[mode], size)
        eigh(scaled, spare, work.matrices[mode], size)
        _find_maps(prior, mode, size, work)
        for outer in range(0, len(centre), size * step):
            for i in range(size):
                for cell in range(outer + i * step, outer + (i + 1) * step):
                    precision[cell] *= max(spare[i], 0.0)
        _multiply(centre, work.matrices[mode], False, shape, mode, spare)
    for cell in range(len(centre)):
        centre[cell] *= precision[cell] / (1.0 + count * precision[cell])
        precision[cell] = 1.0 + count * precision[cell]


@kernel
def draw_means(
    handle: np.ndarray, prior: MeanPrior, normals: Normals, moments: Moments, work: MeanWork
) -> None:
    """Draw every cluster's mean, given moments that `count_series` has completed."""
    shape, means = normals.shape, normals.means
    draw, precision, spare = work.vectors[0], work.vectors[1], work.vectors[2]
    for c in range(len(means)):
        if prior.conjugate:
            for cell in range(len(draw)):
                draw[cell] = normal(handle)
            colour(draw, normals, c, spare)
            count = moments.counts[c]
            for cell in range(len(draw)):
                means[c, cell] += moments.sums[c, cell] / count + draw[cell] / math.sqrt(count)
        else:
            diagonalise(prior, normals, moments, c, work)
            for cell in range(len(draw)):
                draw[cell] += normal(handle) / math.sqrt(precision[cell])
            for mode in range(len(shape)):
                _multiply(draw, work.backs[mode], True, shape, mode, spare)
            for cell in range(len(draw)):
                means[c, cell] = prior.location[c, cell] + prior.cell_scales[cell] * draw[cell]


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
def score_means(prior: MeanPrior, normals: Normals, moments: Moments, work: MeanWork) -> float:
    """Log density of the current means under the conditionals of `draw_means`."""
    shape, means = normals.shape, normals.means
    centre, precision, spare, point = (
        work.vectors[0],
        work.vectors[1],
        work.vectors[2],
        work.vectors[3],
    )
    result = 0.0
    for c in range(len(means)):
        if prior.conjugate:
            for cell in range(len(point)):
                point[cell] = moments.sums[c, cell] / moments.counts[c]
                centre[cell], precision[cell] = 0.0, moments.counts[c]
            result += log_constant(normals, c)
        else:
            diagonalise(prior, normals, moments, c, work)
            for cell in range(len(point)):
                point[cell] = (means[c, cell] - prior.location[c, cell]) / prior.cell_scales[cell]
                result -= HALF_LOG_2PI + math.log(prior.cell_scales[cell])
            for mode in range(len(shape)):
                result -= len(point) // shape[mode] * log_diagonal(prior.roots[mode], shape[mode])
        for mode in range(len(shape)):
            matrix = normals.roots[mode, c] if prior.conjugate else work.matrices[mode]
            _multiply(point, matrix, prior.conjugate, shape, mode, spare)
        for cell in range(len(point)):
            distance = precision[cell] * (point[cell] - centre[cell]) ** 2
            result += 0.5 * (math.log(precision[cell]) - distance)
    return result
