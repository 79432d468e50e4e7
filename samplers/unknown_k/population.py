"""The state of a mixture whose number of components changes: a `Sweep` for each number."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...data.errors import DataError
from ...data.schema.layout import ClusterSet
from ...data.schema.variables import POWER_DIM, POWERS
from ...kernels.runtime.random import Stream
from ...models.mixture import ClusterModel, Mixture
from ..gibbs.components import Components, WaveState
from ..gibbs.families import spare_clusters
from ..gibbs.forms import SAMPLERS, WishartSampler
from ..gibbs.latent import LatentValues
from ..gibbs.sweep import Sweep

# One component's row of each variable that has a row for every component.
Component = dict[str, np.ndarray]

# Sweeps are kept for reuse while their copies of the data stay within this many cells.
CACHED_CELLS = 2**25


def resized(mixture: Mixture, k: int) -> Mixture:
    """The mixture with k clusters. Its clusters must all have one prior."""
    layout = mixture.layout.resized(k)
    clusters = _resized_clusters(mixture.clusters[0], layout.cluster_sets[0])
    return replace(mixture, layout=layout, clusters=(clusters,))


def _resized_clusters(clusters: ClusterModel, cluster_set: ClusterSet) -> ClusterModel:
    first, given = np.zeros(cluster_set.k, dtype=int), clusters.concentration
    return clusters._replace(
        cluster_set=cluster_set,
        prior=clusters.prior.take(first),
        concentration=np.append(given[first], given[clusters.cluster_set.k :]),
        classic=clusters.classic and _resized_clusters(clusters.classic, cluster_set),
    )


def variable_dims(mixture: Mixture) -> dict[str, tuple[str, ...]]:
    """The dims of every variable that a sweep of the mixture may have, except for scalars."""
    cluster_set = mixture.clusters[0].cluster_set
    dims = {"weights": (cluster_set.component_dim,), "field": ("cluster", "unit")}
    normals = cluster_set.wide.variable_dims | cluster_set.variable_dims
    return dims | normals | {"allocation": ("unit",), POWERS: (POWER_DIM,)}


def check_forms(cluster_set: ClusterSet) -> None:
    """Refuse covariance forms whose clusters cannot be born, split and merged."""
    for structure in cluster_set.structures:
        if not issubclass(SAMPLERS[structure.form], WishartSampler):
            raise DataError(
                f"birth_death does not support covariance={structure.code!r}, of the form "
                f"{structure.form.name!r}. Choose another covariance, or fix k."
            )


class Population:
    """The living components, and all that they have in common.

    Attributes
    ----------
    sweep : holds the whole state. It is exchanged for another when k changes.
    own : the variables that have a row for each component.
    """

    def __init__(self, mixture: Mixture, stream: Stream, threads: int = 1) -> None:
        check_forms(mixture.clusters[0].cluster_set)
        self.mixture, self.stream, self.threads = mixture, stream, threads
        self.k_max = mixture.clusters[0].cluster_set.k
        self.latent = latent = LatentValues(mixture)
        self.packed = latent.packed
        self.room = max(3, CACHED_CELLS // (mixture.data.size + 4 * self.k_max * mixture.n_units))
        self.sweep_of = lru_cache(self.room)(
            lambda k: Sweep(resized(mixture, k), stream, threads, latent)
        )
        self.sweep = self.sweep_of(1)
        dims = variable_dims(mixture)
        self.own = [
            n for n in self.sweep.variables if {"cluster", "component"} & {*dims.get(n, ())}
        ]

    @property
    def k(self) -> int:
        return self.sweep.components[0].cluster_set.k

    def spare(self, k: int, wave: WaveState) -> Components:
        """Room for k components outside the mixture."""
        clusters = resized(self.mixture, k).clusters[0]
        return spare_clusters(clusters.cluster_set, clusters.prior, wave, self.stream, self.threads)

    def copy_shared_to(self, spare: Components) -> None:
        """Give spare components the hyper-matrices and the shared factors. They need a refresh."""
        for name, view in spare.variables.items():
            if name not in self.own:
                view[...] = self.sweep.variables[name]
        spare.refresh_priors()

    def components(self) -> list[Component]:
        """The living components, as views of the state."""
        variables = self.sweep.variables
        return [{name: variables[name][c] for name in self.own} for c in range(self.k)]

    def replace_components(self, components: Sequence[Component]) -> None:
        """Replace the components. Weights need not sum to one; the labels must be set afresh."""
        old, new = self.sweep, self.sweep_of(len(components))
        values = old.variables | {n: np.array([one[n] for one in components]) for n in self.own}
        if "weights" in values:
            weights = np.append(values["weights"], old.variables["weights"][self.k :])
            values["weights"] = weights / weights.sum()
        new.load(values)
        for name, array in old.membership.adaptation.items():
            new.membership.adaptation[name][...] = array
        new.membership.tuning = old.membership.tuning
        self.sweep = new
