"""Ids and other coordinates: storing them, matching them and naming them in messages."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd


def listing(items: Iterable[Any], most: int = 8) -> str:
    """The first few items, for a message."""
    items = list(items)
    shown = ", ".join(
        repr(str(item)) if isinstance(item, str) else str(item) for item in items[:most]
    )
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def as_text(value: Any) -> str:
    """A value as a person would type it: 7.0 is "7"."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, tuple):
        return "_".join(map(as_text, value))
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def is_default(index: pd.Index) -> bool:
    """Whether an index merely counts positions, as one that nobody set does."""
    return isinstance(index, pd.RangeIndex) and index.start == 0 and index.step == 1


def storable(values: Any) -> np.ndarray:
    """Labels as an array of numbers, dates or text, which NetCDF can hold."""
    if isinstance(values, np.ndarray) and values.dtype.kind == "U":
        return values
    # Left to guess the type of objects, pandas 2 warns.
    kind = object if getattr(values, "dtype", None) == np.dtype(object) else None
    index = pd.Index(values, kind, tupleize_cols=False).to_flat_index()
    if index.inferred_type == "string" and not index.hasnans:
        return index.to_numpy(object).astype(str)
    if isinstance(index, pd.CategoricalIndex):
        index = index.astype(object)
    if index.dtype == object or pd.api.types.is_extension_array_dtype(index.dtype):
        index = pd.Index(index.to_numpy(dtype=object, na_value=np.nan), dtype=object)
        index = index.infer_objects()
    if index.inferred_type == "date":
        index = pd.to_datetime(index)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return (
            index.tz_localize(None).to_numpy()
            if index.tz is None
            else index.tz_convert(None).to_numpy()
        )
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "iufbm":
        return index.to_numpy()
    gaps = index.isna()
    return np.array(
        ["" if gap else as_text(v) for v, gap in zip(index, gaps, strict=True)], dtype=str
    )


def locate(ids: Iterable[Any], index: pd.Index) -> np.ndarray:
    """Position of each id in `index`, or -1. Text on one side matches a number on the other.

    Two texts must be equal: "007" is not "7".
    """
    wanted = pd.Index(storable(list(ids)))
    known = pd.Index(storable(index))
    if isinstance(known, pd.DatetimeIndex) and wanted.inferred_type == "string":
        wanted = pd.to_datetime(wanted, errors="coerce", format="ISO8601")
    elif (wanted.inferred_type == "string") != (known.inferred_type == "string"):
        wanted, known = wanted.map(_as_number_text), known.map(_as_number_text)
    # A number that fits both "7" and "007" matches neither.
    single = np.flatnonzero(~known.duplicated(keep=False))
    return np.append(single, -1)[known[single].get_indexer(wanted)]


def _as_number_text(value: Any) -> str:
    text = as_text(value).strip()
    whole = re.fullmatch(r"([+-]?\d{1,30})(\.0*)?", text)
    return str(int(whole[1])) if whole else text
