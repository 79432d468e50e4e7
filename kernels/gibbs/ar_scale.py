"""A joint draw of an AR(1) coefficient β and the scale of a precision, the carrier's.

The data pin the innovations' variance, (1 - β²) times the scale, far better than either factor.
Near β = 1, Gibbs draws of one given the other therefore creep.
"""

import math

import numpy as np

from ..normal.autoregressive import ar1_distance, ar1_log_likelihood, ar1_traces
from ..normal.density import Normals
from ..runtime.compiled import kernel
from ..runtime.linalg import trace
from ..runtime.random import gamma, uniform
from .precisions import FactorState, ModeScatter, assemble, coefficient_log_prior, rescale

# The columns of a row of terms: three `ar1_traces`, the series, and the scale's gamma prior.
SERIES, SHAPE, RATE, N_TERMS = 3, 4, 5, 6


@kernel
def scale_prior(factor: FactorState, c: int) -> tuple[float, float]:
    """Shape and rate of the gamma prior of a number that multiplies a cluster's precision."""
    rate = 0.0
    for block in range(factor.n_blocks):
        rate += trace(factor.rate[c, block], factor.value[c, block], factor.width)
        rate += trace(factor.hyper[block], factor.value[c, block], factor.width)
    return 0.5 * factor.df[c] * factor.n_blocks * factor.width, 0.5 * rate


@kernel
def gather_terms(
    factor: FactorState,
    carrier: FactorState,
    size: int,
    mode_scatter: ModeScatter,
    terms: np.ndarray,
) -> None:
    """Fill `terms` (k, N_TERMS), with a row for each of the carrier's precisions."""
    terms[:] = 0.0
    for c in range(len(terms)):
        row, traces = 0 if carrier.shared else c, ar1_traces(mode_scatter.scatter[c], size)
        for i in range(SERIES):
            terms[row, i] += traces[i] * factor.value[0 if factor.shared else c, 0, 0, 0]
        terms[row, SERIES] += mode_scatter.series[c]
        terms[c, SHAPE], terms[c, RATE] = scale_prior(carrier, row)


@kernel
def _scale_conditional(coefficient: float, row: np.ndarray, size: int) -> tuple[float, float]:
    distance = ar1_distance(coefficient, (row[0], row[1], row[2]))
    return row[SHAPE] + 0.5 * row[SERIES] * size, 0.5 * distance


@kernel
def marginal_log_density(
    coefficient: float, factor: FactorState, terms: np.ndarray, size: int
) -> float:
    """The log posterior of β up to a constant, with the scales of some rows integrated out."""
    result = coefficient_log_prior(factor, coefficient)
    for row in terms:
        shape, added = _scale_conditional(coefficient, row, size)
        result += ar1_log_likelihood(coefficient, 0.0, (0.0, 0.0, 0.0), row[SERIES], size)
        result -= shape * math.log1p(added / row[RATE])
    return result


@kernel
def rescale_carrier(
    carrier: FactorState, row: int, by: float, mode: int, scatter: np.ndarray
) -> None:
    """Multiply a precision by a number, and the scatter along a mode if that was whitened by it."""
    rescale(carrier, row, by)
    for c in range(row, len(scatter) if carrier.shared else row + 1):
        for i in range(scatter.shape[1] if carrier.mode != mode else 0):
            for j in range(i + 1):
                scatter[c, i, j] *= by


@kernel
def slide_coefficients(
    handle: np.ndarray,
    factor: FactorState,
    carrier: FactorState,
    normals: Normals,
    mode_scatter: ModeScatter,
    terms: np.ndarray,
) -> bool:
    """Slice-sample each β with the carrier's scales integrated out, then draw those scales.

    The carrier may be the factor itself, and may be shared only if the factor is. The scatter
    stays current. Returns False if a precision is singular to working precision.
    """
    k, size = len(terms), normals.shape[factor.mode]
    gather_terms(factor, carrier, size, mode_scatter, terms)
    for c in range(1 if factor.shared else k):
        rows = terms[c : k if factor.shared and not carrier.shared else c + 1]
        current, low, high = factor.coefficient[c], -1.0, 1.0
        level = marginal_log_density(current, factor, rows, size) + math.log1p(-uniform(handle))
        while math.isfinite(level):
            factor.coefficient[c] = proposal = low + (high - low) * uniform(handle)
            if marginal_log_density(proposal, factor, rows, size) >= level:
                break
            low, high = (proposal, high) if proposal < current else (low, proposal)
        for row in range(c, c + len(rows)):
            shape, added = _scale_conditional(factor.coefficient[c], terms[row], size)
            by = gamma(handle, shape) / (terms[row, RATE] + added)
            rescale_carrier(carrier, row, by, factor.mode, mode_scatter.scatter)
    return assemble(factor, normals) and assemble(carrier, normals)
