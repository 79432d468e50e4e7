"""One candidate on one data set: the memory that EM needs, and runs from given starts."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..data.kronecker import correlated, with_tails
from ..kernels.em import loop as em
from ..kernels.em.moments import empty_stack
from ..kernels.em.tails import FIRST_DF
from ..kernels.gibbs.membership import law_workspace, uniform_law
from ..kernels.measured.tails import empty_evidence, no_tails, tails_of
from ..kernels.normal.density import standard_normals
from ..kernels.normal.gaps import gap_workspace
from ..kernels.normal.tables import set_parameters
from ..kernels.runtime.lanes import LANES, aligned
from .candidates import Candidate
from .flatness import FittedClusters, flat_counts, inverse_root, is_spurious
from .forms import M_STEPS, LoopState, bind_loop
from .problem import Problem

# Ridges, as shares of each variable's variance. The first only keeps the arithmetic finite. From
# the second on, a ridge is part of the model, and may be all the variance that a cluster has.
TINY_RIDGE = 1e-10
MODEL_RIDGE = 1e-4
# A cluster has collapsed if a smaller ridge makes up this share of its variance in some direction.
COLLAPSE_SHARE = 0.1
# Without such a ridge, rounding error takes its part.
ROUNDING = 1e-14
SPURIOUS = em.COLLAPSED + 1
# Compiled code cannot be interrupted, so it returns about this often.
SECONDS_PER_CALL = 0.2


class Estimate(NamedTuple):
    """Where a run of EM stopped."""

    weights: np.ndarray  # (components,), the deviant one last
    means: np.ndarray  # (k, *modes)
    precisions: list[np.ndarray]  # per mode, (k, size, size)
    objective: float  # the log likelihood less the ridge's penalty; -inf if the run failed
    status: int
    iterations: int
    tail_df: np.ndarray = np.zeros(0)  # (k,) if the clusters are t
    powers: np.ndarray = np.zeros(0)  # of the problem that it was fitted to
    terms: int = 0  # of its means, if they follow a trend
    states: tuple[np.ndarray, ...] = ()  # of the modes' M-steps
    law: tuple[np.ndarray, ...] = ()  # under a `Linking`: the weights, then each transition matrix

    @property
    def failed(self) -> bool:
        return self.status in (em.EMPTIED, em.COLLAPSED, SPURIOUS)

    @property
    def converged(self) -> bool:
        return self.status == em.CONVERGED

    @property
    def covariances(self) -> list[np.ndarray]:
        """Per mode, (k, size, size). All modes but the last have a mean variance of one."""
        roots = [inverse_root(precision) for precision in self.precisions]
        factors = [root @ root.swapaxes(1, 2) for root in roots]
        for factor in factors[:-1]:
            scale = np.einsum("cii->c", factor)[:, None, None] / factor.shape[-1]
            factor /= scale
            factors[-1] *= scale
        return factors

    def draw(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Units (count, *modes) from a mixture without a deviant component, and their clusters."""
        clusters = rng.choice(len(self.means), count, p=self.weights)
        draws = rng.standard_normal((count, *self.means.shape[1:]))
        roots = [np.linalg.cholesky(factor) for factor in self.covariances]
        for cluster in np.unique(clusters):
            noise = correlated(draws[None, clusters == cluster], [r[cluster].T for r in roots])
            if len(self.tail_df):
                noise[0] = with_tails(rng, self.tail_df[cluster], noise[0])
            draws[clusters == cluster] = self.means[cluster] + noise[0]
        return draws, clusters


