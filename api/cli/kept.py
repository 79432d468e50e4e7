"""The columns that are read beside the variables: known classes, covariates and outcomes."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from ..data.arrays import as_array
from ..data.errors import DataError
from ..data.ids import listing
from ..data.schema.names import usable_name
from ..data.suspects import warn_of_codes
from ..data.tidy.cells import name_key
from ..postprocess.summaries.outcomes import read_outcome

# The attribute by which a saved fit's report has the outcomes again.
OUTCOMES = "kronmix_outcomes"

# Columns, by the argument that names them.
Kept = Mapping[str, Sequence[str]]


def check_roles(kept: Kept, variables: Sequence[str] | None) -> None:
    """Refuse a column that would be both clustered on and used to judge the clusters."""
    clustered = set(map(name_key, variables or []))
    for argument, names in kept.items():
        if both := [name for name in names if name_key(name) in clustered]:
            raise DataError(
                f"{argument}= and variables= both name {listing(both)}. A column of {argument}= "
                "is not clustered on, so leave it out of one of the two."
            )


def in_own_flags(error: DataError, kept: Kept) -> DataError:
    """The reader knows all these columns as ones to keep."""
    message = str(error)
    for argument, names in kept.items():
        for name in names:
            message = message.replace(f"keep={name!r}", f"{argument}={name!r}")
    return DataError(message)


def column(data: xr.DataArray, name: str) -> xr.DataArray:
    """A kept column, whose name the reader may have changed, as `cluster` to `cluster_`."""
    own = usable_name(name, data.dims)
    alike = [key for key in data.coords if name_key(key) == name_key(own)]
    found = own if own in data.coords else next(iter(alike), None)
    if found is None:
        kept = [key for key, one in data.coords.items() if one.dims == ("unit",) and key != "unit"]
        raise DataError(
            f"The fit did not keep a column {name!r}; it has {listing(kept, 20) or 'none'}. "
            "Fit again with --outcome or --keep."
        )
    return data[found].reset_coords(drop=True)


def columns(data: xr.DataArray, names: Sequence[str]) -> dict[str, xr.DataArray]:
    """Covariates or outcomes by name, with a warning of what may have been misread."""
    found = {name: column(data, name) for name in names}
    for name, values in found.items():
        if values.dtype.kind in "iuf":
            warn_of_codes(as_array(pd.DataFrame({name: values.values.ravel()})))
    return found


def known_classes(data: xr.DataArray, name: str, by_wave: bool) -> xr.DataArray:
    """The kept column that `--labels` names, by unit or by unit and wave."""
    labels, wanted = column(data, name), data.dims[: 1 + by_wave]
    if not set(labels.dims) <= set(wanted):
        raise DataError(
            f"--labels {name} changes within a unit, but a unit has one cluster. Give each unit "
            "one class, or let it change between occasions with --longitudinal."
        )
    return labels.expand_dims(
        {d: data.get_index(d) for d in wanted if d not in labels.dims}
    ).transpose(*wanted)


def record_outcomes(data: xr.DataArray, names: Sequence[str]) -> None:
    """Refuse, before the fit, an outcome that the report could not use after it."""
    for name, values in columns(data, names).items():
        read_outcome({name: values}, data)
    if names:
        data.attrs[OUTCOMES] = json.dumps(list(names))


def outcomes_of(result: Any, names: Sequence[str] | None = None) -> dict[str, xr.DataArray] | None:
    """The named columns of a result's data; by default, those that `--outcome` named for it."""
    data = result.data[0] if isinstance(result.data, list) else result.data
    names = names or json.loads(data.attrs.get(OUTCOMES, "[]"))
    return {name: column(data, name) for name in names} or None
