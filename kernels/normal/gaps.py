"""Missing cells of a normal unit: integrating them out, and drawing them.

Let P be the precision of a unit, G its part on the missing cells, and b the slope: P times the
residual, at those cells, when they are set to the mean. Given the observed cells, the missing
ones are normal with precision G and mean -inv(G) b from the cluster's mean. An entry of G is a
product of one entry per mode, and one factorisation of G serves all units with the same pattern.
"""

import numpy as np

from ..runtime.compiled import kernel
from ..runtime.lanes import LANES
from ..runtime.linalg import cholesky, dot, log_diagonal, solve_lower, solve_upper
from ..runtime.random import normal
from ..runtime.units import Gaps
from .density import HALF_LOG_2PI, Normals


def gap_workspace(gaps: Gaps) -> np.ndarray:
    """Scratch for the kernels of this module: a matrix, and a vector in the last row."""
    most = int(np.diff(gaps.start).max())
    return np.zeros((most + 1, most))


@kernel
def gap_root(gaps: Gaps, unit: int, normals: Normals, cluster: int, root: np.ndarray) -> int:
    """Write the Cholesky factor of G for a unit's pattern, and return its size."""
    cells = gaps.cells[gaps.start[unit] : gaps.start[unit + 1]]
    size = len(cells)
    for mode in range(len(normals.shape)):
        precision, index = normals.precisions[mode, cluster], gaps.positions[mode]
        for a in range(size):
            row = precision[index[cells[a]]]
            for b in range(a + 1):
                root[a, b] = row[index[cells[b]]] * (root[a, b] if mode else 1.0)
    if not cholesky(root, root, size):
        root[0, 0] = np.nan
    return size


@kernel
def integrate_out(
    gaps: Gaps, normals: Normals, table: np.ndarray, gap_slopes: np.ndarray, work: np.ndarray
) -> None:
    """Turn the table of `normal.log_density` into log densities of the observed cells.

    Each unit's slope is left multiplied by the inverse root of G, as `fill_gaps` needs it.
    """
    integrate_apart(gaps, normals, table, table[:0], gap_slopes, work)


@kernel
def integrate_apart(
    gaps: Gaps,
    normals: Normals,
    table: np.ndarray,
    distances: np.ndarray,
    gap_slopes: np.ndarray,
    work: np.ndarray,
) -> None:
    """As `integrate_out`, for a table whose squared `distances` are kept apart, if it has any."""
    for c in range(len(normals.means)):
        for pattern in range(len(gaps.patterns) - 1):
            members = gaps.members[gaps.patterns[pattern] : gaps.patterns[pattern + 1]]
            size = gap_root(gaps, members[0], normals, c, work)
            constant = size * HALF_LOG_2PI - log_diagonal(work, size)
            for unit in members:
                slope = gap_slopes[c, gaps.start[unit] :]
                solve_lower(work, slope, size)
                if len(distances):
                    table[c, unit] += constant
                    distances[c, unit] -= dot(slope, slope, size)
                else:
                    table[c, unit] += constant + 0.5 * dot(slope, slope, size)
        for unit in gaps.unseen:
            table[c, unit] = 0.0


@kernel
def fill_gaps(
    handle: np.ndarray,
    noisy: bool,
    gaps: Gaps,
    normals: Normals,
    labels: np.ndarray,
    offset: int,
    gap_slopes: np.ndarray,
    root_weights: np.ndarray,
    filled: np.ndarray,
    work: np.ndarray,
) -> None:
    """Write draws of the missing cells into the blocks `filled`, or their means if not `noisy`.

    Cluster c fills the units labelled `offset + c`. Call it after `integrate_out`. A unit's
    noise is divided by its entry of `root_weights`, unless that is empty.
    """
    vector = work[-1]
    for pattern in range(len(gaps.patterns) - 1):
        members = gaps.members[gaps.patterns[pattern] : gaps.patterns[pattern + 1]]
        for c in range(len(normals.means)):
            size = 0
            for unit in members:
                if labels[unit] != offset + c:
                    continue
                if size == 0:
                    size = gap_root(gaps, unit, normals, c, work)
                start = gaps.start[unit]
                width = 1.0 / root_weights[unit] if len(root_weights) else 1.0
                for a in range(size):
                    noise = width * normal(handle) if noisy else 0.0
                    vector[a] = noise - gap_slopes[c, start + a]
                solve_upper(work, vector, size)
                for a in range(size):
                    cell = gaps.cells[start + a]
                    filled[unit // LANES, cell, unit % LANES] = normals.means[c, cell] + vector[a]
