"""`km.birth_death`: the posterior of a mixture whose number of clusters is unknown."""

import math
import numbers
import os
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from . import _sample
from .data.arrays import as_array
from .data.checks import check_count
from .data.errors import DataError
from .data.measurement.options import Measuring
from .kernels.runtime.random import Stream
from .models.graph.field import default_covariance, on_map
from .models.mixture import Mixture, specify, under_classic_defaults
from .models.priors.stated import Prior
from .postprocess.results.birth_death_run import BirthDeathRun
from .runs.birth_death_trace import run_groups
from .runs.chains import Run
from .runs.compiling import compiling_together
from .runs.lengthening import Recipe, run_to_the_end
from .runs.machine import check_memory
from .samplers.gibbs.cost import iteration_seconds
from .samplers.runs.summaries import choose_anchors
from .samplers.unknown_k.chain import COUNTS, BirthDeathRunner
from .samplers.unknown_k.exploration import Exploration
from .samplers.unknown_k.iteration import BirthDeath, Moves
from .samplers.unknown_k.population import resized

# More births than this in one iteration would only make it slow.
MOST_BIRTHS = 1000
# The work that thin="auto" may spend on all chains together, as `iteration_seconds` counts it.
BUDGET_SECONDS = 100.0


def birth_death(
    data: Any,
    *,
    k_max: int = 10,
    k_rate: float = 3.0,
    birth_rate: float | None = None,
    virtual_time: float = 1.0,
    split_merge: bool = True,
    covariance: str | Sequence[str] | None = None,
    mean: str = "free",
    covariates: Any = None,
    neighbors: Any = None,
    prior: Prior | None = None,
    deviant: Any = None,
    labels: Any = None,
    family: str = "normal",
    transform: Any = None,
    observed_as: Any = None,
    k_start: int | Sequence[int] | None = None,
    draws: int = 1000,
    tune: int = 500,
    chains: int = 4,
    thin: int | Literal["auto"] = "auto",
    cores: int | None = None,
    random_seed: Any = None,
    progressbar: bool = True,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> BirthDeathRun:
    """Sample the number of clusters along with the clusters (Viroli 2011, Bayesian Analysis 6).

    Given the number of components, the model is that of `km.models.tensor_mixture`, or with
    `neighbors` that of `km.models.spatial_mixture`. Ctrl-C returns the draws so far.

    Parameters
    ----------
    data : array (unit, *modes)
        Vectors, matrices or tensors. NaN is missing.
    k_max, k_rate : int, float
        The number of components, empty ones included, has a Poisson prior of rate `k_rate` (λ),
        cut to 1, ..., `k_max`. The deviant component is not counted.
    birth_rate, virtual_time : float
        Each iteration runs the birth-death process for `virtual_time`, with `birth_rate` births
        in a unit of time (by default, `k_rate`). Neither changes the posterior.
    split_merge : bool
        Adds exact moves that split clusters, merge them, and move units between them. Without
        them this is the paper's sampler, which seldom finds a cluster that it did not start with.
    covariance, mean, neighbors, prior, deviant, family, transform, observed_as
        As in `km.models.spatial_mixture`; without `neighbors`, `covariance` defaults to `VVV`.
        All clusters must have one prior.
    labels, covariates : None
        Known classes and covariates are not supported.
    k_start : int, or one per chain
        The components that the chains start with. By default, they spread from 1 to `k_max`.
    draws, tune, chains, thin, cores, random_seed, progressbar, executor, checkpoint
        As in `km.sample`.

    Returns
    -------
    BirthDeathRun

    Examples
    --------
    >>> import kronmix as km, numpy as np
    >>> data = np.random.default_rng(0).normal(size=(60, 3, 2))
    >>> data[:20] += 4
    >>> run = km.birth_death(data, draws=300, tune=100, random_seed=1, progressbar=False)
    >>> run.k, run.select().sizes.values
    (2, array([40, 20]))
    """
    if labels is not None:
        raise DataError(
            "birth_death does not support labels, since a cluster of known class could neither "
            "die nor merge. Give them to a model of km.models, with a fixed k."
        )
    if covariates is not None:
        raise DataError(
            "birth_death does not support covariates. Choose k without them, or by km.em, and "
            "then give them to a model of km.models."
        )
    run = Run(draws, tune, chains, thin, cores, random_seed, progressbar, executor, checkpoint)
    k_max, moves = (
        check_count("k_max", k_max, 2),
        _moves(k_rate, birth_rate, virtual_time, split_merge),
    )

    def readings() -> Iterator[Mixture]:
        """What the call means today, then under any other defaults that a release had."""
        model = (covariance, neighbors, prior, deviant, family, transform, observed_as, mean)
        today = state_mixture(data, k_max, moves.k_rate, *model)
        yield today
        if (classic := under_classic_defaults(today)) is not None:
            yield classic

    mixture = run.mixture_among(readings())
    starts = _starts(k_start, min(k_max, mixture.n_units), run.chains)

    by_unit, others, seconds = _probe(mixture, moves, run)
    anchors = choose_anchors(mixture.n_units) if by_unit > _sample.UNIT_DRAWS_BUDGET else None
    check_memory(
        others + by_unit * (1 if anchors is None else len(anchors) / mixture.n_units),
        "Lower k_max, or ask for fewer draws or chains; a larger thin keeps the run as long.",
    )
    settings = {"k_max": k_max, **moves._asdict(), "k_start": starts}
    run.open_checkpoint(
        mixture, sampler="birth_death", side_of_the_memory_budget=anchors is None, **settings
    )
    crew, threads = run.crew(mixture, seconds)
    exploration = Exploration(mixture, moves, starts, run.seed, run.tune, threads)
    recipe = Recipe(
        lambda thin: BirthDeathRunner(mixture, moves, run.draws, run.tune, thin, anchors, threads),
        lambda records: BirthDeathRun(
            run_groups(mixture, records, anchors, run.settings() | settings)
        ),
        BUDGET_SECONDS / iteration_seconds(mixture),
        COUNTS,
        exploration.revised,
    )
    with crew:
        first = exploration.completed(run.saved_records(), crew.run_jobs)
        result = run_to_the_end(run, crew, recipe, first)
    result._warn(result.cautions)
    return result


def state_mixture(
    data: Any,
    k_max: int,
    k_rate: float,
    covariance: str | Sequence[str] | None = None,
    neighbors: Any = None,
    prior: Prior | None = None,
    deviant: Any = None,
    family: str = "normal",
    transform: Any = None,
    observed_as: Any = None,
    mean: str = "free",
) -> Mixture:
    """The mixture with `k_max` components, if births and deaths can sample it exactly."""
    array = as_array(data)
    if covariance is None:
        covariance = "VVV" if neighbors is None else default_covariance(array.ndim - 1)
    measuring = Measuring(family, transform, observed_as)
    model = (covariance, prior, deviant, None, measuring)
    mixture = specify("birth_death", array, min(k_max, len(array)), *model, mean=mean)
    if len(set(mixture.clusters[0].cluster_set.groups)) > 1:
        raise DataError(
            "birth_death needs one prior for all clusters, but prior differs by cluster. "
            "Give each of its fields one value, or fix k."
        )
    mixture = resized(mixture, k_max)
    if neighbors is not None:
        mixture = on_map(mixture, neighbors, prior)
    described = mixture.layout.prior | {"n_components": {"poisson_rate": k_rate, "upper": k_max}}
    return replace(mixture, layout=replace(mixture.layout, prior=described))


def _moves(k_rate: Any, birth_rate: Any, virtual_time: Any, split_merge: Any) -> Moves:
    birth_rate = k_rate if birth_rate is None else birth_rate
    for name, value in {
        "k_rate": k_rate,
        "birth_rate": birth_rate,
        "virtual_time": virtual_time,
    }.items():
        if (
            isinstance(value, bool)
            or not isinstance(value, numbers.Real)
            or not 0 < float(value) < math.inf
        ):
            raise DataError(f"{name}={value!r} cannot be used. Give a finite number above 0.")
    if birth_rate * virtual_time > MOST_BIRTHS:
        raise DataError(
            f"birth_rate x virtual_time asks for {birth_rate * virtual_time:,.0f} births in each "
            f"iteration, above the limit of {MOST_BIRTHS:,}. Lower one of them."
        )
    if not isinstance(split_merge, bool | np.bool_):
        raise DataError(f"split_merge={split_merge!r} cannot be used. Give True or False.")
    return Moves(float(k_rate), float(birth_rate), float(virtual_time), bool(split_merge))


def _starts(k_start: Any, most: int, chains: int) -> list[int]:
    if k_start is None:
        return np.linspace(most, 1, chains)[::-1].round().astype(int).tolist()
    given = list(k_start) if np.iterable(k_start) else [k_start] * chains
    starts = [check_count("k_start", k) for k in given]
    if len(starts) != chains or max(starts) > most:
        raise DataError(
            f"k_start={k_start!r} does not fit. Give one number, or one for each of the {chains} "
            f"chains, up to {most}: no more than k_max, and no more than the units."
        )
    return starts


def _probe(mixture: Mixture, moves: Moves, run: Run) -> tuple[int, int, float]:
    """Bytes of all per-unit draws and of all others at most, and the seconds of an iteration.

    It also compiles the kernels, once, before workers would each do so.
    """
    with compiling_together(run.n_cores):
        sampler = BirthDeath(mixture, moves, Stream(0))
        if sampler.split_merge is not None:
            sampler.split_merge.regrouper.proposal(2, True)
    population, count = sampler.population, run.chains * run.draws
    sizes = {
        name: view.nbytes * (population.k_max if name in population.own else 1)
        for name, view in population.sweep.variables.items()
        if name != "allocation"
    }
    sampler.iterate()
    began = time.perf_counter()
    sampler.iterate()
    seconds = time.perf_counter() - began
    by_unit = mixture.n_units + sizes.pop("field", 0)
    return count * by_unit, count * sum(sizes.values()), seconds
