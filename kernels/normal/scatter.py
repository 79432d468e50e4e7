"""Sums and scatter matrices of each cluster's residuals.

They are taken afresh about the current means at every sweep. So nothing drifts, nothing cancels
when the data lie far from zero, and imputed cells need no special care.
"""

from typing import Any, NamedTuple

import numpy as np

from ..runtime.compiled import inlined, kernel
from ..runtime.lanes import (
    LANES,
    SLIVER,
    add_product,
    aligned,
    load,
    load_sliver,
    prefetch,
    store,
    total,
)
from .density import Normals, stride, whiten

# Unsigned indices spare Numba's test for negative ones.
_ONE, _WIDTH = np.uint64(1), np.uint64(LANES)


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
    places: np.ndarray  # (LANES,) among all lanes of `blocks`, for the units at hand
    weights: np.ndarray  # (2 LANES,) ones, then zeros: a window of it masks the unused lanes
    root_weights: np.ndarray  # (padded units,) of the units' weights; empty if all count alike
    staged_weights: np.ndarray  # (2 k + 2, LANES) those of the units in `blocks`


def empty_moments(normals: Normals) -> Moments:
    k, widest = normals.roots.shape[1:3]
    return Moments(np.zeros(k), np.zeros_like(normals.means), np.zeros((k, widest, widest)))


def empty_staging(normals: Normals, root_weights: np.ndarray | None = None) -> Staging:
    k, n_cells = normals.means.shape
    blocks = aligned(2 * k + 2, n_cells, LANES)
    arrived, added = np.zeros(k + 1, np.int64), np.zeros(k, np.int64)
    places = np.zeros(LANES, np.uint64)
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
    root_weight = load(root_weights, (0,))
    moments.counts[cluster] += total(root_weight * root_weight)
    for cell in range(len(block)):
        residual = (load(block, (cell, 0)) - normals.means[cluster, cell]) * root_weight
        store(work, (cell, 0), residual)
        moments.sums[cluster, cell] += total(residual * root_weight)
    add_scatter(work, normals, cluster, mode, moments.scatter[cluster])


@kernel
def add_scatter(
    residuals: np.ndarray, normals: Normals, cluster: int, mode: int, scatter: np.ndarray
) -> None:
    """Add to a mode's scatter the residuals of one or more blocks, one below the other.

    They are whitened in place along the other modes. Only the band of `scatter` is written.
    """
    shape = normals.shape
    for other in range(len(shape)):
        if other != mode:
            root, band = normals.roots[other, cluster], normals.bands[other]
            whiten(residuals, None, root, shape[other], stride(shape, other), band, residuals)
    size, step, band = shape[mode], stride(shape, mode), normals.bands[mode]
    if size == len(residuals):
        _add_one_series(residuals, band, scatter)
        return
    for i in range(0, size, 2):
        for j in range(max(0, i - band), min(i + 2, size), 2):
            products = _products(residuals, size, step, i, j)
            _add_entry(scatter, i, j, size, band, products[0])
            _add_entry(scatter, i, j + 1, size, band, products[1])
            _add_entry(scatter, i + 1, j, size, band, products[2])
            _add_entry(scatter, i + 1, j + 1, size, band, products[3])


@inlined
def _add_one_series(residuals: np.ndarray, band: int, scatter: np.ndarray) -> None:
    """For a block of vectors, a loop over series would cost more than the products."""
    for i in range(len(residuals)):
        row = load(residuals, (i, 0))
        for j in range(np.uint64(max(0, i - band)), np.uint64(i + 1)):
            scatter[np.uint64(i), j] += total(row * load(residuals, (j, 0)))


@inlined
def _add_entry(scatter: np.ndarray, i: int, j: int, size: int, band: int, product: Any) -> None:
    if j <= i < size and i - j <= band:
        scatter[np.uint64(i), np.uint64(j)] += total(product)


@inlined
def _products(residuals: np.ndarray, size: int, step: int, i: int, j: int) -> tuple[Any, ...]:
    """Positions i and i + 1 times j and j + 1, summed over all series. Four share their loads."""
    upper, lower = np.uint64(i * step), np.uint64(min(i + 1, size - 1) * step)
    left, right = np.uint64(j * step), np.uint64(min(j + 1, size - 1) * step)
    upper_left = upper_right = lower_left = lower_right = 0.0
    # Series start in runs of `step` rows, one run in every `size`.
    first, run, leap = np.uint64(0), step, np.uint64(1 + (size - 1) * step)
    while first < np.uint64(len(residuals)):
        for lane in range(0, LANES, SLIVER):
            above = load_sliver(residuals, (first + upper, lane))
            below = load_sliver(residuals, (first + lower, lane))
            before = load_sliver(residuals, (first + left, lane))
            after = load_sliver(residuals, (first + right, lane))
            upper_left = add_product(upper_left, above, before)
            upper_right = add_product(upper_right, above, after)
            lower_left = add_product(lower_left, below, before)
            lower_right = add_product(lower_right, below, after)
        first, run = (first + _ONE, run - 1) if run > 1 else (first + leap, step)
    return upper_left, upper_right, lower_left, lower_right


@inlined
def _queue(labels: np.ndarray, seen: np.ndarray, offset: int, staging: Staging) -> None:
    """Give each of the first `LANES` units the next place in its cluster's ring."""
    arrived, rest = staging.arrived, np.uint64(len(staging.added))
    for lane in range(_WIDTH):
        # Without a sign, a negative label is a large one.
        ring = min(np.uint64(labels[lane] - offset), rest) if seen[lane] else rest
        count = arrived[ring]
        arrived[ring] = count + 1
        staging.places[lane] = (ring + ring) * _WIDTH + np.uint64(count) % (_WIDTH + _WIDTH)


@inlined
def _first_cell(staging: Staging, lane: int) -> Any:
    """Where in `staging.flat` a queued unit begins."""
    place = staging.places[lane]
    return place // _WIDTH * np.uint64(staging.blocks.shape[1] * LANES) + place % _WIDTH


@inlined
def _copy_to_places(block: np.ndarray, staging: Staging) -> None:
    # Four units at a time, since a turn of the loop costs more than the copy of a cell.
    for lane in range(0, LANES, 4):
        first, second = _first_cell(staging, lane), _first_cell(staging, lane + 1)
        third, fourth = _first_cell(staging, lane + 2), _first_cell(staging, lane + 3)
        for cell in range(np.uint64(len(block))):
            row = cell * _WIDTH
            staging.flat[first + row] = block[cell, lane]
            staging.flat[second + row] = block[cell, lane + 1]
            staging.flat[third + row] = block[cell, lane + 2]
            staging.flat[fourth + row] = block[cell, lane + 3]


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
    stage, _, arrived, added, places, weights, root_weights, staged_weights = staging
    arrived[:], added[:] = 0, 0
    clear(moments)
    for block in range(first, last):
        unit = block * LANES
        for cell in range(n_cells):
            prefetch(blocks, (block, cell, 0))
        _queue(labels[unit:], seen[unit:], offset, staging)
        _copy_to_places(blocks[block], staging)
        for lane in range(LANES if len(root_weights) else 0):
            place = places[lane]
            staged_weights[place // _WIDTH, place % _WIDTH] = root_weights[np.uint64(unit + lane)]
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
