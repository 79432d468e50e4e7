"""Values for the missing cells, from the parameter draws. Only units with gaps are worked on."""

from collections.abc import Iterator

import numpy as np

from ...data.schema.families import blocks
from ...kernels.runtime.random import Stream
from ...kernels.runtime.units import flat_places
from ..trace.draws import Draws, most_draws
from ..trace.families import GapList
from ..trace.memory import MOST_UNASKED, evenly_spaced, pieces
from ..trace.scoring import Scorer
from .quantities import Reduction


class _MissingCells:
    """The missing cells of some units at one wave, as one flat list."""

    def __init__(self, scorer: Scorer, wave: int) -> None:
        values = scorer.waves[wave]
        self.rows, self.cluster_set = scorer.rows[wave], scorer.parameters.layout.cluster_set(wave)
        self.unit, self.cell = np.nonzero(np.isnan(values.reshape(len(values), -1)))
        self._units, self._latent = scorer.packed[wave], scorer.latent[wave]
        self._filled = self._units.blocks.copy()
        self._places = flat_places(self._units).reshape(len(values), -1)[self.unit, self.cell]
        self._unseen = np.isin(self.unit, self._units.gaps.unseen)

    def given(self, labels: np.ndarray, stream: Stream | None = None) -> np.ndarray:
        """Draws of the cells given the units' labels, or their latent means without a stream."""
        for rows in self.rows:
            rows.condition(self._filled, labels, stream)
        values = self._filled.take(self._places)
        gaps = GapList(labels[self.unit], self.cell, self._unseen)
        for rows in self.rows:
            rows.complete(values, gaps, stream)
        if stream is None or self._latent.measurement.is_plain:
            return values
        variables = self.cell % self.cluster_set.shape[-1]
        recorded = self._latent.measurement.as_recorded(values, variables, self._latent.powers)
        is_latent = [
            b.family.has_parameters for b in blocks(self.cluster_set) for _ in range(b.members.k)
        ]
        return np.where(np.array(is_latent)[gaps.label], recorded, values)

    def expected(self, probabilities: np.ndarray) -> np.ndarray:
        """Means of the cells, for the labels' probabilities (position, unit)."""
        total = np.zeros(len(self.unit))
        for position in range(self.cluster_set.n_components):
            labels = np.full(len(self._units.seen), position)
            total += probabilities[position, self.unit] * self.given(labels)
        return total


def _batches(
    draws: Draws, results: list[np.ndarray], copies: int
) -> Iterator[tuple[Scorer, list[tuple[int, _MissingCells, np.ndarray, tuple]]]]:
    """Batches of incomplete units, small enough to hold `copies` values of each cell.

    Each wave that has gaps comes with its flattened result and the gaps' places in it.
    """
    cells = draws.y.values.reshape(draws.n_units, -1)
    incomplete = np.flatnonzero(np.isnan(cells).any(axis=1))
    for part in pieces(len(incomplete), max(copies, 16) * cells.shape[1], MOST_UNASKED // 8):
        units = incomplete[part]
        scorer = draws.scorer(units)
        waves = []
        for wave, result in enumerate(results):
            gaps = _MissingCells(scorer, wave)
            if len(gaps.unit):
                flat = result.reshape(len(result), draws.n_units, -1)
                waves.append((wave, gaps, flat, (units[gaps.unit], gaps.cell)))
        yield scorer, waves


def _copies(draws: Draws, count: int) -> list[np.ndarray]:
    return [np.repeat(values[None], count, axis=0) for values in draws.waves]


def imputed_centres(draws: Draws) -> list[np.ndarray]:
    """Each wave (unit, *modes), with posterior means in its gaps.

    Variables that are transformed or not exact get medians. The mean of a power may not exist, and
    that of a rating is no level.
    """
    changed = draws.parameters.measurement.changed
    if not changed.any():
        return _means(draws)
    middle = Reduction(lambda v: np.quantile(v, [0.5], axis=0, method="lower"), {"median": [0]})
    medians = [wave[0] for wave in imputed_bounds(draws, middle)]
    if changed.all():
        return medians
    return [np.where(changed, *pair) for pair in zip(medians, _means(draws), strict=True)]


def _means(draws: Draws) -> list[np.ndarray]:
    results = _copies(draws, 1)
    for scorer, waves in _batches(draws, results, 1):
        totals = {wave: np.zeros(len(gaps.unit)) for wave, gaps, _, _ in waves}
        for draw in draws.spaced:
            probabilities = scorer.load(draw).probabilities()
            for wave, gaps, _, _ in waves:
                totals[wave] += gaps.expected(probabilities[wave])
        for wave, _, flat, places in waves:
            flat[0][places] = totals[wave] / len(draws.spaced)
    return [result[0] for result in results]


def _sampled(draws: Draws, count: int, reduction: Reduction, stream: Stream) -> list[np.ndarray]:
    (front,) = reduction.front.values()
    results = _copies(draws, len(front))
    chosen = np.resize(evenly_spaced(draws.count, count), count)
    for scorer, waves in _batches(draws, results, count):
        scorer.stream.use(stream.rng)
        values = {wave: np.empty((count, len(gaps.unit))) for wave, gaps, _, _ in waves}
        for row, draw in enumerate(chosen):
            labels = scorer.load(draw).labels(stream.rng)
            for wave, gaps, _, _ in waves:
                values[wave][row] = gaps.given(labels[wave], stream)
        for wave, _, flat, places in waves:
            flat[:, *places] = reduction.apply(values.pop(wave))
    return results


def imputed_bounds(draws: Draws, bounds: Reduction) -> list[np.ndarray]:
    """Each wave (bound, unit, *modes). The seed is fixed, so a fit always gives one answer."""
    return _sampled(draws, most_draws(draws.layout), bounds, Stream(0))


def completed_sets(draws: Draws, count: int, stream: Stream) -> list[np.ndarray]:
    """Each wave (imputation, unit, *modes), every set from another draw of the parameters."""
    return _sampled(draws, count, Reduction(np.asarray, {"imputation": range(count)}), stream)
