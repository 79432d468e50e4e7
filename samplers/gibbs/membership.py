"""The state of a membership law, and its Gibbs update. It sees the data only as a table."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import gammaln, xlogy

from ...kernels.gibbs.membership import (
    Law,
    draw_labels,
    draw_law,
    law_conditional,
    law_workspace,
    pin,
    uniform_law,
)
from ...kernels.runtime.compiled import bind, bind_leading
from ...kernels.runtime.lanes import LANES, aligned, padded
from ...kernels.runtime.random import Stream, fill_uniform
from ...kernels.runtime.threads import chunks, run_all
from ...models.mixture import Mixture


class Membership:
    """Labels, under a law that is given from outside. Subclasses sample the law as well.

    Attributes
    ----------
    table : (waves, components, padded units) log densities, which the components write.
    labels : (waves, padded units).
    log_lik : each unit's log likelihood with its labels summed out, as of the last `allocate`.
    variables : the model's names for the law's parameters, mapped to views of the state.
        After writing to them, call `refresh`.
    dims : the dims of those variables that have an axis of clusters.
    shares : the names of those whose rows sum to one.
    wave_law : the law of one wave's labels, given the other waves'.
    adaptation : arrays that tuning changes, which a resumed chain needs back.
    """

    local = True  # whether each unit has weights of its own

    def __init__(self, mixture: Mixture, stream: Stream, threads: int = 1) -> None:
        layout, n = mixture.layout, mixture.n_units
        sizes = [layout.cluster_set(t).n_components for t in range(layout.n_waves)]
        self.n_units, self.stream, self.threads = n, stream, threads
        self._own_units = (n * self.local, n * bool(layout.transition_covariates))
        self.law = uniform_law(sizes, *self._own_units)
        self.table = aligned(len(sizes), max(sizes), padded(n))
        self.labels = np.zeros((len(sizes), padded(n)), dtype=np.int64)
        self.allocation = self.labels[:, :n].T if layout.wave_dim else self.labels[0, :n]
        uniforms, log_lik = aligned(*self.labels.shape), aligned(padded(n))
        self.log_lik = log_lik[:n]
        self.variables: dict[str, np.ndarray] = {}
        self.dims: dict[str, tuple[str, ...]] = {}
        self.shares: list[str] = []
        self.wave_law = uniform_law([max(sizes)], n) if len(sizes) > 1 else self.law
        self.adaptation: dict[str, np.ndarray] = {}
        self.tuning = False

        self._pin = None
        if mixture.known is not None:
            given = mixture.known >= 0
            rows = np.ascontiguousarray(np.column_stack([*np.nonzero(given), mixture.known[given]]))
            self._pin = bind(pin, self.table, rows)
        self._draw_uniforms = bind(fill_uniform, stream.handle, uniforms.ravel())
        arrays = (uniforms, self.labels, log_lik)
        calls = [
            bind_leading(
                draw_labels, self.table, self.law, *span, *arrays, law_workspace(self.law), True
            )
            for span in chunks(padded(n) // LANES, sum(sizes))
        ]
        self._draw_labels = {on: [partial(call, on) for call in calls] for on in (False, True)}

    def pin(self) -> None:
        """Mark the known classes in a freshly written table."""
        if self._pin is not None:
            self._pin()

    def allocate(self, scored: bool = True) -> None:
        """Draw all labels given the table and the law. Unless `scored`, `log_lik` goes stale."""
        self._draw_uniforms()
        run_all(self._draw_labels[scored], self.threads)

    def update(self) -> None:
        """Draw the law's parameters given the labels."""

    def advance(self, scored: bool = True) -> None:
        """Draw the law's parameters and the labels, given the table."""
        self.update()
        self.allocate(scored)

    def condition_on_other_waves(self, wave: int, blocks: np.ndarray) -> None:
        """Write `wave_law` for the units of some blocks."""
        law, last = self.law, len(self.labels) - 1
        if last == 0:
            return
        units = (LANES * blocks[:, None] + np.arange(LANES)).ravel()
        units = units[units < self.n_units]
        moves, columns = law.moves, units
        if not moves.size:
            moves, columns = law.transitions[..., None], np.zeros_like(units)
        if wave == 0:
            odds = np.exp(law.local[:, units].T) if self.local else law.weights
        else:
            odds = moves[wave - 1, self.labels[wave - 1, units], :, columns]
        if wave < last:
            odds = odds * moves[wave, :, self.labels[wave + 1, units], columns]
        with np.errstate(divide="ignore"):
            self.wave_law.local[:, units] = np.log(odds).T

    def log_prior(self) -> float:
        """The log prior of the law's parameters, up to terms that no jump changes."""
        return 0.0

    def logits(self) -> np.ndarray | None:
        """(cluster, unit), if each unit's weights are parameters of the law."""
        return None

    def shifted(self, values: dict[str, np.ndarray], change: np.ndarray) -> dict[str, np.ndarray]:
        """The variables that move when the `logits` of `values` do."""
        return {}

    def log_volume(self) -> float:
        """log(prior / conditional) of the law's parameters, where that has a closed form."""
        return 0.0

    def refresh(self) -> None:
        """Recompute the law from the variables."""

    def reset(self) -> None:
        """Make all components equally likely, as at the start of a chain."""
        fresh = uniform_law(self.law.sizes.tolist(), *self._own_units)
        for array, start in zip(self.law, fresh, strict=True):
            array[...] = start

    def set_weights(self, weights: np.ndarray) -> None:
        """Give each unit its weights, (unit, component)."""
        with np.errstate(divide="ignore"):
            self.law.local[:, : self.n_units] = np.log(weights).T


