"""Chains that sit in another partition than the rest, which no relabelling can hide."""

import numpy as np

from ...data.ids import listing
from ..relabel.matching import best_orders, labellings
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


def _disputed(draws: Draws) -> np.ndarray:
    """(chain, chain): anchors that two chains place differently, under any allowed renumbering."""
    chains, n = draws.frequencies.shape[:2]
    apart = np.zeros((chains, chains, n), dtype=bool)
    for waves, groups in labellings(draws):
        tables = draws.frequencies[:, :, waves, : len(groups)].reshape(chains, n * len(waves), -1)
        for a, b in zip(*np.triu_indices(chains, 1), strict=True):
            order = best_orders((tables[a].T @ tables[b])[None], groups)[0]
            distance = 0.5 * np.abs(tables[a] - tables[b][:, order]).sum(axis=1)
            apart[a, b] |= (distance.reshape(n, -1) > 0.5).any(axis=1)
    counts = apart.sum(axis=2)
    return counts + counts.T
