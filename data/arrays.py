"""Whatever a user passes as data, as one labelled array with units first."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .chunks.lazy import check_loadable
from .conversion import as_floats, as_pandas, from_labelled, from_two_way, variables_last
from .errors import DataError
from .ids import is_default, listing, locate, storable
from .measurement.categories import check_same_words
from .schema.names import default_modes


def as_array(data: Any) -> xr.DataArray:
    """Data as a C-contiguous float64 array (unit, *modes) with a coordinate on every dim.

    `data` is a DataArray, a NumPy array, a nested list or a two-way frame of any library. NaN is
    missing. Values that are already in this form are not copied.
    """
    check_loadable(data)
    data = as_pandas(data)
    if isinstance(data, xr.Dataset):
        raise DataError(
            "data is a Dataset. Pick one of its arrays, or stack them with "
            "data.to_dataarray('variable').transpose(..., 'variable')."
        )
    if isinstance(data, pd.Series):
        data = data.to_frame()
    if isinstance(data, pd.DataFrame):
        array = from_two_way(data)
    elif isinstance(data, xr.DataArray):
        array = from_labelled(variables_last(data))
    else:
        values = as_floats(data)
        values = values[:, None] if values.ndim == 1 else values
        array = xr.DataArray(values, dims=("unit", *default_modes(values.ndim - 1)))
    bare = {
        dim: pd.RangeIndex(size) for dim, size in array.sizes.items() if dim not in array.coords
    }
    array = array.assign_coords(bare)
    _check_axes(array)
    _check_finite(array)
    return array


def as_waves(data: Any) -> list[xr.DataArray]:
    """One array per wave, all over the same units.

    Waves with ids are joined by id, in first-seen order; a unit that a wave lacks is all NaN
    there. Waves without ids must be equally long.
    """
    if not isinstance(data, list | tuple) or not data:
        raise DataError("data must be a list with one array per wave, and at least one wave.")
    waves = []
    for number, wave in enumerate(data):
        try:
            waves.append(as_array(wave))
        except DataError as error:
            raise DataError(f"In wave {number}: {error}") from None
    indexes = [wave.indexes["unit"] for wave in waves]
    named = [index for index in indexes if not is_default(index)]
    if named and all(_has_index(wave) for wave in data):
        return _join(waves)
    if len({len(index) for index in indexes}) > 1 or any(not i.equals(named[0]) for i in named):
        raise DataError(
            f"The waves have {listing(map(len, indexes))} units and cannot be matched by position. "
            "Give every wave unit ids, or the same units in the same order with NaN for absences."
        )
    return [wave.assign_coords(unit=storable(named[0])) for wave in waves] if named else waves


def align_like(new: Any, reference: xr.DataArray) -> xr.DataArray:
    """New units with the modes of `reference`, matched by name wherever both have names.

    A single unit may come without the unit axis.
    """
    check_loadable(new)
    modes, shape = reference.dims[1:], reference.shape[1:]
    array = as_array(_with_unit_axis(as_pandas(new), reference))
    if array.ndim != reference.ndim:
        raise _wrong_shape(array, reference)
    given = array.dims[1:]
    if isinstance(new, xr.DataArray) and set(given) == set(modes):
        array = array.transpose("unit", *modes)
        given = modes
    elif isinstance(new, xr.DataArray) and _has_names(given) and _has_names(modes, reference):
        raise DataError(
            f"The new data has the modes {listing(given)}, but the model was fitted to "
            f"{listing(modes)}. Rename its dims to match."
        )
    check_same_words(array, reference)
    values = array.values
    for axis, (own, dim) in enumerate(zip(given, modes, strict=True), start=1):
        order = _order_like(array.indexes[own], reference.get_index(dim), dim)
        if order is not None:
            values = values.take(order, axis=axis)
    if values.shape[1:] != shape:
        raise _wrong_shape(array, reference)
    coords = {
        name: c.variable
        for name, c in reference.coords.items()
        if c.dims and set(c.dims) <= set(modes)
    }
    coords |= {name: c.variable for name, c in array.coords.items() if c.dims == ("unit",)}
    return xr.DataArray(np.ascontiguousarray(values), dims=("unit", *modes), coords=coords)


def _check_axes(array: xr.DataArray) -> None:
    for dim in array.dims:
        index = array.indexes[dim]
        if not len(index):
            what = "no units" if dim == "unit" else f"an empty mode, {dim!r}"
            raise DataError(
                f"data has {what}: its shape is {array.shape}. Check how it was selected."
            )
        if not index.is_unique:
            remedy = " For a long table, use from_frame." if dim == "unit" else ""
            raise DataError(
                f"data repeats the {dim} {listing(index[index.duplicated()].unique())}. "
                f"Give each {dim} its own name.{remedy}"
            )


def _check_finite(array: xr.DataArray) -> None:
    infinite = np.isinf(array.values)
    if infinite.any():
        first = np.unravel_index(infinite.argmax(), array.shape)
        place = ", ".join(
            f"{dim} {listing([array.indexes[dim][at]])}"
            for dim, at in zip(array.dims, first, strict=True)
        )
        raise DataError(
            f"data holds {infinite.sum():,} infinite value(s), the first at {place}. "
            "Use NaN for a missing value, and check for a logarithm of zero."
        )


def _has_index(wave: Any) -> bool:
    if isinstance(wave, xr.DataArray):
        return variables_last(wave).dims[0] in wave.coords
    return isinstance(wave, pd.DataFrame | pd.Series)


def _join(waves: list[xr.DataArray]) -> list[xr.DataArray]:
    units = waves[0].indexes["unit"]
    for wave in waves[1:]:
        own = wave.indexes["unit"]
        units = pd.Index(storable([*units, *own[locate(own, units) < 0]]))
    if len(waves) > 1 and len(units) == sum(map(len, waves)):
        raise DataError(
            "No unit id occurs in more than one wave, so no unit can be followed. "
            "Give each unit the same id in every wave."
        )
    ids = storable(units)
    return [
        as_array(
            wave.assign_coords(unit=ids[locate(wave.indexes["unit"], units)]).reindex(unit=ids)
        )
        for wave in waves
    ]


def _with_unit_axis(new: Any, reference: xr.DataArray) -> Any:
    n_modes = reference.ndim - 1
    if isinstance(new, xr.Dataset):
        return new
    if not isinstance(new, xr.DataArray | pd.DataFrame | pd.Series):
        new = as_floats(new)
    # With one variable, a flat array is many units.
    if new.ndim != n_modes or reference.shape[1:] == (1,):
        return new
    if isinstance(new, np.ndarray):
        return new[None]
    if isinstance(new, pd.Series):
        return new.to_frame(0 if new.name is None else new.name).T
    if isinstance(new, pd.DataFrame):
        return as_array(new).rename(unit="occasion").expand_dims("unit")
    return new if "unit" in new.dims else new.expand_dims("unit")


def _counts_positions(index: pd.Index) -> bool:
    return index.equals(pd.RangeIndex(len(index)))


def _has_names(modes: tuple[Hashable, ...], array: xr.DataArray | None = None) -> bool:
    """Whether somebody chose these dims, as opposed to xarray or `default_modes`."""
    if array is not None and modes == default_modes(len(modes)):
        return not all(_counts_positions(array.get_index(dim)) for dim in modes)
    return not all(re.fullmatch(r"dim_\d+", str(dim)) for dim in modes)


def _order_like(given: pd.Index, wanted: pd.Index, dim: Hashable) -> np.ndarray | None:
    if is_default(given) or given.equals(wanted):
        return None
    order = locate(wanted, given)
    if _counts_positions(wanted) and (order < 0).all():
        return None
    lacking, extra = wanted[order < 0], given.delete(order[order >= 0])
    faults = [f"lacks the {dim} {listing(lacking)}"] * bool(len(lacking))
    faults += [f"has the {dim} {listing(extra)}, unknown to the model"] * bool(len(extra))
    if faults:
        raise DataError(
            f"The new data {' and '.join(faults)}. Give it exactly {listing(wanted)}, "
            "with NaN for what was not observed."
        )
    return order


def _wrong_shape(array: xr.DataArray, reference: xr.DataArray) -> DataError:
    return DataError(
        f"Each new unit has the shape {array.shape[1:]}, but the model was fitted to units of "
        f"shape {reference.shape[1:]} ({listing(reference.dims[1:])}). Put units first, with NaN "
        "in gaps."
    )
