"""The weights and transitions of a linked model: their E-step, and their M-step."""

from collections.abc import Sequence

import numpy as np

from ...data.covariates.design import chances
from ...kernels.gibbs.membership import law_workspace, smooth, smooth_steps, uniform_law
from ...kernels.runtime.compiled import bind
from ...kernels.runtime.lanes import LANES, aligned, padded
from ..problem import Linking

# Of a Newton step, in standardised coefficients.
LONGEST_STEP, MOST_HALVINGS = 4.0, 20
# A start gives every step this share, since EM cannot raise a probability from zero.
FIRST_SHARE = 0.01
TINY = 1e-300


class LinkedLaw:
    """The law of n units' labels.

    Attributes
    ----------
    table, shares : (wave, component, unit) log densities, and responsibilities.
    parameters : the weights, then each matrix. Each is (source, target) probabilities, or with
        covariates (source, target, term) coefficients. The weights have one source.
    """

    def __init__(self, linking: Linking, components: int, n: int) -> None:
        self.linking, self.n = linking, n
        (first, moving), sizes = linking.designs, [components] * linking.n_waves
        self._law = law = uniform_law(sizes, n * (first is not None), n * (moving is not None))
        table, shares = (aligned(len(sizes), components, padded(n)) for _ in range(2))
        steps, log_lik = aligned(*law.transitions.shape, padded(n)), aligned(padded(n))
        self.table, self.shares, self._steps = (one[..., :n] for one in (table, shares, steps))
        self.log_lik, work = log_lik[:n], law_workspace(law)
        self._stages = [bind(smooth, table, law, 0, padded(n) // LANES, shares, log_lik, work)]
        if len(steps):
            self._stages.append(bind(smooth_steps, table, law, shares, steps, work))
        width = len(steps) if linking.shared_transitions else 1
        self._spans = [slice(t, t + width) for t in range(linking.n_matrices)]
        self._designs = [first] + [
            None if moving is None else np.concatenate(moving.swapaxes(0, 1)[span])
            for span in self._spans
        ]
        self.parameters = [
            np.zeros((components if at else 1, components, *(() if one is None else one.shape[1:])))
            for at, one in enumerate(self._designs)
        ]

    def begin(self) -> None:
        """Forget the parameters, and take the waves' labels in `shares` as independent."""
        pairs = self.shares[:-1, :, None] * self.shares[1:, None]
        self._steps[:] = pairs + FIRST_SHARE * pairs.mean(axis=2, keepdims=True)
        for parameter in self.parameters:
            parameter[:] = 0.0

    def load(self, parameters: Sequence[np.ndarray]) -> None:
        for own, given in zip(self.parameters, parameters, strict=True):
            own[:] = given

    def expect(self) -> float:
        """Write `shares` from `table`, and return the log likelihood."""
        law, n, (weights, *matrices) = self._law, self.n, self.parameters
        first, moving = self.linking.designs
        if first is None:
            law.weights[:] = weights[0]
        else:
            law.local[:, :n] = np.log(chances(weights[0], first) + TINY)
        for t in range(len(law.transitions)):
            matrix = matrices[t % len(matrices)]
            if moving is None:
                law.transitions[t] = matrix
            else:
                law.moves[t, ..., :n] = chances(matrix, moving[:, t])
        for stage in self._stages:
            stage()
        return float(self.log_lik.sum())

    def maximise(self) -> None:
        """Raise the expected log likelihood of the labels."""
        counts = [self.shares[:1], *(np.concatenate(self._steps[s], axis=-1) for s in self._spans)]
        for parameter, design, own in zip(self.parameters, self._designs, counts, strict=True):
            if design is None:
                totals = own.sum(axis=-1) + TINY
                parameter[:] = totals / totals.sum(axis=-1, keepdims=True)
            else:
                for coefficients, rows in zip(parameter, own, strict=True):
                    coefficients += newton_step(coefficients, design, rows)


def newton_step(coefficients: np.ndarray, design: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """A step (target, term) of a multinomial logistic regression of `counts` (target, unit).

    It never lowers the likelihood.
    """
    fitted, totals, (k, terms) = (
        chances(coefficients, design),
        counts.sum(axis=0),
        coefficients.shape,
    )
    slope = (counts - totals * fitted) @ design
    spread = (fitted[:, None] * design.T).reshape(k * terms, -1)
    curvature = -(spread * totals) @ spread.T
    blocks, each = ((spread * totals) @ design).reshape(k, terms, terms), np.arange(k)
    curvature.reshape(k, terms, k, terms)[each, :, each] += blocks
    # The common level of the targets is free, and so is a category that a target never has.
    curvature += 1e-10 * (totals.sum() + 1) * np.eye(k * terms)
    step = np.linalg.solve(curvature, slope.ravel()).reshape(k, terms)
    step /= max(1.0, np.abs(step).max() / LONGEST_STEP)
    before = np.vdot(counts, np.log(fitted + TINY))
    for _ in range(MOST_HALVINGS):
        after = np.vdot(counts, np.log(chances(coefficients + step, design) + TINY))
        if after >= before - 1e-13 * abs(before):
            return step
        step /= 2
    return np.zeros_like(step)
