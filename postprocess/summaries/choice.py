"""The record of how `km.cluster` chose a model."""

from dataclasses import dataclass
from typing import Self

import pandas as pd
import xarray as xr

from ..trace.tables import as_group, as_table

CHOICE = "choice"
SHOWN_CANDIDATES = 5


@dataclass(frozen=True, eq=False, repr=False)
class Choice:
    """Why a fit has its model.

    Attributes
    ----------
    candidates : a row for each model that was tried, the chosen one first. The columns are `k`,
        `family`, `transform`, `mean`, `covariance`, `loglik`, `n_parameters`, `score` (lower is
        better), `behind` (the score less the chosen one's), `smallest` and `status`.
    reason : why this model won, and how close the next was, in plain words.
    call : Python code that fits the same model, given `data` and any map or covariates.
    """

    candidates: pd.DataFrame
    reason: str
    call: str

    def _as_group(self) -> xr.Dataset:
        return as_group(self.candidates).assign_attrs(reason=self.reason, call=self.call)

    @classmethod
    def _from_group(cls, group: xr.Dataset) -> Self:
        return cls(as_table(group), group.attrs["reason"], group.attrs["call"])

    def __repr__(self) -> str:
        columns = ["k", "family", "transform", "mean", "covariance", "behind"]
        best = self.candidates.head(SHOWN_CANDIDATES)[columns]
        table = best.to_string(index=False, float_format="{:.1f}".format)
        return "\n\n".join([self.reason, table, self.call])
