"""The state of the spatial weights, and its update."""

import math

import numpy as np

from ...kernels.runtime.compiled import bind
from ...kernels.runtime.lanes import LANES, aligned, padded
from ...kernels.runtime.random import Stream, dirichlet
from ...kernels.spatial.field import UNTUNED, Mover, draw_prior, move_map, move_scalars, move_sites
from ...kernels.spatial.field_density import (
    SCALE,
    SHARE,
    STRENGTH,
    Fields,
    weigh,
    write_log_weights,
)
from ...kernels.spatial.laplacian import Graph, LogDetSeries, empty_root, quadratic_forms
from ...models.mixture import Mixture
from .membership import Membership

# A factorisation costs more for each unit as the map grows. The moves that need one are spaced
# out so that it takes at most this many multiplications for each unit and sweep.
FACTORISATION_BUDGET = 200


class FieldMembership(Membership):
    """Weights softmax(s x) from a Markov random field x for each cluster.

    Attributes
    ----------
    period : the moves over the whole map run once in this many updates.
    """

    def __init__(self, mixture: Mixture, stream: Stream, threads: int = 1) -> None:
        super().__init__(mixture, stream, threads)
        assert mixture.field is not None
        self.prior, cluster_set = mixture.field, mixture.clusters[0].cluster_set
        laplacian, n = self.prior.laplacian, self.n_units
        self.k, self.deviant = cluster_set.k, cluster_set.deviant is not None
        adjacency, shape = laplacian.adjacency, (cluster_set.k, padded(n))
        self.fields = fields = Fields(
            values=aligned(*shape),
            scalars=np.zeros(3),
            evidence=aligned(cluster_set.n_components, padded(n)),
            graph=Graph(adjacency.indptr.astype(np.uint32), adjacency.indices.astype(np.uint32)),
            series=LogDetSeries(*(getattr(laplacian, name) for name in LogDetSeries._fields)),
            max_strength=laplacian.max_strength,
            scale_sd=0.0 if self.prior.fixed else self.prior.scale,
            fits=aligned(padded(n)),
            gradient=aligned(*shape),
            work=aligned(cluster_set.k, LANES),
        )
        order, pattern = laplacian.fill
        self.mover = mover = Mover(
            tuned=np.array(UNTUNED),
            colour_starts=np.append(0, np.bincount(laplacian.colours).cumsum()),
            coloured=np.argsort(laplacian.colours, kind="stable"),
            root=empty_root(order, pattern),
            proposal=aligned(*shape),
            velocity=aligned(*shape),
            spare=aligned(padded(n)),
        )
        cost = np.square(np.diff(pattern.indptr), dtype=float).sum() / 2
        self.period = math.ceil(cost / (FACTORISATION_BUDGET * n))
        self._clock = np.zeros(1, dtype=np.int64)

        self.variables["field"] = fields.values[:, :n]
        self.dims["field"] = (cluster_set.cluster_dim, "unit")
        self.variables["spatial_strength"] = fields.scalars[STRENGTH, ...]
        if not self.prior.fixed:
            self.variables["field_scale"] = fields.scalars[SCALE, ...]
        if self.deviant:
            self.variables["deviant_share"] = fields.scalars[SHARE, ...]
        self.adaptation = {"field_tuning": mover.tuned, "field_clock": self._clock}

        handle = stream.handle
        self._weigh_table = bind(weigh, self.table[0], fields)
        self._move_sites = bind(move_sites, handle, fields, mover)
        self._move_scalars = bind(move_scalars, handle, fields, cluster_set.k)
        self._move_map = [bind(move_map, handle, fields, mover, tuning) for tuning in (False, True)]
        self._draw_prior = bind(draw_prior, handle, fields, mover.root, 1.0, mover.spare)
        self._write_log_weights = bind(write_log_weights, fields, self.law.local)
        self.reset()

    def update(self) -> None:
        self._draw_share()
        self.weigh_labels()
        self._move()

    def advance(self, scored: bool = True) -> None:
        """Draw the deviant's share given the labels, the rest without them, then the labels."""
        self._draw_share()
        self._weigh_table()
        self._move()
        self.allocate(scored)

    def refresh(self) -> None:
        self._write_log_weights()

    def reset(self) -> None:
        deviant, regular = self.prior.deviant_share
        share = deviant / (deviant + regular) if self.deviant else 0.0
        self.fields.values[:] = 0.0
        self.fields.scalars[:] = self.fields.max_strength / 2, self.prior.scale, share
        self.mover.tuned[:] = UNTUNED
        self._clock[0] = 0
        self.refresh()

    def log_prior(self) -> float:
        size, roughness = quadratic_forms(self.fields.graph, self.fields.values)
        return -0.5 * (size + self.fields.scalars[STRENGTH] * roughness)

    def logits(self) -> np.ndarray:
        # The fields' common level changes no weight.
        field = self.variables["field"]
        return self.fields.scalars[SCALE] * (field - field.mean(axis=0))

    def shifted(self, values: dict[str, np.ndarray], change: np.ndarray) -> dict[str, np.ndarray]:
        return {"field": values["field"] + change / self.fields.scalars[SCALE]}

    def draw_field(self) -> np.ndarray:
        """A new field (unit,) from the prior at the current ζ. The state stays as it is."""
        self._draw_prior()
        return self.mover.spare[: self.n_units].copy()

    def weigh_labels(self) -> None:
        """Make the labels, not the table, the evidence on the fields."""
        chosen = self.allocation == np.arange(self.table.shape[1])[:, None]
        weigh(np.where(chosen, 0.0, -np.inf), self.fields)

    def share_conditional(self) -> np.ndarray:
        """The shapes of the beta distribution of the deviant's share, given the labels."""
        count = np.count_nonzero(self.allocation == self.k)
        return np.add(self.prior.deviant_share, (count, self.n_units - count))

    def _draw_share(self) -> None:
        if self.deviant:
            shares = self.share_conditional()
            dirichlet(self.stream.handle, shares)
            # A share that rounds to one would have no log odds.
            self.fields.scalars[SHARE] = min(shares[0], np.nextafter(1.0, 0.0))

    def _move(self) -> None:
        self._move_sites()
        if self._clock[0] % self.period:
            self._move_scalars()
        else:
            self._move_map[bool(self.tuning)]()
        self._clock[0] += 1
        self.refresh()
