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
from ..normal.density import Normals, log_constant, stride, whiten
from ..normal.scatter import Moments, empty_moments
from ..runtime.compiled import kernel
from ..runtime.lanes import LANES, aligned, load, nan_to_zero, splat, store
from ..runtime.random import uniform

# With this many units, a mean's conditional precision over their number is λ to the last digit.
COUNTLESS = 2.0**200


class Frames(NamedTuple):
    """Each cluster's axes, and what is known along them."""

    axes: np.ndarray  # (k, modes, widest, widest), an axis in each row
    precisions: np.ndarray  # (k, cells) λ
    sums: np.ndarray  # (k, cells)
    counts: np.ndarray  # (k,)
    constants: np.ndarray  # (k,) each cluster's log density at its mean
    points: np.ndarray  # (k, cells, LANES) a block of units
    spare: np.ndarray  # (widest, LANES)
    beyond: np.ndarray  # (k, LANES) their squared distances from a trend, which no mean lessens
    scores: np.ndarray  # (k,)
    countless: Moments
    df: np.ndarray  # (k,) of t clusters; empty for normal ones
    root_weights: np.ndarray  # (padded units,) likewise


def empty_frames(normals: Normals) -> Frames:
    (k, n_cells), (n_modes, _, widest, _) = normals.means.shape, normals.roots.shape
    countless = empty_moments(normals)
    countless.counts[:] = COUNTLESS
    return Frames(
        axes=np.zeros((k, n_modes, widest, widest)),
        precisions=np.zeros((k, n_cells)),
        sums=np.zeros((k, n_cells)),
        counts=np.zeros(k),
        constants=np.zeros(k),
        points=aligned(k, n_cells, LANES),
        spare=aligned(widest, LANES),
        beyond=aligned(k, LANES),
        scores=np.zeros(k),
        countless=countless,
        df=np.zeros(0),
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
            frames.precisions[c, cell] = (
                1.0 / prior.strength[c] if prior.conjugate else work.vectors[1, cell] / COUNTLESS
            )
            offset = normals.means[c, cell] - prior.location[c, cell]
            store(frames.points, (c, cell, 0), moments.sums[c, cell] + moments.counts[c] * offset)
        _turn(prior, normals.shape, frames, c)
        for cell in range(n_cells):
            frames.sums[c, cell] = frames.points[c, cell, 0]
        count = moments.counts[c] - prior.strength[c]
        frames.counts[c] = count if len(frames.df) else np.rint(count)
        frames.constants[c] = log_constant(normals, c)


@kernel
def _add(frames: Frames, c: int, lane: int, weight: float) -> None:
    # Rounding must not leave a count below zero.
    frames.counts[c] = max(frames.counts[c] + weight, 0.0)
    for cell in range(frames.sums.shape[1]):
        frames.sums[c, cell] += weight * frames.points[c, cell, lane]


@kernel
def _predictive(frames: Frames, c: int, lane: int, weight: float) -> float:
    """The log density of a unit in a cluster, given the cluster's other units."""
    result, product = -weight * frames.beyond[c, lane], 1.0
    for cell in range(frames.sums.shape[1]):
        precision = frames.precisions[c, cell]
        before = 1.0 + frames.counts[c] * precision
        error = before * frames.points[c, cell, lane] - precision * frames.sums[c, cell]
        inverse = 1.0 / (before * (before + weight * precision))
        result -= weight * precision * error**2 * inverse
        product *= before**2 * inverse
        if product < 1e-100:
            result, product = result + math.log(product), 1.0
    return frames.constants[c] + 0.5 * (result + math.log(product))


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
        points, distance = frames.points[c], splat(0.0)
        _enter(blocks[block], prior.location[c], points)
        for mode in range(len(normals.shape)):
            size, step = normals.shape[mode], stride(normals.shape, mode)
            root, band = normals.roots[mode, c], normals.bands[mode]
            whiten(points, None, root, size, step, band, False, points)
        for cell in range(len(points)):
            distance += load(points, (cell, 0)) * load(points, (cell, 0))
        _enter(blocks[block], prior.location[c], points)
        _turn(prior, normals.shape, frames, c)
        for cell in range(len(points)):
            along = load(points, (cell, 0))
            distance -= frames.precisions[c, cell] * along * along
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
    for lane in range(LANES):
        unit = block * LANES + lane
        if not movable[unit] or labels[unit] >= k:
            continue
        own = frames.root_weights[unit] ** 2 if len(frames.df) else 1.0
        _add(frames, labels[unit], lane, -own)
        top, mass = -math.inf, 0.0
        for c in range(k):
            weight = law.local[c, unit] if law.local.size else math.log(law.weights[c])
            scores[c] = weight + _predictive(frames, c, lane, own)
            if len(frames.df):
                scores[c] += weight_log_prior(frames.df[c], own)
            top = max(top, scores[c])
        for c in range(k):
            mass += math.exp(scores[c] - top)
            scores[c] = mass
        threshold, label = mass * uniform(handle), 0
        for c in range(k - 1):
            label += scores[c] <= threshold
        labels[unit] = label
        _add(frames, label, lane, own)
