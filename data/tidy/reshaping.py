"""The roles of a table's columns: ids, occasions, variables and descriptions."""

import math
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..arrays import as_array
from ..errors import DataError, warn
from ..ids import as_text, is_default, listing, storable
from ..schema.names import mode_name, usable_name
from .axes import Axis, check_size, level_axis, occasion_axis, row_slots, unit_axis
from .cells import CellTable, as_list, name_key
from .columns import Column
from .wide import Pattern, detect, from_template

Names = Hashable | Sequence[Hashable] | None


@dataclass
class Reshaping:
    """One table on its way to an array. `axes` are the dims that run along its rows."""

    table: CellTable
    from_file: bool
    dayfirst: bool | None
    axes: list[Axis] = field(default_factory=list)
    coords: dict[str, tuple[tuple[str, ...], np.ndarray]] = field(default_factory=dict)

    def run(
        self, unit: Hashable | None, occasion: Names, variables: Names, keep: Names, wide: Any
    ) -> xr.DataArray:
        table = self.table
        keys = self._read_keys(unit, occasion)
        slots = row_slots(table, self.axes)
        kept = {as_text(name): table.get(name, "keep") for name in as_list(keep)}
        others = [c for c in table.columns if c not in keys and c not in kept.values()]
        columns, modes = self._choose(others, variables, wide)
        table.check_missing_names(modes[-1].labels)
        dims = [axis.name for axis in (*self.axes, *modes)]
        if len(set(dims)) < len(dims):
            raise DataError(
                f"Two modes would share a name: {listing(dims)}. "
                "Rename one in wide= or in the table."
            )
        values = self._fill(slots, columns, modes)
        for name, column in kept.items():
            self._describe(name, column, dims, forced=True)
        self._set_aside(
            [column for column in others if column not in columns], dims, variables is not None
        )
        coords = {axis.name: axis.labels for axis in (*self.axes, *modes)}
        if not keys[0] and (self.from_file or is_default(table.rows)):
            del coords["unit"]
            if variables is None and values.ndim == 2 and _counts_up(values[:, 0]):
                warn(
                    f"Column {columns[0].name!r} is used as a variable, but looks like ids. "
                    "Name it with unit=, or confirm it with variables=."
                )
        return as_array(xr.DataArray(values, coords | self.coords, dims))

    def _read_keys(self, unit: Hashable | None, occasion: Names) -> list[Column | None]:
        """Make the axes of the unit and the occasions, and return their columns."""
        table = self.table
        if pd.api.types.is_list_like(unit):
            raise DataError(f"unit={unit!r} must name one column. Join several into one first.")
        if unit is not None or occasion is not None or self.from_file or self._id_column():
            table.drop_blank_rows()
        if not len(table.rows):
            raise DataError("The table has no rows of data. Check the file or the selection.")
        ids = self._id_column() if unit is None else table.get(unit, "unit")
        if occasion is None and table.find("occasion") not in (None, ids):
            occasion = "occasion"
        names = as_list(occasion)
        columns = [table.get(name, "occasion") for name in names]
        if len({ids, *columns}) <= len(columns):
            raise DataError("unit= and occasion= name the same column twice. Give each its own.")
        if ids is None and columns and (self.from_file or table.rows.is_unique):
            raise DataError("A table with occasions needs ids. Name their column with unit=.")
        source = ids or Column("index", table.rows.to_flat_index().to_series())
        self.axes = [unit_axis(table, source, self.from_file)]
        for name, column in zip(names, columns, strict=True):
            dim = "occasion" if len(names) == 1 else mode_name(as_text(name), ["variable"])
            self.axes.append(
                occasion_axis(dim, table, column, self.axes[0].codes, self.from_file, self.dayfirst)
            )
        return [ids, *columns]

    def _id_column(self) -> Column | None:
        """The ids when `unit=` is not given: by name, or as R and pandas write an index."""
        table = self.table
        first = [
            column
            for column in table.columns[:1]
            if _is_unnamed(column) or column.name == table.rows.names[0]
        ]
        return table.find("unit") or table.find("id") or next(iter(first), None)

    def _choose(
        self, others: list[Column], variables: Names, wide: Any
    ) -> tuple[list[Column], list[Axis]]:
        """The columns that hold the array's cells, and the modes that run along them."""
        table, wanted = self.table, as_list(variables)
        if variables is not None and not 0 < len(wanted) == len({as_text(name) for name in wanted}):
            raise DataError(
                f"variables={wanted} is empty or repeats a name. Name each variable once."
            )
        plain = wide is False or (
            wide is None and (len(self.axes) > 1 or (wanted and all(map(table.find, wanted))))
        )
        if wanted and plain:
            return self._named(others, wanted)
        # An empty column still has its place in a wide table's grid.
        numeric = [c for c in others if not _is_unnamed(c) and not table.number_share(c) < 0.5]
        for column in numeric:
            table.find(column.name)
        if not plain:
            pool = others if wanted else self._with_siblings(numeric, others)
            names = [column.name for column in pool]
            pattern = detect(names, bool(wanted)) if wide is None else from_template(wide, names)
            if pattern is not None:
                return self._spelled_out(pattern, wanted)
        if wanted:
            return self._named(others, wanted)
        numeric = [column for column in numeric if table.number_share(column) >= 0.5]
        columns = [column for column in numeric if not self._only_describes(column)] or numeric
        if not columns:
            raise DataError(
                "The table has no column of numbers among "
                f"{listing(c.name for c in table.columns)}. "
                "Name one with variables= to see which cell cannot be read."
            )
        return self._named(columns, [column.name for column in columns])

    def _with_siblings(self, numeric: list[Column], others: list[Column]) -> list[Column]:
        """Add columns such as `bili_3` that hold text although `bili_1` holds numbers."""
        stems = {
            re.sub(r"\d+", "#", name_key(c.name)) for c in numeric if self.table.number_share(c) > 0
        }
        return [c for c in others if c in numeric or re.sub(r"\d+", "#", name_key(c.name)) in stems]

    def _named(
        self, others: list[Column], names: list[Hashable]
    ) -> tuple[list[Column], list[Axis]]:
        columns = [self.table.get(name, "variables") for name in names]
        taken = [
            column.name for column in columns if column not in others or columns.count(column) > 1
        ]
        if taken:
            raise DataError(
                f"The column(s) {listing(taken)} are named in variables= and again there or in "
                "unit=, occasion= or keep=. Give each column one role."
            )
        labels = storable([as_text(name) for name in names])
        return columns, [Axis("variable", labels, np.arange(len(names)))]

    def _spelled_out(
        self, pattern: Pattern, wanted: list[Hashable]
    ) -> tuple[list[Column], list[Axis]]:
        levels = pattern.levels
        if wanted:
            stems = {name_key(level[-1]): level[-1] for level in levels.values()}
            absent = [name for name in wanted if name_key(name) not in stems]
            if absent:
                raise DataError(
                    f"variables= names {listing(absent)}, which the wide columns lack. "
                    f"Choose from {listing(stems.values(), most=30)}."
                )
            levels = {
                name: (*level[:-1], as_text(variable))
                for variable in wanted
                for name, level in levels.items()
                if name_key(level[-1]) == name_key(variable)
            }
        modes = [
            level_axis(mode_name(mode), parts, self.dayfirst)
            for mode, parts in zip(pattern.modes, zip(*levels.values(), strict=True), strict=True)
        ]
        clash = pd.MultiIndex.from_arrays([mode.codes for mode in modes]).duplicated(keep=False)
        if clash.any():
            raise DataError(
                f"The columns {listing(np.array(list(levels))[clash])} repeat a variable and "
                "occasion. Rename them, or pass wide=False."
            )
        return [self.table.get(name, "variables") for name in levels], modes

    def _fill(self, slots: np.ndarray, columns: list[Column], modes: list[Axis]) -> np.ndarray:
        outer, inner = ([len(axis.labels) for axis in axes] for axes in (self.axes, modes))
        check_size(outer + inner)
        values = np.full((math.prod(outer), *inner), np.nan)
        for column, *cell in zip(columns, *(mode.codes for mode in modes), strict=True):
            codes = self.table.codes(column.name, modes[-1].labels[cell[-1]])
            values[slots, *cell] = self.table.numbers(column, codes)
        return values.reshape(outer + inner)

    def _only_describes(self, column: Column) -> bool:
        """Whether repeated rows show that the unit alone, or one occasion mode, fixes a column."""
        if len(self.axes) == 1 or len(self.axes[0].labels) == 1:
            return False
        values = self.table.description(column, True)
        return any(
            _depends_on(values, axis) and values.count() > len(axis.labels) for axis in self.axes
        )

    def _describe(self, name: str, column: Column, dims: list[str], forced: bool = False) -> bool:
        """Make a column a coordinate, over one dim if it can be and over all rows if `forced`."""
        values = self.table.description(column, self.from_file)
        axes = [axis for axis in self.axes if _depends_on(values, axis)][:1]
        if forced and (not axes or axes[0].name != "unit"):
            axes = self.axes
        if axes:
            shape = [len(axis.labels) for axis in axes]
            slots = np.ravel_multi_index([axis.codes for axis in axes], shape)
            labels = storable(values.groupby(slots).first().reindex(range(math.prod(shape))))
            if labels.dtype.kind == "f" and (abs(labels) < 2**53).all() and (labels % 1 == 0).all():
                labels = labels.astype(np.int64)
            own = usable_name(name, [*dims, *self.coords])
            self.coords[own] = (tuple(axis.name for axis in axes), labels.reshape(shape))
        return bool(axes)

    def _set_aside(self, columns: list[Column], dims: list[str], chosen: bool) -> None:
        """Keep as coordinates what describes a unit or an occasion, and say what is unused."""
        notes: dict[str, list[str]] = {}
        for column in columns:
            share = self.table.number_share(column)
            if _is_unnamed(column):
                counts_rows = column.text.isin(map(str, range(len(column.text) + 1))).all()
                note = (
                    None
                    if np.isnan(share) or (counts_rows and column.text.is_unique)
                    else "without a name"
                )
            elif np.isnan(share):
                note = "empty"
            elif chosen and share >= 0.5:
                note = None
            elif self._describe(column.name, column, dims):
                # With one row a unit, "5 kg" may be a measurement as well as a description.
                measured = share > 0 or column.text.str.fullmatch(r"[\d.,]+ ?[^\d\s]{1,8}").any()
                numeric = share >= 0.5 or (measured and len(self.axes) == 1)
                note = (
                    "kept as coordinates, since they describe a unit or an occasion"
                    if numeric
                    else None
                )
            else:
                note = "not numbers"
            if note and not chosen:
                notes.setdefault(note, []).append(
                    column.name or f"column {self.table.columns.index(column) + 1}"
                )
        if notes:
            left = "; ".join(f"{listing(names, most=20)} ({note})" for note, names in notes.items())
            warn(
                f"Some columns are not used as variables: {left}. "
                "Choose for yourself with variables=."
            )


def _depends_on(values: pd.Series, axis: Axis) -> bool:
    """Whether the rows of each label agree, blanks aside."""
    codes = pd.factorize(values)[0]
    seen = codes >= 0
    last = np.empty(len(axis.labels), dtype=codes.dtype)
    last[axis.codes[seen]] = codes[seen]
    return bool((last[axis.codes[seen]] == codes[seen]).all())


def _counts_up(values: np.ndarray) -> bool:
    return len(values) > 4 and bool((values % 1 == 0).all() and (np.diff(values) > 0).all())


def _is_unnamed(column: Column) -> bool:
    return re.fullmatch(r"(Unnamed: \d+)?", column.name) is not None
