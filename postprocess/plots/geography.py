"""Where the units lie: shapes, coordinates, or a layout of the neighbour graph."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse
from scipy.sparse.csgraph import connected_components, shortest_path
from scipy.spatial.distance import cdist

from ...data.errors import DataError
from ...data.ids import is_default, listing, locate
from ...data.maps.adjacency import as_adjacency
from ...data.maps.links import holds_shapes, read_shapes, shape_ids

# Names of coordinates that are used unasked, east first, and whether they are degrees.
_PAIRS: dict[tuple[str, ...], bool] = {
    ("longitude", "latitude"): True,
    ("lon", "lat"): True,
    ("long", "lat"): True,
    ("lng", "lat"): True,
    ("x", "y"): False,
    ("x", "y_"): False,  # as a coordinate `y` is named in a result
    ("easting", "northing"): False,
}
_LANDMARKS = 30
_MOST_RELAXED = 300


class Geography(NamedTuple):
    """All in the order of the units. `points` is (unit, 2), with NaN where a place is unknown."""

    points: np.ndarray
    degrees: bool = False
    shapes: np.ndarray | None = None
    adjacency: sparse.csr_array | None = None
    laid_out: bool = False


def find_geography(labels: xr.DataArray, where: Any, neighbors: Any) -> Geography | None:
    """The places that `where` gives; else those in the data, or those that `neighbors` imply."""
    units = labels.get_index("unit")
    described = {name: c.values for name, c in labels.coords.items() if c.dims == ("unit",)}
    if where is None and holds_shapes(neighbors):
        where, neighbors = neighbors, None
    adjacency = None if neighbors is None else as_adjacency(neighbors, units, quiet=True)
    if holds_shapes(where):
        found = _from_shapes(where, units)
    elif isinstance(where, tuple | list) and all(isinstance(name, str) for name in where):
        if len(where) != 2 or not set(where) <= set(described):
            raise DataError(
                f"where names {listing(where)}, but needs two of the units' coordinates "
                f"({listing(described)}), east first. Carry such columns along with keep=."
            )
        found = _from_table(pd.DataFrame({name: described[name] for name in where}), units)
    elif where is not None:
        found = _from_table(where, units)
    elif pair := _known_pair(pd.DataFrame(described).select_dtypes("number")):
        found = _from_table(pd.DataFrame({name: described[name] for name in pair}), units)
    elif adjacency is not None:
        found = Geography(graph_layout(adjacency), laid_out=True)
    else:
        return None
    return found._replace(adjacency=adjacency)


def _known_pair(table: pd.DataFrame) -> list[Any]:
    names = {str(name).lower(): name for name in table.columns}
    return next(([names[n] for n in pair] for pair in _PAIRS if set(pair) <= set(names)), [])


def _rows(ids: pd.Index | None, count: int, units: pd.Index) -> np.ndarray:
    """The row of each unit. Rows for other places are of no concern."""
    if ids is None:
        if count != len(units):
            raise DataError(
                f"where has {count:,} rows for {len(units):,} units. Give a row for each unit, "
                "or index the rows by the units' ids."
            )
        return np.arange(count)
    rows = locate(units, ids)
    if (rows < 0).any():
        raise DataError(
            f"where lacks or repeats the unit(s) {listing(units[rows < 0])}. Give each one row."
        )
    return rows


def _from_table(where: Any, units: pd.Index) -> Geography:
    try:
        table = pd.DataFrame(where.to_pandas() if isinstance(where, xr.DataArray) else where)
        pair = _known_pair(table)
        points = (table[pair] if pair else table).to_numpy(dtype=float)
    except (TypeError, ValueError):
        points = np.empty((0, 0))
    if points.shape[1] != 2 or not np.isfinite(points).all(axis=1).any():
        raise DataError(
            "where must be a GeoDataFrame, a .shp, .geojson or .gpkg file, two columns of "
            "numbers (east, north), or the names of two coordinates of the units."
        )
    rows = _rows(None if is_default(table.index) else table.index, len(table), units)
    return Geography(points[rows], _PAIRS.get(tuple(str(name).lower() for name in pair), False))


def _from_shapes(where: Any, units: pd.Index) -> Geography:
    frame = read_shapes(where)
    shapes = frame.geometry.iloc[_rows(shape_ids(frame, units), len(frame), units)]
    inner = shapes.representative_point()
    areas = shapes.geom_type.isin(["Polygon", "MultiPolygon"]).all() and not shapes.is_empty.any()
    degrees = frame.crs is not None and frame.crs.is_geographic
    points = np.column_stack([inner.x, inner.y])
    return Geography(points, degrees, shapes.to_numpy() if areas else None)


def graph_layout(adjacency: sparse.csr_array) -> np.ndarray:
    """Points (unit, 2) whose distances follow those in the graph. Small parts go in rows below."""
    part = connected_components(adjacency, directed=False)[1]
    members = np.split(np.argsort(part, kind="stable"), np.cumsum(np.bincount(part))[:-1])
    points = np.zeros((len(part), 2))
    left, top, bottom, width = 0.0, 0.0, 0.0, np.sqrt(len(part))
    for units in sorted(members, key=len, reverse=True):
        own = _landmark_scaling(adjacency[units][:, units]) if len(units) > 1 else np.zeros((1, 2))
        size = np.ptp(own, axis=0)
        if left and left + size[0] > width:
            left, top = 0.0, bottom - 1.5
        points[units] = own - [own[:, 0].min() - left, own[:, 1].max() - top]
        width = max(width, size[0])
        left, bottom = left + size[0] + 1.5, min(bottom, top - size[1])
    return points


def _landmark_scaling(adjacency: sparse.csr_array) -> np.ndarray:
    """Classical scaling of the path lengths to a few far-flung units, in units of one link."""
    n = adjacency.shape[0]
    lengths, nearest = [], np.full(n, np.inf)
    for _ in range(min(n, _LANDMARKS)):
        lengths.append(shortest_path(adjacency, unweighted=True, indices=int(nearest.argmax())))
        nearest = np.minimum(nearest, lengths[-1])
    squares = np.square(lengths).T
    squares -= squares.mean(axis=0)
    vectors, roots, _ = np.linalg.svd(squares - squares.mean(axis=1)[:, None], full_matrices=False)
    points = vectors[:, :2] * np.sqrt(roots[:2])
    sources, targets = adjacency.nonzero()
    points /= np.hypot(*(points[sources] - points[targets]).T).mean()
    # Units with the same neighbours would hide each other.
    points += np.random.default_rng(0).uniform(-0.12, 0.12, points.shape)
    return _relaxed(points, adjacency) if 2 < n <= _MOST_RELAXED else points


def _relaxed(points: np.ndarray, adjacency: sparse.csr_array) -> np.ndarray:
    """Stress majorisation, in which near units count most. It parts those that scaling piles up."""
    lengths = shortest_path(adjacency, unweighted=True)
    weights = np.divide(1.0, lengths**2, out=np.zeros_like(lengths), where=lengths > 0)
    solver = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True, rcond=1e-10)
    for _ in range(50):
        gap_slopes = weights * lengths / np.maximum(cdist(points, points), 1e-9)
        points = solver @ (gap_slopes.sum(axis=1)[:, None] * points - gap_slopes @ points)
    return points
