"""Estimating the powers: EM at fixed powers, inside a quasi-Newton search over them.

At EM's maximum, the slope of the profile likelihood in a power is that of the likelihood with all
other parameters held fixed. So a slope costs E-steps, and no further run.
"""

import math

import numpy as np
from scipy.optimize import minimize

from ..data.measurement.transforms import POWER_LIMITS
from ..kernels.em import loop as em
from .deep.searches import deepen
from .engine import Engine, Estimate
from .search import Job, SearchResult, run_job, scored

# The first step has this length in the powers. Differences have this spacing.
FIRST_STEP, SPACING = 0.2, 1e-4
MOST_STEPS = 100
# Powers that end this far from where the starts were compared call for another search.
FAR_MOVED = 0.1


def fit_candidate(job: Job) -> SearchResult:
    """`run_job`, and then the powers if there are any."""
    best = _with_best_powers(job, run_job(job))
    if best.estimate is None or len(job.starts) + job.perturbations == 1:
        return best
    if np.abs(best.estimate.powers - job.problem.powers).max(initial=0.0) < FAR_MOVED:
        return best
    job = _at(job, best.estimate)
    again = _with_best_powers(job, run_job(job))
    counts = {
        name: getattr(best, name) + getattr(again, name) for name in ("starts", "failed_starts")
    }
    return (again if again.loglik > best.loglik else best)._replace(**counts)


def deepen_candidate(job: Job) -> SearchResult:
    """`deepen` at the powers of the quick search, and then the powers again."""
    assert job.quick is not None
    assert job.quick.estimate is not None
    job = _at(job, job.quick.estimate)
    return _with_best_powers(job, deepen(job))


def _at(job: Job, estimate: Estimate) -> Job:
    problem = job.problem.at(estimate.powers)
    sample = problem if job.sample is job.problem else job.sample.at(estimate.powers)
    return job._replace(problem=problem, sample=sample)


def _with_best_powers(job: Job, result: SearchResult) -> SearchResult:
    if result.estimate is None or not len(result.estimate.powers):
        return result
    profile = _Profile(job, result.estimate)
    best = profile.climb()
    final = scored(profile.engine(best.powers), best)
    return result._replace(
        estimate=best,
        loglik=final.loglik,
        label_loglik=final.label_loglik,
        flat_counts=final.flat_counts,
    )


class _Profile:
    """The likelihood as a function of the powers. Each run of EM goes on from the best so far."""

    def __init__(self, job: Job, start: Estimate) -> None:
        self.job, self.best, self.height, self.iterations = job, start, -math.inf, start.iterations

    def engine(self, powers: np.ndarray) -> Engine:
        job = self.job
        return Engine(job.problem.at(powers), job.candidate, job.ridge, job.searching)

    def climb(self) -> Estimate:
        first = self.best.powers / FIRST_STEP
        limits = [tuple(limit / FIRST_STEP for limit in POWER_LIMITS)] * len(first)
        options = {"maxiter": MOST_STEPS, "ftol": 1e-13, "gtol": 1e-3, "maxls": 8}
        found = minimize(
            self._loss, first, jac=True, method="L-BFGS-B", bounds=limits, options=options
        )
        status = self.best.status if found.nit < MOST_STEPS else em.RUNNING
        return self.best._replace(iterations=self.iterations, status=status)

    def _loss(self, scaled: np.ndarray) -> tuple[float, np.ndarray]:
        powers, job = scaled * FIRST_STEP, self.job
        engine = self.engine(powers)
        run = engine.resume(self.best._replace(iterations=0), job.max_iter, job.tol)
        self.iterations += run.iterations
        if run.failed:
            # A wall, from which the line search draws back.
            return len(job.problem.values) - max(self.height, -1e300), np.zeros_like(scaled)
        height = run.objective + engine.problem.log_jacobian.sum()
        if height > self.height:
            self.best, self.height = run, height
        steps = SPACING * np.eye(len(powers))
        slopes = [self._held(run, powers + step) - self._held(run, powers - step) for step in steps]
        return -height, -np.array(slopes) * FIRST_STEP / (2 * SPACING)

    def _held(self, estimate: Estimate, powers: np.ndarray) -> float:
        engine = self.engine(powers)
        return engine.evaluate(estimate, engine.ridge) + engine.problem.log_jacobian.sum()
