"""From a file and the reading flags to an array, and the record that lets `predict` repeat it."""

import json
import math
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from ..data.errors import DataError, warn
from ..data.ids import listing, locate
from ..data.naming.visits import ARM
from ..data.readers.record import RECORD, Logarithms, reading_record
from ..data.readers.tables import read_file
from ..data.suspects import warn_of_codes
from ..data.tidy.arguments import Account, Roles
from ..data.tidy.cells import name_key
from .kept import Kept, check_roles, in_own_flags

# What the columns mean carries over to a new file. How one file was saved does not: a --footer
# that was right for one would drop a unit from the other.
_CARRIED = (
    *("unit", "occasion", "variables", "variable", "value", "order", "missing", "wide"),
    *("until", "log", "log_only", "log_offset"),
)


@dataclass(frozen=True)
class Reading:
    """The reading flags, as they were typed."""

    unit: str | None = None
    occasion: list[str] | None = None
    variables: list[str] | None = None
    variable: list[str] | None = None
    value: str | None = None
    order: list[str] | None = None
    until: str | None = None
    log: bool = False
    log_only: list[str] | None = None
    log_offset: float | None = None
    missing: list[str] | None = None
    keep: list[str] | None = None
    wide: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    encoding: str | None = None
    separator: str | None = None
    header: list[int] | bool | None = None
    footer: int | None = None
    sheet: str | None = None
    # New units may not have reached the occasion `until` yet.
    is_new: bool = False

    @classmethod
    def take(cls, flags: dict[str, Any]) -> Self:
        """Remove the reading flags from a command's flags."""
        return cls(
            **{field.name: flags.pop(field.name) for field in fields(cls) if field.name in flags}
        )

    def read(self, path: Path, kept: Kept) -> xr.DataArray:
        """The file as a transformed array, with the `kept` columns as its coordinates."""
        check_roles(kept, self.variables)
        names = [*(self.keep or []), *(name for own in kept.values() for name in own)]
        try:
            data = replace(self, keep=list(dict.fromkeys(names)) or None).understand(path)[0]
        except DataError as error:
            raise in_own_flags(error, kept) from None
        warn_of_codes(data)
        return self.transform(data)

    def understand(self, path: Path) -> tuple[xr.DataArray, Account]:
        """The file's own values, and how it was understood."""
        if self.log and self.log_only:
            raise DataError("Give --log for all variables or --log-only for some, not both.")
        if self.log_offset is not None and not (
            (self.log or self.log_only) and math.isfinite(self.log_offset)
        ):
            raise DataError("--log-offset needs a finite number, and --log or --log-only.")
        roles = Roles(
            self.unit,
            self.occasion,
            self.variables,
            missing=self._codes(),
            keep=self.keep,
            wide=False if str(self.wide).lower() in ("no", "false") else self.wide,
            decimal=self.decimal,
            dayfirst=self.dayfirst,
            variable=self.variable,
            value=self.value,
            order=self.order,
        )
        data, account = read_file(
            path,
            roles,
            self.header,
            encoding=self.encoding,
            separator="\t" if self.separator == "tab" else self.separator,
            footer=self.footer,
            sheet=self.sheet,
        )
        return data if self.until is None else self._cut(data), account

    def _cut(self, data: xr.DataArray) -> xr.DataArray:
        """Without the occasions after `until`."""
        if data.ndim < 3:
            raise DataError("--until needs occasions. Name their column with --occasion.")
        occasions = data.get_index(data.dims[1])
        last = int(locate(pd.Index([self.until]), occasions)[0])
        if last < 0 and not self.is_new:
            raise DataError(
                f"--until names {self.until!r}, but the occasions are "
                f"{listing(occasions.astype(str), 30)}."
            )
        return data if last < 0 else data[:, : last + 1]

    def transform(self, data: xr.DataArray) -> xr.DataArray:
        """Take the logarithms, and record the flags in the array's attributes."""
        record = {name: getattr(self, name) for name in _CARRIED}
        return self._logged(data.assign_attrs({RECORD: json.dumps(record)}))

    def read_like(self, path: Path, fitted: xr.DataArray, kept: Kept) -> xr.DataArray:
        """New units, read and transformed as the fitted ones were unless flags say otherwise."""
        record = reading_record(fitted)
        logs = {"log": self.log, "log_only": self.log_only, "log_offset": self.log_offset}
        if record and any(value and value != record[name] for name, value in logs.items()):
            raise DataError(
                "The fit records which logarithms were taken, and new units must be treated "
                "alike. Leave out --log, --log-only and --log-offset."
            )
        if not record and not (self.log or self.log_only):
            warn(
                "The fit was made in Python, so it does not say how its data was transformed. "
                "The file's values are used as they are; pass --log if the fit took logarithms."
            )
        given = {name: getattr(self, name) for name in _CARRIED if getattr(self, name)}
        carried: dict[str, Any] = {name: record.get(name) for name in _CARRIED}
        reading = replace(self, is_new=True, **(carried | given))
        variables = fitted.get_index(fitted.dims[-1])
        if reading.variables is None and variables.inferred_type == "string":
            reading = replace(reading, variables=list(variables))
        return _with_all_occasions(_without_arm(reading.read(path, kept), fitted), fitted)

    def _codes(self) -> Any:
        pairs = [code.rpartition("=") for code in self.missing or []]
        if not any(name for name, _, _ in pairs):
            return self.missing
        if not all(name for name, _, _ in pairs):
            raise DataError(
                "--missing mixes codes for all variables with codes for one. Name the variable "
                "of each code, as in --missing bili=99,chol=-9."
            )
        return {name: [code for own, _, code in pairs if own == name] for name, _, _ in pairs}

    def _logged(self, data: xr.DataArray) -> xr.DataArray:
        if not (self.log or self.log_only):
            return data
        names = data.get_index(data.dims[-1]).astype(str)
        keys = names.map(name_key)
        if unknown := [name for name in self.log_only or [] if name_key(name) not in keys]:
            raise DataError(
                f"--log-only names {listing(unknown)}, but the variables are {listing(names, 30)}."
            )
        chosen, offset = Logarithms.of(data)
        shifted = data.values[..., chosen] + offset
        if (bad := shifted <= 0).any():
            unit, *_, variable = np.argwhere(bad)[0]
            where = f"{names[chosen][variable]!r} of unit {listing(data.unit.values[[unit]])}"
            raise DataError(
                f"{bad.sum():,} value(s) have no logarithm, since they are zero or negative; the "
                f"first is in {where}. Shift them with --log-offset, choose variables with "
                "--log-only, or declare codes for gaps with --missing."
            )
        values = data.values.copy()
        values[..., chosen] = np.log(shifted)
        return data.copy(data=values)


