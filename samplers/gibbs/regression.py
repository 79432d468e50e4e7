"""The state of weights and transitions that depend on covariates, and its update."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...data.schema.layout import WEIGHT_COEFFICIENTS
from ...kernels.gibbs.regression import Regression, draw_coefficients, write_chances
from ...kernels.runtime.compiled import bind
from ...kernels.runtime.random import Stream
from ...models.mixture import Mixture
from .membership import DirichletMembership


class RegressionMembership(DirichletMembership):
    """A regression for the weights, for each transition matrix, or both. The rest is Dirichlet."""

    def __init__(self, mixture: Mixture, stream: Stream, threads: int = 1) -> None:
        layout, (design, moving) = mixture.layout, mixture.designs
        self.local = design is not None
        super().__init__(mixture, stream, threads)
        self.dims |= layout.coefficient_dims
        self.regressions: dict[str, Regression] = {}
        self._writers: list[Callable[[], Any]] = []
        labels, scale = self.labels, mixture.effect_scale
        if design is not None:
            centre = np.log(mixture.clusters[0].concentration)[None]
            regression = _regression(design[None], 0 * labels[:1], labels[:1], centre, scale)
            self._add(WEIGHT_COEFFICIENTS, regression, self.law.local[None, None], as_logs=True)
            self.variables[WEIGHT_COEFFICIENTS] = regression.coefficients[0]
        n_steps = layout.n_waves - 1
        width = n_steps if self.shared else 1
        for t in range(0, 0 if moving is None else n_steps, max(width, 1)):
            assert moving is not None
            steps, centre = slice(t, t + width), np.log(mixture.transition_concentrations[t])
            pairs = (labels[steps], labels[1:][steps])
            regression = _regression(moving.swapaxes(0, 1)[steps], *pairs, centre, scale)
            name = layout.transition_coefficients(t)[0]
            self._add(name, regression, self.law.moves[steps], as_logs=False)
        self._draws = [bind(draw_coefficients, stream.handle, r) for r in self.regressions.values()]

    def _add(self, name: str, regression: Regression, result: np.ndarray, as_logs: bool) -> None:
        self.regressions[name], self.variables[name] = regression, regression.coefficients
        self._writers.append(bind(write_chances, regression, result, as_logs))

    def update(self) -> None:
        if self.shares:
            super().update()
        for stage in (*self._draws, *self._writers):
            stage()

    def log_prior(self) -> float:
        result = super().log_prior()
        for regression in self.regressions.values():
            away = regression.coefficients.copy()
            away[..., 0] -= regression.intercepts
            result -= 0.5 * np.square(away / regression.scale).sum()
        return result

    def log_volume(self) -> float:
        """It is taken to be the same for all solutions."""
        return 0.0

    def refresh(self) -> None:
        super().refresh()
        for write in self._writers:
            write()

    def reset(self) -> None:
        super().reset()
        for regression in self.regressions.values():
            regression.coefficients[:] = 0.0


def _regression(
    design: np.ndarray, sources: np.ndarray, targets: np.ndarray, centre: np.ndarray, scale: float
) -> Regression:
    terms = design.shape[-1]
    coefficients, work = np.zeros((*centre.shape, terms)), np.zeros((terms + 1, terms))
    state = (coefficients, centre.copy(), scale, work, np.zeros(centre.shape[1]))
    return Regression(np.array(design, order="C"), sources, targets, *state)
