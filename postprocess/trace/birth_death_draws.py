"""The trace of a birth-death run, and the trace of a fixed k that lies within it.

`posterior` holds the scalars that need no labels. `clusters` holds the parameters of each draw's
occupied clusters, in no order and padded with NaN, and `allocations` their units, with -1 for
deviants. Past the memory budget, `unit_summaries` holds `membership_{k}` for each k.
"""

import numpy as np
import xarray as xr

from ...data.errors import warn
from ...data.schema.layout import LAYOUT_DIM, Layout
from .draws import ALLOCATIONS, SUMMARIES, most_draws, read_layout
from .memory import evenly_spaced
from .parameters import Parameters
from .scoring import log_density_moments

CLUSTERS = "clusters"


def balanced(chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The chains, and equally many marked draws (chain, draw) of each, that keep the most."""
    counts = chosen.sum(axis=1)
    length = max(np.sort(counts), key=lambda count: count * (counts >= count).sum())
    chains = np.flatnonzero(counts >= length)
    rows = [np.flatnonzero(chosen[c])[evenly_spaced(counts[c], length)] for c in chains]
    return chains, np.array(rows)


def warn_of_chains_left_out(whole: xr.Dataset, part: xr.Dataset, which: str) -> None:
    """Name the chains that `balanced` did not keep. `which` describes the draws that it sought."""
    if left := np.setdiff1d(whole["chain"], part["chain"]).tolist():
        warn(f"Chain(s) {left} have few or no draws {which}, and are left out of this clustering.")


def _taken(group: xr.Dataset, chains: np.ndarray, draws: np.ndarray) -> xr.Dataset:
    """The draws at these positions, which broadcast to a new (chain, draw)."""
    variables = {n: (v.dims, v.values[chains, draws]) for n, v in group.items()}
    front = {"chain": group["chain"].values[chains[:, 0]], "draw": np.arange(draws.shape[1])}
    return xr.Dataset(variables, {**group.drop_dims([*front]).coords, **front})


def _posterior(
    groups: dict[str, xr.Dataset], layout: Layout, chains: np.ndarray, draws: np.ndarray
) -> xr.Dataset:
    """The parameters of draws that have as many clusters occupied as `layout` has."""
    scalars, cluster_set = groups["posterior"], layout.cluster_sets[0]
    posterior = _taken(groups[CLUSTERS].isel(cluster=slice(cluster_set.k)), chains, draws)
    posterior.update(_taken(scalars.drop_vars(["k", "n_components"]), chains, draws))
    if "weights" in posterior:
        weights, dim = posterior["weights"].values, cluster_set.component_dim
        if "deviant_share" in posterior:
            weights = np.dstack([weights, posterior["deviant_share"].values])
            posterior = posterior.drop_vars("deviant_share")
            posterior.coords[dim] = [*range(cluster_set.k), -1]
        weights = weights / weights.sum(axis=-1, keepdims=True)
        posterior["weights"] = ("chain", "draw", dim), weights
    posterior.attrs = scalars.attrs | {"draws": draws.shape[1]}
    return posterior


def log_density_over_k(groups: dict[str, xr.Dataset], values: np.ndarray) -> np.ndarray:
    """As `log_density_moments`, over draws of whatever k."""
    layout, ks = read_layout(groups), groups["posterior"]["k"].values
    chains, draws = np.unravel_index(evenly_spaced(ks.size, most_draws(layout)), ks.shape)
    ks, terms = ks[chains, draws], []
    for k in np.unique(ks).tolist():
        chosen, resized = ks == k, layout.resized(k)
        posterior = _posterior(groups, resized, chains[None, chosen], draws[None, chosen])
        parameters = Parameters(posterior, resized)
        density = log_density_moments(parameters, [values], np.arange(parameters.count))
        terms.append(density + np.log(chosen.mean()))
    return np.logaddexp.reduce(terms)


def given_k(groups: dict[str, xr.Dataset], k: int) -> dict[str, xr.Dataset]:
    """The trace of a mixture of k clusters, from draws that have so many occupied."""
    layout = read_layout(groups).resized(k)
    chains, draws = balanced(groups["posterior"]["k"].values == k)
    at = chains[:, None], draws
    allocations = _taken(groups[ALLOCATIONS], *at)
    labels = allocations["allocation"].values
    labels[labels < 0] = k
    result = {
        "posterior": _posterior(groups, layout, *at),
        ALLOCATIONS: allocations,
        "sample_stats": _taken(groups["sample_stats"][["log_lik"]], *at),
        "observed_data": groups["observed_data"],
        "constant_data": groups["constant_data"].assign_coords({LAYOUT_DIM: [layout.to_json()]}),
    }
    if SUMMARIES in groups:
        names = {f"{stem}_{k}": stem for stem in ("membership", "weights", "position")}
        summaries = groups[SUMMARIES][[name for name in names if name in groups[SUMMARIES]]]
        names = {old: new for old, new in names.items() if old in {*summaries, *summaries.dims}}
        result[SUMMARIES] = summaries.isel(chain=chains).rename(names)
    return result
