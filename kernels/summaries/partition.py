"""Distances between partitions, and a search for the one that is nearest to many on average.

A distance is Σ f(size of a block of one) + Σ f(size of a block of the other) - 2 Σ f(size of an
overlap), where f(1) = 0. So a unit labelled -1, which stands alone, is simply not counted.
"""

import numpy as np

from ..runtime.compiled import kernel


@kernel
def tabulate(draws: np.ndarray, labels: np.ndarray, overlaps: np.ndarray) -> None:
    """Count `overlaps` (draw, its block, block of `labels`), for `draws` (unit, draw)."""
    overlaps[:] = 0
    for unit in range(len(labels)):
        _count(draws[unit], labels[unit], overlaps, 1)


@kernel
def _count(drawn: np.ndarray, label: int, overlaps: np.ndarray, change: int) -> None:
    for draw in range(len(drawn) if label >= 0 else 0):
        if drawn[draw] >= 0:
            overlaps[draw, drawn[draw], label] += change


@kernel
def reassign(
    draws: np.ndarray,
    labels: np.ndarray,
    overlaps: np.ndarray,
    sizes: np.ndarray,
    steps: np.ndarray,
    costs: np.ndarray,
) -> int:
    """Give each unit in turn the label of least mean distance. Returns how many units moved.

    `steps[m]` is f(m + 1) - f(m). `overlaps` and `sizes` are kept in step with `labels`.
    """
    moved, n_draws = 0, draws.shape[1]
    for unit in range(len(labels)):
        old, drawn = labels[unit], draws[unit]
        _count(drawn, old, overlaps, -1)
        if old >= 0:
            sizes[old] -= 1
        for block in range(len(sizes)):
            costs[block] = 0.5 * n_draws * steps[sizes[block]]
        for draw in range(n_draws):
            if drawn[draw] >= 0:
                for block in range(len(sizes)):
                    costs[block] -= steps[overlaps[draw, drawn[draw], block]]
        # Standing alone costs nothing. An empty block is the better place for it: others may join.
        best, least = -1, 0.0
        for block in range(len(sizes)):
            if costs[block] < least or (best < 0 and sizes[block] == 0):
                best, least = block, costs[block]
        if least < (costs[old] if old >= 0 else 0.0) - 1e-9 * n_draws * steps[1]:
            labels[unit] = best
            moved += 1
        _count(drawn, labels[unit], overlaps, 1)
        if labels[unit] >= 0:
            sizes[labels[unit]] += 1
    return moved