class Engine:
    """Runs EM. `shares` and `log_densities` (component, unit) are those of the last E-step.

    When `searching` without known labels, more runs count as spurious: see `is_spurious`.
    """

    def __init__(
        self, problem: Problem, candidate: Candidate, ridge: float, searching: bool = False
    ) -> None:
        self._searching = searching and not (problem.known >= 0).any()
        self.problem, self.candidate, self.ridge = problem, candidate, float(ridge)
        data, shape, n = problem.observed, problem.shape, len(problem.values)
        k, structures = candidate
        self.cost = problem.iteration_cost(candidate)
        self._steady_count = candidate.steady_count(shape) if ridge < MODEL_RIDGE else 0.0
        self.normals = normals = standard_normals(k, shape, candidate.bands(shape))
        self._law = law = uniform_law([k + problem.deviant])
        shares, heavy = aligned(1, len(law.weights), len(data.seen)), problem.has_tails
        self.out = out = em.Expectations(
            table=aligned(1, len(law.weights), len(data.seen)),
            shares=shares,
            log_lik=aligned(len(data.seen)),
            gap_slopes=np.zeros((k, len(data.gaps.cells))),
            tails=tails_of(np.zeros(k), data.gaps, data.seen) if heavy else no_tails(),
            weighted=aligned(k, len(data.seen)) if heavy else shares[0],
        )
        self.shares, self.log_densities = out.shares[0, :, :n], out.table[0, :, :n]
        if problem.deviant:
            self.log_densities[k] = problem.deviant_log_density
        guard = ridge if ROUNDING < ridge < MODEL_RIDGE else ROUNDING
        self._m_steps = m_steps = [
            M_STEPS[structures[mode].form](candidate, mode, times)
            for mode, times in enumerate(problem.mode_times)
        ]
        rules = em.Rules(
            forms=np.array([step.code for step in m_steps]),
            shared=np.array([s.shared for s in structures]),
            scaled=np.array(candidate.scaled),
            basis=np.ascontiguousarray(problem.basis),
            most_trace=COLLAPSE_SHARE * math.prod(shape) / max(shape) / guard,
            own_scales=candidate.own_scales,
            carrier=candidate.carrier,
        )
        counts = np.zeros(k)
        self.work = work = em.Scratch(
            lanes=aligned(math.prod(shape) + k, LANES),
            sums=aligned(k, math.prod(shape) + 1, LANES),
            law=law_workspace(law),
            gap_root=gap_workspace(data.gaps),
            gap_covariance=gap_workspace(data.gaps),
            basis=np.zeros((2 * len(problem.basis) + 1, shape[0])),
            counts=counts,
            masses=np.zeros(k) if heavy else counts,
            evidence=empty_evidence(k * heavy, len(data.seen), math.prod(shape)),
            stack=empty_stack(normals),
            precisions=normals.precisions.copy(),
        )
        self._independent = np.eye(max(shape)) / data.noise[:, None, None]
        self._trail = np.full(3, np.nan)
        self._components = np.arange(len(self.shares))[:, None]
        self.iterations = 0  # of all runs: the measure of a search's work
        self._expect = partial(em.expect, data, normals, law, out, work)
        self._state = LoopState(data, rules, normals, law, out, work, self._trail)

    @cached_property
    def _iterate(self) -> Callable[[float, float, int], tuple[int, int]]:
        return bind_loop(self._m_steps, self._state)

    def start(self, shares: np.ndarray, iterations: int, tol: float) -> Estimate:
        """Run from labels (unit,) or responsibilities (component, unit). Known labels prevail."""
        self.reset(shares)
        return self.climb(0, iterations, tol)

    def reset(self, shares: np.ndarray, origin: Estimate | None = None) -> None:
        """Take these labels or responsibilities, and forget all parameters.

        With gaps, an `origin` fills them at first, which spares many slow iterations.
        """
        problem, k, components = self.problem, self.candidate.k, self._components
        self._trail[:] = np.nan
        filled = origin is not None and len(problem.observed.gaps.members) > 0
        if origin and filled:
            self.evaluate(origin, self.ridge)
        self.shares[:] = shares == components if shares.ndim == 1 else shares
        if problem.deviant and not self.shares[k].any():
            # EM cannot raise a weight from zero.
            self.shares *= 0.99
            self.shares[k] = 0.01
        labelled = problem.observed.known[:, 1]
        self.shares[:, labelled] = problem.known[labelled] == components
        if not filled:
            self._forget()

    def _forget(self) -> None:
        problem, k = self.problem, self.candidate.k
        means = np.broadcast_to(problem.centre, (k, *problem.shape))
        if len(problem.observed.gaps.members):
            seen = ~np.isnan(problem.values.reshape(len(problem.values), -1))
            sums, counts = (
                np.einsum("cu,ui->ci", self.shares[:k], part)
                for part in (problem.standardised, seen)
            )
            means = means + problem.spread * (sums / np.maximum(counts, 1)).reshape(means.shape)
        self.normals.means[:] = means.reshape(k, -1)
        self.normals.precisions[:] = self._independent
        self.normals.roots[:] = np.sqrt(self._independent)
        self.out.gap_slopes[:] = 0.0
        for step in self._m_steps:
            step.state[:] = 0.0
        # At these distances every unit has the weight one.
        self.out.tails.df[:], self.out.tails.distances[:] = FIRST_DF, self.out.tails.sizes

    def refit(self, labels: np.ndarray) -> bool:
        """One iteration from the present parameters, with hard labels. False if it degenerates."""
        self.shares[:] = labels == self._components
        return self.step() == em.RUNNING

    def step(self) -> int:
        """One iteration from the present parameters and `shares`. Returns the status."""
        self.iterations += 1
        self._trail[:] = np.nan
        return self._iterate(self.ridge, 0.0, 1)[0]

    def resume(self, estimate: Estimate, iterations: int, tol: float) -> Estimate:
        """Run on until `iterations` in all. The estimate may come from other units."""
        self._trail[:] = np.nan
        self._trail[-1] = self.evaluate(estimate, self.ridge)
        return self.climb(estimate.iterations, iterations, tol)

    def score(self, estimate: Estimate) -> np.ndarray:
        """Each unit's log likelihood on the data's own scale, with no penalty."""
        self.evaluate(estimate, 0.0)
        return self.out.log_lik[: len(self.problem.values)] + self.problem.log_jacobian

    def evaluate(self, estimate: Estimate, ridge: float) -> float:
        """An E-step at an estimate. Returns the objective, which has no Jacobian."""
        self.out.tails.df[:] = estimate.tail_df
        self._law.weights[:] = estimate.weights
        for step, state in zip(self._m_steps, estimate.states, strict=False):
            step.state[:] = state
        set_parameters(self.normals, estimate.means, estimate.precisions)
        return self._expect(ridge)

    def climb(self, done: int, iterations: int, tol: float) -> Estimate:
        """Run from the present state, which took `done` iterations, until `iterations` in all."""
        status = em.RUNNING
        tolerance, most = float(tol * len(self.problem.values)), 1 + SECONDS_PER_CALL // self.cost
        while status == em.RUNNING and done < iterations:
            status, steps = self._iterate(self.ridge, tolerance, int(min(most, iterations - done)))
            done += steps
            self.iterations += steps
        return self.snapshot(status, done)

    def snapshot(self, status: int, done: int) -> Estimate:
        """The present parameters, as the end of a run of `done` iterations."""
        padded, shape = self.normals.precisions, self.problem.shape
        precisions = [padded[mode, :, :size, :size].copy() for mode, size in enumerate(shape)]
        estimate = Estimate(
            weights=self._law.weights.copy(),
            means=self.normals.means.reshape(-1, *shape).copy(),
            precisions=precisions,
            objective=float(self._trail[-1]) if status <= em.CONVERGED else -math.inf,
            status=status,
            iterations=done,
            tail_df=self.out.tails.df.copy(),
            powers=self.problem.powers,
            terms=len(self.problem.basis),
            states=tuple(step.state.copy() for step in self._m_steps),
        )
        clusters = self._clusters(estimate)
        if not estimate.failed and is_spurious(clusters, self._steady_count, self._searching):
            return estimate._replace(objective=-math.inf, status=SPURIOUS)
        return estimate

    def flat_counts(self, estimate: Estimate) -> tuple[int, ...]:
        """The sizes of the estimate's clusters that are sound enough to keep, but doubtful."""
        return flat_counts(self._clusters(estimate), self._steady_count)

    def _clusters(self, estimate: Estimate) -> FittedClusters:
        counts = estimate.weights[: self.candidate.k] * self.problem.seen.sum()
        return FittedClusters(counts, estimate.means, estimate.precisions)


def evaluate(
    problem: Problem, candidate: Candidate, estimate: Estimate
) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's log likelihood (unit,) and responsibilities (unit, component)."""
    engine = Engine(problem, candidate, 0.0)
    return engine.score(estimate), engine.shares.T.copy()
