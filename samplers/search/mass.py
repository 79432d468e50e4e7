"""An estimate of the posterior mass of the solution that a sweep is in.

By Bayes' rule, the mass is likelihood x prior / posterior at any point of the solution (Chib 1995).
The posterior density is approximated by the Gibbs conditionals. That is good to a few nats, which
serves to rank solutions. No draw's correctness rests on it.
"""

import itertools

import numpy as np

from ...kernels.moves.mass import hyper_log_volume
from ..gibbs.components import Components
from ..gibbs.sweep import Sweep


def log_mass(sweep: Sweep) -> float:
    """One noisy estimate, for one numbering of the clusters. Average it over a few sweeps.

    Call it just after `sweep.run`. It leaves the variables as they are.
    """
    sweep.impute()
    membership = sweep.membership
    volume = sum(_log_volume(components) for components in sweep.components)
    total = sweep.log_likelihood() + membership.log_volume() + volume
    return float(total) if np.isfinite(total) else -np.inf


def _log_volume(components: Components) -> float:
    """log(prior / posterior) of the means and precisions."""
    result = components.log_prior()
    for sampler in components.modes:
        factor = sampler.factor
        components.gather(sampler.mode)
        result -= sampler.score()
        if factor.hyper_df:
            rows = 1 if factor.shared else len(factor.df)
            scatter = components.mode_scatter
            result += hyper_log_volume(factor, sampler.size, scatter, rows, components.work)
    return result - components.score_means() + _log_room_to_trade(components)


def _log_room_to_trade(components: Components) -> float:
    """Two modes can trade a cluster's scale, which the conditional of neither shows."""
    data = components.moments.counts * components.cluster_set.n_cells
    scaled = [factor for factor in components.factors if factor.scaled and not factor.shared]
    pinned = [data / (data + f.df * f.n_blocks * f.width) for f in scaled]
    return sum(-0.5 * np.log1p(-one * other).sum() for one, other in itertools.pairwise(pinned))
