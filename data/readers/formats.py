"""Telling a file's format from its first bytes, and reading its table."""

import io
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from ..errors import DataError
from ..tidy.axes import check_size
from ..tidy.cells import name_key
from ..tidy.frames import index_as_columns
from .grids import Request
from .text import read_text
from .workbooks import read_workbook

_SIGNATURES = {
    b"PK\x03\x04": "xlsx",
    b"PAR1": "Parquet",
    b"<stata_dta>": "Stata",
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
    b"\x89HDF": "NetCDF",
    b"CDF\x01": "NetCDF",
    b"CDF\x02": "NetCDF",
    b"\xd0\xcf\x11\xe0": "xls",
}
_OPTIONS = {
    "encoding": ("text", "Stata", "SPSS"),
    "separator": ("text",),
    "header": ("text", "xlsx"),
    "footer": ("text", "xlsx"),
    "sheet": ("xlsx",),
}


def format_of(content: bytes, path: Path, request: Request) -> str:
    """The format's name, once it is clear that the options given apply to it."""
    kind = next((kind for start, kind in _SIGNATURES.items() if content.startswith(start)), "text")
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


def read_frame(content: bytes, path: Path, request: Request) -> tuple[pd.DataFrame, str | None]:
    """The table, indexed by row number, and its separator if the file is text."""
    kind = format_of(content, path, request)
    if kind == "text":
        return read_text(content, request)
    with refusing_damage(path, kind):
        if kind == "xlsx":
            return read_workbook(content, path, request), None
        frame = (
            _read_parquet(content) if kind == "Parquet" else _read_labelled(content, kind, request)
        )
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


def _read_parquet(content: bytes) -> pd.DataFrame:
    from pyarrow import parquet

    file = parquet.ParquetFile(io.BytesIO(content))
    check_size((file.metadata.num_rows, file.metadata.num_columns))
    frame = file.read().to_pandas()
    # An index without a name becomes a column without one, as in a CSV file.
    if frame.index.names == [None] and frame.index.dtype.kind not in "iu":
        frame = frame.rename_axis("")
    return index_as_columns(frame)


def _read_labelled(content: bytes, kind: str, request: Request) -> pd.DataFrame:
    """A Stata or SPSS file. Value labels replace codes only in the columns that the user named."""
    import pyreadstat

    read = pyreadstat.read_dta if kind == "Stata" else pyreadstat.read_sav
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "table")
        copy.write_bytes(content)
        about = read(str(copy), metadataonly=True, encoding=request.encoding)[1]
        check_size((about.number_rows or 0, about.number_columns or 0))
        frame, about = read(str(copy), encoding=request.encoding)
    for name, labels in about.variable_value_labels.items():
        distinct = len(set(labels.values())) == len(labels)
        if (
            name_key(name) in map(name_key, request.names)
            and distinct
            and frame[name].dropna().isin(labels).all()
        ):
            frame[name] = pd.Categorical(
                frame[name].map(labels), [labels[code] for code in sorted(labels)], ordered=True
            )
    return frame
