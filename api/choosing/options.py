"""The means and covariances that make sense for an array's modes."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.ids import is_default
from ..data.naming.roles import is_time_name
from ..data.schema.structures import parse_covariance
from ..data.schema.trends import parse_mean
from ..data.times import is_even, steps_along

# Beyond so many entries, a cluster gets no factor of its own with a parameter for each. Those would
# sort long series by when their events happen, and are dear to fit.
LONGEST_FREE_MODE = 20
# From so many occasions on, the search begins with a correlation that decays.
DECAY_FIRST = 5
# The fewest occasions at which each trend differs from a free mean.
TREND_OCCASIONS = {"constant": 2, "linear": 3, "quadratic": 4, "spline": 5}


def _steps(data: xr.DataArray, dim: Any) -> np.ndarray | None:
    """The steps of a mode that runs through time. The variables never do, unless named so."""
    index: pd.Index = data.get_index(dim)
    counts_positions = is_default(index) or index.equals(pd.RangeIndex(len(index)))
    if dim == data.dims[-1] and not is_time_name(dim) and (data.ndim > 2 or counts_positions):
        return None
    steps = steps_along(index)
    in_order = steps is not None and len(steps) and ((steps > 0).all() or (steps < 0).all())
    return steps if in_order else None


def mean_options(data: xr.DataArray, mean: str | None) -> list[str]:
    if mean is not None:
        return [parse_mean(mean).name]
    trends = [name for name, fewest in TREND_OCCASIONS.items() if data.shape[1] >= fewest]
    if _steps(data, data.dims[1]) is None:
        trends = trends[:1] if data.ndim > 2 else []
    return ["free", *trends]


def covariance_options(data: xr.DataArray, covariance: Any) -> list[list[str]]:
    """By mode, its codes: first the plain shared one, and then its counterpart by cluster."""
    if covariance is not None:
        return [[one.code] for one in parse_covariance(covariance, data.ndim - 1)]
    options = []
    for dim in data.dims[1:]:
        size, steps, serial = data.sizes[dim], _steps(data, dim), []
        if steps is not None and size > 2:
            serial = ["EXP"] * (size > 3) + ["AR1"] * is_even(steps)
            serial += ["TOEP"] * (is_even(steps) and size <= LONGEST_FREE_MODE)
        # One variance for all entries needs them to be in the same units.
        is_alike = dim != data.dims[-1] or steps is not None
        patterns = [
            code for one in [*serial, *["CS"] * is_alike] for code in (f"{one}_shared", one)
        ]
        plain = ["EEE", "VVV", "EEI", "VVI", *["EII", "VII"] * is_alike]
        if size > LONGEST_FREE_MODE and dim != data.dims[-1]:
            plain = ["EEE", "EEI", "EII", "VII"]
        if size == 1:
            options.append(["EII", "VII"] if dim == data.dims[-1] else ["EII"])
        else:
            options.append(patterns + plain if serial and size >= DECAY_FIRST else plain + patterns)
    return options
