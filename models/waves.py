"""The statement of a longitudinal mixture: clusters at each wave, and the steps between them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.arrays import as_array, as_waves
from ..data.checks import check_data, check_k
from ..data.errors import DataError, warn
from ..data.labels import encode_labels
from ..data.measurement.categories import declared_categories
from ..data.measurement.options import Measuring, check_family
from ..data.schema.layout import Layout
from .mixture import (
    ClusterModel,
    Mixture,
    as_prior,
    describe,
    make_cluster_set,
    measured,
    remembering_numbers,
    split_groups,
    with_deviant,
    with_priors,
)
from .priors.hyperparameters import numbers
from .priors.scales import Scales
from .priors.stated import Prior


def specify_waves(
    data: Any,
    k: int | Sequence[int],
    covariance: str | Sequence[str],
    prior: Prior | Sequence[Prior] | None,
    deviant: Any,
    labels: Any,
    measuring: Measuring,
    shared_clusters: bool,
    shared_transitions: bool,
) -> Mixture:
    """Check the arguments of `longitudinal_mixture`, and state its model."""
    observed, waves, index = _arrange(data)
    ragged = index.name not in observed.dims
    ks = [check_k(count, len(observed)) for count in _per_wave("k", k, len(waves))]
    priors = [as_prior(one) for one in _per_wave("prior", prior, len(waves))]
    if (shared_clusters or shared_transitions) and len(set(ks)) > 1:
        raise DataError(f"Shared clusters or transitions need one k for all waves, not k={ks}.")
    if shared_clusters and (ragged or isinstance(prior, Sequence)):
        raise DataError("shared_clusters needs the same variables and one prior at every wave.")
    known, classes = _known_classes(labels, observed.get_index("unit"), ks, index)

    fields, latent = (
        _of_ragged(observed, waves, measuring) if ragged else measured(observed, measuring, deviant)
    )
    clusters, coords = [], {str(index.name): index.to_numpy()}
    for t, scales in enumerate(_scales(latent, waves, ragged, shared_clusters)):
        wave, suffix = waves[t], "" if shared_clusters else f"_{t}"
        fields |= {"classes": classes, "suffix": suffix, "own_dims": ragged}
        cluster_set = make_cluster_set(wave, ks[t], covariance, priors[t], **fields)
        # Waves with the same variables share the deviant's box.
        cluster_set = with_deviant(cluster_set, deviant, wave if ragged else observed)
        if ragged:
            present = ~np.isnan(wave.values).reshape(len(wave), -1).all(axis=1)
            check_data(wave[present] if present.any() else wave, [cluster_set.structures])
        elif t == 0:
            check_data(latent, [cluster_set.structures])
        pinned = known if known is None or shared_clusters else known[t]
        # Only the first wave has weights, so only there can their prior tell clusters apart.
        own = replace(priors[t], concentration=1.0) if t else priors[t]
        clusters.append(with_priors(cluster_set, own, scales, conjugate=True, known=pinned))
        coords |= {
            d: wave[m].values for d, m in zip(cluster_set.mode_dims, cluster_set.modes, strict=True)
        }

    by_wave = clusters * len(waves) if shared_clusters else clusters
    steps = tuple(_concentrations(priors[t], *by_wave[t : t + 2]) for t in range(len(waves) - 1))
    if shared_transitions and any((step != steps[0]).any() for step in steps):
        raise DataError(
            "shared_transitions needs one prior.transition_concentration for all steps."
        )
    sticky = len(set(ks)) == 1 and all(_stickiness(s[: ks[0], : ks[0]]) > 0 for s in steps)
    layout = Layout(
        "longitudinal_mixture",
        "markov",
        tuple(one.cluster_set for one in clusters),
        wave_dim=str(index.name),
        n_waves=len(waves),
        shared_transitions=bool(shared_transitions),
        sticky=sticky,
    )
    clusters = _regroup(clusters, steps, layout.one_labelling)
    layout = replace(layout, cluster_sets=tuple(one.cluster_set for one in clusters))
    rows = {layout.transition(t)[0]: {"concentration": s.tolist()} for t, s in enumerate(steps)}
    layout = replace(layout, prior=describe(clusters) | rows)

    def restate(other: Measuring) -> Mixture:
        shared = (shared_clusters, shared_transitions)
        return specify_waves(data, k, covariance, prior, deviant, labels, other, *shared)

    mixture = Mixture(layout, observed, tuple(clusters), coords, known, steps)
    return remembering_numbers(mixture, measuring, restate)


def _of_ragged(
    observed: xr.DataArray, waves: list[xr.DataArray], measuring: Measuring
) -> tuple[dict[str, Any], xr.DataArray]:
    """As `measured`, for waves that differ in their variables."""
    as_numbers = isinstance(measuring.observed_as, str) and measuring.observed_as == "exact"
    if measuring.transform is not None or not (measuring.observed_as is None or as_numbers):
        raise DataError(
            "transform and observed_as do not support waves that differ in their variables. Give "
            "every wave the same variables, with NaN for those that it lacks."
        )
    if any(map(declared_categories, waves)) and not as_numbers:
        warn(
            "The waves differ in their variables, so their ordered categories are taken as plain "
            'numbers. Give observed_as="exact" to say so.'
        )
    return {"family": check_family(measuring.family)}, observed


def _known_classes(
    labels: Any, units: pd.Index, ks: list[int], waves: pd.Index
) -> tuple[np.ndarray | None, tuple[str, ...]]:
    """Clusters (wave, unit), with -1 where unknown, and the names of the classes."""
    if labels is None:
        return None, ()
    codes, classes = encode_labels(labels, units, max(ks), waves)
    if (codes.max(axis=0) >= ks).any():
        raise DataError(f"labels name a cluster that their wave lacks, with k={ks}. Raise k.")
    return np.ascontiguousarray(codes.T), classes


def _scales(
    observed: xr.DataArray, waves: list[xr.DataArray], ragged: bool, shared_clusters: bool
) -> list[Scales]:
    """What the default priors know of the data, for each set of clusters."""
    if shared_clusters:
        return [Scales.of(observed.values.reshape(-1, *waves[0].shape[1:]))]
    if ragged:
        return [Scales.of(wave.values) for wave in waves]
    # Waves with the same variables share their spreads: a late wave may hold only a few units.
    pooled = Scales.of(observed.values)
    return [pooled.of_wave(wave) for wave in range(len(waves))]


def _arrange(data: Any) -> tuple[xr.DataArray, list[xr.DataArray], pd.Index]:
    """The observed array, the array of each wave, and the waves' named index."""
    if isinstance(data, list | tuple):
        waves = as_waves(data)
        name = "wave" if any("occasion" in wave.dims for wave in waves) else "occasion"
        index = pd.RangeIndex(len(waves), name=name)
        if all(_same_modes(wave, waves[0]) for wave in waves):
            observed = xr.concat(waves, index, coords="minimal", compat="override", join="exact")
            observed = as_array(observed.transpose("unit", name, ...))
        else:
            cells = np.concatenate([wave.values.reshape(len(wave), -1) for wave in waves], axis=1)
            coords = {"unit": waves[0]["unit"], "cell": np.arange(cells.shape[1])}
            observed = xr.DataArray(cells, coords, ("unit", "cell"))
    else:
        observed = as_array(data).copy()  # the user may go on to change theirs
        if observed.ndim < 3:
            raise DataError(
                f"data has the dims {observed.dims}, but a longitudinal model needs "
                "(unit, occasion, variable), or a list with an array per wave."
            )
        index = observed.get_index(observed.dims[1]).rename(observed.dims[1])
        waves = [observed.isel({index.name: t}, drop=True) for t in range(len(index))]
    if len(waves) < 2:
        raise DataError("data has one wave, so nothing can change. Use gaussian_mixture.")
    return observed, waves, index


