"""Ordered categories, which a table declares and its array carries along as a coordinate."""

import json
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import DataError
from ..ids import as_text, listing

# On the variables' dim: each one's `Categories` as JSON, or nothing.
LEVELS = "ordinal_levels"


class Categories(NamedTuple):
    """The numbers that stand for some categories, and their words unless they are numbers."""

    levels: list[float]
    words: list[str]


def is_ordered(column: pd.Series) -> bool:
    """Whether a column holds two or more categories in a stated order."""
    kind = column.dtype
    return isinstance(kind, pd.CategoricalDtype) and bool(kind.ordered) and len(kind.categories) > 1


def as_ratings(
    values: pd.Series, categories: pd.Index, missing: Collection[str] = ()
) -> tuple[np.ndarray, Categories]:
    """Each row's level, with NaN for blanks and for the categories that are `missing`.

    Categories that are numbers stay as they are. Others count from 1.
    """
    kept = [one for one in categories if as_text(one).strip() not in missing]
    levels = pd.to_numeric(pd.Series(kept, dtype=object), errors="coerce").to_numpy(float)
    words = []
    if not np.isfinite(levels).all() or len(set(levels)) < len(kept):
        levels, words = 1.0 + np.arange(len(kept)), list(map(as_text, kept))
    places = pd.Index(kept, dtype=object).get_indexer(values.astype(object))
    return np.append(levels, np.nan)[places], Categories(sorted(levels.tolist()), words)


def agreed(name: Any, found: Sequence[Categories | None]) -> Categories | None:
    """The categories of a variable that has several columns, if all of them are ordered."""
    words = [one.words if one else [] for one in found]
    if other := [own for own in words if own != words[0]]:
        raise DataError(
            f"The categories of {as_text(name)!r} differ: {listing(words[0]) or 'numbers'} in one "
            f"place, and {listing(other[0]) or 'numbers'} in another. Give it the same everywhere."
        )
    if not all(found):
        return None
    return Categories(sorted({level for one in found if one for level in one.levels}), words[0])


def with_levels(data: xr.DataArray, found: Sequence[Categories | None]) -> xr.DataArray:
    """The array, declaring each variable's categories. None stands for one that is no rating."""
    texts = [json.dumps(own._asdict()) if own and len(own.levels) > 1 else "" for own in found]
    return data.assign_coords({LEVELS: (data.dims[-1], np.array(texts))}) if any(texts) else data


def declared_categories(data: xr.DataArray) -> dict[int, Categories]:
    """What an array declares, by the position of the variable."""
    if LEVELS not in data.coords or data[LEVELS].dims != data.dims[-1:]:
        return {}
    texts = data[LEVELS].values.tolist()
    try:
        return {at: Categories(**json.loads(text)) for at, text in enumerate(texts) if text}
    except (TypeError, ValueError):
        raise DataError(
            f"The coordinate {LEVELS!r} of data is not as a reader wrote it. Drop or rename it."
        ) from None


def check_same_words(new: xr.DataArray, fitted: xr.DataArray) -> None:
    """Other categories would be numbered differently, and so mean something else."""
    ours, theirs = (
        {data.get_index(data.dims[-1])[at]: own for at, own in declared_categories(data).items()}
        for data in (new, fitted)
    )
    for name in ours.keys() & theirs.keys():
        if ours[name].words and theirs[name].words:
            agreed(name, [theirs[name], ours[name]])
