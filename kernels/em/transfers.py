"""Moving units between clusters, by what the likelihood would be once the clusters were refitted.

A unit pulls its own cluster's mean and covariance towards itself, so the E-step flatters the
cluster that it is in, and with many cells EM hardly ever moves it. A cluster's maximised likelihood
with one unit more or less has a closed form for the mean and any one factor. The factors' shapes
and the scale are orthogonal parameters, so here their effects are added. Shared parameters
are left as they are, since the unit pulls them from either cluster. That is exact for complete
vectors with nothing shared, and otherwise good enough for a proposal: EM judges the result.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..normal.density import Normals, stride, whiten
from ..runtime.compiled import inlined, kernel
from ..runtime.lanes import LANES, if_less, load, log, splat, store
from ..runtime.random import uniform
from ..runtime.units import Gaps

# Without a unit, a cluster keeps at least this share of its variance in every direction.
LEAST_PIVOT = 0.01
# The share of a component's size that may come or go in one sweep.
TURNOVER = 0.4
# Log odds too low to be worth a random number.
NEVER = -12.0


class Pulls(NamedTuple):
    """Which parameters a unit can pull, and the memory for working out how far."""

    own_shapes: np.ndarray  # (modes,) whether each cluster has its own factor, free in its band
    own_scales: bool
    observed: np.ndarray  # (padded units,) the share of the unit's cells that is observed
    fills: np.ndarray  # (k, gaps) conditional means
    residual: np.ndarray  # (cells, LANES)
    gram: np.ndarray  # (widest, widest, LANES)


class Partition(NamedTuple):
    """Hard labels, and each unit's score in each component."""

    labels: np.ndarray  # (units,)
    movable: np.ndarray  # (units,)
    counts: np.ndarray  # (components,) of the units with an observed cell
    scores: np.ndarray  # (components, padded units)
    floors: np.ndarray  # (components,) counts below which no unit may leave
    room: np.ndarray  # (components,) scratch


@inlined
def _log_pivot(value: Any) -> Any:
    return log(if_less(value, LEAST_PIVOT, LEAST_PIVOT, value))


@kernel
def _whiten_block(
    blocks: np.ndarray, gaps: Gaps, block: int, normals: Normals, cluster: int, pulls: Pulls
) -> None:
    """Put a block's residuals, with its gaps filled and all modes whitened, in `pulls.residual`."""
    residual, mean, first = pulls.residual, normals.means[cluster], block * LANES
    for cell in range(len(mean)):
        store(residual, (cell, 0), load(blocks, (block, cell, 0)) - mean[cell])
    for lane in range(LANES if gaps.start[first] < gaps.start[first + LANES] else 0):
        for gap in range(gaps.start[first + lane], gaps.start[first + lane + 1]):
            residual[gaps.cells[gap], lane] = pulls.fills[cluster, gap] - mean[gaps.cells[gap]]
    for mode in range(len(normals.shape)):
        root, step = normals.roots[mode, cluster], stride(normals.shape, mode)
        whiten(residual, None, root, normals.shape[mode], step, normals.bands[mode], residual)


@inlined
def _log_determinant(pulls: Pulls, normals: Normals, mode: int, weight: Any, unseen: Any) -> Any:
    """log det(I + weight G) in each lane.

    G is the mean outer product of the mode's fibres, plus `unseen` times the identity.
    """
    residual, gram = pulls.residual, pulls.gram
    size, step, band = normals.shape[mode], stride(normals.shape, mode), normals.bands[mode]
    per_fibre, result = weight * (size / len(residual)), splat(0.0)
    for i in range(size):
        for j in range(max(0, i - band), i + 1):
            entry = splat(0.0)
            for outer in range(0, len(residual), size * step):
                for row in range(outer, outer + step):
                    left = load(residual, (row + i * step, 0))
                    entry += left * load(residual, (row + j * step, 0))
            entry = entry * per_fibre
            # L D L': L lies below the diagonal, L D above it, and the inverse of D on it.
            for m in range(max(0, i - band), j):
                entry -= load(gram, (m, i, 0)) * load(gram, (j, m, 0))
            if j < i:
                store(gram, (j, i, 0), entry)
                store(gram, (i, j, 0), entry * load(gram, (j, j, 0)))
            else:
                entry += 1.0 + weight * unseen
                store(gram, (i, i, 0), 1.0 / if_less(entry, LEAST_PIVOT, LEAST_PIVOT, entry))
                result += _log_pivot(entry)
    return result


