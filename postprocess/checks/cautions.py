"""Parts of a fit that the data do not support: empty, collapsed and unobserved ones."""

from collections.abc import Iterator

import numpy as np

from ...data.ids import listing
from ...data.scales import cell_range, variable_spread
from ..trace.axes import Axes
from ..trace.draws import Draws

# A variance is collapsed below these shares of the data's: where five or more units have the
# same values, where fewer have, and otherwise.
COLLAPSED = (0.05, 1e-4, 1e-14)
TIED_UNITS = 5


def cautions(draws: Draws, axes: Axes) -> Iterator[str]:
    """One message for each kind of trouble that the fit has."""
    labels = draws.membership.argmax(axis=-1)
    empty: list[str] = []
    collapsed: list[str] = []
    unseen: list[str] = []
    n_cluster_sets = len(draws.layout.cluster_sets)
    for first, clusters in enumerate(draws.parameters.cluster_sets):
        waves = range(first, len(draws.waves), n_cluster_sets)
        ticks = [index.astype(str) for index in axes.modes(first).values()]
        spread = variable_spread(_joined([draws.latent_waves[wave] for wave in waves]))
        variances = np.einsum("cii->ci", clusters.mean_covariances[-1]) / spread**2
        for cluster in range(clusters.cluster_set.k):
            name = f"cluster {cluster}" + axes.at(first) * (n_cluster_sets > 1)
            chosen = (labels == cluster) & draws.observed
            members = _joined([draws.waves[wave][chosen[:, wave]] for wave in waves])
            if not (labels[:, waves] == cluster).any():
                empty.append(name)
                continue
            if not len(members):
                unseen.append(f"{name} (all cells)")
                continue
            low, high = cell_range(members)
            blank = np.isnan(low)
            tied = ~(high > low).any(axis=0) & ~blank.all(axis=0)
            limit = np.where(tied, COLLAPSED[len(members) < TIED_UNITS], COLLAPSED[2])
            if (variances[cluster] < limit).any():
                collapsed.append(f"{name} ({listing(ticks[-1][variances[cluster] < limit])})")
            if blank.any():
                unseen.append(f"{name} ({_blank_cells(blank, ticks)})")
    if empty:
        yield (
            f"These clusters are empty: {_few(empty)}. No unit is most likely to belong there, so "
            "the prior (or EM's start) drives their parameters. Try a smaller k."
        )
    if collapsed:
        yield (
            f"These clusters have collapsed to almost no variance: {_few(collapsed)}. Their units "
            "are tied there, so they describe the ties and not a normal group. If the values are "
            "ratings or at a limit, say so with observed_as=. Otherwise set the tied units aside, "
            "or use a covariance that the clusters share."
        )
    if unseen:
        yield (
            f"Some cells are never observed in a cluster: {_few(unseen)}. The prior (or EM's "
            "start) drives their means, covariances and imputations there; do not interpret them."
        )
    dead_ends = _dead_ends(draws, axes, labels)
    if dead_ends:
        yield (
            f"No unit is seen again after being in {_few(dead_ends)}, so the prior drives the "
            "transitions that leave it; do not interpret them."
        )


def _joined(arrays: list[np.ndarray]) -> np.ndarray:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _few(items: list[str], most: int = 6) -> str:
    return "; ".join(items[:most]) + f" and {len(items) - most} more" * (len(items) > most)


def _blank_cells(blank: np.ndarray, ticks: list) -> str:
    """Whole variables by their names, and other cells by their places on all modes."""
    whole = blank.all(axis=0)
    places = np.argwhere((blank & ~whole).reshape([len(tick) for tick in ticks]))
    cells = ["/".join(tick[at] for tick, at in zip(ticks, p, strict=True)) for p in places]
    return listing([*ticks[-1][whole], *cells], most=4)


def _dead_ends(draws: Draws, axes: Axes, labels: np.ndarray) -> list[str]:
    """Clusters whose row of a transition matrix no unit informs."""
    seen_later = np.logical_or.accumulate(draws.observed[:, :0:-1], axis=1)[:, ::-1]
    leaving = np.where(draws.observed[:, :-1] & seen_later, labels[:, :-1], -1)
    shared = draws.layout.shared_transitions
    return [
        f"cluster {cluster}" + axes.at(step) * (not shared)
        for step in range(min(leaving.shape[1], 1) if shared else leaving.shape[1])
        for cluster in range(draws.cluster_sets[step].k)
        if cluster not in (leaving if shared else leaving[:, step])
    ]
