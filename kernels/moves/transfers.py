"""Labels drawn one unit at a time, with the cluster means integrated out.

Each cluster has axes along which its mean has a standard normal prior, and a unit has independent
errors of precision λ. Given n units with sum s, a further one is normal about λs / (1 + nλ).
In t clusters the move is given the units' weights, by which n and s count them.
"""

import math
from typing import NamedTuple

import numpy as np

from ..gibbs.means import MeanPrior, MeanWork, diagonalise
from ..gibbs.membership import Law
from ..measured.tails import weight_log_prior
from ..normal.density import Normals, log_constant, stride, whitened_distances
from ..normal.scatter import Moments, empty_moments
from ..runtime.batches import FEW, batched
from ..runtime.compiled import kernel
from ..runtime.lanes import LANES, aligned, between, exp, if_less, load, nan_to_zero, splat, store
from ..runtime.random import uniform

# With this many units, a mean's conditional precision over their number is λ to the last digit.
COUNTLESS = 2.0**200


class Frames(NamedTuple):
    """Each cluster's axes, and what is known along them.

    A unit is scored under `FEW` clusters at once: cluster c is lane `c % FEW` of batch `c // FEW`.
    """

    axes: np.ndarray  # (k, modes, widest, widest), an axis in each row
    precisions: np.ndarray  # (batches, cells, FEW) λ
    sums: np.ndarray  # (batches, cells, FEW)
    counts: np.ndarray  # (batches, FEW)
    constants: np.ndarray  # (batches, FEW) each cluster's log density at its mean
    points: np.ndarray  # (k, cells, LANES) a block of units
    point: np.ndarray  # (batches, cells, FEW) the one whose turn it is
    spare: np.ndarray  # (widest, LANES)
    beyond: np.ndarray  # (k, LANES) their squared distances from a trend, which no mean lessens
    scores: np.ndarray  # (batches, FEW)
    log_weights: np.ndarray  # (k,)
    one_lane: np.ndarray  # (FEW, FEW) the identity
    countless: Moments
    df: np.ndarray  # (k,) of t clusters; empty for normal ones
    batched_df: np.ndarray  # (batches, FEW) a copy
    root_weights: np.ndarray  # (padded units,) likewise empty for normal clusters


def empty_frames(normals: Normals) -> Frames:
    (k, n_cells), (n_modes, _, widest, _) = normals.means.shape, normals.roots.shape
    countless, batches = empty_moments(normals), math.ceil(k / FEW)
    countless.counts[:] = COUNTLESS
    return Frames(
        axes=np.zeros((k, n_modes, widest, widest)),
        precisions=aligned(batches, n_cells, FEW),
        sums=aligned(batches, n_cells, FEW),
        counts=aligned(batches, FEW),
        constants=aligned(batches, FEW),
        points=aligned(k, n_cells, LANES),
        point=aligned(batches, n_cells, FEW),
        spare=aligned(widest, LANES),
        beyond=aligned(k, LANES),
        scores=aligned(batches, FEW),
        log_weights=np.zeros(k),
        one_lane=np.eye(FEW),
        countless=countless,
        df=np.zeros(0),
        batched_df=np.ones((batches, FEW)),
        root_weights=np.zeros(0),
    )


@kernel
def _turn(prior: MeanPrior, shape: np.ndarray, frames: Frames, c: int) -> None:
    """Express a cluster's block of deviations from the prior's centre along the cluster's axes."""
    points, spare = frames.points[c], frames.spare
    for cell in range(len(points)):
        unit = math.sqrt(prior.strength[c]) if prior.conjugate else 1.0 / prior.cell_scales[cell]
        store(points, (cell, 0), unit * load(points, (cell, 0)))
    for mode in range(len(shape)):
        size, step, axes = shape[mode], stride(shape, mode), frames.axes[c, mode]
        for outer in range(0, len(points), size * step):
            for first in range(outer, outer + step):
                for i in range(size):
                    store(spare, (i, 0), load(points, (first + i * step, 0)))
                for i in range(size):
                    entry = splat(0.0)
                    for j in range(size):
                        entry += axes[i, j] * load(spare, (j, 0))
                    store(points, (first + i * step, 0), entry)


@kernel
def set_frames(
    prior: MeanPrior, normals: Normals, moments: Moments, work: MeanWork, frames: Frames
) -> None:
    """Find the axes, and the sums along them, from moments that `count_series` has completed."""
    k, n_cells = normals.means.shape
    for c in range(k):
        batch, lane = divmod(c, FEW)
        if not prior.conjugate:
            diagonalise(prior, normals, frames.countless, c, work)
        for mode in range(len(normals.shape)):
            for i in range(normals.shape[mode]):
                for j in range(normals.shape[mode]):
                    frames.axes[c, mode, i, j] = (
                        normals.roots[mode, c, j, i]
                        if prior.conjugate
                        else work.matrices[mode, i, j]
                    )
        for cell in range(n_cells):
            frames.precisions[batch, cell, lane] = (
                1.0 / prior.strength[c] if prior.conjugate else work.vectors[1, cell] / COUNTLESS
            )
            offset = normals.means[c, cell] - prior.location[c, cell]
            store(frames.points, (c, cell, 0), moments.sums[c, cell] + moments.counts[c] * offset)
        _turn(prior, normals.shape, frames, c)
        for cell in range(n_cells):
            frames.sums[batch, cell, lane] = frames.points[c, cell, 0]
        count = moments.counts[c] - prior.strength[c]
        frames.counts[batch, lane] = count if len(frames.df) else np.rint(count)
        frames.constants[batch, lane] = log_constant(normals, c)
        if len(frames.df):
            frames.batched_df[batch, lane] = frames.df[c]


