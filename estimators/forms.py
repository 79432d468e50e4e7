"""Each covariance form in EM: the precision that maximises the likelihood of a scatter matrix."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ..data.schema import forms
from ..data.schema.structures import Structure
from ..kernels.em import loop as em
from ..kernels.em.covariance import FORMS, best_precision
from ..kernels.normal.density import Normals
from ..kernels.runtime.linalg import cholesky

# Stands in `Rules.forms` for a form that the compiled loop does not know.
NOT_COMPILED = -1


class MStep(ABC):
    """The M-step of one mode. `scaled` is False if its covariance must be a correlation matrix."""

    # The form's position in the kernels' `FORMS`.
    code = NOT_COMPILED

    def __init__(self, structure: Structure, scaled: bool) -> None:
        self.structure, self.scaled = structure, scaled

    @abstractmethod
    def maximise(self, scatter: np.ndarray, count: float) -> np.ndarray | None:
        """The best precision for the scatter (size, size) of `count` vectors; None if singular."""

    def update(self, mode: int, counts: np.ndarray, scatter: np.ndarray, normals: Normals) -> bool:
        """Set the mode's precisions and roots from lower triangles. False if one is singular."""
        size, k = int(normals.shape[mode]), len(counts)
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


class CompiledMStep(MStep):
    """A form whose M-step is a case of the kernel `best_precision`."""

    def __init__(self, structure: Structure, scaled: bool) -> None:
        super().__init__(structure, scaled)
        self.code = FORMS.index(structure.form.name)

    def maximise(self, scatter: np.ndarray, count: float) -> np.ndarray | None:
        best = np.eye(len(scatter))
        regular = best_precision(self.code, self.scaled, scatter, count, best, len(best))
        return best if regular else None


def bind_loop(m_steps: Sequence[MStep], *state: Any) -> Any:
    """`em.iterate` with its leading arguments fixed. It is compiled if all the M-steps are."""
    if all(step.code != NOT_COMPILED for step in m_steps):
        return partial(em.iterate, *state)
    return partial(_iterate, m_steps, *state)


def _iterate(
    m_steps: Sequence[MStep],
    data: em.Observed,
    rules: em.Rules,
    normals: Normals,
    law: Any,
    out: em.Expectations,
    work: em.Scratch,
    trail: np.ndarray,
    ridge: float,
    tolerance: float,
    steps: int,
) -> tuple[int, int]:
    """`em.iterate`, with its compiled stages called from Python."""
    for step in range(1, steps + 1):
        if not em.update_centres(data, rules, normals, law, out, work):
            return em.EMPTIED, step
        for mode in reversed(range(len(m_steps))):
            em.gather_scatter(data, normals, out, work, mode, ridge)
            if not m_steps[mode].update(mode, work.counts, work.stack.moments.scatter, normals):
                return em.COLLAPSED, step
        status = em.conclude(data, rules, normals, law, out, work, trail, ridge, tolerance)
        if status != em.RUNNING:
            return status, step
    return em.RUNNING, steps


M_STEPS = forms.FormRegistry[MStep](
    "the M-steps of EM (estimators.forms.M_STEPS)",
    MStep,
    dict.fromkeys((forms.FULL, forms.DIAGONAL, forms.SPHERICAL, forms.AR1), CompiledMStep),
)
