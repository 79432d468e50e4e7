"""What a split or a merge does to the weights, and to the prior probability of the labels.

Each function takes the old and the new labels, with -1 for the units that take no part; the
components that are to be replaced; and by how many they grow. It returns the log ratio of the new
state to the old one, and the weights or fields of the replacements.
"""

import math

import numpy as np

from ...kernels.spatial.field_density import SCALE
from ..gibbs.field import FieldMembership
from ..moves.merge_split import log_polya
from .population import Component, Population

# A split tries several new fields, about this many values in all.
TRIED_VALUES, MOST_TRIES = 2048, 16


def _sizes(labels: np.ndarray) -> list[int]:
    return np.bincount(labels + 1)[1:].tolist()


def _log_sum(logits: np.ndarray) -> np.ndarray:
    """logsumexp over the first axis. SciPy's takes ten times as long on small arrays."""
    top = logits.max(axis=0)
    return top + np.log(np.exp(logits - top).sum(axis=0))


def dirichlet_change(
    population: Population, labels: np.ndarray, new: np.ndarray, old: list[int], growth: int
) -> tuple[float, list[Component]]:
    """Dirichlet weights are integrated out, so they must be drawn afresh before their next use."""
    clusters = population.mixture.clusters[0]
    alpha, deviant = (
        clusters.concentration[0],
        clusters.concentration[clusters.cluster_set.k :].sum(),
    )

    def log_prior(labels: np.ndarray, k: int) -> float:
        total = k * alpha + deviant
        return log_polya(labels, alpha) + math.lgamma(total) - math.lgamma(total + len(labels))

    weights = [{"weights": np.ones(())}] * (len(old) + growth)
    return log_prior(new, population.k + growth) - log_prior(labels, population.k), weights


def field_change(
    population: Population, labels: np.ndarray, new: np.ndarray, old: list[int], growth: int
) -> tuple[float, list[Component]]:
    """Two fields are a reflection of one field and a fresh one, which keeps their prior.

    At a right angle or none, the larger half keeps the old field. The fresh field is chosen among
    several by how well it suits the labels, and a merge draws the rivals that it would have had.
    """
    membership, rng, split = population.sweep.membership, population.stream.rng, growth > 0
    merged, parted = (labels, new) if split else (new, labels)
    assert isinstance(membership, FieldMembership)
    scale, fields = membership.fields.scalars[SCALE], membership.variables["field"]
    left, right = _sizes(parted)[:2]
    angle = math.atan2(right, left)
    if rng.random() < 0.5:
        angle = math.pi / 2 * (right + rng.random() - 0.5 > left)
    cosine, sine = math.cos(angle), math.sin(angle)
    tries = min(MOST_TRIES, max(1, TRIED_VALUES // len(merged)))
    fresh = np.array([membership.draw_field() for _ in range(tries)])
    whole, companions = fields[old[0]], old[1 if split else 2 :]
    if not split:
        whole = cosine * fields[old[0]] + sine * fields[old[1]]
        fresh[0] = sine * fields[old[0]] - cosine * fields[old[1]]

    others = companions + [c for c in range(len(fields)) if c not in old]
    before, after = np.vstack([whole, fields[others]]), np.empty((len(others) + 2, *fresh.shape))
    after[0], after[1] = cosine * whole + sine * fresh, sine * whole - cosine * fresh
    after[2:] = before[1:, None]
    log_prior_ratio = 0.0
    if companions:
        lift = _lift(_sizes(merged), _sizes(parted), scale, len(merged))
        before[1] -= lift * (not split)
        after[2] = before[1] + lift
        # L takes a constant to zero, so a field's level is independent of its shape.
        log_prior_ratio = -lift * (before[1].sum() + 0.5 * lift * len(merged))
    members = np.flatnonzero(merged >= 0)
    gains = (_log_sum(scale * before) - _log_sum(scale * after)) @ (
        membership.allocation < len(fields)
    )
    gains += scale * after[parted[members], :, members].sum(axis=0)
    gains += log_prior_ratio - scale * before[merged[members], members].sum()
    chosen = after[:, np.argmax(gains + rng.gumbel(size=tries))] if split else before
    count = len(companions) + 1 + split
    log_split = float(_log_sum(gains)) - math.log(tries)
    return growth * log_split, [{"field": field} for field in chosen[:count]]


def _lift(merged: list[int], parted: list[int], scale: float, n_units: int) -> float:
    """By how much a split raises the companion's field, to suit the units that it gains."""
    change = math.log(parted[2] / (parted[0] + parted[1]) * merged[0] / merged[1])
    information = merged[0] * merged[1] / sum(merged)
    return change * scale * information / (n_units + scale**2 * information)
