"""The files of statistical programs: Stata, SPSS, SAS and R."""

import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError
from ..ids import listing
from ..measurement.recordings import MOST_LEVELS
from ..tidy.axes import check_size
from ..tidy.cells import name_key
from .rows import ReadRequest, has_names

_READERS = {
    "Stata": "read_dta",
    "SPSS": "read_sav",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}
_TRANSPORT_RECORD = 80


def read_labelled(content: bytes, kind: str, request: ReadRequest) -> pd.DataFrame:
    """A Stata, SPSS or SAS file. Value labels replace codes only in the columns that were named.

    Other columns that SPSS marks as ordinal become ordered categories, which keep their codes.
    """
    import pyreadstat

    if kind == "SAS transport":
        _check_transport(content)
    read = getattr(pyreadstat, _READERS[kind])
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "table")
        copy.write_bytes(content)
        about = read(str(copy), metadataonly=True, encoding=request.encoding)[1]
        check_size((about.number_rows or 0, about.number_columns or 0))
        frame, about = read(str(copy), encoding=request.encoding)
    for name, labels in about.variable_value_labels.items():
        if name_key(name) in map(name_key, request.names):
            frame[name] = _labelled(frame[name], labels)
    for name, measure in about.variable_measure.items():
        if measure == "ordinal" and name_key(name) not in map(name_key, request.names):
            frame[name] = _ordered(frame[name], about.variable_value_labels.get(name, {}))
    return frame


def _ordered(codes: pd.Series, labels: Mapping[Any, str]) -> Any:
    """A labelled code that nobody chose is a level, unless it lies apart as "no answer" does."""
    levels = set(codes.dropna().unique())
    if codes.dtype.kind not in "iuf" or not 0 < len(levels) <= MOST_LEVELS:
        return codes
    while beside := {code for code in labels if {code - 1, code + 1} & levels} - levels:
        levels |= beside
    return pd.Categorical(codes, sorted(levels), ordered=True)


def _labelled(codes: pd.Series, labels: Mapping[Any, str]) -> Any:
    if len(set(labels.values())) < len(labels) or not codes.dropna().isin(labels).all():
        return codes
    return pd.Categorical(codes.map(labels), [labels[code] for code in sorted(labels)])


def _check_transport(content: bytes) -> None:
    """The format counts neither its rows nor its tables, so the reader would notice no fault."""
    if len(content) % _TRANSPORT_RECORD:
        raise ValueError("it ends within a record")
    if content.count(b"HEADER RECORD*******MEMB") > 1:
        raise DataError("The SAS transport file holds several tables. Export one of them alone.")


def read_r(content: bytes, path: Path, request: ReadRequest) -> pd.DataFrame:
    """The data frame in an .rds or .RData file. Of several, `sheet` names one."""
    import rdata

    makers: dict[Any, Any] = {"Date": _dates, "POSIXct": _times, "data.frame": _data_frame}
    with warnings.catch_warnings():
        # rdata warns of classes that it passes over, such as a tibble's, and of file names.
        warnings.filterwarnings("ignore", module="rdata")
        warnings.filterwarnings(
            "ignore", "Missing constructor|Unknown (encoding|file type)|Wrong ext"
        )
        found = rdata.conversion.convert(
            rdata.parser.parse_data(content),
            {**rdata.conversion.DEFAULT_CLASS_MAP, **makers},
            default_encoding=request.encoding or "utf-8",
            force_default_encoding=request.encoding is not None,
        )
    objects = found if isinstance(found, Mapping) else {path.stem: found}
    frames = {str(name): one for name, one in objects.items() if isinstance(one, pd.DataFrame)}
    if not frames:
        raise DataError(f"{path.name} holds no data frame. Save one, with as.data.frame in R.")
    if request.sheet is not None:
        if request.sheet not in frames:
            raise DataError(
                f"sheet={request.sheet!r} is not in {path.name}. Use one of {listing(frames)}."
            )
        return frames[str(request.sheet)]
    names = [name for name in frames if has_names(list(frames[name]), request.names)] or [*frames]
    if len(names) > 1:
        raise DataError(
            f"The data frames {listing(names)} could each hold the table. Choose one with sheet=."
        )
    return frames[names[0]]


def _floats(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _dates(days: Any, _attributes: Any) -> np.ndarray:
    return _times(_floats(days) * 86_400, None)


def _times(seconds: Any, _attributes: Any) -> np.ndarray:
    return (_floats(seconds) * 1e6).round().astype("datetime64[us]")


def _data_frame(columns: Any, attributes: Mapping[str, Any]) -> pd.DataFrame:
    import rdata

    frame = rdata.conversion.DEFAULT_CLASS_MAP["data.frame"](columns, attributes)
    if len(frame.columns) < len(attributes.get("names", ())):
        raise DataError("The data frame has two columns of one name. Give each its own.")
    return frame
