"""The axes of the array that a table becomes: units in first-seen order, occasions in natural."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataError, warn
from ..ids import as_text, listing, locate, storable
from ..naming.dates import like_numbers, parse_dates, plain_date, run_together
from ..naming.occasions import Order, text_order
from ..naming.visits import ARM
from .arguments import Roles
from .cells import CellTable, as_list, name_key
from .columns import Column

MAX_CELLS = 500_000_000
STATED = "as stated"


class Axis(NamedTuple):
    """One dim: its name, its labels, and the label's position for each row (or each column).

    Occasions also have the ground for their order and, if that was in their names, each row's arm.
    """

    name: str
    labels: np.ndarray
    codes: np.ndarray
    basis: str = ""
    arms: np.ndarray | None = None


def unit_axis(table: CellTable, column: Column, from_file: bool) -> Axis:
    _refuse_blanks(table, column, column.empty, "unit")
    codes, labels = table.levels(column, from_file)
    return Axis("unit", labels, codes)


def joined_names(columns: Sequence[Column]) -> pd.Series:
    """Each row's variable, which several columns may name together."""
    names = columns[0].text
    for column in columns[1:]:
        names = names + "_" + column.text
    return names


def variable_axis(table: CellTable, columns: Sequence[Column], wanted: list[Hashable]) -> Axis:
    """Variables that the rows name: those `wanted`, which no row lacks, or all as first seen."""
    for column in columns:
        _refuse_blanks(table, column, column.empty, "variable")
    codes, found = pd.factorize(joined_names(columns))
    if not wanted:
        return Axis("variable", storable(found), codes)
    places = match_names(list(found), wanted)
    return Axis("variable", storable(list(map(as_text, wanted))), places[codes])


def match_names(found: list[str], wanted: list[Hashable]) -> np.ndarray:
    """For each name `found` in a column of names, its position in `wanted`, or -1."""
    places = np.full(len(found), -1)
    for at, name in enumerate(map(as_text, wanted)):
        alike = [
            text == name if name in found else name_key(text) == name_key(name) for text in found
        ]
        if not any(alike):
            raise DataError(
                f"variables= names {name!r}, which no row has. Choose from {listing(found, 30)}."
            )
        places[alike] = at
    return places


def no_occasion(column: Column) -> np.ndarray:
    if column.is_typed:
        return column.empty
    return column.empty | column.text.isin(["NA", "#N/A", "NaN", "."]).to_numpy(bool)


def occasion_axis(
    name: str, table: CellTable, column: Column, units: np.ndarray, from_file: bool, roles: Roles
) -> Axis:
    """The occasions in `column`, whose rows belong to `units`."""
    _refuse_blanks(table, column, no_occasion(column), "occasion")
    codes, labels = table.levels(column, from_file)
    stated, categories, arms = as_list(roles.order), column.categories, None
    if labels.dtype.kind == "U" and (events := _events(labels, codes, units, stated)):
        arms = np.array([ARM.search(label).expand(r"\1\2") for label in labels])[codes]  # type: ignore[union-attr]
        merged, found = pd.factorize(pd.Index(events))
        codes, labels, categories = merged[codes], storable(found), None
    keys = _values_of(labels, column.name, table, roles.dayfirst)
    if keys is not labels and (from_file or keys.dtype.kind == "M"):
        # Two spellings of one number or date are one occasion.
        merged, found = pd.factorize(keys)
        codes, labels, keys = merged[codes], storable(found), storable(found)
    if (places := _stated_places(labels, stated)) is not None:
        order = Order(places.argsort().tolist(), STATED)
    elif categories is not None:
        firsts = storable(column.values[np.unique(codes, return_index=True)[1]])
        order = Order(locate(firsts, categories).argsort().tolist(), "by their categories")
    elif keys.dtype.kind == "U":
        order = text_order(keys.tolist(), units, codes)
    else:
        basis = "by date" if keys.dtype.kind == "M" else "by number"
        order = Order(np.argsort(keys, kind="stable").tolist(), basis)
    if "date" in name_key(column.name) and keys.dtype.kind == "i" and 2e4 < keys.min() < 6e4:
        warn(
            f"Column {column.name!r} holds numbers such as {keys[0]}, which may be a spreadsheet's "
            "serial dates. They are kept as numbers; format them as dates to get dates."
        )
    labels = labels.astype("datetime64[us]") if labels.dtype.kind == "M" else labels
    ranks = np.argsort(order.positions)
    return Axis(name, labels[order.positions], ranks[codes], order.basis, arms)


