"""Finding a table's header, which may have titles above it, several rows, or be absent."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import pandas as pd

from ..errors import DataError, warn
from ..ids import as_text
from ..naming.dates import is_date
from ..naming.roles import is_time_name
from ..tidy.cells import name_key
from ..tidy.exports import JOINED_KEYS
from ..tidy.templates import is_occasion
from .rows import ReadRequest, Row, has_names, n_filled

_NUMBER = r"[+-]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][+-]\d+)?"
_MOST_TITLES = 12


class Header(NamedTuple):
    """The columns' names, the position of the first row of data, and the ids' column if marked."""

    names: pd.Index
    end: int
    ids: str | None = None


def find_header(
    head: list[Row], request: ReadRequest, separator: str | None, quoted: bool
) -> Header:
    """The header among the first filled rows. `quoted` says that they begin as R writes them."""
    if request.header == ():
        return Header(pd.Index([f"V{at + 1}" for at in range(len(head[0][1]))]), 0)
    if request.header is not None and len(request.header) > 1:
        return _stated_rows(head, request)
    if separator is not None and _has_row_names(head, request, separator, quoted):
        return Header(pd.Index(["", *head[0][1]]), 1)
    if request.header is None and not request.numeric_header:
        for start, (_, cells) in enumerate(head[:_MOST_TITLES]):
            for depth in (3, 2):
                if stacked := _stacked(head, start, depth, request, stated=False):
                    return stacked
            if n_filled(cells) > max(1, len(cells) / 2):
                break
    start = 0 if request.header is not None else _single_row(head, request)
    names = pd.Index([as_text(cell) for cell in head[start][1]], dtype=object)
    has_units = start + 1 < len(head) and _gives_measurement_units(head[start + 1][1])
    return Header(names, start + 1 + has_units)


def _is_number(cell: Any) -> bool:
    return re.fullmatch(_NUMBER, as_text(cell).strip()) is not None


def _single_row(head: list[Row], request: ReadRequest) -> int:
    """The first row with the names asked for, or else the first that is as full as the data."""
    counts = [n_filled(cells) for _, cells in head]
    named = [at for at, (_, cells) in enumerate(head) if has_names(cells, request.names)]
    named = named or [0] * bool(JOINED_KEYS.fullmatch(as_text(head[0][1][0]).strip()))
    if named:
        return max(named, key=counts.__getitem__)
    usual = max(sorted(counts)[3 * len(counts) // 4], min(2, max(counts)))
    start = next(
        at for at, count in enumerate(counts) if count >= usual or _names_columns(head, at)
    )
    number, cells = head[start]
    numbers = [as_text(cell).strip() for cell in cells if _is_number(cell)]
    # Among several whole numbers, one or two may look like dates by chance.
    dated = all(is_date(n) and (len(n) == 4 or len(numbers) > 1) for n in numbers)
    if not (request.numeric_header or dated):
        raise DataError(
            f"Row {number} should hold the column names, but has numbers such as {numbers[0]!r}. "
            "Give the row that has the names with header=. If there is none, pass header=False, "
            "and the columns are called V1, V2 and so on."
        )
    return start


def _names_columns(head: list[Row], at: int) -> bool:
    """Whether a row with some blanks is the header all the same."""
    cells, below = head[at][1], head[at + 1][1] if at + 1 < len(head) else [""]
    # R and pandas leave the column of row names without a name.
    if cells[0] == "" and below[0] != "" and n_filled(cells) == len(cells) - 1:
        return True
    numeric = any(re.fullmatch(r"[+-]?\d+[.,]\d+", as_text(cell).strip()) for cell in below)
    return numeric and n_filled(cells) > max(1, n_filled(below) / 2)


def _gives_measurement_units(cells: Sequence[Any]) -> bool:
    """Whether a row has nothing but notes such as "(mg/dl)", "[kg]" or "-"."""
    return all(re.fullmatch(r"\s*(-|[(\[][^\d.,-].*[)\]])?\s*", as_text(cell)) for cell in cells)


def _has_row_names(head: list[Row], request: ReadRequest, separator: str, quoted: bool) -> bool:
    """Whether each row begins with a name that the header has no place for, as R writes tables."""
    (_, names), *rest = head
    rows = [cells for _, cells in rest]
    if not rows or any(len(cells) != len(names) + 1 for cells in rows):
        return False
    firsts = [cells[0] for cells in rows]
    # A title above a header has no numbers in the row below it, or years at most.
    numbers = [cell for cell in rows[0][1:] if _is_number(cell) or cell == "NA"]
    if (
        len(set(firsts)) < len(firsts)
        or has_names(rows[0], request.names)
        or not any(cells[-1] for cells in rows)
        or (not quoted and (len(names) < 2 or all(map(is_date, numbers))))
        or not numbers
    ):
        return False
    counted = firsts == [str(at + 1) for at in range(len(rows))]
    # The spare field could also be the fraction after a decimal comma.
    if separator == "," and not (quoted and counted):
        split = all(cells[-1].isdecimal() and _is_number(cells[-2]) for cells in rows)
        if split or not (quoted or counted):
            return False
    if not quoted:
        warn(
            f"The header has one name less than the rows have fields, so the first field, such as "
            f"{firsts[0]!r}, is taken as R's row names. If another name is lacking, add it."
        )
    return True


def _stated_rows(head: list[Row], request: ReadRequest) -> Header:
    stated = request.header or ()
    found = tuple(number for number, _ in head[: len(stated)])
    header = _stacked(head, 0, len(stated), request, stated=True) if found == stated else None
    if header is None:
        raise DataError(
            f"header={list(stated)} must be filled rows that follow each other, above the data."
        )
    return header


def _stacked(
    head: list[Row], start: int, depth: int, request: ReadRequest, stated: bool
) -> Header | None:
    """A header of `depth` rows: variables above occasions, say, or the other way round.

    A merged cell leaves blanks to its right. pandas names each row in the first column, and
    puts the ids' name in a further row.
    """
    end = start + depth
    if end >= len(head) or head[end - 1][0] - head[start][0] >= depth:
        return None
    width = max(len(cells) for _, cells in head[start : end + 1])
    *rows, below = (
        [as_text(cell).strip() for cell in cells] + [""] * (width - len(cells))
        for _, cells in head[start : end + 1]
    )
    corner = [row[0] for row in rows]
    n_keys = n_filled(below)
    after = as_text(head[end + 1][1][0]) if end + 1 < len(head) else ""
    known = {"id", "unit", *map(name_key, request.names)}
    names_keys = (
        0 < n_keys < width - 1
        and all(cell and not _is_number(cell) for cell in below[:n_keys])
        and re.sub(r"\d+", "#", below[0]) != re.sub(r"\d+", "#", after)
        and known.isdisjoint(map(name_key, corner))
    )
    titled = names_keys or any(map(is_time_name, corner))
    first = n_keys if names_keys else 1
    titles = [next(filter(None, row[:first]), None) for row in rows] if titled else [None] * depth
    if not (stated or titled or n_filled(corner) <= 1):
        return None
    keys = below[:n_keys] if names_keys else ["" if titled else next(filter(None, corner), "")]
    columns = [(key, *[""] * (depth - 1)) for key in keys] + _merged(rows, first)
    cells = [column for column in columns if all(column)]
    marked = names_keys or (titled and all(rows[0][first:]))
    if not (stated or _is_grid(cells, marked)):
        return None
    ids = keys[0] if names_keys else None
    return Header(pd.MultiIndex.from_tuples(columns, names=titles), end + names_keys, ids)


def _merged(rows: list[list[str]], first: int) -> list[tuple[str, ...]]:
    """Each column's names from `first` on, with a merged cell's text in all that it spans."""

    def spanned(left: tuple[str, ...], own: tuple[str, ...]) -> tuple[str, ...]:
        blanks = next((at for at, part in enumerate(own) if part), 0)
        return (*left[:blanks], *own[blanks:]) if all(left) and own[-1] else own

    columns = list(accumulate(list(zip(*rows, strict=True))[first:], spanned))
    # A name that stands only in a later group's span, and alone there, is a column of its own.
    lasts = Counter(column[-1] for column in columns)
    grid = max(lasts.values(), default=0) > 1
    return [
        (*[""] * (len(rows) - 1), column[-1])
        if grid and lasts[column[-1]] == 1 and not rows[0][at] and not is_occasion(column[-1])
        else column
        for at, column in enumerate(columns, start=first)
    ]


def _is_grid(cells: list[tuple[str, ...]], marked: bool) -> bool:
    """Whether names are unique only with all rows together, and each row's come again and again.

    `marked` says that the rows have names of their own, as pandas writes them.
    """
    groups, lasts = {cell[:-1] for cell in cells}, {cell[-1] for cell in cells}
    if len(cells) < 2 or len(set(cells)) < len(cells):
        return False
    if len(groups) == 1:
        return marked and (all(map(is_occasion, lasts)) or any(map(is_occasion, *groups)))
    if len(groups) == len(cells):  # one variable, below the occasions
        return marked and len(lasts) == 1 and not _is_number(*lasts)
    if marked:
        return len(lasts) < len(cells)
    decimals = any(re.fullmatch(r"-?\d+[.,]\d+", name) and not is_date(name) for name in lasts)
    return not decimals and 2 * len(lasts) <= len(cells) + 1
