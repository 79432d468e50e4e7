"""Moran's I of each variable at each occasion, to judge whether a map is worth modelling."""

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ...data.arrays import as_array
from ...data.errors import DataError, warn
from ...data.ids import listing
from ...data.maps.adjacency import as_adjacency

# esda's moments divide by (n - 2)(n - 3).
FEWEST_UNITS = 4


def moran(data: Any, neighbors: Any) -> pd.DataFrame:
    """Moran's I with its p-value, as in Table 5 of Viroli (2011, Bayesian Analysis 6).

    The weights are row-standardised, and the test is two-sided and assumes normality. Each
    statistic uses the units that have a value and a neighbour with a value. It needs the extra
    `kronmix[spatial]`.

    Parameters
    ----------
    data : array (unit, *modes)
        NaN is missing.
    neighbors : map
        In any form that `km.models.spatial_mixture` takes.

    Returns
    -------
    DataFrame
        A row per variable. The columns are `moran_i`, `p_value` and `n_units`, each split by
        occasion (and by any further mode). A statistic that does not exist is NaN, with a warning.

    Examples
    --------
    >>> import kronmix as km
    >>> table = km.moran(km.datasets.us_crime(), km.datasets.us_neighbors())
    >>> table["moran_i"].shape
    (3, 10)
    >>> bool(table["p_value"].loc["murder", 1990] < 0.001)
    True
    """
    try:
        from esda import Moran
        from libpysal.weights import WSP
    except ImportError:
        raise DataError("km.moran needs esda and libpysal. Install kronmix[spatial].") from None
    array = as_array(data)
    adjacency = as_adjacency(neighbors, array.get_index("unit"))

    @lru_cache(maxsize=1)
    def weights(packed: bytes) -> Any:
        used = np.frombuffer(packed, dtype=bool)
        return WSP(adjacency[used][:, used]).to_W(silence_warnings=True)

    def statistics(values: np.ndarray) -> tuple[float, float, int]:
        used = ~np.isnan(values)
        used &= adjacency @ used > 0
        count = int(used.sum())
        # Where all units touch each other, I is the same whatever the values.
        complete = used @ adjacency @ used == count * (count - 1)
        if count < FEWEST_UNITS or complete or np.ptp(values[used]) == 0:
            return np.nan, np.nan, count
        scaled = values[used] / np.ptp(values[used])
        result = Moran(scaled, weights(used.tobytes()), permutations=0)
        return result.I, result.p_norm, count

    *others, variable = array.dims[1:]
    cells = pd.DataFrame(
        map(statistics, array.values.reshape(len(array), -1).T),
        index=pd.MultiIndex.from_product([array.get_index(dim) for dim in array.dims[1:]]),
        columns=["moran_i", "p_value", "n_units"],
    )
    undefined = cells.index[cells["moran_i"].isna()]
    if len(undefined):
        warn(
            f"Moran's I does not exist for {listing([' '.join(map(str, c)) for c in undefined])}: "
            f"the values are all equal, or fewer than {FEWEST_UNITS} linked units have one, or "
            "those units all touch each other."
        )
    rows = array.get_index(variable)
    if not others:
        return cells.set_axis(rows)
    # Not by `unstack(sort=False)`, which puts values under the wrong names in pandas 2.
    columns = pd.MultiIndex.from_product([array.get_index(dim) for dim in others])
    tables = {name: cells[name].to_numpy().reshape(-1, len(rows)).T for name in cells}
    return pd.concat({name: pd.DataFrame(t, rows, columns) for name, t in tables.items()}, axis=1)
