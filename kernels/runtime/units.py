"""Data in the form that kernels read: blocks of `LANES` units, and a list of the gaps."""

from typing import NamedTuple

import numpy as np

from .lanes import LANES, aligned, padded


class Gaps(NamedTuple):
    """Where cells are missing. Units with no observed cell are only listed, in `unseen`."""

    start: np.ndarray  # (padded units + 1,) unit j owns cells[start[j] : start[j + 1]]
    cells: np.ndarray  # (gaps,) row-major position in the unit
    members: np.ndarray  # the units that have gaps, those of one pattern side by side
    patterns: np.ndarray  # (patterns + 1,) where each pattern starts in members
    positions: np.ndarray  # (modes, cells) each cell's position on each mode
    unseen: np.ndarray


class Units(NamedTuple):
    """Data with the units on the last axis, so that a loop over units is a vector loop."""

    blocks: np.ndarray  # (blocks, cells, LANES), NaN in gaps, zero past the last unit
    seen: np.ndarray  # (padded units,) whether the unit exists and has an observed cell
    gaps: Gaps
    n_units: int
    shape: tuple[int, ...]


def pack(values: np.ndarray) -> Units:
    """Lay out an array (unit, *modes), in which NaN is missing."""
    n, shape = len(values), values.shape[1:]
    flat = values.reshape(n, -1)
    blocks = aligned(padded(n) // LANES, flat.shape[1], LANES)
    whole = n // LANES
    blocks[:whole] = flat[: whole * LANES].reshape(whole, LANES, flat.shape[1]).swapaxes(1, 2)
    blocks[whole:, :, : n - whole * LANES] = flat[whole * LANES :].T
    gaps = _find_gaps(np.isnan(flat), shape)
    seen = np.arange(padded(n)) < n
    seen[gaps.unseen] = False
    return Units(blocks, seen, gaps, n, shape)


def unpack(blocks: np.ndarray, units: Units) -> np.ndarray:
    """The array (unit, *modes) that `blocks` holds."""
    return blocks.swapaxes(1, 2).reshape(-1, *units.shape)[: units.n_units]


def flat_places(units: Units) -> np.ndarray:
    """(unit, *modes): where each cell lies in the flattened blocks."""
    return unpack(np.arange(units.blocks.size).reshape(units.blocks.shape), units)


def _find_gaps(missing: np.ndarray, shape: tuple[int, ...]) -> Gaps:
    n, n_cells = missing.shape
    counts = np.zeros(padded(n), dtype=np.int64)
    counts[:n] = missing.sum(axis=1)
    unseen = np.flatnonzero(counts == n_cells)
    counts[unseen] = 0
    members = np.flatnonzero(counts)
    rows = missing[members]
    _, pattern = np.unique(np.packbits(rows, axis=1), axis=0, return_inverse=True)
    return Gaps(
        start=np.concatenate([[0], np.cumsum(counts)]),
        cells=np.ascontiguousarray(np.nonzero(rows)[1]),
        members=members[np.argsort(pattern.ravel(), kind="stable")],
        patterns=np.concatenate([[0], np.cumsum(np.bincount(pattern.ravel()))]),
        positions=np.indices(shape).reshape(len(shape), -1),
        unseen=unseen,
    )
