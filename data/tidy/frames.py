"""Long and wide tables as labelled arrays."""

from collections.abc import Hashable
from typing import Any, Literal

import pandas as pd
import xarray as xr

from ..errors import DataError
from .cells import CellTable
from .reshaping import Names, Reshaping


def from_frame(
    frame: pd.DataFrame,
    unit: Hashable | None = None,
    occasion: Names = None,
    variables: Names = None,
    *,
    missing: Any = None,
    keep: Names = None,
    wide: str | Literal[False] | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
) -> xr.DataArray:
    """Turn a long or a wide table into an array with units first.

    Parameters
    ----------
    frame : DataFrame
        One row per unit and occasion (long), or one per unit (wide). Named index levels count
        as columns. Names are matched without regard to letter case.
    unit : str, optional
        The column of ids. By default the one named `unit` or `id`, or else the index.
    occasion : str or list of str, optional
        The column of occasions, or one column per mode. By default the one named `occasion`.
    variables : list of str, optional
        The measurements: columns, or in a wide table their stems. By default every column of
        numbers, but for those that only describe a unit or an occasion, which a warning names.
    missing : value, list or mapping by variable, optional
        Codes for a missing value, such as 99.
    keep : str or list of str, optional
        Columns to carry as coordinates and not as variables, such as known classes.
    wide : str or False, optional
        How column names are built, as in "{variable}_{occasion}" or "{gender}_{rank}". By default
        names such as `bili_1` and `BL.score` are recognised; False takes names as they are.
    decimal : {".", ","}, optional
        The decimal mark of numbers stored as text, where the table does not show it.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February, where the table does not show it.

    Returns
    -------
    DataArray
        (unit, occasion, variable), or (unit, variable) without occasions. Several occasion
        columns give one mode each, named after them. Units keep their first-seen order and
        occasions take their natural order. Absent rows are NaN.

    Examples
    --------
    >>> import kronmix as km, pandas as pd
    >>> frame = pd.DataFrame({"id": ["a", "a", "b"], "visit": [2, 1, 1], "bili": [1.5, 1.1, 0.7]})
    >>> km.from_frame(frame, unit="id", occasion="visit").sel(variable="bili").values
    array([[1.1, 1.5],
           [0.7, nan]])
    """
    if not isinstance(frame, pd.DataFrame):
        raise DataError(
            f"frame must be a pandas DataFrame, not a {type(frame).__name__}. "
            "To read a file, use read_table."
        )
    table = CellTable(index_as_columns(frame), missing, decimal)
    return Reshaping(table, False, dayfirst).run(unit, occasion, variables, keep, wide)


def index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its named index levels as columns too. Rows keep their labels."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if not named:
        return frame
    flat = frame.set_axis(frame.columns.to_flat_index(), axis=1)
    for name in reversed(named):
        flat.insert(0, name, frame.index.get_level_values(name))
    return flat