@inlined
def _pull(pulls: Pulls, normals: Normals, count: float, change: Any, observed: Any) -> Any:
    """What refitting adds to the log density of a unit that joins (`change` 1) or leaves (-1)."""
    n_cells = len(pulls.residual)
    # A missing cell counts at its expected square.
    distance = n_cells * (1.0 - observed)
    for cell in range(n_cells):
        distance += load(pulls.residual, (cell, 0)) * load(pulls.residual, (cell, 0))
    # The mean moves too, so the scatter changes by this multiple of the unit's own.
    reach = change * count / (count + change)
    # Changes of the log variance per cell: by the scale, and by each shape beyond the scale.
    scale = _log_pivot(1.0 + reach * distance / (count * n_cells))
    if pulls.own_scales:
        growth = scale - _log_pivot(1.0 + change / count)
    else:
        growth = (reach * distance / n_cells - change) / (count + change)
    for mode in range(len(normals.shape)):
        if pulls.own_shapes[mode]:
            whole = _log_determinant(pulls, normals, mode, reach / count, 1.0 - observed)
            growth += whole / normals.shape[mode] - scale
    return 0.5 * (distance - n_cells - change * (count + change) * n_cells * growth)


@kernel
def score_transfers(
    blocks: np.ndarray,
    gaps: Gaps,
    normals: Normals,
    table: np.ndarray,
    pulls: Pulls,
    partition: Partition,
) -> None:
    """Score each unit by the log likelihood of each component with it, less that without it.

    `normals` must be fitted to the partition, and `table` hold their log densities.
    """
    k = len(normals.means)
    labels, counts, scores = partition.labels, partition.counts, partition.scores
    for c in range(len(counts)):
        for unit in range(len(labels)):
            scores[c, unit] = -1.0 if labels[unit] == c else 1.0
        for block in range(len(blocks)):
            at = (c, block * LANES)
            change, observed = load(scores, at), load(pulls.observed, (block * LANES,))
            # The weight half way through the move; the small term keeps an empty deviant in reach.
            score = load(table, at) + log(counts[c] + 0.5 * change + 1e-3)
            if c < k:
                _whiten_block(blocks, gaps, block, normals, c, pulls)
                score += observed * _pull(pulls, normals, counts[c], change, observed)
            store(scores, at, score)


@kernel
def move_units(handle: np.ndarray, partition: Partition, temperature: float) -> int:
    """Draw each label with log odds of its scores over `temperature`. Returns how many changed.

    All scores date from before the first move, so only a part of a component may come or go.
    """
    labels, movable, counts, scores, floors, room = partition
    for c in range(len(counts)):
        room[c] = TURNOVER * counts[c]
    moved, first = 0, int(uniform(handle) * len(labels))
    for turn in range(len(labels)):
        unit = (first + turn) % len(labels)
        source = target = labels[unit]
        if not movable[unit] or counts[source] - 1.0 < floors[source] or room[source] <= 0.0:
            continue
        highest, mass = scores[source, unit], 0.0
        for c in range(len(counts)):
            highest = max(highest, scores[c, unit])
        for c in range(len(counts)):
            log_odds = (scores[c, unit] - highest) / temperature
            if log_odds > NEVER:
                odds = math.exp(log_odds)
                mass += odds
                if odds == mass or uniform(handle) * mass < odds:
                    target = c
        if target != source and room[target] > 0.0:
            labels[unit] = target
            counts[source] -= 1.0
            counts[target] += 1.0
            room[source] -= 1.0
            room[target] -= 1.0
            moved += 1
    return moved
