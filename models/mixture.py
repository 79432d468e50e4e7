"""A mixture stated in plain arrays. The PyMC model and the samplers are both made from it."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..data.arrays import as_array
from ..data.checks import check_data, check_k
from ..data.covariates.design import NO_DESIGNS, Designs, read_designs, term_coords
from ..data.deviant import interval_refusal, parse_deviant
from ..data.errors import ClusteringWarning, DataError
from ..data.labels import encode_labels
from ..data.measurement.options import Measuring, check_family, parse_measurement
from ..data.measurement.scheme import Measurement
from ..data.schema.families import Block, blocks
from ..data.schema.layout import ClusterSet, Layout, column_dim
from ..data.schema.structures import parse_covariance
from ..data.schema.trends import parse_mean
from ..data.schema.variables import LATENT_DIM, POWER_DIM
from ..data.times import mode_times
from .priors.description import describe_clusters, describe_powers
from .priors.field import FieldPrior
from .priors.hyperparameters import (
    ClusterPrior,
    cluster_prior,
    deviant_prior,
    numbers,
    stated_concentration,
)
from .priors.scales import Scales
from .priors.stated import Prior, uses_pooled_defaults


class ClusterModel(NamedTuple):
    """A cluster set with its priors."""

    cluster_set: ClusterSet
    prior: ClusterPrior
    deviant_prior: ClusterPrior | None
    concentration: np.ndarray  # (components,)
    # What the same call meant in release 0.1.0, if it now gets other defaults.
    classic: "ClusterModel | None" = None

    def blocks(self) -> list[tuple[Block, ClusterPrior | None]]:
        """The clusters, then any deviant, each with its prior if it has parameters."""
        return list(zip(blocks(self.cluster_set), (self.prior, self.deviant_prior), strict=False))

    def normals(self) -> list[tuple[ClusterSet, ClusterPrior]]:
        """The members and the prior of each block that has means and covariance factors."""
        return [(block.members, prior) for block, prior in self.blocks() if prior is not None]


@dataclass(frozen=True, eq=False)
class Mixture:
    """Data, structure and priors of one model.

    Attributes
    ----------
    data : the observed array, as `Layout.waves` takes it.
    clusters : one entry per cluster set of the layout.
    mode_coords : the coordinate of each mode dim, and of the wave dim.
    known : classes (wave, unit), -1 where unknown; or None.
    transition_concentrations : one matrix per step from wave to wave.
    field : the map and the priors of the fields, if membership is spatial.
    typical_weights : (unit, component), if the user's weights tell the clusters apart.
    designs, effect_scale : any covariates, and the standard deviation of their coefficients.
    """

    layout: Layout
    data: xr.DataArray
    clusters: tuple[ClusterModel, ...]
    mode_coords: dict[str, np.ndarray]
    known: np.ndarray | None = None
    transition_concentrations: tuple[np.ndarray, ...] = ()
    field: FieldPrior | None = None
    typical_weights: np.ndarray | None = None
    designs: Designs = NO_DESIGNS
    effect_scale: float = 0.0

    @property
    def n_units(self) -> int:
        return len(self.data)

    @property
    def waves(self) -> list[np.ndarray]:
        return self.layout.waves(self.data.values)

    @property
    def measurement(self) -> Measurement:
        """It is the same for all cluster sets."""
        return Measurement.of(self.clusters[0].cluster_set)

    @property
    def allocation_dims(self) -> tuple[str, ...]:
        return ("unit",) if self.layout.wave_dim is None else ("unit", self.layout.wave_dim)

    def waves_of(self, cluster_set: int) -> range:
        """The waves that a cluster set explains."""
        return (
            range(cluster_set, cluster_set + 1)
            if len(self.clusters) > 1
            else range(self.layout.n_waves)
        )

    def fixed_arrays(self) -> list[np.ndarray]:
        """What the posterior depends on, beside the layout."""
        links = [] if self.field is None else [np.array(self.field.laplacian.edges, dtype=np.int64)]
        known = [] if self.known is None else [self.known]
        return [self.data.values, *known, *links, *self.designs.arrays]

    def coords(self) -> dict[str, np.ndarray]:
        """The coordinate of every dim that the model's variables use."""
        coords = dict(self.mode_coords)
        for clusters in self.clusters:
            cluster_set = clusters.cluster_set
            coords[cluster_set.component_dim] = np.append(np.arange(cluster_set.k), -1)
            coords |= {p.cluster_dim: np.arange(p.k) for p, _ in clusters.normals()}
        coords |= {column_dim(dim): values for dim, values in coords.items()}
        coords |= term_coords(self.layout)
        for cluster_set in self.layout.cluster_sets:
            coords |= cluster_set.own_coords
        if learned := list(self.measurement.learned):
            coords[POWER_DIM] = self.data[self.data.dims[-1]].values[learned]
        if self.measurement.has_intervals:
            coords[LATENT_DIM] = np.arange(self.measurement.in_interval(self.data.values).sum())
        return coords | {str(dim): self.data[dim].values for dim in self.data.dims}


