"""Which entries of each mode, such as variables and occasions, tell the clusters apart.

Every measure is worked out draw by draw, over the clusters alone: the deviant takes no part. Two
clusters are compared only in cells that units of both have observed, since the prior alone drives
the other means.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...data.kronecker import multiply_modes
from ..trace.axes import Axes
from ..trace.draws import Draws
from ..trace.factors import invert
from ..trace.families import family_draws
from ..trace.memory import evenly_spaced, pieces
from .geometry import pooled_precisions
from .quantities import MEAN, Reduction

MEASURES = ("between", "lost", "spread_ratio")
# As many draws are used as this number of multiplications allows, within these limits.
BUDGET, FEWEST_DRAWS, MOST_DRAWS = 2e10, 100, 1000
# A cluster has observed a cell if the probabilities of the units that did add up to this.
FEWEST_UNITS = 0.5


class Cut(NamedTuple):
    """A division of a unit's cells into parts: the entries of a mode, or single cells."""

    mode: int | None
    parts: np.ndarray  # (part, cell in it) flat positions


def separation(
    draws: Draws, axes: Axes, waves: Sequence[int], by_cell: bool, limits: Reduction | None
) -> pd.DataFrame:
    """The table of `Result.separation` for some waves, with an index level for them if several."""
    tables = []
    for wave in waves:
        values = _measures(draws, wave, _cuts(draws.cluster_sets[wave].shape, by_cell))
        columns: dict[Any, np.ndarray] = {}
        for name, by_draw in zip(MEASURES, values, strict=True):
            columns[name, "mean"] = MEAN.apply(by_draw)
            if limits is not None:
                columns[name, "lower"], columns[name, "upper"] = limits.apply(by_draw)
        tables.append(pd.DataFrame(columns, _index(axes.modes(wave), by_cell)))
    if len(tables) == 1:
        return tables[0]
    return pd.concat(tables, keys=axes.waves[list(waves)], names=[axes.wave_dim])


def _index(modes: dict[str, pd.Index], by_cell: bool) -> pd.MultiIndex:
    if by_cell:
        return pd.MultiIndex.from_product(list(modes.values()))
    rows = [(mode, name) for mode, index in modes.items() for name in index]
    # Built level by level, the names keep their types although the modes' types differ.
    levels = [pd.Index(level, dtype=object) for level in zip(*rows, strict=True)]
    return pd.MultiIndex.from_arrays(levels, names=["axis", "name"])


def _cuts(shape: tuple[int, ...], by_cell: bool) -> list[Cut]:
    cells = np.arange(math.prod(shape)).reshape(shape)
    if by_cell:
        return [Cut(None, cells.reshape(-1, 1))]
    return [Cut(m, np.moveaxis(cells, m, 0).reshape(size, -1)) for m, size in enumerate(shape)]


def _measures(draws: Draws, wave: int, cuts: list[Cut]) -> np.ndarray:
    """(measure, draw, part), NaN for a part in which no two clusters can be compared."""
    cluster_set, seen = draws.cluster_sets[wave], _seen(draws, wave)
    block, clusters = family_draws(draws.parameters, wave)[0], draws.parameters.clusters(wave)
    pairs = [
        pair
        for pair in map(list, itertools.combinations(range(cluster_set.k), 2))
        if seen[pair].all(axis=0).any()
    ]
    unseen = [np.flatnonzero(~seen[pair].all(axis=0)) for pair in pairs]
    cost = sum(_cost(cluster_set.shape, len(cells)) for cells in unseen)
    chosen = evenly_spaced(draws.count, int(np.clip(BUDGET / (1 + cost), FEWEST_DRAWS, MOST_DRAWS)))
    compared = seen.sum(axis=0) > 1
    most_unseen, n_parts = max(map(len, unseen), default=0), sum(len(cut.parts) for cut in cuts)
    widest = max(max(cluster_set.shape) ** 2, cluster_set.n_cells * (1 + most_unseen))
    found = []
    for piece in pieces(len(chosen), cluster_set.k * widest, most=2**22):
        some = chosen[piece]
        shares, means = block.shares[some], block.cell_means(some)
        weights = shares * _occupied(draws, wave, some)
        between, ratio = _by_cell(weights[..., None] * seen, means, block.cell_variances(some))
        factors = [clusters.covariance(mode, some) for mode in range(len(cluster_set.shape))]
        total, lost = np.zeros((len(some), 1)), np.zeros((len(some), n_parts))
        for (a, b), cells in zip(pairs, unseen, strict=True):
            precisions = pooled_precisions(factors, shares, [a, b])
            distance, losses = _losses(means[:, a] - means[:, b], precisions, cells, cuts)
            total += weights[:, [a]] * weights[:, [b]] * distance[:, None]
            lost += weights[:, [a]] * weights[:, [b]] * losses
        between, log_ratio = (_by_part(values, compared, cuts) for values in (between, ratio))
        lost = np.where(np.isnan(between), np.nan, _share(lost, total))
        found.append([between, lost, np.exp(log_ratio)])
    return np.concatenate(found, axis=1)


