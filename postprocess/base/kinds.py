"""What each kind of result adds to the common vocabulary.

Plots and the report read results through these classes. The classes in `results/` implement them
and call the plots, so imports run one way.
"""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from ..checks.verdict import Judged
from ..summaries.choice import CHOICE, Choice
from .result import Result


class Sampled(Judged, Result):
    """A posterior for a fixed number of clusters."""

    @abstractmethod
    def draws(self, name: str, *, relabelled: bool = True) -> Any:
        """All draws of a quantity, by chain."""

    @property
    @abstractmethod
    def solutions(self) -> pd.DataFrame:
        """The distinct partitions that share the posterior."""

    @property
    def choice(self) -> Choice | None:
        """After `km.cluster`: the `candidates`, the `reason` for this one, and its `call`."""
        group = self._draws.groups.get(CHOICE)
        return None if group is None else Choice._from_group(group)

    @property
    @abstractmethod
    def _remarks(self) -> list[str]:
        """What a reader should know of the solutions, though it needs no warning."""


class Estimated(Result):
    """A point estimate, chosen among candidates."""

    @property
    @abstractmethod
    def covariance(self) -> tuple[str, ...]:
        """The chosen covariance code of each mode."""

    @cached_property
    @abstractmethod
    def table(self) -> pd.DataFrame:
        """The candidates, with their criteria."""

    @property
    @abstractmethod
    def _scope(self) -> str:
        """Which parts of the fit speak of all units, if not all do."""


class OverK(Judged):
    """A posterior over the number of clusters."""

    @property
    @abstractmethod
    def data(self) -> xr.DataArray:
        """The fitted data."""

    @property
    @abstractmethod
    def cautions(self) -> tuple[str, ...]:
        """Messages on what is doubtful in the run."""

    @property
    @abstractmethod
    def k(self) -> int:
        """The likeliest number of occupied clusters."""

    @property
    @abstractmethod
    def k_posterior(self) -> pd.Series:
        """Probabilities by the number of occupied clusters."""

    @property
    @abstractmethod
    def n_components_posterior(self) -> pd.Series:
        """Probabilities by the number of components, empty ones included."""

    @property
    @abstractmethod
    def change_rates(self) -> pd.Series:
        """The shares of the iterations that changed either number."""

    @property
    @abstractmethod
    def _scalars(self) -> xr.Dataset:
        """The draws of all that means the same whatever the number of clusters."""

    @abstractmethod
    def autocorrelation(self, lags: int = 50) -> pd.DataFrame:
        """The autocorrelation of either number, by lag."""

    @abstractmethod
    def select(self, k: int | None = None) -> Sampled:
        """The posterior given that k clusters are occupied."""
