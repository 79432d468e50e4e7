"""Maximum likelihood: the verb that joins the data checks, the estimators and the result."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .data.arrays import as_array
from .data.checks import check_data, steps_along
from .data.deviant import parse_deviant
from .data.errors import DataError
from .data.labels import encode_labels
from .data.measurement.options import check_family, parse_measurement
from .data.schema.families import CLUSTER_FAMILIES, DEVIANTS
from .data.schema.layout import ClusterSet, Layout
from .estimators.candidates import list_candidates, mean_basis
from .estimators.engine import MODEL_RIDGE
from .estimators.problem import Problem
from .estimators.search import Job, SearchResult
from .estimators.selection import Selection, select, with_ridge
from .estimators.settings import Settings, as_seed
from .estimators.starts import given_start
from .postprocess.results.em_fit import EMFit
from .runs.jobs import as_executor, available_cores, progress_bar, run_jobs

# The winner's columns of the table that `settings` repeats.
COUNTS = ("iterations", "starts", "failed_starts", "searches", "reached")
NO_INTERVALS = (
    "EM does not support ordinal, binary or censored variables in observed_as. Sample a model "
    "from km.models, or use km.birth_death."
)


def em(
    data: Any,
    k: int | Iterable[int],
    covariance: str | tuple[str, ...] | list[str | tuple[str, ...]] = "VVV",
    *,
    mean: str = "free",
    criterion: str = "bic",
    labels: Any = None,
    deviant: Any = None,
    family: str = "normal",
    transform: Any = None,
    observed_as: Any = None,
    starts: int | None = None,
    init: Any = None,
    max_iter: int = 1000,
    tol: float = 1e-8,
    regularization: float | None = None,
    cores: int | None = None,
    executor: Any = None,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
) -> EMFit:
    """Fit mixtures of vector, matrix or tensor normals by maximum likelihood, and keep the best.

    Parameters
    ----------
    data : DataArray, array (unit, *modes) or DataFrame (unit, variable)
        NaN is missing, and is integrated out exactly.
    k : int or iterable of int
        The numbers of clusters to try.
    covariance : str, tuple or list
        A code (VVV, EEE, VVI, EEI, VII, EII, AR1, AR1_shared) applies to all modes. A *tuple* is
        one model, with a code per mode. A *list* holds several models to try, each a code or a
        tuple. "all" stands for the first six codes, on every mode or, in a tuple, on its own.
    mean : {"free", "constant", "linear"}
        How a cluster's mean may change along the first mode. A line follows that mode's numbers
        or dates, and otherwise its positions.
    criterion : {"bic", "aic", "icl"}
        What chooses among the candidates. Lower is better.
    labels : array, Series or mapping, optional
        Known classes of some units; None, NaN or -1 for the others.
    deviant : None, "uniform" or Uniform
        Adds a uniform component for the units that fit no cluster. They get the label -1.
    family : "normal" or "t"
        A t cluster has its own degrees of freedom, estimated between 2.1 and 500.
    transform : "log", "power", or a mapping by variable, optional
        As in `km.models.matrix_mixture`. Each candidate estimates its own powers. The likelihood
        includes the Jacobian, so criteria compare with those of other transforms and of none.
    observed_as : None or "exact"
        EM takes all values as exact, and refuses ratings and limits.
    starts : int, optional
        Starts per candidate, in one quick search. By default from 200 on small data down to 10 on
        costly data; the leading candidates are then searched until independent searches agree.
    init : array (unit,) or (unit, component), optional
        Labels or responsibilities for one start of your own, in place of the search.
    max_iter : int
        The most iterations of a run. Each is an M-step and an E-step.
    tol : float
        A run stops when Aitken's estimate of the log likelihood still to gain, per unit, is below
        this. With 0 it makes exactly `max_iter` iterations.
    regularization : float, optional
        The share of each variable's variance that is added to every cell's. By default 1e-10,
        which leaves a healthy fit as it is; should all starts of all candidates then degenerate,
        0.01 with a warning. From 1e-4 on, a cluster may owe all its variance to this.
    cores : int, optional
        Threads on which candidates run; by default all. The result does not depend on it.
    executor : dask.distributed.Client or concurrent.futures.Executor, optional
        Runs the candidates instead, with the same result.
    random_seed : int or Generator, optional
        Makes the result repeatable. Without it, `settings` records the seed that was drawn.
    progressbar : bool
        Whether to show progress, when there are several candidates.

    Returns
    -------
    EMFit
        The best candidate. Its `table` lists them all, with the reason for any failure.

    References
    ----------
    Viroli (2011), Finite mixtures of matrix normal distributions for classifying three-way data.
    Tait and McNicholas (2019), Clustering higher order data: finite mixtures of multidimensional
    arrays.

    Examples
    --------
    >>> import kronmix as km, numpy as np
    >>> data = np.random.default_rng(0).normal(size=(90, 4, 2))
    >>> data[:30] += 3
    >>> fit = km.em(data, range(1, 4), ["EII", ("AR1", "VVV")], random_seed=1, progressbar=False)
    >>> fit.k, fit.covariance, len(fit.table)
    (2, ('EII', 'EII'), 6)
    """
    array = as_array(data)
    candidates = list_candidates(k, covariance, array.shape)
    seed = as_seed("random_seed", random_seed)
    settings = Settings(criterion, starts, max_iter, tol, regularization, seed)
    mapper = partial(_map_jobs, as_executor(executor), available_cores(cores), progressbar)
    basis = mean_basis(mean, _times(array))
    kind, bounds = parse_deviant(deviant, array)
    if kind is not None and DEVIANTS[kind].em_refusal:
        raise DataError(DEVIANTS[kind].em_refusal)
    units, smallest = array.get_index("unit"), candidates[0].k
    known, classes = encode_labels(labels, units, smallest)
    if init is not None:
        if smallest != candidates[-1].k or starts is not None:
            raise DataError("init is one start for one k. Give a single k, and leave out starts.")
        init = given_start(init, units, smallest, kind is not None)
    models = [candidate.structures for candidate in candidates]
    heavy = CLUSTER_FAMILIES[check_family(family)].has_tails
    measurement = parse_measurement(array, transform, observed_as, no_intervals=NO_INTERVALS)
    latent = array.copy(deep=False, data=measurement.first_latent(array.values))
    check_data(latent, models, regularized=(regularization or 0.0) >= MODEL_RIDGE)

    problem = Problem.of(
        array.values, known, measurement, bounds=bounds, basis=basis, has_tails=heavy
    )
    deep = starts is None and init is None
    fit = partial(select, problem, candidates, settings, mapper=mapper, init=init, deep=deep)
    best = with_ridge(fit, regularization, rescue_small=False)
    row = best.table.iloc[0]
    return EMFit._from_estimates(
        array,
        _layout(array, problem, best, classes, family=family, **measurement.saved()),
        weights=best.estimate.weights,
        means=best.estimate.means,
        covariances=best.estimate.covariances,
        known_labels=known if (known >= 0).any() else None,
        tail_df=best.estimate.tail_df,
        powers=best.estimate.powers,
        loglik=float(row["loglik"]),
        n_parameters=int(row["n_parameters"]),
        table=best.table,
        settings={
            "criterion": criterion,
            "mean": mean,
            "regularization": float(best.ridge),
            "random_seed": seed,
            "max_iter": int(max_iter),
            "tol": float(tol),
            "converged": best.estimate.converged,
            **{name: int(row[name]) for name in COUNTS},
            "flat_clusters": list(best.flat_counts),
        },
    )


def _times(array: xr.DataArray) -> np.ndarray:
    steps = steps_along(array.get_index(array.dims[1]))
    return np.arange(array.shape[1]) if steps is None else np.cumsum([0.0, *steps])


def _map_jobs(
    executor: Executor | None,
    cores: int,
    progressbar: bool,
    function: Callable[[Job], SearchResult],
    jobs: Sequence[Job],
) -> list[SearchResult]:
    with ExitStack() as stack:
        advance = stack.enter_context(progress_bar("EM", len(jobs), progressbar and len(jobs) > 1))
        if executor is None and min(cores, len(jobs)) > 1:
            executor = stack.enter_context(ThreadPoolExecutor(cores, "kronmix-em"))
        return run_jobs(function, jobs, executor, lambda: advance(1))


def _layout(
    array: xr.DataArray,
    problem: Problem,
    best: Selection,
    classes: tuple[str, ...],
    **measured: Any,
) -> Layout:
    candidate, labelled = best.candidate, set(np.unique(problem.known).tolist())
    cluster_set = ClusterSet(
        k=candidate.k,
        modes=tuple(map(str, array.dims[1:])),
        shape=problem.shape,
        covariance=candidate.codes,
        groups=tuple(c + 1 if c in labelled else 0 for c in range(candidate.k)),
        scaled=candidate.scaled,
        deviant="uniform" if problem.deviant else None,
        bounds=tuple(map(tuple, problem.bounds)),
        classes=classes,
        **measured,
    )
    return Layout(builder="em", membership="dirichlet", cluster_sets=(cluster_set,))