@kernel
def _pick(frames: Frames, lane: int) -> None:
    """Make one unit of the block the `point`."""
    for c in range(len(frames.points)):
        source, target = frames.points[c, :, lane], frames.point[c // FEW, :, c % FEW]
        for cell in range(np.uint64(len(source))):
            target[cell] = source[cell]


@kernel
def _add(frames: Frames, c: int, weight: float) -> None:
    """Add the `point` to a cluster."""
    batch, counts = c // FEW, batched(frames.counts)
    sums, point = batched(frames.sums)[batch], batched(frames.point)[batch]
    weights = weight * batched(frames.one_lane)[c % FEW]
    count = counts[batch] + weights
    counts[batch] = if_less(count, 0.0, 0.0, count)  # rounding must not leave it below zero
    for cell in range(len(sums)):
        sums[cell] += weights * point[cell]


@kernel
def _predictive(frames: Frames, weight: float) -> None:
    """Write into `scores` the log density of the `point` along each cluster's axes."""
    for batch in range(len(frames.scores)):
        precisions, count = batched(frames.precisions)[batch], batched(frames.counts)[batch]
        sums, point = batched(frames.sums)[batch], batched(frames.point)[batch]
        result, product = 0.0, 1.0
        for cell in range(len(point)):
            precision = precisions[cell]
            before = 1.0 + count * precision
            error = before * point[cell] - precision * sums[cell]
            inverse = 1.0 / (before * (before + weight * precision))
            result -= weight * precision * error * error * inverse
            product *= before * before * inverse
            if not between(product, 1e-100, math.inf):
                result += math.log(product)
                product = 1.0
        score = batched(frames.constants)[batch] + 0.5 * (result + math.log(product))
        if len(frames.df):
            score += weight_log_prior(batched(frames.batched_df)[batch], weight)
        batched(frames.scores)[batch] = score


@kernel
def _draw_label(handle: np.ndarray, scores: np.ndarray, k: int) -> int:
    """One of k clusters, by their log odds (batches, FEW), which it destroys."""
    top, mass, lanes = -math.inf, 0.0, batched(scores)
    for c in range(k):
        top = max(top, scores.flat[c])
    for batch in range(len(lanes)):
        lanes[batch] = exp(lanes[batch] - top)
    for c in range(k):
        mass += scores.flat[c]
        scores.flat[c] = mass
    threshold, label = mass * uniform(handle), 0
    for c in range(k - 1):
        label += scores.flat[c] <= threshold
    return label


@kernel
def _enter(block: np.ndarray, centre: np.ndarray, points: np.ndarray) -> None:
    for cell in range(len(points)):
        store(points, (cell, 0), nan_to_zero(load(block, (cell, 0)) - centre[cell]))


@kernel
def measure_beyond(
    blocks: np.ndarray, prior: MeanPrior, normals: Normals, frames: Frames, block: int
) -> None:
    """Under a trend, write `frames.beyond` for a block: its distances less those along the axes."""
    for c in range(len(normals.means)):
        points = frames.points[c]
        _enter(blocks[block], prior.location[c], points)
        distance = whitened_distances(points, normals, c)
        _enter(blocks[block], prior.location[c], points)
        _turn(prior, normals.shape, frames, c)
        for cell in range(len(points)):
            along = load(points, (cell, 0))
            distance -= frames.precisions[c // FEW, cell, c % FEW] * along * along
        store(frames.beyond, (c, 0), distance)


@kernel
def transfer(
    handle: np.ndarray,
    blocks: np.ndarray,
    movable: np.ndarray,
    labels: np.ndarray,
    law: Law,
    prior: MeanPrior,
    normals: Normals,
    frames: Frames,
    block: int,
) -> None:
    """Draw the cluster of each `movable` unit in a complete block. Deviant units stay."""
    k, scores = len(normals.means), frames.scores
    for c in range(k):
        _enter(blocks[block], prior.location[c], frames.points[c])
        _turn(prior, normals.shape, frames, c)
        frames.log_weights[c] = math.log(law.weights[c])
    for lane in range(LANES):
        unit = block * LANES + lane
        if not movable[unit] or labels[unit] >= k:
            continue
        own = frames.root_weights[unit] ** 2 if len(frames.df) else 1.0
        _pick(frames, lane)
        _add(frames, labels[unit], -own)
        _predictive(frames, own)
        for c in range(k):
            weight = law.local[c, unit] if law.local.size else frames.log_weights[c]
            scores.flat[c] += weight - 0.5 * own * frames.beyond[c, lane]
        labels[unit] = _draw_label(handle, scores, k)
        _add(frames, labels[unit], own)