def _same_modes(wave: xr.DataArray, other: xr.DataArray) -> bool:
    return wave.dims == other.dims and all(
        wave.get_index(dim).equals(other.get_index(dim)) for dim in wave.dims
    )


def _per_wave(name: str, value: Any, n_waves: int) -> list[Any]:
    if isinstance(value, str) or not isinstance(value, Sequence | np.ndarray):
        return [value] * n_waves
    if len(value) != n_waves:
        raise DataError(
            f"{name} has {len(value)} entries for {n_waves} waves. Give one, or one each."
        )
    return list(value)


def _concentrations(prior: Prior, source: ClusterModel, target: ClusterModel) -> np.ndarray:
    shape = (source.cluster_set.k, target.cluster_set.k)
    matrix = numbers("transition_concentration", prior.transition_concentration, shape)
    if not source.cluster_set.deviant:
        return matrix
    matrix = np.vstack([matrix, np.full(shape[1], np.median(matrix))])
    return np.column_stack([matrix, np.full(len(matrix), target.concentration[-1])])


def _stickiness(matrix: np.ndarray) -> float:
    """By how much the diagonal exceeds all other entries; NaN unless each part is constant."""
    staying, leaving = np.diag(matrix), matrix[~np.eye(len(matrix), dtype=bool)]
    if not leaving.size:
        return 0.0
    return np.nan if np.ptp(staying) or np.ptp(leaving) else staying[0] - leaving[0]


def _regroup(
    clusters: list[ClusterModel], steps: Sequence[np.ndarray], tied: bool
) -> list[ClusterModel]:
    """Separate the clusters that a prior on transitions, or a tie between waves, tells apart."""
    cluster_sets = [one.cluster_set for one in clusters]
    for t, step in enumerate(steps):
        source, target = t % len(cluster_sets), (t + 1) % len(cluster_sets)
        matrix = step[: cluster_sets[source].k, : cluster_sets[target].k]
        if tied and not np.isnan(_stickiness(matrix)):
            continue  # a sticky prior is unchanged when one permutation moves both axes
        cluster_sets[source] = split_groups(cluster_sets[source], matrix)
        cluster_sets[target] = split_groups(cluster_sets[target], matrix.T)
    if tied:
        cluster_sets = [
            split_groups(p, *(np.array(other.groups) for other in cluster_sets))
            for p in cluster_sets
        ]
    return [
        one._replace(cluster_set=cluster_set)
        for one, cluster_set in zip(clusters, cluster_sets, strict=True)
    ]
