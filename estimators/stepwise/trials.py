"""One quick fit of one model, from the partitions that other models have found."""

import math
import zlib
from typing import NamedTuple

import numpy as np

from ...data.schema.structures import STRUCTURES
from ..candidates import Candidate
from ..powers import with_best_powers
from ..problem import Problem
from ..search import SHORT_RUN, Job, has_one_start, run_job
from ..selection import TOO_FEW, criteria
from ..stages import job_at, with_best_terms
from ..starts import Starts, around_units, k_means

MAX_ITER, TOL = 300, 1e-5
# A trial with new starts has as many as fit in these rough seconds, within these limits.
SECONDS, FEWEST_STARTS, MOST_STARTS = 0.3, 8, 60
FITTED = "fitted"


class ModelChoice(NamedTuple):
    """A value on each axis of the search."""

    k: int
    family: str
    transform: str
    mean: str
    covariance: tuple[str, ...]

    @property
    def candidate(self) -> Candidate:
        return Candidate(self.k, tuple(STRUCTURES[code] for code in self.covariance))


class Trial(NamedTuple):
    """What a model reached. Its score is its BIC, and is infinite if it failed."""

    model: ModelChoice
    status: str
    score: float = math.inf
    loglik: float = math.nan
    n_parameters: int = 0
    smallest: int = 0
    labels: np.ndarray = np.zeros(0, dtype=np.int64)
    powers: np.ndarray = np.zeros(0)


class TrialPlan(NamedTuple):
    """All that decides a trial, wherever it runs.

    Attributes
    ----------
    origins : trials whose partitions it starts from. They may have one cluster more or less.
    explores : whether it also makes new starts.
    fits_powers : whether it estimates the powers, or keeps the problem's.
    """

    model: ModelChoice
    problem: Problem
    origins: tuple[Trial, ...]
    explores: bool
    fits_powers: bool
    seed: tuple[int, int]
    ridge: float


def run_trial(plan: TrialPlan) -> Trial:
    model, problem, candidate = plan.model, plan.problem, plan.model.candidate
    n, observed = problem.n_seen, np.count_nonzero(~np.isnan(problem.values))
    if problem.n_parameters(candidate, len(problem.basis)) >= observed:
        return Trial(model, TOO_FEW)
    seed = np.random.SeedSequence([*plan.seed, zlib.crc32(repr(model).encode())])
    starts, perturbations = _starts(plan, np.random.default_rng(seed.spawn(1)[0]))
    job = Job(problem, problem, candidate, starts, perturbations, seed, plan.ridge, MAX_ITER, TOL)
    job = job._replace(searching=True, penalty=math.log(n))
    result = with_best_terms(job, run_job(job))
    if result.estimate is not None and plan.fits_powers:
        result = with_best_powers(job_at(job, result.estimate), result)
    if (estimate := result.estimate) is None:
        return Trial(model, f"failed: {result.reason}")
    engine = job.engine(problem.at(estimate.powers))
    engine.score(estimate)
    count = problem.n_parameters(candidate, estimate.terms)
    facts = (criteria(result.loglik, count, n)["bic"], result.loglik, count, result.smallest)
    return Trial(model, FITTED, *facts, engine.shares.argmax(axis=0), estimate.powers)


def _starts(plan: TrialPlan, rng: np.random.Generator) -> tuple[np.ndarray, int]:
    """Partitions (start, unit), and the number of perturbations that follow them."""
    problem, k = plan.problem, plan.model.k
    if has_one_start(problem, k):
        return np.maximum(problem.known, 0)[None], 0
    found = [origin.labels for origin in plan.origins if origin.model.k == k]
    if found and not plan.explores:
        return np.array(found), 0
    affordable = SECONDS / (SHORT_RUN * problem.iteration_cost(plan.model.candidate))
    count, source = int(np.clip(affordable, FEWEST_STARTS, MOST_STARTS)), Starts(problem)
    for origin in plan.origins:
        found += _resized(origin, k, source.whitened, rng)
    if problem.values.ndim > 2 and problem.shape[0] > 2 and not (problem.known >= 0).any():
        found += [k_means(features, k, rng) for features in _summaries(problem)]
    found += list(source.draw(k, max(count // 2, 4), rng))
    return np.array(found), count // 2


def _resized(origin: Trial, k: int, features: np.ndarray, rng: np.random.Generator) -> list:
    """The origin's partition with each cluster in turn split, or else dissolved."""
    labels, before, found = origin.labels, origin.model.k, []
    # A deviant component comes after the clusters.
    renumbered = np.where(labels == before, k, labels)
    for cluster in range(before if abs(k - before) == 1 else 0):
        members, new = np.flatnonzero(labels == cluster), renumbered.copy()
        if k < before:
            new[labels == before - 1] = cluster
            new[members] = rng.integers(k, size=len(members))
        elif len(members) > 1:
            new[members[around_units(features[members], 2, rng) == 1]] = before
        found.append(new)
    return found


def _summaries(problem: Problem) -> list[np.ndarray]:
    """Each unit's spreads and slopes along the first mode, which distances between units miss."""
    series = problem.standardised.reshape(len(problem.values), problem.shape[0], -1)
    spreads = np.log(series.std(axis=1) + 1e-3)
    slopes = np.einsum("t,utv->uv", np.linspace(-1, 1, problem.shape[0]), series)
    return [spreads, slopes]
