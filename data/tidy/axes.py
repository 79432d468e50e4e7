"""The axes of the array that a table becomes: units in first-seen order, occasions in natural."""

import math
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataError, warn
from ..ids import listing, locate, storable
from .cells import CellTable, name_key
from .columns import Column
from .occasions import parse_dates, text_order

MAX_CELLS = 500_000_000
# Above FREE_SLOTS pairs of unit and occasion, rows must fill at least MIN_FILL of them.
FREE_SLOTS = 10_000
MIN_FILL = 0.02


class Axis(NamedTuple):
    """One dim: its name, its labels, and the label's position for each row (or each column)."""

    name: str
    labels: np.ndarray
    codes: np.ndarray


def unit_axis(table: CellTable, column: Column, from_file: bool) -> Axis:
    _refuse_blanks(table, column, column.empty, "unit")
    codes, labels = pd.factorize(table.labels(column, from_file))
    return Axis("unit", storable(labels), codes)


def occasion_axis(
    name: str,
    table: CellTable,
    column: Column,
    units: np.ndarray,
    from_file: bool,
    dayfirst: bool | None,
) -> Axis:
    """The occasions in `column`, whose rows belong to `units`."""
    blank = column.empty
    if not column.is_typed:
        blank = blank | column.text.isin(["NA", "#N/A", "NaN", "."]).to_numpy(bool)
    _refuse_blanks(table, column, blank, "occasion")
    codes, found = pd.factorize(table.labels(column, from_file))
    labels = keys = storable(found)
    if labels.dtype.kind == "U":
        keys = _values_of(labels, column.name, table, dayfirst)
        if from_file or keys.dtype.kind == "M":
            # Two spellings of one number or date are one occasion.
            merged, found = pd.factorize(keys)
            codes, labels, keys = merged[codes], storable(found), storable(found)
    if column.categories is not None:
        order = np.argsort(locate(storable(column.values[_first_rows(codes)]), column.categories))
    elif keys.dtype.kind == "U":
        order = np.array(text_order(keys.tolist(), units, codes))
    else:
        order = np.argsort(keys, kind="stable")
    if "date" in name_key(column.name) and keys.dtype.kind == "i" and 2e4 < keys.min() < 6e4:
        warn(
            f"Column {column.name!r} holds numbers such as {keys[0]}, which may be a spreadsheet's "
            "serial dates. They are kept as numbers; format them as dates to get dates."
        )
    labels = labels.astype("datetime64[us]") if labels.dtype.kind == "M" else labels
    return Axis(name, labels[order], np.argsort(order)[codes])


def level_axis(name: str, levels: Sequence[str], dayfirst: bool | None) -> Axis:
    """A mode that column names spell out, with one level per column."""
    spellings: dict[str, str] = {}
    texts = [spellings.setdefault(name_key(level), level) for level in levels]
    if name == "variable":
        codes, labels = pd.factorize(pd.Series(texts))
        return Axis(name, storable(labels), codes)
    table = CellTable(pd.DataFrame({name: texts}), decimal=".")
    return occasion_axis(name, table, table.columns[0], np.zeros(len(texts)), True, dayfirst)


def check_size(shape: Sequence[int]) -> None:
    if math.prod(shape) > MAX_CELLS:
        raise DataError(
            f"The array would have the shape {tuple(shape)}, above the limit of {MAX_CELLS:,} "
            "cells. Check unit= and occasion=, or choose fewer variables."
        )


def row_slots(table: CellTable, axes: Sequence[Axis]) -> np.ndarray:
    """Each row's flat position over `axes`. No two rows may share one, nor most stay empty."""
    shape = [len(axis.labels) for axis in axes]
    if math.prod(shape) > max(FREE_SLOTS, len(table.rows) / MIN_FILL):
        raise DataError(
            f"{shape[0]:,} units and {math.prod(shape[1:]):,} distinct occasions would give an "
            f"array that the {len(table.rows):,} rows leave over {1 - MIN_FILL:.0%} empty. "
            "occasion= should name a column whose values the units share, such as a visit number."
        )
    slots = np.ravel_multi_index([axis.codes for axis in axes], shape)
    repeated = pd.Index(slots).duplicated()
    if repeated.any():
        second = int(repeated.argmax())
        first = int((slots == slots[second]).argmax())
        what = ", ".join(
            f"{axis.name} {listing([axis.labels[axis.codes[first]]])}" for axis in axes
        )
        raise DataError(
            f"The table has {what} twice, in {table.place(first)} and {table.place(second)} "
            f"({repeated.sum():,} repeated row(s) in all). Remove the repeats, or name the "
            "column(s) that tell them apart with occasion=."
        )
    if len(axes) > 1:
        for at, axis in enumerate(axes):
            if axis.labels.dtype.kind == "U":
                _warn_of_two_spellings(axis, slots - axis.codes * math.prod(shape[at + 1 :]))
    return slots


def _warn_of_two_spellings(axis: Axis, elsewhere: np.ndarray) -> None:
    """Warn of labels such as `North` and `north.` that never meet in one place on the other axes.

    A slip of typing would otherwise add a unit or an occasion that is nearly all gaps.
    """
    plain = [name_key(unicodedata.normalize("NFKC", text)).rstrip(".") for text in axis.labels]
    groups = pd.factorize(pd.Index(plain))[0]
    alike = np.bincount(groups) > 1
    if not alike.any():
        return
    rows = pd.DataFrame({"group": groups[axis.codes], "elsewhere": elsewhere})
    alike[rows["group"][rows.duplicated()]] = False
    if alike.any():
        warn(
            f"The labels {listing(axis.labels[groups == alike.argmax()])} of {axis.name!r} differ "
            f"only in spelling ({alike.sum():,} such set(s)), and are kept apart. If they mean "
            "the same, spell them alike."
        )


def _first_rows(codes: np.ndarray) -> np.ndarray:
    return np.unique(codes, return_index=True)[1]


def _refuse_blanks(table: CellTable, column: Column, blank: np.ndarray, what: str) -> None:
    if blank.any():
        raise DataError(
            f"Column {column.name!r} gives no {what} in {table.place(int(blank.argmax()))} "
            f"({blank.sum():,} such row(s)). Fill it in on every row, and remove rows of notes, "
            "totals or measurement units."
        )


def _values_of(
    texts: np.ndarray, name: str, source: CellTable, dayfirst: bool | None
) -> np.ndarray:
    """Distinct texts as numbers or as dates, if they all are; otherwise as they stand."""
    table = CellTable(pd.DataFrame({name: texts}), None, source.decimal, source.separator)
    column = table.columns[0]
    if len(column.digits) == len(texts) and any(fits.all() for fits in column.fits.values()):
        numbers = table.numbers(column, [])
        return (
            numbers.astype(np.int64)
            if ((numbers % 1 == 0) & (abs(numbers) < 2**53)).all()
            else numbers
        )
    dates = parse_dates(column.text, name, dayfirst)
    return texts if dates is None else dates.to_numpy()
