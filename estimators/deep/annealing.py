"""Annealing a partition by transfers of units, which reaches maxima that EM alone does not."""

import math

import numpy as np

from ...data.schema.structures import Structure
from ...kernels.em.moments import expect_gaps
from ...kernels.em.transfers import Partition, Pulls, move_units, score_transfers
from ...kernels.runtime.compiled import bind, bind_leading
from ...kernels.runtime.lanes import LANES, aligned
from ...kernels.runtime.random import Stream
from ..engine import Engine, Estimate

# After the last warm sweep come cold ones, until no unit moves or for this many.
COLD_SWEEPS = 4
COLD = 1e-3


class Annealer:
    """Improves hard labels for an engine's candidate. Known labels and blank units stay."""

    def __init__(self, engine: Engine, rng: np.random.Generator) -> None:
        self.engine, self._stream = engine, Stream(rng)
        problem, (k, structures) = engine.problem, engine.candidate
        data, shape, n = problem.observed, problem.shape, len(problem.values)
        components = k + problem.deviant
        # A cluster's likelihood soars as it runs out of units, so none may leave below this.
        self.floor = max(1, math.ceil(engine.candidate.steady_count(shape)))
        self._partition = Partition(
            labels=np.zeros(n, np.int64),
            movable=problem.movable,
            counts=np.zeros(components),
            scores=aligned(components, len(data.seen)),
            floors=np.array([self.floor] * k + [1] * problem.deviant, dtype=float),
            room=np.zeros(components),
        )
        pulls = Pulls(
            own_shapes=np.array(list(map(_has_own_shape, structures, shape))),
            own_scales=engine.candidate.own_scales,
            observed=1.0 - np.diff(data.gaps.start) / math.prod(shape),
            fills=np.zeros_like(engine.out.gap_slopes),
            residual=aligned(math.prod(shape), LANES),
            gram=aligned(max(shape), max(shape), LANES),
        )
        self._fills, normals = pulls.fills, engine.normals
        everyone = np.ones((k, len(data.seen)))
        self._fill = bind(
            expect_gaps, data.gaps, normals, everyone, pulls.fills, engine.work.gap_root
        )
        source = data.blocks, data.gaps, normals, engine.out.table[0]
        self._score = bind(score_transfers, *source, pulls, self._partition)
        self._move = bind_leading(move_units, self._stream.handle, self._partition, 1.0)

    def anneal(
        self, labels: np.ndarray, temperatures: np.ndarray, origin: Estimate | None = None
    ) -> bool:
        """Sweep at each temperature, and leave the engine there. False if a cluster degenerates."""
        engine, known = self.engine, self.engine.problem.known
        labels = self._adopt(np.where(known < 0, labels, known))
        engine.reset(labels, origin)
        # The factors are fitted in turn, so one iteration is not enough from nothing.
        if not (engine.refit(labels) and engine.refit(labels)):
            return False
        for temperature in [*temperatures, *[COLD] * COLD_SWEEPS]:
            self._update_scores()
            if self._move(temperature):
                if not engine.refit(labels):
                    return False
            elif temperature == COLD:
                break
        return True

    def scores(self, labels: np.ndarray) -> np.ndarray:
        """(component, unit) what each unit adds to each component, as the engine has them now."""
        self._adopt(labels)
        # Under soft labels, a cluster may be the likeliest of no unit.
        np.maximum(self._partition.counts, 2.0, out=self._partition.counts)
        self._update_scores()
        return self._partition.scores[:, : len(labels)].copy()

    def _adopt(self, labels: np.ndarray) -> np.ndarray:
        """Copy labels to where the kernels change them, and return that array."""
        partition, seen = self._partition, self.engine.problem.seen
        partition.labels[:] = labels
        partition.counts[:] = np.bincount(labels[seen], minlength=len(partition.counts))
        return partition.labels

    def _update_scores(self) -> None:
        self.engine.iterations += 1  # it costs about as much
        if self._fills.size:
            self._fills[:] = self.engine.out.gap_slopes
            self._fill()
        self._score()


def _has_own_shape(structure: Structure, size: int) -> bool:
    """Whether each cluster's factor has a parameter for each entry in its band, the scale aside."""
    entries = sum(size - lag for lag in range(structure.band(size) + 1))
    return not structure.shared and structure.n_parameters(size) == entries - 1