class DirichletMembership(Membership):
    """Dirichlet weights, and Dirichlet rows of a transition matrix for each step between waves."""

    local = False

    def __init__(self, mixture: Mixture, stream: Stream, threads: int = 1) -> None:
        super().__init__(mixture, stream, threads)
        law, layout, self.shared = self.law, mixture.layout, mixture.layout.shared_transitions
        self.prior: Law = uniform_law(law.sizes.tolist())
        self.prior.weights[: law.sizes[0]] = mixture.clusters[0].concentration
        # By name, where a Dirichlet variable lies in a law.
        self._rows: dict[str, Callable[[Law], np.ndarray]] = {}
        if not layout.covariates:
            self._rows["weights"] = lambda one: one.weights[: law.sizes[0]]
            self.dims["weights"] = (layout.cluster_set(0).component_dim,)
        for t, concentration in enumerate(mixture.transition_concentrations):
            used = np.s_[t, : law.sizes[t], : law.sizes[t + 1]]
            self.prior.transitions[used] = concentration
            if not layout.transition_covariates:
                name, self.dims[name] = layout.transition(t)
                self._rows.setdefault(name, partial(_transition, used))
        self.variables = {name: rows(law) for name, rows in self._rows.items()}
        self.shares = list(self.variables)
        self._draw_law = bind(
            draw_law, stream.handle, self.labels, self.n_units, self.prior, self.shared, law
        )

    def update(self) -> None:
        self._draw_law()

    def log_prior(self) -> float:
        return self._log_dirichlet(self.prior)

    def log_volume(self) -> float:
        given = uniform_law(self.law.sizes.tolist())
        law_conditional(self.labels, self.n_units, self.prior, self.shared, given)
        return self.log_prior() - self._log_dirichlet(given)

    def _log_dirichlet(self, concentrations: Law) -> float:
        """The log density of the weights and the transitions, under these concentrations."""
        pairs = [(self.variables[name], rows(concentrations)) for name, rows in self._rows.items()]
        return sum(
            (xlogy(alpha - 1, shares) - gammaln(alpha)).sum() + gammaln(alpha.sum(axis=-1)).sum()
            for shares, alpha in pairs
        )

    def refresh(self) -> None:
        if self.shared:
            self.law.transitions[1:] = self.law.transitions[0]


def _transition(used: Any, law: Law) -> np.ndarray:
    return law.transitions[used]
