"""Sums and scatter matrices of each cluster's residuals.

They are taken afresh about the current means at every sweep. So nothing drifts, nothing cancels
when the data lie far from zero, and imputed cells need no special care.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.compiled import kernel
from ..runtime.lanes import LANES, aligned, load, prefetch, splat, store, total
from .density import Normals, stride, whiten


class Moments(NamedTuple):
    """Statistics of the residuals of each cluster, for one mode."""

    counts: np.ndarray  # (k,)
    sums: np.ndarray  # (k, cells)
    scatter: np.ndarray  # (k, widest, widest), lower triangle; whitened on the other modes


class Staging(NamedTuple):
    """Where each cluster's units wait until they fill a block."""

    blocks: np.ndarray  # (2 k + 2, cells, LANES) a ring of two per cluster, and one for the rest
    flat: np.ndarray  # the same memory
    arrived: np.ndarray  # (k + 1,) units so far
    added: np.ndarray  # (k,) blocks so far
    places: np.ndarray  # (LANES,) in `flat`, for the units of the block at hand
    weights: np.ndarray  # (2 LANES,) ones, then zeros: a window of it masks the unused lanes
    root_weights: np.ndarray  # (padded units,) of the units' weights; empty if all count alike
    staged_weights: np.ndarray  # (2 k + 2, LANES) those of the units in `blocks`


def empty_moments(normals: Normals) -> Moments:
    k, widest = normals.roots.shape[1:3]
    return Moments(np.zeros(k), np.zeros_like(normals.means), np.zeros((k, widest, widest)))


def empty_staging(normals: Normals, root_weights: np.ndarray | None = None) -> Staging:
    k, n_cells = normals.means.shape
    blocks = aligned(2 * k + 2, n_cells, LANES)
    arrived, added, places = (np.zeros(size, np.int64) for size in (k + 1, k, LANES))
    window = np.repeat([1.0, 0.0], LANES)
    given = np.zeros(0) if root_weights is None else root_weights
    staged = aligned(2 * k + 2, LANES)
    return Staging(blocks, blocks.ravel(), arrived, added, places, window, given, staged)


@kernel
def clear(moments: Moments) -> None:
    moments.counts[:] = 0.0
    moments.sums[:] = 0.0
    moments.scatter[:] = 0.0


@kernel
def add_block(
    block: np.ndarray,
    root_weights: np.ndarray,
    normals: Normals,
    cluster: int,
    mode: int,
    moments: Moments,
    work: np.ndarray,
) -> None:
    """Add a complete block (cells, LANES) to a cluster's moments.

    The first `LANES` values of `root_weights` are the square roots of the units' weights.
    `work` has the shape of `block`, and may be `block` itself.
    """
    shape, n_cells = normals.shape, len(block)
    root_weight = load(root_weights, (0,))
    moments.counts[cluster] += total(root_weight * root_weight)
    for cell in range(n_cells):
        residual = (load(block, (cell, 0)) - normals.means[cluster, cell]) * root_weight
        store(work, (cell, 0), residual)
        moments.sums[cluster, cell] += total(residual * root_weight)
    for other in range(len(shape)):
        if other != mode:
            root, band = normals.roots[other, cluster], normals.bands[other]
            whiten(work, None, root, shape[other], stride(shape, other), band, False, work)
    size, step = shape[mode], stride(shape, mode)
    scatter, band = moments.scatter[cluster], normals.bands[mode]
    for i in range(size):
        for j in range(max(0, i - band), i + 1):
            product, lag = splat(0.0), (i - j) * step
            row, run = i * step, step  # rows come in runs of `step`, one in every `size`
            while row < n_cells:
                product += load(work, (row, 0)) * load(work, (row - lag, 0))
                row, run = (row + 1, run - 1) if run > 1 else (row + 1 + (size - 1) * step, step)
            scatter[np.uint64(i), np.uint64(j)] += total(product)


@kernel
def label_moments(
    blocks: np.ndarray,
    seen: np.ndarray,
    first: int,
    last: int,
    labels: np.ndarray,
    offset: int,
    normals: Normals,
    mode: int,
    moments: Moments,
    staging: Staging,
) -> None:
    """Moments of the complete blocks from `first` up to `last`, under hard labels.

    Cluster c takes the seen units labelled `offset + c`. If they have weights, `moments.counts`
    sums those, and `staging.arrived` counts the units.
    """
    k, n_cells = normals.means.shape
    stage, flat, arrived, added, places, weights, root_weights, staged_weights = staging
    arrived[:], added[:] = 0, 0
    clear(moments)
    # Unsigned indices spare Numba's test for negative ones, and make a negative label a large one.
    for block in range(np.uint64(first), np.uint64(last)):
        for lane in range(LANES):
            unit = np.uint64(block * np.uint64(LANES) + np.uint64(lane))
            ring = np.uint64(labels[unit] - offset)
            ring = min(ring, np.uint64(k)) if seen[unit] else np.uint64(k)
            count = arrived[ring]
            arrived[ring] = count + 1
            slot = 2 * np.int64(ring) + (count // LANES & 1)
            places[lane] = slot * n_cells * LANES + count % LANES
            if len(root_weights):
                staged_weights[np.uint64(slot), np.uint64(count % LANES)] = root_weights[unit]
        for cell in range(n_cells):
            prefetch(blocks, (block, cell, 0))
            for lane in range(LANES):
                flat[np.uint64(places[lane] + cell * LANES)] = blocks[block, cell, lane]
        for c in range(k):
            if arrived[c] >= (added[c] + 1) * LANES:
                slot = 2 * c + added[c] % 2
                used = staged_weights[slot] if len(root_weights) else weights
                add_block(stage[slot], used, normals, c, mode, moments, stage[slot])
                added[c] += 1
    for c in range(k):
        if arrived[c] % LANES:
            slot, used = 2 * c + added[c] % 2, weights[LANES - arrived[c] % LANES :]
            if len(root_weights):
                store(staged_weights, (slot, 0), load(staged_weights, (slot, 0)) * load(used, (0,)))
                used = staged_weights[slot]
            add_block(stage[slot], used, normals, c, mode, moments, stage[slot])
