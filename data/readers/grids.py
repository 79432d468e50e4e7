"""Finding the table in rows of cells, which may have titles above it and notes below."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

import pandas as pd

from ..errors import DataError
from ..ids import as_text
from ..tidy.cells import name_key
from ..tidy.columns import TEXT

# A row's number as an editor shows it, and its cells. An empty cell is "".
Row = tuple[int, Sequence[Any]]

HEAD_ROWS = 200
_SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average", "summe", "gesamt"}


@dataclass(frozen=True)
class Request:
    """What the user said about a file. `names` are columns that its header must have."""

    names: tuple[str, ...] = ()
    encoding: str | None = None
    separator: str | None = None
    header: int | None = None
    footer: int | None = None
    sheet: str | int | None = None
    numeric_header: bool = False


def n_filled(cells: Sequence[Any]) -> int:
    return sum(not isinstance(cell, str) or bool(cell.strip()) for cell in cells)


def has_names(cells: Sequence[Any], names: Sequence[str]) -> bool:
    return bool(names) and set(map(name_key, names)) <= set(map(name_key, cells))


def to_frame(rows: Iterable[Row], request: Request, *, text: bool) -> pd.DataFrame:
    """The table among `rows`, indexed by row number. `text` says that all cells are text."""
    filled = (row for row in rows if ("".join(row[1]).strip() if text else n_filled(row[1])))
    if request.header is not None:
        filled = (row for row in filled if row[0] >= request.header)
    head = list(islice(filled, HEAD_ROWS))
    if not head:
        raise DataError("The file has no table. Check the file, and header= if you gave it.")
    start = 0 if request.header is not None else _find_header(head, request)
    header = [as_text(cell) for cell in head[start][1]]
    if start + 1 < len(head) and _gives_measurement_units(head[start + 1][1]):
        start += 1
    body = chain(head[start + 1 :], filled)
    blocks, held = [], list(islice(body, (request.footer or 0) + 1))
    # Blocks keep few Python strings alive at once; the last rows wait, as they may be the footer.
    while block := list(islice(body, max(500, 50_000 // len(header)))):
        held, block = (held + block)[len(block) :], (held + block)[: len(block)]
        blocks.append(_block(block, header, text))
    last = held[: max(len(held) - (request.footer or 0), 0)]
    frame = pd.concat([*blocks, _block(last, header, text)]).set_axis(header, axis=1)
    if last and request.footer is None:
        _refuse_summary(frame, last[0])
    return frame


def _find_header(head: list[Row], request: Request) -> int:
    """The first row with the names asked for, or else the first that is as full as the data."""
    counts = [n_filled(cells) for _, cells in head]
    named = [at for at, (_, cells) in enumerate(head) if has_names(cells, request.names)]
    if named:
        return max(named, key=counts.__getitem__)
    usual = max(sorted(counts)[3 * len(counts) // 4], min(2, max(counts)))
    start = next(
        at for at, count in enumerate(counts) if count >= usual or _names_columns(head, at)
    )
    number, cells = head[start]
    numbers = [
        cell for cell in map(as_text, cells) if re.fullmatch(r"\s*[+-]?\d+([.,]\d+)?\s*", cell)
    ]
    if not request.numeric_header and any(
        not re.fullmatch(r"(1[89]|20)\d\d", n.strip()) for n in numbers
    ):
        raise DataError(
            f"Row {number} should hold the column names, but has numbers such as {numbers[0]!r}. "
            "Add a row of names, or give the row that has them with header=."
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


def _block(rows: list[Row], header: list[str], text: bool) -> pd.DataFrame:
    width = len(header)
    named = max(at for at, name in enumerate(header) if name.strip()) + 1
    cells = []
    for number, row in rows:
        if len(row) != width:
            if n_filled(row[width:]) or (text and len(row) < named):
                raise DataError(
                    f"Row {number} has {len(row)} field(s), but the header has {width}. "
                    "Quote values that hold the separator, name the separator with separator=, "
                    "or skip notes below the table with footer=."
                )
            row = [*row[:width], *[""] * (width - len(row))]
        cells.append(row)
    index = pd.Index([number for number, _ in rows], dtype=int)
    return pd.DataFrame(cells, index=index, columns=range(width), dtype=TEXT if text else object)


def _refuse_summary(frame: pd.DataFrame, last: Row) -> None:
    number, cells = last
    for at, cell in enumerate(cells[: frame.shape[1]]):
        if name_key(cell).rstrip(":") in _SUMMARIES and (frame.iloc[:, at] == cell).sum() == 1:
            raise DataError(
                f"Row {number}, {cell!r}, looks like a summary of the others. Skip it with "
                "footer=1, or read it as data with footer=0."
            )
