"""Fitting every candidate, and choosing one by an information criterion."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from ..data.errors import DataError, warn
from ..data.schema.structures import STRUCTURES
from .candidates import Candidate
from .engine import MODEL_RIDGE, TINY_RIDGE, Estimate
from .problem import Problem
from .search import SHORT_RUN, Job, SearchResult, has_one_start, sample_of
from .settings import Settings
from .stages import deepen_candidate, fit_candidate
from .starts import Starts

# The default number of starts is what fits in about this many seconds, within these limits.
SEARCH_SECONDS = 1.0
FEWEST_STARTS, MOST_STARTS = 10, 200
# Starts are compared on at most this many units, or on UNITS_PER_CLUSTER for each cluster.
SEARCH_UNITS, UNITS_PER_CLUSTER = 10_000, 500
# A deep search has this budget, in the same rough seconds. It is for data of up to this many units,
# on which the budget pays for this many iterations.
DEEP_SECONDS, DEEP_UNITS, DEEP_ITERATIONS = 8.0, 5000, 2000
# So many rivals of the best candidate get a share of that budget, if their criteria are this near.
RIVALS, RIVAL_SHARE, RIVAL_DISTANCE = 2, 0.25, 50.0
RESCUE_RIDGE = 0.01
TOO_FEW = "too few units"

Mapper = Callable[[Callable[[Job], SearchResult], Sequence[Job]], Iterable[SearchResult]]
Result = TypeVar("Result")


class Selection(NamedTuple):
    """The winner, and a row for each candidate with the winner's first."""

    candidate: Candidate
    estimate: Estimate
    ridge: float
    table: pd.DataFrame
    flat_counts: tuple[int, ...]  # sizes of the winner's clusters of few units that are almost flat
    job: Job


class NoFitError(DataError):
    """No candidate has a fit."""


class TooFewUnitsError(NoFitError):
    """No candidate could have one, whatever the values."""


def select(
    problem: Problem,
    candidates: Sequence[Candidate],
    settings: Settings,
    ridge: float,
    mapper: Mapper = map,
    init: np.ndarray | None = None,
    deep: bool = False,
) -> Selection:
    """Fit each different model once. `mapper` runs the jobs and returns outcomes in their order.

    With `deep`, the leading candidates are searched again, and harder. Apart from who leads, a
    candidate's result depends on the seed and on itself, not on the others or on `mapper`.
    """
    shape, n = problem.shape, problem.n_seen
    models: dict[tuple[int, ...], Candidate] = {}
    first = [models.setdefault(c.identity(shape), c) for c in candidates]
    unconstrained = ridge < MODEL_RIDGE and not len(problem.basis)
    outcomes = {
        c: SearchResult(
            None, reason=f"{TOO_FEW}, it needs {c.fewest_units(shape)}", searches=0, reached=0
        )
        for c in models.values()
        if unconstrained and problem.seen.sum() < c.fewest_units(shape)
    }
    # The largest go first, so that no core waits on a long job at the end.
    feasible = sorted((c for c in models.values() if c not in outcomes), key=lambda c: -c.k)
    jobs = _plan(problem, feasible, settings, ridge, init)
    penalty = criteria(0.0, 1, n)["aic" if settings.criterion == "aic" else "bic"]
    jobs = [job._replace(searching=deep, penalty=penalty) for job in jobs]
    outcomes.update(zip(feasible, mapper(fit_candidate, jobs), strict=True))
    leaders = _leaders(jobs, outcomes, settings.criterion) if deep else []
    if leaders:
        outcomes.update(
            zip([job.candidate for job in leaders], mapper(deepen_candidate, leaders), strict=True)
        )
    rows = [
        _row(problem, c, same, outcomes[same]) for c, same in zip(candidates, first, strict=True)
    ]
    table = pd.DataFrame(rows).sort_values(settings.criterion, kind="stable")
    winner = first[table.index[0]]
    estimate = outcomes[winner].estimate
    if estimate is None:
        raise (NoFitError if feasible else TooFewUnitsError)(
            f"No model could be fitted to {n} unit(s). For k={winner.k} with "
            f"covariance {','.join(winner.codes)}: {outcomes[winner].reason}. Lower k, choose a "
            f"shared or diagonal covariance, or set regularization={RESCUE_RIDGE} or more."
        )
    warn_if_stopped(estimate, settings.max_iter, settings.tol)
    job, flat_counts = jobs[feasible.index(winner)], outcomes[winner].flat_counts
    return Selection(winner, estimate, ridge, table.reset_index(drop=True), flat_counts, job)


def warn_if_stopped(estimate: Estimate, max_iter: int, tol: float) -> None:
    if not estimate.converged and tol > 0:
        warn(
            f"EM had not converged after max_iter={max_iter} iterations, so the "
            "likelihood may still rise. Raise max_iter or tol."
        )


