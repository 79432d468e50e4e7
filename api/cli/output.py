"""Where results go, checked before the work starts, and the table of labels."""

import itertools
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.errors import DataError
from ..data.files import replacing

LABELS, FIT, REPORT, BIRTH_DEATH = "labels.csv", "fit.nc", "report.html", "birth-death.nc"

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# A spreadsheet that splits fields at semicolons or tabs starts a cell after those too.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])""")


def results_folder(
    out: Path | None, default: str, overwrite: bool, inputs: Sequence[Path | None] = ()
) -> Path:
    """The folder for a fit's files. It is made only when there is something to put in it."""
    if out is None:
        names = itertools.chain([default], (f"{default}-{n}" for n in itertools.count(2)))
        out = next(Path(name) for name in names if overwrite or not Path(name).exists())
    for name in (LABELS, FIT, REPORT, BIRTH_DEATH):
        out_file = checked_file(out / name, overwrite, inputs)
    return out_file.parent


def checked_file(path: Path, overwrite: bool, inputs: Sequence[Path | None] = ()) -> Path:
    """Refuse a file that cannot be written, or that would replace something unasked."""
    path = path.expanduser()
    if path.exists():
        if not path.is_file():
            raise DataError(f"{str(path)!r} is not a plain file. Choose another --out.")
        if any(source is not None and path.samefile(source) for source in inputs):
            raise DataError(f"{str(path)!r} is an input of this command. Choose another --out.")
        if not overwrite:
            raise DataError(f"{str(path)!r} exists. Choose another --out, or pass --overwrite.")
    nearest = next(
        parent for parent in path.absolute().parents if parent.is_symlink() or parent.exists()
    )
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise DataError(
            f"Nothing can be written in {str(nearest)!r} ({error.strerror}). Choose another --out."
        ) from None
    return path


def write_text(path: Path, text: str) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as draft:
        draft.write_bytes(text.encode())
    return path


def labels_csv(membership: xr.DataArray) -> str:
    """A row per unit, or per unit and wave: the likeliest cluster, and all probabilities."""
    clusters = membership["cluster"].values
    chances = membership.values.reshape(-1, len(clusters))
    best = chances.argmax(axis=1)
    keys = [_as_cells(membership.get_index(dim)) for dim in membership.dims[:-1]]
    places = np.indices(membership.shape[:-1]).reshape(len(keys), -1)
    columns: list[tuple[str, Any]] = [("unit", keys[0][places[0]]), ("cluster", clusters[best])]
    if len(keys) > 1:
        observed = membership["observed"].values.ravel().astype(int)
        columns += [(str(membership.dims[1]), keys[1][places[1]]), ("observed", observed)]
    if "class_name" in membership.coords:
        columns.append(("class", _as_cells(pd.Index(membership["class_name"].values))[best]))
    columns.append(("probability", chances.max(axis=1).round(6)))
    names = [f"p_{'deviant' if cluster < 0 else cluster}" for cluster in clusters]
    columns += zip(names, chances.T.round(6), strict=True)
    table = pd.DataFrame(dict(enumerate(values for _, values in columns)))
    # With these line ends, a field that holds either character is quoted.
    header = [as_cell(name) for name, _ in columns]
    return table.to_csv(index=False, header=header, lineterminator="\r\n")


def as_cell(text: str) -> str:
    """Text that no spreadsheet runs as a formula. Numbers and ordinary ids stay as they are."""
    return text if _NUMBER.fullmatch(text) else _FORMULA.sub(r"\1'", text)


def _as_cells(index: pd.Index) -> np.ndarray:
    if index.dtype.kind in "iuf":
        return index.to_numpy()
    return np.array([as_cell(text) for text in index.astype(str)], dtype=object)
