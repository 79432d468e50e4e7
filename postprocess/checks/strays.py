"""Chains that sit in another partition than the rest, which no relabelling can hide."""

import numpy as np

from ...data.ids import listing
from ..relabel.matching import Labelling, best_orders, labellings
from ..trace.draws import Draws

# Two chains sit in different partitions if this share of the units, and at least two units,
# have more than half of their probability in different clusters.
DISPUTED_SHARE = 0.01
FEWEST_TO_COMPARE = 20


def strays(draws: Draws) -> str:
    """Names the chains outside the partition that most chains found; empty if there are none."""
    if draws.n_chains == 1 or draws.n_draws < FEWEST_TO_COMPARE:
        return ""
    disputed, n = _disputed(draws), len(draws.anchors)
    agree = disputed < max(2, DISPUTED_SHARE * n)
    fits = np.zeros(draws.n_chains) if draws.log_lik is None else draws.log_lik.mean(axis=1)
    main = np.lexsort([-fits, -agree.sum(axis=1)])[0]
    names, others = draws.posterior["chain"].values, np.flatnonzero(~agree[main])
    if not len(others):
        return ""
    who = "Chain {} sits" if len(others) == 1 else "Chains {} sit"
    details = f"{', '.join(f'{share:.0%}' for share in disputed[main, others] / n)} of units differ"
    if draws.log_lik is not None:
        gaps = fits[others] - fits[agree[main]].mean()
        sides = (f"{abs(gap):,.1f} {'higher' if gap > 0 else 'lower'}" for gap in gaps)
        details += f"; log likelihood {', '.join(sides)}"
    return (
        f"{who.format(listing(names[others], most=len(others)))} in another partition than "
        f"chain(s) {listing(names[agree[main]])} ({details})"
    )


def disputed_units(one: np.ndarray, other: np.ndarray, ties: list[Labelling]) -> np.ndarray:
    """(unit,): whether two tables (unit, wave, position) differ, under any allowed renumbering."""
    apart = np.zeros(len(one), dtype=bool)
    for waves, groups in ties:
        left, right = (t[:, waves, : len(groups)].reshape(-1, len(groups)) for t in (one, other))
        order = best_orders((left.T @ right)[None], groups)[0]
        distance = 0.5 * np.abs(left - right[:, order]).sum(axis=1)
        apart |= (distance.reshape(len(one), -1) > 0.5).any(axis=1)
    return apart


def _disputed(draws: Draws) -> np.ndarray:
    """(chain, chain): how many anchors two chains place differently."""
    tables, ties = draws.frequencies, labellings(draws)
    counts = np.zeros((draws.n_chains,) * 2, dtype=np.int64)
    for a, b in zip(*np.triu_indices(draws.n_chains, 1), strict=True):
        counts[a, b] = disputed_units(tables[a], tables[b], ties).sum()
    return counts + counts.T
