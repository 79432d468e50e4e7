"""Products, solves and determinants of I + ζL, where L is the Laplacian of a map.

Fields are arrays (fields, padded units). Only the columns of real units are read or written.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..runtime.compiled import inlined, kernel
from ..runtime.random import normal

# Unsigned indices spare Numba's test for negative ones.
_ONE, _TWO, _THREE, _FOUR = map(np.uint64, (1, 2, 3, 4))


class Graph(NamedTuple):
    """Each unit's neighbours. Indices are unsigned, which spares Numba a test of their sign."""

    starts: np.ndarray  # (units + 1,)
    others: np.ndarray


class LogDetSeries(NamedTuple):
    """log det(I + ζL) as a Chebyshev series in (log(1 + ζ top_eigenvalue) - centre) / radius."""

    coefficients: np.ndarray
    top_eigenvalue: float
    centre: float
    radius: float


class Root(NamedTuple):
    """A sparse Cholesky factor. Its pattern is fixed, and `factorise` fills in the numbers."""

    order: np.ndarray  # (units,) the unit of each row and column
    column_starts: np.ndarray  # (units + 1,)
    units: np.ndarray  # for each entry below the diagonal, the unit of its row
    row_starts: np.ndarray  # (units + 1,)
    columns: np.ndarray  # the same entries row by row: the column of each,
    places: np.ndarray  # and its place in `entries`
    entries: np.ndarray
    inverse_diagonal: np.ndarray  # (units,)
    work: np.ndarray  # (units,)


def empty_root(order: np.ndarray, pattern: sparse.csc_array) -> Root:
    """Room for a factor with the given pattern below the diagonal."""
    numbered = (np.arange(pattern.nnz), pattern.indices, pattern.indptr)
    rows = sparse.csc_array(numbered, pattern.shape).tocsr()
    indices = (order, pattern.indptr, order[pattern.indices], rows.indptr, rows.indices, rows.data)
    return Root(
        *(one.astype(np.uint32) for one in indices),
        *(np.zeros(size) for size in (pattern.nnz, len(order), len(order))),
    )


@kernel
def log_det(series: LogDetSeries, strength: float) -> float:
    """log det(I + ζL), by Clenshaw's recurrence."""
    position = (math.log1p(strength * series.top_eigenvalue) - series.centre) / series.radius
    last, before = 0.0, 0.0
    for i in range(len(series.coefficients) - 1, 0, -1):
        last, before = series.coefficients[i] - before + 2.0 * position * last, last
    return series.coefficients[0] - before + position * last


@kernel
def slope(graph: Graph, field: np.ndarray, unit: int) -> float:
    """One entry of L x."""
    result = 0.0
    for p in range(graph.starts[unit], graph.starts[unit + 1]):
        result += field[unit] - field[graph.others[p]]
    return result


@kernel
def quadratic_forms(graph: Graph, fields: np.ndarray) -> tuple[float, float]:
    """The sums over the fields of x'x and of x'Lx."""
    size, roughness = 0.0, 0.0
    for c in range(len(fields)):
        field = fields[c]
        for unit in range(len(graph.starts) - 1):
            size += field[unit] ** 2
            roughness += field[unit] * slope(graph, field, unit)
    return size, roughness


@inlined
def _subtract_column(root: Root, column: int, end: int, multiple: float, field: np.ndarray) -> None:
    """Take from a field a multiple of a column of the factor, up to the place `end`."""
    entries, units = root.entries, root.units
    p, last = np.uint64(root.column_starts[column]), np.uint64(end)
    # Four at a time, since a turn of the loop costs as much as an entry.
    while p + _THREE < last:
        field[units[p]] -= entries[p] * multiple
        field[units[p + _ONE]] -= entries[p + _ONE] * multiple
        field[units[p + _TWO]] -= entries[p + _TWO] * multiple
        field[units[p + _THREE]] -= entries[p + _THREE] * multiple
        p += _FOUR
    for rest in range(p, last):
        field[units[rest]] -= entries[rest] * multiple


@kernel
def factorise(graph: Graph, strength: float, root: Root) -> None:
    """The Cholesky factor of I + ζL, a row at a time."""
    work, entries = root.work, root.entries
    for unit in range(len(work)):
        work[unit] = 0.0
    for i in range(len(work)):
        first, last = graph.starts[root.order[i]], graph.starts[root.order[i] + 1]
        pivot = 1.0 + strength * (last - first)
        for p in range(first, last):
            work[graph.others[p]] = -strength
        for q in range(root.row_starts[i], root.row_starts[i + 1]):
            j, place = root.columns[q], root.places[q]
            entry = work[root.order[j]] * root.inverse_diagonal[j]
            work[root.order[j]] = 0.0
            _subtract_column(root, j, place, entry, work)
            entries[place] = entry
            pivot -= entry * entry
        for p in range(first, last):
            work[graph.others[p]] = 0.0
        root.inverse_diagonal[i] = 1.0 / math.sqrt(pivot)


@kernel
def _back_substitute(root: Root, field: np.ndarray) -> None:
    entries, units = root.entries, root.units
    for j in range(len(root.order) - 1, -1, -1):
        rest = field[root.order[j]]
        for p in range(root.column_starts[j], root.column_starts[j + 1]):
            rest -= entries[p] * field[units[p]]
        field[root.order[j]] = rest * root.inverse_diagonal[j]


@kernel
def solve(root: Root, field: np.ndarray) -> None:
    """Multiply one field by the inverse of the factorised matrix, in place."""
    for j in range(len(root.order)):
        value = field[root.order[j]] * root.inverse_diagonal[j]
        field[root.order[j]] = value
        _subtract_column(root, j, root.column_starts[j + 1], value, field)
    _back_substitute(root, field)


@kernel
def draw_normal(handle: np.ndarray, root: Root, sd: float, field: np.ndarray) -> None:
    """Write `sd` times a normal field whose precision is the factorised matrix."""
    for unit in range(len(root.order)):
        field[unit] = sd * normal(handle)
    _back_substitute(root, field)
