"""Maximum likelihood: the verb that joins the data checks, the estimators and the result."""

from collections.abc import Iterable
from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np

from ._em_chunks import LargeData, is_fitted_in_chunks
from ._em_model import ModelOptions, as_point, state_problem
from .data.arrays import as_array
from .data.checks import check_count
from .data.covariates.design import NO_DESIGNS
from .data.errors import DataError
from .estimators.bootstrap import batches, refit, unasked_replicates
from .estimators.candidates import list_candidates
from .estimators.engine import MODEL_RIDGE
from .estimators.problem import Problem
from .estimators.selection import select, with_ridge
from .estimators.settings import Settings, as_seed
from .estimators.starts import given_paths, given_start
from .postprocess.results.em_fit import EMFit
from .runs.jobs import as_executor, available_cores, map_jobs

# The winner's columns of the table that `settings` repeats.
COUNTS = ("iterations", "starts", "failed_starts", "searches", "reached")
FEWEST_REPLICATES = 20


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
    covariates: Any = None,
    longitudinal: bool = False,
    transition_covariates: Any = None,
    shared_clusters: bool = False,
    shared_transitions: bool = False,
    bootstrap: int | None = None,
    starts: int | None = None,
    init: Any = None,
    max_iter: int = 1000,
    tol: float = 1e-8,
    regularization: float | None = None,
    sample_size: int | None = None,
    cores: int | None = None,
    executor: Any = None,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
) -> EMFit:
    """Fit mixtures of vector, matrix or tensor normals by maximum likelihood, and keep the best.

    Parameters
    ----------
    data : DataArray, array (unit, *modes) or DataFrame (unit, variable)
        NaN is missing, and is integrated out exactly. A Dask-backed array above a third of the
        memory is fitted in chunks: see `sample_size`.
    k : int or iterable of int
        The numbers of clusters to try.
    covariance : str, tuple or list
        A code of `km.models.matrix_mixture`, such as VVV, applies to all modes. A *tuple* is
        one model, with a code per mode. A *list* holds several models to try, each a code or a
        tuple. "all" stands for VVV, EEE, VVI, EEI, VII and EII, on every mode or on its own.
    mean : {"free", "constant", "linear", "quadratic", "spline"}
        How a cluster's mean may change along the first mode: at that mode's numbers or dates, and
        otherwise its positions. The criterion chooses how many terms a spline has.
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
    covariates : DataFrame by unit id, or names of the data's coordinates, optional
        Numbers and categories that predict a unit's cluster, or its first one.
    longitudinal : bool
        Let units change cluster along the first mode, as in `km.models.longitudinal_mixture`. All
        waves have the same k and variables, and `covariance` has no code for that mode.
    transition_covariates, shared_clusters, shared_transitions
        As there.
    bootstrap : int, optional
        Refits to resampled units, which give `interval` and `standard_errors`. By default none,
        but 200 with covariates if those take less than about 20 seconds.
    starts : int, optional
        Starts per candidate, in one quick search. By default from 200 on small data down to 10 on
        costly data; the leading candidates are then searched until independent searches agree.
    init : array (unit,) or (unit, component), optional
        Labels or responsibilities for one start of your own, in place of the search. Where labels
        move, it has a second axis of waves.
    max_iter : int
        The most iterations of a run. Each is an M-step and an E-step.
    tol : float
        A run stops when Aitken's estimate of the log likelihood still to gain, per unit, is below
        this. With 0 it makes exactly `max_iter` iterations.
    regularization : float, optional
        The share of each variable's variance that is added to every cell's. By default 1e-10,
        which leaves a healthy fit as it is; should all starts of all candidates then degenerate,
        0.01 with a warning. From 1e-4 on, a cluster may owe all its variance to this.
    sample_size : int, optional
        Fits a Dask-backed array in chunks, whatever its size. The search and the choice of model
        use a random sample of so many units, by default 100,000, and the winner is then iterated
        on all. The result's parameters, `loglik` and `bic` are those of all units. Its `data`,
        `labels` and `table` are the sample's; `predict` labels the rest.
    cores : int, optional
        Threads on which candidates run; by default all. The result does not depend on it.
    executor : dask.distributed.Client or concurrent.futures.Executor, optional
        Runs the candidates instead, with the same result. A client also runs the chunks.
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
    if longitudinal and isinstance(data, list | tuple):
        raise DataError(
            "EM does not support a list of waves. Give one array (unit, occasion, variable), or "
            "sample km.models.longitudinal_mixture."
        )
    large = None
    if is_fitted_in_chunks(data, sample_size):
        large = LargeData(data, sample_size, executor, available_cores(cores))
    array = as_array(data) if large is None else large.array
    sharing = (longitudinal, shared_clusters, shared_transitions)
    measured = (family, transform, observed_as)
    options = ModelOptions(
        mean, labels, deviant, *measured, covariates, transition_covariates, *sharing
    )
    candidates = list_candidates(k, covariance, (len(array), *options.unit_shape(array)))
    seed = as_seed("random_seed", random_seed)
    settings = Settings(criterion, starts, max_iter, tol, regularization, seed)
    mapper = partial(map_jobs, "EM", as_executor(executor), available_cores(cores), progressbar)
    if bootstrap is not None and check_count("bootstrap", bootstrap, 0):
        check_count("bootstrap", bootstrap, FEWEST_REPLICATES)
    if init is not None and (candidates[0].k != candidates[-1].k or starts is not None):
        raise DataError("init is one start for one k. Give a single k, and leave out starts.")
    if large is not None:
        large.check(options, candidates, bootstrap)
        array, options, init = large.draw_sample(options, init, candidates[0].k, seed)

    with nullcontext() if large is None else large.naming_the_sample():
        stated = state_problem(array, candidates, options, (regularization or 0.0) >= MODEL_RIDGE)
        if init is not None:
            init = _own_start(init, array.get_index("unit"), stated.problem, candidates[0].k)
        problem, deep = stated.problem, starts is None and init is None
        fit = partial(select, problem, candidates, settings, mapper=mapper, init=init, deep=deep)
        best = with_ridge(fit, regularization, rescue_small=False)
    loglik, of_all_units = best.table["loglik"].iloc[0], dict[str, int]()
    if large is not None:
        best, loglik, of_all_units = large.finish(best, progressbar)
    count = unasked_replicates(best.job) if bootstrap is None else int(bootstrap)
    parts = mapper(refit, batches(best.job, best.estimate, count)) if count else []
    replicates, row = [as_point(one) for part in parts for one in part], best.table.iloc[0]
    recorded = {
        "criterion": criterion,
        "mean": mean,
        "regularization": float(best.ridge),
        "random_seed": seed,
        "max_iter": int(max_iter),
        "tol": float(tol),
        "converged": best.estimate.converged,
        **{name: int(row[name]) for name in COUNTS},
        "flat_clusters": list(best.flat_counts),
        **of_all_units,
    }
    if problem.spline is not None:
        recorded["spline_terms"] = best.estimate.terms
    if count:
        recorded |= {"bootstrap": count, "failed_replicates": count - len(replicates)}
    return EMFit._from_estimates(
        array,
        stated.layout(best.candidate),
        as_point(best.estimate),
        replicates=replicates if len(replicates) > 1 else (),
        known_labels=stated.known_labels,
        designs=NO_DESIGNS if problem.linking is None else problem.linking.designs,
        loglik=float(loglik),
        n_parameters=int(row["n_parameters"]),
        table=best.table,
        settings=recorded,
    )


def _own_start(init: Any, units: Any, problem: Problem, k: int) -> np.ndarray:
    if problem.n_waves > 1:
        return given_paths(init, units, problem.n_waves, k, problem.deviant)
    return given_start(init, units, k, problem.deviant)
