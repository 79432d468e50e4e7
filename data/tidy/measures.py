"""Choosing the columns that hold the array's cells, and the modes that run along them."""

import re
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataError
from ..ids import as_text, listing, storable
from ..naming.dates import is_date, plain_date
from ..schema.names import mode_name
from .arguments import Roles
from .axes import Axis, level_axis
from .cells import CellTable, as_list, name_key
from .columns import Column
from .rivals import check_template
from .templates import MODES, VALUE, NamePattern, from_template, is_occasion
from .wide import detect, from_header_rows


class Measures(NamedTuple):
    """The columns of cells. Each of the `modes` has a level for each column."""

    columns: list[Column]
    modes: list[Axis]


class ColumnChoice(NamedTuple):
    """The columns that have no other role, and what is known of the rows."""

    table: CellTable
    roles: Roles
    others: list[Column]
    is_long: bool
    only_describes: Callable[[Column], bool]

    def variables(self) -> Measures:
        """Columns that are variables, or variables at an occasion."""
        wanted = as_list(self.roles.variables if self.roles.value is None else self.roles.value)
        if (pattern := self._pattern(wanted)) is not None:
            return self._spelled_out(pattern, wanted)
        return self._named(wanted or [column.name for column in self._numeric()])

    def values(self) -> Measures:
        """The column of values beside a column of names, or one such column for each occasion."""
        wanted = as_list(self.roles.value)
        pattern = self._pattern(wanted)
        if pattern is None and not wanted:
            names = [column.name for column in self._numeric()]
            timed = [column.name for column in self.others if is_occasion(column.name)]
            are_occasions = not self.is_long and len(timed) > 1 and set(names) <= set(timed)
            if len(names) == 1 and not are_occasions:
                return Measures(self._named(list(names)).columns, [])
            if not are_occasions:
                raise DataError(
                    f"The columns {listing(names)} could each hold the values. Name one with "
                    "value=" + "." * self.is_long + " or, if they are occasions, give "
                    "wide='{occasion}'." * (not self.is_long)
                )
            pattern = NamePattern(MODES, {name: (name, VALUE) for name in timed})
        if pattern is None:
            return Measures(self._named(wanted, "value").columns, [])
        columns, modes = self._spelled_out(pattern, wanted, "value")
        if modes[-1].name != "variable":
            return Measures(columns, modes)
        if len(modes[-1].labels) > 1:
            raise DataError(
                f"The wide columns {listing(modes[-1].labels)} could each hold the values. "
                "Name one with value=."
            )
        return Measures(columns, modes[:-1])

    def _candidates(self) -> list[Column]:
        """An empty column still has its place in a wide table's grid."""
        table = self.table
        numeric = [
            column
            for column in self.others
            if not (column.is_unnamed or table.is_bookkeeping(column))
            and not table.number_share(column) < 0.5
        ]
        for column in numeric:
            table.find(column.name)
        return numeric

    def _pattern(self, wanted: list[Hashable]) -> NamePattern | None:
        table, wide = self.table, self.roles.wide
        named = wanted and all(map(table.find, wanted))
        if wide is False or (wide is None and (self.is_long or named)):
            return None
        pool = self._with_siblings(self._candidates())
        pool = self.others if wanted else pool
        names = [column.name for column in pool]
        if wide is not None:
            pattern = from_template(wide, names)
            if not wanted:
                check_template(wide, pattern.levels)
            return pattern
        parts = {column.name: column.parts for column in pool if all(column.parts or [""])}
        return from_header_rows(parts, table.titles) or detect(names, bool(wanted))

    def _numeric(self) -> list[Column]:
        numeric = [c for c in self._candidates() if self.table.number_share(c) >= 0.5]
        if not numeric:
            raise DataError(
                "The table has no column of numbers among "
                f"{listing(c.name for c in self.table.columns)}. "
                "Name one with variables= to see which cell cannot be read."
            )
        return [column for column in numeric if not self.only_describes(column)] or numeric

    def _with_siblings(self, numeric: list[Column]) -> list[Column]:
        """Add columns such as `bili_3` that hold text although `bili_1` holds numbers."""

        def stem(column: Column) -> str:
            name = column.name
            return "#" if is_date(plain_date(name)) else re.sub(r"\d+", "#", name_key(name))

        stems, chosen = {stem(c) for c in numeric if self.table.number_share(c) > 0}, set(numeric)
        return [column for column in self.others if column in chosen or stem(column) in stems]

    def _named(self, names: list[Hashable], argument: str = "variables") -> Measures:
        columns = [self.table.get(name, argument) for name in names]
        free = set(self.others)
        repeated = pd.Series(columns, dtype=object).duplicated(keep=False)
        taken = [
            c.name for c, twice in zip(columns, repeated, strict=True) if twice or c not in free
        ]
        if taken:
            raise DataError(
                f"The column(s) {listing(taken)} are named in {argument}= and again there or in "
                "unit=, occasion= or keep=. Give each column one role."
            )
        labels = storable([as_text(name) for name in names])
        return Measures(columns, [Axis("variable", labels, np.arange(len(names)))])

    def _spelled_out(
        self, pattern: NamePattern, wanted: list[Hashable], argument: str = "variables"
    ) -> Measures:
        levels = pattern.levels
        if wanted:
            stems = {name_key(level[-1]): level[-1] for level in levels.values()}
            absent = [name for name in wanted if name_key(name) not in stems]
            if absent:
                raise DataError(
                    f"{argument}= names {listing(absent)}, which the wide columns lack. "
                    f"Choose from {listing(stems.values(), most=30)}."
                )
            levels = {
                name: (*level[:-1], as_text(variable))
                for variable in wanted
                for name, level in levels.items()
                if name_key(level[-1]) == name_key(variable)
            }
        modes = [
            level_axis(mode_name(mode), parts, self.roles)
            for mode, parts in zip(pattern.modes, zip(*levels.values(), strict=True), strict=True)
        ]
        clash = pd.MultiIndex.from_arrays([mode.codes for mode in modes]).duplicated(keep=False)
        if clash.any():
            raise DataError(
                f"The columns {listing(np.array(list(levels))[clash])} repeat a variable and "
                "occasion. Rename them, or pass wide=False."
            )
        return Measures([self.table.get(name, argument) for name in levels], modes)
