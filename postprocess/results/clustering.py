"""The result of sampling a mixture."""

from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr

from ...data.checks import check_count
from ...data.errors import DataError
from ...data.schema import traces
from ..base.kinds import Sampled
from ..checks.cautions import cautions
from ..checks.convergence import psrf_table
from ..checks.solutions import Peaks, find_peaks
from ..checks.verdict import Verdict, judge
from ..relabel.relabelling import as_sampled, check_method, relabelled
from ..summaries.partition import check_request, draws_wanted, label_draws, least_loss
from ..summaries.paths import likeliest_paths
from ..summaries.quantities import Quantities, Reduction
from ..trace.birth_death_draws import warn_of_chains_left_out
from ..trace.draws import Draws
from ..trace.memory import check_size, pieces
from ..trace.parameters import Parameters, fix_scale
from .presentable import Presentable
from .solutions import given_solution, reached, solution_notes, solutions_table

if TYPE_CHECKING:
    from ..plots.accessors import PosteriorPlots


class Clustering(Sampled, Presentable):
    """A posterior with one numbering of its clusters, and all that follows from it.

    It warns if the chains have not converged, or if the data do not support a part of the fit.

    Parameters
    ----------
    idata : InferenceData or DataTree
        What `pm.sample` returned for a model of `kronmix.models`. It is not changed.
    relabel : "allocations", "stephens", "trace", "weight" or None
        How to undo label switching: by matching the draws' allocations, by matching their
        membership probabilities (Stephens, 2000), by ordering on tr(inv(Φ) M inv(Ω) M')
        (Viroli, 2011), by ordering on the weights, or not at all.

    Examples
    --------
    >>> import kronmix as km, numpy as np, pymc as pm
    >>> data = np.random.default_rng(0).normal(size=(60, 2)) + 8 * (np.arange(60) < 20)[:, None]
    >>> run = dict(cores=1, random_seed=1, progressbar=False, compute_convergence_checks=False)
    >>> with km.models.gaussian_mixture(data, 2):
    ...     idata = pm.sample(step=km.gibbs_steps(), **run)
    >>> fit = km.Clustering(idata)
    >>> fit.sizes.values, fit.converged
    (array([40, 20]), True)
    >>> fit.draws("weights").dims
    ('chain', 'draw', 'cluster')
    >>> fit.interval("means").dims
    ('bound', 'cluster', 'variable')
    >>> fit.co_clustering([0, 1, 59]).values.round()[0]
    array([1., 1., 0.])
    """

    _KIND = "Clustering"

    def __init__(
        self,
        idata: Any,
        *,
        relabel: Literal["allocations", "stephens", "trace", "weight"] | None = "allocations",
    ) -> None:
        check_method(relabel)
        super().__init__(_in_final_form(traces.groups(idata), relabel))
        self._warn(self._doubts)

    @classmethod
    def _unchecked(cls, groups: dict[str, xr.Dataset]) -> Self:
        """A new result that has not warned of anything."""
        return cls._from_groups(_in_final_form(groups, "allocations"))

    @cached_property
    def _psrf(self) -> pd.DataFrame:
        return psrf_table(self._draws)

    @cached_property
    def _verdict(self) -> Verdict:
        return judge(self._draws, self._psrf, lambda: reached(self._draws, self._peaks, 0))

    @cached_property
    def _peaks(self) -> Peaks:
        return find_peaks(self._draws)

    @cached_property
    def _doubts(self) -> tuple[str, ...]:
        """Messages on blended solutions, and on parts that the data do not support."""
        own = solution_notes(self._draws, self._peaks, self.converged)[0]
        return (*own, *cautions(self._draws, self._axes))

    @property
    def _remarks(self) -> list[str]:
        return solution_notes(self._draws, self._peaks, self.converged)[1]

    @property
    def solutions(self) -> pd.DataFrame:
        """A row for each distinct partition that shares the posterior, the likeliest first.

        `probability` is the share of the draws nearest to it, `sizes` are those of its clusters,
        `searches` counts the independent searches that reached it, and `differing_units` are the
        ids that it places elsewhere than the first does. One with under 1% is left out.
        """
        return solutions_table(self._draws, self._peaks, pd.Index(self._axes.units["unit"]))

    def solution(self, number: int = 0) -> "Clustering":
        """The posterior given one row of `solutions`, as a fit of its own.

        Chains differ in how many of its draws they have, so each is thinned evenly to a common
        length. Chains that have too few are left out, with a warning, where that keeps more draws.
        """
        draws, count = self._draws, len(self._peaks.frequencies)
        if check_count("number", number, 0) >= count:
            raise DataError(
                f"There is no solution {number}: this fit has {count}, numbered from 0. "
                "See fit.solutions."
            )
        if count == 1:
            return self
        groups = given_solution(draws, (self._peaks.nearest == number).reshape(draws.n_chains, -1))
        warn_of_chains_left_out(draws.posterior, groups["posterior"], f"of solution {number}")
        return Clustering(groups)

    @property
    def _settings(self) -> dict[Any, Any]:
        return self._draws.posterior.attrs

    @cached_property
    def local_weights(self) -> xr.DataArray:
        """(unit, cluster): weights that differ by unit, with a map, covariates or `weights=`."""
        draws, parameters = self._draws, self._draws.parameters
        if parameters.local_dim == "anchor":
            values = draws.pooled_summary("weights")[:, 0]
        elif parameters.local_dim == "unit" or self.layout.covariates:
            parts, read = (
                pieces(draws.count, draws.n_units * draws.n_positions),
                parameters.local_weights,
            )
            if (design := draws.designs.weights) is not None:
                read = partial(parameters.first_chances, design=design)
            total = sum(read(part).sum(axis=0) for part in parts)
            values = np.transpose(total) / draws.count
        else:
            values = np.tile(self.weights.values, (draws.n_units, 1))
        axes = {"unit": self._axes.units["unit"], "cluster": self._axes.components(0)}
        return self._axes.array(values, axes, "local_weights").assign_coords(self._axes.units)

    def draws(self, name: str, *, relabelled: bool = True) -> Any:
        """All draws, in the form of the attribute `name` with first dims `chain` and `draw`.

        Parameters
        ----------
        name : "weights", "shares", "transitions", "means" or "covariances"
            Also "profiles", "tail_df", "powers", "level_probabilities", "coefficients", "effects"
            or "transition_effects".
        relabelled : bool
            If false, the clusters have the numbers that the sampler gave them.
        """
        draws = self._draws
        front = {dim: draws.posterior[dim].values for dim in ("chain", "draw")}
        shape = (draws.n_chains, draws.n_draws)
        by_chain = Reduction(lambda values: values.reshape(shape + values.shape[1:]).copy(), front)
        parameters = draws.parameters
        if not relabelled:
            parameters = Parameters(as_sampled(draws), self.layout, draws.designs)
        return Quantities(parameters, self._axes, by_chain).named(name)

    def partition(self, loss: str = "vi", prob: float = 0.95, *, wave: Any = None) -> xr.Dataset:
        """The partition of least expected loss, with its credible ball. It needs no relabelling.

        Parameters
        ----------
        loss : "vi" or "binder"
            The variation of information in bits, or the share of the n² pairs of units that are
            together in one partition and apart in the other. A deviant unit stands alone.
        prob : float
            The posterior probability of the ball (Wade and Ghahramani, 2018).
        wave : a wave's name
            Needed where labels move.

        Returns
        -------
        Dataset
            `labels` (unit), its `expected_loss` and the ball's `radius`; and `bounds` (bound, unit)
            with their `distance`. These are the farthest draws in the ball among those with the
            fewest clusters ("upper"), those with the most ("lower"), and all ("horizontal").
        """
        check_request(loss, prob)
        at, wanted = self._axes.wave_position(wave), draws_wanted(self._draws.n_units)
        labels = label_draws(self._draws, at, wanted)
        return least_loss(labels, loss, prob).assign_coords(self._axes.units)

    def paths(self, top: int = 3, units: Any = None) -> xr.Dataset:
        """The likeliest sequences of clusters over the waves of a longitudinal model.

        Parameters
        ----------
        top : int
            How many paths to give for each unit.
        units : ids, optional
            By default, all units.

        Returns
        -------
        Dataset
            `path` (unit, rank, wave) and its posterior `probability` (unit, rank).

        Examples
        --------
        >>> import kronmix as km, numpy as np
        >>> data = np.random.default_rng(0).normal(size=(60, 2, 1))
        >>> data[:20, 0] += 8
        >>> data[:10, 1] += 8
        >>> model = km.models.longitudinal_mixture(data, 2)
        >>> fit = km.sample(model, 200, tune=100, cores=1, random_seed=1, progressbar=False)
        >>> fit.paths(top=1, units=[0, 15])["path"].values[:, 0]
        array([[1, 1],
               [1, 0]])
        """
        axes, positions = self._axes, self._positions(units)
        if axes.wave_dim is None:
            raise DataError("Only a longitudinal model has paths. Use labels and membership.")
        shape = (len(positions), check_count("top", top), len(axes.waves))
        check_size("The paths", shape, "Lower top, or choose some units with units=[...].")
        paths, probabilities = likeliest_paths(self._draws, positions, top)
        variables = {
            "path": (("unit", "rank", axes.wave_dim), axes.numbers(paths)),
            "probability": (("unit", "rank"), probabilities),
        }
        coords = {
            "unit": axes.units["unit"][positions],
            "rank": 1 + np.arange(paths.shape[1]),
            axes.wave_dim: axes.waves,
            "observed": (("unit", axes.wave_dim), self._draws.observed[positions]),
        }
        return xr.Dataset(variables, coords)

    @property
    def plot(self) -> "PosteriorPlots":
        """The plots, as in `fit.plot.means()`."""
        from ..plots.accessors import PosteriorPlots

        return PosteriorPlots(self)

    def __repr__(self) -> str:
        draws = self._draws
        run = f"{self.layout.builder}, {draws.n_chains} chain(s) of {draws.n_draws:,} draws"
        return self._describe(run, self.verdict, *self._remarks)


def _in_final_form(groups: dict[str, xr.Dataset], relabel: str | None) -> dict[str, xr.Dataset]:
    groups = relabelled(Draws(groups), relabel)
    return groups | {"posterior": fix_scale(groups["posterior"], Draws(groups).layout)}
