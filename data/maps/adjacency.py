"""Every form of `neighbors` as one sparse adjacency matrix in the order of the units."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..errors import DataError, warn
from ..ids import listing, locate
from .links import Links, read_links


def as_adjacency(neighbors: Any, units: pd.Index, *, quiet: bool = False) -> sparse.csr_array:
    """A symmetric 0/1 matrix (unit, unit) with a zero diagonal.

    `neighbors` is a libpysal `W` or `Graph`, a GeoDataFrame, a mapping of id to ids, a table of
    pairs, a dense or sparse matrix, or the path of a .gal file, a file of shapes or a table of
    pairs. It is aligned by id wherever it has ids.

    Two units are neighbours if either gives the other a weight other than zero. A warning says
    where this changes the graph, and if the map has islands or several parts, unless `quiet`.
    """
    links = read_links(neighbors, units)
    places = _places(links, units)
    given = links.matrix
    given.sum_duplicates()
    if not np.isfinite(given.data).all() or (given.data < 0).any():
        raise DataError(
            "neighbors has negative, missing or infinite weights. "
            "Use 1 for neighbours and 0 otherwise."
        )
    rows, columns = places[given.row], places[given.col]
    loops = (rows == columns) & (given.data != 0)
    real = (rows != columns) & (given.data != 0)
    if not real.any():
        raise DataError("neighbors links no two units. Check the map, or use a model without one.")
    directed = sparse.csr_array(
        (np.ones(real.sum()), (rows[real], columns[real])), shape=(len(units),) * 2
    )
    adjacency = sparse.csr_array(directed.maximum(directed.T))
    adjacency.sort_indices()
    if quiet:
        return adjacency

    changes = []
    if (given.data[real] != 1).any():
        changes.append("weights other than 1 (as after row-standardising) were set to 1")
    one_sided = adjacency.nnz - directed.nnz
    # A table of pairs, like a triangle of a matrix, may well give every pair just once.
    if one_sided and not (links.from_pairs and one_sided == directed.nnz):
        changes.append(f"{one_sided:,} one-sided link(s) were made mutual")
    if loops.any() and not links.from_pairs:
        changes.append(f"{loops.sum():,} link(s) from a unit to itself were dropped")
    if changes:
        warn(
            f"neighbors was changed: {'; '.join(changes)}. Two units count as neighbours if either "
            "lists the other, and all neighbours count alike."
        )
    _warn_of_parts(adjacency, units)
    return adjacency


def _places(links: Links, units: pd.Index) -> np.ndarray:
    """Position among the units of each of the map's areas."""
    if links.ids is None:
        if links.matrix.shape != (len(units), len(units)):
            raise DataError(
                f"neighbors has the shape {links.matrix.shape}, but data has {len(units)} units. "
                "Give a square matrix in the order of the units, or pairs of ids."
            )
        return np.arange(len(units))
    if not links.ids.is_unique:
        raise DataError(
            f"neighbors repeats the id(s) {listing(links.ids[links.ids.duplicated()].unique())}. "
            "Give each area one id."
        )
    places = locate(links.ids, units)
    extra = links.ids[(places < 0) | pd.Index(places).duplicated()]
    absent = units.delete(places[places >= 0])
    faults = [f"only in the data: {listing(absent, most=20)}"] * bool(len(absent))
    faults += [f"only in the map: {listing(extra, most=20)}"] * bool(len(extra))
    if faults:
        island = "paired with itself" if links.from_pairs else "with no neighbours"
        raise DataError(
            f"The ids of neighbors and of data differ ({'; '.join(faults)}). Give both the same "
            f"units: list an island {island}, and give an area without data a unit of NaN."
        )
    return places


def _warn_of_parts(adjacency: sparse.csr_array, units: pd.Index) -> None:
    n_parts, part = connected_components(adjacency, directed=False)
    if n_parts > 1:
        sizes = np.bincount(part)
        islands = units[sizes[part] == 1]
        note = f", with the island(s) {listing(islands)}" if len(islands) else ""
        warn(
            f"The map has {n_parts} disconnected parts, "
            f"of {listing(np.sort(sizes)[::-1])} units{note}. "
            "Spatial dependence acts within a part only; "
            "add links if parts should inform each other."
        )
