"""Arrays, frames and DataArrays as floats under names that a trace can hold."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .errors import DataError
from .ids import is_default, listing, storable
from .measurement.categories import Categories, as_ratings, is_ordered, with_levels
from .naming.roles import is_time_name, is_variables_name
from .schema.names import RESERVED, is_usable_name, usable_name


def as_pandas(data: Any) -> Any:
    """A frame or a column of polars, Arrow and the like as that of pandas; all else as it is."""
    own = np.ndarray | xr.DataArray | pd.DataFrame | pd.Series | list | tuple | dict | str | None
    if isinstance(data, own):
        return data
    import narwhals as nw
    import pyarrow as pa

    if isinstance(data, pa.RecordBatch):
        data = pa.Table.from_batches([data])
    wrapped = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(wrapped, nw.LazyFrame):
        wrapped = wrapped.collect()
    if isinstance(wrapped, nw.Series):
        return wrapped.to_pandas().rename(wrapped.name or None)
    if not isinstance(wrapped, nw.DataFrame):
        return data
    frame = wrapped.to_pandas()
    for name, dtype in wrapped.schema.items():
        if name in frame and isinstance(frame[name].dtype, pd.CategoricalDtype):
            # Other libraries list categories as they met them, which states no order.
            stated = dtype == nw.Enum or frame[name].cat.ordered
            frame[name] = frame[name].cat.as_ordered() if stated else frame[name].astype(object)
    return frame


def as_floats(data: Any) -> np.ndarray:
    try:
        values = np.asanyarray(data)
    except ValueError:
        raise DataError(
            "The units in data differ in shape. Pad the shorter ones with NaN."
        ) from None
    if values.ndim == 0:
        raise DataError(
            f"data must be an array or a DataFrame with units first, not a {type(data).__name__}. "
            "To read a file, use read_table."
        )
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, as_floats(values.data))
    if values.dtype == object:
        values = np.where(pd.isna(values), np.nan, values)
        kind = pd.api.types.infer_dtype(values.ravel())
        numbers = ("floating", "integer", "mixed-integer-float", "integer-na", "decimal", "boolean")
        if values.size and kind not in numbers:
            raise DataError(f"data holds {kind} values. Use real numbers, and NaN for gaps.")
    elif values.dtype.kind not in "fiub":
        what = {"U": "text", "S": "text", "T": "text", "c": "complex numbers"}
        raise DataError(
            f"data holds {what.get(values.dtype.kind, values.dtype)}. "
            "Use real numbers, and NaN for gaps."
        )
    return np.ascontiguousarray(values, dtype=np.float64)


def coordinate(index: pd.Index) -> Any:
    return index.rename(None) if is_default(index) else storable(index)


def from_two_way(frame: pd.DataFrame) -> xr.DataArray:
    if frame.columns.nlevels > 1:
        raise DataError("data has several levels of column names. Reshape it with from_frame.")
    values, refused = np.empty(frame.shape), []
    declared: list[Categories | None] = [None] * frame.shape[1]
    for position, (name, column) in enumerate(frame.items()):
        if is_ordered(column):
            values[:, position], declared[position] = as_ratings(column, column.cat.categories)
            continue
        try:
            values[:, position] = as_floats(column.to_numpy())
        except DataError:
            refused.append(name)
    if refused:
        raise DataError(
            f"The column(s) {listing(refused)} of data do not hold real numbers. Drop them, make "
            "the ids the index, or reshape the table with from_frame."
        )
    coords = {"unit": coordinate(frame.index), "variable": coordinate(frame.columns)}
    return with_levels(xr.DataArray(values, dims=("unit", "variable"), coords=coords), declared)


def variables_last(data: xr.DataArray) -> xr.DataArray:
    """The array with its variables on the last dim, where the dims' names show them elsewhere."""
    if data.ndim < 3 or len(set(data.dims)) < data.ndim or is_variables_name(data.dims[-1]):
        return data
    named = [dim for dim in data.dims if str(dim).lower() in ("variable", "variables")]
    if not named and is_time_name(data.dims[-1]):
        named = [dim for dim in data.dims[1:] if is_variables_name(dim)]
    if len(named) != 1:
        return data
    if named[0] == data.dims[0] and data.dims[1] != "unit":
        raise DataError(
            f"Units must come first in data, whose dims are {data.dims}. Use data.transpose, with "
            f"the units' dim first and {named[0]!r} last."
        )
    return data.transpose(..., named[0])


def _plain_attrs(attrs: dict[Hashable, Any], values: np.ndarray) -> dict[Hashable, Any]:
    """Numbers in "months since baseline" must not pass for dates when a saved fit is opened."""
    if values.dtype.kind not in "iuf" or "since" not in str(attrs.get("units")):
        return attrs
    return {f"time_{key}" if key in ("units", "calendar") else key: v for key, v in attrs.items()}


def from_labelled(data: xr.DataArray) -> xr.DataArray:
    values = as_floats(data.values)
    modes = data.dims[1:]
    if not modes:
        values, modes = values[:, None], ("variable",)
        data = data.drop_vars("variable", errors="ignore")
    if "unit" in modes:
        raise DataError("Units must come first in data. Use data.transpose('unit', ...).")
    for mode in modes:
        if not is_usable_name(mode):
            raise DataError(
                f"A mode cannot be named {mode!r}. Results use {listing(sorted(RESERVED))} and "
                "names that end in '_bis'; NetCDF needs text that starts with a letter or a digit "
                f"and has no '/'. Use data.rename({{{mode!r}: ...}})."
            )
    if len(set(data.dims)) < data.ndim:
        raise DataError(f"The dims of data, {data.dims}, repeat a name. Give each its own.")
    first = data.dims[0]
    coords: dict[Hashable, Any] = {}
    for name, coord in data.coords.items():
        dims = tuple("unit" if dim == first else dim for dim in coord.dims)
        attrs = _plain_attrs(coord.attrs, coord.values)
        if name in data.dims:
            coords[dims[0]] = (dims, coordinate(coord.to_index()), attrs)
        elif name == "unit" and dims:
            raise DataError(
                f"data has a coordinate 'unit' beside its first dim {first!r}. Rename it, or make "
                f"it the ids with data.swap_dims({{{first!r}: 'unit'}})."
            )
        # Picking one simulated draw leaves `chain` and `draw` behind as scalars.
        elif dims or name not in RESERVED:
            labels = coord.values
            if labels.dtype == object:
                labels = storable(labels.ravel()).reshape(labels.shape)
            taken = [*data.dims, *data.coords, *coords]
            own = name if is_usable_name(name) else usable_name(str(name), taken)
            coords[own] = (dims, labels, attrs)
    attrs = _plain_attrs(data.attrs, values)
    return xr.DataArray(values, coords, ("unit", *modes), name=data.name, attrs=attrs)
