"""Tables as CSV text in which no spreadsheet finds a formula."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# A spreadsheet that splits fields at semicolons or tabs starts a cell after those too.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])""")


def labels_csv(membership: xr.DataArray) -> str:
    """A row per unit, or per unit and wave: the likeliest cluster, and all probabilities."""
    clusters = membership["cluster"].values
    chances = membership.values.reshape(-1, len(clusters))
    best = chances.argmax(axis=1)
    keys = [membership.get_index(dim) for dim in membership.dims[:-1]]
    places = np.indices(membership.shape[:-1]).reshape(len(keys), -1)
    columns: list[tuple[str, Any]] = [("unit", keys[0][places[0]]), ("cluster", clusters[best])]
    if len(keys) > 1:
        observed = membership["observed"].values.ravel().astype(int)
        columns += [(str(membership.dims[1]), keys[1][places[1]]), ("observed", observed)]
    if "class_name" in membership.coords:
        columns.append(("class", membership["class_name"].values[best]))
    columns.append(("probability", chances.max(axis=1).round(6)))
    names = [f"p_{'deviant' if cluster < 0 else cluster}" for cluster in clusters]
    columns += zip(names, chances.T.round(6), strict=True)
    table = pd.DataFrame(dict(enumerate(values for _, values in columns)))
    return as_csv(table.set_axis([name for name, _ in columns], axis=1))


def as_csv(table: pd.DataFrame) -> str:
    """The columns of a table, without its index."""
    cells = {at: _as_cells(pd.Index(column)) for at, (_, column) in enumerate(table.items())}
    header = [as_cell(str(name)) for name in table.columns]
    # With these line ends, a field that holds either character is quoted.
    return pd.DataFrame(cells).to_csv(index=False, header=header, lineterminator="\r\n")


def as_cell(text: str) -> str:
    """Text that no spreadsheet runs as a formula. Numbers and ordinary ids stay as they are."""
    return text if _NUMBER.fullmatch(text) else _FORMULA.sub(r"\1'", text)


def _as_cells(index: pd.Index) -> np.ndarray:
    if index.dtype.kind in "iuf":
        return index.to_numpy()
    texts = zip(index.astype(str), index.isna(), strict=True)
    return np.array(["" if is_gap else as_cell(text) for text, is_gap in texts], dtype=object)
