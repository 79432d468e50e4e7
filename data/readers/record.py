"""The command line's record of how a file was read, which stays in the data's attributes."""

import json
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from ..tidy.cells import name_key

RECORD = "kronmix_reading"


def reading_record(data: xr.DataArray) -> dict[str, Any]:
    """The reading flags by name. Data that was read in Python has none."""
    return json.loads(data.attrs.get(RECORD, "{}"))


class Logarithms(NamedTuple):
    """Which variables (variable,) were logged on reading, and what was added to them first."""

    taken: np.ndarray
    offset: float

    @classmethod
    def of(cls, data: xr.DataArray) -> Self:
        record, keys = reading_record(data), data.get_index(data.dims[-1]).astype(str).map(name_key)
        named = keys.isin(map(name_key, record.get("log_only") or []))
        return cls(named | bool(record.get("log")), record.get("log_offset") or 0.0)

    def undone(self, values: np.ndarray) -> np.ndarray:
        """Values (..., variable) on the scale of the file."""
        if not self.taken.any():
            return values
        result = values.astype(float)
        result[..., self.taken] = np.exp(result[..., self.taken]) - self.offset
        return result
