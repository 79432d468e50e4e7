"""The whole state of one chain, and one Gibbs sweep over it. Nothing here touches PyMC."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ...kernels.runtime.random import Stream
from ...models.mixture import Mixture
from .components import Components, WaveState, filled_copy
from .families import FAMILY_SAMPLERS
from .field import FieldMembership
from .latent import LatentUpdate, LatentValues
from .marginal import MarginalLikelihood
from .membership import DirichletMembership, Membership
from .regression import RegressionMembership

MEMBERSHIPS: dict[str, type[Membership]] = {
    "covariates": RegressionMembership,
    "custom": Membership,
    "dirichlet": DirichletMembership,
    "markov": DirichletMembership,
    "spatial": FieldMembership,
}


class Sweep:
    """Components and membership, joined by a table of log densities and an array of labels.

    The chain's state is `state`, the membership's adaptation and the generator. Missing cells and
    the weights of t units are not part of it: they are drawn at the start of each update of the
    components. `variables` is `state` without the values of interval cells, which no run keeps.

    Parameters
    ----------
    latent : the waves' data in kernel form, if it is shared with another sweep.
    """

    def __init__(
        self,
        mixture: Mixture,
        stream: Stream | None = None,
        threads: int = 1,
        latent: LatentValues | None = None,
    ) -> None:
        self.mixture, self.stream = mixture, stream or Stream()
        kind = "covariates" if mixture.designs.arrays else mixture.layout.membership
        self.membership = membership = MEMBERSHIPS[kind](mixture, self.stream, threads)
        values = mixture.waves
        self.latent = latent = latent or LatentValues(mixture)
        self.packed = latent.packed
        self.components: list[Components] = []
        self._fillers: list[tuple[WaveState, np.ndarray]] = []
        for number, clusters in enumerate(mixture.clusters):
            waves, centre = [], clusters.prior.location.mean(axis=0)
            for t in mixture.waves_of(number):
                filled = filled_copy(self.packed[t], centre)
                joint = (membership.table[t], membership.labels[t], latent.log_jacobians[t])
                waves.append(WaveState(self.packed[t], filled, *joint))
                if filled is not self.packed[t].blocks:
                    self._fillers.append((waves[-1], centre))
            own = [values[t] for t in mixture.waves_of(number)]
            for block, prior in clusters.blocks():
                sampler = FAMILY_SAMPLERS[block.family](block, prior)
                self.components += sampler.attach(waves, own, self.stream, threads)
        self._incomplete = [one for one in self.components if one.needs_imputing]
        self._with_tails = [one for one in self.components if len(one.tail_df)]
        self._latent_update = LatentUpdate(latent, self.components)
        self.component_variables = latent.variables | {
            name: view for one in self.components for name, view in one.variables.items()
        }
        self.variables = {
            **self.component_variables,
            **membership.variables,
            "allocation": membership.allocation,
        }
        self.state = self.variables | latent.cells
        self.dims = dict(membership.dims)
        for one in self.components:
            self.dims |= one.cluster_set.variable_dims
        self._table_is_current = False

    def values(self) -> dict[str, np.ndarray]:
        """A copy of the state."""
        return {name: view.copy() for name, view in self.state.items()}

    def load(self, values: Mapping[str, np.ndarray]) -> None:
        """Set some or all of the variables."""
        for name, value in values.items():
            self.state[name][...] = value
        if self.latent.refresh_for(values):
            self._table_is_current = False
        if not self.component_variables.keys().isdisjoint(values):
            for components in self.components:
                components.refresh()
            self._table_is_current = False
        self.membership.refresh()

    def log_prior(self) -> float:
        """The log prior of all parameters, up to a constant. It is -inf outside their bounds."""
        return (
            self.membership.log_prior()
            + self.latent.log_prior()
            + sum(
                own.log_prior() + sum(sampler.log_hyperprior() for sampler in own.modes)
                for own in self.components
            )
        )

    def log_likelihood(self) -> float:
        """Just after `run`. With interval cells it is an estimate, and costs dozens of sweeps."""
        if not self.latent.cells:
            return float(self.membership.log_lik.sum())
        self.fill_table()
        return self._marginal.estimate()

    @cached_property
    def _marginal(self) -> MarginalLikelihood:
        return MarginalLikelihood(self.mixture, self.latent, self.components, self.membership)

    def fill_table(self) -> None:
        """Bring the log densities up to date with the components."""
        if not self._table_is_current:
            for components in self.components:
                components.fill_table()
            self.membership.pin()
            self._table_is_current = True

    def impute(self) -> None:
        """Draw the missing cells given the labels and the components."""
        self._latent_update.copy_observed()
        if self._incomplete:
            self.fill_table()
            for components in self._incomplete:
                components.impute()

    def update_components(self) -> None:
        """Draw the tails, all that is latent, then the means, precisions and hyper-matrices."""
        for components in self._with_tails:
            self.fill_table()
            components.update_tails()
        self.impute()
        self._latent_update.run()
        for components in self.components:
            components.update()
        self._table_is_current = False

    def allocate(self) -> None:
        """Draw the labels, with the missing cells integrated out."""
        self.fill_table()
        self.membership.allocate()

    def run(self, sweeps: int = 1) -> None:
        """Update everything."""
        for sweep in range(1, sweeps + 1):
            self.update_components()
            self.fill_table()
            self.membership.advance(scored=sweep == sweeps)

    def move_to(self, labels: np.ndarray) -> None:
        """Refit the components to labels (wave, unit) that differ only in part from the current."""
        self.impute()
        self.membership.labels[:, : labels.shape[1]] = labels
        for components in self.components:
            components.gather(0)
            components.draw_means()
            components.update()
        self._table_is_current = False

    def start_from(self, labels: np.ndarray) -> None:
        """Fit the components to labels (wave, unit), -1 where left out, then label all units."""
        self.membership.labels[:, : labels.shape[1]] = labels
        self.latent.reset()
        for wave, centre in self._fillers:
            wave.filled[:] = filled_copy(wave.units, centre)
        for components in self.components:
            components.settle()
        self._table_is_current = False
        self.membership.reset()
        self.allocate()
