"""Long and wide tables as labelled arrays."""

from collections.abc import Hashable, Sequence
from typing import Any, Literal

import pandas as pd
import xarray as xr

from ..conversion import as_pandas
from ..errors import DataError
from ..suspects import warn_of_codes
from .arguments import Names, Roles
from .reshaping import reshape


def from_frame(
    frame: Any,
    unit: Hashable | None = None,
    occasion: Names = None,
    variables: Names = None,
    *,
    missing: Any = None,
    keep: Names = None,
    wide: str | Literal[False] | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    variable: Names = None,
    value: Hashable | None = None,
    order: Sequence[Any] | None = None,
) -> xr.DataArray:
    """Turn a long or a wide table into an array with units first.

    Parameters
    ----------
    frame : DataFrame
        Of pandas, polars or Arrow. One row per unit and occasion (long), or one per unit (wide).
        Named index levels count as columns. Names are matched without regard to letter case.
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
    variable : str or list of str, optional
        The column that holds the variables' names, where each row has one variable. The names in
        several columns are joined by "_". `variables` and `missing` then refer to these names.
    value : str, optional
        The column of values beside `variable`, where more than one could be it.
    order : list, optional
        All occasions from first to last, where their names do not tell.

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
    frame = as_pandas(frame)
    if not isinstance(frame, pd.DataFrame):
        raise DataError(
            f"frame must be a DataFrame of pandas, polars or Arrow, not a {type(frame).__name__}. "
            "To read a file, use read_table."
        )
    roles = Roles(
        unit, occasion, variables, missing, keep, wide, decimal, dayfirst, variable, value, order
    )
    data = reshape(index_as_columns(frame), roles, from_file=False)[0]
    warn_of_codes(data)
    return data


def index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its named index levels as columns too. Rows keep their labels."""
    taken = frame.columns.to_flat_index()
    named = [name for name in frame.index.names if name is not None and name not in taken]
    if not named:
        return frame
    flat = frame.copy(deep=False)
    for name in reversed(named):
        key = (name, *[""] * (frame.columns.nlevels - 1)) if frame.columns.nlevels > 1 else name
        flat.insert(0, key, frame.index.get_level_values(name))
    return flat
