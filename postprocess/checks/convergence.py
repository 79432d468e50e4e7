"""The table of potential scale reduction factors, over the identified quantities of a trace."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...data.errors import DataError
from ...data.ids import listing
from ...data.schema.variables import COVARIANCE
from ..trace.draws import Draws
from ..trace.memory import pieces
from ..trace.parameters import ClusterDraws, unit_dim
from .diagnostics import COLUMNS, FEWEST_DRAWS, statistics

# The names of some scalars, and their draws as (draw, scalar).
Block = tuple[list[str], np.ndarray]


def psrf_table(draws: Draws) -> pd.DataFrame:
    """The table of `psrf`, for a trace that is already relabelled."""
    return scalar_table(_identified(draws), draws.n_chains, draws.n_draws)


def scalar_table(blocks: Iterable[Block], n_chains: int, n_draws: int) -> pd.DataFrame:
    """The same table for any scalars, whose draws come chain by chain."""
    names, tables, marks, count = [], [], [], n_chains * n_draws
    for labels, values in blocks:
        names += labels
        for part in pieces(len(labels), count, most=2**16):
            rows = np.ascontiguousarray(values[:, part].T, dtype=np.float64)
            table = np.full((len(rows), len(COLUMNS)), np.nan)
            constant = np.zeros(len(rows), dtype=bool)
            if n_draws >= FEWEST_DRAWS:
                finite = np.isfinite(rows).all(axis=1)
                rows[~finite] = 0.0
                # A few units in the last place are what arithmetic leaves of a constant.
                varies = np.ptp(rows, axis=1) > 4 * np.spacing(np.abs(rows[:, 0]))
                constant = finite & ~varies
                table[constant] = (1.0, 1.0, count, count)
                if varies.any():
                    shape = (-1, n_chains, n_draws)
                    table[varies] = statistics(rows[varies].reshape(shape))
            tables.append(table)
            marks.append(constant)
    index = pd.Index(names, name="parameter")
    frame = pd.DataFrame(np.concatenate(tables), index, list(COLUMNS))
    return frame.assign(constant=np.concatenate(marks))


def scalar_draws(draws: Draws, names: Sequence[str]) -> dict[str, np.ndarray]:
    """The draws (chain, draw) of some rows of the table."""
    found: dict[str, np.ndarray] = {}
    for labels, values in _identified(draws):
        for name in set(names).intersection(labels):
            found[name] = values[:, labels.index(name)].reshape(draws.n_chains, -1).copy()
        if len(found) == len(set(names)):
            return {name: found[name] for name in names}
    raise DataError(
        f"The fit has no parameter {listing(name for name in names if name not in found)}. "
        f"Use names from fit.psrf().index, such as {listing(next(_identified(draws))[0][:2])}."
    )


def _names(name: Any, *axes: Any) -> list[str]:
    if not axes:
        return [str(name)]
    return [f"{name}[{', '.join(cell)}]" for cell in itertools.product(*axes)]


def _ticks(draws: Draws, dim: Any) -> list[str]:
    return list(draws.posterior.get_index(dim).astype(str))


def _identified(draws: Draws) -> Iterator[Block]:
    parameters, cluster_set = draws.parameters, draws.cluster_sets[0]
    if parameters.local_dim is not None or draws.layout.covariates:
        ticks = [*map(str, range(cluster_set.k)), *["-1"] * bool(cluster_set.deviant)]
        yield _names("weights", ticks), parameters.weights
    sets = parameters.cluster_sets + parameters.wide
    unidentified = {
        clusters.cluster_set.name_of(variable, mode)
        for clusters in sets
        for variable, mode in clusters.cluster_set.mode_variables
        if not variable.identified
    }
    for name, array in draws.posterior.data_vars.items():
        numeric = array.dtype.kind in "fiub" and {"chain", "draw"} <= set(array.dims)
        if numeric and name not in unidentified and unit_dim(array) is None:
            array = array.transpose("chain", "draw", ...)
            axes = [_ticks(draws, dim) for dim in array.dims[2:]]
            yield _names(name, *axes), array.values.reshape(draws.count, -1)
    for clusters in sets:
        yield from _covariance_entries(draws, clusters)
    if draws.log_lik is not None:
        yield ["log_lik"], draws.log_lik.reshape(-1, 1)


def _covariance_entries(draws: Draws, clusters: ClusterDraws) -> Iterator[Block]:
    cluster_set = clusters.cluster_set
    for mode, factor in enumerate(clusters.factors):
        rows, columns = factor.distinct_entries(with_scale=mode == len(cluster_set.modes) - 1)
        if not len(rows):
            continue
        values = clusters.entries(mode, rows, columns)
        ticks = _ticks(draws, cluster_set.mode_dims[mode])
        axes = [[f"{ticks[i]}, {ticks[j]}" for i, j in zip(rows, columns, strict=True)]]
        if values.shape[1] == cluster_set.k:
            axes.insert(0, _ticks(draws, cluster_set.cluster_dim))
        yield (
            _names(cluster_set.name_of(COVARIANCE, mode), *axes),
            values.reshape(draws.count, -1),
        )
