"""The shape of a fitted mixture: its moments, projections, distances and explained variance.

References
----------
Viroli, C. (2011). Finite mixtures of matrix normal distributions for classifying three-way data.
Statistics and Computing 21, 511-522: Proposition 1, Corollary 1 and equation (21).
Franzén, J. (2008). Bayesian Cluster Analysis. Doctoral thesis, Stockholm University: Paper II.
"""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...data.errors import DataError
from ...data.ids import listing, locate
from ...data.kronecker import multiply_modes
from ...data.schema.layout import column_dim
from ...data.schema.variables import COVARIANCE
from ..trace.axes import Axes
from ..trace.draws import Draws
from ..trace.factors import invert
from ..trace.families import family_draws
from ..trace.memory import check_size, pieces
from ..trace.parameters import EVERY, ClusterDraws


def _along_modes(values: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    """Multiply the last axes of `values` by one matrix (new size, size) each."""
    first = values.ndim - len(matrices)
    for matrix in matrices:
        values = np.tensordot(values, matrix, axes=(first, 1))
    return values


def _clusters(draws: Draws, wave: int) -> tuple[ClusterDraws, np.ndarray]:
    """A wave's clusters, and the posterior mean of their shares."""
    shares = draws.parameters.shares[wave][:, : draws.cluster_sets[wave].k]
    return draws.parameters.clusters(wave), shares.mean(axis=0)


def moments(draws: Draws, axes: Axes, wave: int) -> xr.Dataset:
    """Mean and covariance of a new unit under the posterior predictive distribution."""
    cluster_set, count = draws.cluster_sets[wave], draws.count
    cells = cluster_set.n_cells
    check_size("The mixture's covariance", (cells, cells), "Use project() to reduce the modes.")
    blocks = family_draws(draws.parameters, wave)
    mean = sum(np.einsum("dc,dci->i", b.shares, b.cell_means(EVERY)) for b in blocks) / count
    covariance = np.zeros((cells, cells))
    widest = max((cells // cluster_set.shape[-1]) ** 2, cluster_set.shape[-1] ** 2, cells)
    for block in blocks:
        for part in pieces(count, cluster_set.k * widest, most=2**23):
            offsets = block.cell_means(part).reshape(-1, cells) - mean
            covariance += (offsets.T * block.shares[part].ravel()) @ offsets / count
            covariance += block.summed_covariance(part) / count
    square = axes.square(wave, cluster_set.modes)
    variables = {
        "mean": (cluster_set.modes, np.reshape(mean, cluster_set.shape)),
        "covariance": (list(square), covariance.reshape(cluster_set.shape * 2)),
    }
    return xr.Dataset(variables, square)


def _projection(matrix: Any, mode: str, index: pd.Index) -> tuple[np.ndarray, pd.Index]:
    """A user's matrix with its columns in the mode's order, and the names of its rows."""
    if isinstance(matrix, pd.Series):
        matrix = matrix.to_frame().T
    try:
        values = np.atleast_2d(np.asarray(matrix, dtype=np.float64))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape[1:] != (len(index),) or not np.isfinite(values).all():
        raise DataError(
            f"The projection of {mode!r} must be a matrix of finite numbers with {len(index)} "
            "columns, and a row for each new coordinate."
        )
    if not isinstance(matrix, pd.DataFrame):
        return values, pd.RangeIndex(len(values))
    order = locate(index, matrix.columns)
    if (order < 0).any():
        raise DataError(
            f"The projection of {mode!r} lacks the column(s) {listing(index[order < 0])}. "
            "Name its columns as the data does, or give a plain array."
        )
    return values[:, order], matrix.index


def project(draws: Draws, axes: Axes, wave: int, matrices: Mapping[str, Any]) -> xr.Dataset:
    """Weights, means and covariance factors of the clusters after a linear map of each mode."""
    (clusters, weights), modes = _clusters(draws, wave), axes.modes(wave)
    if not isinstance(matrices, Mapping) or not set(matrices) <= set(modes):
        raise DataError(
            f"project needs a dict from mode to matrix, and the modes are {listing(modes)}."
        )
    maps = []
    variables: dict[str, Any] = {}
    coords: dict[str, Any] = {"cluster": axes.clusters(wave)}
    for (mode, index), factor in zip(modes.items(), clusters.mean_covariances, strict=True):
        matrix = np.eye(len(index))
        if mode in matrices:
            matrix, index = _projection(matrices[mode], mode, index)
        maps.append(matrix)
        coords |= {mode: index.rename(mode), column_dim(mode): index.rename(column_dim(mode))}
        variables[COVARIANCE.of(mode)] = (
            ("cluster", mode, column_dim(mode)),
            matrix @ factor @ matrix.T,
        )
    variables["means"] = (("cluster", *modes), _along_modes(clusters.means.mean(axis=0), maps))
    variables["weights"] = ("cluster", weights)
    return xr.Dataset(variables, coords)


def pooled_precisions(
    factors: list[np.ndarray], weights: np.ndarray, pair: list[int]
) -> list[np.ndarray]:
    """The inverse of each factor (..., cluster, size, size), averaged over a pair by weight."""
    # Two weights that both round to zero count alike.
    own = weights[..., pair, None, None] + np.finfo(float).tiny
    own = own / own.sum(axis=-3, keepdims=True)
    return [invert((own * factor[..., pair, :, :]).sum(axis=-3)) for factor in factors]


def mahalanobis(draws: Draws, axes: Axes, wave: int) -> xr.DataArray:
    """Squared distances between the means, under each pair's factors pooled by their weights."""
    clusters, weights = _clusters(draws, wave)
    means = clusters.means.mean(axis=0)
    distances = np.zeros((len(means), len(means)))
    for a, b in itertools.combinations(range(len(means)), 2):
        difference = means[a] - means[b]
        precisions = pooled_precisions(clusters.mean_covariances, weights, [a, b])
        pulled = multiply_modes(difference, precisions, (1, 1, *difference.shape))
        distances[a, b] = distances[b, a] = np.vdot(difference, pulled)
    numbers = axes.clusters(wave)
    return axes.array(
        distances, {"cluster": numbers, column_dim("cluster"): numbers}, "mahalanobis"
    )


def _squares(values: np.ndarray) -> np.ndarray:
    """Each cell's sum of squares about its own mean, over the observed values."""
    seen = ~np.isnan(values)
    centre = values.sum(axis=0, where=seen) / np.maximum(seen.sum(axis=0), 1)
    return np.square(values - centre).sum(axis=0, where=seen)


def explained_variance(draws: Draws, wave: int, standardize: bool) -> pd.DataFrame:
    """One minus within over total variance, by the model's variances and by the labels."""
    cluster_set = draws.cluster_sets[wave]
    if draws.parameters.measurement.has_intervals:
        raise DataError(
            "explained_variance does not support ordinal, binary or censored variables, whose "
            'latent variance is not that of the data. Use separation(), or observed_as="exact".'
        )
    values = draws.latent_waves[wave].reshape(draws.n_units, -1)
    counts = np.maximum((~np.isnan(values)).sum(axis=0), 1)
    total = _squares(values) / counts
    labels = draws.membership[:, wave].argmax(axis=1)
    by_labels = [_squares(values[labels == c]) / counts for c in range(cluster_set.n_components)]
    by_model = []
    for block in family_draws(draws.parameters, wave):
        parts = pieces(draws.count, cluster_set.k * cluster_set.n_cells)
        variances = sum(block.cell_variances(part).sum(axis=0) for part in parts) / draws.count
        by_model += list(block.shares.mean(axis=0)[:, None] * variances)
    varies = total > 0
    weight = 1.0 / total[varies] if standardize else np.ones(varies.sum())
    within = np.array([by_model, by_labels])[..., varies] @ weight / (total[varies] @ weight)
    columns = {
        "deviant_explained": 1.0 - within[:, : cluster_set.k].sum(axis=1),
        "deviant_unexplained": 1.0 - within.sum(axis=1),
    }
    return pd.DataFrame(columns, pd.Index(["model", "labels"], name="within"))
