"""The trace of a birth-death run, and the trace of a fixed k that lies within it.

`posterior` holds the scalars that need no labels. `clusters` holds the parameters of each draw's
occupied clusters, in no order and padded with NaN, and `allocations` their units, with -1 for
deviants. Past the memory budget, `unit_summaries` holds `membership_{k}` for each k.
"""

import numpy as np
import xarray as xr

from ...data.schema.layout import LAYOUT_DIM
from .draws import ALLOCATIONS, SUMMARIES, read_layout
from .memory import evenly_spaced

CLUSTERS = "clusters"


def balanced(chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The chains, and equally many marked draws (chain, draw) of each, that keep the most."""
    counts = chosen.sum(axis=1)
    length = max(np.sort(counts), key=lambda count: count * (counts >= count).sum())
    chains = np.flatnonzero(counts >= length)
    rows = [np.flatnonzero(chosen[c])[evenly_spaced(counts[c], length)] for c in chains]
    return chains, np.array(rows)


def given_k(groups: dict[str, xr.Dataset], k: int) -> dict[str, xr.Dataset]:
    """The trace of a mixture of k clusters, from draws that have so many occupied."""
    layout, scalars = read_layout(groups).resized(k), groups["posterior"]
    chains, draws = balanced(scalars["k"].values == k)
    front = {"chain": scalars["chain"].values[chains], "draw": np.arange(draws.shape[1])}

    def taken(group: xr.Dataset) -> xr.Dataset:
        variables = {n: (v.dims, v.values[chains[:, None], draws]) for n, v in group.items()}
        return xr.Dataset(variables, {**group.drop_dims([*front]).coords, **front})

    posterior = taken(groups[CLUSTERS].isel(cluster=slice(k)))
    posterior.update(taken(scalars.drop_vars(["k", "n_components"])))
    if "weights" in posterior:
        weights, dim = posterior["weights"].values, layout.cluster_sets[0].component_dim
        if "deviant_share" in posterior:
            weights = np.dstack([weights, posterior["deviant_share"].values])
            posterior = posterior.drop_vars("deviant_share")
            posterior.coords[dim] = [*range(k), -1]
        posterior["weights"] = (*front, dim), weights / weights.sum(axis=-1, keepdims=True)
    posterior.attrs = scalars.attrs | {"draws": draws.shape[1]}
    allocations = taken(groups[ALLOCATIONS])
    labels = allocations["allocation"].values
    labels[labels < 0] = k
    result = {
        "posterior": posterior,
        ALLOCATIONS: allocations,
        "sample_stats": taken(groups["sample_stats"][["log_lik"]]),
        "observed_data": groups["observed_data"],
        "constant_data": groups["constant_data"].assign_coords({LAYOUT_DIM: [layout.to_json()]}),
    }
    if SUMMARIES in groups:
        names = {f"{stem}_{k}": stem for stem in ("membership", "weights", "position")}
        summaries = groups[SUMMARIES][[name for name in names if name in groups[SUMMARIES]]]
        names = {old: new for old, new in names.items() if old in {*summaries, *summaries.dims}}
        result[SUMMARIES] = summaries.isel(chain=chains).rename(names)
    return result
