"""Where each variable lies and how widely it varies, for default priors and ridges.

`values` is always (unit, *modes) with NaN in its gaps; a variable is an index of the last mode.
"""

from collections.abc import Iterator

import numpy as np

# Deviations are capped at CAP times the largest that remains once the farthest FAR_SHARE of the
# units, and at least one, are set aside. A cluster above that share is therefore left as it is.
FAR_SHARE = 0.05
CAP = 1.5


def cell_centre(values: np.ndarray) -> np.ndarray:
    """Winsorised mean of each cell, in the shape of one unit.

    A cell that is never observed takes the mean of its variable's other cells.
    """
    centres = [centre for centre, _ in _moments(values)]
    return np.stack(centres, axis=-1).reshape(values.shape[1:])


def variable_spread(values: np.ndarray) -> np.ndarray:
    """Winsorised standard deviation of each variable about its cells' centres. Always positive."""
    return np.array([spread for _, spread in _moments(values)])


def variable_range(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lowest and highest observed value of each variable; NaN if it is never observed."""
    low, high = cell_range(values)
    return np.fmin.reduce(low), np.fmax.reduce(high)


def cell_range(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lowest and highest value over the units, each (cells of one variable, variable)."""
    rows = values.reshape(len(values), -1, values.shape[-1])
    return np.fmin.reduce(rows), np.fmax.reduce(rows)


def sample_units(values: np.ndarray, most: int) -> np.ndarray:
    """All units, or a fixed random choice of `most` of them."""
    if len(values) <= most:
        return values
    return values[np.random.default_rng(0).choice(len(values), most, replace=False)]


def _moments(values: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
    # One variable at a time, so that the copies stay small.
    for variable in np.moveaxis(values, -1, 0):
        cells = np.array(variable.reshape(len(values), -1).T, dtype=np.float64, order="C")
        seen = ~np.isnan(cells).all(axis=1)
        if not seen.any():
            yield np.zeros(len(cells)), 1.0
            continue
        centres, spread = _winsorised_moments(cells if seen.all() else cells[seen])
        filled = np.full(len(cells), centres.mean())
        filled[seen] = centres
        yield filled, spread or float(np.ptp(centres)) or 1.0


def _winsorised_moments(cells: np.ndarray) -> tuple[np.ndarray, float]:
    """Centres and pooled spread of `cells` (cell, unit), which is overwritten."""
    gaps = np.isnan(cells)
    counts = cells.shape[1] - gaps.sum(axis=1)
    medians = np.array([np.median(cell[~gap]) for cell, gap in zip(cells, gaps, strict=True)])
    cells -= medians[:, None]
    cells[gaps] = 0.0
    reach = np.abs(cells).max(axis=0)[~gaps.all(axis=0)]
    rank = max(len(reach) - 1 - max(1, int(FAR_SHARE * len(reach))), 0)
    cap = CAP * np.partition(reach, rank)[rank] or reach.max()
    if cap == 0:
        return medians, 0.0
    np.clip(cells, -cap, cap, out=cells)
    cells /= cap  # so that no square overflows or vanishes
    shifts = cells.sum(axis=1) / counts
    cells -= shifts[:, None]
    cells[gaps] = 0.0
    variance = np.einsum("ij,ij->", cells, cells) / (counts - 1).sum()
    return medians + cap * shifts, float(cap * np.sqrt(variance))
