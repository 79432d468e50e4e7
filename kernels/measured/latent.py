"""A Gibbs scan over the cells that are known only to lie in an interval.

Given all other cells of its unit, such a cell is a truncated normal. A unit is read as rows of
variables, so that its precision is that of the rows times that of the variables. The units of a
block belong to different clusters, so each lane gets its own copy of the parameters.
"""

from typing import Any, NamedTuple

import numpy as np

from ..normal.density import Normals
from ..runtime.compiled import inlined, kernel
from ..runtime.lanes import LANES, aligned, if_less, load, splat, sqrt, store, total
from .truncated import draw_chances, truncated_normal


class Intervals(NamedTuple):
    """Where the cells of one wave lie. Exact and missing cells have two equal bounds."""

    lower: np.ndarray  # (blocks, cells, LANES)
    upper: np.ndarray
    positions: np.ndarray  # (modes, cells) each cell's position on each mode


class LaneCopies(NamedTuple):
    """Scratch for one block."""

    clusters: np.ndarray  # (LANES,) each lane's cluster, or -1
    chances: np.ndarray  # (LANES,)
    means: np.ndarray  # (cells, LANES)
    residuals: np.ndarray  # (cells, LANES)
    precisions: np.ndarray  # (modes, widest, widest, LANES)
    pulls: np.ndarray  # (variables, LANES) the rows' precision times the residuals, at one row


def lane_copies(normals: Normals) -> LaneCopies:
    (n_modes, _, widest, _), n_cells = normals.roots.shape, normals.means.shape[1]
    by_cell = aligned(n_cells, LANES), aligned(n_cells, LANES)
    precisions = aligned(n_modes, widest, widest, LANES)
    return LaneCopies(aligned(LANES), aligned(LANES), *by_cell, precisions, aligned(widest, LANES))


@inlined
def _by_lane(values: np.ndarray, clusters: Any) -> Any:
    """Each lane's entry of `values` (k,). Lanes of no cluster get the first."""
    result = splat(values[0])
    for c in range(1, len(values)):
        result = if_less(clusters, c - 0.5, result, values[c])
    return result


@kernel
def _copy_parameters(normals: Normals, block: np.ndarray, work: LaneCopies) -> None:
    clusters = load(work.clusters, (0,))
    for cell in range(len(block)):
        mean = _by_lane(normals.means[:, cell], clusters)
        store(work.means, (cell, 0), mean)
        store(work.residuals, (cell, 0), load(block, (cell, 0)) - mean)
    for mode in range(len(normals.shape)):
        for i in range(normals.shape[mode]):
            for j in range(max(0, i - normals.bands[mode]), i + 1):
                entry = _by_lane(normals.precisions[mode, :, i, j], clusters)
                store(work.precisions, (mode, i, j, 0), entry)
                store(work.precisions, (mode, j, i, 0), entry)


@inlined
def _between_rows(positions: np.ndarray, work: LaneCopies, one: int, other: int) -> Any:
    """The precision between the rows that begin at two cells."""
    result = splat(1.0)
    for mode in range(len(positions) - 1):
        result *= load(work.precisions, (mode, positions[mode, one], positions[mode, other], 0))
    return result


@kernel
def draw_latent(
    handle: np.ndarray,
    intervals: Intervals,
    normals: Normals,
    labelled: tuple[np.ndarray, int, np.ndarray],
    filled: np.ndarray,
    blocks: np.ndarray,
    work: LaneCopies,
) -> None:
    """Draw the interval cells in `filled`, which is complete, and write them to `blocks` too.

    `labelled` is (labels, offset, root weights). Cluster c takes the units labelled `offset + c`.
    The weights are those of t clusters, and are empty for normal ones.
    """
    (labels, offset, root_weights), positions = labelled, intervals.positions
    (k, n_cells), last = normals.means.shape, len(normals.shape) - 1
    width = normals.shape[last]
    for block in range(len(filled)):
        for lane in range(LANES):
            c = labels[block * LANES + lane] - offset
            work.clusters[lane] = c if 0 <= c < k else -1
        member = if_less(load(work.clusters, (0,)), 0.0, 0.0, 1.0)
        if not total(member):
            continue
        _copy_parameters(normals, filled[block], work)
        root_weight = load(root_weights, (block * LANES,)) if len(root_weights) else splat(1.0)
        for row in range(0, n_cells, width):
            work.pulls[:] = 0.0
            for other in range(0, n_cells, width):
                link = _between_rows(positions, work, row, other)
                for j in range(width):
                    pull = load(work.pulls, (j, 0)) + link * load(work.residuals, (other + j, 0))
                    store(work.pulls, (j, 0), pull)
            own = _between_rows(positions, work, row, row)
            for j in range(width):
                at = (block, row + j, 0)
                lower, upper = load(intervals.lower, at), load(intervals.upper, at)
                free = if_less(lower, upper, member, 0.0)
                if not total(free):
                    continue
                slope = splat(0.0)
                for m in range(width):
                    slope += load(work.precisions, (last, j, m, 0)) * load(work.pulls, (m, 0))
                variance = 1.0 / (own * load(work.precisions, (last, j, j, 0)))
                old, sharpness = load(filled, at), root_weight / sqrt(variance)
                centre = old - slope * variance
                draw_chances(handle, work.chances)
                ends = (lower - centre) * sharpness, (upper - centre) * sharpness
                new = centre + truncated_normal(*ends, load(work.chances, (0,)))[0] / sharpness
                new = if_less(new, lower, lower, if_less(upper, new, upper, new))
                change = if_less(0.0, free, new - old, 0.0)
                store(filled, at, if_less(0.0, free, new, old))
                store(blocks, at, if_less(0.0, free, new, load(blocks, at)))
                store(work.residuals, (row + j, 0), load(work.residuals, (row + j, 0)) + change)
                store(work.pulls, (j, 0), load(work.pulls, (j, 0)) + own * change)


@kernel
def copy_observed(blocks: np.ndarray, filled: np.ndarray) -> None:
    """Bring `filled` up to date with `blocks`, but leave what it has in their gaps."""
    for block in range(len(blocks)):
        for cell in range(blocks.shape[1]):
            at = (block, cell, 0)
            value = load(blocks, at)
            store(filled, at, if_less(value, np.inf, value, load(filled, at)))
