"""Solutions, which are the peaks of a posterior, and how to tell them apart."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...kernels.summaries.matching import best_match

# Two solutions differ if this share of the units, and at least two, have this much of their
# probability in different clusters. Short runs are noisy, so the bar is high.
DISPUTED_SHARE, DISPUTED_PROBABILITY = 0.01, 0.8


class Solution(NamedTuple):
    """A peak of the posterior, as a short run found it."""

    log_mass: float
    shares: np.ndarray  # (wave, unit, component): how often each unit had each label
    state: dict[str, np.ndarray]  # the sweep's variables at the end of the run

    @property
    def labels(self) -> np.ndarray:
        """(wave, unit)."""
        return self.shares.argmax(axis=-1)


def disputed(one: Solution, other: Solution) -> int:
    """The number of units that two solutions clearly place differently, however they number."""
    apart = np.zeros(one.shares.shape[1], dtype=bool)
    for left, right in zip(one.shares, other.shares, strict=True):
        matched = right[:, best_match(left.T @ right)]
        apart |= 0.5 * np.abs(left - matched).sum(axis=1) > DISPUTED_PROBABILITY
    return int(apart.sum())


def same(one: Solution, other: Solution) -> bool:
    return disputed(one, other) < max(2, DISPUTED_SHARE * one.shares.shape[1])


def distinct(solutions: Iterable[Solution], margin: float, most: int) -> list[Solution]:
    """Up to `most` different solutions within `margin` nats of the best, the best first."""
    kept: list[Solution] = []
    for solution in sorted(solutions, key=lambda one: -one.log_mass):
        if len(kept) == most or (kept and solution.log_mass < kept[0].log_mass - margin):
            break
        if not any(same(solution, one) for one in kept):
            kept.append(solution)
    return kept