def with_ridge(
    fit: Callable[[float], Result], regularization: float | None, rescue_small: bool
) -> Result:
    """Call `fit` with the user's ridge; or with a tiny one, and a real one only if all else fails.

    Too few units are an error, unless `rescue_small`.
    """
    if regularization is not None:
        return fit(regularization)
    try:
        return fit(TINY_RIDGE)
    except NoFitError as error:
        if isinstance(error, TooFewUnitsError) and not rescue_small:
            raise
    result = fit(RESCUE_RIDGE)
    warn(
        "Every start ended in a degenerate covariance or an empty cluster, as happens with far or "
        f"tied units, constant cells or too few units. This fit has regularization={RESCUE_RIDGE}, "
        "which may be all the variance that some cluster has: it is not a maximum likelihood fit. "
        "Try fewer clusters, a shared covariance or a deviant component, or set regularization."
    )
    return result


def _plan(
    problem: Problem,
    candidates: Sequence[Candidate],
    settings: Settings,
    ridge: float,
    init: np.ndarray | None,
) -> list[Job]:
    """One job per candidate. Those of equal k share their fresh starts."""
    sources: dict[int, Starts] = {}
    searches: dict[int, tuple[Problem, np.ndarray, int]] = {}
    for k in {candidate.k for candidate in candidates}:
        if init is not None:
            searches[k] = problem, init[None], 0
        elif has_one_start(problem, k):
            searches[k] = problem, np.maximum(problem.known, 0)[None], 0
        else:
            size = min(max(SEARCH_UNITS, UNITS_PER_CLUSTER * k), len(problem.values))
            size = size if problem.linking is None else len(problem.values)
            if size not in sources:
                rng = np.random.default_rng([settings.seed, 0])
                sources[size] = Starts(sample_of(problem, size, rng))
            sample = sources[size].problem
            count = settings.starts or _affordable_starts(sample, k)
            fresh = max(min(count, 5), count // 3)
            starts = sources[size].draw(k, fresh, np.random.default_rng([settings.seed, k]))
            searches[k] = sample, starts, count - fresh
    return [
        Job(
            problem,
            searches[candidate.k][0],
            candidate,
            *searches[candidate.k][1:],
            seed=np.random.SeedSequence(settings.seed, spawn_key=candidate.identity(problem.shape)),
            ridge=ridge,
            max_iter=settings.max_iter,
            tol=settings.tol,
        )
        for candidate in candidates
    ]


def _leaders(
    jobs: Sequence[Job], outcomes: dict[Candidate, SearchResult], criterion: str
) -> list[Job]:
    """Deep searches for the best candidate and for its nearest rivals, where they are worth it."""

    def value(job: Job) -> float:
        return _row(job.problem, job.candidate, job.candidate, outcomes[job.candidate])[criterion]

    ranked = sorted((job for job in jobs if outcomes[job.candidate].estimate), key=value)
    budgets = [DEEP_SECONDS, *[RIVAL_SHARE * DEEP_SECONDS] * RIVALS]
    return [
        job._replace(quick=outcomes[job.candidate], budget=budget)
        for job, budget in zip(ranked, budgets, strict=False)
        if value(job) <= value(ranked[0]) + RIVAL_DISTANCE
        and _suits_deep_search(job.problem, job.candidate)
    ]


def _suits_deep_search(problem: Problem, candidate: Candidate) -> bool:
    return (
        candidate.k > 1
        and (problem.linking is None or problem.linking.shared_clusters)
        and bool(problem.movable.any())
        and len(problem.values) <= DEEP_UNITS
        and problem.iteration_cost(candidate) * DEEP_ITERATIONS <= DEEP_SECONDS
    )


def _affordable_starts(sample: Problem, k: int) -> int:
    richest = Candidate(k, (STRUCTURES["VVV"],) * len(sample.shape))
    count = SEARCH_SECONDS / (SHORT_RUN * sample.iteration_cost(richest))
    return int(np.clip(count, FEWEST_STARTS, MOST_STARTS))


def criteria(loglik: float, n_parameters: int, n_units: int) -> dict[str, float]:
    """BIC and AIC. Lower is better. `n_units` counts those with an observed cell."""
    return {
        "bic": -2 * loglik + n_parameters * math.log(max(n_units, 1)),
        "aic": -2 * loglik + 2 * n_parameters,
    }


def _row(problem: Problem, candidate: Candidate, same: Candidate, outcome: SearchResult) -> dict:
    estimate = outcome.estimate
    count = problem.n_parameters(candidate, estimate.terms if estimate else len(problem.basis))
    scores = criteria(outcome.loglik, count, problem.n_seen)
    if estimate is None:
        status = f"failed: {outcome.reason}"
    else:
        status = "converged" if estimate.converged else "stopped at max_iter"
    return {
        "k": candidate.k,
        "covariance": ",".join(candidate.codes),
        "loglik": outcome.loglik,
        "n_parameters": count,
        **scores,
        "icl": scores["bic"] - 2 * outcome.label_loglik,
        "status": status,
        "iterations": 0 if estimate is None else estimate.iterations,
        "starts": outcome.starts,
        "failed_starts": outcome.failed_starts,
        "searches": outcome.searches,
        "reached": outcome.reached,
        "same_as": "" if same == candidate else ",".join(same.codes),
        "entropy": outcome.entropy,
        "smallest": outcome.smallest,
    }
