"""Finding variables that are linear combinations of others, in data with gaps."""

from collections.abc import Iterator

import numpy as np

from .scales import cell_centre, sample_units, variable_spread

# Residuals, as shares of a variable's standard deviation. Below EXACT, a relation holds to single
# precision. Below ROUNDED, it counts only if the last recorded digit explains every residual.
EXACT = 3e-7
ROUNDED = 2e-3
SEARCH_ROWS = 4000
PATTERNS = 12


def dependent_sets(values: np.ndarray) -> list[tuple[int, ...]]:
    """Sets of last-mode indices that an affine relation ties together.

    Candidates come from a sample of the units, and each is then checked on all of them.
    """
    rows = values.reshape(len(values), -1, values.shape[-1])
    _, n_cells, n_variables = rows.shape
    if n_variables < 2:
        return []
    sample = sample_units(rows, max(50, max(SEARCH_ROWS, 2 * n_variables) // n_cells))
    centre, spread = cell_centre(sample), variable_spread(sample)
    scaled = (sample - centre) / spread
    candidates = {
        tuple(int(j) for j in subset[members])
        for subset in _subsets(~np.isnan(scaled).reshape(-1, n_variables))
        for members in _relations(scaled[..., subset])
    }
    found: list[tuple[int, ...]] = []
    for members in sorted(candidates):
        at = list(members)
        if _holds((rows[..., at] - centre[:, at]) / spread[at]):
            found.append(members)
    return found


def _subsets(seen: np.ndarray) -> Iterator[np.ndarray]:
    """Sets of variables to search: the best observed, and those often observed together."""
    order = np.argsort(-seen.sum(axis=0), kind="stable")
    complete = np.logical_and.accumulate(seen[:, order], axis=1).sum(axis=0)
    enough = complete > 2 * np.arange(1, len(order) + 1) + 10
    yield np.sort(order[: enough.sum()])
    packed = np.packbits(seen, axis=1)
    _, first, counts = np.unique(
        packed.view(f"V{packed.shape[1]}"), return_index=True, return_counts=True
    )
    for row in first[np.argsort(-counts, kind="stable")[:PATTERNS]]:
        yield np.flatnonzero(seen[row])


def _centred_rows(scaled: np.ndarray) -> tuple[np.ndarray, int]:
    """The complete rows, centred cell by cell, and their degrees of freedom."""
    # A unit far out in every variable would make any of them look collinear.
    kept = (np.abs(scaled) < 100).all(axis=-1)
    counts = kept.sum(axis=0)
    means = np.where(kept[..., None], scaled, 0).sum(axis=0) / np.maximum(counts, 1)[:, None]
    return (scaled - means)[kept], int(np.maximum(counts - 1, 0).sum())


def _relations(scaled: np.ndarray) -> Iterator[np.ndarray]:
    """For each variable that those before it nearly determine, the ones involved."""
    rows, freedom = _centred_rows(scaled)
    if not 2 <= rows.shape[1] <= freedom - 2:
        return
    norms = np.linalg.norm(rows, axis=0)
    triangle = np.asarray(np.linalg.qr(rows / np.where(norms > 0, norms, 1), mode="r"))
    residuals = np.abs(np.diag(triangle))
    for last in np.flatnonzero((residuals < ROUNDED) & (norms > 0)):
        free = np.flatnonzero(residuals[:last] >= ROUNDED)
        slopes = np.linalg.lstsq(triangle[:, free], triangle[:, last], rcond=None)[0]
        involved = free[np.abs(slopes) > max(2 * residuals[last], 1e-10)]
        if len(involved):
            yield np.append(involved, last)


def _holds(scaled: np.ndarray) -> bool:
    """Whether the last variable is a combination of the others."""
    rows, freedom = _centred_rows(scaled)
    slopes = np.linalg.lstsq(rows[:, :-1], rows[:, -1], rcond=None)[0]
    residuals = rows[:, -1] - rows[:, :-1] @ slopes
    size, total = np.linalg.norm(residuals), np.linalg.norm(rows[:, -1])
    if size < EXACT * total:
        return True
    if size >= ROUNDED * total or freedom < rows.shape[1] + 30:
        return False
    # The smallest step within a cell is a variable's resolution, whatever its units.
    steps = np.diff(np.sort(scaled, axis=0), axis=0)
    resolution = np.where(steps > 1e-9, steps, np.inf).min(axis=(0, 1))
    bound = np.abs(np.append(slopes, 1.0)) @ resolution / 2
    return bool(np.abs(residuals).max() <= 1.25 * bound)
