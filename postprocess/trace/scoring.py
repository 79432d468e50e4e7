"""Probabilities, likelihoods and labels of a set of units, one parameter draw at a time."""

from collections.abc import Sequence

import numpy as np

from ...data.covariates.design import NO_DESIGNS, Designs
from ...kernels.gibbs.membership import draw_labels, law_workspace, pin, smooth, uniform_law
from ...kernels.runtime.compiled import bind
from ...kernels.runtime.lanes import LANES, aligned, padded
from ...kernels.runtime.random import Stream
from .families import BlockRows, ScoredWave, family_draws
from .latent import LatentWave
from .parameters import Parameters


class Scorer:
    """Scores `waves`, each (unit, *modes), under the draw that was last loaded.

    Arrays are (wave, position, unit), where a position is a component's number at its wave.
    The likelihood of ratings and censored cells is estimated, with random numbers from `stream`.

    Parameters
    ----------
    known : (unit, wave) labels, with -1 where unknown.
    columns : where the units stand among the local weights. By default, overall weights are used.
    fixed : (position, unit) probabilities that replace the computed ones.
    designs : the units' covariates. Without them, the mean weights and transitions are used.
    bounded : whether a uniform deviant has no density outside its box. By default it has the same
        as inside, so that a new unit far out counts as deviant.
    """

    def __init__(
        self,
        parameters: Parameters,
        waves: Sequence[np.ndarray],
        known: np.ndarray | None = None,
        columns: np.ndarray | None = None,
        fixed: np.ndarray | None = None,
        *,
        designs: Designs = NO_DESIGNS,
        bounded: bool = False,
    ) -> None:
        self.parameters, self.waves = parameters, waves
        self._columns, self._fixed, self._designs = columns, fixed, designs
        self.n_units = n = len(waves[0])
        cluster_sets = [parameters.layout.cluster_set(wave) for wave in range(len(waves))]
        local = any(one is not None for one in (columns, fixed, designs.weights))
        sizes = [cluster_set.n_components for cluster_set in cluster_sets]
        self.law = uniform_law(sizes, n * local, n * (designs.transitions is not None))
        self.table = aligned(len(waves), len(self.law.weights), padded(n))
        self.latent, self.stream = [LatentWave(parameters, values) for values in waves], Stream(0)
        self.packed = [one.units for one in self.latent]
        self.rows: list[list[BlockRows]] = []
        for wave, values in enumerate(waves):
            scored = ScoredWave(values, self.latent[wave], self.table[wave], bounded, self.stream)
            self.rows.append([block.rows(scored) for block in family_draws(parameters, wave)])
        self._known = np.zeros((0, 3), dtype=np.int64)
        if known is not None:
            unit, wave_of = np.nonzero(known >= 0)
            self._known = np.column_stack([wave_of, unit, known[unit, wave_of]]).astype(np.int64)
        self._probabilities, self._log_lik = aligned(*self.table.shape), aligned(padded(n))
        self._inputs = (self.table, self.law, 0, padded(n) // LANES)
        self._outputs = (self._log_lik, law_workspace(self.law))
        self._smooth = bind(smooth, *self._inputs, self._probabilities, *self._outputs)

    def load(self, draw: int) -> "Scorer":
        """Fill the table of log densities and the law of the labels."""
        parameters, law = self.parameters, self.law
        for latent, blocks in zip(self.latent, self.rows, strict=True):
            latent.load(draw)
            for rows in blocks:
                rows.load(draw)
        if len(self._known):
            pin(self.table, self._known)
        (first, moving), one, n = self._designs, slice(draw, draw + 1), self.n_units
        for step in range(len(law.transitions)):
            used = np.s_[step, : law.sizes[step], : law.sizes[step + 1]]
            if moving is None:
                law.transitions[used] = parameters.transitions[step][draw]
            else:
                law.moves[used][..., :n] = parameters.step_chances(one, moving, step)[0]
        local = self._fixed
        if local is not None:
            self.table[:] = 0.0
        elif self._columns is not None:
            local = parameters.local_weights(one, self._columns)[0]
        elif first is not None:
            local = parameters.first_chances(one, first)[0]
        else:
            law.weights[: law.sizes[0]] = parameters.weights[draw]
        if local is not None:
            with np.errstate(divide="ignore"):
                law.local[: len(local), :n] = np.log(local)
        return self

    def probabilities(self) -> np.ndarray:
        """Each label's probability given all of a unit's waves. The next call overwrites it."""
        self._smooth()
        return self._probabilities[..., : self.n_units]

    def log_likelihood(self) -> np.ndarray:
        """(unit,) with labels and gaps summed out. The next call overwrites it."""
        self._smooth()
        return self._log_lik[: self.n_units]

    def labels(self, rng: np.random.Generator) -> np.ndarray:
        """A draw of the labels, as (wave, padded units)."""
        shape = self.table.shape[::2]
        labels = np.zeros(shape, dtype=np.int64)
        draw_labels(*self._inputs, rng.random(shape), labels, *self._outputs, True)
        return labels

    def average(self, draws: np.ndarray) -> np.ndarray:
        """The probabilities averaged over `draws`, as (unit, wave, position)."""
        total = np.zeros((*self.table.shape[:2], self.n_units))
        for draw in draws:
            total += self.load(draw).probabilities()
        return np.moveaxis(total / len(draws), -1, 0)


def log_density_moments(
    parameters: Parameters,
    waves: Sequence[np.ndarray],
    draws: np.ndarray,
    designs: Designs = NO_DESIGNS,
) -> np.ndarray:
    """(2, unit): the logs of each unit's density and of its square, averaged over `draws`."""
    scorer = Scorer(parameters, waves, designs=designs, bounded=True)
    total = np.full((2, scorer.n_units), -np.inf)
    for draw in draws:
        np.logaddexp(total, scorer.load(draw).log_likelihood() * [[1], [2]], out=total)
    return total - np.log(len(draws))
