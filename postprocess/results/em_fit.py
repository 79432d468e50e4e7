"""The result of maximum likelihood estimation."""

import json
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from ...data.errors import DataError, warn
from ...data.measurement.scheme import Measurement
from ...data.schema.layout import Layout, column_dim
from ...data.schema.traces import constant_data
from ...data.schema.variables import POWER_DIM, POWERS, PRECISION
from ..base.kinds import Estimated
from ..relabel.relabelling import relabelled
from ..summaries.quantities import Quantities, Reduction
from ..trace.draws import Draws
from ..trace.factors import invert
from ..trace.parameters import fix_scale
from .presentable import Presentable

if TYPE_CHECKING:
    from ..plots.accessors import EMPlots

SELECTION = "selection"


class EMFit(Estimated, Presentable):
    """What `km.em` returns: the best mixture that it found, and the table of all candidates.

    Examples
    --------
    >>> import kronmix as km, numpy as np
    >>> data = np.random.default_rng(0).normal(size=(60, 2)) + 8 * (np.arange(60) < 20)[:, None]
    >>> best = km.em(data, k=[1, 2], random_seed=1)
    >>> best.k, best.sizes.values
    (2, array([40, 20]))
    >>> best.converged, best.table["k"].tolist()
    (True, [2, 1])
    >>> best.moments()["covariance"].shape, best.mahalanobis().shape
    ((2, 2), (2, 2))
    """

    _KIND = "EMFit"
    _loglik: float
    _n_parameters: int
    _settings: dict[str, Any]

    @classmethod
    def _from_estimates(
        cls,
        data: xr.DataArray,
        layout: Layout,
        *,
        weights: np.ndarray,
        means: np.ndarray,
        covariances: Sequence[np.ndarray],
        known_labels: np.ndarray | None = None,
        tail_df: Sequence[float] | np.ndarray = (),
        powers: Sequence[float] | np.ndarray = (),
        loglik: float,
        n_parameters: int,
        table: pd.DataFrame,
        settings: Mapping[str, Any],
    ) -> Self:
        """The result for a set of estimates, with its clusters put largest first.

        `weights` is (k), or (k + 1) with the deviant last; `means` is (k, *shape); `covariances`
        has an array (k, size, size) per mode, at any split of the scale. `known_labels` (unit)
        is -1 where the class is unknown, and `settings` holds JSON values.
        """
        cluster_set = layout.cluster_set(0)
        cluster = cluster_set.cluster_dim
        variables: dict[str, tuple[tuple[str, ...], Any]] = {
            "weights": ((cluster_set.component_dim,), weights),
            cluster_set.means_name: (
                cluster_set.means_dims,
                np.reshape(means, (cluster_set.k, *cluster_set.shape)),
            ),
        }
        coords: dict[str, Any] = {"chain": [0], "draw": [0], cluster: np.arange(cluster_set.k)}
        coords[cluster_set.component_dim] = [
            *range(cluster_set.k),
            *[-1] * bool(cluster_set.deviant),
        ]
        for mode, covariance in zip(cluster_set.modes, covariances, strict=True):
            variables[PRECISION.of(mode)] = ((cluster, mode, column_dim(mode)), invert(covariance))
            coords[mode] = coords[column_dim(mode)] = data[mode].values
        if len(tail_df):
            variables[cluster_set.tail_name] = ((cluster,), tail_df)
        if len(powers):
            variables[POWERS] = ((POWER_DIM,), powers)
            coords[POWER_DIM] = data[data.dims[-1]].values[
                list(Measurement.of(cluster_set).learned)
            ]
        posterior = xr.Dataset(
            {
                name: (("chain", "draw", *dims), np.array(values, dtype=np.float64)[None, None])
                for name, (dims, values) in variables.items()
            },
            coords,
        )
        constants = constant_data(layout)
        if known_labels is not None:
            constants["known_labels"] = xr.DataArray(known_labels, {"unit": data["unit"].values})
        facts = {"loglik": float(loglik), "n_parameters": int(n_parameters)}
        groups = {
            "posterior": fix_scale(posterior, layout),
            "observed_data": data.copy().to_dataset(name="y"),
            "constant_data": constants,
            SELECTION: _as_group(table).assign_attrs(facts, settings=json.dumps(dict(settings))),
        }
        fit = cls._from_groups(relabelled(Draws(groups), "weight"))
        for message in fit._doubts:
            warn(message)
        return fit

    @classmethod
    def _from_groups(cls, groups: dict[str, xr.Dataset]) -> Self:
        fit = super()._from_groups(groups)
        facts = groups[SELECTION].attrs
        fit._loglik, fit._n_parameters = float(facts["loglik"]), int(facts["n_parameters"])
        fit._settings = json.loads(facts["settings"])
        return fit

    @property
    def loglik(self) -> float:
        """The log likelihood of the observed cells at the estimates."""
        return self._loglik

    @property
    def n_parameters(self) -> int:
        """The number of free parameters."""
        return self._n_parameters

    @property
    def settings(self) -> dict[str, Any]:
        """What EM recorded of its run, such as the seed and the criterion."""
        return dict(self._settings)

    @property
    def converged(self) -> bool:
        """Whether the chosen candidate met `tol` before `max_iter`."""
        return bool(self._settings["converged"])

    @property
    def verdict(self) -> str:
        """The reasons for `converged` in plain words, and what to do if it is false."""
        if not self.converged:
            return (
                "EM has not converged, so do not rely on this fit. Raise max_iter=, or try a "
                "smaller k or a simpler covariance."
            )
        chosen = f" It was chosen from {len(self.table):,} candidates." * (len(self.table) > 1)
        return (
            f"EM has converged, at a log likelihood of {self.loglik:,.2f} with "
            f"{self.n_parameters:,} parameters (BIC {self.bic:,.2f}). The covariance is "
            f"{','.join(self.covariance)}.{chosen} {self._agreement()}"
        )

    def _agreement(self) -> str:
        searches, reached = self._searches
        if searches == 1:
            return "This is the best maximum that the starts found; a higher one may exist."
        if reached == 1:
            return f"Only 1 of {searches} searches reached this maximum, so a higher one may exist."
        return f"{reached} of {searches} independent searches reached this maximum."

    @property
    def _searches(self) -> tuple[int, int]:
        """How many were made, and how many reached the maximum. Older files record neither."""
        return self._settings.get("searches", 1), self._settings.get("reached", 1)

    @cached_property
    def _doubts(self) -> tuple[str, ...]:
        """Messages on doubtful clusters, and on a search that gives little assurance."""
        messages = list(super()._doubts)
        searches, reached = self._searches
        if sizes := self._settings.get("flat_clusters"):
            messages.append(
                f"The cluster(s) of {' and '.join(map(str, sizes))} units are almost flat. So few "
                "units can line up by chance, which inflates the likelihood. Try a smaller k, a "
                'covariance that the clusters share, or deviant="uniform".'
            )
        if searches > 1 and self._settings["failed_starts"] > self._settings["starts"] / 2:
            messages.append(
                "Most starts ended in a degenerate cluster, as happens when a few units are far "
                "from the rest or tied. This fit is the best of the others, and may join those "
                'units to the wrong ones. Try deviant="uniform" or a shared covariance.'
            )
        if searches > 1 and reached == 1:
            messages.append(
                f"The best maximum was reached only once in {searches} searches, so another seed "
                "may give other clusters. Compare a few seeds, or try a smaller k or a simpler "
                "covariance."
            )
        return tuple(messages)

    @property
    def covariance(self) -> tuple[str, ...]:
        """The chosen covariance code of each mode."""
        return self.layout.cluster_set(0).covariance

    @property
    def bic(self) -> float:
        """-2 loglik + n_parameters log(units with an observed cell). Lower is better."""
        return -2.0 * self.loglik + self.n_parameters * math.log(self._draws.observed.sum())

    @cached_property
    def table(self) -> pd.DataFrame:
        """Every candidate that was fitted, with its criteria and its status."""
        group = self._draws.groups[SELECTION]
        columns = {name: group[name].values for name in json.loads(group.attrs["columns"])}
        return pd.DataFrame(columns, group["candidate"].values)

    @property
    def plot(self) -> "EMPlots":
        """The plots, as in `fit.plot.means()`."""
        from ..plots.accessors import EMPlots

        return EMPlots(self)

    def _uncertain(self, reduction: Reduction) -> Quantities:
        raise DataError(
            "An EM fit has intervals for 'imputed' only. For those of the parameters, use sample."
        )

    def __repr__(self) -> str:
        return self._describe(
            f"log likelihood {self.loglik:,.2f}, {self.n_parameters:,} parameters, "
            f"BIC {self.bic:,.2f}; chosen from {len(self.table):,} candidate(s)"
        )


def _as_group(table: pd.DataFrame) -> xr.Dataset:
    group = xr.Dataset(coords={"candidate": table.index.to_numpy()})
    for name, column in table.items():
        if not pd.api.types.is_numeric_dtype(column):
            group[name] = ("candidate", column.fillna("").to_numpy(dtype=object).astype(str))
        elif isinstance(column.dtype, np.dtype):
            group[name] = ("candidate", column.to_numpy())
        else:
            group[name] = ("candidate", column.to_numpy(dtype=float, na_value=np.nan))
    return group.assign_attrs(columns=json.dumps(list(table.columns)))
