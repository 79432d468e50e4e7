"""The columns that tell a table's rows apart: ids, occasions and names of variables."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataError
from ..ids import as_text, listing
from ..naming.roles import is_time_name, is_variables_name
from ..schema.names import mode_name
from .arguments import Roles
from .axes import Axis, no_occasion, occasion_axis, unit_axis, variable_axis
from .cells import CellTable, as_list, name_key
from .columns import Column
from .templates import is_occasion

# Above FREE_SLOTS pairs of unit and occasion, rows must fill at least MIN_FILL of them.
FREE_SLOTS = 10_000
MIN_FILL = 0.02
_INSTRUMENT = "redcap_repeat_instrument"


class Keys(NamedTuple):
    """The key columns. Without `ids`, the rows' own labels are the units."""

    ids: Column | None
    occasions: list[Column]
    names: list[Column]

    @property
    def columns(self) -> list[Column]:
        return [*filter(None, [self.ids]), *self.occasions, *self.names]


def find_keys(table: CellTable, roles: Roles, from_file: bool) -> Keys:
    if pd.api.types.is_list_like(roles.unit):
        raise DataError(f"unit={roles.unit!r} must name one column. Join several into one first.")
    names = [table.get(name, "variable") for name in as_list(roles.variable)]
    ids = id_column(table) if roles.unit is None else table.get(roles.unit, "unit")
    occasion = roles.occasion
    if occasion is None and table.find("occasion") not in (None, ids, *names):
        occasion = "occasion"
    keys = Keys(ids, [table.get(name, "occasion") for name in as_list(occasion)], names)
    if len(set(keys.columns)) < len(keys.columns):
        others = "occasion= or variable=" if names else "occasion="
        raise DataError(f"unit= and {others} name the same column twice. Give each its own.")
    if ids is None and keys.columns and (from_file or table.rows.is_unique):
        what = "occasions" if keys.occasions else "a column of names"
        raise DataError(f"A table with {what} needs ids. Name their column with unit=.")
    return keys


def id_column(table: CellTable) -> Column | None:
    """The ids when `unit=` is not given: by name, or as R and pandas write an index."""
    first = [c for c in table.columns[:1] if c.is_unnamed or c.name == table.rows.names[0]]
    named = (table.find(name) for name in (table.ids, "unit", "id") if name)
    return next(filter(None, [*named, *first]), None)


def row_axes(table: CellTable, keys: Keys, roles: Roles, from_file: bool) -> list[Axis]:
    """The dims that run along the rows: units, occasions and then variables."""
    source = keys.ids or Column("index", table.rows.to_flat_index().to_series())
    units = unit_axis(table, source, from_file)
    names = [variable_axis(table, keys.names, as_list(roles.variables))] if keys.names else []
    # Each of a unit's variables lists the occasions anew.
    series = units.codes * len(names[0].labels) + names[0].codes if names else units.codes
    given = as_list(roles.occasion)
    dims = [mode_name(as_text(name), ["variable"]) for name in given] if given[1:] else ["occasion"]
    occasions = [
        occasion_axis(dim, table, column, series, from_file, roles)
        for dim, column in zip(dims, keys.occasions, strict=False)
    ]
    return [units, *occasions, *names]


def idle_rows(table: CellTable, keys: Keys, measures: Sequence[Column]) -> np.ndarray:
    """Rows that hold none of the `measures` and are in the way, by a blank or repeated key."""
    idle = np.full(len(table.rows), bool(measures) and keys.ids is not None)
    for column in measures:
        if idle.any():
            idle &= table.gaps(column)
    if not idle.any():
        return idle
    places = pd.DataFrame({at: column.text for at, column in enumerate(keys.columns)})
    blank = [column.empty for column in keys.columns] + list(map(no_occasion, keys.occasions))
    keyless = np.any(blank, axis=0)
    if not (idle & (places.duplicated(keep=False).to_numpy() | keyless)).any():
        return np.zeros_like(idle)
    # An instrument's rows go first and all, which leaves a visit without answers its place.
    instrument = table.find(_INSTRUMENT)
    aside = idle & (keyless | (instrument is not None and ~no_occasion(instrument)))
    aside[~aside] = idle[~aside] & places[~aside].duplicated(keep=False).to_numpy()
    return aside


