"""NetCDF files, which hold either an array already or a table along one dim."""

import io
import warnings
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..arrays import as_array
from ..errors import DataError
from ..ids import as_text, listing
from ..schema.names import mode_name
from ..tidy.axes import check_size
from ..tidy.cells import CellTable, as_list, name_key
from .formats import refusing_damage


def open_netcdf(content: bytes, path: Path) -> xr.Dataset:
    engine = "scipy" if content.startswith(b"CDF") else "h5netcdf"
    with (
        refusing_damage(path, "NetCDF"),
        xr.open_dataset(io.BytesIO(content), engine=engine, decode_times=False) as dataset,
    ):
        check_size([sum(array.size for array in dataset.variables.values())])
        if not dataset.data_vars:
            raise DataError(
                f"{path.name} holds no array at its top level. If it is a saved fit, use load."
            )
        # The bounds of a time step describe it, and are no variable.
        bounds = [array.attrs.get("bounds") for array in dataset.variables.values()]
        plain = dataset.drop_vars([name for name in bounds if name], errors="ignore").load()
    return plain.assign({name: _with_times(array) for name, array in plain.variables.items()})


def _with_times(numbers: xr.Variable) -> xr.Variable:
    """Times as dates where the calendar is ours. `months since` and `noleap` stay numbers."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            times = xr.decode_cf(xr.Dataset({"times": numbers.to_base_variable()})).load()["times"]
    except (ValueError, OverflowError, ImportError):
        return numbers
    return times.variable if times.dtype.kind in "Mm" else numbers


def to_array(
    dataset: xr.Dataset, unit: Any, occasion: Any, variables: Any, missing: Any, keep: Any
) -> xr.DataArray:
    """The file's one array, or its arrays stacked as variables. `unit` and `occasion` name dims."""
    order = max(array.ndim for array in dataset.data_vars.values())
    names = [name for name, array in dataset.data_vars.items() if array.ndim == order]
    dataset = dataset.set_coords([name for name in dataset.data_vars if name not in names])
    dims = dataset[names[0]].dims
    if any(set(dataset[name].dims) != set(dims) for name in names):
        raise DataError(
            f"The arrays {listing(names)} differ in their dims. Save those that you need alone."
        )
    first: list[Hashable] = (
        [_match(unit, dims, "unit")]
        if unit is not None
        else [d for d in dims if d == "unit"] or [dims[0]]
    )
    modes = [_match(name, dims, "occasion") for name in as_list(occasion)]
    if len({*first, *modes}) <= len(modes):
        raise DataError("unit= and occasion= name the same dim twice. Give each its own.")
    rest = [dim for dim in dims if dim not in (*first, *modes)]
    if "variable" not in dims and (len(names) > 1 or not rest):
        array, rest = dataset[names].to_dataarray("variable"), [*rest, "variable"]
    elif len(names) > 1:
        raise DataError(
            f"The arrays {listing(names)} each have a dim 'variable'. Save one of them alone."
        )
    else:
        array = dataset[names[0]]
    array = array.transpose(*first, *modes, *sorted(rest, key=lambda dim: dim == "variable"))
    if len(modes) == 1 and "occasion" not in array.dims:
        array = array.rename({modes[0]: "occasion"})
        if "occasion" in array.coords:
            array["occasion"].attrs.setdefault("long_name", as_text(modes[0]))
    for name in as_list(keep):
        array = array.assign_coords(
            {as_text(name): array[_match(name, tuple(array.coords), "keep")].variable}
        )
    last = array.dims[-1]
    if variables is not None:
        labels = tuple(array.get_index(last))
        array = array.isel(
            {last: [labels.index(_match(name, labels, "variables")) for name in as_list(variables)]}
        )
    if missing is not None:
        cells = pd.DataFrame(
            array.values.reshape(-1, array.shape[-1]), columns=array.get_index(last)
        )
        table = CellTable(cells, missing)
        table.check_missing_names([])
        columns = [table.numbers(column, table.codes(column.name)) for column in table.columns]
        array = array.copy(data=np.stack(columns, axis=-1).reshape(array.shape))
    for dim in array.dims[1:]:
        if mode_name(str(dim)) != dim:
            array = array.rename({dim: mode_name(str(dim), [*array.dims, *array.coords])})
    return as_array(array.drop_encoding().rename(None))


def _match(name: Any, options: tuple[Hashable, ...], argument: str) -> Hashable:
    found = [option for option in options if option == name or name_key(option) == name_key(name)]
    if not found:
        raise DataError(
            f"{argument}={name!r} is not in the file. Use one of {listing(options, most=30)}."
        )
    return name if name in found else found[0]
