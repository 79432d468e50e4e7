"""An estimate of the posterior mass of the solution that a sweep is in.

By Bayes' rule, the mass is likelihood x prior / posterior at any point of the solution (Chib 1995).
The posterior density is approximated by the Gibbs conditionals. That is good to a few nats, which
serves to rank solutions. No draw's correctness rests on it.
"""

import itertools

import numpy as np

from ...kernels.gibbs.means import score_means
from ...kernels.gibbs.precisions import score_precisions
from ...kernels.moves.mass import hyper_log_volume
from ...kernels.runtime.compiled import bind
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


def ask_for_kernels(sweep: Sweep) -> None:
    """Bind the kernels of `log_mass`, so that a first run compiles them along with the sweep's."""
    own = sweep.components[0]
    bind(score_means, own.mean_prior, own.normals, own.moments, own.mean_work)
    bind(score_precisions, own.factors[0], own.normals, own.mode_scatter, own.work)
    if any(factor.hyper_df for factor in own.factors):
        bind(hyper_log_volume, own.factors[0], 1, own.mode_scatter, 1, own.work)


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
