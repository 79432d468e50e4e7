"""Partitions from which EM starts: fresh ones, changes to a good one, and the user's own."""

from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.cluster.vq import ClusterError, kmeans2
from threadpoolctl import ThreadpoolController

from ..data.errors import DataError
from ..data.ids import listing, locate
from ..kernels.summaries.matching import agreement, best_match
from .problem import Problem

# Standardised cells are cut off here, so that a far unit does not get a centre to itself.
FARTHEST = 6.0


class Starts:
    """Fresh partitions of a problem's units. Labels are below k, or k for the deviant component."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @cached_property
    def plain(self) -> np.ndarray:
        return np.clip(self.problem.standardised, -FARTHEST, FARTHEST)

    @cached_property
    def whitened(self) -> np.ndarray:
        """Without correlation along each mode, or k-means would cut long clusters across."""
        scores = (self.plain - self.plain.mean(axis=0)).reshape(self.problem.values.shape)
        for _ in self.problem.shape:
            fibres = np.moveaxis(scores, 1, -1)
            rows = fibres.reshape(-1, fibres.shape[-1])
            variances, axes = np.linalg.eigh(rows.T @ rows / len(rows))
            floor = 1e-9 * variances[-1] or 1.0
            scores = (rows @ (axes / np.sqrt(np.maximum(variances, floor)))).reshape(fibres.shape)
        return scores.reshape(len(scores), -1)

    def draw(self, k: int, count: int, rng: np.random.Generator) -> np.ndarray:
        """Up to `count` different partitions (start, unit), of each kind in turn."""
        kinds: list[Callable[[], np.ndarray]] = [
            lambda: k_means(self.plain, k, rng),
            lambda: k_means(self.whitened, k, rng),
            lambda: _random(len(self.plain), k, rng),
            lambda: around_units(self.plain, k, rng),
            lambda: around_units(self.whitened, k, rng),
        ]
        partitions = {}
        for number in range(count):
            with _thread_pools().limit(limits=1):
                labels = self._match_known(kinds[number % len(kinds)](), k)
            if self.problem.deviant:
                labels = self._set_aside(labels, k, rng)
            labels = np.where(self.problem.known >= 0, self.problem.known, labels)
            partitions[labels.tobytes()] = labels.astype(np.int32)
        return np.array(list(partitions.values()))

    def _match_known(self, labels: np.ndarray, k: int) -> np.ndarray:
        """Number the clusters by first appearance, or else to agree best with the known classes."""
        known = self.problem.known
        if (known >= 0).any():
            return best_match(agreement(labels, known, k))[labels]
        _, first, labels = np.unique(labels, return_index=True, return_inverse=True)
        return first.argsort().argsort()[labels]

    def _set_aside(self, labels: np.ndarray, k: int, rng: np.random.Generator) -> np.ndarray:
        """Give the deviant component the units farthest from their clusters' centres."""
        centres = np.array(
            [self.plain[labels == c].sum(axis=0) / max((labels == c).sum(), 1) for c in range(k)]
        )
        distances = _squared(self.problem.standardised - centres[labels])
        count = int(np.ceil(len(labels) * np.exp(rng.uniform(np.log(0.02), np.log(0.3)))))
        labels[np.argsort(distances, kind="stable")[-count:]] = k
        return labels


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _squared(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows)


def _random(n: int, k: int, rng: np.random.Generator) -> np.ndarray:
    return rng.permutation(n) % k


def around_units(features: np.ndarray, k: int, rng: np.random.Generator) -> np.ndarray:
    """Each unit joins the nearest of k random ones."""
    centres = features[rng.choice(len(features), k, replace=False)]
    # einsum, unlike a matrix product, starts no threads and adds in one order everywhere.
    return np.argmax(np.einsum("ij,cj->ic", features, centres) - _squared(centres) / 2, axis=1)


def k_means(features: np.ndarray, k: int, rng: np.random.Generator) -> np.ndarray:
    # SciPy's, since scikit-learn's spends longer on setting up than a small EM run takes.
    try:
        with np.errstate(invalid="raise"):
            found = kmeans2(features, k, minit="++", missing="raise", check_finite=False, seed=rng)
    except (ClusterError, FloatingPointError):  # fewer different units than clusters
        return _random(len(features), k, rng)
    return found[1]