def level_axis(name: str, levels: Sequence[str], roles: Roles) -> Axis:
    """A mode that column names spell out, with one level per column."""
    spellings: dict[str, str] = {}
    texts = [spellings.setdefault(name_key(level), level) for level in levels]
    if name == "variable":
        codes, labels = pd.factorize(pd.Series(texts))
        return Axis(name, storable(labels), codes)
    table = CellTable(pd.DataFrame({name: list(map(plain_date, texts))}), decimal=".")
    return occasion_axis(name, table, table.columns[0], np.zeros(len(texts), int), True, roles)


def check_size(shape: Sequence[int]) -> None:
    if math.prod(shape) > MAX_CELLS:
        raise DataError(
            f"The array would have the shape {tuple(shape)}, above the limit of {MAX_CELLS:,} "
            "cells. Check unit= and occasion=, or choose fewer variables."
        )


def _events(
    labels: np.ndarray, codes: np.ndarray, units: np.ndarray, stated: list[Any]
) -> list[str] | None:
    """Labels such as `week_2_arm_1` without their arms, if arms share events and no units."""
    if not all(map(ARM.search, labels)) or _stated_places(labels, stated) is not None:
        return None
    events = [ARM.sub("", label) for label in labels]
    if len(set(events)) == len(events) and _stated_places(np.array(events), stated) is None:
        return None
    arms = pd.factorize(pd.Index([ARM.search(label)[0].lower() for label in labels]))[0]  # type: ignore[index]
    pairs = pd.unique(units * len(labels) + arms[codes])
    return events if len(pairs) == len(pd.unique(units)) else None


def _stated_places(labels: np.ndarray, stated: list[Any]) -> np.ndarray | None:
    """Each label's place in `order=`, if that lists them all."""
    if not stated:
        return None
    if labels.dtype.kind == "U":
        labels, stated = np.array(list(map(name_key, labels))), list(map(name_key, stated))
    elif labels.dtype.kind == "M":
        stated = list(
            pd.to_datetime(pd.Index(stated, dtype=object), errors="coerce", format="ISO8601")
        )
    places = locate(labels, pd.Index(stated))
    return places if (places >= 0).all() else None


def _refuse_blanks(table: CellTable, column: Column, blank: np.ndarray, what: str) -> None:
    if blank.any():
        raise DataError(
            f"Column {column.name!r} gives no {what} in {table.place(int(blank.argmax()))} "
            f"({blank.sum():,} such row(s)). Fill it in on every row, and remove rows of notes, "
            "totals or measurement units."
        )


def _values_of(
    labels: np.ndarray, name: str, source: CellTable, dayfirst: bool | None
) -> np.ndarray:
    """Distinct labels as numbers or as dates, if they all are; otherwise as they stand."""
    if labels.dtype.kind not in "Ui":
        return labels
    table = CellTable(pd.DataFrame({name: labels}), None, source.decimal, source.separator)
    column = table.columns[0]
    if (spelt := run_together(column.text)) is not None:
        return parse_dates(spelt, name, dayfirst).to_numpy()  # type: ignore[union-attr]
    if (periods := like_numbers(column.text)) is not None:
        return periods
    if column.is_typed:
        return labels
    if len(column.digits) == len(labels) and any(fits.all() for fits in column.fits.values()):
        numbers = table.numbers(column, [])
        whole = ((numbers % 1 == 0) & (abs(numbers) < 2**53)).all()
        return numbers.astype(np.int64) if whole else numbers
    dates = parse_dates(column.text, name, dayfirst)
    return labels if dates is None else dates.to_numpy()
