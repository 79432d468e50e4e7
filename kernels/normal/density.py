"""The normal distribution with one covariance factor per mode.

No Kronecker product is ever formed: residuals are whitened mode by mode.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..runtime.compiled import inlined, kernel
from ..runtime.lanes import LANES, load, nan_to_zero, prefetch, splat, store
from ..runtime.linalg import cholesky, log_diagonal
from ..runtime.units import Gaps

HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)


class Normals(NamedTuple):
    """The parameters of k clusters. Matrices are padded to the widest mode."""

    shape: np.ndarray  # (modes,) size of each mode
    bands: np.ndarray  # (modes,) diagonals of each precision below the main one
    means: np.ndarray  # (k, cells)
    precisions: np.ndarray  # (modes, k, widest, widest)
    roots: np.ndarray  # their lower Cholesky factors; `factorise` keeps them in step


def standard_normals(k: int, shape: Sequence[int], bands: Sequence[int] | None = None) -> Normals:
    """Clusters with zero means and identity precisions. Without `bands`, all modes are full."""
    sizes = np.array(shape, dtype=np.int64)
    identities = np.tile(np.eye(max(shape)), (len(shape), k, 1, 1))
    widths = sizes - 1 if bands is None else np.array(bands, dtype=np.int64)
    return Normals(sizes, widths, np.zeros((k, math.prod(shape))), identities, identities.copy())


@kernel
def factorise(normals: Normals) -> bool:
    """Compute all roots from the precisions. False if one is not positive definite."""
    for mode in range(len(normals.shape)):
        for c in range(len(normals.means)):
            root = normals.roots[mode, c]
            if not cholesky(normals.precisions[mode, c], root, normals.shape[mode]):
                return False
    return True


@kernel
def stride(shape: np.ndarray, mode: int) -> int:
    """Distance, in cells, between neighbours along a mode."""
    result = 1
    for later in range(mode + 1, len(shape)):
        result *= shape[later]
    return result


@kernel
def log_constant(normals: Normals, cluster: int) -> float:
    """A cluster's log density at its mean."""
    n_cells = normals.means.shape[1]
    result = -n_cells * HALF_LOG_2PI
    for mode in range(len(normals.shape)):
        size = normals.shape[mode]
        result += n_cells // size * log_diagonal(normals.roots[mode, cluster], size)
    return result


@inlined
def _residual(block: np.ndarray, centre: np.ndarray | None, cell: Any) -> Any:
    values = load(block, (cell, 0))
    return values if centre is None else values - centre[cell]


@inlined
def whiten(
    block: np.ndarray,
    centre: np.ndarray | None,
    root: np.ndarray,
    size: int,
    step: int,
    band: int,
    squares: bool,
    result: np.ndarray,
) -> None:
    """Multiply a block (cells, LANES), less its `centre`, by `root.T` along one mode.

    `root` must be zero below its band. `result` may be the block itself; with `squares`, it gets
    only the sum of squares, in its first row.
    """
    one, length, gap = np.uint64(1), np.uint64(size), np.uint64(step)
    reach, distance = np.uint64(band + 2), splat(0.0)
    outer = np.uint64(0)
    while outer < np.uint64(len(block)):
        for first in range(outer, outer + gap):
            # Two rows at a time share their loads, which cost as much as the arithmetic.
            i = np.uint64(0)
            while i < length:
                row = first + i * gap
                upper, lower = root[i, i] * _residual(block, centre, row), splat(0.0)
                for j in range(i + one, min(length, i + reach)):
                    later = _residual(block, centre, first + j * gap)
                    upper += root[j, i] * later
                    lower += root[j, i + one] * later
                if squares:
                    distance += upper * upper
                else:
                    store(result, (row, 0), upper)
                if i + one < length:
                    if squares:
                        distance += lower * lower
                    else:
                        store(result, (row + gap, 0), lower)
                i += one + one
        outer += length * gap
    if squares:
        store(result, (0, 0), distance)


@kernel
def _whiten_transposed(work: np.ndarray, root: np.ndarray, size: int, step: int, band: int) -> None:
    """Multiply by `root` along one mode. After `whiten`, that completes the precision."""
    for outer in range(0, len(work), size * step):
        for first in range(outer, outer + step):
            for i in range(size - 1, -1, -1):
                value = splat(0.0)
                for j in range(max(0, i - band), i + 1):
                    value += root[i, j] * load(work, (first + j * step, 0))
                store(work, (first + i * step, 0), value)


@kernel
def log_density(
    blocks: np.ndarray,
    gaps: Gaps,
    first: int,
    last: int,
    normals: Normals,
    table: np.ndarray,
    gap_slopes: np.ndarray,
    work: np.ndarray,
) -> None:
    """Fill `table` (k, padded units) for the blocks from `first` up to `last`.

    A missing cell is taken to lie at the cluster's mean. `gap_slopes` (k, gaps) receives the
    precision times the residual at those cells, from which `gaps.integrate_out` finishes the job.
    `work` is (cells + k, LANES).
    """
    shape, bands, means, _, roots = normals
    k, n_cells = means.shape
    residual, constants = work[:n_cells], work[n_cells:]
    for c in range(k):
        store(constants, (c, 0), log_constant(normals, c))
    for block in range(first, last):
        unit = block * LANES
        incomplete = gaps.start[unit] < gaps.start[unit + LANES]
        for cell in range(n_cells):
            prefetch(blocks, (block, cell, 0))
        for c in range(k):
            prefetch(table, (c, unit))
            for cell in range(n_cells if incomplete else 0):
                store(residual, (cell, 0), nan_to_zero(_residual(blocks[block], means[c], cell)))
            step = 1
            for mode in range(len(shape) - 1, -1, -1):
                root, size, squares = roots[mode, c], shape[mode], mode == 0 and not incomplete
                if mode == len(shape) - 1 and not incomplete:
                    whiten(blocks[block], means[c], root, size, 1, bands[mode], squares, residual)
                else:
                    whiten(residual, None, root, size, step, bands[mode], squares, residual)
                step *= size
            distance = load(residual, (0, 0))
            if incomplete:
                distance = splat(0.0)
                for cell in range(n_cells):
                    value = load(residual, (cell, 0))
                    distance += value * value
                _read_gap_slopes(residual, gaps, unit, normals, c, gap_slopes[c])
            store(table, (c, unit), load(constants, (c, 0)) - 0.5 * distance)


@kernel
def _read_gap_slopes(
    whitened: np.ndarray,
    gaps: Gaps,
    unit: int,
    normals: Normals,
    cluster: int,
    gap_slopes: np.ndarray,
) -> None:
    shape = normals.shape
    for mode in range(len(shape)):
        root = normals.roots[mode, cluster]
        _whiten_transposed(whitened, root, shape[mode], stride(shape, mode), normals.bands[mode])
    for lane in range(LANES):
        for gap in range(gaps.start[unit + lane], gaps.start[unit + lane + 1]):
            gap_slopes[gap] = whitened[gaps.cells[gap], lane]
