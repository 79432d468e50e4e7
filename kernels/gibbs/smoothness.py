"""How smooth a spline's means are, as a parameter with a uniform prior on (0, 1).

It sets the standard deviations of the coefficients of the curved terms, on a log scale.
"""

import math
from typing import NamedTuple

import numpy as np

from ..normal.density import Normals
from ..normal.scatter import Moments
from ..runtime.compiled import kernel
from ..runtime.random import normal, uniform
from .means import MeanPrior, MeanWork, diagonalise

# The steps of the random walk have standard deviations up to this.
WIDEST_STEP = 0.25


class Smoothing(NamedTuple):
    """The smoothness that all clusters share."""

    degree: np.ndarray  # (1,)
    loosest: float  # what multiplies `scales` at degree 0
    tightest: float  # and at degree 1
    scales: np.ndarray  # (curved terms,) which are the last terms


@kernel
def apply_smoothness(smoothing: Smoothing, prior: MeanPrior) -> None:
    """Write the prior of the curved terms."""
    by = smoothing.loosest * (smoothing.tightest / smoothing.loosest) ** smoothing.degree[0]
    first = len(prior.basis) - len(smoothing.scales)
    for i in range(len(smoothing.scales)):
        prior.roots[0, first + i, first + i] = by * smoothing.scales[i]


@kernel
def means_log_marginal(
    prior: MeanPrior, normals: Normals, moments: Moments, work: MeanWork
) -> float:
    """The log likelihood with the means integrated out, less that at the centre of their prior."""
    centre, precision, result = work.vectors[0], work.vectors[1], 0.0
    for c in range(len(normals.means)):
        diagonalise(prior, normals, moments, c, work)
        for cell in range(len(centre)):
            result += 0.5 * (precision[cell] * centre[cell] ** 2 - math.log(precision[cell]))
    return result


@kernel
def draw_smoothness(
    handle: np.ndarray,
    smoothing: Smoothing,
    prior: MeanPrior,
    normals: Normals,
    moments: Moments,
    work: MeanWork,
) -> None:
    """A Metropolis step with the means integrated out. A draw of the means must follow."""
    current = smoothing.degree[0]
    proposal = current + WIDEST_STEP * uniform(handle) * normal(handle)
    if not 0.0 < proposal < 1.0:
        return
    level = means_log_marginal(prior, normals, moments, work) + math.log1p(-uniform(handle))
    smoothing.degree[0] = proposal
    apply_smoothness(smoothing, prior)
    if not means_log_marginal(prior, normals, moments, work) >= level:
        smoothing.degree[0] = current
        apply_smoothness(smoothing, prior)
