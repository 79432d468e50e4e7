"""Excel workbooks: choosing the sheet, and reading its cells as they were typed."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import DataError
from ..files import check_bytes
from ..ids import as_text, listing
from .grids import to_frame
from .rows import HEAD_ROWS, ReadRequest, Row, has_names, n_filled


def read_workbook(content: bytes, path: Path, request: ReadRequest) -> pd.DataFrame:
    """The table on the sheet asked for, or on the only sheet that has one."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()), path)
        if "xl/workbook.xml" not in archive.namelist():
            raise DataError(
                f"{path.name} is a zip archive but no xlsx workbook. Unpack it, or save it as xlsx."
            )
        sheets = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
        has_formulas = any(re.search(rb"<(\w+:)?f[ >]", archive.read(name)) for name in sheets)
    with warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it skips, which hold no data.
        warnings.filterwarnings("ignore", module="openpyxl")
        with closing(_open(content, values=True)) as book:
            sheet = _choose_sheet(book, request)
            if has_formulas:
                with closing(_open(content, values=False)) as formulas:
                    _refuse_uncomputed(sheet, formulas[sheet.title])
            rows = list(_rows(sheet))
    # A table need not begin in the first column.
    used = [next(at for at, cell in enumerate(cells) if cell != "") for _, cells in rows if cells]
    rows = [(number, cells[min(used, default=0) :]) for number, cells in rows]
    width = max((len(cells) for _, cells in rows), default=0)
    padded = ((number, [*cells, *[""] * (width - len(cells))]) for number, cells in rows if cells)
    frame = to_frame(padded, request)
    named = [any(name) for name in frame.columns]
    return frame.loc[:, named | (frame != "").any().to_numpy()]


def _open(content: bytes, values: bool) -> Any:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs record a wrong extent, which would cut the table
    return book


def _rows(sheet: Any) -> Iterator[Row]:
    for number, row in enumerate(sheet.iter_rows(), start=1):
        cells = [_value(cell) for cell in row]
        while cells and cells[-1] == "":
            cells.pop()
        yield number, cells


def _value(cell: Any) -> Any:
    if cell.value is None:
        return ""
    # The format 000 shows 7 as 007, and that is the id.
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value


def _choose_sheet(book: Any, request: ReadRequest) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if request.sheet is not None:
        # A sheet's name wins over its number, which counts from 1.
        named = {str(number): sheet for number, sheet in enumerate(sheets.values(), start=1)}
        named |= {title.casefold(): sheet for title, sheet in sheets.items()}
        if str(request.sheet).casefold() not in named:
            raise DataError(
                f"sheet={request.sheet!r} is not in the workbook. Use one of {listing(sheets)}."
            )
        return named[str(request.sheet).casefold()]
    heads = {
        title: [cells for _, cells in islice(_rows(sheet), HEAD_ROWS) if cells]
        for title, sheet in sheets.items()
        if sheet.sheet_state == "visible"
    }
    tables = [title for title, head in heads.items() if sum(map(_is_data, head)) > 1]
    matching = [t for t, head in heads.items() if any(has_names(c, request.names) for c in head)]
    found = (
        [t for t in matching if t in tables] or matching or tables or [t for t in heads if heads[t]]
    )
    if len(found) > 1:
        raise DataError(
            f"The sheets {listing(found)} could each hold the table. Choose one with sheet=."
        )
    return sheets[found[0]] if found else book.worksheets[0]


def _is_data(cells: Any) -> bool:
    return n_filled(cells) > 1 and any(
        re.fullmatch(r"[+-]?[\d.,]+", as_text(cell)) for cell in cells
    )


def _refuse_uncomputed(values: Any, formulas: Any) -> None:
    for value_row, formula_row in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        for value, formula in zip(value_row, formula_row, strict=True):
            if formula.data_type == "f" and value.value is None and value.data_type == "n":
                raise DataError(
                    f"Cell {formula.coordinate} has a formula whose result was never saved. "
                    "Open the workbook in a spreadsheet program and save it."
                )
