"""Rows of cells, and what the user said about the file that they come from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..tidy.cells import name_key

# A row's number as an editor shows it, and its cells. An empty cell is "".
Row = tuple[int, Sequence[Any]]

HEAD_ROWS = 200


@dataclass(frozen=True)
class ReadRequest:
    """What the user said about a file. `names` are columns that its header must have.

    `header` has the numbers of the header's rows, and is empty if the file has no header.
    """

    names: tuple[str, ...] = ()
    encoding: str | None = None
    separator: str | None = None
    header: tuple[int, ...] | None = None
    footer: int | None = None
    sheet: str | int | None = None
    numeric_header: bool = False

    @property
    def first_row(self) -> int:
        return min(self.header or (0,))


def n_filled(cells: Sequence[Any]) -> int:
    return sum(not isinstance(cell, str) or bool(cell.strip()) for cell in cells)


def has_names(cells: Sequence[Any], names: Sequence[str]) -> bool:
    return bool(names) and set(map(name_key, names)) <= set(map(name_key, cells))
