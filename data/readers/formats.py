"""Telling a file's format from its first bytes, and reading its table."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from ..conversion import as_pandas
from ..errors import DataError
from ..tidy.axes import check_size
from ..tidy.frames import index_as_columns
from .rows import ReadRequest
from .statistical import read_labelled, read_r
from .text import read_text
from .workbooks import read_workbook

_SIGNATURES = {
    "xlsx": rb"PK\x03\x04",
    "Parquet": rb"PAR1",
    "Feather": rb"ARROW1\0",
    "Stata": rb"<stata_dta>",
    "SPSS": rb"\$FL[23]",
    "SAS": rb"\0{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "R": rb"RD[XAB][23]\r?\n|[XB]\n[\0\2\3]\0\0[\0\2\3]|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n",
    "NetCDF": rb"\x89HDF|CDF[\1\2]",
    "xls": rb"\xd0\xcf\x11\xe0",
}
_OPTIONS = {
    "encoding": ("text", "Stata", "SPSS", "SAS", "SAS transport", "R"),
    "separator": ("text",),
    "header": ("text", "xlsx"),
    "footer": ("text", "xlsx"),
    "sheet": ("xlsx", "R"),
}


def format_of(content: bytes, path: Path, request: ReadRequest) -> str:
    """The format's name, once it is clear that the options given apply to it."""
    kind = next((kind for kind, start in _SIGNATURES.items() if re.match(start, content)), "text")
    # Stata files before version 13 have no signature.
    if kind == "text" and ".dta" in path.name.lower() and b"\0" in content[:4]:
        kind = "Stata"
    if kind == "xls":
        raise DataError(
            f"{path.name} is an old or a password-protected Excel file. Save it as plain xlsx."
        )
    for option, kinds in _OPTIONS.items():
        if getattr(request, option) is not None and kind not in kinds:
            raise DataError(
                f"{option}= does not apply to {path.name}, whose format is {kind}. Leave it out."
            )
    return kind


def read_frame(content: bytes, path: Path, request: ReadRequest) -> tuple[pd.DataFrame, str | None]:
    """The table, indexed by row number, and its separator if the file is text."""
    kind = format_of(content, path, request)
    if kind == "text":
        return read_text(content, request)
    with refusing_damage(path, kind):
        if kind == "xlsx":
            return read_workbook(content, path, request), None
        if kind in ("Parquet", "Feather"):
            frame = _read_arrow(content, kind)
        elif kind == "R":
            frame = read_r(content, path, request)
        else:
            frame = read_labelled(content, kind, request)
    # An index without a name becomes a column without one, as in a CSV file.
    if frame.index.names == [None] and frame.index.dtype.kind not in "iu":
        frame = frame.rename_axis("")
    frame = index_as_columns(frame)
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1)), None


@contextmanager
def refusing_damage(path: Path, kind: str) -> Iterator[None]:
    """Each reader has errors of its own, and a damaged file can set off any of them."""
    try:
        yield
    except (DataError, ImportError, MemoryError, Warning):
        raise
    except Exception as error:
        raise DataError(
            f"{path.name} cannot be read as {kind} ({error}). It may be damaged: export it again."
        ) from error


def _read_arrow(content: bytes, kind: str) -> pd.DataFrame:
    from pyarrow import feather, parquet

    if kind == "Feather":
        table = feather.read_table(io.BytesIO(content))
        check_size(table.shape)
        return as_pandas(table)
    file = parquet.ParquetFile(io.BytesIO(content))
    check_size((file.metadata.num_rows, file.metadata.num_columns))
    table = file.read()
    # Only pandas keeps categories in an order that somebody chose.
    return table.to_pandas() if table.schema.pandas_metadata else as_pandas(table)
