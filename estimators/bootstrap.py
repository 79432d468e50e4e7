"""The spread of an estimate, from refits to units that are drawn with replacement."""

from typing import NamedTuple

import numpy as np

from .engine import Estimate
from .powers import with_best_powers
from .search import Job, SearchResult
from .stages import job_at

BATCH = 25
# Replicates need fewer digits than the estimate.
TOL = 1e-7
# With covariates, so many replicates are made unasked if they take up to these rough seconds.
USUAL_REPLICATES, UNASKED_SECONDS, USUAL_ITERATIONS = 200, 20.0, 40


class Batch(NamedTuple):
    """Some replicates. Each starts at the estimate, and so keeps its numbering of the clusters."""

    job: Job
    estimate: Estimate
    numbers: range


def batches(job: Job, estimate: Estimate, count: int) -> list[Batch]:
    job = job_at(job, estimate)._replace(searching=False, tol=max(job.tol, TOL), quick=None)
    return [Batch(job, estimate, range(count)[at : at + BATCH]) for at in range(0, count, BATCH)]


def unasked_replicates(job: Job) -> int:
    """Effects of covariates mean little without intervals, so they get them if that is cheap."""
    problem = job.problem
    runs = USUAL_REPLICATES * (1 + 5 * len(problem.powers))
    seconds = runs * USUAL_ITERATIONS * problem.iteration_cost(job.candidate)
    has_covariates = problem.linking is not None and bool(problem.linking.designs.arrays)
    return USUAL_REPLICATES if has_covariates and seconds <= UNASKED_SECONDS else 0


def refit(batch: Batch) -> list[Estimate]:
    """The replicates that did not degenerate."""
    job, found = batch.job, []
    n = len(job.problem.values) // job.problem.n_waves
    for number in batch.numbers:
        rng = np.random.default_rng([*job.seed.generate_state(4), 2, number])
        own = job._replace(problem=job.problem.resampled(rng.integers(n, size=n)))
        start = batch.estimate._replace(iterations=0)
        run = own.engine(own.problem).resume(start, job.max_iter, job.tol)
        if not run.failed:
            found.append(with_best_powers(own, SearchResult(run)).estimate or run)
    return found
