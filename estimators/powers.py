"""Estimating the powers: EM at fixed powers, inside a quasi-Newton search over them.

At EM's maximum, the slope of the profile likelihood in a power is that of the likelihood with all
other parameters held fixed. So a slope costs E-steps, and no further run.
"""

import math

import numpy as np
from scipy.optimize import minimize

from ..data.measurement.transforms import POWER_LIMITS
from ..kernels.em import loop as em
from .engine import Estimate
from .linked.engine import AnyEngine
from .search import Job, SearchResult, rescored

# The first step has this length in the powers. Differences have this spacing.
FIRST_STEP, SPACING = 0.2, 1e-4
MOST_STEPS = 100


def with_best_powers(job: Job, result: SearchResult) -> SearchResult:
    """The result at the powers that suit it best, if there are any."""
    if result.estimate is None or not len(result.estimate.powers):
        return result
    profile = _Profile(job, result.estimate)
    best = profile.climb()
    return rescored(result, profile.engine(best.powers), best)


class _Profile:
    """The likelihood as a function of the powers. Each run of EM goes on from the best so far."""

    def __init__(self, job: Job, start: Estimate) -> None:
        self.job, self.best, self.height, self.iterations = job, start, -math.inf, start.iterations

    def engine(self, powers: np.ndarray) -> AnyEngine:
        return self.job.engine(self.job.problem.at(powers))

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
