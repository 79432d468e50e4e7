"""The first pass over chunked data: a sample of its units, and what a sample could miss."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..errors import DataError
from ..scales import variable_range
from .passes import ChunkedUnits, ChunkPiece


class Census(NamedTuple):
    """What one reading of the data tells."""

    sample: np.ndarray  # (unit, *modes) at the positions that were asked for
    limits: np.ndarray  # (2, variable) the lowest and highest value; NaN if never observed
    lowest_at: np.ndarray  # (variable,) the position of a unit that has the lowest


def take_census(units: ChunkedUnits, positions: np.ndarray) -> Census:
    """Read all units once, and keep those at the sorted `positions`. Infinities are refused."""
    return units.reduce(partial(_of_piece, positions), _merge)


def _of_piece(positions: np.ndarray, piece: ChunkPiece) -> Census:
    first, values, _ = piece
    limits = np.array(variable_range(values))
    if np.isinf(limits).any():
        raise DataError(
            f"data holds an infinite value in the unit at position "
            f"{first + np.argwhere(np.isinf(values))[0, 0]:,}, and perhaps in others. Use NaN for "
            "a missing value, and check for a logarithm of zero."
        )
    start, stop = np.searchsorted(positions, [first, first + len(values)])
    rows = values.reshape(-1, values.shape[-1])
    lowest_at = first + (rows == limits[0]).argmax(axis=0) // (len(rows) // len(values))
    return Census(values[positions[start:stop] - first], limits, lowest_at)


def _merge(parts: Sequence[Census]) -> Census:
    lows, highs = np.stack([part.limits for part in parts], axis=1)
    limits = np.array([np.fmin.reduce(lows), np.fmax.reduce(highs)])
    holders = np.array([part.lowest_at for part in parts])
    lowest_at = holders[(lows == limits[0]).argmax(axis=0), np.arange(limits.shape[1])]
    return Census(np.concatenate([part.sample for part in parts]), limits, lowest_at)
