"""The distinct partitions among a posterior's draws.

A solution is a table of label frequencies, and each draw belongs to the nearest one, however either
numbers its clusters. The tables are found as by k-means, from the searches' partitions and from
splits of the draws. Two count as distinct only if they place enough units differently and few draws
lie between them. So doubt about a border, where the draws vary by degrees, makes no solution.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..relabel.matching import best_orders, labellings
from ..trace.draws import MOST_ANCHORS, MOST_DRAWS, SEARCH, Draws
from ..trace.memory import evenly_spaced, pieces
from .strays import DISPUTED_SHARE, disputed_units

# A solution with a smaller share of the draws is left out.
NEGLIGIBLE = 0.01
MOST_SOLUTIONS = 8
# Solutions differ in at least so many units, unless the data are tiny.
FEWEST_UNITS = 3
# Midway between two solutions, the draws are at most this dense, relative to the lesser one.
VALLEY = 0.5
# A label with a smaller frequency is foreign to a solution.
FOREIGN = 0.05
# Splits are tried along this many principal axes of the labels that vary most.
AXES, MOST_COLUMNS = 3, 300
MOST_ROUNDS = 5


class Peaks(NamedTuple):
    """The solutions of a trace, the likeliest first.

    Attributes
    ----------
    nearest : (draw,) the solution of each draw.
    frequencies : (solution, anchor, wave, position), each in a numbering of its own.
    of_searches : the solution that each of the searches' partitions is, or -1 if it is left out.
    """

    nearest: np.ndarray
    frequencies: np.ndarray
    of_searches: np.ndarray

    @property
    def shares(self) -> np.ndarray:
        return np.bincount(self.nearest, minlength=len(self.frequencies)) / len(self.nearest)


def find_peaks(draws: Draws) -> Peaks:
    """The solutions of a relabelled trace. They are sought in a sample of its draws and units."""
    matcher, labels = _Matcher(draws), draws.allocation
    searched = np.empty((0, *labels.shape[1:]), dtype=labels.dtype)
    if SEARCH in draws.groups:
        searched = draws.groups[SEARCH]["labels"].values.swapaxes(1, 2)
    rows = evenly_spaced(draws.count, MOST_DRAWS)
    units = evenly_spaced(labels.shape[1], max(200, MOST_ANCHORS // labels.shape[2]))
    finder = _Finder(matcher, labels[np.ix_(rows, units)], rows // draws.n_draws)
    tables = finder.find([matcher.frequencies(one[None, units]) for one in searched])

    nearest, whole = np.zeros(draws.count, dtype=np.int64), draws.frequencies.mean(axis=0)[None]
    if len(tables) > 1:
        nearest = matcher.distances(labels[:, units], tables).argmin(axis=0)
        ranking = np.argsort(-np.bincount(nearest, minlength=len(tables)), kind="stable")
        nearest = np.argsort(ranking)[nearest]
        whole = np.stack(
            [
                matcher.frequencies(matcher.renumbered(labels[nearest == at], tables[old], units))
                for at, old in enumerate(ranking)
            ]
        )
    return Peaks(nearest, whole, np.array([matcher.home(one, whole) for one in searched], int))


def _fewest(n_units: int) -> float:
    return max(min(FEWEST_UNITS, n_units / 5), 2, DISPUTED_SHARE * n_units)


class _Matcher:
    """Compares labels (draw, unit, wave) with tables (unit, wave, position), up to renumbering."""

    def __init__(self, draws: Draws) -> None:
        self.labellings, self.n_positions = labellings(draws), draws.n_positions

    def frequencies(self, labels: np.ndarray) -> np.ndarray:
        counts = [(labels == position).sum(axis=0) for position in range(self.n_positions)]
        return (np.stack(counts, axis=-1) / len(labels)).astype(np.float32)

    def _matches(
        self, labels: np.ndarray, table: np.ndarray
    ) -> Iterator[tuple[list[int], np.ndarray, np.ndarray]]:
        """For each labelling: its waves, each draw's best order, and that order's agreement."""
        for waves, groups in self.labellings:
            components = np.arange(len(groups), dtype=np.int16)
            target = table[:, waves, : len(groups)].reshape(-1, len(groups))
            own = labels[:, :, waves].reshape(len(labels), 1, -1)
            gains = np.concatenate(
                [
                    (own[part] == components[:, None]).astype(np.float32) @ target
                    for part in pieces(len(own), target.size)
                ]
            ).swapaxes(1, 2)
            orders = best_orders(gains, groups)
            yield waves, orders, np.take_along_axis(gains, orders[..., None], 2).sum(axis=(1, 2))

    def distances(self, labels: np.ndarray, tables: list[np.ndarray] | np.ndarray) -> np.ndarray:
        """(table, draw): squared distances, less a constant."""
        return np.array(
            [
                np.square(table).sum() - 2 * sum(fit for *_, fit in self._matches(labels, table))
                for table in tables
            ]
        )

    def renumbered(
        self, labels: np.ndarray, table: np.ndarray, units: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """The labels in the numbering of a table, which covers these units."""
        result = np.empty_like(labels)
        for waves, orders, _ in self._matches(labels[:, units], table):
            numbers = np.argsort(orders, axis=1).astype(labels.dtype)
            for wave in waves:
                result[:, :, wave] = np.take_along_axis(numbers, labels[:, :, wave], axis=1)
        return result

    def home(self, labels: np.ndarray, tables: np.ndarray) -> int:
        """The nearest table, if these labels (unit, wave) could be a draw from it; else -1."""
        at = int(self.distances(labels[None], tables).argmin())
        table, own = tables[at], self.renumbered(labels[None], tables[at])[0]
        foreign = np.take_along_axis(table, own[..., None].astype(int), axis=2) < FOREIGN
        by_chance = table.sum(where=table < FOREIGN)
        return at if foreign.any(axis=(1, 2)).sum() < _fewest(len(table)) + by_chance else -1

    def differ(self, one: np.ndarray, other: np.ndarray) -> bool:
        return bool(disputed_units(one, other, self.labellings).sum() >= _fewest(len(one)))


class _Finder:
    """Finds the tables of a sample of draws, given with the chain of each."""

    def __init__(self, matcher: _Matcher, labels: np.ndarray, chains: np.ndarray) -> None:
        self.matcher, self.labels, self.chains = matcher, labels, chains

    def find(self, seeds: list[np.ndarray]) -> list[np.ndarray]:
        tables = [self.matcher.frequencies(self.labels)]
        nearest = np.zeros(len(self.labels), dtype=np.int64)
        if len(seeds) > 1:
            tables, nearest = self._distinct(seeds)
        while len(tables) < MOST_SOLUTIONS:
            tries = map(self._distinct, self._with_a_split(tables, nearest))
            more = next((one for one in tries if len(one[0]) > len(tables)), None)
            if more is None:
                break
            tables, nearest = more
        return tables

    def _distinct(self, tables: list[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
        """What remains of the tables once they fit the draws, and the nearest to each draw."""
        while True:
            tables, distances = self._settled(tables)
            nearest = distances.argmin(axis=0)
            counts = np.bincount(nearest, minlength=len(tables))
            for lesser, greater in itertools.combinations(np.argsort(counts), 2):
                theirs = (nearest == lesser) | (nearest == greater)
                scores = (distances[lesser] - distances[greater])[theirs]
                if not (
                    counts[lesser] >= NEGLIGIBLE * len(nearest)
                    and self.matcher.differ(tables[lesser], tables[greater])
                    and _has_valley(scores, scores > 0)
                ):
                    del tables[lesser]
                    break
            else:
                return tables, nearest

    def _settled(self, tables: list[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
        """Each table as the average of the draws nearest to it, and the distances (table, draw)."""
        matcher, distances = self.matcher, self.matcher.distances(self.labels, tables)
        for _ in range(MOST_ROUNDS):
            nearest = distances.argmin(axis=0)
            tables = [
                matcher.frequencies(matcher.renumbered(self.labels[nearest == at], tables[at]))
                for at in np.unique(nearest)
            ]
            distances = matcher.distances(self.labels, tables)
            if (distances.argmin(axis=0) != nearest).mean() < NEGLIGIBLE:
                break
        return tables, distances

    def _with_a_split(
        self, tables: list[np.ndarray], nearest: np.ndarray
    ) -> Iterator[list[np.ndarray]]:
        """The tables, with one of them split in two that differ."""
        for at, table in enumerate(tables):
            labels = self.matcher.renumbered(self.labels[nearest == at], table)
            for side in _sides(labels, table, self.chains[nearest == at]):
                if min(side.sum(), (~side).sum()) >= NEGLIGIBLE * len(nearest):
                    halves = [self.matcher.frequencies(labels[half]) for half in (side, ~side)]
                    if self.matcher.differ(*halves):
                        yield [*tables[:at], *halves, *tables[at + 1 :]]


def _sides(labels: np.ndarray, table: np.ndarray, chains: np.ndarray) -> Iterator[np.ndarray]:
    """Ways to cut draws in two: at a valley along a principal axis, or between chains."""
    variances = (table * (1 - table)).ravel()
    columns = np.argsort(-variances, kind="stable")[:MOST_COLUMNS]
    columns = columns[variances[columns] > 0]
    if not len(columns) or len(labels) < 2:
        return
    unit, wave, position = np.unravel_index(columns, table.shape)
    marks = (labels[:, unit, wave] == position).astype(float)
    marks -= marks.mean(axis=0)
    for scores in np.linalg.eigh(marks.T @ marks)[1].T[::-1][:AXES] @ marks.T:
        ordered, below = np.sort(scores), np.arange(1, len(scores))
        between = ordered.cumsum()[:-1] ** 2 / (below * below[::-1])
        side = scores > ordered[between.argmax()]
        if _has_valley(scores, side):
            yield side
    yield from (chains == chain for chain in np.unique(chains))


def _has_valley(scores: np.ndarray, side: np.ndarray) -> bool:
    """Whether few scores lie midway between the means of the two sides."""
    if side.all() or not side.any():
        return False
    low, high = scores[~side].mean(), scores[side].mean()
    middle = np.sum(np.abs(scores - (low + high) / 2) < (high - low) / 6)
    near = np.abs(scores - np.where(side, high, low)) < (high - low) / 6
    return bool(middle <= VALLEY * min(near[side].sum(), near[~side].sum()))
