"""Expected means and scatter under soft labels, with missing cells taken exactly.

`shares` (components, padded units) holds each unit's responsibilities. Units without an observed
cell say nothing of the clusters, so `seen` (padded units,), which is 1.0 or 0.0, leaves them out.
"""

import math
from typing import NamedTuple

import numpy as np

from ..normal.density import Normals
from ..normal.gaps import gap_root
from ..normal.scatter import add_scatter
from ..runtime.compiled import kernel
from ..runtime.lanes import LANES, aligned, if_less, load, nan_to_zero, sqrt, store, total
from ..runtime.linalg import cholesky, solve_lower, solve_upper
from ..runtime.units import Gaps
from .covariance import invert

# Responsibilities that add up to less than this are lost in the rounding of a cluster's count.
NEGLIGIBLE = 1e-17
# Rows of a stack: 16 kB, which stays in the first-level cache.
STACK_ROWS = 64


class Stack(NamedTuple):
    """Weighted residuals of several blocks, and the scatter that they add up to.

    For small units, summing over lanes costs more than the products. A stack sums them once.
    """

    residuals: np.ndarray  # (blocks x cells, LANES)
    scatter: np.ndarray  # (k, widest, widest), lower triangle


def empty_stack(normals: Normals) -> Stack:
    n_cells = normals.means.shape[1]
    rows = n_cells * max(1, STACK_ROWS // n_cells)
    return Stack(aligned(rows, LANES), np.zeros(normals.roots.shape[1:]))


@kernel
def _pattern_share(members: np.ndarray, shares: np.ndarray) -> float:
    result = 0.0
    for unit in members:
        result += shares[unit]
    return result


@kernel
def expect_gaps(
    gaps: Gaps, normals: Normals, shares: np.ndarray, gap_slopes: np.ndarray, work: np.ndarray
) -> None:
    """Replace the `gap_slopes` that `integrate_out` left by each cluster's conditional means."""
    for c in range(len(normals.means)):
        for pattern in range(len(gaps.patterns) - 1):
            members = gaps.members[gaps.patterns[pattern] : gaps.patterns[pattern + 1]]
            matters = _pattern_share(members, shares[c]) > NEGLIGIBLE
            size = gap_root(gaps, members[0], normals, c, work) if matters else 0
            for unit in members:
                solve_upper(work, gap_slopes[c, gaps.start[unit] :], size)
                for gap in range(gaps.start[unit], gaps.start[unit + 1]):
                    shift = gap_slopes[c, gap] if matters else 0.0
                    gap_slopes[c, gap] = normals.means[c, gaps.cells[gap]] - shift


@kernel
def update_means(
    blocks: np.ndarray,
    seen: np.ndarray,
    gaps: Gaps,
    shares: np.ndarray,
    fills: np.ndarray,
    means: np.ndarray,
    counts: np.ndarray,
    work: np.ndarray,
) -> float:
    """Move `means` to the weighted averages. Fills `counts`, and returns the smallest.

    `work` is (k, cells + 1, LANES).
    """
    k, n_cells = means.shape
    work[:] = 0.0
    # A stretch of blocks stays in the cache while all clusters read it.
    depth = max(1, STACK_ROWS // n_cells)
    for first in range(0, len(blocks), depth):
        stretch = range(np.uint64(first), np.uint64(min(first + depth, len(blocks))))
        for c in range(np.uint64(k)):
            sums = work[c]
            for block in stretch:
                unit = block * np.uint64(LANES)
                share = load(shares, (c, unit)) * load(seen, (unit,))
                store(sums, (n_cells, 0), load(sums, (n_cells, 0)) + share)
                for cell in range(np.uint64(n_cells)):
                    residual = nan_to_zero(load(blocks, (block, cell, 0)) - means[c, cell])
                    store(sums, (cell, 0), load(sums, (cell, 0)) + share * residual)
    smallest = np.inf
    for c in range(k):
        for unit in gaps.members:
            for gap in range(gaps.start[unit], gaps.start[unit + 1]):
                cell = gaps.cells[gap]
                work[c, cell, 0] += shares[c, unit] * (fills[c, gap] - means[c, cell])
        count = counts[c] = total(load(work, (c, n_cells, 0)))
        smallest = min(smallest, count)
        for cell in range(n_cells):
            means[c, cell] += total(load(work, (c, cell, 0))) / count
    return smallest


@kernel
def constrain_means(basis: np.ndarray, normals: Normals, work: np.ndarray) -> None:
    """Project the means, along the first mode, on the rows of `basis` (terms, size).

    This is generalised least squares, from which the other modes' precisions cancel.
    `work` is (2 terms + 1, size).
    """
    terms, size = basis.shape
    weighted, gram, vector = work[:terms], work[terms:], work[2 * terms]
    step = normals.means.shape[1] // size
    for c in range(len(normals.means)):
        for a in range(terms):
            for i in range(size):
                weighted[a, i] = 0.0
                for j in range(size):
                    weighted[a, i] += normals.precisions[0, c, i, j] * basis[a, j]
            for b in range(a + 1):
                gram[a, b] = 0.0
                for i in range(size):
                    gram[a, b] += weighted[a, i] * basis[b, i]
        cholesky(gram, gram, terms)
        for first in range(step):
            for a in range(terms):
                vector[a] = 0.0
                for i in range(size):
                    vector[a] += weighted[a, i] * normals.means[c, first + i * step]
            solve_lower(gram, vector, terms)
            solve_upper(gram, vector, terms)
            for i in range(size):
                value = 0.0
                for a in range(terms):
                    value += vector[a] * basis[a, i]
                normals.means[c, first + i * step] = value


@kernel
def add_units(
    blocks: np.ndarray,
    seen: np.ndarray,
    gaps: Gaps,
    shares: np.ndarray,
    fills: np.ndarray,
    normals: Normals,
    mode: int,
    stack: Stack,
) -> None:
    """Put the scatter of all units into `stack.scatter`, with each cluster's `fills` in gaps."""
    k, n_cells = normals.means.shape
    residuals, scatter = stack
    scatter[:] = 0.0
    depth = len(residuals) // n_cells
    for first in range(0, len(blocks), depth):
        for c in range(k):
            row = 0
            for block in range(first, min(first + depth, len(blocks))):
                unit = block * LANES
                share = load(shares, (c, unit)) * load(seen, (unit,))
                if total(share) <= NEGLIGIBLE:
                    continue
                # Dropping tiny weights keeps their products clear of the slow subnormal numbers.
                root_share = sqrt(if_less(share, 1e-100, 0.0, share))
                for cell in range(n_cells):
                    residual = nan_to_zero(load(blocks, (block, cell, 0)) - normals.means[c, cell])
                    store(residuals, (row + cell, 0), residual * root_share)
                for lane in range(LANES if gaps.start[unit] < gaps.start[unit + LANES] else 0):
                    root = math.sqrt(shares[c, unit + lane])
                    for gap in range(gaps.start[unit + lane], gaps.start[unit + lane + 1]):
                        cell = gaps.cells[gap]
                        residuals[row + cell, lane] = root * (
                            fills[c, gap] - normals.means[c, cell]
                        )
                row += n_cells
            if row:
                add_scatter(residuals[:row], normals, c, mode, scatter[c])


@kernel
def add_gap_covariances(
    gaps: Gaps,
    shares: np.ndarray,
    expected: Normals,
    precisions: np.ndarray,
    mode: int,
    scatter: np.ndarray,
    root: np.ndarray,
    covariance: np.ndarray,
) -> None:
    """Add to a mode's scatter what filling the gaps with their means leaves out.

    The conditional covariances are those under `expected`, the parameters of the last E-step.
    The other modes are whitened by the current `precisions`.
    """
    for c in range(len(scatter)):
        for pattern in range(len(gaps.patterns) - 1):
            members = gaps.members[gaps.patterns[pattern] : gaps.patterns[pattern + 1]]
            share = _pattern_share(members, shares[c])
            if share <= NEGLIGIBLE:
                continue
            size = gap_root(gaps, members[0], expected, c, root)
            invert(root, covariance, size)
            cells = gaps.cells[gaps.start[members[0]] :]
            for other in range(len(precisions)):
                index = gaps.positions[other]
                for a in range(size if other != mode else 0):
                    row = precisions[other, c, index[cells[a]]]
                    for b in range(a + 1):
                        covariance[a, b] *= row[index[cells[b]]]
            index = gaps.positions[mode]
            for a in range(size):
                i = index[cells[a]]
                scatter[c, i, i] += share * covariance[a, a]
                for b in range(a):
                    j = index[cells[b]]
                    both = 2.0 if i == j else 1.0
                    scatter[c, max(i, j), min(i, j)] += both * share * covariance[a, b]
