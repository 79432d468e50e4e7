"""EM over all chunks. It makes the steps of `kernels.em.loop.iterate`, from their statistics."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...data.chunks.passes import ChunkedUnits
from ...kernels.em import loop as em
from ...kernels.em.moments import constrain_means
from ...kernels.em.tails import ATTEMPTS, SPACING, trial_df
from ..engine import Engine, Estimate
from ..flatness import FittedClusters
from ..search import Job
from .statistics import PassRequest, Statistics, add_up, scatter_about, statistics_of

NO_PROBES = np.zeros((0, 0))


class ChunkedStart(NamedTuple):
    """The user's start for all units."""

    shares: Any  # (unit, component), chunked like the units
    has_deviants: bool


class ChunkedFit(NamedTuple):
    """Where EM over all units stopped."""

    estimate: Estimate
    loglik: float
    n_seen: int
    flat_counts: tuple[int, ...]


def fit_chunks(
    units: ChunkedUnits,
    job: Job,
    estimate: Estimate,
    start: ChunkedStart | None,
    on_iteration: Callable[[], None],
) -> ChunkedFit:
    """Run from a sample's `estimate`, or from `start`. `job` is that of the sample."""
    engine = _PooledEngine(job)
    if start is not None:
        # The sample's means by starting label fill the gaps in the first step.
        fresh = Engine(job.problem, job.candidate, job.ridge)
        fresh.reset(job.starts[0])
        estimate = fresh.snapshot(em.RUNNING, 0)
    request = PassRequest(engine.problem, job.candidate, job.ridge, estimate, NO_PROBES, None)
    tolerance, trail, status = float(job.tol * len(units.values)), np.full(3, np.nan), em.RUNNING
    for done in range(job.max_iter + 1):
        read = partial(_read, units, request._replace(estimate=estimate), None if done else start)
        found = read(**_first_wishes(estimate.tail_df)) if done < job.max_iter else read()
        trail[:] = *trail[1:], found.objective
        if done and not math.isfinite(found.objective):
            status = em.COLLAPSED
        elif em.has_converged(trail, tolerance):
            status = em.CONVERGED
        if status != em.RUNNING or done == job.max_iter:
            break
        df = estimate.tail_df
        if len(df):
            df, found = _with_next_df(df, found.df_heights, read)
        estimate = engine.maximise(estimate, found, df)
        if estimate.failed:
            return ChunkedFit(estimate, math.nan, found.n_seen, ())
        on_iteration()
    estimate = estimate._replace(status=status, iterations=done, objective=found.objective)
    if job.ridge and not estimate.failed:
        found = _read(units, request._replace(estimate=estimate, ridge=0.0), None)
    loglik = found.objective + found.log_jacobian
    return ChunkedFit(estimate, loglik, found.n_seen, engine.flat_counts(estimate))


def _read(
    units: ChunkedUnits, request: PassRequest, start: ChunkedStart | None, **wishes: Any
) -> Statistics:
    request = request._replace(starts_deviant=start is not None and start.has_deviants, **wishes)
    return units.reduce(partial(statistics_of, request), add_up, start and start.shares)


def _first_wishes(df: np.ndarray) -> dict[str, np.ndarray]:
    """The moments of t clusters must wait for a second pass, since they need the next ν."""
    if not len(df):
        return {"next_df": df}
    return {"probes": df * np.exp([[-SPACING], [0.0], [SPACING]])}


def _with_next_df(
    df: np.ndarray, heights: np.ndarray, read: Callable[..., Statistics]
) -> tuple[np.ndarray, Statistics]:
    """The step of `update_df` for all units, and the moments under it."""
    clusters, here = np.vstack([df, heights]).T, heights[1]
    trials = np.array([[trial_df(*one, at) for one in clusters] for at in range(ATTEMPTS)])
    found = read(probes=trials, next_df=trials[0])
    rises = (found.df_heights > here) | (trials == df)
    chosen = np.where(rises.any(axis=0), trials[rises.argmax(axis=0), np.arange(len(df))], df)
    return chosen, found if np.array_equal(chosen, trials[0]) else read(next_df=chosen)


class _PooledEngine(Engine):
    """Makes M-steps from the statistics of all chunks. Its own one unit is given no weight."""

    def __init__(self, job: Job) -> None:
        values, known = job.problem.centre[None], np.full(1, -1)
        model = replace(job.problem, values=values, known=known, recorded=None)
        super().__init__(model, job.candidate, job.ridge)
        self.n_seen = 0

    def maximise(self, estimate: Estimate, found: Statistics, df: np.ndarray) -> Estimate:
        """The estimate after one M-step."""
        self.evaluate(estimate, self.ridge)
        self.n_seen, self.out.tails.df[:] = found.n_seen, df
        return self.snapshot(self._update(found), 0)

    def _update(self, found: Statistics) -> int:
        data, rules, normals, law, out, work, _ = self._state
        assert found.moments is not None
        law.weights[:] = found.shares / found.shares.sum()
        work.counts[:], work.masses[:], normals.means[:], _ = found.moments
        if work.counts.min() < em.LEAST_COUNT:
            return em.EMPTIED
        if len(rules.basis):
            constrain_means(rules.basis, normals, work.basis)
        whole, scatter = scatter_about(found.moments, normals.means), work.stack.scatter
        out.shares[:], out.weighted[:] = 0.0, 0.0
        for mode, size in reversed(list(enumerate(self.problem.shape))):
            em.gather_scatter(data, normals, out, work, mode, self.ridge)  # the ridge's part
            scatter[:, :size, :size] += np.tril(self._along(mode, whole))
            if not self._m_steps[mode].bind(work.counts, scatter, normals)():
                return em.COLLAPSED
        return em.conclude(*self._state, self.ridge, 0.0)

    def _along(self, mode: int, scatter: np.ndarray) -> np.ndarray:
        """A mode's scatter (k, size, size) from that of the cells, with the others whitened."""
        shape = self.problem.shape
        cluster = 2 * len(shape)
        operands: list[Any] = [scatter.reshape(-1, *shape, *shape), [cluster, *range(cluster)]]
        for other, size in enumerate(shape):
            if other != mode:
                precisions = self.normals.precisions[other, :, :size, :size]
                operands += [precisions, [cluster, other, other + len(shape)]]
        return np.einsum(*operands, [cluster, mode, mode + len(shape)])

    def _clusters(self, estimate: Estimate) -> FittedClusters:
        counts = estimate.weights[: self.candidate.k] * self.n_seen
        return super()._clusters(estimate)._replace(counts=counts)