def perturb(
    labels: np.ndarray,
    runners_up: np.ndarray,
    features: np.ndarray,
    k: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """A partition near `labels`, from which EM may reach another maximum.

    Either random units go to their second-best component, or one cluster is dissolved in that way
    and then takes part of another.
    """
    if k == 1 or rng.random() < 0.5:
        moved = rng.random(len(labels)) < rng.uniform(0.05, 0.4)
        return np.where(moved, runners_up, labels)
    freed, divided = rng.choice(k, 2, replace=False)
    labels = np.where(labels == freed, runners_up, labels)
    members = np.flatnonzero(labels == divided)
    if len(members) > 1:
        labels[members[around_units(features[members], 2, rng) == 1]] = freed
    return labels


def given_start(init: Any, units: pd.Index, k: int, deviant: bool) -> np.ndarray:
    """The user's labels or responsibilities, as responsibilities (component, unit)."""
    values = _start_numbers(init)
    check_start_shape(values.shape, len(units), k, deviant)
    shares = as_shares(values[rows_by_id(init, units)], k, deviant).T
    empty = np.flatnonzero(shares[:k].sum(axis=1) < 0.5)
    if len(empty):
        raise DataError(f"init leaves the cluster(s) {listing(empty)} empty. Give each some units.")
    return shares


def _start_numbers(init: Any) -> np.ndarray:
    try:
        return np.asarray(init, dtype=float)
    except (TypeError, ValueError):
        raise DataError("init is not numeric. Give cluster numbers or responsibilities.") from None


def check_start_shape(shape: tuple[int, ...], n: int, k: int, deviant: bool) -> None:
    if shape not in [(n,), (n, k), (n, k + deviant)]:
        raise DataError(
            f"init has the shape {shape}. Give labels ({n},) or responsibilities "
            f"({n}, {k + deviant})."
        )


def as_shares(init: np.ndarray, k: int, deviant: bool) -> np.ndarray:
    """Some units' labels or responsibilities, checked, as (unit, component)."""
    values, n_components = _start_numbers(init), k + deviant
    if values.ndim == 1:
        allowed = np.array([*range(k), -1][:n_components])
        strange = np.unique(values[~np.isin(values, allowed)])
        if len(strange):
            raise DataError(f"init holds {listing(strange)}. Use the labels {listing(allowed)}.")
        values = 1.0 * (values[:, None] == allowed)
    if not ((values >= 0).all() and np.allclose(values.sum(axis=1), 1.0, atol=1e-4)):
        raise DataError("init's rows are not probabilities. Make each non-negative with sum 1.")
    shares = np.zeros((n_components, len(values)))
    shares[: values.shape[1]] = values.T / values.sum(axis=1)
    return shares.T


def given_paths(init: Any, units: pd.Index, n_waves: int, k: int, deviant: bool) -> np.ndarray:
    """As `given_start`, from (unit, wave) or (unit, wave, component). Waves come in turn."""
    if np.shape(init)[:2] != (len(units), n_waves):
        raise DataError(
            f"init has the shape {np.shape(init)}. Give labels {(len(units), n_waves)}, by unit "
            "and wave, or responsibilities with a last axis of components."
        )
    rows = np.concatenate(np.asarray(init)[rows_by_id(init, units)].swapaxes(0, 1))
    return given_start(rows, pd.RangeIndex(len(rows)), k, deviant)


def rows_by_id(init: Any, units: pd.Index) -> np.ndarray | slice:
    index = None
    if isinstance(init, xr.DataArray):
        index = init.indexes.get(init.dims[0])
    elif isinstance(init, pd.Series | pd.DataFrame):
        index = init.index
    if index is None or index.equals(units):
        return slice(None)
    rows = locate(units, index)
    if (rows >= 0).all():
        return rows
    if index.equals(pd.RangeIndex(len(units))):
        return slice(None)
    raise DataError(f"init lacks the unit(s) {listing(units[rows < 0])}. Use the data's own ids.")
