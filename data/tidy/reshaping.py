"""From a table of cells to an array: each column takes its role, and the cells their places."""

import math
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ..arrays import as_array
from ..errors import DataError, warn
from ..ids import as_text, is_default, listing
from ..measurement.categories import Categories, agreed, as_ratings, with_levels
from ..schema.names import usable_name
from . import doubts
from .arguments import Account, Roles
from .axes import STATED, Axis, check_size, joined_names, match_names
from .cells import CellTable, as_list, name_key
from .columns import Column
from .descriptions import Descriptions
from .exports import unwrap, without_labels
from .keys import Keys, find_keys, id_column, idle_rows, row_axes, row_slots
from .measures import ColumnChoice, Measures


def reshape(
    frame: pd.DataFrame, roles: Roles, from_file: bool, separator: str | None = None
) -> tuple[xr.DataArray, Account]:
    """The array in a table, and how the table was understood."""
    _check(roles)
    frame, ids, bookkeeping = unwrap(frame, roles.key_names)
    if from_file:
        frame = without_labels(frame, roles.missing)
    table = CellTable(frame, roles.missing, roles.decimal, separator)
    table.ids, table.bookkeeping = ids, bookkeeping
    keys = _select_rows(table, roles, from_file)
    axes = row_axes(table, keys, roles, from_file)
    slots = row_slots(table, keys, axes)
    misspelt = doubts.warn_of_spellings(axes, slots)

    described = Descriptions(table, axes, from_file)
    kept = {as_text(name): table.get(name, "keep") for name in as_list(roles.keep)}
    others = [c for c in table.columns if c not in keys.columns and c not in kept.values()]
    choice = ColumnChoice(table, roles, others, bool(keys.occasions), described.only_describes)
    measures = choice.values() if keys.names else choice.variables()
    modes = [*axes, *measures.modes]
    if keys.names:
        modes = [*axes[:-1], *measures.modes, axes[-1]]
    dims = _dims(modes, roles)
    table.check_missing_names(modes[-1].labels)
    values, declared = _fill(table, axes, slots, measures)

    for name, column in kept.items():
        described.add(name, column, dims, forced=True)
    used = set(measures.columns)
    chosen = roles.value is not None or (roles.variables is not None and not keys.names)
    left_out = described.set_aside([c for c in others if c not in used], dims, chosen)
    coords = {axis.name: axis.labels for axis in modes} | _arms(axes, [*dims, *described.coords])
    if keys.ids is None and (from_file or is_default(table.rows)):
        del coords["unit"]
        if not chosen:
            _warn_of_rows_as_units(table, others, measures, values)
    doubts.warn_of_flags(table, measures.columns)
    if not keys.names and roles.wide is None:
        doubts.warn_of_dated_variables(modes[-1].labels, keys.occasions)
        doubts.warn_of_serial_dates(modes[-1].labels)
    _warn_of_occasions(modes, len(keys.occasions), values, misspelt)
    layout = "long" if keys.occasions else "wide" if len(modes) > 2 else "one row a unit"
    if keys.names:
        layout += f", with the variables' names in {listing(c.name for c in keys.names)}"
    account = Account(layout, {axis.name: axis.basis for axis in modes if axis.basis}, left_out)
    array = xr.DataArray(values, coords | described.coords, dims)
    if len(named := as_list(roles.occasion)) == 1 and as_text(named[0]) != dims[1]:
        # The dim is "occasion" whatever the column is called, but plots use the column's name.
        array[dims[1]].attrs["long_name"] = as_text(named[0])
    return as_array(with_levels(array, declared)), account


def _check(roles: Roles) -> None:
    wanted = as_list(roles.variables)
    if roles.variables is not None and not 0 < len(wanted) == len(set(map(as_text, wanted))):
        raise DataError(f"variables={wanted} is empty or repeats a name. Name each variable once.")
    if pd.api.types.is_list_like(roles.value):
        raise DataError(f"value={roles.value!r} must name one column. For several, use variables=.")
    if roles.value is not None and roles.variable is None and wanted:
        raise DataError("value= needs variable=, the column that holds the variables' names.")
    order = list(map(as_text, as_list(roles.order)))
    if len(set(order)) < len(order) or isinstance(roles.order, set | frozenset):
        raise DataError(f"order={roles.order!r} must be a list that names each occasion once.")


def _select_rows(table: CellTable, roles: Roles, from_file: bool) -> Keys:
    """Drop blank rows, those of other variables, and empty ones that are in the way."""
    keyed = any(name is not None for name in (roles.unit, roles.occasion, roles.variable))
    if keyed or from_file or id_column(table):
        table.keep_rows(~table.blank_rows)
    if not len(table.rows):
        raise DataError("The table has no rows of data. Check the file or the selection.")
    keys = find_keys(table, roles, from_file)
    if keys.names and roles.variables is not None:
        _keep_variables(table, keys, as_list(roles.variables))
        keys = find_keys(table, roles, from_file)
    idle = idle_rows(table, keys, _likely_measures(table, roles, keys))
    if idle.any() and not idle.all() and keys.ids is not None:
        warn(
            f"{idle.sum():,} row(s) are set aside, from {table.place(int(idle.argmax()))} on. They "
            "hold none of the variables, and repeat or lack a unit or an occasion, as the rows of "
            "a repeating instrument do."
        )
        for name in as_list(roles.keep):
            table.spread(table.get(name, "keep"), keys.ids)
        table.keep_rows(~idle)
        keys = find_keys(table, roles, from_file)
    return keys