def specify(
    builder: str,
    data: Any,
    k: int,
    covariance: str | Sequence[str],
    prior: Prior | None,
    deviant: Any,
    labels: Any,
    measuring: Measuring,
    *,
    mean: str = "free",
    conjugate: bool = False,
    n_modes: int | None = None,
) -> Mixture:
    """Check a builder's arguments, and state the mixture with Dirichlet weights."""
    array = as_array(data).copy()  # the user may go on to change theirs
    if n_modes not in (None, array.ndim - 1):
        raise DataError(
            f"{builder} takes units with {n_modes} mode(s), but data has the dims {array.dims}. "
            "Use gaussian_mixture for vectors, matrix_mixture for matrices, or tensor_mixture."
        )
    k, known, classes = check_k(k, len(array)), None, tuple[str, ...]()
    if labels is not None:
        codes, classes = encode_labels(labels, array.get_index("unit"), k)
        known = codes[None]
    fields, latent = measured(array, measuring, deviant)
    cluster_set = make_cluster_set(array, k, covariance, prior, mean, classes=classes, **fields)
    cluster_set = with_deviant(cluster_set, deviant, array)
    check_data(latent, [cluster_set.structures])
    clusters = with_priors(cluster_set, prior, Scales.of(latent.values), conjugate, known)
    layout = Layout(builder, "dirichlet", (clusters.cluster_set,), prior=describe([clusters]))
    coords = {mode: array[mode].values for mode in cluster_set.modes}

    def restate(other: Measuring) -> Mixture:
        arguments = (k, covariance, prior, deviant, labels, other)
        return specify(builder, array, *arguments, mean=mean, conjugate=conjugate)

    mixture = Mixture(layout, array, (clusters,), coords, known)
    return remembering_numbers(mixture, measuring, restate)


def with_covariates(
    mixture: Mixture, prior: Prior | None, covariates: Any, transition_covariates: Any = None
) -> Mixture:
    """The same components, with regressions in place of the Dirichlet weights or transitions."""
    if covariates is None and transition_covariates is None:
        return mixture
    layout, dim = mixture.layout, mixture.layout.wave_dim
    waves = None if dim is None else pd.Index(mixture.mode_coords[dim], name=dim)
    designs, fields = read_designs((covariates, transition_covariates), mixture.data, waves)
    scale = float(numbers("effect_scale", as_prior(prior).effect_scale, ()))
    layout = replace(layout, **fields, membership="covariates" if dim is None else "markov")
    described = layout.prior | {name: {"normal_sd": scale} for name in layout.coefficient_dims}
    layout = replace(layout, prior=described)
    return replace(mixture, layout=layout, designs=designs, effect_scale=scale)


def remembering_numbers(
    mixture: Mixture, measuring: Measuring, restate: Callable[[Measuring], Mixture]
) -> Mixture:
    """Release 0.1.0 took a table's ordered categories as numbers. Its runs must go on so."""
    if measuring.observed_as is not None or not mixture.measurement.has_intervals:
        return mixture
    with warnings.catch_warnings(action="ignore", category=ClusteringWarning):  # given just now
        as_numbers = restate(measuring._replace(observed_as="exact"))
    pairs = zip(mixture.clusters, as_numbers.clusters, strict=True)
    clusters = tuple(now._replace(classic=then.classic or then) for now, then in pairs)
    return replace(mixture, clusters=clusters)


def measured(
    array: xr.DataArray, measuring: Measuring, deviant: Any
) -> tuple[dict[str, Any], xr.DataArray]:
    """The fields of a cluster set that say how it was measured, and the first latent values."""
    family, refusal = check_family(measuring.family), interval_refusal(deviant, array)
    if measuring.marginalize:
        refusal = (
            "marginalize=True does not support ordinal, binary or censored variables, since NUTS "
            "cannot draw their latent values. Leave it out."
        )
    measurement = parse_measurement(
        array, measuring.transform, measuring.observed_as, no_intervals=refusal
    )
    latent = array.copy(deep=False, data=measurement.first_latent(array.values))
    return {"family": family} | measurement.saved(), latent


def as_prior(prior: Any) -> Prior:
    if prior is not None and not isinstance(prior, Prior):
        raise DataError(f"prior is a {type(prior).__name__}. Give a km.models.Prior, or None.")
    return prior or Prior()


