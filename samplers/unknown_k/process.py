"""The birth-death process in continuous time: Algorithm 1 of Viroli (2011, Bayesian Analysis 6).

Labels and missing cells are summed out, and all that the components share stays fixed. The
process goes back to Stephens (2000, Annals of Statistics 28, 40-74).
"""

import math

import numpy as np

from ...kernels.normal.scatter import clear
from ...kernels.runtime.compiled import bind, bind_leading
from ...kernels.runtime.lanes import LANES, aligned
from ...kernels.runtime.random import gamma
from ...kernels.spatial.field_density import SCALE
from ...kernels.unknown_k.birth_death import next_event, removal_gains
from ..gibbs.components import WaveState
from ..gibbs.field import FieldMembership
from .population import Component, Population


class Process:
    """Births from the prior, and deaths at the rates that keep the posterior.

    Under a Poisson prior of rate λ on k, component c dies at the rate
    (birth rate / λ) L(without c) / L.
    """

    def __init__(self, population: Population, k_rate: float, birth_rate: float) -> None:
        self.population = population
        self.log_birth, self.log_death = math.log(birth_rate), math.log(birth_rate / k_rate)
        mixture, (units,) = population.mixture, population.packed
        self.n_units, width = units.n_units, len(units.seen)
        clusters = mixture.clusters[0]
        self.spatial, self.deviant = mixture.field is not None, bool(clusters.cluster_set.deviant)
        self.concentration = float(clusters.concentration[0])
        self.deviant_concentration = clusters.concentration[clusters.cluster_set.k :].sum()
        # A deviant component that competes for the weights has row 0, and never dies.
        self.first = int(self.deviant and not self.spatial)
        rows = population.k_max + self.first
        self.table, self.logits, self.gains = (
            aligned(rows, width),
            aligned(rows, width),
            np.zeros(rows),
        )
        present = aligned(width)
        present[: units.n_units] = 1.0
        arrays = (self.table, self.logits, present, aligned(2, rows, LANES), self.gains)
        self._gains = bind_leading(removal_gains, *arrays, 0)
        (log_jacobian,) = population.latent.log_jacobians
        nobody = WaveState(units, units.blocks, aligned(1, width), np.full(width, -1), log_jacobian)
        self.newborn = population.spare(1, nobody)
        newborn, handle = self.newborn, population.stream.handle
        self._births = [(m.bind_draw(), m.mode) for m in newborn.modes if not m.factor.shared]
        self._own = {n: view for n, view in newborn.variables.items() if n in population.own}
        self._clear = bind(clear, newborn.moments)
        self._next_event = bind_leading(next_event, handle, self.gains)
        self._gamma = bind_leading(gamma, handle, 1.0)

    def run(self, duration: float) -> None:
        """Run for a virtual time. The labels must be drawn afresh afterwards."""
        population, k = self.population, self.population.k
        self._begin()
        # The components that were there at first go by their numbers.
        before: list[int | Component] = list(range(k))
        living, log_rates = list(before), self._log_rates(k)
        first_rates = log_rates
        while True:
            event, wait = self._next_event(log_rates)
            if not wait < duration:
                break
            duration -= wait
            if event == len(living):
                living.append(self._bear(event))
            else:
                last = self.first + len(living) - 1
                for array in (self.table, self.logits):
                    array[self.first + event] = array[last]
                living[event] = living[-1]
                living.pop()
            # Most newborns die at once, and leave all as it was.
            log_rates = first_rates if living == before else self._log_rates(len(living))
        if living != before:
            old = population.components()
            population.replace_components([old[c] if isinstance(c, int) else c for c in living])

    def log_death_rates(self, k: int) -> np.ndarray:
        """The log rate of each of the k living components. The last one cannot die."""
        if k == 1:
            return np.full(1, -np.inf)
        self._gains(self.first + k)
        return self.log_death + self.gains[self.first : self.first + k]

    def _log_rates(self, k: int) -> np.ndarray:
        """Of each death, and last of a birth."""
        rates = np.empty(k + 1)
        rates[:k] = self.log_death_rates(k)
        rates[k] = self.log_birth if k < self.population.k_max else -math.inf
        return rates

    def _begin(self) -> None:
        population, sweep = self.population, self.population.sweep
        sweep.fill_table()
        population.copy_shared_to(self.newborn)
        self.newborn.refresh()
        table, k = sweep.membership.table[0], population.k
        self._enter(0, sweep.variables["field" if self.spatial else "weights"][:k], table[:k])
        if self.first:
            self.table[0], self.logits[0] = table[-1], math.log(sweep.variables["weights"][-1])

    def _enter(self, number: int, weights: np.ndarray, log_densities: np.ndarray) -> None:
        """Write the rows of some components from `number` on, given their weights or fields."""
        sweep, first = self.population.sweep, self.first + number
        rows = slice(first, first + len(weights))
        if not isinstance(sweep.membership, FieldMembership):
            self.table[rows], self.logits[rows] = log_densities, np.log(weights)[:, None]
            return
        self.logits[rows, : self.n_units] = sweep.membership.fields.scalars[SCALE] * weights
        if self.deviant:
            # On a map the deviant has a fixed share, so it can count as a part of each cluster.
            share = float(sweep.variables["deviant_share"])
            deviant = sweep.membership.table[0, -1] + math.log(share / (1.0 - share))
            log_densities = np.logaddexp(log_densities, deviant)
        self.table[rows] = log_densities

    def _bear(self, k: int) -> Component:
        """A component from the prior, entered after the k living ones."""
        newborn, membership = self.newborn, self.population.sweep.membership
        newborn.normals.means[:] = newborn.mean_prior.location
        self._clear()
        newborn.mode_scatter.series[:] = 0.0
        for draw, mode in self._births:
            if not draw():
                raise newborn.singular(mode)
        newborn.complete_moments(0)
        newborn.draw_means()
        newborn.draw_tails_from_prior()
        newborn.fill_table()
        if isinstance(membership, FieldMembership):
            name, weights = "field", membership.draw_field()[None]
        else:
            # The newborn's share is Beta(α, kα + the deviant's concentration). These are its odds.
            alpha, mass = self.concentration, np.exp(self.logits[: self.first + k, :1]).sum(axis=0)
            odds = self._gamma(alpha) / self._gamma(k * alpha + self.deviant_concentration)
            name, weights = "weights", odds * mass
        self._enter(k, weights, newborn.waves[0].table)
        return {n: view[0].copy() for n, view in self._own.items()} | {name: weights[0]}
