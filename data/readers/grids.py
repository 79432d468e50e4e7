"""Finding the table in rows of cells, which may have titles above it and notes below."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

import pandas as pd

from ..errors import DataError
from ..ids import as_text
from ..tidy.cells import name_key
from ..tidy.columns import TEXT
from ..tidy.exports import WORLD_BANK_NOTE
from .headers import find_header
from .rows import HEAD_ROWS, ReadRequest, Row, n_filled

_SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average", "summe", "gesamt"}
_NOTES = ("source:", "sources:", "note:", "notes:")


class Delimited(NamedTuple):
    """Rows that come from text. `clean` reads the rest of them at once, from a row and a width."""

    separator: str
    quoted: bool
    clean: Callable[[int, int], pd.DataFrame | None]


def to_frame(
    rows: Iterable[Row], request: ReadRequest, text: Delimited | None = None
) -> pd.DataFrame:
    """The table among `rows`, indexed by row number. The index is named after marked ids."""
    filled = (
        row
        for row in rows
        if row[0] >= request.first_row and ("".join(row[1]).strip() if text else n_filled(row[1]))
    )
    head = list(islice(filled, HEAD_ROWS))
    if not head:
        raise DataError("The file has no table. Check the file, and header= if you gave it.")
    header = find_header(head, request, text and text.separator, bool(text and text.quoted))
    names, body, footer = header.names, head[header.end :], request.footer or 0
    frame = text.clean(body[0][0], len(names)) if text and body else None
    if frame is None:
        labels = ["".join(name) for name in names]
        frame = _row_by_row(chain(body, filled), labels, footer, text is not None)
    elif footer:
        frame = frame.iloc[:-footer]
    if len(frame) and request.footer is None:
        _refuse_summary(frame)
    return frame.set_axis(names, axis=1).rename_axis(index=header.ids)


def _row_by_row(body: Iterator[Row], header: list[str], footer: int, text: bool) -> pd.DataFrame:
    blocks, held = [], list(islice(body, footer + 1))
    # Blocks keep few Python strings alive at once; the last rows wait, as they may be the footer.
    while block := list(islice(body, max(500, 50_000 // len(header)))):
        held, block = (held + block)[len(block) :], (held + block)[: len(block)]
        blocks.append(_block(block, header, text))
    return pd.concat([*blocks, _block(held[: max(len(held) - footer, 0)], header, text)])


def _block(rows: list[Row], header: list[str], text: bool) -> pd.DataFrame:
    width = len(header)
    named = max(at for at, name in enumerate(header) if name.strip()) + 1
    cells = []
    for number, row in rows:
        if len(row) != width:
            short = text and len(row) < named and not WORLD_BANK_NOTE.match(row[0])
            if short or n_filled(row[width:]):
                raise DataError(
                    f"Row {number} has {len(row)} field(s), but the header has {width}. "
                    "Quote values that hold the separator, name the separator with separator=, "
                    "or skip notes below the table with footer=."
                )
            row = [*row[:width], *[""] * (width - len(row))]
        cells.append(row)
    index = pd.Index([number for number, _ in rows], dtype=int)
    return pd.DataFrame(cells, index=index, columns=range(width), dtype=TEXT if text else object)


def _refuse_summary(frame: pd.DataFrame) -> None:
    number, cells = frame.index[-1], list(frame.iloc[-1])
    for at, cell in enumerate(cells):
        if name_key(cell).rstrip(":") in _SUMMARIES and (frame.iloc[:, at] == cell).sum() == 1:
            what = "a summary of the others"
        elif at == 0 and n_filled(cells) == 1 and name_key(cell).startswith(_NOTES):
            what = "a note"
        else:
            continue
        raise DataError(
            f"Row {number}, {as_text(cell)[:60]!r}, looks like {what}. Skip it with footer=1, or "
            "read it as data with footer=0."
        )
