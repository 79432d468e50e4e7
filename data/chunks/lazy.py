"""Recognising a Dask-backed array, and deciding whether it may be loaded."""

import math
import sys
from typing import Any

import xarray as xr

from ..conversion import variables_last
from ..errors import DataError
from ..schema.names import default_modes
from .memory import usable_memory

# Any fit holds at least so many copies of its data.
COPIES = 3


def is_lazy(data: Any) -> bool:
    """Whether `data` is a Dask array, or a DataArray that holds one."""
    if (module := sys.modules.get("dask.array")) is None:
        return False
    if isinstance(data, xr.DataArray):
        # Without chunks, `.data` would read a whole file.
        return data.chunks is not None and isinstance(data.data, module.Array)
    return isinstance(data, module.Array)


def as_lazy(data: Any) -> xr.DataArray:
    """A lazy array as a DataArray of known shape, with units first and variables last."""
    if isinstance(data, xr.DataArray):
        return variables_last(data)
    if math.isnan(data.size):
        data = data.copy().compute_chunk_sizes()
    return xr.DataArray(data, dims=("unit", *default_modes(data.ndim - 1))[: data.ndim])


def is_too_large(data: Any) -> bool:
    """Whether `data` is lazy, and no fit could hold it in this process's memory."""
    return is_lazy(data) and COPIES * 8 * as_lazy(data).size > usable_memory()


def check_loadable(data: Any) -> None:
    """Refuse a lazy array that is too large, before any of it is loaded."""
    if not is_too_large(data):
        return
    raise DataError(
        f"data is a Dask array of {8 * as_lazy(data).size / 2**30:,.1f} GB as floats. This call "
        f"would load it and hold {COPIES} copies, but the process can use "
        f"{usable_memory() / 2**30:,.1f} GB. Fit a sample, such as data[np.sort("
        "np.random.default_rng(0).choice(len(data), 100_000, replace=False))], and label the rest "
        "with fit.predict(data), which is lazy. Or use km.em, which fits all units chunk by chunk."
    )


def whole_units(array: xr.DataArray) -> Any:
    """The Dask array, in chunks that keep their units and hold all cells of each."""
    values = array.data
    if math.prod(values.numblocks[1:]) == 1:
        return values
    size = 8 * max(values.chunks[0]) * math.prod(values.shape[1:])
    if COPIES * size > usable_memory():
        raise DataError(
            f"The chunks of data, of shape {values.chunksize}, must be joined into ones that hold "
            f"whole units, and those would take {size / 2**30:,.1f} GB. Store the data in chunks "
            "of fewer units."
        )
    # Dask's other method would copy all the data to the workers' disks.
    return values.rechunk(dict.fromkeys(range(1, values.ndim), -1), method="tasks")
