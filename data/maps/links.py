"""The forms that `neighbors` takes, each read as weighted links between ids."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from ..conversion import as_pandas
from ..errors import DataError, warn
from ..files import read_bytes
from ..ids import is_default, listing, locate, storable
from ..readers.formats import read_frame
from ..readers.rows import ReadRequest
from ..readers.text import decode
from ..tidy.cells import CellTable, as_list, name_key

_SHAPE_FILES = (".shp", ".geojson", ".gpkg")


class Links(NamedTuple):
    """A map as given. `matrix[i, j]` is non-zero if `ids[i]` lists `ids[j]`."""

    matrix: sparse.coo_array
    ids: pd.Index | None
    from_pairs: bool = False


def read_links(neighbors: Any, units: pd.Index) -> Links:
    """The map as given. `units` only help to recognise which part of it holds the ids."""
    if holds_shapes(neighbors):
        return _from_shapes(read_shapes(neighbors), units)
    if isinstance(neighbors, str | os.PathLike):
        return _read_file(Path(neighbors).expanduser(), units)
    library = {cls.__module__.partition(".")[0] for cls in type(neighbors).__mro__}
    if "libpysal" in library and hasattr(neighbors, "sparse"):
        ids = neighbors.unique_ids if hasattr(neighbors, "unique_ids") else neighbors.id_order
        return Links(_coo(neighbors.sparse), _ids_unless_positions(ids, units))
    neighbors = as_pandas(neighbors)
    if isinstance(neighbors, pd.Series) and neighbors.index.nlevels == 2:  # as `Graph.adjacency`
        return _from_pairs(neighbors.rename("weight").reset_index(allow_duplicates=True))
    if isinstance(neighbors, Mapping | pd.Series):
        return _from_mapping(dict(neighbors))
    if isinstance(neighbors, xr.DataArray) and neighbors.ndim == 2:
        neighbors = neighbors.to_pandas()
    if isinstance(neighbors, pd.DataFrame):
        return _from_frame(neighbors, units)
    if sparse.issparse(neighbors):
        return Links(_coo(neighbors), None)
    if isinstance(neighbors, set | frozenset):
        neighbors = list(neighbors)
    try:
        table = np.asanyarray(neighbors, None if isinstance(neighbors, np.ndarray) else object)
    except ValueError:  # parts of unequal shapes, such as the pair that `W.full()` returns
        table = np.empty(0)
    if table.ndim != 2:
        raise DataError(
            f"neighbors cannot be this {type(neighbors).__name__}. Give a mapping of id to ids, a "
            "table of pairs, an adjacency matrix, a .gal path, a GeoDataFrame or libpysal weights."
        )
    return _from_frame(pd.DataFrame(table, copy=False), units)


def _coo(matrix: Any) -> sparse.coo_array:
    try:
        source = (
            matrix
            if sparse.issparse(matrix) or matrix.dtype.kind in "biuf"
            else matrix.astype(float)
        )
        return sparse.coo_array(source).astype(float)
    except (TypeError, ValueError):
        raise DataError(
            "neighbors is a matrix with cells that are not numbers. Use 0 and 1."
        ) from None


def _ids_unless_positions(ids: Any, units: pd.Index) -> pd.Index | None:
    """libpysal numbers areas 0, 1, ... when it is given no ids."""
    if ids is None:
        return None
    index, positions = pd.Index(storable(ids)), pd.RangeIndex(len(units))
    if index.equals(positions) and (locate(index, units) < 0).all():
        warn(
            "neighbors numbers its areas 0, 1, ... while the data has ids, so they are matched by "
            "position. Build the map with the data's ids to be sure of the order."
        )
        return None
    # A sorted GeoDataFrame keeps its old row numbers, and an array taken from it does not.
    shuffled = not index.equals(positions) and index.sort_values().equals(positions)
    if shuffled and units.equals(positions):
        warn(
            f"neighbors numbers its areas out of order ({listing(index, most=4)}), and area i is "
            "matched to row i of the data. If the data follows the order of the map's rows "
            "instead, build the map after reset_index(drop=True); otherwise after sort_index()."
        )
    return index


def _from_mapping(mapping: Mapping[Any, Any]) -> Links:
    """Values are ids, or mappings of id to weight."""
    lists = [as_list(others) for others in mapping.values()]
    weights = [
        weight
        for others, ids in zip(mapping.values(), lists, strict=True)
        for weight in (others.values() if isinstance(others, Mapping) else [1] * len(ids))
    ]
    keys, targets = pd.Index(storable(list(mapping))), [other for ids in lists for other in ids]
    unlisted = [other for other, at in zip(targets, locate(targets, keys), strict=True) if at < 0]
    ids = pd.Index(storable([*keys, *dict.fromkeys(unlisted)]))
    sources = np.repeat(np.arange(len(keys)), [len(others) for others in lists]).astype(int)
    return Links(_matrix(sources, locate(targets, ids), weights, len(ids)), ids)


def _matrix(sources: np.ndarray, targets: np.ndarray, weights: Any, size: int) -> sparse.coo_array:
    links = pd.DataFrame(
        {
            "i": sources,
            "j": targets,
            "w": pd.to_numeric(pd.Series(weights, dtype=object), errors="coerce").to_numpy(float),
        }
    )
    links = links.drop_duplicates()
    return sparse.coo_array((links["w"], (links["i"], links["j"])), shape=(size, size))


def _from_frame(frame: pd.DataFrame, units: pd.Index) -> Links:
    n_rows, n_columns = frame.shape
    unlabelled = is_default(frame.index) and is_default(frame.columns)
    if unlabelled and (n_columns != 2 or n_rows == len(units) == 2):
        return Links(_coo(frame.to_numpy()), None)
    if n_rows == n_columns and not unlabelled:
        order = locate(frame.index, frame.columns)
        if (order >= 0).all():
            return Links(_coo(frame.to_numpy()[:, order]), frame.index)
        if is_default(frame.index) and (locate(frame.columns, units) >= 0).all():
            return Links(_coo(frame.to_numpy()), frame.columns)
    if n_columns == n_rows + 1:
        ids = pd.Index(storable(frame.iloc[:, 0]))
        if (locate(ids, frame.columns[1:]) >= 0).all() and ids.is_unique:
            return _from_frame(frame.iloc[:, 1:].set_axis(ids), units)
    if not (n_columns == 2 or (n_columns == 3 and name_key(frame.columns[2]) in ("weight", "w"))):
        raise DataError(
            f"neighbors is a table of {n_rows} rows and {n_columns} columns. Give two columns of "
            "ids (and at most a third named 'weight'), or a square table with ids on both sides."
        )
    return _from_pairs(frame)


def _from_pairs(frame: pd.DataFrame) -> Links:
    table = CellTable(frame)
    table.keep_rows(~table.blank_rows)
    first, second = table.columns[:2]
    if first.empty.any():
        raise DataError(
            f"neighbors has no first id in {table.place(int(first.empty.argmax()))}. Fill it in."
        )
    # An island is an id paired with nothing, or with itself.
    ends = pd.concat([first.text, second.text.mask(second.empty, first.text)])
    codes, ids = pd.factorize(ends)
    if not first.is_text.any() and ids.str.fullmatch(r"-?\d{1,18}").all():
        ids = ids.astype(np.int64)
    weights = (
        table.numbers(table.columns[2], []) if len(table.columns) > 2 else np.ones(len(table.rows))
    )
    sources, targets = codes.reshape(2, -1)
    return Links(_matrix(sources, targets, weights, len(ids)), pd.Index(storable(ids)), True)


def _from_shapes(shapes: Any, units: pd.Index) -> Links:
    """Queen contiguity: areas that share a point. Ids are in the index or in some column."""
    if not shapes.geometry.geom_type.isin(["Polygon", "MultiPolygon"]).all():
        raise DataError(
            "neighbors has shapes that are missing or are not polygons, and so have no borders. "
            "For points, pass a graph such as libpysal.graph.Graph.build_knn(points, k=4)."
        )
    ids = shape_ids(shapes, units)
    sources, targets = shapes.sindex.query(shapes.geometry, predicate="intersects")
    apart = sources != targets
    return Links(_matrix(sources[apart], targets[apart], np.ones(apart.sum()), len(shapes)), ids)


def shape_ids(shapes: Any, units: pd.Index) -> pd.Index | None:
    """The ids of a GeoDataFrame's rows; None if they go by position."""
    columns = shapes.drop(columns=shapes.geometry.name).items() if shapes.ndim == 2 else ()
    candidates = {name: pd.Index(storable(column.astype(object))) for name, column in columns}
    if not is_default(shapes.index):
        candidates = {"index": shapes.index, **candidates}
    hits = {name: int((locate(units, ids) >= 0).sum()) for name, ids in candidates.items()}
    best = [name for name in hits if hits[name] == max(hits.values()) > len(units) / 2]
    if best and not is_default(units):
        ids = candidates[best[0]]
        orders = {tuple(locate(units, candidates[name])) for name in best}
        if len(orders) > 1 and best[0] != "index":
            raise DataError(
                f"The columns {listing(best)} of neighbors all hold the data's ids, in different "
                "orders. Choose one with neighbors.set_index(...)."
            )
    else:
        ids = _ids_unless_positions(shapes.index, units)
    return ids