def row_slots(table: CellTable, keys: Keys, axes: Sequence[Axis]) -> np.ndarray:
    """Each row's flat position over `axes`. No two rows may share one, nor most stay empty."""
    shape = [len(axis.labels) for axis in axes]
    if math.prod(shape) > max(FREE_SLOTS, len(table.rows) / MIN_FILL):
        raise DataError(
            f"{shape[0]:,} units and {math.prod(shape[1:]):,} distinct occasions would give an "
            f"array that the {len(table.rows):,} rows leave over {1 - MIN_FILL:.0%} empty. "
            "occasion= should name a column whose values the units share, such as a visit number."
        )
    slots = np.ravel_multi_index([axis.codes for axis in axes], shape)
    if np.bincount(slots).max() > 1:
        repeated = pd.Index(slots).duplicated()
        second = int(repeated.argmax())
        first = int((slots == slots[second]).argmax())
        what = ", ".join(
            f"{axis.name} {listing([axis.labels[axis.codes[first]]])}" for axis in axes
        )
        raise DataError(
            f"The table has {what} twice, in {table.place(first)} and {table.place(second)} "
            f"({repeated.sum():,} repeated row(s) in all). {_remedy(table, keys, slots)}"
        )
    return slots


def _holds_times(column: Column) -> bool:
    """Whether a column seems to hold occasions, and not names of variables."""
    if column.values.dtype.kind in "Mm":
        return True
    labels = column.text.unique()[:50]
    return not is_variables_name(column.name) and all(map(is_occasion, labels))


def _remedy(table: CellTable, keys: Keys, slots: np.ndarray) -> str:
    """Advice on repeated rows, from the columns that tell them apart."""
    others = [column for column in table.columns if column not in keys.columns]
    if instrument := table.find(_INSTRUMENT):
        repeats = ~no_occasion(instrument)
        own = [
            c.name for c in others if table.number_share(c) >= 0.5 and table.gaps(c)[repeats].all()
        ]
        if own and repeats.any():
            return (
                "To set the rows of repeating instruments aside, choose the other variables: "
                f"variables={own[:20]}."
            )
    telling = _telling_apart(others, slots)
    keyed = [*keys.occasions, *telling]
    # Beside a column named for time, one of plain numbers is likelier to hold codes.
    times = [c for c in keyed if is_time_name(c.name)] or list(filter(_holds_times, keyed))
    names = [column for column in [*keys.occasions, *keys.names, *telling] if column not in times]
    if not telling:
        return (
            "Remove the repeats, or name the column(s) that tell them apart: with occasion= if "
            "they hold occasions, or with variable= if they hold the variables' names."
        )
    if not names:
        return f"Remove the repeats, or tell them apart with occasion={_spelt(times)}."
    numbers = [c for c in others if c not in telling and table.number_share(c) >= 0.5]
    values = [c for c in numbers if "value" in name_key(c.name)] or numbers
    options = [f"occasion={_spelt(times)}"] * bool(times) + [f"variable={_spelt(names)}"]
    options += [f"value={values[0].name!r}"] if len(values) == 1 else []
    advice = f"If {_spelt(names)} holds the variables' names, give {' '.join(options)}."
    wide = sum(is_occasion(column.name) for column in numbers) > 1
    if wide or any(is_variables_name(column.name) for column in names):
        return advice
    return f"{advice} If it holds occasions, give occasion={_spelt([*times, *names])}."


def _spelt(columns: Sequence[Column]) -> str:
    return repr(columns[0].name if len(columns) == 1 else [column.name for column in columns])


def _telling_apart(columns: Sequence[Column], slots: np.ndarray) -> list[Column]:
    """A few columns with which no row would repeat, and which leave few places empty."""
    found, codes = [], pd.factorize(slots)[0]
    levels = {c: pd.factorize(c.text)[0] for c in columns[:40] if not c.empty.any()}
    n_places = codes.max() + 1
    while levels and codes.max() + 1 < len(codes):
        joined = {c: pd.factorize(codes * (own.max() + 1) + own)[0] for c, own in levels.items()}
        fills = {
            column: (new.max() + 1) / n_places / (levels[column].max() + 1)
            for column, new in joined.items()
            if new.max() + 1 >= 1.4 * (codes.max() + 1)
        }
        best = max(fills, key=fills.__getitem__, default=None)
        if best is None or fills[best] < 0.3:
            return []
        found.append(best)
        codes, n_places = joined[best], n_places * (levels.pop(best).max() + 1)
    return found if codes.max() + 1 == len(codes) else []
