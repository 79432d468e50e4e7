"""Proposals for the labels and the parameters of a few clusters, bound to their kernels."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...kernels.gibbs.ar_scale import N_TERMS
from ...kernels.gibbs.precisions import FactorState
from ...kernels.runtime.compiled import bind_leading
from ...kernels.runtime.lanes import LANES, aligned
from ...kernels.runtime.random import Stream
from ...kernels.runtime.units import Units, pack
from ...kernels.unknown_k.fit import N_WORK
from ...kernels.unknown_k.group import Group, Members, Mode, condition, enrol
from ...kernels.unknown_k.relabel import Request, Tables, relabel
from ...kernels.unknown_k.weigh import weigh
from ...models.mixture import ClusterModel
from ..gibbs.components import Components, WaveState
from ..gibbs.families import spare_clusters
from .patterns import PatternProposal

# Kernels are compiled for each length of a tuple, so shorter tuples of modes are filled up to this.
FEWEST_MODES = 3


class Room(NamedTuple):
    """Scratch as large as the data, which all proposals of a chain use in turn."""

    blocks: np.ndarray  # (blocks, cells, LANES)
    rows: np.ndarray  # (3, the most clusters, padded units)


def room_for(units: Units, most_clusters: int) -> Room:
    return Room(aligned(*units.blocks.shape), aligned(3, most_clusters, len(units.seen)))


def _mode(factor: FactorState) -> Mode:
    arrays = (factor.hyper_rate, factor.value, factor.hyper, factor.coefficient, factor.hyper)
    return Mode(factor, np.zeros(1), *map(np.zeros_like, arrays))


class Proposal:
    """A group of k clusters outside the chain's state. All `clusters` must have one prior.

    Attributes
    ----------
    labels : (units,) each unit's cluster in the group, and -1 for those outside it.
    """

    def __init__(
        self, clusters: ClusterModel, k: int, units: Units, room: Room, stream: Stream
    ) -> None:
        cluster_set, width = replace(clusters.cluster_set, k=k), len(units.seen)
        nobody = pack(np.zeros((1, *units.shape)))
        wave = WaveState(nobody, nobody.blocks, aligned(k, LANES), np.full(LANES, -1))
        prior = clusters.prior.take(np.zeros(k, dtype=int))
        self.components = own = spare_clusters(cluster_set, prior, wave, stream)
        self.k, self.labels = k, np.full(units.n_units, -1)
        self.concentration = float(clusters.concentration[0])

        shares, fits, chances = room.rows[:, :k]
        places, ends = np.zeros(width, dtype=np.int64), np.zeros(k, dtype=np.int64)
        # Of the units, and then of the members. Normal clusters have none.
        self._root_weights = aligned(width if len(own.tail_df) else 0)
        self._seen = units.seen[: units.n_units]
        weighted = (aligned(len(self._root_weights)), np.zeros(k), aligned(LANES))
        members = Members(room.blocks, places, ends, aligned(width), shares, np.zeros(k), *weighted)
        no_gaps = nobody.gaps._replace(start=np.zeros_like(units.gaps.start))
        lanes, spare = np.arange(float(LANES)), aligned(cluster_set.n_cells + k, LANES)
        tables = Tables(fits, chances, lanes, spare, no_gaps)
        scratch = (np.zeros((k, N_TERMS)), np.zeros((N_WORK, *own.work.shape[1:])))
        modes = [_mode(factor) for factor in own.factors]
        filled_up = (*modes, *modes[:1] * (FEWEST_MODES - len(modes)))

        self._conditions = [
            bind_leading(condition, mode, own.normals, (mode.factor, ends)) for mode in modes
        ]
        self._enrol = bind_leading(
            enrol, members, units.seen, (units.blocks, self.labels, self._root_weights)
        )
        self._free, self._relabel, self._weigh, self._patterns = {}, {}, {}, {}
        for shared in (False, True):
            free = [factor for factor in own.factors if shared or not factor.shared]
            self._free[shared] = free = sorted(free, key=lambda f: (f.scaled, not f.shared))
            order = np.array([factor.mode for factor in free], dtype=np.int64)
            statistics = (own.moments, own.staging, own.mode_scatter.series)
            group = Group(members, own.normals, own.mean_prior, *statistics, order)
            given, request = (stream.handle, group, filled_up), Request(0, False, 0, 0.0, False)
            self._relabel[shared] = bind_leading(
                relabel, *given, (*scratch, tables), self.labels, request
            )
            self._weigh[shared] = bind_leading(weigh, *given, (*scratch, own.mean_work), True)
            self._patterns[shared] = PatternProposal(own, group, filled_up, scratch)
        self._shared, self._filled = False, units.blocks

    def condition(
        self, current: Components, filled: np.ndarray, rows: np.ndarray, shared: bool
    ) -> bool:
        """Stand for the chain's clusters `rows`, on the data `filled`. False if one is singular.

        With `shared`, the factors that clusters share are proposed too: `rows` must then be all.
        """
        self._shared, self._filled = shared, filled
        if len(current.tail_df):
            self._root_weights = current.densities[0].root_weights
            self.components.tail_df[:] = np.resize(current.tail_df[rows], self.k)
        self.components.mean_prior.roots[0] = current.mean_prior.roots[0]  # a spline's smoothness
        self._patterns[shared].condition(current, rows)
        pairs = zip(self._conditions, current.factors, strict=True)
        return all(take((factor, rows)) for take, factor in pairs)

    def relabel(
        self, guess: np.ndarray, movers: int, parts: bool, rounds: int, draw: bool
    ) -> float:
        """Draw `labels` from a guess, or keep them. Returns their log probability."""
        if draw:
            self.labels[:] = guess
        if movers == 1:
            return 0.0
        self._enrol((self._filled, guess, self._root_weights))
        if not self._patterns[self._shared].fit():
            return math.nan
        return self._relabel[self._shared](Request(movers, parts, rounds, self.concentration, draw))

    def weigh(self, draw: bool) -> float:
        """Draw the covariances, or take the chain's. Returns log(prior x likelihood / proposal)."""
        self._enrol((self._filled, self.labels, self._root_weights))
        tails = self.components.weigh_tails(self._root_weights, self.labels, self._seen, draw)
        patterns = self._patterns[self._shared].weigh(draw)
        return tails + patterns + self._weigh[self._shared](draw)

    def rows(self) -> dict[str, np.ndarray]:
        """The variables that have a row for each cluster, as views."""
        own, cluster_set = self.components.variables, self.components.cluster_set
        dims = cluster_set.variable_dims
        return {name: own[name] for name in own if cluster_set.cluster_dim in dims[name]}

    def adopt(self, current: Components) -> None:
        """After `weigh`, draw the means, and give the chain what the clusters have in common."""
        self.components.draw_means()
        self._patterns[self._shared].adopt(current)
        for factor in self._free[self._shared]:
            its = current.factors[factor.mode]
            its.hyper[:] = factor.hyper
            if factor.shared:
                its.value[0], its.coefficient[0] = factor.value[0], factor.coefficient[0]
