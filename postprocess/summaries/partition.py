"""A partition that needs no labels: the one of least expected loss, with its credible ball.

References
----------
Wade, S. and Ghahramani, Z. (2018). Bayesian cluster analysis: point estimation and credible balls.
Bayesian Analysis 13, 559-626.
"""

import itertools
from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy.special import xlogy

from ...data.errors import DataError
from ...kernels.summaries.partition import reassign, tabulate
from ..trace.draws import ALLOCATIONS, Draws
from ..trace.memory import evenly_spaced
from .quantities import bounds

# What a block of a given size adds to a distance, among n units.
LOSSES: dict[str, Callable[[np.ndarray, int], np.ndarray]] = {
    "vi": lambda size, n: xlogy(size, size) / (n * np.log(2)),
    "binder": lambda size, n: size * (size - 1) / n**2,
}
# The search reads about this many labels at most, from a number of draws within these limits.
MOST_LABELS = 2**24
FEWEST_DRAWS, MOST_DRAWS = 100, 2000
# Of so many draws, the best few are starting points.
CANDIDATES, STARTS = 64, 8


def check_request(loss: str, prob: float) -> None:
    """Refuse an unknown loss or an impossible probability."""
    if not (isinstance(loss, str) and loss in LOSSES):
        raise DataError(f"loss={loss!r} is not known. Use {' or '.join(map(repr, LOSSES))}.")
    bounds(prob)


def draws_wanted(n_units: int) -> int:
    """How many draws the expected loss should average over."""
    return int(np.clip(MOST_LABELS // n_units, FEWEST_DRAWS, MOST_DRAWS))


def label_draws(draws: Draws, wave: int, most: int) -> np.ndarray:
    """Labels (draw, unit), -1 if deviant. Those that were not kept are drawn, with a fixed seed."""
    chosen, k = evenly_spaced(draws.count, most), draws.cluster_sets[wave].k
    if ALLOCATIONS in draws.groups and len(draws.anchors) == draws.n_units:
        labels = draws.allocation[chosen, :, wave]
    else:
        scorer, rng = draws.scorer(), np.random.default_rng(0)
        labels = np.empty((len(chosen), draws.n_units), np.min_scalar_type(-k - 1))
        for row, draw in zip(labels, chosen, strict=True):
            row[:] = scorer.load(draw).labels(rng)[wave, : draws.n_units]
    labels[labels == k] = -1
    return labels


def least_loss(labels: np.ndarray, loss: str, prob: float) -> xr.Dataset:
    """The estimate and its ball, from draws (draw, unit) in which deviant units have -1."""
    search = _Descent(labels, loss)
    effort = min(1.0, MOST_LABELS / 4 / labels.size)
    candidates = labels[evenly_spaced(len(labels), int(4 + effort * CANDIDATES))]
    starts = sorted(candidates, key=search.expected_loss)[: int(1 + effort * STARTS)]
    best = min(map(search.descend, [*starts, np.zeros_like(labels[0])]), key=search.expected_loss)

    distances = search.distances(best)
    radius = np.quantile(distances, prob, method="inverted_cdf")
    inside = np.flatnonzero(distances <= radius + 1e-12)
    counts = np.count_nonzero(search.block_sizes[inside], axis=1)
    rims = {
        "upper": counts == counts.min(),
        "lower": counts == counts.max(),
        "horizontal": counts >= 0,
    }
    farthest = [inside[rim][distances[inside][rim].argmax()] for rim in rims.values()]

    alone = (best < 0) | (np.bincount(best + 1)[best + 1] == 1)
    best[alone] = best.max() + 1 + np.arange(alone.sum())
    best[alone & ((labels < 0).mean(axis=0) > 0.5)] = -1
    variables = {
        "labels": ("unit", _by_size(best)),
        "expected_loss": distances.mean(),
        "radius": radius,
        "bounds": (("bound", "unit"), [_by_size(labels[draw]) for draw in farthest]),
        "distance": ("bound", distances[farthest]),
    }
    return xr.Dataset(variables, {"bound": list(rims)}, {"loss": loss, "prob": prob})


def _by_size(labels: np.ndarray) -> np.ndarray:
    """Blocks numbered from the largest, and in order of their first units where they tie."""
    regular, result = labels >= 0, np.full(len(labels), -1)
    _, first, blocks, sizes = np.unique(labels[regular], True, True, True)
    result[regular] = np.argsort(np.lexsort([first, -sizes]))[blocks]
    return result


class _Descent:
    """Local search on the tables of overlaps with each draw. No unit is compared with another."""

    def __init__(self, labels: np.ndarray, loss: str) -> None:
        n, width = labels.shape[1], max(1, int(labels.max()) + 1)
        self.draws, self.terms = np.ascontiguousarray(labels.T), LOSSES[loss](np.arange(n + 2), n)
        self.block_sizes = np.array([np.bincount(row[row >= 0], minlength=width) for row in labels])
        # Where the draws disagree, the estimate may have more blocks than any of them.
        self.overlaps = np.zeros((len(labels), width, 2 * width + 2), dtype=np.int32)

    def _tabulate(self, labels: np.ndarray) -> np.ndarray:
        """Fill the overlaps, and return the sizes of the blocks."""
        tabulate(self.draws, labels.astype(np.int64), self.overlaps)
        return np.bincount(labels[labels >= 0], minlength=self.overlaps.shape[-1])

    def distances(self, labels: np.ndarray) -> np.ndarray:
        """The distance to each draw."""
        own = self.terms[self._tabulate(labels)].sum() + self.terms[self.block_sizes].sum(axis=1)
        return np.maximum(own - 2 * self.terms[self.overlaps].sum(axis=(1, 2)), 0.0)

    def expected_loss(self, labels: np.ndarray) -> float:
        return self.distances(labels).mean()

    def descend(self, start: np.ndarray) -> np.ndarray:
        """Move single units and merge blocks, until neither lowers the expected loss."""
        labels, steps = start.astype(np.int64), np.diff(self.terms)
        while True:
            sizes = self._tabulate(labels)
            while reassign(self.draws, labels, self.overlaps, sizes, steps, np.zeros(len(sizes))):
                pass
            pairs = itertools.combinations(np.flatnonzero(sizes).tolist(), 2)
            cost, a, b = min([(self._merging(sizes, *p), *p) for p in pairs], default=(0, 0, 0))
            if cost > -1e-12:
                return labels
            labels[labels == b] = a

    def _merging(self, sizes: np.ndarray, a: int, b: int) -> float:
        def growth(counts: np.ndarray) -> float:
            left, right = counts[..., a], counts[..., b]
            return (self.terms[left + right] - self.terms[left] - self.terms[right]).sum()

        return growth(sizes) - 2 * growth(self.overlaps) / len(self.overlaps)
