"""A table of candidates as a group of a trace, and back."""

import json

import numpy as np
import pandas as pd
import xarray as xr


def as_group(table: pd.DataFrame) -> xr.Dataset:
    group = xr.Dataset(coords={"candidate": table.index.to_numpy()})
    for name, column in table.items():
        if not pd.api.types.is_numeric_dtype(column):
            group[name] = ("candidate", column.fillna("").to_numpy(dtype=object).astype(str))
        elif isinstance(column.dtype, np.dtype):
            group[name] = ("candidate", column.to_numpy())
        else:
            group[name] = ("candidate", column.to_numpy(dtype=float, na_value=np.nan))
    return group.assign_attrs(columns=json.dumps(list(table.columns)))


def as_table(group: xr.Dataset) -> pd.DataFrame:
    columns = {name: group[name].values for name in json.loads(group.attrs["columns"])}
    return pd.DataFrame(columns, group["candidate"].values)