def _without_arm(new: xr.DataArray, fitted: xr.DataArray) -> xr.DataArray:
    """New units may all be in one arm, which their events' names then still carry."""
    if "occasion" not in new.dims or "occasion" not in fitted.dims:
        return new
    labels = new.get_index("occasion")
    events = [ARM.sub("", str(label)) for label in labels]
    known = set(fitted.get_index("occasion").astype(str))
    bare = (
        len(set(events)) == len(events)
        and set(events) <= known
        and known.isdisjoint(labels.astype(str))
    )
    return new.assign_coords(occasion=events) if bare else new


def _with_all_occasions(new: xr.DataArray, fitted: xr.DataArray) -> xr.DataArray:
    """New units have often not reached every occasion yet. The others become gaps."""
    for dim in fitted.dims[1:-1]:
        if dim not in new.dims:
            continue
        wanted = fitted.get_index(dim)
        places = locate(new.get_index(dim), wanted)
        if (places < 0).any():
            raise DataError(
                f"The file has the {dim} {listing(new.get_index(dim)[places < 0])}, which the fit "
                f"lacks. Keep only its rows for {listing(wanted)}."
            )
        if len(places) < len(wanted):
            warn(f"The file lacks the {dim} {listing(wanted.delete(places))}, taken as missing.")
            new = new.assign_coords({dim: wanted[places]}).reindex({dim: wanted})
    return new
