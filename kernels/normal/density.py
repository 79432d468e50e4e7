"""The normal distribution with one covariance factor per mode.

No Kronecker product is ever formed: residuals are whitened mode by mode.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..runtime.compiled import inlined, kernel
from ..runtime.lanes import LANES, PART, load, load_part, nan_to_zero, prefetch, splat, store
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
def _residual(block: np.ndarray, centre: np.ndarray | None, cell: Any, lane: int) -> Any:
    values = load_part(block, (cell, lane))
    return values if centre is None else values - centre[cell]


@inlined
def _keep(value: Any, result: np.ndarray | None, row: Any, lane: int, squares: Any) -> Any:
    if result is None:
        return squares + value * value
    store(result, (row, lane), value)
    return squares


@inlined
def _whiten_series(
    block: np.ndarray,
    centre: np.ndarray | None,
    root: np.ndarray,
    rows: tuple[Any, int, int],
    lane: int,
    band: int,
    result: np.ndarray | None,
    squares: Any,
) -> Any:
    """`whiten` for the rows (first, step, count), and the `PART` units from `lane` on.

    Without a `result`, it adds to `squares`.
    """
    first, step, size = np.uint64(rows[0]), np.uint64(rows[1]), np.uint64(rows[2])
    i, one, two = np.uint64(0), np.uint64(1), np.uint64(2)
    # Two rows at a time share their loads, which cost as much as the arithmetic.
    while i + one < size:
        row = first + i * step
        later = _residual(block, centre, row + step, lane)
        upper = root[i, i] * _residual(block, centre, row, lane)
        upper += root[i + one, i] * later
        lower = root[i + one, i + one] * later
        j, end = i + two, min(size, i + two + np.uint64(band))
        while j < end:
            later = _residual(block, centre, first + j * step, lane)
            upper += root[j, i] * later
            lower += root[j, i + one] * later
            j += one
        squares = _keep(upper, result, row, lane, squares)
        squares = _keep(lower, result, row + step, lane, squares)
        i += two
    if i < size:
        row = first + i * step
        value = root[i, i] * _residual(block, centre, row, lane)
        squares = _keep(value, result, row, lane, squares)
    return squares


@inlined
def whiten(
    block: np.ndarray,
    centre: np.ndarray | None,
    root: np.ndarray,
    size: int,
    step: int,
    band: int,
    result: np.ndarray,
) -> None:
    """Multiply a block (cells, LANES), less its `centre`, by `root.T` along one mode.

    `root` must be zero below its band. `result` may be the block itself.
    """
    outer = 0
    while outer < len(block):
        for first in range(outer, outer + step):
            for lane in range(0, LANES, PART):
                _whiten_series(block, centre, root, (first, step, size), lane, band, result, 0.0)
        outer += size * step


@inlined
def _write_densities(
    block: np.ndarray, normals: Normals, c: Any, peak: float, work: np.ndarray, result: np.ndarray
) -> None:
    """A cluster's log densities of a complete block. `work` is (cells, LANES)."""
    shape, bands, means, _, roots = normals
    last, root = np.uint64(len(shape) - 1), roots[0, c]
    if last == 0:
        for lane in range(0, LANES, PART):
            rows = (0, 1, shape[0])
            squares = _whiten_series(block, means[c], root, rows, lane, bands[0], None, 0.0)
            store(result, (lane,), peak - 0.5 * squares)
        return
    step = shape[last]
    whiten(block, means[c], roots[last, c], step, 1, bands[last], work)
    for mode in range(len(shape) - 2, 0, -1):
        whiten(work, None, roots[mode, c], shape[mode], step, bands[mode], work)
        step *= shape[mode]
    for lane in range(0, LANES, PART):
        squares = 0.0
        for first in range(step):
            rows = (first, step, shape[0])
            squares = _whiten_series(work, None, root, rows, lane, bands[0], None, squares)
        store(result, (lane,), peak - 0.5 * squares)


@kernel
def whitened_distances(residuals: np.ndarray, normals: Normals, c: int) -> Any:
    """Whiten a cluster's residuals (cells, LANES) in place, and return their sum of squares."""
    shape, bands, _, _, roots = normals
    step, squares = 1, splat(0.0)
    for mode in range(len(shape) - 1, -1, -1):
        whiten(residuals, None, roots[mode, c], shape[mode], step, bands[mode], residuals)
        step *= shape[mode]
    for cell in range(len(residuals)):
        value = load(residuals, (cell, 0))
        squares += value * value
    return squares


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
    k, n_cells = normals.means.shape
    residual, peaks = work[:n_cells], work[n_cells:, 0]
    for c in range(k):
        peaks[c] = log_constant(normals, c)
    for block in range(first, last):
        unit, cells = block * LANES, blocks[block]
        for cell in range(n_cells):
            prefetch(blocks, (block, cell, 0))
        if gaps.start[unit] == gaps.start[unit + LANES]:
            for row in range(np.uint64(k)):
                prefetch(table, (row, unit))
                result = table[row, np.uint64(unit) :]
                _write_densities(cells, normals, row, peaks[row], residual, result)
            continue
        for c in range(k):
            for cell in range(n_cells):
                away = load(cells, (cell, 0)) - normals.means[c, cell]
                store(residual, (cell, 0), nan_to_zero(away))
            distance = whitened_distances(residual, normals, c)
            _read_gap_slopes(residual, gaps, unit, normals, c, gap_slopes[c])
            store(table, (c, unit), peaks[c] - 0.5 * distance)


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
