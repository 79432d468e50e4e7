"""The result of maximum likelihood estimation."""

import json
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from ...data.covariates.design import NO_DESIGNS, Designs
from ...data.errors import warn
from ...data.schema.layout import Layout
from ...data.schema.traces import constant_data
from ..base.kinds import Estimated
from ..relabel.relabelling import numbered_like, relabelled
from ..trace.draws import Draws
from ..trace.estimates import PointEstimate, as_posterior
from ..trace.tables import as_group, as_table
from .presentable import Presentable

if TYPE_CHECKING:
    from ..plots.accessors import EMPlots

SELECTION, BOOTSTRAP = "selection", "bootstrap"
# A standardised coefficient this far from its mean over the clusters is on its way to infinity.
ENDLESS_EFFECT = 6.0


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
        estimate: PointEstimate,
        *,
        replicates: Sequence[PointEstimate] = (),
        known_labels: np.ndarray | None = None,
        designs: Designs = NO_DESIGNS,
        loglik: float,
        n_parameters: int,
        table: pd.DataFrame,
        settings: Mapping[str, Any],
    ) -> Self:
        """The result for an estimate, with its clusters put largest first.

        `known_labels` (unit), or (unit, wave), is -1 where the class is unknown, and `settings`
        holds JSON values.
        """
        constants = constant_data(layout).assign(designs.labelled(layout, data["unit"].values))
        if known_labels is not None:
            axes = {dim: data[dim].values for dim in data.dims[: known_labels.ndim]}
            constants["known_labels"] = xr.DataArray(known_labels, axes)
        facts = {"loglik": float(loglik), "n_parameters": int(n_parameters)}
        groups = {
            "posterior": as_posterior(data, layout, [estimate]),
            "observed_data": data.copy().to_dataset(name="y"),
            "constant_data": constants,
            SELECTION: as_group(table).assign_attrs(facts, settings=json.dumps(dict(settings))),
        }
        groups = relabelled(Draws(groups), "weight")
        if replicates:
            groups[BOOTSTRAP] = numbered_like(Draws(groups), as_posterior(data, layout, replicates))
        fit = cls._from_groups(groups)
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
                f"smaller k or a simpler covariance. {self._scope}"
            ).strip()
        chosen = f" It was chosen from {len(self.table):,} candidates." * (len(self.table) > 1)
        return (
            f"EM has converged, at a log likelihood of {self.loglik:,.2f} with "
            f"{self.n_parameters:,} parameters (BIC {self.bic:,.2f}). The covariance is "
            f"{','.join(self.covariance)}.{chosen} {self._agreement()} {self._scope}"
        ).strip()

    @property
    def _scope(self) -> str:
        """Which parts of a fit in chunks speak of all units. Empty for other fits."""
        if "sample_size" not in self._settings:
            return ""
        return (
            f"The parameters, the log likelihood and the BIC are those of all "
            f"{self._settings['units']:,} units. The candidates were compared on a sample of "
            f"{self._settings['sample_size']:,}, and the labels, sizes, checks and plots cover "
            "only those. fit.predict(data) labels all."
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
        slopes = [values[..., 1:] for values in self._draws.parameters.coefficients.values()]
        if any(np.abs(values).max() > ENDLESS_EFFECT for values in slopes):
            messages.append(
                "A covariate all but decides some cluster or move, so its effect has no finite "
                "estimate. Merge its rare categories, or sample: the prior keeps it finite."
            )
        if failed := self._settings.get("failed_replicates"):
            messages.append(
                f"{failed:,} of {self._settings['bootstrap']:,} bootstrap replicates ended in a "
                "degenerate cluster and are left out, so the intervals may be too narrow."
            )
        return tuple(messages)

    @property
    def covariance(self) -> tuple[str, ...]:
        """The chosen covariance code of each mode."""
        return self.layout.cluster_set(0).covariance

    @property
    def bic(self) -> float:
        """-2 loglik + n_parameters log(units with an observed cell). Lower is better."""
        n = self._settings.get("observed_units") or self._draws.observed.any(axis=1).sum()
        return -2.0 * self.loglik + self.n_parameters * math.log(n)

    @cached_property
    def table(self) -> pd.DataFrame:
        """Every candidate that was fitted, with its criteria and its status."""
        return as_table(self._draws.groups[SELECTION])

    @property
    def plot(self) -> "EMPlots":
        """The plots, as in `fit.plot.means()`."""
        from ..plots.accessors import EMPlots

        return EMPlots(self)

    @cached_property
    def _spread(self) -> Draws | None:
        groups = self._draws.groups
        return Draws(groups | {"posterior": groups[BOOTSTRAP]}) if BOOTSTRAP in groups else None

    def __repr__(self) -> str:
        return self._describe(
            f"log likelihood {self.loglik:,.2f}, {self.n_parameters:,} parameters, "
            f"BIC {self.bic:,.2f}; chosen from {len(self.table):,} candidate(s)",
            *filter(None, [self._scope]),
        )
