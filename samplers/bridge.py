"""The marginal likelihood of a mixture, by bridge sampling (Meng and Wong 1996).

The posterior has one copy of each mode for every renumbering of exchangeable clusters. So we
integrate over one region alone, where the clusters lie closest to fixed reference points in their
own order, and multiply by the number of renumberings. That is exact whether or not modes overlap.
"""

import itertools
import math
from collections import Counter
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph.replace import vectorize_graph
from scipy import special, stats
from scipy.optimize import brentq

from ..data.errors import DataError
from ..data.schema.layout import ClusterSet, column_dim
from ..data.schema.variables import PRECISION
from ..kernels.runtime.random import Stream
from ..kernels.summaries.matching import best_match, swappable
from ..models.graph.declare import declared_in
from .gibbs.sweep import Sweep
from .points import codec

Draws = dict[str, np.ndarray]
BATCHES = 32


class Evidence(NamedTuple):
    """The log marginal likelihood, and its Monte Carlo standard error."""

    log: float
    error: float


def bridge(
    model: pm.Model, pilot: Draws, draws: Draws, chains: int, rng: np.random.Generator
) -> Evidence:
    """Estimate from posterior `draws`. The `pilot` draws shape the region and the proposal."""
    target = _Target(model)
    regions = [_Region(model, cluster_sets, pilot) for cluster_sets in _labellings(model)]
    for region in regions:
        pilot, draws = region.fold(pilot), region.fold(draws)
    fitted, posterior = target.flatten(pilot), target.flatten(draws)
    if len(fitted) < 3 * fitted.shape[1]:
        raise DataError(
            f"The model has {fitted.shape[1]:,} parameters, too many for {2 * len(fitted):,} "
            f"draws. Give at least {6 * fitted.shape[1]:,} draws over all chains."
        )
    centre, root = fitted.mean(axis=0), np.linalg.cholesky(np.atleast_2d(np.cov(fitted.T)))
    proposed = centre + rng.standard_normal(posterior.shape) @ root.T
    log_constant = np.log(np.diag(root)).sum() + len(centre) / 2 * np.log(2 * np.pi)

    def log_ratios(points: np.ndarray) -> np.ndarray:
        distances = np.square(np.linalg.solve(root, (points - centre).T)).sum(axis=0)
        return target.log_density(points) + distances / 2 + log_constant

    inside = np.all([region.holds(target.natural(proposed)) for region in regions], axis=0)
    ratios = log_ratios(posterior), np.where(inside, log_ratios(proposed), -np.inf)
    estimate = _solve(*ratios)
    copies = sum(region.log_copies for region in regions)
    return Evidence(estimate + copies, _error(*ratios, estimate, chains))


def _error(posterior: np.ndarray, proposed: np.ndarray, estimate: float, chains: int) -> float:
    """Frühwirth-Schnatter's (2004) standard error, by batch means where draws are dependent."""
    lost, gained = special.expit(estimate - posterior), special.expit(proposed - estimate)
    dependent = max(
        stats.sem([batch.mean() for batch in np.array_split(lost, count)])
        for count in (BATCHES, max(chains, 2))
    )
    return float(np.hypot(dependent / lost.mean(), stats.sem(gained) / gained.mean()))


def _solve(posterior: np.ndarray, proposed: np.ndarray) -> float:
    """The optimal bridge's fixed point, for two equally long sets of log ratios."""

    def imbalance(estimate: float) -> float:
        gained, lost = (
            special.log_expit(proposed - estimate),
            special.log_expit(estimate - posterior),
        )
        return special.logsumexp(gained) - special.logsumexp(lost)

    finite = np.concatenate([posterior, proposed[np.isfinite(proposed)]])
    if len(finite) == len(posterior):
        return -np.inf
    return brentq(imbalance, finite.min() - 50, finite.max() + 50)


