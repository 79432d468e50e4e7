"""Moves that leave the posterior of the fields, their strength ζ and their scale s unchanged.

The weights depend only on the contrasts between clusters. The moves over the whole map work on
those, with the fields' average integrated out, and draw the average from its prior afterwards.
"""

import math
from typing import NamedTuple

import numpy as np

from ..runtime.compiled import kernel
from ..runtime.random import normal, uniform
from .field_density import SCALE, STRENGTH, Fields, log_likelihood, log_posterior, log_prior
from .laplacian import Root, draw_normal, factorise, log_det, quadratic_forms, slope, solve

# Positions in `Mover.tuned`: the number of adaptations; the likelihood's mean curvature in one
# logit; the Hamiltonian step; and the standard deviation of a step in log ζ.
ROUNDS, CURVATURE, ANGLE, STRIDE = range(4)
UNTUNED = (0.0, 0.05, 0.4, 0.7)

QUARTER_TURN = math.pi / 2
MOST_STEPS = 12
SLICE_WIDTH = 3.0


class Mover(NamedTuple):
    """Settings and scratch of the moves. Only `tuned` carries over from one call to the next."""

    tuned: np.ndarray
    colour_starts: np.ndarray  # (colours + 1,)
    coloured: np.ndarray  # (units,) grouped by colour; neighbours differ in colour
    root: Root
    proposal: np.ndarray  # (k, padded units), zero in the padding
    velocity: np.ndarray  # (k, padded units)
    spare: np.ndarray  # (padded units,)


@kernel
def _accepts(handle: np.ndarray, log_ratio: float) -> bool:
    return log_ratio >= 0.0 or uniform(handle) < math.exp(log_ratio)


@kernel
def _copy(source: np.ndarray, target: np.ndarray, factor: float) -> None:
    for c in range(len(source)):
        for unit in range(source.shape[1]):
            target[c, unit] = factor * source[c, unit]


@kernel
def _centre(values: np.ndarray, n_units: int) -> None:
    for unit in range(n_units):
        mean = 0.0
        for c in range(len(values)):
            mean += values[c, unit]
        mean /= len(values)
        for c in range(len(values)):
            values[c, unit] -= mean


@kernel
def move_sites(handle: np.ndarray, fields: Fields, mover: Mover) -> None:
    """Propose each unit's values from their prior given its neighbours, a colour at a time."""
    values, proposal, graph = fields.values, mover.proposal, fields.graph
    strength, scale = fields.scalars[STRENGTH], fields.scalars[SCALE]
    log_likelihood(fields, values, scale)
    for unit in range(len(mover.spare)):
        mover.spare[unit] = fields.fits[unit]
    _copy(values, proposal, 1.0)
    for colour in range(len(mover.colour_starts) - 1):
        units = mover.coloured[mover.colour_starts[colour] : mover.colour_starts[colour + 1]]
        for unit in units:
            variance = 1.0 / (1.0 + strength * (graph.starts[unit + 1] - graph.starts[unit]))
            for c in range(len(values)):
                pull = values[c, unit] + strength * slope(graph, values[c], unit)
                proposal[c, unit] += math.sqrt(variance) * normal(handle) - variance * pull
        log_likelihood(fields, proposal, scale)
        for unit in units:
            if _accepts(handle, fields.fits[unit] - mover.spare[unit]):
                for c in range(len(values)):
                    values[c, unit] = proposal[c, unit]


@kernel
def _stiffness(fields: Fields, mover: Mover) -> float:
    """The w for which w I + ζL approximates the posterior precision of a contrast."""
    return 1.0 + mover.tuned[CURVATURE] * fields.scalars[SCALE] ** 2


@kernel
def _kick(fields: Fields, mover: Mover, stiffness: float, duration: float) -> None:
    """Accelerate by the force that the normal of precision w I + ζL leaves out."""
    k, n, scale = len(fields.values), len(mover.coloured), fields.scalars[SCALE]
    push, rate = mover.spare, duration / stiffness
    for c in range(k - 1):
        for unit in range(n):
            push[unit] = (stiffness - 1.0) * mover.proposal[c, unit]
            push[unit] += scale * fields.gradient[c, unit]
        solve(mover.root, push)
        # The forces on all clusters sum to zero, which spares the last its solve.
        for unit in range(n):
            mover.velocity[c, unit] += rate * push[unit]
            mover.velocity[k - 1, unit] -= rate * push[unit]


