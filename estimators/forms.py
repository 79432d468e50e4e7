"""Each covariance form in EM: the precision that maximises the likelihood of a scatter matrix."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..data.schema import forms, patterns
from ..kernels.em import loop as em
from ..kernels.em.covariance import FORMS, update_mode
from ..kernels.em.patterns import NO_CARRIER, PRIOR_WEIGHT, update_patterns
from ..kernels.gibbs.membership import Law
from ..kernels.normal.density import Normals
from ..kernels.normal.pattern_fit import evidence_for
from ..kernels.normal.patterns import pattern_of, pattern_sizes
from ..kernels.runtime.compiled import bind, bind_leading
from ..kernels.runtime.linalg import cholesky
from .candidates import Candidate

# Stands in `Rules.forms` for a form that the compiled loop does not know.
NOT_COMPILED = -1

# Sets a mode's precisions and roots, and returns False if one is singular.
Update = Callable[[], bool]


class ModeUpdate(ABC):
    """The M-step of one mode. `scaled` is False if its covariance must be a correlation matrix.

    Attributes
    ----------
    state : what it keeps between iterations. It is zero at a fresh start.
    """

    # The form's position in the kernels' `FORMS`.
    code = NOT_COMPILED

    def __init__(self, candidate: Candidate, mode: int, times: np.ndarray) -> None:
        self.candidate, self.mode, self.state = candidate, mode, np.zeros(0)
        self.structure, self.scaled = candidate.structures[mode], candidate.scaled[mode]

    @abstractmethod
    def bind(self, counts: np.ndarray, scatter: np.ndarray, normals: Normals) -> Update:
        """The update from each cluster's count, and the lower triangle of its scatter."""


class MStep(ModeUpdate):
    """A form that has no kernels."""

    @abstractmethod
    def maximise(self, scatter: np.ndarray, count: float) -> np.ndarray | None:
        """The best precision for the scatter (size, size) of `count` vectors; None if singular."""

    def bind(self, counts: np.ndarray, scatter: np.ndarray, normals: Normals) -> Update:
        return partial(self._update, counts, scatter, normals)

    def _update(self, counts: np.ndarray, scatter: np.ndarray, normals: Normals) -> bool:
        mode, size, k = self.mode, int(normals.shape[self.mode]), len(counts)
        for clusters in [list(range(k))] if self.structure.shared else [[c] for c in range(k)]:
            lower = np.tril(scatter[clusters, :size, :size].sum(axis=0))
            count = counts[clusters].sum() * (math.prod(normals.shape) // size)
            best = self.maximise(lower + np.tril(lower, -1).T, count)
            if best is None:
                return False
            normals.precisions[mode, clusters, :size, :size] = best
            for c in clusters:
                if not cholesky(normals.precisions[mode, c], normals.roots[mode, c], size):
                    return False
        return True


class CompiledMStep(ModeUpdate):
    """A form whose M-step is a case of the kernel `best_precision`."""

    def __init__(self, candidate: Candidate, mode: int, times: np.ndarray) -> None:
        super().__init__(candidate, mode, times)
        self.code = FORMS.index(self.structure.form.name)

    def bind(self, counts: np.ndarray, scatter: np.ndarray, normals: Normals) -> Update:
        rules = (self.code, self.structure.shared, self.scaled, self.mode)
        return bind(update_mode, *rules, counts, scatter, normals)


class PatternMStep(ModeUpdate):
    """CS, TOEP or EXP. The last mode's scale is fitted along where it can be, or EM would creep."""

    def __init__(self, candidate: Candidate, mode: int, times: np.ndarray) -> None:
        super().__init__(candidate, mode, times)
        form = self.structure.form
        assert isinstance(form, patterns.Patterned)
        lowest, range_prior = form.lowest(len(times)), patterns.range_prior(times)
        self.pattern = pattern_of(form.name, times, lowest, range_prior)
        rows = 1 if self.structure.shared else candidate.k
        self.state = np.zeros((rows, pattern_sizes(self.pattern)[1]))

    def bind(self, counts: np.ndarray, scatter: np.ndarray, normals: Normals) -> Update:
        *_, last = structures = self.candidate.structures
        can_trade = len(self.state) == 1 or not last.shared
        modes = (self.mode, len(structures) - 1 if can_trade else NO_CARRIER)
        evidence = evidence_for(self.pattern, scatter, PRIOR_WEIGHT)
        return bind(update_patterns, evidence, self.state, modes, counts, normals)


class LoopState(NamedTuple):
    """The leading arguments of `em.iterate`."""

    data: em.Observed
    rules: em.Rules
    normals: Normals
    law: Law
    out: em.Expectations
    work: em.Scratch
    trail: np.ndarray


def bind_loop(
    m_steps: Sequence[ModeUpdate], state: LoopState
) -> Callable[[float, float, int], tuple[int, int]]:
    """`em.iterate` with its leading arguments fixed. It is one call if it knows all the M-steps."""
    if all(step.code != NOT_COMPILED for step in m_steps):
        return bind_leading(em.iterate, *state, 0.0, 0.0, 1, free=3)
    data, _, normals, _, out, work, _ = state
    update_centres = bind(em.update_centres, *state[:-1])
    gather = bind_leading(em.gather_scatter, data, normals, out, work, 0, 0.0, free=2)
    conclude = bind_leading(em.conclude, *state, 0.0, 0.0, free=2)
    updates = [step.bind(work.counts, work.stack.scatter, normals) for step in m_steps]

    def iterate(ridge: float, tolerance: float, steps: int) -> tuple[int, int]:
        for step in range(1, steps + 1):
            if not update_centres():
                return em.EMPTIED, step
            for mode in reversed(range(len(updates))):
                gather(mode, ridge)
                if not updates[mode]():
                    return em.COLLAPSED, step
            if (status := conclude(ridge, tolerance)) != em.RUNNING:
                return status, step
        return em.RUNNING, steps

    return iterate


M_STEPS = forms.FormRegistry[ModeUpdate](
    "the M-steps of EM (estimators.forms.M_STEPS)",
    ModeUpdate,
    {
        **dict.fromkeys((forms.FULL, forms.DIAGONAL, forms.SPHERICAL, forms.AR1), CompiledMStep),
        **dict.fromkeys(patterns.PATTERNED, PatternMStep),
    },
)