def _keep_variables(table: CellTable, keys: Keys, wanted: list[Hashable]) -> None:
    """Drop the rows of other variables. A row without a name is not known to be one of those."""
    codes, found = pd.factorize(joined_names(keys.names))
    kept = np.asarray((match_names(list(found), wanted) >= 0) | (found == ""), dtype=bool)[codes]
    if keys.ids is not None:
        owners, ids = keys.ids.distinct
        lost = (np.bincount(owners[kept], minlength=len(ids.values)) == 0) & ~ids.empty
        if lost.any():
            warn(
                f"{lost.sum():,} unit(s) have no row for any of the chosen variables, and are left "
                f"out: {listing(ids.values[lost])}."
            )
    table.keep_rows(kept)


def _likely_measures(table: CellTable, roles: Roles, keys: Keys) -> list[Column]:
    """All columns that may turn out to hold cells, which only the rows will settle."""
    wanted = as_list(roles.value if keys.names or roles.value is not None else roles.variables)
    if wanted and not roles.wide and all(named := [table.find(name) for name in wanted]):
        return list(filter(None, named))
    taken = {*keys.columns, *(table.get(name, "keep") for name in as_list(roles.keep))}
    free = [c for c in table.columns if not (c in taken or c.is_unnamed or table.is_bookkeeping(c))]
    stemmed = [c for c in free if any(name_key(name) in name_key(c.name) for name in wanted)]
    return stemmed or [column for column in free if table.number_share(column) > 0]


def _dims(modes: Sequence[Axis], roles: Roles) -> list[str]:
    dims = [axis.name for axis in modes]
    if len(set(dims)) < len(dims):
        raise DataError(
            f"Two modes would share a name: {listing(dims)}. Rename one in wide= or in the table."
        )
    if as_list(roles.order) and all(axis.basis != STATED for axis in modes):
        found = "; ".join(listing(axis.labels.astype(str), 30) for axis in modes if axis.basis)
        raise DataError(f"order= must list all occasions, and the table has {found or 'none'}.")
    return dims


def _fill(
    table: CellTable, axes: list[Axis], slots: np.ndarray, measures: Measures
) -> tuple[np.ndarray, list[Categories | None]]:
    """The cells, with the variables last; and the ordered categories of each variable."""
    outer, inner = ([len(axis.labels) for axis in some] for some in (axes, measures.modes))
    check_size(outer + inner)
    values = np.full((math.prod(outer), *inner), np.nan)
    stacked = axes[-1].name == "variable"
    names = (axes if stacked else measures.modes)[-1].labels
    found: list[list[Categories | None]] = [[] for _ in names]
    for column, *cell in zip(measures.columns, *(m.codes for m in measures.modes), strict=True):
        variables = range(len(names)) if stacked else cell[-1:]
        categories: dict[int, Categories] = {}
        if column.is_ordered:
            numbers = np.empty(len(slots))
            for at in variables:
                rows = axes[-1].codes == at if stacked else np.ones(len(slots), dtype=bool)
                codes = table.codes(column.name, names[at])
                numbers[rows], categories[at] = as_ratings(
                    column.values[rows], column.categories, codes
                )
        elif stacked:
            numbers = table.stacked_numbers(column, names, axes[-1].codes)
        else:
            codes = table.codes(column.name, names[cell[-1]])
            numbers = table.numbers(column.unflagged(codes), codes)
        for at in variables:
            found[at].append(categories.get(at))
        values[slots, *cell] = numbers
    values = values.reshape(outer + inner)
    declared = [agreed(name, own) for name, own in zip(names, found, strict=True)]
    return np.moveaxis(values, len(axes) - 1, -1) if stacked else values, declared


def _arms(axes: list[Axis], taken: list[str]) -> dict:
    """Each unit's arm, where that was part of its occasions' names."""
    for axis in axes:
        if axis.arms is not None:
            arms = np.empty(len(axes[0].labels), axis.arms.dtype)
            arms[axes[0].codes] = axis.arms
            return {usable_name("arm", taken): ("unit", arms)}
    return {}


def _warn_of_rows_as_units(
    table: CellTable, others: list[Column], measures: Measures, values: np.ndarray
) -> None:
    doubts.warn_of_stacked_rows(table, others)
    first = values.reshape(len(values), -1)[:, 0]
    if (
        values.ndim == 2
        and len(first) > 4
        and (first % 1 == 0).all()
        and (np.diff(first) > 0).all()
    ):
        warn(
            f"Column {measures.columns[0].name!r} is used as a variable, but looks like ids. "
            "Name it with unit=, or confirm it with variables=."
        )


def _warn_of_occasions(
    modes: list[Axis], n_long: int, values: np.ndarray, misspelt: set[str]
) -> None:
    """The first `n_long` modes run along the rows. A label spelt in two ways hides its order."""
    for at, axis in enumerate(modes):
        if axis.name not in misspelt:
            doubts.warn_of_order(axis)
        if 1 <= at <= n_long:
            seen = np.zeros((len(values), len(axis.labels)), dtype=bool)
            seen[modes[0].codes, axis.codes] = True
            doubts.warn_of_groups(axis, seen, least=1)
        elif axis.name == "occasion":
            seen = ~np.isnan(values).all(axis=tuple(set(range(1, values.ndim)) - {at}))
            doubts.warn_of_groups(axis, seen, least=2)