@kernel
def _kinetic_energy(fields: Fields, mover: Mover, stiffness: float) -> float:
    size, roughness = quadratic_forms(fields.graph, mover.velocity)
    return 0.5 * (stiffness * size + fields.scalars[STRENGTH] * roughness)


@kernel
def move_contrasts(handle: np.ndarray, fields: Fields, mover: Mover) -> float:
    """Split Hamiltonian Monte Carlo with the mass w I + ζL. Returns the log acceptance ratio.

    Under a normal of that precision the motion is a rotation, which is made exactly.
    """
    k, n = len(fields.values), len(mover.coloured)
    strength, scale = fields.scalars[STRENGTH], fields.scalars[SCALE]
    position, velocity, stiffness = mover.proposal, mover.velocity, _stiffness(fields, mover)
    factorise(fields.graph, strength / stiffness, mover.root)
    for c in range(k):
        draw_normal(handle, mover.root, 1.0 / math.sqrt(stiffness), velocity[c])
    _centre(velocity, n)
    _copy(fields.values, position, 1.0)
    before = log_posterior(fields, position, k - 1, strength)
    before -= _kinetic_energy(fields, mover, stiffness)

    angle = mover.tuned[ANGLE] * (0.5 + uniform(handle))
    cosine, sine = math.cos(angle), math.sin(angle)
    # With this in place of half the angle, a constant force causes no error.
    half = math.tan(angle / 2)
    for step in range(min(MOST_STEPS, math.ceil(QUARTER_TURN / angle))):
        _kick(fields, mover, stiffness, 2.0 * half if step else half)
        for c in range(k):
            for unit in range(n):
                x, v = position[c, unit], velocity[c, unit]
                position[c, unit], velocity[c, unit] = cosine * x + sine * v, cosine * v - sine * x
        log_likelihood(fields, position, scale)
    _kick(fields, mover, stiffness, half)

    after = log_posterior(fields, position, k - 1, strength)
    log_ratio = after - _kinetic_energy(fields, mover, stiffness) - before
    if _accepts(handle, log_ratio):
        _copy(position, fields.values, 1.0)
    return log_ratio


@kernel
def move_strength(handle: np.ndarray, fields: Fields, mover: Mover) -> float:
    """Change ζ, and the contrasts' roughness to suit it. Returns the log acceptance ratio.

    The map inv(I + aL)(I + bL) is close to the one that keeps a normal of precision w I + ζL
    standardised. The opposite step swaps a and b, and so undoes it exactly.
    """
    values, strength = fields.values, fields.scalars[STRENGTH]
    count, step = len(values) - 1, mover.tuned[STRIDE] * normal(handle)
    proposed = strength * math.exp(step)
    if not 0.0 < proposed < fields.max_strength:
        return -math.inf
    a = strength / _stiffness(fields, mover) * math.exp(0.75 * step)
    b = a * math.exp(-0.5 * step)
    factorise(fields.graph, a, mover.root)
    for c in range(len(values)):
        for unit in range(len(mover.coloured)):
            mover.proposal[c, unit] = values[c, unit] + b * slope(fields.graph, values[c], unit)
        solve(mover.root, mover.proposal[c])
    log_ratio = step + count * (log_det(fields.series, b) - log_det(fields.series, a))
    log_ratio += log_posterior(fields, mover.proposal, count, proposed)
    log_ratio -= log_posterior(fields, values, count, strength)
    if _accepts(handle, log_ratio):
        _copy(mover.proposal, values, 1.0)
        fields.scalars[STRENGTH] = proposed
    return log_ratio