class _Target:
    """The unnormalised posterior on the unconstrained space, with labels and gaps summed out."""

    def __init__(self, model: pm.Model) -> None:
        self.sweep = Sweep(declared_in(model).mixture, Stream(0))
        names = [name for name in self.sweep.variables if name != "allocation"]
        self.codecs = {name: codec(model, name) for name in names}
        self.shapes = [c.forward(self.sweep.variables[n]).shape for n, c in self.codecs.items()]
        self.spans = list(itertools.pairwise(np.cumsum([0, *map(math.prod, self.shapes)])))
        variables = [model[name] for name in names]
        inputs = [model.rvs_to_values[variable] for variable in variables]
        batches = {
            value: pt.tensor(shape=(None, *shape))
            for value, shape in zip(inputs, self.shapes, strict=True)
        }
        log_prior = vectorize_graph(model.logp(variables), batches)
        # It is called twice, so interpreting it beats compiling it.
        self.log_prior = pytensor.function(
            list(batches.values()), log_prior, Mode("py", "None"), on_unused_input="ignore"
        )

    def flatten(self, draws: Draws) -> np.ndarray:
        parts = [one.forward(draws[name]) for name, one in self.codecs.items()]
        return np.hstack([part.reshape(len(part), -1) for part in parts])

    def _split(self, points: np.ndarray) -> list[np.ndarray]:
        pairs = zip(self.spans, self.shapes, strict=True)
        return [points[..., a:b].reshape(points.shape[:-1] + shape) for (a, b), shape in pairs]

    def natural(self, points: np.ndarray) -> Draws:
        pairs = zip(self.codecs.items(), self._split(points), strict=True)
        return {name: one.backward(part) for (name, one), part in pairs}

    def log_density(self, points: np.ndarray) -> np.ndarray:
        values, log_lik = self.natural(points), np.full(len(points), -np.inf)
        for i in range(len(points)):
            with suppress(DataError):  # a proposal so far out that its precision is singular
                self.sweep.load({name: value[i] for name, value in values.items()})
                self.sweep.allocate()
                log_lik[i] = self.sweep.membership.log_lik.sum()
        usable, result = np.isfinite(log_lik), np.full(len(points), -np.inf)
        result[usable] = log_lik[usable] + self.log_prior(*self._split(points[usable]))
        return result


def _labellings(model: pm.Model) -> list[tuple[ClusterSet, ...]]:
    """The sets of cluster sets whose clusters can only be renumbered together."""
    layout = declared_in(model).mixture.layout
    return (
        [layout.cluster_sets]
        if layout.one_labelling
        else [(cluster_set,) for cluster_set in layout.cluster_sets]
    )


class _Region:
    """The parameters whose clusters are, in their own order, nearest to the reference points."""

    def __init__(self, model: pm.Model, cluster_sets: tuple[ClusterSet, ...], pilot: Draws) -> None:
        dims = {dim for p in cluster_sets for dim in (p.cluster_dim, p.component_dim)}
        dims |= {column_dim(dim) for dim in dims}
        self.axes = {
            name: [
                1 + i for i, dim in enumerate(model.named_vars_to_dims.get(name, ())) if dim in dims
            ]
            for name in pilot
        }
        self.cluster_sets, self.groups = cluster_sets, np.array(cluster_sets[0].groups)
        features = self._features(pilot)
        self.centres, self.spreads = features[0], features.std(axis=(0, 1), keepdims=True)[0]
        for _ in range(5):
            features = self._features(self.fold(pilot))
            self.centres, self.spreads = features.mean(axis=0), features.std(axis=0)

    @property
    def log_copies(self) -> float:
        """The log of the number of renumberings that leave the posterior as it is."""
        return sum(math.lgamma(size + 1) for size in Counter(self.groups.tolist()).values())

    def _features(self, draws: Draws) -> np.ndarray:
        """(draw, cluster, feature): the means, and the size of each precision."""
        parts = []
        for cluster_set in self.cluster_sets:
            means = draws[cluster_set.means_name]
            parts.append(means.reshape(*means.shape[:2], -1))
            for name in (cluster_set.name(PRECISION.of(mode)) for mode in cluster_set.modes):
                if self.axes.get(name):
                    values = np.abs(draws[name]).reshape(*means.shape[:2], -1)
                    parts.append(np.log(values.sum(axis=-1, keepdims=True)))
        return np.concatenate(parts, axis=-1)

    def _orders(self, draws: Draws) -> np.ndarray:
        allowed = swappable(self.groups)
        costs = (
            np.square((draw - self.centres[:, None]) / self.spreads[:, None]).sum(axis=-1)
            for draw in self._features(draws)
        )
        return np.array([best_match(-cost, allowed) for cost in costs])

    def holds(self, draws: Draws) -> np.ndarray:
        return (self._orders(draws) == np.arange(len(self.groups))).all(axis=1)

    def fold(self, draws: Draws) -> Draws:
        """Renumber each draw's clusters so that it lies in the region."""
        orders, folded = self._orders(draws), dict(draws)
        orders = np.column_stack([orders, np.full(len(orders), len(self.groups))])
        for name, axes in self.axes.items():
            for axis in axes:
                values = np.moveaxis(folded[name], axis, 1)
                moved = values[np.arange(len(orders))[:, None], orders[:, : values.shape[1]]]
                folded[name] = np.moveaxis(moved, 1, axis)
        return folded
