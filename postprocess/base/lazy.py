"""A result's methods for new units, applied chunk by chunk to a Dask-backed array."""

import uuid
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...data.chunks.lazy import as_lazy, is_lazy, is_too_large, whole_units
from ...data.conversion import coordinate
from ...data.errors import DataError
from ...data.schema.layout import Layout
from ...data.schema.names import is_usable_name, usable_name
from ..trace.memory import pieces

Method = Callable[[Any], xr.DataArray]
# The field of a unit's record that holds the answer. The others are coordinates, such as `error`.
ANSWER = "/"
# More units without ids get no coordinate of positions, which saving would build in one piece.
MOST_NUMBERED = 10**7


def is_scored_lazily(new: Any, fitted: Any, *covariates: Any) -> bool:
    """Whether `new` is lazy and has many units, each of which holds all that it needs."""
    if not is_lazy(new) or isinstance(fitted, list):
        return False
    if any(one is not None for one in covariates):
        if is_too_large(new):
            raise DataError(
                "The covariates of a Dask array that is too large to load must be its coordinates. "
                "Attach them with data.assign_coords, under the names that the fit has, and leave "
                "out the argument."
            )
        return False
    has_units = new.ndim == fitted.ndim or (new.ndim == 1 and fitted.shape[1:] == (1,))
    return has_units and new.size != 0


def by_chunk(method: Method, new: Any, layout: Layout) -> xr.DataArray:
    """What `method(new)` gives, with nothing computed yet. The shape and names are checked now."""
    import dask
    import dask.array as da

    array = as_lazy(new)
    first, values = array.dims[0], whole_units(array)
    ids = array.indexes.get(first)
    beside = {
        name: one.variable
        for name, one in array.coords.items()
        if first in one.dims and name != first
    }
    needed = beside if layout.covariates or layout.transition_covariates else {}
    frame = None
    if isinstance(new, xr.DataArray):
        frame = array.drop_vars([first, *beside], errors="ignore")[:1]
        frame = frame.copy(deep=False, data=np.full(frame.shape, np.nan))
    label = partial(_labelled, frame, {name: one.dims for name, one in needed.items()})
    heads = [one.isel({first: [0]}).values for one in needed.values()]
    example = method(label(np.arange(1), np.full((1, *array.shape[1:]), np.nan), *heads))

    made = {name: one for name, one in example.coords.items() if "unit" in one.dims}
    made = {name: made[name] for name in ("observed", "error") if name in made}
    fields = {ANSWER: example, **made}
    record = np.dtype([(name, one.dtype, one.shape[1:]) for name, one in fields.items()])
    # As one task's result, the model travels to each worker once.
    model = dask.delayed(method, name=f"kronmix-model-{uuid.uuid4().hex}", traverse=False)
    inputs = [da.arange(len(array), chunks=values.chunks[:1]), (first,), values, array.dims]
    for one in needed.values():
        chunks = dict(zip(array.dims, values.chunks, strict=True))
        inputs += [one.to_base_variable().chunk({d: chunks[d] for d in one.dims}).data, one.dims]
    records = da.blockwise(
        partial(_records, label, record),
        (first,),
        model,
        None,
        *inputs,
        concatenate=True,
        meta=np.empty(0, record),
        name=f"kronmix-score-{uuid.uuid4().hex}",
    )

    coords: dict[Hashable, Any] = {
        name: one.variable for name, one in example.coords.items() if "unit" not in one.dims
    }
    if ids is not None or len(array) <= MOST_NUMBERED:
        coords["unit"] = coordinate(pd.RangeIndex(len(array)) if ids is None else ids)
    for name, one in beside.items():
        if one.ndim == 1:
            own = name if is_usable_name(name) else usable_name(str(name), [*array.coords, *coords])
            coords[own] = ("unit", one.data, one.attrs)
    coords |= {name: (one.dims, records[name]) for name, one in made.items()}
    return xr.DataArray(records[ANSWER], coords, example.dims, example.name)


def _labelled(frame: xr.DataArray | None, dims: dict[Hashable, Any], *arrays: np.ndarray) -> Any:
    """Some units in the form that the user gave, with their positions for ids."""
    positions, values, *beside = arrays
    if frame is None:
        return values
    coords = {name: (own, one) for (name, own), one in zip(dims.items(), beside, strict=True)}
    coords[frame.dims[0]] = (frame.dims[0], positions)
    return xr.DataArray(values, frame.coords, frame.dims, attrs=frame.attrs).assign_coords(coords)


def _records(
    label: Callable[..., Any], record: np.dtype, method: Method, *chunks: np.ndarray
) -> np.ndarray:
    positions, values, *_ = chunks
    result = np.empty(len(positions), record)
    for part in pieces(len(result), values[:1].size):
        try:
            answer = method(label(*(chunk[part] for chunk in chunks)))
        except DataError as error:
            first, last = positions[part][[0, -1]]
            raise DataError(
                f"Among the units at positions {first:,} to {last:,}: {error}"
            ) from None
        for name in record.names or ():
            result[name][part] = answer if name == ANSWER else answer[name]
    return result