@kernel
def line_log_density(
    fields: Fields, count: int, forms: tuple[float, float], line: tuple[int, int, int], t: float
) -> float:
    """The log density, with its Jacobian, once ζ, s and the fields grow by exp(t * line)."""
    strength = fields.scalars[STRENGTH] * math.exp(t * line[0])
    scale, growth = fields.scalars[SCALE] * math.exp(t * line[1]), math.exp(t * line[2])
    result = log_prior(fields, count, growth**2 * forms[0], growth**2 * forms[1], strength, scale)
    if line[1] + line[2]:
        result += log_likelihood(fields, fields.values, scale * growth)
    return result + t * (line[0] + line[1] + line[2] * count * (len(fields.graph.starts) - 1))


@kernel
def _slide(
    handle: np.ndarray,
    fields: Fields,
    count: int,
    forms: tuple[float, float],
    line: tuple[int, int, int],
) -> None:
    """Neal's slice sampler along a line, shrinking from a window placed at random."""
    level = line_log_density(fields, count, forms, line, 0.0) + math.log1p(-uniform(handle))
    low = -SLICE_WIDTH * uniform(handle)
    high = low + SLICE_WIDTH
    while math.isfinite(level):
        t = low + (high - low) * uniform(handle)
        if line_log_density(fields, count, forms, line, t) >= level:
            fields.scalars[STRENGTH] *= math.exp(t * line[0])
            fields.scalars[SCALE] *= math.exp(t * line[1])
            _copy(fields.values, fields.values, math.exp(t * line[2]))
            return
        low, high = (t, high) if t < 0.0 else (low, t)


@kernel
def move_scalars(handle: np.ndarray, fields: Fields, count: int) -> None:
    """ζ given the fields; s given the fields; then both given the logits and ζ / s²."""
    forms = quadratic_forms(fields.graph, fields.values)
    _slide(handle, fields, count, forms, (1, 0, 0))
    if fields.scale_sd:
        _slide(handle, fields, count, forms, (0, 1, 0))
        _slide(handle, fields, count, forms, (2, 1, -1))


@kernel
def draw_prior(handle: np.ndarray, fields: Fields, root: Root, sd: float, out: np.ndarray) -> None:
    """Write `sd` times one field from the prior at the current ζ."""
    factorise(fields.graph, fields.scalars[STRENGTH], root)
    draw_normal(handle, root, sd, out)


@kernel
def _adapt(fields: Fields, mover: Mover, contrasts: float, strength: float) -> None:
    """Steer both acceptance rates, and average the squared gradient as the curvature."""
    tuned, k, n = mover.tuned, len(fields.values), len(mover.coloured)
    tuned[ROUNDS] += 1.0
    gain = (tuned[ROUNDS] + 3.0) ** -0.6
    log_likelihood(fields, fields.values, fields.scalars[SCALE])
    squares = 0.0
    for c in range(k):
        for unit in range(n):
            squares += fields.gradient[c, unit] ** 2
    tuned[CURVATURE] += gain**1.5 * (squares / (n * (k - 1)) - tuned[CURVATURE])
    for setting, log_ratio, target in ((ANGLE, contrasts, 0.75), (STRIDE, strength, 0.4)):
        chance = 0.0 if math.isnan(log_ratio) else math.exp(min(log_ratio, 0.0))
        tuned[setting] = min(tuned[setting] * math.exp(gain * (chance - target)), 1.0)


@kernel
def move_map(handle: np.ndarray, fields: Fields, mover: Mover, tuning: bool) -> None:
    """The moves that need a sparse factorisation, and the scalars given the contrasts alone."""
    values, k, n = fields.values, len(fields.values), len(mover.coloured)
    _centre(values, n)
    if k > 1:
        contrasts = move_contrasts(handle, fields, mover)
        strength = move_strength(handle, fields, mover)
        if tuning:
            _adapt(fields, mover, contrasts, strength)
    move_scalars(handle, fields, k - 1)
    draw_prior(handle, fields, mover.root, 1.0 / math.sqrt(k), mover.spare)
    for c in range(k):
        for unit in range(n):
            values[c, unit] += mover.spare[unit]
