"""Tables of t log densities."""

import numpy as np

from ..normal.density import Normals
from ..normal.gaps import integrate_apart
from ..normal.tables import Densities
from ..runtime.compiled import bind
from ..runtime.random import Stream
from ..runtime.threads import run_all
from ..runtime.units import Units
from .tails import draw_weights, finish_table, split_table, tails_of


class TailDensities(Densities):
    """As `Densities`, for t clusters whose degrees of freedom `df` may change in place.

    Attributes
    ----------
    tails : has the units' distances, as of the last `compute`.
    root_weights : (padded units,) √u, as of the last `fill` that had a stream.
    """

    def __init__(
        self,
        units: Units,
        normals: Normals,
        df: np.ndarray,
        table: np.ndarray | None = None,
        threads: int = 1,
    ) -> None:
        super().__init__(units, normals, table, threads)
        self.tails = tails_of(df, units.gaps, units.seen)
        self.root_weights = np.ones(len(units.seen))
        distances = self.tails.distances
        gaps = (units.gaps, normals, self.table, distances, self.gap_slopes, self.gap_work)
        self._stages = [
            bind(split_table, normals, self.table, distances),
            *[bind(integrate_apart, *gaps)] * bool(len(units.gaps.members)),
            bind(finish_table, units.gaps, self.tails, self.table),
        ]

    def compute(self) -> np.ndarray:
        run_all(self._calls, self.threads)
        for stage in self._stages:
            stage()
        return self.table

    def fill(
        self, filled: np.ndarray, labels: np.ndarray, stream: Stream | None = None, offset: int = 0
    ) -> None:
        """With a stream, it first draws the weights of all units."""
        if stream is not None:
            draw_weights(stream.handle, self.tails, labels, offset, self.root_weights)
        super().fill(filled, labels, stream, offset)

    def expected_weights(self) -> np.ndarray:
        df, sizes, distances = self.tails
        return (df[:, None] + sizes) / (df[:, None] + distances)