def holds_shapes(source: Any) -> bool:
    """Whether this is a GeoDataFrame, a GeoSeries or the path of a file of shapes."""
    if isinstance(source, str | os.PathLike):
        return Path(source).suffix.lower() in _SHAPE_FILES
    return any(cls.__module__.startswith("geopandas") for cls in type(source).__mro__)


def read_shapes(source: Any) -> Any:
    """The GeoDataFrame in a file, or `source` itself if it is not a path."""
    if not isinstance(source, str | os.PathLike):
        return source
    path = Path(source).expanduser()
    read_bytes(path)  # for its refusal of a file that is absent, empty or too large
    try:
        import geopandas
    except ImportError:
        raise DataError(f"Reading {path.name} needs geopandas. Install kronmix[spatial].") from None
    try:
        return geopandas.read_file(path)
    except RuntimeError as error:
        raise DataError(
            f"{path.name} cannot be read as shapes ({error}). Export it again."
        ) from error


def _read_file(path: Path, units: pd.Index) -> Links:
    content = read_bytes(path)
    if ".gal" in [suffix.lower() for suffix in path.suffixes]:
        return _from_mapping(_parse_gal(decode(content, None), path.name))
    frame = read_frame(content, path, ReadRequest(numeric_header=True))[0]
    if frame.shape[1] == 2 and (locate(frame.columns, units) >= 0).all():
        # There is no header: the first line is a pair like the others.
        frame = pd.concat([pd.DataFrame([list(frame.columns)]), frame.set_axis([0, 1], axis=1)])
    return _from_frame(frame, units)


def _parse_gal(text: str, name: str) -> dict[str, list[str]]:
    """A header with the number of areas; then for each its id, a count, and that many ids."""
    header, _, body = "\n".join(text.strip().splitlines()).partition("\n")
    words, mapping, at = body.split(), {}, 0
    try:
        size = int(header.split()[:2][-1])
        while at < len(words):
            area, count = words[at], int(words[at + 1])
            if area in mapping or not 0 <= count <= len(words) - at - 2:
                raise ValueError
            mapping[area] = words[at + 2 : at + 2 + count]
            at += 2 + count
        if len(mapping) != size:
            raise ValueError
    except (ValueError, IndexError):
        raise DataError(
            f"{name} is not a whole GAL file: its counts stop adding up after {len(mapping):,} "
            "area(s). Export it again, with ids that hold no spaces."
        ) from None
    return mapping
