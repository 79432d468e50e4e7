"""A joint draw of an AR(1) coefficient β and the scale of a precision, the keeper's.

The data pin the innovations' variance, (1 - β²) times the scale, far better than either factor.
Near β = 1, Gibbs draws of one given the other therefore creep.
"""

import math

import numpy as np

from .autoregressive import ar1_distance, ar1_log_likelihood, ar1_traces
from .compiled import kernel
from .linalg import trace
from .normal import Normals
from .precisions import Evidence, Factor, assemble, rescale
from .random import gamma, uniform

# The columns of a row of terms: three `ar1_traces`, the series, and the scale's gamma prior.
SERIES, SHAPE, RATE, N_TERMS = 3, 4, 5, 6


@kernel
def scale_prior(factor: Factor, c: int) -> tuple[float, float]:
    """Shape and rate of the gamma prior of a number that multiplies a cluster's precision."""
    rate = 0.0
    for block in range(factor.n_blocks):
        rate += trace(factor.rate[c, block], factor.value[c, block], factor.width)
        rate += trace(factor.hyper[block], factor.value[c, block], factor.width)
    return 0.5 * factor.df[c] * factor.n_blocks * factor.width, 0.5 * rate


@kernel
def gather_terms(
    factor: Factor, keeper: Factor, size: int, evidence: Evidence, terms: np.ndarray
) -> None:
    """Fill `terms` (k, N_TERMS), with a row for each of the keeper's precisions."""
    terms[:] = 0.0
    for c in range(len(terms)):
        row, traces = 0 if keeper.shared else c, ar1_traces(evidence.scatter[c], size)
        for i in range(SERIES):
            terms[row, i] += traces[i] * factor.value[0 if factor.shared else c, 0, 0, 0]
        terms[row, SERIES] += evidence.series[c]
        terms[c, SHAPE], terms[c, RATE] = scale_prior(keeper, row)


@kernel
def _scale_conditional(coefficient: float, row: np.ndarray, size: int) -> tuple[float, float]:
    distance = ar1_distance(coefficient, (row[0], row[1], row[2]))
    return row[SHAPE] + 0.5 * row[SERIES] * size, 0.5 * distance


@kernel
def marginal_log_density(coefficient: float, terms: np.ndarray, size: int) -> float:
    """The log posterior of β up to a constant, with the scales of some rows integrated out."""
    result = 0.0
    for row in terms:
        shape, added = _scale_conditional(coefficient, row, size)
        result += ar1_log_likelihood(coefficient, 0.0, (0.0, 0.0, 0.0), row[SERIES], size)
        result -= shape * math.log1p(added / row[RATE])
    return result


@kernel
def slide_coefficients(
    handle: np.ndarray,
    factor: Factor,
    keeper: Factor,
    normals: Normals,
    evidence: Evidence,
    terms: np.ndarray,
) -> bool:
    """Slice-sample each β with the keeper's scales integrated out, then draw those scales.

    The keeper may be the factor itself, and may be shared only if the factor is. `evidence` stays
    current. Returns False if a precision is singular to working precision.
    """
    k, size = len(terms), normals.shape[factor.mode]
    gather_terms(factor, keeper, size, evidence, terms)
    for c in range(1 if factor.shared else k):
        rows = terms[c : k if factor.shared and not keeper.shared else c + 1]
        current, low, high = factor.coefficient[c], -1.0, 1.0
        level = marginal_log_density(current, rows, size) + math.log1p(-uniform(handle))
        while math.isfinite(level):
            factor.coefficient[c] = proposal = low + (high - low) * uniform(handle)
            if marginal_log_density(proposal, rows, size) >= level:
                break
            low, high = (proposal, high) if proposal < current else (low, proposal)
        for row in range(c, c + len(rows)):
            shape, added = _scale_conditional(factor.coefficient[c], terms[row], size)
            by = gamma(handle, shape) / (terms[row, RATE] + added)
            rescale(keeper, row, by)
            # The scatter was whitened by the keeper, if that is another mode.
            for cluster in range(row, k if keeper.shared else row + 1):
                for i in range(size if keeper.mode != factor.mode else 0):
                    for j in range(i + 1):
                        evidence.scatter[cluster, i, j] *= by
    return assemble(factor, normals) and assemble(keeper, normals)
