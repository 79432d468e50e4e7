"""The parts of a split-merge proposal that no Gibbs conditional provides.

The data pin only the product of the modes' scales. So a conditional draw of one mode, given the
others, is far narrower than the posterior along their trade, and would make a poor proposal. These
kernels spread the proposal along it. One mode, the carrier, is drawn last and takes up the slack.
"""

import math

import numpy as np

from ..gibbs.ar_scale import RATE, SHAPE, gather_terms, marginal_log_density, scale_prior
from ..gibbs.precisions import FactorState, ModeScatter, assemble, coefficient_log_prior, rescale
from ..normal.density import Normals, log_constant
from ..runtime.compiled import kernel
from ..runtime.linalg import log_diagonal
from ..runtime.random import normal, uniform

# The shape and the rate of a gamma distribution that stands for a scale fixed at one.
FIRM = 1e12
GOLDEN = (math.sqrt(5.0) - 1.0) / 2.0


@kernel
def label_chances(
    table: np.ndarray,
    normals: Normals,
    counts: np.ndarray,
    labels: np.ndarray,
    members: np.ndarray,
    chances: np.ndarray,
) -> None:
    """Write the probabilities (member, cluster) of new labels.

    `table` holds log densities about the averages of the clusters `labels`, which have `counts`
    units. A unit is scored as if it were no part of its average. No label is ruled out, so that one
    stray unit cannot veto a move.
    """
    k, half, doubt = len(counts), 0.5 * normals.means.shape[1], 0.2 / len(members)
    for c in range(k):
        peak = log_constant(normals, c)
        all_, rest = max(counts[c], 1.0), max(counts[c] - 1.0, 1.0)
        outside = peak - half * math.log1p(1.0 / all_) + math.log(all_), all_ / (all_ + 1.0)
        inside = peak - half * math.log1p(1.0 / rest) + math.log(rest), (rest + 1.0) / rest
        for row in range(len(members)):
            top, stretch = inside if labels[members[row]] == c else outside
            chances[row, c] = top - stretch * (peak - table[c, members[row]])
    for row in chances:
        top, mass = -math.inf, 0.0
        for c in range(k):
            top = max(top, row[c])
        for c in range(k):
            row[c] = math.exp(row[c] - top)
            mass += row[c]
        for c in range(k):
            row[c] = (1.0 - doubt) * row[c] / mass + doubt / k


@kernel
def draw_members(
    handle: np.ndarray, chances: np.ndarray, members: np.ndarray, labels: np.ndarray
) -> None:
    """Draw the members' labels from their rows of `chances`."""
    for row in range(len(members)):
        rest, label = uniform(handle) - chances[row, 0], 0
        while rest >= 0.0 and label < chances.shape[1] - 1:
            label += 1
            rest -= chances[row, label]
        labels[members[row]] = label


@kernel
def _profile(z: float, factor: FactorState, terms: np.ndarray, size: int) -> float:
    """The log posterior of z = atanh(β)."""
    coefficient = math.tanh(z)
    return marginal_log_density(coefficient, factor, terms, size) + math.log1p(-(coefficient**2))


@kernel
def propose_coefficients(
    handle: np.ndarray,
    factor: FactorState,
    carrier: FactorState,
    size: int,
    mode_scatter: ModeScatter,
    terms: np.ndarray,
    draw: bool,
) -> float:
    """Draw AR(1) coefficients, or take them as given. Returns log(proposal / prior density).

    atanh(coefficient) is logistic, with the mode and the curvature of its posterior.
    """
    result = 0.0
    gather_terms(factor, carrier, size, mode_scatter, terms)
    for c in range(1 if factor.shared else len(terms)):
        if not carrier.scaled:
            terms[c, SHAPE] = terms[c, RATE] = FIRM
        given = (factor, terms if factor.shared and not carrier.shared else terms[c : c + 1], size)
        low, high = -8.0, 8.0
        inner = low + GOLDEN * (high - low)
        best = _profile(inner, *given)
        for _ in range(24):
            outer = low + high - inner
            value = _profile(outer, *given)
            if value > best:
                inner, outer, best = outer, inner, value
            low, high = (outer, high) if outer < inner else (low, outer)
        bend = 2.0 * best - _profile(inner - 0.01, *given) - _profile(inner + 0.01, *given)
        width = 1.0 / math.sqrt(max(2e4 * bend, 4.0))
        if draw:
            chance = uniform(handle)
            factor.coefficient[c] = math.tanh(inner + width * math.log(chance / (1.0 - chance)))
        away = abs(math.atanh(factor.coefficient[c]) - inner) / width
        result -= away + 2.0 * math.log1p(math.exp(-away))
        result -= math.log(0.5 * width * (1.0 - factor.coefficient[c] ** 2))
        result -= coefficient_log_prior(factor, factor.coefficient[c])
    return result


@kernel
def _log_scale(roots: np.ndarray, normals: Normals, mode: int, c: int) -> float:
    return 2.0 * log_diagonal(roots[mode, c], normals.shape[mode]) / normals.shape[mode]


@kernel
def shift_scales(
    handle: np.ndarray,
    factor: FactorState,
    carrier: FactorState,
    normals: Normals,
    counts: np.ndarray,
    goal: np.ndarray,
    plan: np.ndarray,
    draw: bool,
) -> bool:
    """Move scale between a mode and the carrier, to a random log scale u of the mode.

    With `draw`, u comes from a normal fit to the trade. Otherwise it is drawn given the log scale t
    that the mode has in the roots `goal`, as if t were normal given u. Each row of `plan` gets the
    mean and variance of t under that model, with u integrated out and given u.
    """
    n_cells = normals.means.shape[1]
    for c in range(len(plan)):
        (shape, rate), (its_shape, its_rate) = scale_prior(factor, c), scale_prior(carrier, c)
        bend = math.sqrt((shape - its_shape) ** 2 + 4.0 * rate * its_rate)
        now = _log_scale(normals.roots, normals, factor.mode, c)
        best = (bend + abs(shape - its_shape)) / 2.0
        centre = now + math.log(best / rate if shape > its_shape else its_rate / best)
        information = 0.5 * max((counts.sum() if factor.shared else counts[c]) - 1.0, 0.0) * n_cells
        pull = information / (shape + information)
        prior, noise = 1.5 / bend, (1.0 + pull**2) / (shape + information)
        whole = pull**2 * prior + noise
        if draw:
            offset = math.sqrt(prior) * normal(handle)
        else:
            offset = pull * prior / whole * (_log_scale(goal, normals, factor.mode, c) - centre)
            offset += math.sqrt(prior * noise / whole) * normal(handle)
        plan[c, 0], plan[c, 1] = centre, whole
        plan[c, 2], plan[c, 3] = centre + pull * offset, noise
        rescale(factor, c, math.exp(centre + offset - now))
        rescale(carrier, c, math.exp(now - centre - offset))
    return assemble(factor, normals) and assemble(carrier, normals)


@kernel
def score_shifts(factor: FactorState, normals: Normals, plan: np.ndarray) -> float:
    """Log ratio of the two densities of `shift_scales`, once the mode has its final value."""
    result = 0.0
    for c in range(len(plan)):
        scale = _log_scale(normals.roots, normals, factor.mode, c)
        result -= (scale - plan[c, 0]) ** 2 / plan[c, 1] + math.log(plan[c, 1])
        result += (scale - plan[c, 2]) ** 2 / plan[c, 3] + math.log(plan[c, 3])
    return 0.5 * result
