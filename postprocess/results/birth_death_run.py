"""The result of sampling a mixture whose number of clusters is unknown."""

import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal

from ...data.arrays import align_like
from ...data.checks import check_count
from ...data.errors import ClusteringWarning, DataError
from ...data.measurement.scheme import Measurement
from ...data.schema.layout import Layout
from ..base.kinds import OverK
from ..base.lazy import by_chunk, is_scored_lazily
from ..base.result import unit_in_words
from ..checks.birth_death_verdict import judge_run, leaning
from ..checks.convergence import scalar_table
from ..checks.verdict import Verdict, searches_in
from ..summaries.partition import check_request, draws_wanted, label_draws, least_loss
from ..trace.axes import as_log_density, unit_coords
from ..trace.birth_death_draws import CLUSTERS, given_k, log_density_over_k, warn_of_chains_left_out
from ..trace.draws import ALLOCATIONS, SUMMARIES, read_layout
from ..trace.memory import evenly_spaced
from .clustering import Clustering
from .presentable import Presentable

if TYPE_CHECKING:
    from ..plots.accessors import BirthDeathPlots

_GROUPS = ("posterior", "sample_stats", CLUSTERS, ALLOCATIONS, "observed_data", "constant_data")


class BirthDeathRun(OverK, Presentable):
    """What `km.birth_death` returns.

    Here `k` counts the clusters that hold a unit, and `n_components` the empty ones as well.
    Neither counts the deviant component. `psrf` covers the scalars that need no labels.

    Examples
    --------
    >>> import kronmix as km, numpy as np
    >>> data = np.random.default_rng(0).normal(size=(60, 2)) + 8 * (np.arange(60) < 20)[:, None]
    >>> run = km.birth_death(data, draws=200, tune=100, random_seed=1, progressbar=False)
    >>> int(run.k_posterior.idxmax())
    2
    >>> run.predict(data[[0, 59]]).values, run.partition()["labels"].values[[0, 59]]
    (array([1, 0]), array([1, 0]))
    >>> run.select(2).sizes.values
    array([40, 20])
    """

    _KIND = "BirthDeathRun"

    def __init__(self, groups: dict[str, xr.Dataset]) -> None:
        if absent := [name for name in _GROUPS if name not in groups]:
            raise DataError(f"The trace lacks the groups {absent}. Use km.birth_death or km.load.")
        self._groups, self._posterior = groups, groups["posterior"]
        self._layout = read_layout(groups)
        self._selected: dict[int, Clustering] = {}

    @classmethod
    def _from_groups(cls, groups: dict[str, xr.Dataset]) -> Self:
        return cls(groups)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._groups,)

    @property
    def layout(self) -> Layout:
        """As `Clustering.layout`, for the model with `k_max` clusters."""
        return self._layout

    @property
    def _settings(self) -> dict[Any, Any]:
        return self._posterior.attrs

    @property
    def data(self) -> xr.DataArray:
        """The fitted data (unit, *modes)."""
        return self._groups["observed_data"]["y"]

    @property
    def k(self) -> int:
        """The likeliest number of occupied clusters."""
        return int(self.k_posterior.idxmax())

    @property
    def k_posterior(self) -> pd.Series:
        """Probabilities by the number of occupied clusters, from 1 to `k_max`.

        It starts at 0 if all units were deviant in some draw.
        """
        return self._shares("k")

    @property
    def n_components_posterior(self) -> pd.Series:
        """Probabilities by the number of components, empty ones included: the paper's k."""
        return self._shares("n_components")

    @property
    def change_rates(self) -> pd.Series:
        """The shares of the iterations that changed `k`, and that changed `n_components`."""
        stats, thin = self._groups["sample_stats"], self.settings["thin"]
        rates = {
            name: stats[f"{name}_changes"].values.mean() / thin for name in ("k", "n_components")
        }
        return pd.Series(rates, name="share of iterations")

    def autocorrelation(self, lags: int = 50) -> pd.DataFrame:
        """The autocorrelation of `k` and `n_components` by lag in draws, up to `lags`.

        It is taken about the mean of all chains, so it stays high if they disagree. A number that
        never changed has NaN.
        """
        length = self._posterior.sizes["draw"]
        count, columns = min(check_count("lags", lags) + 1, length), {}
        for name in ("k", "n_components"):
            values = self._posterior[name].values
            values = values - values.mean()
            sums = sum(signal.correlate(chain, chain)[length - 1 :][:count] for chain in values)
            columns[name] = sums / (np.square(values).sum() or np.nan)
        return pd.DataFrame(columns, pd.RangeIndex(count, name="lag"))

    @property
    def _scalars(self) -> xr.Dataset:
        """All that means the same whatever the number of clusters."""
        return self._posterior.assign(log_lik=self._groups["sample_stats"]["log_lik"])

    @cached_property
    def _psrf(self) -> pd.DataFrame:
        blocks = [([str(name)], a.values.reshape(-1, 1)) for name, a in self._scalars.items()]
        return scalar_table(blocks, *self._posterior["k"].shape)

    @cached_property
    def _verdict(self) -> Verdict:
        return judge_run(self._posterior, self._psrf, searches_in(self._groups))

    @property
    def cautions(self) -> tuple[str, ...]:
        """A message if the posterior leans on `k_max`."""
        return leaning(self._posterior)

    @cached_property
    def idata(self) -> Any:
        """The run as ArviZ data. The group `clusters` has the parameters, padded with NaN."""
        from ..trace.containers import as_trace  # ArviZ is slow to import

        return as_trace(self._groups)

    def select(self, k: int | None = None) -> Clustering:
        """The posterior given that k clusters are occupied, relabelled. Default: the likeliest k.

        Empty components are dropped, and the weights renormalised. Chains differ in how many such
        draws they have, so each is thinned evenly to a common length. Chains that have too few
        are left out, with a warning, where that keeps more draws.
        """
        k = self.k if k is None else check_count("k", k, 0)
        visited = self._visited()
        if k not in visited:
            raise DataError(
                f"There is no clustering with k={k} in this run, which has draws for k in "
                f"{visited}. To fit another k, give a model of km.models to km.sample."
            )
        if k not in self._selected:
            groups = given_k(self._groups, k)
            warn_of_chains_left_out(self._posterior, groups["posterior"], f"with k={k}")
            self._selected[k] = Clustering(groups)
        return self._selected[k]

    def partition(self, loss: str = "vi", prob: float = 0.95) -> xr.Dataset:
        """The partition of least expected loss over all k, as in `Clustering.partition`."""
        check_request(loss, prob)
        wanted = draws_wanted(len(self.data))
        if SUMMARIES not in self._groups:
            labels = self._groups[ALLOCATIONS]["allocation"].values.reshape(-1, len(self.data))
            labels = labels[evenly_spaced(len(labels), wanted)]
        else:
            ks = self._posterior["k"].values.ravel()
            counts = np.bincount(ks[evenly_spaced(len(ks), wanted)])
            parts = [np.full((counts[0], len(self.data)), -1, dtype=np.int8)]
            # What is doubtful about one k alone is no fault of the partition.
            with warnings.catch_warnings(action="ignore", category=ClusteringWarning):
                for k in 1 + np.flatnonzero(counts[1:]):
                    draws = Clustering(given_k(self._groups, int(k)))._draws
                    parts.append(label_draws(draws, 0, counts[k]))
            labels = np.concatenate(parts)
        return least_loss(labels, loss, prob).assign_coords(unit_coords(self.data))

    def check(self) -> pd.DataFrame:
        """The predictive checks of `select()`. A failure means that k may be too large."""
        return self.select().check()

    def predict(self, new_data: Any) -> xr.DataArray:
        """The likeliest cluster of new units, under `select()`."""
        return self.select().predict(new_data)

    def predict_proba(self, new_data: Any) -> xr.DataArray:
        """The probabilities (unit, cluster) of new units, under `select()`."""
        return self.select().predict_proba(new_data)

    def log_density(self, new_data: Any) -> xr.DataArray:
        """The log predictive density (unit,) of new units, as in `Clustering.log_density`.

        It averages over all k. Each draw's empty components are dropped, as in `select`.
        """
        if is_scored_lazily(new_data, self.data):
            return by_chunk(self.log_density, new_data, self.layout)
        new = align_like(new_data, self.data)
        Measurement.of(self.layout.cluster_sets[0]).check(new.values, new.get_index(new.dims[-1]))
        moments = log_density_over_k(self._groups, new.values)
        return as_log_density(moments, unit_coords(new), self.layout, self._posterior["k"].size)

    @property
    def plot(self) -> "BirthDeathPlots":
        """The plots, as in `run.plot.k_posterior()`."""
        from ..plots.accessors import BirthDeathPlots

        return BirthDeathPlots(self)

    def _groups_to_save(self) -> dict[str, xr.Dataset]:
        return self._groups

    def _visited(self) -> list[int]:
        return [k for k in np.unique(self._posterior["k"]).tolist() if k]

    def _shares(self, name: str) -> pd.Series:
        values = self._posterior[name].values.ravel()
        counts = np.bincount(values, minlength=self.settings["k_max"] + 1)
        shares = pd.Series(counts / len(values), name="probability").rename_axis(name)
        return shares if counts[0] else shares.iloc[1:]

    def __repr__(self) -> str:
        shape, (chains, draws) = (
            unit_in_words(self.layout.cluster_sets[0]),
            self._posterior["k"].shape,
        )
        columns = {"occupied": self.k_posterior, "with empty ones": self.n_components_posterior}
        table = pd.DataFrame(columns).fillna(0.0).rename_axis("clusters")
        lines = [
            f"BirthDeathRun of {len(self.data):,} units, each {shape}; likeliest k = {self.k}",
            f"{self.layout.membership} weights, {chains} chain(s) of {draws:,} draws",
            table[table.any(axis=1)].to_string(float_format="{:.3f}".format, max_rows=20),
        ]
        return "\n".join([*lines, self.verdict, *self.cautions])
