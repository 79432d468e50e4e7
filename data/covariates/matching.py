"""Whatever a user passes as covariates or as an outcome, matched to the units by id."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..conversion import as_pandas
from ..errors import DataError
from ..ids import is_default, listing, locate
from ..schema.names import usable_name


class Cases(NamedTuple):
    """The units of some data, with their waves if values may change over those.

    Attributes
    ----------
    argument : the user's name for what is matched, for messages.
    coords : the data's coordinates, which may be asked for by name.
    strict : whether an id that the data lacks is an error.
    """

    argument: str
    units: pd.Index
    coords: Mapping[Any, Any]
    waves: pd.Index | None = None
    strict: bool = True


def matched(given: Any, cases: Cases) -> pd.DataFrame:
    """A column for each variable, and a row for each unit, or for each wave within each unit.

    What is missing or absent is NaN.
    """
    columns = _columns(as_pandas(given), cases)
    names = pd.Index([str(name) for name, _ in columns])
    if not len(names) or names.has_duplicates:
        fault = f"repeats {listing(names[names.duplicated()])}" if len(names) else "is empty"
        raise DataError(f"{cases.argument} {fault}. Name each variable once.")
    aligned = [_aligned(name, one, cases) for name, (_, one) in zip(names, columns, strict=True)]
    return pd.concat(aligned, axis=1, keys=names)


def _columns(given: Any, cases: Cases) -> list[tuple[Any, pd.Series]]:
    if isinstance(given, str):
        given = [given]
    is_text = isinstance(given, list | tuple) and all(isinstance(one, str) for one in given)
    # As many texts as units are values, unless they all are names.
    if is_text and (len(given) != len(cases.units) or set(given) <= set(cases.coords)):
        return [(name, _series(_coordinate(name, cases), cases)) for name in given]
    if isinstance(given, xr.Dataset):
        given = dict(given.data_vars)
    if isinstance(given, Mapping):
        if all(np.ndim(value) == 0 for value in given.values()):  # ids and their values
            return [("value", pd.Series(list(given.values()), pd.Index(list(given))))]
        return [(name, _series(as_pandas(one), cases)) for name, one in given.items()]
    if isinstance(given, xr.DataArray):
        over = {"unit", None if cases.waves is None else cases.waves.name}
        if given.ndim > 1 and len(others := [dim for dim in given.dims if dim not in over]) == 1:
            names = given.get_index(others[0])
            return [(name, _series(given.sel({others[0]: name}), cases)) for name in names]
    elif isinstance(given, pd.DataFrame):
        return list(_with_ids(given, cases).items())
    elif not isinstance(given, pd.Series) and np.ndim(given) > 1:
        columns = np.moveaxis(np.asarray(given), -1, 0)
        return [(f"x{number}", _series(one, cases)) for number, one in enumerate(columns)]
    name = getattr(given, "name", None)
    return [("x0" if name is None else name, _series(given, cases))]


def _coordinate(name: str, cases: Cases) -> xr.DataArray:
    # Reading changes a name that a coordinate cannot have, as `cluster` to `cluster_`.
    for spelling in (usable_name(name, ()), name):
        if spelling in cases.coords:
            return cases.coords[spelling]
    known = [key for key, one in cases.coords.items() if "unit" in one.dims and key != "unit"]
    raise DataError(
        f"{cases.argument} names {name!r}, but the data's coordinates of the units are: "
        f"{listing(known, 20) or 'none'}. Read the table with keep={name!r}, or give a DataFrame."
    )


def _with_ids(frame: pd.DataFrame, cases: Cases) -> pd.DataFrame:
    """A frame without an index may hold its ids in the columns `unit`, and that of the waves."""
    if "unit" not in frame.columns:
        return frame
    has_waves = cases.waves is not None and cases.waves.name in frame.columns
    return frame.set_index(["unit", cases.waves.name] if has_waves else "unit")  # type: ignore[union-attr]


def _series(values: Any, cases: Cases) -> pd.Series:
    """One variable by id. Values without ids are in the data's order."""
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, pd.DataFrame):
        return pd.Series(values.to_numpy().ravel(), pd.MultiIndex.from_product(values.axes))
    if isinstance(values, xr.DataArray):
        if cases.waves is not None and values.dims == (cases.waves.name,):
            values = values.expand_dims(unit=cases.units)
        if values.ndim and all(dim in values.indexes for dim in values.dims):
            return values.transpose(..., *(dim for dim in values.dims if dim != "unit")).to_series()
    array = values if isinstance(values, pd.Categorical) else np.asarray(values, dtype=object)
    axes = [cases.units, *([] if cases.waves is None else [cases.waves])][: max(array.ndim, 1)]
    if array.shape != tuple(map(len, axes)):
        raise DataError(
            f"{cases.argument} has the shape {array.shape} and no ids, but there are "
            f"{len(cases.units):,} units. Give a DataFrame or a Series indexed by unit id."
        )
    index = pd.MultiIndex.from_product(axes) if len(axes) > 1 else pd.Index(list(cases.units))
    return pd.Series(array.ravel(), index)


