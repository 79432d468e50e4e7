"""The units' latent residuals under one draw, and replicates of them from the model itself.

Given a draw of the parameters, the labels and all that is latent, the residuals of a right model
are normal with their cluster's covariance, whatever its family and measurement.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...data.kronecker import correlated, multiply_modes
from ...kernels.runtime.random import Stream
from ...kernels.runtime.units import unpack
from ..trace.draws import Draws
from ..trace.memory import evenly_spaced
from ..trace.scoring import Scorer

# The checks read at most so many units, and so many cells.
MOST_UNITS, MOST_CELLS = 2000, 100_000


class Residuals(NamedTuple):
    """Three views (unit, *modes) of one wave. Deviant and unseen units are NaN."""

    standard: np.ndarray  # each cell over its standard deviation
    serial: np.ndarray  # the same, but whitened along the first mode
    white: np.ndarray  # whitened along all modes


def residual_pairs(draws: Draws, count: int) -> Iterator[tuple[list[Residuals], list[Residuals]]]:
    """For `count` draws, the residuals of each wave and their replicates. The seed is fixed."""
    stream = Stream(0)
    most = max(1, min(MOST_UNITS, MOST_CELLS // draws.y[0].size, draws.n_units))
    units = np.sort(stream.rng.choice(draws.n_units, most, replace=False))
    scorer, seen = draws.scorer(units), draws.observed[units]
    for draw in np.resize(evenly_spaced(draws.count, count), count):
        labels = scorer.load(draw).labels(stream.rng)
        pairs = [
            _pair(scorer, draw, wave, labels[wave], seen[:, wave], stream)
            for wave in range(len(labels))
        ]
        yield [real for real, _ in pairs], [replicate for _, replicate in pairs]


def _pair(
    scorer: Scorer, draw: int, wave: int, labels: np.ndarray, seen: np.ndarray, stream: Stream
) -> tuple[Residuals, Residuals]:
    rows, packed = scorer.rows[wave][0], scorer.packed[wave]
    filled, clusters = packed.blocks.copy(), scorer.parameters.clusters(wave)
    rows.condition(filled, labels, stream)
    values, weights = unpack(filled, packed), rows.drawn_weights(labels)[: len(seen)]
    both = np.full((2, len(Residuals._fields), *values.shape), np.nan)
    covariances = [clusters.covariance(m, slice(draw, draw + 1))[0] for m in range(values.ndim - 1)]
    for cluster, mean in enumerate(clusters.means[draw]):
        members = np.flatnonzero(seen & (labels[: len(seen)] == cluster))
        if not len(members):
            continue
        real = ((values[members] - mean).T * np.sqrt(weights[members])).T[None]
        lowers = [np.linalg.cholesky(covariance[cluster]) for covariance in covariances]
        replicate = correlated(stream.rng.standard_normal(real.shape), [one.T for one in lowers])
        whiten = [np.linalg.inv(lower).T for lower in lowers]
        scale = [np.diag(covariance[cluster].diagonal() ** -0.5) for covariance in covariances]
        for own, residuals in zip(both, (real, replicate), strict=True):
            for view, maps in zip(own, (scale, [whiten[0], *scale[1:]], whiten), strict=True):
                view[members] = multiply_modes(residuals, maps, real.shape).reshape(real.shape[1:])
    return Residuals(*both[0]), Residuals(*both[1])
