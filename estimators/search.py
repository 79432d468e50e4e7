"""The quick search for one candidate's highest maximum: many short runs, then a few long ones."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from ..data.labels import relative_entropy
from ..kernels.em import loop as em
from .candidates import Candidate
from .engine import SPURIOUS, Estimate
from .linked.engine import AnyEngine, engine_for
from .problem import Problem
from .starts import perturb

SHORT_RUN = 12
# Runs that are compared stop at this tolerance. Only the winner goes on to the user's.
ROUGH_TOL = 1e-5
FAILURES = {
    em.EMPTIED: "a cluster emptied",
    em.COLLAPSED: "a covariance became singular",
    SPURIOUS: "a cluster of very few units became almost flat",
}


class Job(NamedTuple):
    """All that decides one candidate's result, wherever it runs."""

    problem: Problem
    sample: Problem  # the units on which starts are compared; `problem` itself if it is small
    candidate: Candidate
    starts: np.ndarray  # (start, unit) labels or (start, component, unit) responsibilities
    perturbations: int
    seed: np.random.SeedSequence
    ridge: float
    max_iter: int
    tol: float
    searching: bool = False  # whether the stricter rule for spurious maxima holds
    quick: "SearchResult | None" = None  # for a deep search: the result to improve on
    budget: float = 0.0  # and the most work, in the rough seconds of `Problem.iteration_cost`
    penalty: float = 2.0  # what a parameter adds to the criterion, which chooses a spline's terms

    def engine(self, problem: Problem) -> AnyEngine:
        return engine_for(problem, self.candidate, self.ridge, self.searching)


class SearchResult(NamedTuple):
    """A candidate's best fit, or the reason why it has none."""

    estimate: Estimate | None
    loglik: float = np.nan
    label_loglik: float = np.nan  # log probability of the seen units' likeliest labels
    starts: int = 0
    failed_starts: int = 0
    reason: str = ""
    flat_counts: tuple[int, ...] = ()  # sizes of the doubtful clusters
    searches: int = 1  # independent ones
    reached: int = 1  # how many of them ended at the estimate
    entropy: float = np.nan  # relative: 1 if all labels are certain, and 0 if none is known
    smallest: int = 0  # the fewest labels of any cluster


def run_job(job: Job) -> SearchResult:
    """Search, and score the winner on all units."""
    search = Search(job)
    best = search.best()
    if best is None:
        reason = FAILURES[search.failures.most_common(1)[0][0]]
        result = SearchResult(None, reason=reason, reached=0)
    else:
        result = scored(search.whole, best)
    return result._replace(starts=search.tried, failed_starts=search.failures.total())


def scored(engine: AnyEngine, estimate: Estimate) -> SearchResult:
    """An estimate with its log likelihoods on the engine's units."""
    loglik = float(engine.score(estimate).sum())
    problem, k = engine.problem, engine.candidate.k
    shares, labels = engine.shares[:, problem.seen], engine.shares.argmax(axis=0)
    sets = 1 if problem.linking is None else problem.linking.n_cluster_sets
    return SearchResult(
        estimate,
        loglik,
        label_loglik=float(np.log(shares.max(axis=0)).sum()),
        flat_counts=engine.flat_counts(estimate),
        entropy=relative_entropy(shares.T),
        smallest=int(
            min(np.bincount(own, minlength=k)[:k].min() for own in np.split(labels, sets))
        ),
    )


def rescored(result: SearchResult, engine: AnyEngine, estimate: Estimate) -> SearchResult:
    """A search's result, with a later estimate in the place of its own."""
    counts = ("starts", "failed_starts", "searches", "reached")
    return scored(engine, estimate)._replace(**{name: getattr(result, name) for name in counts})


class Search:
    """Runs a job's starts, and counts those that fail."""

    def __init__(self, job: Job) -> None:
        self.job, self.tried = job, 0
        self.failures: Counter[int] = Counter()
        self.whole = self.engine = job.engine(job.problem)
        if job.sample is not job.problem:
            self.engine = job.engine(job.sample)
        self._rough = max(job.tol, ROUGH_TOL)

    def best(self) -> Estimate | None:
        """The best run, finished on all units. None if all fail."""
        job = self.job
        if len(job.starts) == 1 and not job.perturbations and self.engine is self.whole:
            self.tried = 1
            only = self.whole.start(job.starts[0], job.max_iter, job.tol)
            return only if self._survives(only) else None
        waiting = [run for run in map(self._short_run, job.starts) if self._survives(run)]
        waiting.sort(key=_height)
        finished: list[Estimate] = []
        while waiting and len(finished) < 1 + len(job.starts) // 8:
            finished += filter(self._survives, [self._long_run(waiting.pop())])
        finished.sort(key=_height)
        if finished:
            finished += self._improvements(finished[-1])
        # A run can still collapse late, so the others wait in line.
        for run in reversed(waiting + finished):
            if self.engine is not self.whole:
                run = run._replace(iterations=0)
            final = self.whole.resume(run, job.max_iter, job.tol)
            if self._survives(final):
                return final
        return None

    def _improvements(self, best: Estimate) -> list[Estimate]:
        """Ever higher maxima, reached by perturbing the best partition so far."""
        job, engine = self.job, self.engine
        rng = np.random.default_rng(job.seed)
        margin = self._rough * len(job.sample.values)
        found: list[Estimate] = []
        ranks = None
        for _ in range(job.perturbations):
            if ranks is None:
                engine.score(best)
                ranks = np.argsort(-engine.log_densities, axis=0, kind="stable")
                ranks = np.array([engine.shares.argmax(axis=0), *ranks[:2]])
            labels, runners_up = ranks[0], np.where(ranks[1] == ranks[0], ranks[2], ranks[1])
            start = perturb(labels, runners_up, job.sample.standardised, job.candidate.k, rng)
            run = self._short_run(start)
            if run.objective > best.objective + margin:
                run = self._long_run(run)
            if self._survives(run) and run.objective > best.objective + margin:
                best, ranks = run, None
                found.append(run)
        return found

    def _short_run(self, start: np.ndarray) -> Estimate:
        self.tried += 1
        return self.engine.start(start, min(SHORT_RUN, self.job.max_iter), self._rough)

    def _long_run(self, run: Estimate) -> Estimate:
        return run if run.converged else self.engine.resume(run, self.job.max_iter, self._rough)

    def _survives(self, run: Estimate) -> bool:
        if run.failed:
            self.failures[run.status] += 1
        return not run.failed


def _height(run: Estimate) -> float:
    return run.objective


def sample_of(problem: Problem, most: int, rng: np.random.Generator) -> Problem:
    """The problem itself, or about `most` of its units, with some of every known class."""
    n = len(problem.values)
    if n <= most:
        return problem
    order = rng.permutation(n)
    classes = np.unique(problem.known[problem.known >= 0])
    labelled = [order[problem.known[order] == c][: most // (10 * len(classes))] for c in classes]
    return problem.subset(np.unique(np.concatenate([order[:most], *labelled])))


def has_one_start(problem: Problem, k: int) -> bool:
    """Whether there is only one partition to start from."""
    return k + problem.deviant == 1 or bool((problem.known >= 0).all())
