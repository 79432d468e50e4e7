"""The birth-death process in continuous time: Algorithm 1 of Viroli (2011, Bayesian Analysis 6).

Labels and missing cells are summed out, and all that the components share stays fixed. The
process goes back to Stephens (2000, Annals of Statistics 28, 40-74).
"""

import math

import numpy as np

from ...kernels.normal.scatter import clear
from ...kernels.runtime.compiled import bind_leading
from ...kernels.runtime.lanes import LANES, aligned
from ...kernels.runtime.random import gamma
from ...kernels.spatial.field_density import SCALE
from ...kernels.unknown_k.birth_death import removal_gains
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
        nobody = WaveState(units, units.blocks, aligned(1, width), np.full(width, -1))
        self.newborn = population.spare(1, nobody)
        modes = self.newborn.modes
        self._births = [(one.bind_draw(), one.mode) for one in modes if not one.factor.shared]

    def run(self, duration: float) -> None:
        """Run for a virtual time. The labels must be drawn afresh afterwards."""
        population, rng = self.population, self.population.stream.rng
        population.sweep.fill_table()
        population.copy_shared_to(self.newborn)
        self.newborn.refresh()
        living, table = population.components(), population.sweep.membership.table[0]
        before = list(living)
        for row, component in enumerate(living):
            self._enter(row, component, table[row])
        if self.first:
            self.table[0] = table[-1]
            self.logits[0] = math.log(population.sweep.variables["weights"][-1])
        while True:
            birth = self.log_birth if len(living) < population.k_max else -math.inf
            rates = [*self.log_death_rates(len(living)).tolist(), birth]
            top = max(rates)
            ends = np.cumsum([math.exp(rate - top) for rate in rates])
            # Rates overflow, and so do waiting times: compare them in logs.
            log_wait = math.log(rng.standard_exponential() / ends[-1]) - top
            if not log_wait < math.log(duration):
                break
            duration -= math.exp(log_wait)
            event = int(ends.searchsorted(rng.random() * ends[-1], side="right"))
            if event == len(living):
                living.append(self._bear(living))
                self._enter(event, living[-1], self.newborn.waves[0].table[0])
            else:
                last = self.first + len(living) - 1
                for array in (self.table, self.logits):
                    array[self.first + event] = array[last]
                living[event] = living[-1]
                living.pop()
        if {*map(id, living)} != {*map(id, before)}:
            population.replace_components(living)

    def log_death_rates(self, k: int) -> np.ndarray:
        """The log rate of each of the k living components. The last one cannot die."""
        if k == 1:
            return np.full(1, -np.inf)
        self._gains(self.first + k)
        return self.log_death + self.gains[self.first : self.first + k]

    def _enter(self, row: int, component: Component, log_densities: np.ndarray) -> None:
        sweep, row = self.population.sweep, self.first + row
        if not isinstance(sweep.membership, FieldMembership):
            self.table[row], self.logits[row] = log_densities, math.log(component["weights"])
            return
        self.logits[row, : self.n_units] = (
            sweep.membership.fields.scalars[SCALE] * component["field"]
        )
        if self.deviant:
            # On a map the deviant has a fixed share, so it can count as a part of each cluster.
            share = float(sweep.variables["deviant_share"])
            deviant = sweep.membership.table[0, -1] + math.log(share / (1.0 - share))
            log_densities = np.logaddexp(log_densities, deviant)
        self.table[row] = log_densities

    def _bear(self, living: list[Component]) -> Component:
        """A component from the prior. Its log densities are left in the newborn's table."""
        newborn, sweep = self.newborn, self.population.sweep
        newborn.normals.means[:] = newborn.mean_prior.location
        clear(newborn.moments)
        newborn.mode_scatter.series[:] = 0.0
        for draw, mode in self._births:
            if not draw():
                raise newborn.singular(mode)
        newborn.gather(0)
        newborn.draw_means()
        newborn.fill_table()
        own = self.population.own
        component = {name: v[0].copy() for name, v in newborn.variables.items() if name in own}
        if isinstance(sweep.membership, FieldMembership):
            return component | {"field": sweep.membership.draw_field()}
        # The newborn's share is Beta(α, kα + the deviant's concentration). These are its odds.
        handle, alpha = self.population.stream.handle, self.concentration
        odds = gamma(handle, alpha) / gamma(
            handle, len(living) * alpha + self.deviant_concentration
        )
        mass = sum(one["weights"] for one in living)
        mass += sweep.variables["weights"][-1] * self.deviant
        return component | {"weights": odds * mass}