def _seen(draws: Draws, wave: int) -> np.ndarray:
    """(cluster, cell): whether the cluster's units observed the cell, at any wave that has it."""
    k, shared = draws.cluster_sets[wave].k, len(draws.layout.cluster_sets) == 1
    counts = sum(
        draws.membership[:, at, :k].T @ ~np.isnan(draws.waves[at].reshape(draws.n_units, -1))
        for at in (range(len(draws.waves)) if shared else [wave])
    )
    return np.greater_equal(counts, FEWEST_UNITS)


def _occupied(draws: Draws, wave: int, chosen: np.ndarray) -> np.ndarray:
    """(draw, cluster): whether it holds a unit. An empty cluster is a draw from the prior."""
    k = draws.cluster_sets[wave].k
    if draws.count == 1:
        return np.ones((1, k), dtype=bool)
    labels = draws.allocation[chosen, :, wave]
    return np.column_stack([(labels == cluster).any(axis=1) for cluster in range(k)])


def _cost(shape: tuple[int, ...], n_unseen: int) -> float:
    """Roughly the multiplications for one pair of clusters in one draw."""
    cells = math.prod(shape)
    solved = sum(cells * (n_unseen + cells / size) ** 2 for size in shape) if n_unseen else 0
    return sum(size**3 + cells * size for size in shape) + solved


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Zero where the whole is zero, as in a draw with one occupied cluster."""
    return part / np.where(whole > 0, whole, 1.0)


def _by_cell(
    weights: np.ndarray, means: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From (draw, cluster, cell): the share between clusters, and the log ratio of spreads."""
    weights = _share(weights, weights.sum(axis=1, keepdims=True))
    offsets = means - (weights * means).sum(axis=1, keepdims=True)
    between, within = (weights * offsets**2).sum(axis=1), (weights * variances).sum(axis=1)
    log_spreads, gaps, mass = np.log(variances) / 2, np.zeros_like(within), np.zeros_like(within)
    for a, b in itertools.combinations(range(means.shape[1]), 2):
        gaps += weights[:, a] * weights[:, b] * np.abs(log_spreads[:, a] - log_spreads[:, b])
        mass += weights[:, a] * weights[:, b]
    return _share(between, between + within), _share(gaps, mass)


def _by_part(values: np.ndarray, compared: np.ndarray, cuts: list[Cut]) -> np.ndarray:
    """(draw, cell) averaged over the compared cells of each part."""
    sums = np.hstack([(values * compared)[:, cut.parts].sum(axis=-1) for cut in cuts])
    counts = np.hstack([compared[cut.parts].sum(axis=-1) for cut in cuts])
    return sums / np.where(counts > 0, counts, np.nan)


def _losses(
    difference: np.ndarray, precisions: list[np.ndarray], unseen: np.ndarray, cuts: list[Cut]
) -> tuple[np.ndarray, np.ndarray]:
    """The squared Mahalanobis length of `difference` (draw, cell), and its fall without each part.

    With the precision P and the slopes g = P d, leaving out the cells S takes away
    g[S]' inv(P[S, S]) g[S]. The cells `unseen` are left out throughout.
    """
    count, shape = len(difference), tuple(precision.shape[-1] for precision in precisions)
    difference[:, unseen] = 0.0
    slopes = multiply_modes(difference, precisions, (count, 1, *shape))[:, 0]
    if len(unseen):
        return _losses_beside(unseen, difference, slopes, precisions, cuts)
    losses = []
    for mode, parts in cuts:
        if mode is None:
            losses.append(slopes**2 / _entries(precisions, parts[:, 0], parts[:, 0]))
        else:
            # P[S, S] is one entry of this mode's precision times the other modes' precisions.
            along = precisions[mode] @ difference[:, parts]
            diagonal = np.einsum("dii->di", precisions[mode])
            losses.append((slopes[:, parts] * along).sum(axis=-1) / diagonal)
    return (slopes * difference).sum(axis=1), np.hstack(losses)


def _losses_beside(
    unseen: np.ndarray,
    difference: np.ndarray,
    slopes: np.ndarray,
    precisions: list[np.ndarray],
    cuts: list[Cut],
) -> tuple[np.ndarray, np.ndarray]:
    """`_losses` under the precision of the other cells, which is no Kronecker product."""
    cross = _entries(precisions, np.arange(difference.shape[1])[:, None], unseen)
    regression = cross @ invert(cross[:, unseen])
    slopes = slopes - (regression @ slopes[:, unseen, None])[..., 0]
    losses = []
    for part in (part for cut in cuts for part in cut.parts):
        cells = np.setdiff1d(part, unseen)
        among = _entries(precisions, cells[:, None], cells)
        among = among - regression[:, cells] @ cross[:, cells].swapaxes(1, 2)
        solved = np.linalg.solve(among, slopes[:, cells, None])[..., 0]
        losses.append((slopes[:, cells] * solved).sum(axis=1))
    return (slopes * difference).sum(axis=1), np.column_stack(losses)


def _entries(factors: list[np.ndarray], rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Entries (draw, ...) of the Kronecker product of factors (draw, size, size)."""
    shape = [factor.shape[-1] for factor in factors]
    places = zip(
        factors, np.unravel_index(rows, shape), np.unravel_index(columns, shape), strict=True
    )
    return np.prod([factor[:, row, column] for factor, row, column in places], axis=0)
