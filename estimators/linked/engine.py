"""EM for a linked model: plain engines fit the clusters, and the law gives them their shares."""

import math
from dataclasses import replace

import numpy as np

from ...kernels.em import loop as em
from ..candidates import Candidate
from ..engine import Engine, Estimate
from ..problem import Problem
from .law import LinkedLaw


class LinkedEngine:
    """Runs EM as `Engine` does. If each wave has its own clusters, an estimate lists all."""

    def __init__(
        self, problem: Problem, candidate: Candidate, ridge: float, searching: bool = False
    ) -> None:
        assert problem.linking is not None
        self.problem, self.candidate, self.ridge = problem, candidate, float(ridge)
        rows, components = np.arange(len(problem.values)), candidate.k + problem.deviant
        plain, count = replace(problem, linking=None), problem.linking.n_cluster_sets
        parts = [plain] if count == 1 else map(plain.subset, np.split(rows, count))
        self._parts = [Engine(part, candidate, ridge, searching) for part in parts]
        self._law = LinkedLaw(problem.linking, components, len(rows) // problem.n_waves)
        self._trail = np.full(3, np.nan)

    @property
    def shares(self) -> np.ndarray:
        return np.hstack([part.shares for part in self._parts])

    @property
    def log_densities(self) -> np.ndarray:
        return np.hstack([part.log_densities for part in self._parts])

    def start(self, shares: np.ndarray, iterations: int, tol: float) -> Estimate:
        """Run from labels (row,) or responsibilities (component, row)."""
        for part, own in zip(self._parts, np.split(shares, len(self._parts), -1), strict=True):
            part.reset(own)
        self._law.shares[:] = self._by_wave(self.shares)
        self._law.begin()
        self._trail[:] = np.nan
        return self._climb(0, iterations, tol)

    def resume(self, estimate: Estimate, iterations: int, tol: float) -> Estimate:
        """Run on until `iterations` in all."""
        self._trail[:] = np.nan
        self._trail[-1] = self.evaluate(estimate, self.ridge)
        return self._climb(estimate.iterations, iterations, tol)

    def score(self, estimate: Estimate) -> np.ndarray:
        """Each unit's log likelihood on the data's own scale, with no penalty."""
        self.evaluate(estimate, 0.0)
        by_wave = self.problem.log_jacobian.reshape(self.problem.n_waves, -1)
        return self._law.log_lik + by_wave.sum(axis=0)

    def evaluate(self, estimate: Estimate, ridge: float) -> float:
        """An E-step at an estimate. Returns the objective, which has no Jacobian."""
        for part, own in zip(self._parts, split(estimate, len(self._parts)), strict=True):
            part.evaluate(own, ridge)
        self._law.load(estimate.law)
        return self._expect()

    def flat_counts(self, estimate: Estimate) -> tuple[int, ...]:
        pairs = zip(self._parts, split(estimate, len(self._parts)), strict=True)
        return tuple(count for part, own in pairs for count in part.flat_counts(own))

    def _by_wave(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(len(values), self.problem.n_waves, -1).swapaxes(0, 1)

    def _expect(self) -> float:
        self._law.table[:] = self._by_wave(self.log_densities)
        objective, shares = self._law.expect(), np.concatenate(self._law.shares, axis=-1)
        for part, own in zip(self._parts, np.split(shares, len(self._parts), -1), strict=True):
            part.shares[:] = own
        return objective

    def _climb(self, done: int, iterations: int, tol: float) -> Estimate:
        status, trail = em.RUNNING, self._trail
        while status == em.RUNNING and done < iterations:
            done += 1
            self._law.maximise()
            status = max(part.step() for part in self._parts)
            if status == em.RUNNING:
                trail[:] = trail[1], trail[2], self._expect()
                if not math.isfinite(trail[2]):
                    status = em.COLLAPSED
                elif em.has_converged(trail, float(tol * self._law.n)):
                    status = em.CONVERGED
        ends = [part.snapshot(status, done) for part in self._parts]
        joined = ends[0]._replace(
            weights=np.concatenate([end.weights for end in ends]),
            means=np.concatenate([end.means for end in ends]),
            precisions=[*map(np.concatenate, zip(*(end.precisions for end in ends), strict=True))],
            tail_df=np.concatenate([end.tail_df for end in ends]),
            states=tuple(map(np.concatenate, zip(*(end.states for end in ends), strict=True))),
            status=max(end.status for end in ends),
            law=tuple(parameter.copy() for parameter in self._law.parameters),
        )
        return joined._replace(objective=-math.inf if joined.failed else float(trail[2]))


def split(estimate: Estimate, count: int) -> list[Estimate]:
    """The clusters of each of `count` sets."""
    return [
        estimate._replace(
            weights=np.split(estimate.weights, count)[at],
            means=np.split(estimate.means, count)[at],
            precisions=[np.split(one, count)[at] for one in estimate.precisions],
            tail_df=np.split(estimate.tail_df, count)[at],
            states=tuple(np.split(one, count)[at] for one in estimate.states),
        )
        for at in range(count)
    ]


AnyEngine = Engine | LinkedEngine


def engine_for(
    problem: Problem, candidate: Candidate, ridge: float, searching: bool = False
) -> AnyEngine:
    kind = Engine if problem.linking is None else LinkedEngine
    return kind(problem, candidate, ridge, searching)
