"""One candidate's whole fit: the search, and then its powers and the terms of its spline."""

from dataclasses import replace

import numpy as np

from .deep.searches import AGREEMENT, deepen
from .engine import Estimate
from .powers import with_best_powers
from .search import Job, SearchResult, rescored, run_job, scored

# Powers that end this far from where the starts were compared call for another search.
FAR_MOVED = 0.1
SPLINE_TERMS = (2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 20)


def fit_candidate(job: Job) -> SearchResult:
    """The quick search."""
    best = with_best_powers(job, run_job(job))
    if best.estimate is None:
        return best
    moved = np.abs(best.estimate.powers - job.problem.powers).max(initial=0.0)
    if moved >= FAR_MOVED and len(job.starts) + job.perturbations > 1:
        there = job_at(job, best.estimate)
        again = with_best_powers(there, run_job(there))
        counts = {
            name: getattr(best, name) + getattr(again, name) for name in ("starts", "failed_starts")
        }
        best = (again if again.loglik > best.loglik else best)._replace(**counts)
    return with_best_terms(job, best)


def deepen_candidate(job: Job) -> SearchResult:
    """The deep search, at the powers and terms of the quick one."""
    assert job.quick is not None
    assert job.quick.estimate is not None
    job = job_at(job, job.quick.estimate)
    found = deepen(job) if job.problem.linking is None else _deepen_linked(job)
    return with_best_terms(job, with_best_powers(job, found))


def job_at(job: Job, estimate: Estimate) -> Job:
    """The job at an estimate's powers and terms."""
    problem, sample = (
        one.at(estimate.powers).with_terms(estimate.terms) for one in (job.problem, job.sample)
    )
    return job._replace(problem=problem, sample=problem if job.sample is job.problem else sample)


def _deepen_linked(job: Job) -> SearchResult:
    """Search the clusters as a plain mixture, and link the best partition again."""
    assert job.quick is not None
    assert job.quick.estimate is not None
    plain, linked = job.engine(replace(job.problem, linking=None)), job.engine(job.problem)
    linked.score(job.quick.estimate)
    first = plain.start(linked.shares, job.max_iter, job.tol)
    if first.failed:
        return job.quick
    quick = rescored(job.quick, plain, first)
    found = deepen(job._replace(problem=plain.problem, sample=plain.problem, quick=quick))
    assert found.estimate is not None
    plain.score(found.estimate)
    run = linked.start(plain.shares, job.max_iter, job.tol)
    if run.objective < job.quick.estimate.objective - AGREEMENT:
        return job.quick
    return rescored(found, linked, max(run, job.quick.estimate, key=lambda one: one.objective))


def with_best_terms(job: Job, result: SearchResult) -> SearchResult:
    """A spline's smoothness is the number of its terms, which the criterion chooses."""
    if result.estimate is None or job.problem.spline is None:
        return result
    problem, start, most = (
        job.problem.at(result.estimate.powers),
        result.estimate,
        len(job.problem.spline),
    )

    def criterion(loglik: float, terms: int) -> float:
        return job.penalty * problem.n_parameters(job.candidate, terms) - 2 * loglik

    best, lowest = result, criterion(result.loglik, start.terms)
    for terms in sorted({min(count, most) for count in SPLINE_TERMS} - {start.terms}):
        engine = job.engine(problem.with_terms(terms))
        run = engine.resume(start._replace(iterations=0), job.max_iter, job.tol)
        if not run.failed and (value := criterion(scored(engine, run).loglik, terms)) < lowest:
            best, lowest = rescored(result, engine, run), value
    return best
