"""One search for the best solutions of a plain mixture: an iterated local search.

It begins from fresh partitions. Then it perturbs the solutions found so far, the best most often.
Each partition gets a short run, in stages, and is given up once it has fallen too far behind or has
come back to a known solution. The search ends when a long stretch has found nothing better.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...kernels.runtime.random import Stream
from ...models.mixture import Mixture, own_groups
from ..gibbs.sweep import Sweep
from ..moves.schedule import Rates, Schedule, make_plan
from . import perturbations
from .candidates import fresh_partitions
from .mass import log_mass
from .numbering import rename, suit_priors
from .solutions import Solution, distinct, same


class TrialStage(NamedTuple):
    """A part of a trial. It goes on if its mass is within `margin` nats of the one to beat."""

    sweeps: int
    estimates: int  # of the mass, on its last sweeps
    margin: float


STAGES = (
    TrialStage(8, 2, 60.0),
    TrialStage(12, 3, 25.0),
    TrialStage(20, 5, 12.0),
    TrialStage(40, 16, np.inf),
)
TRIAL_SWEEPS = sum(stage.sweeps for stage in STAGES)
# Worse solutions are kept to perturb and to borrow from, this many within this many nats.
POOL_SIZE, POOL_MARGIN = 8, 200.0
# For each cluster beyond the first: the fruitless trials that end a search, and how many more
# for each rival solution in the pool, which is a sign of a rugged posterior.
PATIENCE, PATIENCE_PER_RIVAL = 4, 4
# A gain of fewer nats is within the noise of the estimates.
LEAST_GAIN = 2.0
# With interval cells an estimate of the mass is dear, and one stands for this many.
COSTLY_ESTIMATES = 4
SEARCHING_PLAN = make_plan(Rates(transfers=0.5))


def short_run(schedule: Schedule, sweeps: int, estimates: int, units: np.ndarray) -> Solution:
    """Run on, and describe the solution by the labels of `units` and the last sweeps' mass."""
    sweep, labels = schedule.sweep, schedule.sweep.membership.labels
    if sweep.latent.cells:
        estimates = -(-estimates // COSTLY_ESTIMATES)
    seen, masses = np.empty((sweeps, len(labels), len(units)), dtype=np.int16), []
    for number in range(sweeps):
        schedule.run()
        seen[number] = labels[:, units]
        to_go = sweeps - 1 - number
        if to_go % 2 == 0 and to_go < 2 * estimates:
            masses.append(log_mass(sweep))
    components = np.arange(sweep.membership.table.shape[1])
    shares = (seen[..., None] == components).mean(axis=0)
    return Solution(float(np.mean(masses)), shares, sweep.values())


class LocalSearch:
    """Searches a mixture with Dirichlet weights and one wave, in about `budget` sweeps at most.

    Attributes
    ----------
    pool : the different solutions found, the best first.
    """

    def __init__(self, mixture: Mixture, stream: Stream, budget: int) -> None:
        self.mixture, self.budget, self.rng = mixture, budget, stream.rng
        self.sweep = Sweep(mixture, stream)
        self.schedule = Schedule(self.sweep, SEARCHING_PLAN)
        self.units, self.pool = np.arange(mixture.n_units), list[Solution]()
        clusters = mixture.clusters[0]
        self.k = clusters.cluster_set.k
        groups = own_groups(clusters.cluster_set, clusters.prior, clusters.concentration, None)
        self.priors_differ = any(groups)
        # On a small budget, no trial gets the long stages.
        self.stages = STAGES if budget >= 5 * TRIAL_SWEEPS else STAGES[:2]
        self.sweeps = self.trials = self.last_gain = 0

    def run(self) -> list[Solution]:
        """Search, and return the pool."""
        self._try_fresh_partitions()
        if len(self.pool) > 1 and self.sweeps < self.budget:
            self._try_fresh_partitions()
        return self._perturb()

    def run_from(self, state: dict[str, np.ndarray]) -> list[Solution]:
        """Search on from the variables of a sweep, and return the pool."""
        self.sweep.load(state)
        self._trial(-np.inf)
        return self._perturb()

    def _perturb(self) -> list[Solution]:
        while self.sweeps < self.budget and self.trials - self.last_gain < self._patience():
            parent = self.pool[min(self.rng.geometric(0.5), len(self.pool)) - 1]
            self.sweep.load(parent.state)
            self.sweep.move_to(self._with_known(self._perturbed())[None])
            self._trial(parent.log_mass)
        return self.pool

    def _patience(self) -> int:
        return (self.k - 1) * (PATIENCE + PATIENCE_PER_RIVAL * (len(self.pool) - 1))

    def _try_fresh_partitions(self) -> None:
        for labels in self._fresh_partitions():
            self.sweep.start_from(self._with_known(labels)[None])
            # A fresh start takes longer to show its worth, and a poor one still adds variety.
            self._trial(self.pool[0].log_mass - POOL_MARGIN / 2 if self.pool else -np.inf)

    def _fresh_partitions(self) -> Iterator[np.ndarray]:
        (recorded,), known = self.mixture.waves, self.mixture.known
        values = self.mixture.measurement.first_latent(recorded)
        for labels in fresh_partitions(values, self.mixture.clusters[0].cluster_set, self.rng):
            yield labels if known is None else rename(labels, known[0], self.k)

    def _with_known(self, labels: np.ndarray) -> np.ndarray:
        known = self.mixture.known
        return labels if known is None else np.where(known[0] < 0, labels, known[0])

    def _perturbed(self) -> np.ndarray:
        chance = self.rng.random()
        if chance < 0.2 and len(self.pool) > 1:
            donor = self.pool[self.rng.integers(len(self.pool))]
            return perturbations.borrow_a_cluster(self.sweep, donor.labels[0])
        if chance < 0.5:
            return perturbations.move_a_cluster(self.sweep)
        if chance < 0.75:
            return perturbations.redraw_a_border(self.sweep)
        self.sweeps += perturbations.SHAKING_SWEEPS
        return perturbations.shake(self.sweep)

    def _trial(self, to_beat: float) -> None:
        """Run from the sweep's state, and add the solution to the pool if it is new and good."""
        self.trials += 1
        for stage in self.stages:
            if self.priors_differ:
                self._suit_priors()
            found = short_run(self.schedule, stage.sweeps, stage.estimates, self.units)
            self.sweeps += stage.sweeps
            if found.log_mass < to_beat - stage.margin or self._is_known(found):
                return
        if not self.pool or found.log_mass > self.pool[0].log_mass + LEAST_GAIN:
            self.last_gain = self.trials
        self.pool = distinct([*self.pool, found], POOL_MARGIN, POOL_SIZE)

    def _is_known(self, found: Solution) -> bool:
        """Whether the pool has this partition, with a mass that is not clearly lower."""
        bar = found.log_mass - STAGES[2].margin
        return any(one.log_mass > bar and same(found, one) for one in self.pool)

    def _suit_priors(self) -> None:
        suited = suit_priors(self.sweep)
        if (suited != self.sweep.membership.allocation).any():
            self.sweep.start_from(suited[None])
