"""What every fitted mixture can tell. An EM fit is a posterior of one draw."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from ...data.checks import check_count
from ...data.errors import DataError, warn
from ...data.ids import listing, locate
from ...data.schema.families import CLUSTER_FAMILIES
from ...data.schema.layout import ClusterSet, Layout, column_dim
from ...kernels.runtime.random import Stream
from ..checks.cautions import cautions
from ..checks.predictive import check_cautions, predictive_checks
from ..summaries import effects, geometry, imputation, measured, outcomes
from ..summaries.co_clustering import co_clustering
from ..summaries.quality import quality_table
from ..summaries.quantities import SPREAD, Quantities, Reduction, bounds
from ..summaries.separation import separation
from ..trace import export
from ..trace.axes import DEVIANT, Axes, as_log_density
from ..trace.draws import Draws, observed_waves
from ..trace.memory import check_size
from ..trace.scoring import Scorer, log_density_moments
from .lazy import by_chunk, is_scored_lazily


class Result(ABC):
    """The vocabulary that `Clustering` and `EMFit` share.

    Clusters are numbered from 0, largest first, and -1 is the deviant component. Parameters are
    posterior means or maximum likelihood estimates. Where each wave has its own clusters, `means`
    and `covariances` are lists with an entry per wave.
    """

    def __init__(self, groups: dict[str, xr.Dataset]) -> None:
        self._draws = Draws(groups)
        self._axes = Axes(self._draws)
        self._point = Quantities(self._draws.parameters, self._axes)

    @classmethod
    def _from_groups(cls, groups: dict[str, xr.Dataset]) -> Self:
        """The result whose groups are already in their final form."""
        result = cls.__new__(cls)
        Result.__init__(result, groups)
        return result

    def __reduce__(self) -> tuple[Any, ...]:
        return self._from_groups, (self._draws.groups,)

    @property
    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """What the method recorded of its run, such as the seed."""

    @property
    def layout(self) -> Layout:
        """The model in plain values. Its `builder`, `membership` and `prior` are public."""
        return self._draws.layout

    @property
    def k(self) -> Any:
        """The number of clusters, without the deviant; a list if each wave has its own clusters."""
        counts = [cluster_set.k for cluster_set in self.layout.cluster_sets]
        return counts if len(counts) > 1 else counts[0]

    @property
    def data(self) -> Any:
        """The fitted data (unit, *modes); a list of arrays if the waves differ in variables."""
        return self._axes.like_data(self._draws.waves, {}) if self._axes.ragged else self._draws.y

    @cached_property
    def membership(self) -> xr.DataArray:
        """Probabilities (unit, cluster), or (unit, wave, cluster) with a flag `observed`."""
        return self._as_membership(self._draws.membership, self._axes.units, self._draws.observed)

    @cached_property
    def labels(self) -> xr.DataArray:
        """The likeliest cluster of each unit, and of each wave where labels move."""
        return _likeliest(self.membership)

    @property
    def sizes(self) -> xr.DataArray:
        """The number of units with each label, by wave where labels move."""
        sizes = (self.labels == self.membership["cluster"]).sum("unit")
        return sizes.transpose(..., "cluster").rename("sizes")

    @property
    def deviants(self) -> pd.Series:
        """The probability of being deviant for each unit so labelled, highest first."""
        chances = self.membership.isel(cluster=-1).to_series().rename("probability")
        chosen = self.labels.values.ravel() == DEVIANT
        return chances[chosen].sort_values(ascending=False, kind="stable")

    @property
    def weights(self) -> xr.DataArray:
        """(cluster,) at the first wave; the mean over the units where each has its own."""
        return self._point.weights()

    @property
    def shares(self) -> xr.DataArray:
        """(wave, cluster): the weights carried through the transitions. Else just the weights."""
        return self._point.shares()

    @property
    def transitions(self) -> list[xr.DataArray]:
        """A matrix (source, target) for each step between waves; none without waves."""
        return self._point.transitions()

    @property
    def means(self) -> Any:
        """(cluster, *modes), on the latent scale if variables are transformed or not exact."""
        return self._point.means()

    @property
    def coefficients(self) -> xr.DataArray:
        """(cluster, term, *other modes) of a trend: "intercept", "slope" and "curvature".

        They multiply 1, t and t², where t is the time since the first occasion, in days if the
        occasions are dates. For a spline they are those of the line that fits it best.
        """
        return self._point.coefficients()

    @property
    def effects(self) -> pd.DataFrame:
        """By (cluster, term), the log odds against cluster 0 for one unit of each covariate.

        The columns are the `mean`, the `lower` and `upper` end of a 90% interval, and the
        `odds_ratio`. A category is compared with the first level.
        """
        return effects.effects_table(self._point.effects(), self._interval_if_any("effects"))

    @property
    def transition_effects(self) -> pd.DataFrame:
        """As `effects`, by (step, source, target, term): the odds of a move against staying.

        Where each wave has its own clusters, they are against moving to cluster 0.
        """
        means = self._point.transition_effects()
        limits = self._interval_if_any("transition_effects")
        return effects.transitions_table(means, limits, self._axes)

    @property
    def profiles(self) -> Any:
        """`means` on the data's own scale: medians of transformed variables, and mean ratings."""
        return self._point.profiles()

    @property
    def tail_df(self) -> Any:
        """(cluster,) degrees of freedom: small for heavy tails, infinite for normal clusters."""
        return self._point.tail_df()

    @property
    def powers(self) -> xr.DataArray:
        """(variable,) each one's power: 0 is the logarithm, and 1 leaves it as it is."""
        return self._point.powers()

    @property
    def level_probabilities(self) -> Any:
        """(cluster, *modes, level): the probability of each level of the ordinal variables."""
        return self._point.level_probabilities()

    @cached_property
    def outlier_scores(self) -> xr.DataArray:
        """Under `family="t"`, how many times its cluster's scale each unit's own variance is.

        It is near 1 for a typical unit. Where labels move, each wave has its own.
        """
        if not CLUSTER_FAMILIES[self.layout.cluster_sets[0].family].has_tails:
            raise DataError(
                'Only t clusters give outlier scores. Fit with family="t", or add a deviant '
                "component and read fit.deviants."
            )
        scores, draws = measured.outlier_scores(self._draws), self._draws
        return self._axes.by_unit(scores, "outlier_scores", self._axes.units, draws.observed)

    @property
    def covariances(self) -> Any:
        """For each mode, (cluster, mode, mode_bis). All but the last have a mean variance of 1.

        For t clusters these are scale factors: the covariance is ν / (ν - 2) times their product.
        """
        return self._point.covariances()

    @cached_property
    def imputed(self) -> Any:
        """The data with the expected value in each gap; the median, if transformed or not exact."""
        return self._axes.like_data(imputation.imputed_centres(self._draws), {})

    @cached_property
    def cautions(self) -> tuple[str, ...]:
        """Messages on what is doubtful in the fit, and then on the failures that `check` finds."""
        return (*self._doubts, *check_cautions(self._checks))

    @cached_property
    def _doubts(self) -> tuple[str, ...]:
        """The cautions of which a new fit warns: on empty, collapsed and uninformed parts."""
        return tuple(cautions(self._draws, self._axes))

    @cached_property
    def _checks(self) -> pd.DataFrame:
        return predictive_checks(self._draws, self._axes)

    def check(self) -> pd.DataFrame:
        """Whether the data look like data from the fitted model. It warns of each clear failure.

        Returns
        -------
        DataFrame
            A row for each check that applies: "ties", "tails", "skew", "serial correlation",
            "one time correlation" and "nested clusters". The columns are the `observed` and the
            `expected` value of its statistic, whether it `failed`, and if so `where`, and a
            `remedy`.

        Examples
        --------
        >>> import kronmix as km, numpy as np, warnings
        >>> data = np.exp(np.random.default_rng(0).normal(size=(200, 4, 2)))
        >>> with warnings.catch_warnings(action="ignore"):
        ...     km.em(data, k=1).check().loc["skew", "remedy"]
        'Use transform="power".'
        """
        for message in check_cautions(self._checks):
            warn(message)
        return self._checks.copy()

    @cached_property
    def idata(self) -> Any:
        """The fit as ArviZ data: relabelled, with identified covariances and a log likelihood."""
        from ..trace.containers import as_trace  # ArviZ is slow to import

        return as_trace(export.with_covariances(self._draws) | export.log_likelihood(self._draws))

    def predict(
        self, new_data: Any, *, covariates: Any = None, transition_covariates: Any = None
    ) -> xr.DataArray:
        """The likeliest cluster of new units.

        Parameters
        ----------
        new_data : array (unit, *modes), or a list of arrays by wave
            Matched to the fitted data by name where both have names. NaN is missing. For a
            Dask-backed array, the answer is lazy too.
        covariates, transition_covariates : optional
            Those of the new units, if the model has any. By default, their coordinates.

        Examples
        --------
        >>> import kronmix as km, numpy as np
        >>> data = np.random.default_rng(0).normal(size=(60, 2)) + 8 * (np.arange(60) < 20)[:, None]
        >>> km.em(data, k=2, random_seed=1).predict([[0.5, 0.0], [np.nan, 7.0]]).values
        array([0, 1])
        """
        if is_scored_lazily(new_data, self.data, covariates, transition_covariates):
            return by_chunk(self.predict, new_data, self.layout)
        given = {"covariates": covariates, "transition_covariates": transition_covariates}
        return _likeliest(self.predict_proba(new_data, **given))

    def predict_proba(
        self, new_data: Any, *, covariates: Any = None, transition_covariates: Any = None
    ) -> xr.DataArray:
        """Like `membership`, for new units. Spatial and custom models use their mean `weights`."""
        if is_scored_lazily(new_data, self.data, covariates, transition_covariates):
            return by_chunk(self.predict_proba, new_data, self.layout)
        waves, units = self._axes.read_new(new_data)
        designs = self._axes.new_designs(new_data, units, covariates, transition_covariates)
        scorer = Scorer(self._draws.parameters, waves, designs=designs)
        probabilities = scorer.average(self._draws.spaced)
        return self._as_membership(probabilities, units, observed_waves(waves))

    def log_density(
        self, new_data: Any, *, covariates: Any = None, transition_covariates: Any = None
    ) -> xr.DataArray:
        """The log predictive density (unit,) of the observed cells of new units.

        It is the log of the mixture's density averaged over the draws, on the data's own scale.
        Its sum over units that were held out compares models: higher is better. With ratings or
        limits it is an estimate, and its coordinate `error` is the standard error.

        Parameters
        ----------
        new_data, covariates, transition_covariates : as in `predict`

        Examples
        --------
        >>> import kronmix as km, numpy as np
        >>> data = np.random.default_rng(0).normal(size=(60, 2))
        >>> km.em(data, k=1).log_density([[0.0, 0.0], [np.nan, 3.0]]).values.round()
        array([-2., -5.])
        """
        if is_scored_lazily(new_data, self.data, covariates, transition_covariates):
            return by_chunk(self.log_density, new_data, self.layout)
        waves, units = self._axes.read_new(new_data)
        designs = self._axes.new_designs(new_data, units, covariates, transition_covariates)
        moments = log_density_moments(self._draws.parameters, waves, self._draws.spaced, designs)
        return as_log_density(moments, units, self.layout, self._draws.count)

    def interval(self, name: str, prob: float = 0.9) -> Any:
        """Central intervals, in the form of the attribute `name` with a first dim `bound`.

        Parameters
        ----------
        name : "weights", "shares", "transitions", "means", "covariances" or "imputed"
            Also "profiles", "tail_df", "powers", "level_probabilities", "coefficients", "effects"
            or "transition_effects". An EM fit needs `bootstrap=` for all but "imputed".
        prob : float
            The probability between the bounds "lower" and "upper".

        Examples
        --------
        >>> import kronmix as km, numpy as np
        >>> data = np.random.default_rng(0).normal(size=(60, 2))
        >>> data[0, 1] = np.nan
        >>> km.em(data, k=1).interval("imputed").shape
        (2, 60, 2)
        """
        limits = bounds(prob)
        if name != "imputed":
            return self._uncertain(limits).named(name, also=("imputed",))
        return self._axes.like_data(imputation.imputed_bounds(self._draws, limits), limits.front)

    def standard_errors(self, name: str) -> Any:
        """The standard deviation of a quantity of `interval`, over the posterior or the bootstrap.

        Examples
        --------
        >>> import kronmix as km, numpy as np
        >>> data = np.random.default_rng(0).normal(size=(100, 2))
        >>> fit = km.em(data, k=1, bootstrap=200, random_seed=1, progressbar=False)
        >>> fit.standard_errors("means").values.round(1)
        array([[0.1, 0.1]])
        """
        return self._uncertain(SPREAD).named(name)

    def quality(self, *, wave: Any = None) -> pd.DataFrame:
        """How sure the classification is. Units without an observed cell are left out.

        Parameters
        ----------
        wave : a wave's name
            Where labels move, the default is all waves, as a first level of the index.

        Returns
        -------
        DataFrame
            A row for each cluster: the `units` assigned to it, its `share` by the model, those
            units' `mean_probability` of belonging there, and the `odds` of correct classification
            over those of guessing. `entropy` is the relative entropy of the whole classification,
            from 0 (no idea) to 1 (certain). `p_0`, `p_1`, ... are the classification table: the
            assigned units' mean probability of each cluster.

        Examples
        --------
        >>> import kronmix as km, numpy as np
        >>> data = np.random.default_rng(0).normal(size=(60, 2)) + 8 * (np.arange(60) < 20)[:, None]
        >>> km.em(data, k=2, random_seed=1).quality()["mean_probability"].round(2).tolist()
        [1.0, 1.0]
        """
        draws, axes = self._draws, self._axes

        def table(at: int) -> pd.DataFrame:
            clusters = axes.components(at)
            return quality_table(
                draws.membership[draws.observed[:, at], at, : len(clusters)], clusters
            )

        if wave is None and axes.wave_dim is not None:
            return pd.concat(map(table, range(len(axes.waves))), keys=axes.waves)
        return table(axes.wave_position(wave))

    def relate(
        self, outcome: Any, *, differences: bool = False, prob: float = 0.9, wave: Any = None
    ) -> pd.DataFrame:
        """Each cluster's mean of a variable that was not in the model.

        Averaging by label would blur the differences, since some labels are wrong. This corrects
        for that, if the outcome is unrelated to the data within a cluster.

        Parameters
        ----------
        outcome : Series by unit id, array, or the name of a coordinate of the data
            Numbers, or categories, of which the shares are given. Units that lack it are left
            out, with a warning.
        differences : bool
            Give the difference of each pair of clusters instead, by (cluster, against).
        prob : float
            The probability of the intervals.
        wave : a wave's name
            Needed where labels move.

        Returns
        -------
        DataFrame
            `mean`, `lower` and `upper` by cluster; for categories, by (cluster, level).

        Examples
        --------
        >>> import kronmix as km, numpy as np
        >>> sick = np.arange(60) < 20
        >>> data = np.random.default_rng(0).normal(size=(60, 2)) + 8 * sick[:, None]
        >>> km.em(data, k=2, random_seed=1).relate(70 + 10 * sick)["mean"].round().tolist()
        [70.0, 80.0]
        """
        at, limits = self._axes.wave_position(wave), bounds(prob)
        found = outcomes.relate(self._draws, self._spread or self._draws, outcome, at)
        return outcomes.outcome_table(found, self._axes, at, limits, bool(differences))

    def completed(self, m: int = 5, random_seed: Any = None) -> Any:
        """`m` copies of the data (imputation, unit, *modes) with random draws in the gaps.

        Examples
        --------
        >>> import kronmix as km, numpy as np
        >>> data = np.random.default_rng(0).normal(size=(60, 2))
        >>> data[0, 1] = np.nan
        >>> copies = km.em(data, k=1).completed(3, random_seed=1)
        >>> copies.shape, bool(copies.isnull().any())
        ((3, 60, 2), False)
        """
        m = check_count("m", m)
        check_size(f"{m} completed data sets", (m, *self._draws.y.shape), "Ask for fewer.")
        waves = imputation.completed_sets(self._draws, m, Stream(random_seed))
        return self._axes.like_data(waves, {"imputation": np.arange(m)})

    def co_clustering(self, units: Any = None, *, wave: Any = None) -> xr.DataArray:
        """The probability (unit, unit_bis) that two units share a cluster.

        Deviant units share a cluster with nobody.

        Parameters
        ----------
        units : ids, optional
            The units to compare; by default, all.
        wave : a wave's name
            Needed where labels move.
        """
        at, positions = self._axes.wave_position(wave), self._positions(units)
        shared = co_clustering(self._draws, at, positions)
        ids = self._axes.units["unit"][positions]
        axes = {"unit": ids, column_dim("unit"): ids.rename(column_dim("unit"))}
        return self._axes.array(shared, axes, "co_clustering")

    def moments(self, *, wave: Any = None) -> xr.Dataset:
        """The `mean` (*modes) and `covariance` (*modes, *modes_bis) of the whole mixture."""
        return geometry.moments(self._draws, self._axes, self._axes.wave_position(wave))

    def project(self, matrices: Mapping[str, Any], *, wave: Any = None) -> xr.Dataset:
        """The clusters' `weights`, `means` and `{mode}_cov` after a linear map of some modes.

        Parameters
        ----------
        matrices : dict of mode to array or DataFrame (new size, size)
            A DataFrame is matched to the mode by its columns.

        Examples
        --------
        >>> import kronmix as km, numpy as np
        >>> fit = km.em(np.random.default_rng(0).normal(size=(60, 3, 2)), k=1)
        >>> fit.project({"occasion": [-1, 0, 1]})["means"].shape  # last minus first
        (1, 1, 2)
        """
        return geometry.project(self._draws, self._axes, self._axes.wave_position(wave), matrices)

    def mahalanobis(self, *, wave: Any = None) -> xr.DataArray:
        """Squared distances (cluster, cluster_bis) between means, under each pair's covariances."""
        return geometry.mahalanobis(self._draws, self._axes, self._axes.wave_position(wave))

    def explained_variance(self, *, standardize: bool = True, wave: Any = None) -> pd.DataFrame:
        """The share of the data's variance that lies between clusters.

        The row "model" takes the variance within clusters from the parameters, and the row
        "labels" from the units with each label. The columns count the deviant component's
        variance as explained and as unexplained. With `standardize`, all cells weigh the same.
        """
        return geometry.explained_variance(self._draws, self._axes.wave_position(wave), standardize)

    def separation(
        self, *, cells: bool = False, prob: float = 0.9, wave: Any = None
    ) -> pd.DataFrame:
        """Which variables and occasions tell the clusters apart.

        Parameters
        ----------
        cells : bool
            If true, there is a row for each cell, in place of one for each entry of each mode.
        prob : float
            The probability of the intervals. An EM fit has none.
        wave : a wave's name
            Where labels move, the default is all waves, as a first level of the index.

        Returns
        -------
        DataFrame
            Rows (axis, name), and three measures, each with a `mean`, a `lower` and an `upper`.
            `between` is the share of the variance that lies between clusters. `lost` is the share
            of the squared Mahalanobis distance between clusters that goes if the row is left out.
            `spread_ratio` is the typical ratio of two clusters' standard deviations.

        Examples
        --------
        >>> import kronmix as km, numpy as np
        >>> data = np.random.default_rng(0).normal(size=(60, 3))
        >>> data[:20, 1] += 8
        >>> km.em(data, k=2, random_seed=1).separation()["between", "mean"].idxmax()
        ('variable', 1)
        """
        limits, axes = bounds(prob), self._axes
        waves = range(len(axes.waves)) if wave is None else [axes.wave_position(wave)]
        if all(self.layout.cluster_set(at).k == 1 for at in waves):
            raise DataError("There is one cluster, so nothing to tell apart. Fit a larger k.")
        sampled = self._draws.count > 1
        return separation(self._draws, axes, waves, bool(cells), limits if sampled else None)

    def _groups_to_save(self) -> dict[str, xr.Dataset]:
        return export.with_covariances(self._draws)

    @cached_property
    def _spread(self) -> Draws | None:
        """The draws that show how far the parameters are in doubt, if there are any."""
        return self._draws

    def _uncertain(self, reduction: Reduction) -> Quantities:
        if self._spread is None:
            raise DataError(
                "An EM fit has intervals for 'imputed' only, unless it has replicates. For those "
                "of the parameters, give km.em bootstrap=200, or use sample."
            )
        return Quantities(self._spread.parameters, self._axes, reduction)

    def _interval_if_any(self, name: str, prob: float = 0.9) -> Any:
        return self._spread and self.interval(name, prob)

    def _as_membership(
        self, probabilities: np.ndarray, units: dict[Any, Any], observed: np.ndarray
    ) -> xr.DataArray:
        values = self._axes.aligned(list(probabilities.swapaxes(0, 1)))
        return self._axes.by_unit(values, "membership", units, observed)

    def _positions(self, units: Any) -> np.ndarray:
        if units is None:
            return np.arange(self._draws.n_units)
        ids = pd.Index(np.atleast_1d(units))
        positions = locate(ids, self._axes.units["unit"])
        if not len(ids) or ids.has_duplicates:
            raise DataError("units must name at least one unit, and each only once.")
        if (positions < 0).any():
            raise DataError(
                f"units names {listing(ids[positions < 0])}, which the data lacks. Use its own "
                f"ids, such as {listing(self._axes.units['unit'][:3])}."
            )
        return positions

    def _describe(self, headline: str, *remarks: str) -> str:
        shape, waves = unit_in_words(self.layout.cluster_sets[0]), self._axes.wave_dim
        if waves is None:
            table = pd.DataFrame({"units": self.sizes.to_series(), "weight": self.weights.values})
            if np.isfinite(self.tail_df).all():
                table["tail_df"] = self.tail_df.to_series()
            table = table.rename(index={DEVIANT: "deviant"})
        else:
            shape = f"{self.layout.n_waves} waves" + f" of {shape}" * (not self._axes.ragged)
            table = pd.DataFrame(self.sizes.to_pandas()).rename(columns={DEVIANT: "deviant"})
        lines = [
            f"{type(self).__name__} of {self._draws.n_units:,} units, each {shape}; k = {self.k}",
            headline,
            table.to_string(float_format="{:.3f}".format, max_rows=20, na_rep=""),
        ]
        return "\n".join([*lines, *remarks, *self.cautions])


def _likeliest(membership: xr.DataArray) -> xr.DataArray:
    labels = membership["cluster"].values[membership.values.argmax(axis=-1)]
    return membership.isel(cluster=0, drop=True).copy(data=labels).rename("labels")


def unit_in_words(cluster_set: ClusterSet) -> str:
    """The size and the covariance code of each mode."""
    modes = zip(cluster_set.modes, cluster_set.shape, cluster_set.covariance, strict=True)
    return " x ".join(f"{size} {mode} ({code})" for mode, size, code in modes)
