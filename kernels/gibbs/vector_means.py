"""The means of clusters of vectors, under the independent prior and without a trend.

Only a Kronecker product needs eigenvectors. Here a Cholesky factor does, at a tenth of the cost.
"""

from typing import NamedTuple

import numpy as np

from ..normal.density import Normals
from ..normal.scatter import Moments
from ..runtime.batches import FEW, batched, set_identities
from ..runtime.compiled import kernel
from ..runtime.lanes import aligned, between
from ..runtime.linalg import cholesky, dot, solve_lower, solve_upper
from ..runtime.random import normal
from .means import (
    MeanPrior,
    MeanWork,
    decorrelate,
    draw_on_axes,
    scaled_precision,
    scaled_sum,
    set_mean,
)

# Where the data outweigh the prior by more, rounding in that direction would leak into the others.
SHARPEST = 1e11


class VectorWork(NamedTuple):
    matrices: np.ndarray  # (2, cells, cells, FEW)
    vectors: np.ndarray  # (3, cells, FEW)
    counts: np.ndarray  # (1, FEW)


def vector_workspace(size: int) -> VectorWork:
    return VectorWork(aligned(2, size, size, FEW), aligned(3, size, FEW), aligned(1, FEW))


@kernel
def _solve(prior: MeanPrior, work: VectorWork) -> bool:
    """From a batch's precisions, sums, noise and counts, put its draws in place of the sums."""
    matrix, spare = batched(work.matrices)
    sums, noise, white = batched(work.vectors)
    count, root, size = batched(work.counts)[0], prior.roots[0], len(sums)
    white[:] = 0.0
    for i in range(size):
        pull = dot(matrix[i], sums, size)
        for j in range(i + 1):
            white[j] += root[i, j] * pull
    decorrelate(matrix, root, spare, size)
    for i in range(size):
        for j in range(i + 1):
            matrix[i, j] *= count
        matrix[i, i] += 1.0
        if not between(matrix[i, i], 0.0, SHARPEST):
            return False
    if not cholesky(matrix, matrix, size):
        return False
    solve_lower(matrix, white, size)
    for i in range(size):
        white[i] += noise[i]
    solve_upper(matrix, white, size)
    for i in range(size):
        sums[i] = dot(root[i], white, i + 1)
    return True


@kernel
def draw_vector_means(
    handle: np.ndarray,
    prior: MeanPrior,
    normals: Normals,
    moments: Moments,
    spare: MeanWork,
    work: VectorWork,
) -> None:
    """As `draw_means`, whose way it takes for a batch with a nearly singular cluster."""
    (k, size), precisions = normals.means.shape, work.matrices[0]
    sums, noise = work.vectors[0], work.vectors[1]
    for first in range(0, k, FEW):
        set_identities(precisions, size)
        work.counts[:], sums[:] = 0.0, 0.0
        for lane in range(min(FEW, k - first)):
            scaled_precision(prior, normals, 0, first + lane, precisions[:, :, lane])
            scaled_sum(prior, normals, moments, first + lane, sums[:, lane])
            work.counts[0, lane] = moments.counts[first + lane]
            for cell in range(size):
                noise[cell, lane] = normal(handle)
        solved = _solve(prior, work)
        for lane in range(min(FEW, k - first)):
            if solved:
                set_mean(prior, normals, first + lane, sums[:, lane])
            else:
                draw_on_axes(handle, prior, normals, moments, first + lane, spare)
