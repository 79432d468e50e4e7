"""Data files as labelled arrays."""

import os
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any, Literal

import pandas as pd
import xarray as xr

from ..checks import check_count
from ..errors import DataError
from ..files import read_bytes
from ..suspects import warn_of_codes
from ..tidy.arguments import Account, Names, Roles
from ..tidy.cells import as_list
from ..tidy.frames import index_as_columns
from ..tidy.reshaping import reshape
from .formats import format_of, read_frame
from .netcdf import open_netcdf, to_array
from .rows import ReadRequest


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
    header: int | Sequence[int] | Literal[False] | None = None,
    footer: int | None = None,
    sheet: str | int | None = None,
    variable: Names = None,
    value: Hashable | None = None,
    order: Sequence[Any] | None = None,
) -> xr.DataArray:
    """Read a long or a wide table from a file, as an array with units first.

    The format, the encoding, the separator, the header's row and the spelling of numbers and
    dates are found from the content. Where it is ambiguous, the error names the option to give.

    Parameters
    ----------
    path : str or Path
        A CSV, TSV, xlsx, Parquet, Feather, NetCDF, R, SAS, SPSS or Stata file, which may be
        compressed.
    unit, occasion, variables, missing, keep, wide, decimal, dayfirst, variable, value, order
        As in `from_frame`. In a NetCDF array, `unit` and `occasion` name dims.
    encoding : str, optional
        The code page of a file that is not Unicode, such as "cp1251".
    separator : str, optional
        The character between the fields of a text file.
    header : int, list of int or False, optional
        The row or rows that hold the column names, counted from 1. False says that there is
        none, and the columns are called V1, V2 and so on.
    footer : int, optional
        How many filled rows to skip at the end, such as totals and notes.
    sheet : str or int, optional
        A workbook's sheet, by name or counted from 1; or a data frame in an RData file, by name.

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
    roles = Roles(
        unit, occasion, variables, missing, keep, wide, decimal, dayfirst, variable, value, order
    )
    saving = {"encoding": encoding, "separator": separator, "footer": footer, "sheet": sheet}
    data = read_file(Path(path), roles, header, **saving)[0]
    warn_of_codes(data)
    return data


def read_file(
    path: Path, roles: Roles, header: Any, *, footer: Any, **saving: Any
) -> tuple[xr.DataArray, Account]:
    """A file's array, and how the file was understood. The keywords are those of `read_table`."""
    path = path.expanduser()
    footer = None if footer is None else check_count("footer", footer, minimum=0)
    request = ReadRequest(roles.key_names, header=_header_rows(header), footer=footer, **saving)
    content = read_bytes(path)
    if format_of(content, path, request) != "NetCDF":
        frame, separator = read_frame(content, path, request)
        del content
        return reshape(frame, roles, True, separator)
    dataset = open_netcdf(content, path)
    if len(dataset.sizes) > 1:
        for name in ("wide", "variable", "value", "order"):
            if as_list(getattr(roles, name)) not in ([], [False]):
                raise DataError(
                    f"{name}= does not apply to {path.name}, which holds an array. Leave it out."
                )
        given = (roles.unit, roles.occasion, roles.variables, roles.missing, roles.keep)
        return to_array(dataset, *given), Account()
    frame = dataset.to_dataframe()
    # A dim that only numbers the rows is not a column, unless it is asked for.
    if frame.index.equals(pd.RangeIndex(len(frame))) and frame.index.name not in request.names:
        frame = frame.rename_axis(None)
    return reshape(index_as_columns(frame), roles, True)


def _header_rows(header: Any) -> tuple[int, ...] | None:
    if header is None:
        return None
    if header is False:
        return ()
    if 0 in (rows := as_list(header)) or not rows:
        raise DataError(
            f"header={header!r} names no row. Count rows from 1, or pass header=False for a file "
            "without column names."
        )
    return tuple(check_count("header", row) for row in rows)
