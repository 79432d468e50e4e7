"""Data files as labelled arrays."""

import os
from collections.abc import Hashable
from pathlib import Path
from typing import Any, Literal

import pandas as pd
import xarray as xr

from ..checks import check_count
from ..errors import DataError
from ..files import read_bytes
from ..ids import as_text
from ..tidy.cells import CellTable, as_list
from ..tidy.frames import index_as_columns
from ..tidy.reshaping import Names, Reshaping
from .formats import format_of, read_frame
from .grids import Request
from .netcdf import open_netcdf, to_array


def read_table(
    path: str | os.PathLike[str],
    unit: Hashable | None = None,
    occasion: Names = None,
    variables: Names = None,
    *,
    missing: Any = None,
    keep: Names = None,
    wide: str | Literal[False] | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    header: int | None = None,
    footer: int | None = None,
    sheet: str | int | None = None,
) -> xr.DataArray:
    """Read a long or a wide table from a file, as an array with units first.

    The format, the encoding, the separator, the header's row and the spelling of numbers and
    dates are found from the content. Where it is ambiguous, the error names the option to give.

    Parameters
    ----------
    path : str or Path
        A CSV, TSV, xlsx, Parquet, Stata, SPSS or NetCDF file, which may be gzipped.
    unit, occasion, variables, missing, keep, wide, decimal, dayfirst
        As in `from_frame`. In a NetCDF array, `unit` and `occasion` name dims.
    encoding : str, optional
        The code page of a file that is not Unicode, such as "cp1251".
    separator : str, optional
        The character between the fields of a text file.
    header : int, optional
        The row that holds the column names, counted from 1.
    footer : int, optional
        How many filled rows to skip at the end, such as totals and notes.
    sheet : str or int, optional
        A workbook's sheet, by name or counted from 1.

    Returns
    -------
    DataArray
        As from `from_frame`. Ids stay as typed; they become integers only if all are plain ones.

    Examples
    --------
    >>> import kronmix as km, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "labs.csv")
    ...     _ = path.write_text("id;bili_1;bili_2\\n007;1,5;99\\n008;0,7;0,9\\n")
    ...     data = km.read_table(path, unit="id", missing=99)
    >>> data.sel(unit="007", variable="bili").values
    array([1.5, nan])
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError(
            f"path must be a file's path, not a {type(path).__name__}. For a DataFrame, "
            "use from_frame."
        )
    path = Path(path).expanduser()
    request = Request(
        names=tuple(as_text(name) for names in (unit, occasion, keep) for name in as_list(names)),
        encoding=encoding,
        separator=separator,
        header=None if header is None else check_count("header", header),
        footer=None if footer is None else check_count("footer", footer, minimum=0),
        sheet=sheet,
    )
    content = read_bytes(path)
    if format_of(content, path, request) == "NetCDF":
        dataset = open_netcdf(content, path)
        if len(dataset.sizes) > 1:
            if wide:
                raise DataError(
                    f"wide= does not apply to {path.name}, which holds an array. Leave it out."
                )
            return to_array(dataset, unit, occasion, variables, missing, keep)
        frame = dataset.to_dataframe()
        # A dim that only numbers the rows is not a column, unless it is asked for.
        if frame.index.equals(pd.RangeIndex(len(frame))) and frame.index.name not in request.names:
            frame = frame.rename_axis(None)
        frame = index_as_columns(frame)
    else:
        frame, separator = read_frame(content, path, request)
    del content
    table = CellTable(frame, missing, decimal, separator)
    return Reshaping(table, True, dayfirst).run(unit, occasion, variables, keep, wide)
