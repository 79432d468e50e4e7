"""The effects of covariates, as tables."""

import numpy as np
import pandas as pd
import xarray as xr

from ..trace.axes import Axes

EVERY_STEP = "all"


def effects_table(mean: xr.DataArray, limits: xr.DataArray | None) -> pd.DataFrame:
    """Log odds with their bounds, which are NaN if there are none, and odds ratios."""
    table = mean.to_series().to_frame("mean")
    table["lower"], table["upper"] = (
        (np.nan, np.nan) if limits is None else limits.values.reshape(2, -1)
    )
    with np.errstate(over="ignore"):
        return table.assign(odds_ratio=np.exp(table["mean"]))


def transitions_table(
    means: list[xr.DataArray], limits: list[xr.DataArray] | None, axes: Axes
) -> pd.DataFrame:
    """The same for each step, which goes by the wave that it reaches. References are left out."""
    tables = [effects_table(mean, limits and limits[at]) for at, mean in enumerate(means)]  # type: ignore[arg-type]
    steps = [EVERY_STEP] if axes.layout.shared_transitions else axes.waves[1:]
    table = pd.concat(tables, keys=steps, names=["step"])
    source, target = (table.index.get_level_values(level) for level in ("source", "target"))
    return table[target != (source if axes.layout.one_labelling else 0)]
