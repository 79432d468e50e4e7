"""One numbering of the clusters, carried into every part of a trace."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from ...data.errors import DataError
from ...data.schema.layout import Layout, column_dim
from ..trace.draws import ALLOCATIONS, SUMMARIES, Draws
from ..trace.memory import pieces
from ..trace.parameters import stacked, unit_dim
from .matching import METHODS, Labelling, best_orders, by_size, labellings

RELABELLING = "relabelling"

# Each labelling with its orders (draw, component).
Orders = list[tuple[Labelling, np.ndarray]]


def check_method(method: str | None) -> None:
    """Refuse an unknown `relabel=`."""
    if method is not None and not (isinstance(method, str) and method in METHODS):
        raise DataError(
            f"relabel={method!r} is not known. Use {', '.join(map(repr, METHODS))} or None."
        )


def relabelled(draws: Draws, method: str | None) -> dict[str, xr.Dataset]:
    """The trace's groups with label switching undone and the largest cluster first."""
    orders: Orders = []
    for labelling in labellings(draws):
        groups = labelling.groups
        if method is None or len(set(groups)) == len(groups) or draws.count == 1:
            order = np.tile(np.arange(len(groups)), (draws.count, 1))
        else:
            order = METHODS[method](draws, labelling)
        orders.append((labelling, order))
    if method is not None:
        # Stored allocations give the sizes without a second copy of the posterior.
        sizes_only = ALLOCATIONS in draws.groups and (
            SUMMARIES in draws.groups or len(draws.anchors) == draws.n_units
        )
        membership = Draws(_apply(draws, orders, posterior=not sizes_only)).membership
        orders = [(each, order[:, by_size(membership, each)]) for each, order in orders]
    return _apply(draws, orders) | {RELABELLING: _record(draws, orders, method)}


def as_sampled(draws: Draws) -> xr.Dataset:
    """The posterior with the clusters numbered as the sampler left them."""
    orders = [(each, np.argsort(order, axis=1)) for each, order in _recorded(draws)]
    return _permute(draws.posterior, draws.layout, orders)


def numbered_like(draws: Draws, replicates: xr.Dataset) -> xr.Dataset:
    """Replicates of a trace of one draw, renumbered as that was."""
    count = replicates.sizes["draw"]
    orders = [(each, order.repeat(count, axis=0)) for each, order in _recorded(draws)]
    return _permute(replicates, draws.layout, orders)


def _recorded(draws: Draws) -> Orders:
    orders = []
    for each in labellings(draws):
        cluster_set = draws.cluster_sets[each.waves[0]]
        order = stacked(
            draws.groups[RELABELLING], cluster_set.name("order"), cluster_set.component_dim
        )
        orders.append((each, order))
    return orders


def _apply(draws: Draws, orders: Orders, posterior: bool = True) -> dict[str, xr.Dataset]:
    groups = dict(draws.groups)
    if posterior:
        groups["posterior"] = _permute(draws.posterior, draws.layout, orders)
    if ALLOCATIONS in groups:
        groups[ALLOCATIONS] = _renumber(draws, orders)
    if SUMMARIES in groups:
        groups[SUMMARIES] = _match_summaries(Draws(groups), [each for each, _ in orders])
    return groups


def _permute(posterior: xr.Dataset, layout: Layout, orders: Orders) -> xr.Dataset:
    by_dim: dict[Hashable, np.ndarray] = {}
    for labelling, order in orders:
        if (order == np.arange(order.shape[1])).all():
            continue
        for cluster_set in map(layout.cluster_set, labelling.waves):
            for dim, size in (
                (cluster_set.cluster_dim, cluster_set.k),
                (cluster_set.component_dim, None),
            ):
                by_dim[dim] = by_dim[column_dim(dim)] = order[:, :size]
    changed = {}
    for name, array in posterior.data_vars.items():
        variable = array.variable
        for axis in by_dim.keys() & array.dims if "draw" in array.dims else ():
            front = variable.transpose("chain", "draw", axis, ...)
            values = front.values.reshape(-1, *front.shape[2:])
            values = values[np.arange(len(values))[:, None], by_dim[axis]]
            variable = front.copy(data=values.reshape(front.shape)).transpose(*array.dims)
            changed[name] = variable
    return posterior.assign(changed)


def _renumber(draws: Draws, orders: Orders) -> xr.Dataset:
    old = draws.allocation
    new = np.empty(old.shape, dtype=np.min_scalar_type(-draws.n_positions))
    for labelling, order in orders:
        numbers = np.argsort(order, axis=1).astype(new.dtype)
        waves = slice(labelling.waves[0], labelling.waves[-1] + 1)
        for part in pieces(draws.count, old[0].size):
            starts = order.shape[1] * np.arange(part.start, part.stop)[:, None, None]
            new[part, :, waves] = numbers.take(old[part, :, waves] + starts)
    group = draws.groups[ALLOCATIONS]
    array = group["allocation"].transpose("chain", "draw", unit_dim(group["allocation"]), ...)
    return group.assign(allocation=array.copy(data=new.reshape(array.shape)))


def _match_summaries(draws: Draws, found: list[Labelling]) -> xr.Dataset:
    """Bring each chain's running summaries to the numbering of its anchors' allocations."""
    group = draws.groups[SUMMARIES]
    if not np.array_equal(group["chain"], draws.posterior["chain"]):
        raise DataError(
            "The chains of unit_summaries are not those of the posterior. Select the same chains "
            "in every group of the trace."
        )
    names = [name for name in ("membership", "weights") if name in group]
    new = {name: draws.summary(name).copy() for name in names}
    at_anchors = new["membership"][:, draws.anchors]
    for waves, groups in found:
        own, final = (p[:, :, waves, : len(groups)] for p in (at_anchors, draws.frequencies))
        orders = best_orders(np.einsum("cuwa,cuwb->cab", final, own), groups)
        for values in new.values():
            for chain, order in enumerate(orders):
                for wave in waves:
                    values[chain, :, wave, : len(order)] = values[chain, :, wave].take(order, -1)
    arrays = {name: group[name].transpose("chain", "unit", ..., "position") for name in names}
    return group.assign({n: a.copy(data=new[n].reshape(a.shape)) for n, a in arrays.items()})


def _record(draws: Draws, orders: Orders, method: str | None) -> xr.Dataset:
    """The orders, counted from the sampler's numbers even if the trace was relabelled before."""
    earlier = draws.groups.get(RELABELLING, xr.Dataset())
    shape = (draws.n_chains, draws.n_draws)
    record = xr.Dataset(
        coords={dim: draws.posterior[dim].values for dim in ("chain", "draw")},
        attrs={"method": method or "none"},
    )
    for labelling, order in orders:
        cluster_set = draws.cluster_sets[labelling.waves[0]]
        name = cluster_set.name("order")
        if name in earlier and earlier[name].shape[:2] == shape:
            order = np.take_along_axis(
                stacked(earlier, name, cluster_set.component_dim), order, axis=1
            )
        values = order.reshape(*shape, -1).astype(np.int16)
        record[name] = (("chain", "draw", cluster_set.component_dim), values)
    return record