def make_cluster_set(
    array: xr.DataArray,
    k: int,
    covariance: str | Sequence[str],
    prior: Prior | None,
    mean: str = "free",
    **fields: Any,
) -> ClusterSet:
    """The structure of k clusters of the units in `array`."""
    modes = tuple(str(dim) for dim in array.dims[1:])
    structures = parse_covariance(covariance, len(modes))
    return ClusterSet(
        k=k,
        modes=modes,
        shape=array.shape[1:],
        covariance=tuple(structure.code for structure in structures),
        groups=(0,) * k,
        scaled=tuple(
            bool(as_prior(prior).ar_scale) or structure.has_scale(mode == modes[-1])
            for mode, structure in zip(modes, structures, strict=True)
        ),
        mean=mean,
        times=mode_times([array.get_index(mode) for mode in modes], [structures], parse_mean(mean)),
        **fields,
    )


def with_deviant(cluster_set: ClusterSet, deviant: Any, array: xr.DataArray) -> ClusterSet:
    """Add the deviant component, if any. A uniform one's box holds all of `array`."""
    kind, bounds = parse_deviant(deviant, array)
    return replace(
        cluster_set, deviant=kind, bounds=tuple(side[: cluster_set.n_cells] for side in bounds)
    )


def with_priors(
    cluster_set: ClusterSet,
    prior: Prior | None,
    scales: Scales,
    conjugate: bool,
    known: np.ndarray | None,
) -> ClusterModel:
    """Resolve a cluster set's priors, and mark which of its clusters are exchangeable."""
    prior, classic = as_prior(prior), None
    if prior.defaults is None and uses_pooled_defaults(prior):
        as_released = replace(prior, defaults="classic")
        classic = with_priors(cluster_set, as_released, scales, conjugate, known)
    resolved = cluster_prior(prior, cluster_set, scales, conjugate)
    concentration = numbers("concentration", stated_concentration(prior), (cluster_set.k,))
    cluster_set = replace(
        cluster_set, groups=own_groups(cluster_set, resolved, concentration, known)
    )
    needs_prior = any(block.family.has_parameters for block in blocks(cluster_set)[1:])
    wide = deviant_prior(prior, cluster_set, scales) if needs_prior else None
    if cluster_set.deviant:
        extra = numbers("deviant_concentration", prior.deviant_concentration, ())
        concentration = np.append(concentration, extra)
    return ClusterModel(cluster_set, resolved, wide, concentration, classic)


def own_groups(
    cluster_set: ClusterSet,
    prior: ClusterPrior,
    concentration: np.ndarray,
    known: np.ndarray | None,
) -> tuple[int, ...]:
    """The groups that the clusters' own priors and known classes make, and nothing else."""
    named = np.isin(np.arange(cluster_set.k), [] if known is None else known) * np.arange(
        1, cluster_set.k + 1
    )
    whole = replace(cluster_set, groups=(0,) * cluster_set.k)
    return split_groups(whole, *prior.by_cluster(), concentration[: cluster_set.k], named).groups


def split_groups(cluster_set: ClusterSet, *traits: np.ndarray) -> ClusterSet:
    """Keep clusters in one group only if they agree in all `traits`, which have a row for each."""
    rows = np.column_stack(
        [cluster_set.groups, *(trait.reshape(cluster_set.k, -1) for trait in traits)]
    )
    seen: dict[bytes, int] = {}
    return replace(cluster_set, groups=tuple(seen.setdefault(r.tobytes(), len(seen)) for r in rows))


def describe(all_clusters: Sequence[ClusterModel]) -> dict[str, Any]:
    """The resolved priors in plain values, by the name of the variable that each is for."""
    described: dict[str, Any] = {}
    for clusters in all_clusters:
        for cluster_set, prior in clusters.normals():
            described |= describe_clusters(cluster_set, prior)
    described |= describe_powers(all_clusters[0].cluster_set)
    return described | {"weights": {"concentration": all_clusters[0].concentration.tolist()}}


def under_classic_defaults(mixture: Mixture) -> Mixture | None:
    """The mixture that the same call stated in release 0.1.0, if that is another."""
    if all(clusters.classic is None for clusters in mixture.clusters):
        return None
    then = []
    for now in mixture.clusters:
        classic = now.classic or now
        cluster_set = replace(now.cluster_set, recordings=classic.cluster_set.recordings)
        then.append(classic._replace(cluster_set=cluster_set))
    described = describe(then)
    prior = {name: described.get(name, one) for name, one in mixture.layout.prior.items()}
    for name in describe(mixture.clusters).keys() - described.keys():
        del prior[name]
    sets = tuple(one.cluster_set for one in then)
    layout = replace(mixture.layout, cluster_sets=sets, prior=prior)
    return replace(mixture, clusters=tuple(then), layout=layout)