def _aligned(name: str, values: pd.Series, cases: Cases) -> pd.Series:
    index, width = values.index, 1 if cases.waves is None else len(cases.waves)
    if index.nlevels > (1 if cases.waves is None else 2):
        by_unit = values.groupby(level=0, sort=False)
        unit = by_unit.nunique().idxmax()
        raise DataError(
            f"{name!r} in {cases.argument} has several values for a unit, by "
            f"{listing(index.names)}: {listing([unit])} has {listing(values[unit].unique())}. "
            "Give one for each unit, such as that of the first occasion."
        )
    if index.nlevels == 2 and cases.waves is not None and _lists_waves_first(index, cases.waves):
        index = values.swaplevel().index
    places = _places(index.get_level_values(0), cases.units, "unit", cases)
    if by_wave := index.nlevels == 2:
        assert cases.waves is not None
        waves = _places(index.get_level_values(1), cases.waves, str(cases.waves.name), cases)
        places = np.where((places < 0) | (waves < 0), -1, places * width + waves)
    repeated = pd.Index(places).duplicated() & (places >= 0)
    if repeated.any():
        raise DataError(
            f"{cases.argument} repeats the unit(s) {listing(index[repeated].unique())}. "
            "Give each once."
        )
    rows = np.full(len(cases.units) * (width if by_wave else 1), -1)
    rows[places[places >= 0]] = np.flatnonzero(places >= 0)
    found = values.reset_index(drop=True).reindex(rows if by_wave else rows.repeat(width))
    found = found.reset_index(drop=True).infer_objects()
    is_text = not pd.api.types.is_numeric_dtype(found)
    return found.mask(found.astype(str).str.strip() == "") if is_text else found


def _lists_waves_first(index: pd.Index, waves: pd.Index) -> bool:
    return index.names[0] == waves.name or index.names[1] == "unit"


def _places(given: pd.Index, wanted: pd.Index, what: str, cases: Cases) -> np.ndarray:
    places = locate(given, wanted)
    # Row numbers that overlap the data's ids would match the wrong rows.
    if (places < 0).any() and (cases.strict or (is_default(given) and not is_default(wanted))):
        remedy = "Set its ids as the index." if is_default(given) else "Leave them out."
        raise DataError(
            f"{cases.argument} names the {what}(s) {listing(given[places < 0].unique())}, which "
            f"the data lacks; its own are such as {listing(wanted[:3])}. {remedy}"
        )
    return places


def is_numeric(column: pd.Series) -> bool:
    """Whether a column holds amounts, or true and false. Any other holds categories."""
    kinds = ("floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty")
    return pd.api.types.infer_dtype(column, skipna=True) in kinds
