"""Partly known classes as cluster numbers, and how sure estimated ones are."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import entr

from .conversion import as_pandas
from .errors import DataError
from .ids import as_text, is_default, listing, locate

UNKNOWN = -1


def encode_labels(
    labels: Any, units: pd.Index, k: int | None, waves: pd.Index | None = None
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Codes (unit) or (unit, wave), with -1 where the class is unknown, and the classes' names.

    `labels` is an array, a Series, a DataFrame, a DataArray or a mapping, aligned by id where it
    has ids. None, NaN, -1 and "" mean unknown. Integers from 0 to k - 1 name the clusters
    themselves, and there are no class names; without `k` they must leave no number out.
    Any other values become clusters 0, 1, ... in sorted order.
    """
    axes = {"unit": units} if waves is None else {"unit": units, "wave": waves}
    shape = tuple(map(len, axes.values()))
    if labels is None:
        return np.full(shape, UNKNOWN, dtype=np.int64), ()
    values, indexes = _unpack(as_pandas(labels), len(axes))
    if values.ndim != len(axes):
        raise DataError(
            f"labels has the shape {values.shape}, but needs one entry per "
            f"{' and '.join(axes)}: {shape}. Use None where the class is unknown."
        )
    places = [
        _places(given, size, wanted, what)
        for given, size, (what, wanted) in zip(indexes, values.shape, axes.items(), strict=True)
    ]
    numbers, classes = _number(values.ravel(), k)
    codes = np.full(shape, UNKNOWN, dtype=np.int64)
    codes[np.ix_(*places)] = numbers.reshape(values.shape)
    return codes, classes


def _unpack(labels: Any, ndim: int) -> tuple[np.ndarray, list[pd.Index | None]]:
    if isinstance(labels, Mapping):
        values = np.array(list(labels.values()), dtype=object)
        if not labels:
            return np.empty((0,) * ndim, dtype=object), [pd.Index([])] * ndim
        # Keys are ids even where they count from zero.
        return values, [pd.Index(list(labels), dtype=object), *[None] * (values.ndim - 1)]
    if isinstance(labels, pd.Series) and labels.index.nlevels == ndim == 2:
        labels = labels.unstack()
    if isinstance(labels, pd.Series | pd.DataFrame):
        return labels.to_numpy(dtype=object), list(labels.axes)
    if isinstance(labels, xr.DataArray):
        labels = labels.transpose("unit", ...) if "unit" in labels.dims else labels
        return labels.values.astype(object), [labels.indexes.get(dim) for dim in labels.dims]
    values = np.array(labels, dtype=object)
    if isinstance(labels, np.ma.MaskedArray):
        values[np.ma.getmaskarray(labels)] = None
    return values, [None] * values.ndim


def _places(given: pd.Index | None, size: int, wanted: pd.Index, what: str) -> np.ndarray:
    if given is not None:
        places = locate(given, wanted)
        if (places >= 0).all():
            repeated = given[pd.Index(places).duplicated()]
            if len(repeated):
                raise DataError(
                    f"labels repeats the {what} {listing(repeated.unique())}. Give each once."
                )
            return places
        if not is_default(given):
            raise DataError(
                f"labels names the {what} {listing(given[places < 0])}, which data lacks. "
                f"Use the data's own ids, such as {listing(wanted[:3])}."
            )
    if size != len(wanted):
        raise DataError(
            f"labels covers {size} {what}(s), but data has {len(wanted)}. "
            "Use None where the class is unknown, or give labels by id."
        )
    return np.arange(size)


def _number(values: np.ndarray, k: int | None) -> tuple[np.ndarray, tuple[str, ...]]:
    try:
        codes, found = pd.factorize(values)
    except TypeError:
        raise DataError("labels has rows of unequal length. Pad them with None.") from None
    texts = [as_text(value) for value in found]
    known = {
        text: value
        for text, value in zip(texts, found, strict=True)
        if text.strip() not in ("", "-1")
    }
    numeric = all(
        isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)
        for value in known.values()
    )
    classes = tuple(sorted(known, key=known.__getitem__ if numeric else str))
    if numeric and all(v % 1 == 0 and 0 <= v < (k or len(known)) for v in known.values()):
        clusters, classes = {text: int(value) for text, value in known.items()}, ()
    elif k is not None and len(classes) > k:
        raise DataError(
            f"labels has {len(classes)} classes ({listing(classes)}), more than k={k}. "
            "Raise k, or merge classes."
        )
    else:
        clusters = {text: number for number, text in enumerate(classes)}
    return np.array([*(clusters.get(text, UNKNOWN) for text in texts), UNKNOWN])[codes], classes


def relative_entropy(probabilities: np.ndarray) -> float:
    """Of memberships (unit, cluster): 1 if all are certain, 0 if even. NaN for one cluster."""
    n, k = probabilities.shape
    return float(1 - entr(probabilities).sum() / (n * np.log(k))) if n and k > 1 else np.nan
