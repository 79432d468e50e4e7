"""A quick partition by EM, from which a sampler can start."""

from collections.abc import Sequence

import numpy as np

from ..data.schema.structures import Structure
from .candidates import Candidate
from .engine import TINY_RIDGE, evaluate
from .problem import Problem
from .search import SHORT_RUN, Job, Search, has_one_start, sample_of
from .starts import Starts

SECONDS = 0.02
MOST_STARTS = 10
UNITS_PER_CLUSTER = 500


def em_partition(
    values: np.ndarray,
    k: int,
    structures: tuple[Structure, ...],
    rng: np.random.Generator,
    *,
    bounds: Sequence[Sequence[float]] = (),
    known: np.ndarray | None = None,
) -> np.ndarray | None:
    """Labels (unit,) from a short search of bounded cost, or None if every start fails.

    `values` is (unit, *modes), with NaN in gaps. With `bounds`, the box of a uniform deviant
    component, that component's units get the label k. `known` holds -1 where the class is unknown.
    """
    problem = Problem.of(values, known, bounds=bounds)
    if has_one_start(problem, k):
        return np.maximum(problem.known, 0).astype(np.int64)
    candidate = Candidate(k, structures)
    if len(values) < candidate.fewest_units(problem.shape):
        return None
    sample = sample_of(problem, UNITS_PER_CLUSTER * max(k, 4), rng)
    iterations = SECONDS / sample.iteration_cost(candidate)
    count = int(np.clip(iterations / (2 * SHORT_RUN), 2, MOST_STARTS))
    job = Job(
        problem=sample,
        sample=sample,
        candidate=candidate,
        starts=Starts(sample).draw(k, count, rng),
        perturbations=count - 2,
        seed=np.random.SeedSequence(int(rng.integers(2**63))),
        ridge=TINY_RIDGE,
        max_iter=int(np.clip(iterations / 2, 5, 100)),
        tol=1e-4,
    )
    best = Search(job).best()
    if best is None:
        return None
    return evaluate(problem, candidate, best)[1].argmax(axis=1)
