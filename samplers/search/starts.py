"""From searches to starting states that lie in a good solution, yet far enough apart to compare.

A search takes each set of clusters as a plain mixture, without the map or the transitions.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ...data.schema.layout import Layout
from ...kernels.runtime.random import Stream
from ...models.mixture import Mixture
from ..gibbs.cost import sweep_seconds
from ..gibbs.sweep import Sweep
from ..moves.regions import MOST_UNITS, scouted_units
from .numbering import suit_the_model
from .search import LocalSearch
from .solutions import Solution

# The most sweeps of one search, and the most seconds of them by the formula of their cost.
MOST_SWEEPS, MOST_SECONDS = 10_000, 3.0
# A start is fitted to this share of each cluster's units, though to this many at least.
KEPT_SHARE, KEPT_UNITS = 0.25, 40


class Scope(NamedTuple):
    """The observations on which one set of clusters is searched, as a plain mixture."""

    mixture: Mixture
    waves: np.ndarray
    units: np.ndarray


def scopes_of(mixture: Mixture) -> list[Scope]:
    """One for each set of clusters. They are the same for every search."""
    scopes, scouted = [], scouted_units(mixture)
    for number, clusters in enumerate(mixture.clusters):
        own = np.array(mixture.waves_of(number))
        values = np.concatenate([mixture.waves[t][scouted] for t in own])
        seen = ~np.isnan(values).reshape(len(values), -1).all(axis=1)
        seen[0] |= not seen.any()
        places = np.flatnonzero(seen)
        if len(own) > 1 and len(places) > MOST_UNITS:
            places = np.sort(np.random.default_rng(0).choice(places, MOST_UNITS, replace=False))
        waves, units = own[places // len(scouted)], scouted[places % len(scouted)]
        known = None if mixture.known is None else mixture.known[waves, units][None]
        layout = Layout("start", "dirichlet", (clusters.cluster_set,))
        plain = Mixture(layout, xr.DataArray(values[places]), (clusters,), {}, known)
        scopes.append(Scope(plain, waves, units))
    return scopes


def search(scopes: list[Scope], stream: Stream, effort: float = 1.0) -> list[list[Solution]]:
    """For each set of clusters, the solutions of one search. `effort` scales its budget."""
    seconds = sum(sweep_seconds(scope.mixture) for scope in scopes)
    budget = int(effort * min(MOST_SWEEPS, MOST_SECONDS / seconds))
    return [LocalSearch(scope.mixture, stream, budget).run() for scope in scopes]


def whole_labels(mixture: Mixture, scopes: list[Scope], parts: list[Solution]) -> np.ndarray:
    """Labels (wave, unit) from a solution for each set of clusters; -1 for the other units."""
    labels = np.full((mixture.layout.n_waves, mixture.n_units), -1)
    for scope, part in zip(scopes, parts, strict=True):
        labels[scope.waves, scope.units] = part.labels[0]
    return suit_the_model(mixture, labels)


def start_near(sweep: Sweep, labels: np.ndarray) -> None:
    """Fit the parameters to a random part of the labelled units.

    Chains must start apart, or their agreement would prove nothing.
    """
    kept = labels.copy()
    for row in kept:
        chances = np.maximum(KEPT_SHARE, KEPT_UNITS / np.bincount(row + 1).clip(1))
        row[sweep.stream.rng.random(len(row)) >= chances[row + 1]] = -1
    sweep.start_from(kept)


def start(sweep: Sweep, effort: float = 1.0) -> None:
    """Put a sweep near the best solution of a search of its own."""
    scopes = scopes_of(sweep.mixture)
    best = [pool[0] for pool in search(scopes, sweep.stream, effort)]
    start_near(sweep, whole_labels(sweep.mixture, scopes, best))
