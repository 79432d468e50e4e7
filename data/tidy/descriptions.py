"""Columns that are no variables: those that describe a unit or an occasion, and the rest."""

import math
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
import pandas as pd

from ..errors import warn
from ..ids import listing, storable
from ..schema.names import usable_name
from .axes import Axis
from .cells import CellTable
from .columns import Column

_KEPT = "kept as coordinates, since they describe a unit or an occasion"
_NOT_CHOSEN = "not chosen"
# A look at so many rows shows of nearly every variable that it varies.
_FIRST_ROWS = 2000


@dataclass
class Descriptions:
    """The coordinates that a table's other columns give. `axes` run along its rows."""

    table: CellTable
    axes: list[Axis]
    from_file: bool
    coords: dict[str, tuple[tuple[str, ...], np.ndarray]] = field(default_factory=dict)

    def only_describes(self, column: Column) -> bool:
        """Whether repeated rows show that the unit alone, or one occasion mode, fixes a column."""
        if len(self.axes) == 1 or len(self.axes[0].labels) == 1:
            return False
        if column.plain_numbers is not None and not self.table.codes(column.name):
            first = pd.factorize(column.plain_numbers[:_FIRST_ROWS])[0]
            if not any(_depends_on(first, axis) for axis in self.axes):
                return False
        codes = pd.factorize(self.table.description(column, True))[0]
        return any(
            _depends_on(codes, axis) and (codes >= 0).sum() > len(axis.labels) for axis in self.axes
        )

    def add(self, name: str, column: Column, dims: list[str], forced: bool = False) -> bool:
        """Make a column a coordinate, over one dim if it can be and over all rows if `forced`."""
        codes, found = pd.factorize(self.table.description(column, self.from_file))
        axes = list(islice((axis for axis in self.axes if _depends_on(codes, axis)), 1))
        if forced and (not axes or axes[0].name != "unit"):
            axes = self.axes
            # What all of an occasion's variables share is said once.
            if axes[-1].name == "variable" and _depends_on(codes, _joined(axes[:-1])):
                axes = axes[:-1]
        if axes:
            shape = [len(axis.labels) for axis in axes]
            places = np.full(math.prod(shape), -1)
            places[_joined(axes).codes[codes >= 0]] = codes[codes >= 0]
            # A place without a value takes the last, which is a blank.
            size = len(found) + (places < 0).any()
            labels = storable(pd.Series(found).reindex(range(size)))[places]
            if labels.dtype.kind == "f" and (abs(labels) < 2**53).all() and (labels % 1 == 0).all():
                labels = labels.astype(np.int64)
            own = usable_name(name, [*dims, *self.coords])
            self.coords[own] = (tuple(axis.name for axis in axes), labels.reshape(shape))
        return bool(axes)

    def set_aside(self, columns: list[Column], dims: list[str], chosen: bool) -> dict[str, str]:
        """Keep as coordinates what describes a unit or an occasion, and say why each is unused."""
        reasons: dict[str, str] = {}
        notes: dict[str, list[str]] = {}
        for column in columns:
            name = column.name or f"column {self.table.columns.index(column) + 1}"
            reasons[name], surprising = self._reason(column, dims, chosen)
            if surprising and not chosen:
                notes.setdefault(reasons[name], []).append(name)
        if notes:
            left = "; ".join(f"{listing(names, most=20)} ({note})" for note, names in notes.items())
            warn(
                f"Some columns are not used as variables: {left}. "
                "Choose for yourself with variables=."
            )
        return reasons

    def _reason(self, column: Column, dims: list[str], chosen: bool) -> tuple[str, bool]:
        """Why a column is no variable, and whether somebody might have expected it to be one."""
        share = self.table.number_share(column)
        if column.is_unnamed:
            counts_rows = column.text.isin(map(str, range(len(column.text) + 1))).all()
            return "without a name", not (
                np.isnan(share) or (counts_rows and column.text.is_unique)
            )
        if self.table.is_bookkeeping(column):
            return "the export's own bookkeeping", share >= 0.5
        if np.isnan(share):
            return "empty", True
        if chosen and share >= 0.5:
            return _NOT_CHOSEN, False
        if not self.add(column.name, column, dims):
            return "not numbers" if share < 0.5 else "numbers outside the wide names", True
        # With one row a unit, "5 kg" may be a measurement as well as a description.
        measured = len(self.axes) == 1 and (
            share > 0 or column.text.str.fullmatch(r"[\d.,]+ ?[^\d\s]{1,8}").any()
        )
        return _KEPT, bool(share >= 0.5 or measured)


def _joined(axes: list[Axis]) -> Axis:
    """Several axes as one."""
    shape = [len(axis.labels) for axis in axes]
    slots = np.ravel_multi_index([axis.codes for axis in axes], shape)
    return Axis("", np.arange(math.prod(shape)), slots)


def _depends_on(codes: np.ndarray, axis: Axis) -> bool:
    """Whether each label's rows agree. `codes` are -1 for a blank, and may be the first few."""
    seen = codes >= 0
    places = axis.codes[: len(codes)][seen]
    last = np.empty(len(axis.labels), dtype=codes.dtype)
    last[places] = codes[seen]
    return bool((last[places] == codes[seen]).all())
